"""A search for the designs on which adjusting an effect for covariates does the most harm.

The measure is the root mean squared error of the adjusted estimate over that of the unadjusted one.
Hundreds of random designs get a few trials each. Those that look worst are run again on fresh
trials, twice over, so that the ratios published owe nothing to their having been picked.

A last table switches off the guard that falls back to a simpler adjustment, on designs where it
often acts, to show what its choice does to the error and the coverage.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from _adjustment_designs import COVARIATES, OUTCOMES, SAMPLING, AdjustmentDesign
from _study import Study, error

from skcumtest._effects import Effect, compare, normal_point, read_adjustment
from skcumtest._reading import read_trial
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import DesignArguments

# For each round, the designs that it takes and the trials of each.
ROUNDS = ((240, 16), (20, 64), (6, 400))
TARGET = 1.1
MEASURES = (
    "Ratio of errors",
    "Coverage, unadjusted",
    "Coverage, adjusted",
    "Fell back",
    "Kept for a bias",
)
GUARDED = (
    AdjustmentDesign(1000, "9:1", "normal", 0.5, 0, 1, "outlying", 1.2),
    AdjustmentDesign(100, "3:1", "normal", 0.5, 0, 4, "outlying", 0),
    AdjustmentDesign(60, "1:1", "normal", 0.5, 0, 4, "log-normal", 0),
    AdjustmentDesign(200, "3:1", "ratio of means", 0.5, 0, 2, "mostly zero", 0.5),
    *(
        AdjustmentDesign(300, "1:1", "risk by a horizon", 0.5, 0, 2, "normal", 0.5, censoring=each)
        for each in ("by noise", "by prognosis if treated")
    ),
)
N_GUARDED = 1000


class Result(NamedTuple):
    design: AdjustmentDesign
    trials: np.ndarray  # (n_trials, 8), as `one_trial` gives them
    ratio: float
    ratio_error: float


def effects(data: dict[str, Any], design: AdjustmentDesign, *adjust_for: Any) -> list[Effect]:
    arguments = DesignArguments(*map(data.get, DesignArguments._fields))
    trial = read_trial(data["X"], data["y"], arguments)
    estimand = Estimand.of(trial, *design.scale)
    adjustments = (read_adjustment(each, trial, estimand) for each in adjust_for)
    return [compare(trial, estimand, each)[0].overall for each in adjustments]


@cache
def true_effect(design: AdjustmentDesign) -> float:
    with warnings.catch_warnings(action="ignore"):
        return effects(design.population(), design, None)[0].estimate if design.effect else 0.0


def one_trial(rng: np.random.Generator, design: AdjustmentDesign, truth: float, _: int) -> list:
    """Unadjusted and adjusted: the errors, and whether the limits cover. Then the ratio of the
    standard errors, whether a mean is impossible, and whether the adjustment fell back, or was kept
    to remove a bias.

    All are NaN if there is no unadjusted estimate.
    """
    columns = "all" if design.adjust_for == "all" else list(range(design.n_covariates))
    try:
        both = unadjusted, adjusted = effects(design.simulate(rng), design, None, columns)
    except ValueError:  # such as an arm without events
        return [np.nan] * 8
    if not unadjusted.is_known or not unadjusted.error:
        return [np.nan] * 8
    limits = [each.limits(normal_point(0.95)) for each in both]
    _, least, most = OUTCOMES[design.outcome]
    return [
        *(each.estimate - truth for each in both),
        *(lower <= truth <= upper for _, lower, upper in limits),
        adjusted.error / unadjusted.error,
        any(mean < least or mean > most for mean in adjusted.means),
        adjusted.fell_back,
        adjusted.removes_bias,
    ]


def with_and_without_guard(rng: np.random.Generator, design: AdjustmentDesign) -> list:
    """For no adjustment, one without the guard and one with it: the error, whether the limits
    cover, and whether it fell back. The true effect is 0.
    """
    data = design.simulate(rng)
    columns = list(range(design.n_covariates))
    with mock.patch("skcumtest._effects.adjustment.MOST_INFLATION", np.inf):
        found = effects(data, design, None, columns)
    found += effects(data, design, columns)
    return [[each.estimate, abs(each.z) <= normal_point(0.95), each.fell_back] for each in found]


def guard(study: Study) -> None:
    def row(design: AdjustmentDesign) -> list[Any]:
        errors, covers, fell_back = study.repeat(with_and_without_guard, N_GUARDED, design).T
        rms = np.sqrt(np.mean(errors**2, axis=1))
        ratios = (f"{each:.2f}" for each in rms[1:] / rms[0])
        return [design, f"{fell_back[2].mean():.0%}", *ratios, *covers.mean(axis=1)]

    ways = "unadjusted", "no guard", "guard"
    study.table(
        "adjusted_effects_guard",
        [
            "Design",
            "Fell back",
            *(f"Ratio of errors, {way}" for way in ways[1:]),
            *(f"Coverage, {way}" for way in ways),
        ],
        map(row, GUARDED),
        f"{N_GUARDED:,} trials each, so a coverage has a standard error of about "
        f"{error(0.95, N_GUARDED):.3f}.",
    )


def measure(study: Study, design: AdjustmentDesign, n_trials: int, k: int) -> Result:
    trials = study.repeat(one_trial, n_trials, design, round(true_effect(design), 6), k)
    trials = trials[~np.isnan(trials[:, 0])]
    if len(trials) < 2:
        return Result(design, trials, np.nan, np.nan)
    squares = trials[:, :2] ** 2
    means = squares.mean(axis=0)
    ratio = np.sqrt(means[1] / means[0])
    # The delta method, on the log of the ratio.
    ratio_error = ratio * np.std(squares / means @ [-0.5, 0.5]) / np.sqrt(len(trials))
    return Result(design, trials, float(ratio), float(ratio_error))


def coverage_and_fallback(trials: np.ndarray) -> list[Any]:
    return [*trials[:, 2:4].mean(axis=0), *(f"{each:.1%}" for each in trials[:, 6:].mean(axis=0))]


def overview(study: Study, results: list[Result]) -> None:
    def row(kind: str, own: list[Result]) -> list[Any]:
        trials = np.vstack([each.trials for each in own])
        ratio = np.exp(np.mean(np.log([each.ratio for each in own])))
        extremes = f"{trials[trials[:, 7] == 0, 4].max():.2f}", int(trials[:, 5].sum())
        return [kind, len(own), f"{ratio:.2f}", *coverage_and_fallback(trials), *extremes]

    names = *OUTCOMES, *SAMPLING, *(f"{each} covariates" for each in COVARIATES)
    kinds: dict[str, list[Result]] = {
        kind: [] for kind in (*names, "named columns", "all columns", "every design")
    }
    for each in results:
        design = each.design
        columns = f"{design.covariates} covariates", f"{design.adjust_for} columns"
        for kind in design.outcome, design.sampling, *columns, "every design":
            kinds[kind].append(each)
    study.table(
        "adjusted_effects_overview",
        [
            "Kind",
            "Designs",
            *MEASURES,
            "Largest ratio of standard errors otherwise",
            "Impossible means",
        ],
        (row(kind, own) for kind, own in kinds.items() if own),
        "The ratio of errors is the geometric mean over the designs; "
        f"{sum(len(each.trials) for each in results):,} trials in all.",
    )


def search(study: Study) -> None:
    rng = np.random.default_rng(0)
    designs = [AdjustmentDesign.draw(rng) for _ in range(ROUNDS[0][0])]
    for k, (count, n_trials) in enumerate(ROUNDS):
        results = [
            measure(study, each, n_trials, k) for each in designs[: 4 if study.quick else count]
        ]
        results = [each for each in results if not np.isnan(each.ratio)]
        # A ratio from few trials counts for less the less certain it is.
        results.sort(key=lambda each: each.ratio_error / 2 - each.ratio)
        designs = [each.design for each in results]
        if not k:
            overview(study, results)

    def row(result: Result) -> list[Any]:
        ratio = f"{result.ratio:.2f} ({100 * result.ratio_error:.0f})"
        ratio = f"**{ratio}**" if result.ratio > TARGET else ratio
        return [result.design, len(result.trials), ratio, *coverage_and_fallback(result.trials)]

    study.table(
        "adjusted_effects",
        ["Design", "Trials", *MEASURES],
        map(row, sorted(results, key=lambda each: -each.ratio)),
        f"In brackets is the standard error of the last digits. Bold is over {TARGET}.",
    )


def main() -> None:
    study = Study(__doc__)
    if study.options.only != ["adjusted_effects_guard"]:
        search(study)
    guard(study)


if __name__ == "__main__":
    main()
