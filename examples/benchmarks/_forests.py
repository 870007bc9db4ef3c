"""The causal forests of grf and of EconML, on one thread."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from _r import run_in_r
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor

_GRF = """
seconds <- system.time({
  forest <- grf::causal_forest(
    X, trial$y, trial$t, W.hat = trial$e, num.trees = %d, num.threads = 1, seed = 0
  )
  effects <- predict(forest, new, num.threads = 1)$predictions
})[["user.self"]]
variances <- predict(forest, new, estimate.variance = TRUE, num.threads = 1)$variance.estimates
result <- data.frame(effects, errors = sqrt(variances), seconds)
"""


class Predicted(NamedTuple):
    effects: np.ndarray
    seconds: float  # of the processor, to fit and predict
    errors: np.ndarray | None = None


def _as_numbers(X: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    both = pd.get_dummies(pd.concat([X, new]), drop_first=True).astype(float)
    return both[: len(X)], both[len(X) :]


def grf_forest(
    X: pd.DataFrame,
    y: np.ndarray,
    t: np.ndarray,
    propensity: np.ndarray | None,
    new: pd.DataFrame,
    n_trees: int = 2000,
) -> Predicted:
    """With its defaults, and the known chances of treatment."""
    X, new = _as_numbers(X, new)
    trial = pd.DataFrame({"y": y, "t": t, "e": t.mean() if propensity is None else propensity})
    result = run_in_r(_GRF % n_trees, X=X, trial=trial, new=new)
    return Predicted(result["effects"].values, result["seconds"][0], result["errors"].values)


def econml_forest(
    X: pd.DataFrame, y: np.ndarray, t: np.ndarray, new: pd.DataFrame, tune: bool = True
) -> Predicted:
    """Tuned by its own search, after boosted trees have taken out the main effects."""
    from econml.dml import CausalForestDML

    start = time.process_time()
    X, new = (each.to_numpy() for each in _as_numbers(X, new))
    booster = HistGradientBoostingRegressor(max_depth=2, max_iter=200, random_state=0)
    models = {"model_y": booster, "model_t": DummyClassifier(), "cv": 5}
    forest = CausalForestDML(
        **models, discrete_treatment=True, n_estimators=200, n_jobs=1, random_state=0
    )
    if tune:
        forest.tune(y, t, X=X)
    effects = forest.fit(y, t, X=X).effect(new)
    return Predicted(effects, time.process_time() - start)
