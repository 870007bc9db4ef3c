"""An order of the patients that does not depend on how their file was sorted.

Null draws are made by position. Putting the rows in this order first gives a re-sorted file the
same draws, and so the same p-values, for the same seed.
"""

from itertools import chain

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.trial import Trial


def canonical_order(trial: Trial) -> Integers:
    """By stratum, then by distance from the arm's mean outcome, then by whatever else differs.

    That distance is blind to the outcome's units and to the names of the arms.
    """
    outcome = trial.outcome
    treatment = trial.treatment
    y = outcome.values if outcome.times is None else outcome.times
    y = y / 2 - y.min() / 2
    y = y / (y.max() or 1)
    arms = treatment.arms
    ascending = np.argsort(y)  # Sums in this order round the same way for any file.
    means = np.bincount(arms[ascending], y[ascending]) / np.bincount(arms)
    keys = np.array([trial.strata, np.abs(y - means[arms]).round(12)])
    order = _by_group(trial.strata, keys[1])
    tied = np.append(False, _equal_neighbours(keys[:, order]))  # with the patient before

    design = trial.propensity, trial.weights, outcome.exposure, trial.clusters, outcome.competing
    last = np.array([y, outcome.values, treatment.codes, *(d for d in design if d is not None)])
    blocks = chain((block for _, block in trial.covariates.blocks(growing=True)), [last])
    while tied.any() and (block := next(blocks, None)) is not None:
        places = np.flatnonzero(tied | np.append(tied[1:], False))
        values = block[:, order[places]]
        groups = np.cumsum(~tied[places])
        if len(values) == 1:
            refined = _by_group(groups, values[0])
        else:
            refined = np.lexsort(np.vstack([values[::-1], groups]))
        order[places] = order[places[refined]]
        tied[places[1:]] &= _equal_neighbours(values[:, refined])
    return order


def _by_group(groups: Integers, values: Floats) -> Integers:
    """By group and then by value, with ties in any order: several times as fast as `lexsort`."""
    order = np.argsort(values)
    narrow = groups.astype(np.min_scalar_type(groups.max()))  # Two bytes are sorted by radix.
    return order[np.argsort(narrow[order], kind="stable")]


def _equal_neighbours(keys: Floats) -> Mask:
    before = keys[:, :-1]
    after = keys[:, 1:]
    return np.all((before == after) | (np.isnan(before) & np.isnan(after)), axis=0)
