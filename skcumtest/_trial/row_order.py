"""An order of the patients that does not depend on how their file was sorted.

Null draws are made by position. Putting the rows in this order first gives a re-sorted file the
same draws, and so the same p-values, for the same seed.
"""

from collections.abc import Iterator

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._sorting import sort_rows
from skcumtest._trial.trial import Trial


def canonical_order(trial: Trial) -> Integers:
    """By stratum, then by distance from the arm's mean outcome, then by whatever else differs.

    That distance is blind to the outcome's units and to the names of the arms.
    """
    outcome = trial.outcome
    y = outcome.values if outcome.times is None else outcome.times
    y = y / 2 - y.min() / 2
    y /= y.max() or 1
    order, tied = _by_group(trial.assignment.strata, _distances(y, trial.treatment.arms))
    blocks = _tie_breakers(trial, y)
    while tied.any() and (block := next(blocks, None)) is not None:
        is_open = tied.copy()
        is_open[:-1] |= tied[1:]
        places = slice(None) if is_open.all() else np.flatnonzero(is_open)
        patients = order[places]
        values = block.take(patients, axis=1)
        groups = np.cumsum(~tied[places], dtype=int)
        if len(values) == 1:
            refined, tied[places] = _by_group(groups, values[0])
        else:
            refined = np.lexsort(np.vstack([values[::-1], groups]))
            tied[places] &= _equal_neighbours(values.take(refined, axis=1))
        order[places] = patients.take(refined)
    return order


def _distances(y: Floats, arms: Integers) -> Floats:
    """Sums in ascending order round the same way for any file."""
    parts = (np.sort(y[arms == arm]) for arm in range(arms.max() + 1))
    means = np.array([np.cumsum(part)[-1] / len(part) if len(part) else 0 for part in parts])
    return np.abs(y - means[arms]).round(12)


def _tie_breakers(trial: Trial, y: Floats) -> Iterator[Floats]:
    yield from (block for _, block in trial.covariates.blocks(growing=True))
    outcome = trial.outcome
    propensity, clusters = trial.assignment.propensity, trial.assignment.clusters
    design = propensity, trial.weights, outcome.exposure, clusters, outcome.competing
    known = (each for each in design if each is not None)
    yield np.array([y, outcome.values, trial.treatment.codes, *known])


def _by_group(groups: Integers, values: Floats) -> tuple[Integers, Mask]:
    """By group and then by value, several times as fast as `lexsort`; and who is still tied."""
    narrow = groups.astype(np.min_scalar_type(groups.max()))  # Two bytes are sorted by radix.
    [order], [ascending] = sort_rows(values[None])
    narrow = narrow.take(order)
    by_group = np.argsort(narrow, kind="stable")
    tied = _equal_neighbours(ascending.take(by_group)[None])
    tied &= _equal_neighbours(narrow.take(by_group)[None])
    return order.take(by_group).astype(np.intp), tied


def _equal_neighbours(keys: np.ndarray) -> Mask:
    """Whether each column is the same as the one before."""
    before = keys[:, :-1]
    after = keys[:, 1:]
    are_equal = np.all((before == after) | (np.isnan(before) & np.isnan(after)), axis=0)
    return np.append(False, are_equal)
