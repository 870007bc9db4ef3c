"""Judging a ranking: the coverage of `targeting_curve`, and `TargetingTest`'s level and power."""

from typing import Any

import numpy as np
from _study import Study, assign, error, rejections
from scipy import stats
from sklearn.tree import DecisionTreeRegressor
from subgroups import null_trial

from skcumtest import ModifiedOutcomeRegressor, PolicyScorer, TargetingTest, targeting_curve

N_TRIALS, N_TESTS, N_PATIENTS = 400, 400, 1000
# Those of the study of subgroups whose effect is a difference between two arms.
DESIGNS = (
    "normal",
    "60 patients",
    "effect of 30",
    "uneven variance, 3:1",
    "log-normal",
    "log-normal, 9:1",
    "Pareto, 3:1",
    "2% spend, 19:1",
    "2% risk, 9:1",
    "time alive",
    "cumulative incidence, 3:1",
    "ratio metric",
    "strata of 4",
    "40 whole clusters",
    "arms within clusters",
    "weights, log-normal",
    "propensity from 0.1 to 0.9",
    "strata treated at 50, 70 and 90%",
)
# `TargetingTest` takes longer, and gets half of them.
TESTED = (
    *DESIGNS[:5],
    "time alive",
    "strata of 4",
    "40 whole clusters",
    "propensity from 0.1 to 0.9",
)


class FirstColumn:
    """A model of another library, which predicts the effect to be the first covariate."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X[:, 0]


def read_design(rng: np.random.Generator, name: str) -> tuple[dict[str, Any], Any, float]:
    design, data, average = null_trial(rng, name)
    return data, {key: design.parameters[key] for key in ("effect_scale", "horizon")}, average


def useless_ranking(rng: np.random.Generator, name: str) -> list[float]:
    """By a covariate that foretells the outcome, and not the effect."""
    data, settings, average = read_design(rng, name)
    x = data["X"][:, 0]
    row = []
    for adjust_for in None, "all":
        curve = targeting_curve(predictions=x, adjust_for=adjust_for, **data, **settings)
        truth = curve.shares * average
        holds = np.all((curve.lower <= truth) & (truth <= curve.upper))
        areas = [lower <= 0 <= upper for lower, upper in (curve.qini_ci, curve.autoc_ci)]
        row += [curve.pvalue, *areas, holds]
    lower, upper = PolicyScorer(**settings).interval(FirstColumn(), **data)
    return [*row, lower <= average / 2 <= upper]


def coverage_row(study: Study, name: str) -> list[Any]:
    found = study.repeat(useless_ranking, N_TRIALS, name).T
    plain, adjusted = (
        [rejections(each[0]), *each[1:].mean(axis=1)] for each in found[:8].reshape(2, 4, -1)
    )
    pairs = (
        " / ".join(each if isinstance(each, str) else f"{each:.3f}" for each in pair)
        for pair in zip(plain, adjusted, strict=True)
    )
    return [name, *pairs, found[8].mean()]


def overfitting_model(rng: np.random.Generator, name: str) -> float:
    data, settings, _ = read_design(rng, name)
    test = TargetingTest(DecisionTreeRegressor(random_state=0), random_state=rng, **settings)
    return test.fit(**data).pvalue_


def with_a_step(rng: np.random.Generator, step: float) -> list[float]:
    """P-values by sequential folds, by halves and by pooled folds, and whether limits hold."""
    X, t = rng.random((N_PATIENTS, 5)), assign(rng, N_PATIENTS)
    y = X[:, 1] + step * t * (X[:, 0] > 0.5) + rng.standard_normal(N_PATIENTS)
    model = ModifiedOutcomeRegressor()
    folds = np.arange(N_PATIENTS) % 5
    pooled = np.empty(N_PATIENTS)
    for own in (folds == fold for fold in range(5)):
        pooled[own] = stats.rankdata(model.fit(X[~own], y[~own], t[~own]).predict(X[own]))
    old = np.arange(N_PATIENTS) < N_PATIENTS // 2
    halves = model.fit(X[old], y[old], t[old]).predict(X[~old])
    best = targeting_curve(y, t, X[:, 0])
    gains = step * np.minimum(best.shares, 0.5)
    return [
        TargetingTest(model, adjust_for=None, random_state=rng).fit(X, y, t).pvalue_,
        targeting_curve(y[~old], t[~old], halves).pvalue,
        targeting_curve(y, t, pooled).pvalue,
        best.qini_ci[0] <= step / 8 <= best.qini_ci[1],
        best.autoc_ci[0] <= step * np.log(2) / 2 <= best.autoc_ci[1],
        np.all((best.lower <= gains) & (gains <= best.upper)),
    ]


def main() -> None:
    study = Study(__doc__)
    designs = DESIGNS[:2] if study.quick else DESIGNS
    study.table(
        "targeting_coverage",
        [
            "Design",
            "False positives, unadjusted / adjusted",
            "Qini limits cover",
            "AUTOC limits cover",
            "The band covers",
            "A policy's limits cover",
        ],
        (coverage_row(study, name) for name in designs),
        "A ranking by a prognostic covariate that does not change the effect: false positives, and "
        "the coverage of 95% limits, unadjusted / adjusted for all. The policy treats half. "
        f"{N_TRIALS:,} trials a row; the standard error at 0.95 is {error(0.95, N_TRIALS):.3f}.",
    )
    tested = designs if study.quick else TESTED
    pvalues = ((name, study.repeat(overfitting_model, N_TESTS, name)) for name in tested)
    study.table(
        "targeting_test",
        ["Design", "False positives at 0.05", "At 0.005"],
        ([name, rejections(each), rejections(each, 0.005)] for name, each in pvalues),
        "False positives of `TargetingTest` for a tree that is grown until it fits every patient. "
        f"{N_TESTS:,} trials a row; the standard error at 0.05 is {error(0.05, N_TESTS):.3f}. "
        "A rate that is over by three of them would be in bold.",
    )
    steps = ((step, study.repeat(with_a_step, N_TESTS, step)) for step in (0, 0.5, 3))
    study.table(
        "targeting_power",
        [
            "Step in the effect",
            "`TargetingTest` rejects",
            "One split in halves rejects",
            "Pooled folds reject",
            "Qini limits cover",
            "AUTOC limits cover",
            "The band covers",
        ],
        (
            [f"{step:g}", *(each[:, :3] <= 0.05).mean(axis=0), *each[:, 3:].mean(axis=0)]
            for step, each in steps
        ),
        "Rejections at 0.05 for `ModifiedOutcomeRegressor()`, and the coverage of 95% limits for "
        f"the best ranking. {N_PATIENTS:,} patients, noise of 1, {N_TESTS:,} trials a row.",
    )


if __name__ == "__main__":
    main()
