"""The paper's three baselines. They read the outcome itself, so they work in float64."""

import math
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.sorting import SortedCovariates

# Their slots are negative, to tell them from those of the path statistics.
MOTION = -1
SLOPE = -2
INTERACTION = -3

# A sum of squares below this share of the one it was taken from is rounding.
_ROUNDING = 1e-13
# Regressions take this many values of the draws at a time, to stay in the cache.
_TILE = 2**16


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


@compiled
def _motions(
    weighted: Floats, contrasts: Floats, covariates: SortedCovariates, out: Floats
) -> None:
    for draw in range(len(contrasts)):
        for j in range(len(out)):
            if covariates.n_values[j] > 1:
                order = covariates.order[j, : covariates.n_present[j]]
                ends = covariates.ends_group[j]
                out[j, draw] = _motion(weighted[draw], contrasts[draw], order, ends)


@compiled
def _last_ts(grams: Floats, sizes: Floats, out: Floats) -> None:
    """Abs t of the last regressor, from lower Gram triangles of the regressors and the response.

    ``grams`` is (n_terms, n_terms, n_regressions), and is used up.
    """
    last = len(grams) - 2
    floors = np.empty((last + 2, len(out)))
    shares = np.empty(len(out))
    for term in range(last + 2):
        for k in range(len(out)):
            floors[term, k] = _ROUNDING * grams[term, term, k]
    for pivot in range(last + 1):
        for k in range(len(out)):
            is_new = grams[pivot, pivot, k] > floors[pivot, k]
            shares[k] = 1 / grams[pivot, pivot, k] if is_new else 0.0
            sizes[k] -= is_new
        for row in range(pivot + 1, last + 2):
            for column in range(pivot + 1, row + 1):
                entries = grams[row, column]
                left = grams[row, pivot]
                right = grams[column, pivot]
                for k in range(len(out)):
                    entries[k] -= left[k] * right[k] * shares[k]
    for k in range(len(out)):
        explained = grams[last + 1, last, k] ** 2 * shares[k]
        floor = floors[last + 1, k]
        square = explained * sizes[k] / max(grams[last + 1, last + 1, k], floor)
        out[k] = math.sqrt(square) if sizes[k] >= 1 and explained > floor else 0.0


def _regress(
    slot: int, y: Floats, c: Floats, w: Floats, powers: Floats, is_pairwise: bool, arms: Any
) -> Floats:
    """(n_covariates, n_draws), for ``y`` and ``c`` (n_patients, n_draws) and ``powers`` of x.

    Each entry of a Gram matrix is a power of x times something of the draw: a matrix product.
    ``arms`` is the two values of ``c``, or None if it has more.
    """
    n_covariates = powers.shape[1]
    is_complete = powers[0].all()
    # A regression that compares two of several arms leaves the others out.
    counted = 1.0 * (c != 0) if is_pairwise and slot == INTERACTION else np.ones((len(c), 1))
    w = w[:, None] * counted

    def sums(values: Floats, highest: int) -> list[Floats]:
        used = powers[: highest + 1].reshape(-1, len(values))[(n_covariates - 1) * is_complete :]
        found = used @ values
        n_first = len(found) - n_covariates * highest
        return [found[:n_first], *found[n_first:].reshape(highest, n_covariates, values.shape[1])]

    if slot == SLOPE:  # The terms are 1, x and the modified outcome.
        y = y * c
        one = sums(w, 2)
        wy = w * y
        rows = [one[:1], one[1:], [*sums(wy, 1), *sums(wy * y, 0)]]
    else:  # 1, c, x, cx and y
        wc = w * c
        wy = w * y
        one = sums(w, 2)
        first = sums(wc, 2)
        if arms is None:
            second = sums(wc * c, 2)
        else:  # The square of two values is a line through them.
            second = [sum(arms) * b - math.prod(arms) * a for a, b in zip(one, first, strict=True)]
        plain = sums(wy, 1)
        crossed = sums(wy * c, 1)
        rows = [
            [one[0]],
            [first[0], second[0]],
            [one[1], first[1], one[2]],
            [first[1], second[1], first[2], second[2]],
            [plain[0], crossed[0], plain[1], crossed[1], *sums(wy * y, 0)],
        ]
    sizes, out = np.empty((2, n_covariates, c.shape[1]))
    grams = np.empty((len(rows), len(rows), *out.shape))
    for k, row in enumerate(rows):
        for column, entries in enumerate(row):
            grams[k, column] = entries
    sizes[:] = sums(counted, 0)[0]
    _last_ts(grams.reshape(len(rows), len(rows), -1), sizes.ravel(), out.ravel())
    return out


def _two_values(values: Floats) -> tuple[float, float] | None:
    low = values[0].min()
    high = values[0].max()
    return (float(low), float(high)) if np.all((values == low) | (values == high)) else None


def _powers(covariates: SortedCovariates) -> Floats:
    """(3, n_covariates, n_patients): 1, x and its square, or 0 where it is missing.

    Shifted and scaled, so that a regression loses no precision.
    """
    ascending = covariates.values
    n_present = covariates.n_present
    rows = np.arange(len(ascending))
    shifted = ascending / 2 - ascending[rows, n_present // 2, None] / 2
    extent = shifted[rows, n_present - 1] - shifted[:, 0]
    powers = np.empty((3, *shifted.shape))
    powers[1, rows[:, None], covariates.order] = shifted / np.where(extent > 0, extent, 1)[:, None]
    powers[0] = ~(is_missing := np.isnan(powers[1]))
    powers[1, is_missing] = 0
    powers[2] = powers[1] ** 2
    return powers


def baseline_statistic(
    slot: int, blocks: Floats, fixed: Floats, covariates: SortedCovariates, out: Floats
) -> None:
    """Fill ``out`` (n_covariates, n_contrasts, n_blocks, lanes) for the ordered covariates.

    A draw's outcome is ``fixed[0]`` plus column 0 of its block, and its contrasts come next.
    ``fixed[1]`` holds the weights.
    """
    n_covariates, n_contrasts, n_blocks, lanes = out.shape
    is_ordered = (covariates.n_values > 1) & ~covariates.unordered
    powers = np.empty(0) if slot == MOTION else _powers(covariates)
    tile = max(1, _TILE // blocks[0, 0].size)
    for start in range(0, n_blocks, tile):
        own = slice(start, start + tile)
        # (1 + n_contrasts, n_patients, n_draws)
        columns = blocks[own, : 1 + n_contrasts].transpose(1, 2, 0, 3).astype(float, order="C")
        y, *contrasts = columns.reshape(*columns.shape[:2], -1)
        y += fixed[0, :, None] - (slot == INTERACTION) * fixed[0].mean()
        for k, c in enumerate(contrasts):
            if slot == MOTION:
                scores = np.zeros((n_covariates, c.shape[1]))
                _motions((fixed[1] * y.T).copy(), c.T.copy(), covariates, scores)
            else:
                scores = _regress(
                    slot, y, c, fixed[1], powers, n_contrasts > 1, _two_values(blocks[own, 1 + k])
                )
            out[is_ordered, k, own] = scores.reshape(n_covariates, -1, lanes)[is_ordered]
