"""The paper's three baselines, compiled. They read the outcome itself, so they work in float64."""

import math

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.sorting import SortedCovariates

# Their slots are negative, to tell them from those of the path statistics.
MOTION, SLOPE, INTERACTION = -1, -2, -3

# A sum of squares below this share of the one it was taken from is rounding.
_ROUNDING = 1e-13


@inlined
def _motion(y: Floats, c: Floats, order: Integers, ends_group: Mask) -> float:
    n = len(order)
    total = squares = highest = spread = 0.0
    for i in range(n):
        total += y[order[i]] * c[order[i]]
        squares += (y[order[i]] * c[order[i]]) ** 2
        highest = max(highest, abs(total) * ends_group[i])
    for i in order:
        spread += (y[i] * c[i] - total / n) ** 2
    return highest / math.sqrt(spread * n / (n - 1)) if spread > _ROUNDING * squares else 0.0


@inlined
def _last_t(gram: Floats, n: int) -> float:
    """Abs t of the last regressor, from the lower Gram triangle of the regressors and response."""
    last = len(gram) - 2
    floors = [_ROUNDING * gram[k, k] for k in range(last + 2)]
    freedom = n
    for pivot in range(last + 1):
        if gram[pivot, pivot] <= floors[pivot]:
            if pivot == last:
                return 0.0
            continue
        freedom -= 1
        for row in range(pivot + 1, last + 2):
            for column in range(pivot + 1, row + 1):
                gram[row, column] -= gram[row, pivot] * gram[column, pivot] / gram[pivot, pivot]
    explained = gram[last + 1, last] ** 2 / gram[last, last]
    if freedom < 1 or explained <= floors[last + 1]:
        return 0.0
    return math.sqrt(explained * freedom / max(gram[last + 1, last + 1], floors[last + 1]))


@inlined
def _slope(y: Floats, c: Floats, w: Floats, order: Integers, x: Floats) -> float:
    gram = np.zeros((3, 3))
    origin = y[order[0]] * c[order[0]]
    for k, i in enumerate(order):
        terms = (1.0, x[k], y[i] * c[i] - origin)
        for row in range(3):
            for column in range(row + 1):
                gram[row, column] += w[i] * terms[row] * terms[column]
    return _last_t(gram, len(order))


@inlined
def _interaction(y: Floats, c: Floats, w: Floats, order: Integers, x: Floats) -> float:
    gram, n = np.zeros((5, 5)), 0
    origin = y[order[0]]
    for k, i in enumerate(order):
        if w[i]:
            n += 1
            terms = (1.0, c[i], x[k], c[i] * x[k], y[i] - origin)
            for row in range(5):
                for column in range(row + 1):
                    gram[row, column] += w[i] * terms[row] * terms[column]
    return _last_t(gram, n)


@compiled
def baseline_statistics(
    blocks: Floats,
    fixed: Floats,
    covariates: SortedCovariates,
    slots: Integers,
    out: Floats,
    first_block: int,
) -> None:
    """Fill the negative slots for ordered covariates; the arguments are `path_statistics`'s.

    A draw's outcome is ``fixed[0]`` plus column 0 of its block, and its contrasts come next.
    ``fixed[1]`` holds the weights.
    """
    n_blocks, _, n_patients, lanes = blocks.shape
    n_covariates, n_contrasts = out.shape[:2]
    y, c, compared = np.empty(n_patients), np.empty(n_patients), np.empty(n_patients)
    w, weighted = fixed[1], np.empty(n_patients)
    for b, contrast, lane in np.ndindex(n_blocks, n_contrasts, lanes):
        for i in range(n_patients):
            y[i] = fixed[0, i] + blocks[b, 0, i, lane]
            weighted[i] = w[i] * y[i]
            c[i] = blocks[b, 1 + contrast, i, lane]
            # A regression that compares two of several arms leaves the others out.
            compared[i] = w[i] * (n_contrasts == 1 or c[i] != 0)
        for j in range(n_covariates):
            if covariates.n_values[j] < 2 or covariates.unordered[j]:
                continue
            order = covariates.order[j, : covariates.n_present[j]]
            for s in range(len(slots)):
                if slots[s] == MOTION:
                    score = _motion(weighted, c, order, covariates.ends_group[j])
                elif slots[s] == SLOPE:
                    score = _slope(y, c, w, order, covariates.values[j])
                elif slots[s] == INTERACTION:
                    score = _interaction(y, c, compared, order, covariates.values[j])
                else:
                    continue
                out[j, contrast, s, first_block + b, lane] = score
