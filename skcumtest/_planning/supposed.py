"""The supposed effect: its value for each patient of the pilot, and the columns behind it."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from skcumtest._arrays import Floats, Mask
from skcumtest._scales import Scale
from skcumtest._trial import Trial
from skcumtest._trial.columns import read_vector
from skcumtest._trial.frames import take_rows, with_columns_of
from skcumtest._warnings import warn

_N_SHUFFLES = 3
_IN_TREES = 2000  # patients
_MOST_INFERRED = 10
# Take the fewest columns whose explained share of the effect's variance is within this of the best
# set's.
_NEGLIGIBLE = 0.005


def read_effects(effect: Any, pilot: Trial) -> Floats:
    """The assumed effect for each row of X."""
    values = effect(pilot.X) if callable(effect) else effect
    if np.ndim(values) == 0:
        values = np.full(pilot.index.n_rows, values)
    elif callable(effect) and len({*np.ravel(values).tolist()}) == 1:
        warn(
            "effect gives every row the same value, so the power is the type I error rate. "
            "If that is meant, pass the number."
        )
    if str(getattr(values, "dtype", "")) == "category":  # as `map` gives for a categorical column
        values = values.astype(object).infer_objects()
    column = read_vector(values, "effect")
    if column.labels is not None or column.kind != "number":
        raise ValueError(
            "effect must be a number, one for each row, or a function that returns those for all X."
        )
    return pilot.align(values, "effect")


def require_on_scale(effects: Floats, scale: Scale) -> None:
    if scale.is_ratio and effects.min() <= 0:
        raise ValueError(
            f"On the {scale.name!r} scale, effect is the {scale.noun} itself, with 1 for no "
            f"effect; got {effects.min():g}. If that is its log, pass numpy.exp of it."
        )
    if not scale.is_ratio and effects.min() > 0 and _look_like_ratios(effects, scale):
        warn(
            f"effect is taken as the {scale.noun}, but its values look like ratios. If they are, "
            "give the test that effect_scale, and no horizon."
        )


def _look_like_ratios(effects: Floats, scale: Scale) -> bool:
    """Whether every risk would rise by 40 points, or nobody gain a hundredth of the horizon."""
    if scale.is_binomial:
        return bool(0.4 <= effects.min() <= effects.max() < 1)  # From 1 on it is an error.
    return scale.horizon is not None and bool(effects.max() < min(3, scale.horizon / 100))


def find_modifiers(effect: Any, effects: Floats, pilot: Trial) -> Mask:
    """The columns of X on which the effect depends. ``effects`` are by row of X."""
    if _is_unchanged(effects, effects[:1]):
        return np.zeros(pilot.covariates.n_columns, bool)
    if callable(effect):
        return _by_shuffling(effect, effects, pilot)
    return _by_trees(effects[pilot.rows], pilot)


def _is_unchanged(effects: Floats, others: Floats) -> bool:
    return np.allclose(effects, others, rtol=1e-9, atol=0)


def _by_shuffling(effect: Any, effects: Floats, pilot: Trial) -> Mask:
    """Find the columns that ``effect`` reads by permuting them. Bisection keeps the calls few."""
    X = pilot.X
    rng = np.random.default_rng(0)
    shuffled = [take_rows(X, rng.permutation(len(effects))) for _ in range(_N_SHUFFLES)]
    found = np.zeros(pilot.covariates.n_columns, bool)
    pending = [np.arange(len(found))]
    while pending:
        columns = pending.pop()
        tables = (with_columns_of(X, other, columns) for other in shuffled)
        if all(_is_unchanged(np.ravel(effect(table)), effects) for table in tables):
            continue
        if len(columns) == 1:
            found[columns] = True
        else:
            pending += np.array_split(columns, 2)
    if found.all() and not _is_unchanged(np.ravel(effect(X)), effects):
        raise ValueError("effect gives other values each time. Make it a fixed function of X.")
    return found


def _by_trees(effects: Floats, pilot: Trial) -> Mask:
    """Find the fewest columns from which trees predict the effects.

    The effects have no noise, so an irrelevant column only adds to the out-of-bag error.
    """
    sample = np.random.default_rng(0).permutation(len(effects))[:_IN_TREES]
    columns = np.vstack([values[:, sample] for _, values in pilot.covariates.blocks()])
    # Ranks, with missing values last, since trees read only the order.
    table = np.column_stack([np.unique(each, return_inverse=True)[1] for each in columns])
    target = (effects[sample] - effects.mean()) / effects.std()

    def fit(some: Any) -> Any:
        trees = ExtraTreesRegressor(50, bootstrap=True, oob_score=True, random_state=0)
        return trees.fit(table[:, some], target)

    ranking = np.argsort(-fit(slice(None)).feature_importances_, kind="stable")[:_MOST_INFERRED]
    explained = np.array([fit(ranking[: k + 1]).oob_score_ for k in range(len(ranking))])
    n_needed = 1 + np.argmax(explained >= explained.max() - _NEGLIGIBLE)
    return np.isin(np.arange(len(columns)), ranking[:n_needed]) & (explained.max() > 0.5)
