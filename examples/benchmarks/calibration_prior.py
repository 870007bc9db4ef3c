"""The search for the worst null design, with weights from the outcome and the harmonic mean.

The designs are drawn as for the default test, with five covariates or more. Those that look worst
are run again on fresh trials, twice over. A second table has designs that were written to tie a
covariate's main effect to its interaction.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from _null_designs import LARGE_OUTCOMES, SCALES, MatchedDesign, NullDesign
from _study import Study, assign, rate_and_error
from scipy import stats

from skcumtest import CombinedInteractionTest

N_SMALL, N_LARGE, N_MATCHED = 92, 5, 3
ROUNDS = (None, 1), (8, 3), (3, 8)  # the designs that each takes, and the work for each
TARGET = 0.07
MEASURES = (
    "Weighted Holm",
    "Weighted Benjamini-Hochberg",
    "Harmonic global p",
    "Holm, without weights",
)
N_WEIGHTED = 3  # of the measures


def findings(rng: np.random.Generator, data: dict[str, Any], **parameters: Any) -> list[float]:
    """Whether each measure has any finding at 0.05. NaN if the data were refused."""
    options = {"prior": "outcome", "global_statistic": "harmonic", "random_state": rng}
    try:
        test = CombinedInteractionTest(**options, **parameters).fit(**data)
    except ValueError:  # such as an arm without events
        return [np.nan] * len(MEASURES)
    if not (tested := test.n_permutations_ > 0).any():
        return [0] * len(MEASURES)
    pvalues = test.pvalues_[tested]
    smallest = [
        test.adjusted_pvalues_.min(),
        np.min(stats.false_discovery_control(np.minimum(pvalues / test.prior_[tested], 1))),
        test.global_pvalue_,
        pvalues.min() * len(pvalues),
    ]
    return [each <= 0.05 for each in smallest]


def one_trial(rng: np.random.Generator, design: NullDesign, round_: int) -> list[float]:
    """The first round only screens the designs, so its draws are fixed and few."""
    draws = "auto" if round_ else min(1999, 40 * design.n_covariates - 1)
    return findings(rng, design.simulate(rng), n_permutations=draws, **design.parameters)


def draw_designs() -> list[NullDesign]:
    rng = np.random.default_rng(1)

    def draw(outcomes: Any) -> NullDesign:
        while (design := NullDesign.draw(rng, outcomes)).n_covariates < 5:
            pass
        return design

    return [
        *(draw(SCALES) for _ in range(N_SMALL)),
        *(draw(LARGE_OUTCOMES).enlarged(rng) for _ in range(N_LARGE)),
        *(MatchedDesign.like(draw(LARGE_OUTCOMES), rng) for _ in range(N_MATCHED)),
    ]


def rates_and_errors(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    trials = trials[~np.isnan(trials[:, 0])]
    n = max(1, len(trials))
    rates = trials.sum(axis=0) / n
    return rates, np.sqrt(np.maximum(rates * (1 - rates), 0.05 * 0.95) / n)


def row(name: Any, trials: np.ndarray) -> list[str]:
    cells = zip(*rates_and_errors(trials), strict=True)
    count = np.sum(~np.isnan(trials[:, 0]))
    return [str(name), f"{count:,}", *(rate_and_error(*each, 3, TARGET) for each in cells)]


def search(study: Study) -> Any:
    def badness(design: NullDesign) -> float:
        rates, errors = rates_and_errors(found[design])
        return float(np.max((rates - errors)[:N_WEIGHTED]))

    designs = draw_designs()
    if study.quick:
        designs = [replace(designs[0], n=100)]
    for k, (count, work) in enumerate(ROUNDS):
        found = {
            each: study.repeat(one_trial, work * each.n_trials, each, k) for each in designs[:count]
        }
        designs = sorted(found, key=badness, reverse=True)
        if not k:
            yield row(
                f"All {len(designs)} designs, screened with fixed draws",
                np.vstack([*found.values()]),
            )
    yield from (row(each, found[each]) for each in designs)


N_PATIENTS, N_COVARIATES, N_TRIALS = 200, 50, 500
Outcome = Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
# From the generator, the first covariate and the treatment.
TIED: dict[str, Outcome] = {
    "Noise five times as large in the treated": lambda rng, x, t: (
        rng.normal(size=len(t)) * (1 + 4 * t)
    ),
    "The same, only where a covariate is high": lambda rng, x, t: (
        rng.normal(size=len(t)) * (1 + 4 * t * (x > 0.7))
    ),
    "Noise that rises along a covariate in one arm, and falls in the other": lambda rng, x, t: (
        rng.normal(size=len(t)) * np.exp(0.7 * (2 * t - 1) * x.clip(-2, 2))
    ),
    "Risks of 3% and 40%": lambda rng, x, t: rng.random(len(t)) < 0.03 + 0.37 * t,
    "A log-normal outcome that the treatment multiplies by 4": lambda rng, x, t: (
        rng.lognormal(0, 1.2, len(t)) * (1 + 3 * t)
    ),
}


def tied_trial(rng: np.random.Generator, name: str) -> list[float]:
    X, treatment = rng.normal(size=(N_PATIENTS, N_COVARIATES)), assign(rng, N_PATIENTS)
    return findings(rng, {"X": X, "y": TIED[name](rng, X[:, 0], treatment), "treatment": treatment})


def main() -> None:
    study = Study(__doc__)
    header = ["Design", "Trials", *MEASURES]
    note = (
        "The share of trials with any finding at 0.05. In brackets is the standard error of the "
        f"last digits, and bold is over {TARGET}."
    )
    study.table("calibration_prior", header, search(study), note)
    study.table(
        "calibration_prior_tied",
        header,
        (row(name, study.repeat(tied_trial, N_TRIALS, name)) for name in TIED),
        f"{note} There are {N_PATIENTS} patients and {N_COVARIATES} covariates.",
    )


if __name__ == "__main__":
    main()
