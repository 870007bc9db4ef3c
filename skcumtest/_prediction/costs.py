"""What it costs to treat each patient."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcumtest._arrays import Floats


def read_costs(cost: Any, X: Any, arms: list[Any], n_patients: int) -> Floats:
    """(n_patients, len(arms)), from any of the forms that `PolicyScorer` takes."""
    shape = n_patients, len(arms)
    cost = cost(X) if callable(cost) else cost
    if isinstance(cost, Mapping):
        if set(cost) != set(arms):
            raise ValueError(f"cost must be for each of the arms {arms}; got {cost!r}.")
        return np.broadcast_to(require_costs([cost[arm] for arm in arms]), shape)
    costs = require_costs(cost)
    if costs.shape not in ((), shape[:1], shape):
        raise ValueError(
            f"cost has shape {costs.shape}, but there are {n_patients:,} patients. In folds, "
            "give a function of X; for arms, a mapping from their labels."
        )
    return np.broadcast_to(costs[:, None] if costs.ndim == 1 else costs, shape)


def require_costs(cost: Any) -> Floats:
    costs = np.asarray(cost)
    if costs.dtype.kind not in "biuf" or not np.isfinite(costs).all():
        raise ValueError(
            f"cost must be a finite number, or one for each arm or patient; got {cost!r}."
        )
    return costs.astype(float)
