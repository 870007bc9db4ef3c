"""How well each patient's effect is predicted, beside the causal forests of grf and EconML.

A forest is skipped if it is absent, and so are benchtm's scenarios without their two files. grf
needs R on the path, with the packages grf and MASS.
"""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _benchtm import Scenario, add_arguments, read_scenarios
from _effect_designs import (
    EFFECT_SD,
    GRF_DESIGNS,
    N_WIDE,
    REAL_DESIGNS,
    WIDE_DESIGNS,
    GrfDesign,
    RealDesign,
    WideDesign,
)
from _effect_designs import N_PATIENTS as N_BESIDE_GRF
from _forests import econml_forest, grf_forest
from _r import has_grf
from _study import Study, assign, error
from joblib import Memory
from scipy import stats
from sklearn import clone, config_context
from sklearn.model_selection import cross_validate

from skcumtest import (
    ModifiedOutcomeRegressor,
    PolicyScorer,
    SelectInteractingCovariates,
    TreatmentEffectRegressor,
)

N_TRIALS = 30
N_WIDE_TRIALS = 60
N_SEARCHES = 80
N_PATIENTS = 1000
N_NEW = 3000
EFFECTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "2 x0": lambda x: 2 * x[0],
    "1.2 if x0 > 0.5": lambda x: 1.2 * (x[0] > 0.5),
    "1.2 if 0.3 < x0 < 0.7": lambda x: 1.2 * (abs(x[0] - 0.5) < 0.2),
    "1.5 if x0 and x1 > 0.5": lambda x: 1.5 * (x[0] > 0.5) * (x[1] > 0.5),
    "many weak: 0.5 (x0 + ... + x14)": lambda x: 0.5 * x[:15].sum(axis=0),
    "one weak: 0.8 x0": lambda x: 0.8 * x[0],
    "no heterogeneity": lambda x: 1 + 0 * x[0],
}
SELECTING = ModifiedOutcomeRegressor(
    adjust="smooth", select=SelectInteractingCovariates(min_features=5, random_state=0)
)


def patients(rng: np.random.Generator, case: str | Scenario, n: int) -> tuple[Any, Any, Any]:
    """Their covariates, outcomes without treatment or noise, and effects."""
    if isinstance(case, Scenario):
        return case.patients(rng, n)
    x = rng.random((30, n))
    return pd.DataFrame(x.T), 4 * x[2] + 3 * x[3] + 2 * np.sin(6 * x[4]), EFFECTS[case](x)


def simulate(rng: np.random.Generator, case: str | Scenario) -> tuple[Any, Any, Any]:
    (X, prognosis, effect), t = patients(rng, case, N_PATIENTS), assign(rng, N_PATIENTS)
    return X, prognosis + t * effect + rng.normal(size=N_PATIENTS), t


def errors(
    rng: np.random.Generator, case: str | Scenario, forest: Callable[..., Any]
) -> list[float]:
    data = simulate(rng, case)
    new, _, truth = patients(rng, case, N_NEW)
    models = ModifiedOutcomeRegressor(), clone(SELECTING), TreatmentEffectRegressor()
    predictions = [model.fit(*data).predict(new) for model in models]
    predictions.append(forest(*data, new).effects if find_spec("econml") else np.nan)
    return [np.mean((each - truth) ** 2) / (np.var(truth) or 1) for each in predictions]


def beside_econml(study: Study, forest: Callable[..., Any]) -> Iterator[list[Any]]:
    found = []
    for case in [*EFFECTS][:4] + read_scenarios(study.options):
        found.append(study.repeat(errors, N_TRIALS, case, forest).mean(axis=0))
        yield [case, *found[-1]]
    yield ["**mean of those**", *np.mean(found, axis=0)]
    for case in [*EFFECTS][4:]:
        yield [case, *study.repeat(errors, N_TRIALS, case, forest).mean(axis=0)]


def judged(
    rng: np.random.Generator, design: GrfDesign | RealDesign, forest: Callable[..., Any]
) -> list[list[float]]:
    """For ours and then grf: the squared error, and the coverage and width of 95% limits."""
    X, y, treatment, propensity, new, truth = design.simulate(rng)
    model = TreatmentEffectRegressor(intervals=True).fit(X, y, treatment, propensity=propensity)
    theirs = forest(X, y, treatment, propensity, new)
    margins = 1.96 * theirs.errors
    return [
        [
            np.mean((effects - truth) ** 2),
            np.mean((low < truth) & (truth < high)),
            np.mean(high - low),
        ]
        for effects, low, high in (
            (model.predict(new), *model.predict_interval(new)),
            (theirs.effects, theirs.effects - margins, theirs.effects + margins),
        )
    ]


def beside_grf(study: Study, designs: list[Any], forest: Callable[..., Any]) -> Iterator[list[Any]]:
    found = []
    for design in designs:
        trials = study.repeat(judged, study.options.grf_trials, design, forest)
        errors, covered, widths = trials[:, 0].T
        their_errors, they_covered, their_widths = trials[:, 1].T
        found.append(
            [
                ratio_of_means(errors, their_errors),
                (covered.mean(), stats.sem(covered)),
                (they_covered.mean(), stats.sem(they_covered)),
                ratio_of_means(widths, their_widths),
            ]
        )
        is_aside = "yes" if design.kept_aside else "no"
        yield [design.name, is_aside, their_errors.mean(), *starmap(with_error, found[-1])]
    aside = [row for row, design in zip(found, designs, strict=True) if design.kept_aside]
    for name, rows in ("those kept aside", aside), ("all", found):
        values, spreads = np.transpose(rows)
        means = values.mean(axis=1), np.linalg.norm(spreads, axis=1) / len(rows)
        yield [f"**mean of {name}**", "", "", *map(with_error, *means)]


def ratio_of_means(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Over the same trials, with its standard error by the delta method."""
    ratio = first.mean() / second.mean()
    return ratio, stats.sem(first - ratio * second) / second.mean()


def with_error(value: float, standard_error: float) -> str:
    return f"{value:.2f} ± {standard_error:.2f}"


def times(study: Study) -> Iterator[list[Any]]:
    """In one process, and never from the cache."""
    for design in REAL_DESIGNS[::2][: 1 if study.quick else None]:
        X, y, treatment, _, new, _ = design.simulate(np.random.default_rng(0))
        seconds = []
        for intervals in False, False, True:  # The first warms up.
            start = time.process_time()
            TreatmentEffectRegressor(intervals=intervals).fit(X, y, treatment).predict(new)
            seconds.append(time.process_time() - start)
        theirs = grf_forest(X, y, treatment, None, new).seconds
        shares = (f"{each / theirs:.2f}" for each in seconds[1:])
        yield [design.table, X.shape[1], f"{theirs:.1f}", *shares]


def member_errors(rng: np.random.Generator, design: WideDesign) -> list[float]:
    """The errors of the plain ridge, the blend, and its sparse, linear and smooth members."""
    X, y, treatment, _, new, truth = design.simulate(rng)
    models = ModifiedOutcomeRegressor(adjust="smooth"), TreatmentEffectRegressor()
    predictions = [model.fit(X, y, treatment).predict(new) for model in models]
    blend = models[1].estimator_
    for weights in np.eye(len(blend.weights_))[1:4]:
        blend.weights_ = weights
        predictions.append(models[1].predict(new))
    return [np.mean((each - truth) ** 2) / np.var(truth) for each in predictions]


def beside_members(study: Study) -> Iterator[list[Any]]:
    for design in WIDE_DESIGNS[: 1 if study.quick else None]:
        trials = study.repeat(member_errors, N_WIDE_TRIALS, design)
        means = trials.mean(axis=0)
        best = 2 + means[2:].argmin()
        yield [design.name, *means, with_error(*ratio_of_means(trials[:, 1], trials[:, best]))]


def choices(rng: np.random.Generator, case: str) -> list[bool]:
    """Whether each scorer prefers the one of two adjusted models that has the smaller error."""
    (X, y, t), (new, _, truth) = simulate(rng, case), patients(rng, case, N_NEW)
    models = ModifiedOutcomeRegressor(adjust="smooth"), SELECTING

    def unadjusted(model: Any, X: pd.DataFrame, y: np.ndarray) -> float:
        arm = t[X.index]
        effects = 4 * (arm - 0.5) * (y - pd.Series(y).groupby(arm).transform("mean"))
        return float(np.var(effects) - np.var(effects - model.predict(X)))

    scoring = {"plain": unadjusted, "score": own_score(t), "value": PolicyScorer(truth.mean())}
    with config_context(enable_metadata_routing=True):
        options = {"params": {"treatment": t}, "scoring": scoring, "cv": 3}
        first, second = (cross_validate(each, X, y, **options) for each in models)
    losses = [np.mean((clone(each).fit(X, y, t).predict(new) - truth) ** 2) for each in models]
    return [
        (first[f"test_{name}"].mean() > second[f"test_{name}"].mean()) == (losses[0] < losses[1])
        for name in scoring
    ]


def own_score(t: np.ndarray) -> Callable[..., float]:
    return lambda model, X, y: model.score(X, y, t[X.index])


def main() -> None:
    parser = add_arguments()
    parser.add_argument("--cache", type=Path, help="a folder that keeps the forests' predictions")
    parser.add_argument("--grf-trials", type=int, default=N_TRIALS, help="for each of grf's rows")
    study = Study(__doc__, parser)
    cached = Memory(study.options.cache, verbose=0).cache
    if has_grf():
        header = ["Design", "Kept aside", "grf's squared error", "Our error over grf's"]
        header += ["Our coverage", "grf's coverage", "Our width over grf's"]
        for name, designs in ("grf", GRF_DESIGNS), ("real", REAL_DESIGNS):
            study.table(
                f"prediction_{name}",
                header,
                beside_grf(study, designs[3:7:3] if study.quick else designs, cached(grf_forest)),
                f"{N_BESIDE_GRF:,} patients and {study.options.grf_trials} trials a row; ± is a "
                "standard error. Coverage is the share of new patients whose effect is within the "
                "95% limits.",
            )
        study.table(
            "prediction_time",
            [
                "Patients from",
                "Covariates",
                "grf's seconds",
                "Our time over grf's",
                "With `intervals`",
            ],
            times(study),
            f"To fit {N_BESIDE_GRF:,} patients and predict, on one thread.",
        )
    study.table(
        "prediction",
        [
            "Effect",
            "Error of `ModifiedOutcomeRegressor()`",
            "Of that, with `adjust` and `select`",
            "Of `TreatmentEffectRegressor()`",
            "Of EconML's forest",
        ],
        beside_econml(study, cached(econml_forest)),
        "Squared error in new patients over the variance of their effects, so 1 is a constant; "
        f"with no heterogeneity, the squared error itself. {N_PATIENTS:,} patients, 30 covariates, "
        f"noise of 1, and {N_TRIALS} trials a row. Outside benchtm the covariates are uniform and "
        "the main effect is 4 x2 + 3 x3 + 2 sin(6 x4).",
    )
    study.table(
        "prediction_members",
        [
            "Effect and covariates",
            "Error of the plain ridge",
            "Of the blend",
            "Of its basis expansion",
            "Of its linear model",
            "Of its surface",
            "Blend over best member",
        ],
        beside_members(study),
        "Squared error in new patients over the variance of their effects. The plain ridge is "
        f'`ModifiedOutcomeRegressor(adjust="smooth")`. {N_WIDE} patients, effects with a standard '
        f"deviation of {EFFECT_SD}, noise of 1, and {N_WIDE_TRIALS} trials a row; ± is a standard "
        "error.",
    )
    study.table(
        "prediction_search",
        ["Effect", "Right choice by an unadjusted score", "By `score`", "By `PolicyScorer`"],
        (
            [case, *study.repeat(choices, N_SEARCHES, case).mean(axis=0)]
            for case in ([*EFFECTS][k] for k in (1, 3, 4))
        ),
        "How often three-fold cross-validation picks the better of two adjusted models, with and "
        f"without `select`. {N_SEARCHES} trials a row; the standard error is at most "
        f"{error(0.5, N_SEARCHES):.2f}. The policy's cost is the average effect.",
    )


if __name__ == "__main__":
    main()
