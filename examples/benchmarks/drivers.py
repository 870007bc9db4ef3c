"""False positives and power of conditional tests, the forward search, pairs and summed evidence."""

from dataclasses import replace

import numpy as np
from _null_designs import NOISE, NullDesign
from _study import Study, assign, error
from scipy import special

from skcumtest import CombinedInteractionTest, PairInteractionTest, SelectInteractingCovariates

N_TRIALS = 400
SHAPES = {
    "curve": lambda X: special.ndtr(X[:, 0]),
    "step": lambda X: X[:, 0] > 0.3,
    "interval": lambda X: np.abs(X[:, 0]) < 0.6,
    "U": lambda X: 1 - np.exp(-(X[:, 0] ** 2) / 2),
}
CLOSE = replace(NOISE, n=500, effect=2, n_covariates=5, correlation=0.95, prognosis=1)
MODELLED = replace(CLOSE, adjusted=True)
CASES = (
    *((CLOSE, shape) for shape in SHAPES),
    (replace(CLOSE, effect=30), "interval"),
    (replace(CLOSE, n=100, arms="3:1", correlation=0.7, prognosis=2), "step"),
    (replace(CLOSE, n=300, arms="9:1", effect=6, correlation=0, prognosis=2), "step"),
    (replace(CLOSE, outcome="log-normal", effect=10, gaps=True), "step"),
    (replace(CLOSE, outcome="Pareto", effect=30), "step"),
    (replace(CLOSE, arms="three arms", strata="4 strata"), "interval"),
    (replace(CLOSE, sampling="whole clusters", cluster_size=4, cluster_share=0.5), "step"),
    (replace(CLOSE, arms="doses", sampling="weights"), "U"),
    (replace(MODELLED, outcome="odds", effect=3), "step"),
    (replace(MODELLED, outcome="odds", effect=4, correlation=0, prognosis=2), "curve"),
    (replace(MODELLED, outcome="five grades"), "interval"),
    (replace(MODELLED, outcome="count with exposure"), "step"),
    (replace(MODELLED, outcome="survival"), "interval"),
)
# Of uniform covariates.
EFFECTS = {
    "nothing": lambda X: 0,
    "one threshold": lambda X: 0.6 * (X[:, 0] > 0.5),
    "two thresholds that add up": lambda X: 1.5 * (X[:, :2] > 0.5).sum(axis=1),
    "both of two": lambda X: 2.0 * (X[:, :2] > 0.5).all(axis=1),
    "exactly one of two": lambda X: 0.8 * ((X[:, 0] > 0.5) != (X[:, 1] > 0.5)),
    "15 covariates, a little each": lambda X: 0.45 * X[:, :15].sum(axis=1),
}


def one_driver(rng: np.random.Generator, design: NullDesign, shape: str) -> list[float]:
    data = design.simulate(rng, SHAPES[shape])
    settings = {"n_permutations": 399, "random_state": rng} | design.parameters
    forward = SelectInteractingCovariates(CombinedInteractionTest(**settings), strategy="forward")
    chosen = forward.fit(**data).get_support()
    given = CombinedInteractionTest(given=[0], global_statistic="sum", **settings).fit(**data)
    return [
        np.mean(forward.pvalues_[1:] <= 0.05),
        np.mean(given.pvalues_[1:] <= 0.05),
        given.global_pvalue_ <= 0.05,
        chosen[0],
        chosen[0] and chosen[1:].any(),
        PairInteractionTest(**settings).fit(**data).adjusted_pvalues_.min() <= 0.05,
    ]


def many_covariates(rng: np.random.Generator, effect: str) -> list[float]:
    X, t = rng.random((500, 20)), assign(rng, 500)
    y = X[:, 0] + X[:, -1] + (t - 0.5) * EFFECTS[effect](X) + rng.normal(size=500)
    settings = {"n_permutations": 399, "correction": "none", "random_state": rng}
    tests = [
        CombinedInteractionTest(global_statistic=each, **settings)
        for each in ("max", "sum", "adaptive")
    ]
    return [test.fit(X, y, t).global_pvalue_ for test in [*tests, PairInteractionTest(**settings)]]


def main() -> None:
    study = Study(__doc__)
    errors = (
        f"The standard error is {error(0.05, N_TRIALS):.3f} at 0.05 or less, and at most "
        f"{error(0.5, N_TRIALS):.3f}."
    )
    study.table(
        "drivers",
        [
            "Design",
            "Shape",
            "Others found alone",
            "Others found given the driver",
            "Their sum found given it",
            "Search finds the driver",
            "Search finds it and more",
            "Any pair found",
        ],
        ([*case, *study.repeat(one_driver, N_TRIALS, *case).mean(axis=0)] for case in CASES),
        f"Shares of {N_TRIALS} trials, at level 0.05. {errors}",
    )
    study.table(
        "global_statistics",
        [
            "The effect depends on",
            "Found by the maximum",
            "By the sum",
            "By the adaptive test",
            "By the test of pairs",
        ],
        (
            [each, *(np.mean(study.repeat(many_covariates, N_TRIALS, each) <= 0.05, axis=0))]
            for each in EFFECTS
        ),
        f"Global p-values of at most 0.05 in {N_TRIALS} trials of 500 patients and 20 covariates. "
        + errors,
    )


if __name__ == "__main__":
    main()
