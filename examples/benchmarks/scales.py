"""False positives on each scale, with a strongly prognostic covariate and a constant effect."""

import warnings
from itertools import product

import numpy as np
from _study import Study, assign, error, rejections
from scipy import special

from skcumtest import CombinedInteractionTest, survival_outcome

N_TRIALS = 2000
SCALES = ("difference", "odds", "rate", "hazard")
# Each has a standard deviation of about 1 for a standard normal x.
SHAPES = {
    "line": lambda x: x,
    "bend": lambda x: (np.abs(x) - 0.8) / 0.6,
    "step": lambda x: 2.2 * ((x > 0.5) - 0.31),
}
# patients, covariates, share treated, and the intercept, which sets how common events are
DESIGNS = {
    "1:1": (400, 5, 1 / 2, 0.0),
    "2:1": (400, 5, 2 / 3, 0.0),
    "rare events": (1000, 5, 1 / 2, -3.3),
    "n = 60, p = 40": (60, 40, 1 / 2, 0.0),
    "n = 3,000": (3000, 5, 1 / 2, -1.0),
}
EFFECT = -1.0


def draw_outcome(rng: np.random.Generator, scale: str, predictor: np.ndarray) -> np.ndarray:
    if scale == "difference":
        return predictor + rng.standard_normal(len(predictor))
    if scale == "odds":
        return rng.binomial(1, special.expit(predictor))
    if scale == "rate":
        return rng.poisson(np.exp(predictor))
    death, censoring = rng.exponential(np.exp(-predictor)), rng.uniform(0, 2, len(predictor))
    return survival_outcome(death <= censoring, np.minimum(death, censoring))


def one_trial(rng: np.random.Generator, scale: str, shape: str, design: str) -> tuple[float, ...]:
    """The p-values of the prognostic covariate and of a decoy, and whether the fit warned."""
    n, p, share, intercept = DESIGNS[design]
    X, treatment = rng.standard_normal((n, p)), assign(rng, n, share)
    y = draw_outcome(rng, scale, intercept + SHAPES[shape](X[:, 0]) + EFFECT * treatment)
    test = CombinedInteractionTest(
        n_permutations=399, correction="none", effect_scale=scale, adjust="linear", random_state=rng
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test.fit(X, y, treatment)
    return *test.pvalues_[:2], bool(caught)


def main() -> None:
    study = Study(__doc__)

    def row(scale: str, design: str) -> list[object]:
        runs = [study.repeat(one_trial, N_TRIALS, scale, shape, design) for shape in SHAPES]
        pooled = np.concatenate(runs)
        rates = [rejections(run[:, 0]) for run in runs]
        return [scale, design, *rates, rejections(pooled[:, 1]), pooled[:, 2].mean()]

    study.table(
        "scales",
        ["Scale", "Design", *SHAPES, "decoy", "fits that warned"],
        (row(*case) for case in product(SCALES, DESIGNS) if case != ("difference", "rare events")),
        f"{N_TRIALS:,} trials for each shape; the standard error is {error(0.05, N_TRIALS):.3f}.",
    )


if __name__ == "__main__":
    main()
