"""How well each patient's effect is predicted, beside a tuned causal forest.

EconML is skipped if it is absent, and so are benchtm's scenarios without their two files.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from _benchtm import Scenario, add_arguments, read_scenarios
from _study import Study, assign, error
from sklearn import clone, config_context
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import cross_validate

from skcumtest import ModifiedOutcomeRegressor, PolicyScorer, SelectInteractingCovariates

N_TRIALS, N_SEARCHES, N_PATIENTS, N_NEW = 12, 80, 1000, 3000
EFFECTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "2 x0": lambda x: 2 * x[0],
    "1.2 if x0 > 0.5": lambda x: 1.2 * (x[0] > 0.5),
    "1.2 if 0.3 < x0 < 0.7": lambda x: 1.2 * (abs(x[0] - 0.5) < 0.2),
    "1.5 if x0 and x1 > 0.5": lambda x: 1.5 * (x[0] > 0.5) * (x[1] > 0.5),
    "many weak: 0.5 (x0 + ... + x14)": lambda x: 0.5 * x[:15].sum(axis=0),
    "one weak: 0.8 x0": lambda x: 0.8 * x[0],
    "no heterogeneity": lambda x: 1 + 0 * x[0],
}
RECOMMENDED = ModifiedOutcomeRegressor(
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


def ours(model: ModifiedOutcomeRegressor) -> Callable[..., np.ndarray]:
    return lambda X, y, t, new: clone(model).fit(X, y, t).predict(new)


def causal_forest(X: pd.DataFrame, y: np.ndarray, t: np.ndarray, new: pd.DataFrame) -> np.ndarray:
    """Tuned by its own search, after boosted trees have taken out the main effects."""
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier

    both = pd.get_dummies(pd.concat([X, new]), drop_first=True).to_numpy(float)
    booster = HistGradientBoostingRegressor(max_depth=2, max_iter=200, random_state=0)
    models = {"model_y": booster, "model_t": DummyClassifier(), "cv": 5}
    forest = CausalForestDML(
        **models, discrete_treatment=True, n_estimators=200, n_jobs=1, random_state=0
    )
    forest.tune(y, t, X=both[: len(X)]).fit(y, t, X=both[: len(X)])
    return forest.effect(both[len(X) :])


METHODS = {
    "defaults": ours(ModifiedOutcomeRegressor()),
    "`adjust`": ours(ModifiedOutcomeRegressor(adjust="smooth")),
    "and `select`": ours(clone(RECOMMENDED).set_params(select__min_features=0)),
    "and `min_features=5`": ours(RECOMMENDED),
    **({"forest": causal_forest} if find_spec("econml") else {}),
}


def errors(rng: np.random.Generator, case: str | Scenario) -> np.ndarray:
    """(2, n_methods): errors and times."""
    data, (new, _, truth), found = simulate(rng, case), patients(rng, case, N_NEW), []
    for method in METHODS.values():
        start = time.process_time()
        squared_error = np.mean((method(*data, new) - truth) ** 2)
        found.append([squared_error / (np.var(truth) or 1), time.process_time() - start])
    return np.transpose(found)


def choices(rng: np.random.Generator, case: str) -> list[bool]:
    """Whether each scorer prefers the one of two adjusted models that has the smaller error."""
    (X, y, t), (new, _, truth) = simulate(rng, case), patients(rng, case, N_NEW)
    models = ModifiedOutcomeRegressor(adjust="smooth"), RECOMMENDED

    def unadjusted(model: Any, X: pd.DataFrame, y: np.ndarray) -> float:
        arm = t[X.index]
        effects = 4 * (arm - 0.5) * (y - pd.Series(y).groupby(arm).transform("mean"))
        return float(np.var(effects) - np.var(effects - model.predict(X)))

    scoring = {"plain": unadjusted, "score": own_score(t), "value": PolicyScorer(truth.mean())}
    with config_context(enable_metadata_routing=True):
        options = {"params": {"treatment": t}, "scoring": scoring, "cv": 3}
        first, second = (cross_validate(each, X, y, **options) for each in models)
    losses = [np.mean((ours(each)(X, y, t, new) - truth) ** 2) for each in models]
    return [
        (first[f"test_{name}"].mean() > second[f"test_{name}"].mean()) == (losses[0] < losses[1])
        for name in scoring
    ]


def own_score(t: np.ndarray) -> Callable[..., float]:
    return lambda model, X, y: model.score(X, y, t[X.index])


def main() -> None:
    study = Study(__doc__, add_arguments())
    cases = [*EFFECTS][:4] + read_scenarios(study.options)

    def rows() -> Any:
        found = []
        for case in cases + [*EFFECTS][4:]:
            found.append(study.repeat(errors, N_TRIALS, case))
            yield [case, *found[-1][:, 0].mean(axis=0)]
            if len(found) == len(cases):
                yield ["**mean of those**", *np.vstack(found)[:, 0].mean(axis=0)]
        yield ["**seconds**", *np.median(np.vstack(found)[:, 1], axis=0)]

    study.table(
        "prediction",
        ["Effect", *METHODS],
        rows(),
        "Squared error in new patients over the variance of their effects, so 1 is a constant; "
        f"with no heterogeneity, the squared error itself. {N_PATIENTS:,} patients, 30 covariates, "
        f"noise of 1, and {N_TRIALS} trials a row. Outside benchtm the covariates are uniform and "
        "the main effect is 4 x2 + 3 x3 + 2 sin(6 x4). Times are medians, on one thread.",
    )
    study.table(
        "prediction_search",
        ["Effect", "Unadjusted score", "`score`", "`PolicyScorer`"],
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
