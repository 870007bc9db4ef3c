"""Treatment policies that follow a model's predictions: their costs and their value."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects import Effect
from skcumtest._prediction.held_out import HeldOut
from skcumtest._prediction.ranking import sum_of_means
from skcumtest._trial.alignment import RowIndex
from skcumtest._trial.frames import columns_of, is_frame


def read_costs(cost: Any, X: Any, index: RowIndex, arms: list[Any]) -> Floats:
    """Costs of shape (n_rows, len(arms)), from any of the forms that `PolicyScorer` takes."""
    by_arm = _by_arm(cost(X) if callable(cost) else cost, arms)
    costs = np.empty((index.n_rows, len(arms)))
    for column, own in zip(costs.T, by_arm, strict=True):
        if (shape := require_costs(own).shape) not in ((), (index.n_rows,)):
            raise ValueError(
                f"cost has shape {shape}, but there are {index.n_rows:,} patients. In folds, "
                "give a function of X; for arms, a mapping from their labels."
            )
        column[:] = index.align(own, "cost") if shape else own
    return costs


def _by_arm(cost: Any, arms: list[Any]) -> list[Any]:
    """Each arm's cost. A table's columns go by name if any is named after an arm."""
    if isinstance(cost, Mapping):
        if set(cost) != set(arms):
            raise ValueError(f"cost must be for each of the arms {arms}; got one for {[*cost]}.")
        return [cost[arm] for arm in arms]
    if not is_frame(cost) and np.ndim(cost) < 2:
        return [cost] * len(arms)
    columns = columns_of(cost)
    names = [*map(str, arms)]
    if is_frame(cost) and columns.keys() == set(names):
        return [columns[name] for name in names]
    is_numbered = [*columns] == [str(k) for k in range(len(columns))]
    if len(columns) != len(arms) or (not is_numbered and columns.keys() & set(names)):
        raise ValueError(
            f"cost must have a column for each of the arms {arms}; got the columns {[*columns]}."
        )
    return [*columns.values()]


def require_costs(cost: Any) -> Floats:
    costs = np.asarray(cost)
    if costs.dtype.kind not in "biuf" or not np.isfinite(costs).all():
        raise ValueError(
            f"cost must be a finite number, or one for each arm or patient; got {cost!r}."
        )
    return costs.astype(float)


def policy_value(
    patients: list[HeldOut], benefits: Floats, costs: Floats, weights: Floats, budget: float
) -> Effect:
    """The value of the policy, relative to giving everyone the control.

    ``patients`` has an entry for each comparison, with effect scores signed as benefits. The
    predicted ``benefits`` and the ``costs`` are (n_rows, n_comparisons), by row of X.
    """
    gains = benefits - costs
    probabilities = _treat_probabilities(gains.max(axis=1), weights, budget)
    parts = []
    for k, own in enumerate(patients):
        treat_probability = (probabilities * (gains.argmax(axis=1) == k))[own.rows]
        cost = costs[own.rows, k]
        net = treat_probability * (own.effects - cost)
        parts.append(own._replace(effects=net, evened=treat_probability * (own.evened - cost)))
    return sum_of_means(parts)


def _treat_probabilities(gains: Floats, weights: Floats, budget: float) -> Floats:
    """Each patient's probability of treatment: 1 or 0, except for ties at the budget's limit."""
    if budget == 1:
        return 1.0 * (gains > 0)
    _, places = np.unique(-gains, return_inverse=True)
    shares = np.bincount(places, weights) / weights.sum()
    left = budget - (np.cumsum(shares) - shares)
    probabilities = np.clip(left / np.where(shares > 0, shares, np.inf), 0, 1)
    return probabilities[places] * (gains > 0)
