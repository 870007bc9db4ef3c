"""Gradient-boosted trees with early stopping."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from skcumtest._arrays import Floats, Mask

_LEAST_IN_LEAF = 20


class Trees(NamedTuple):
    booster: HistGradientBoostingRegressor
    columns: Mask
    unit: float

    def predict(self, X: Floats) -> Floats:
        with _one_thread():
            return self.unit * self.booster.predict(X[:, self.columns])


def boost(X: Floats, y: Floats, weights: Floats, columns: Mask) -> Trees | None:
    """Fit boosted trees on ``columns``. Return None if there are none, or too few patients."""
    if len(y) < 5 * _LEAST_IN_LEAF or not columns.any():
        return None
    unit = float(np.sqrt(np.average(y**2, weights=weights))) or 1
    booster = HistGradientBoostingRegressor(
        max_iter=200,
        max_leaf_nodes=8,
        max_bins=32,
        min_samples_leaf=max(_LEAST_IN_LEAF, len(y) // 500),
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=5,
        random_state=0,
    )
    with _one_thread():
        booster.fit(X[:, columns], y / unit, weights / weights.mean() if np.ptp(weights) else None)
    return Trees(booster, columns, unit)


def _one_thread() -> Any:
    """Threads gain nothing on such small trees, and stall when other work has the cores."""
    return _controller().limit(limits=1, user_api="openmp")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
