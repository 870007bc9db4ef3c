"""A search for the null designs on which the default test gives the most false positives.

Hundreds of random designs get a few trials each. Those that look worst are run again on fresh
trials, twice over, so that the rates published owe nothing to their having been picked.
"""

import warnings
from typing import Any

import numpy as np
from _null_designs import (
    HEAVY_OUTCOMES,
    LARGE_OUTCOMES,
    MORE_OUTCOMES,
    OUTCOMES,
    SAMPLING,
    SCALES,
    FastDesign,
    MatchedDesign,
    NullDesign,
)
from _study import Study, rate_and_error
from scipy import stats

from skcumtest import CombinedInteractionTest

# Each search's outcomes, and for each round the designs that it takes and the work for each.
SEARCHES = {
    "calibration": (OUTCOMES, ((400, 1), (30, 4), (10, 16))),
    "calibration_scales": (MORE_OUTCOMES, ((200, 1), (15, 4), (5, 16))),
    "calibration_large": (LARGE_OUTCOMES, ((80, 1), (8, 4), (3, 16))),
    "calibration_heavy": ((*HEAVY_OUTCOMES, "zero-inflated", "lift"), ((20, 1), (3, 2), (2, 4))),
    "calibration_matched": (LARGE_OUTCOMES, ((30, 1), (4, 4), (2, 16))),
    "calibration_fast": (SCALES, ((120, 1), (10, 4), (4, 16))),
}
LEVELS = (0.05, 0.005, 0.0005)
# What is counted in each trial, its level, and the most that it should be.
MEASURES = {
    "p ≤ 0.05": (0.05, 0.065),
    "p ≤ 0.005": (0.005, 0.0075),
    "p ≤ 0.0005": (0.0005, 0.00075),
    "Any finding, by Holm": (0.05, 0.065),
    "Any finding, by Benjamini-Hochberg": (0.05, 0.065),
    "Global p ≤ 0.05": (0.05, 0.065),
    "Any finding, by Westfall-Young": (0.05, 0.065),
}
LEVEL, TARGET = np.array(list(MEASURES.values())).T
DIGITS = np.round(2 - np.log10(2 * LEVEL)).astype(int)
HOLM = 3  # its place among the measures
WARNING = "false positives"


def one_trial(rng: np.random.Generator, design: NullDesign, last: bool, _: int) -> list[float]:
    """The measures, and whether a finding came with a warning. NaN if the data were refused."""
    data, stepped = design.simulate(rng), np.nan
    test = CombinedInteractionTest(random_state=rng, **design.parameters)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            pvalues = test.fit(**data).pvalues_
        except ValueError:  # such as an arm without events
            return [np.nan] * (len(MEASURES) + 1)
        tested = pvalues[test.n_permutations_ > 0]
        pvalues = pvalues[~np.isnan(pvalues)]  # A given covariate has none.
        found = [
            *(np.mean(pvalues <= level) for level in LEVELS),
            np.nanmin(test.adjusted_pvalues_) <= 0.05,
            # With no true finding, the false discovery rate is the chance of any finding.
            len(tested) and stats.false_discovery_control(tested).min() <= 0.05,
            test.global_pvalue_ <= 0.05,
        ]
        warned = found[HOLM] and any(WARNING in str(each.message) for each in caught)
        if last:
            test.set_params(correction="westfall_young", n_permutations=199).fit(**data)
            stepped = np.nanmin(test.adjusted_pvalues_) <= 0.05
    return [*found, stepped, warned]


def summarise(design: NullDesign, trials: np.ndarray) -> dict[str, Any]:
    """Rates, and standard errors that allow for the covariates of a trial being related."""
    trials = trials[~np.isnan(trials[:, 0])] if not np.isnan(trials[:, 0]).all() else trials
    rates, n = trials.mean(axis=0), len(trials)
    per_trial = np.where(np.arange(len(MEASURES)) < len(LEVELS), design.n_covariates, 1)
    errors = np.sqrt(np.maximum(trials.var(axis=0)[:-1], LEVEL * (1 - LEVEL) / per_trial) / n)
    # A design is bad if a rate is still high once a standard error is taken off it.
    badness = np.nan_to_num((rates[:-1] - errors) / TARGET).max()
    return {"design": design, "n": n, "rates": rates, "errors": errors, "badness": badness}


def main() -> None:
    study = Study(__doc__)
    for name in SEARCHES:
        if name in (study.options.only or SEARCHES):
            search(study, name)


def search(study: Study, name: str) -> None:
    outcomes, rounds = SEARCHES[name]
    rng = np.random.default_rng(0)
    drawn = [NullDesign.draw(rng, outcomes) for _ in range(rounds[0][0])]
    if name in ("calibration_large", "calibration_heavy"):
        drawn = [each.enlarged(rng) for each in drawn]
    elif name == "calibration_matched":
        drawn = [MatchedDesign.like(each, rng) for each in drawn]
    elif name == "calibration_fast":
        drawn = [FastDesign.like(each, rng) for each in drawn]
    results = [{"design": each} for each in drawn]
    for k, (count, work) in enumerate(rounds):
        designs = [each["design"] for each in results[: 2 if study.quick else count]]
        last = k == len(rounds) - 1
        trials = (study.repeat(one_trial, work * each.n_trials, each, last, k) for each in designs)
        results = sorted(map(summarise, designs, trials), key=lambda each: -each["badness"])
        if not k:
            overview(study, name, results)

    def row(result: dict[str, Any]) -> list[str]:
        *rates, warned = result["rates"]
        cells = [*map(rate_and_error, rates, result["errors"], DIGITS, TARGET)]
        worst = HOLM + 1 + np.argmax(rates[HOLM + 1 :])
        shown = [*cells[: HOLM + 1], cells[worst], f"{warned / (rates[HOLM] or 1):.0%}"]
        return [str(result["design"]), f"{result['n']:,}", *shown]

    last = "Any finding, by the worst other correction", "Holm's findings that drew a warning"
    note = (
        "In brackets is the standard error of the last digits. Bold is over the target. The other "
        "corrections are Benjamini-Hochberg, Westfall-Young and the global p-value."
    )
    header = ["Design", "Trials", *list(MEASURES)[: HOLM + 1], *last]
    study.table(name, header, map(row, results), note)


def overview(study: Study, name: str, results: list[dict[str, Any]]) -> None:
    def row(kind: str) -> list[Any]:
        rates = [each["rates"][:-2] for each in results if kind in kinds(each["design"])]
        means = zip(np.nanmean(rates, axis=0), DIGITS[:-1], strict=True)
        return [kind, len(rates), *(f"{mean:.{digits}f}" for mean, digits in means)]

    def kinds(design: NullDesign) -> tuple[str, ...]:
        return design.outcome, design.sampling, "all"

    present = {kind for each in results for kind in kinds(each["design"])}
    study.table(
        f"{name}_overview",
        ["Outcome or sampling", "Designs", *list(MEASURES)[:-1]],
        (row(kind) for kind in (*SCALES, *SAMPLING, "all") if kind in present),
        f"Mean rates over the designs; {sum(each['n'] for each in results):,} trials in all.",
    )


if __name__ == "__main__":
    main()
