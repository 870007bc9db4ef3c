"""From a pool of statistics to p-values, and to a scale on which covariates can be compared.

A pool is (n_covariates, n_rows, at least n_members): a row for each contrast and statistic, the
observed trial as member 0, then the draws, then padding. ``ranked`` is its members, sorted.
"""

import math
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined

# About ten times the rounding error of the float32 kernel.
_TOLERANCE = np.float32(2e-5)
# The slope of a tail is measured on this share of the pool, and drawn from this many members in.
_TAIL_SHARE = 0.15
_ANCHOR = 10


class Tally(NamedTuple):
    """What the draws say about each covariate of a batch."""

    pvalues: Floats
    statistic_pvalues: Floats  # (n_covariates, n_statistics)
    strengths: Floats  # the observed trial on the common scale
    contrasts: Integers  # the contrast with the smallest p-value


@inlined
def _least_equal(value: np.float32, unit: np.float32) -> np.float32:
    """The smallest number that equals ``value`` but for rounding."""
    return value - _TOLERANCE * (abs(value) + unit)


@inlined
def _count_from(ranked: Floats, value: np.float32) -> int:
    low, high = 0, len(ranked)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ranked[middle] < value else (low, middle)
    return len(ranked) - low


@compiled
def _min_p(pool: Floats, ranked: Floats, units: Floats) -> tuple[Integers, Integers]:
    """Count the members as extreme as the observed: in each row, and by their best row.

    If the observed's best count is k, a member does as well exactly when it clears the
    (k + 1)-th largest value of some row. So no member needs to be ranked.
    """
    n_covariates, n_rows, n_members = ranked.shape
    counts = np.empty((n_covariates, n_rows), np.int64)
    combined = np.empty(n_covariates, np.int64)
    clears = np.empty(n_members, np.uint8)
    for j in range(n_covariates):
        best = n_members
        for row in range(n_rows):
            counts[j, row] = _count_from(ranked[j, row], _least_equal(pool[j, row, 0], units[row]))
            best = min(best, counts[j, row])
        total = 0
        if best < n_members:
            for member in range(n_members):
                clears[member] = 0
            for row in range(n_rows):
                bar, unit = ranked[j, row, n_members - best - 1], units[row]
                for member in range(n_members):
                    clears[member] |= _least_equal(pool[j, row, member], unit) > bar
            for member in range(n_members):
                total += clears[member]
        combined[j] = max(best, total)
    return counts, combined


@compiled
def _common_scale(
    pool: Floats, ranked: Floats, units: Floats, squared: Mask, members: Floats
) -> Floats:
    """Estimate -log p beyond the reach of the draws; return it for the observed, by row.

    The estimate is exact at two order statistics, linear between them, and continues as an
    exponential tail. It treats all members alike, so a poor fit costs power, never validity.
    ``members`` gets each member's best row, for as many members as it has room for.
    """
    n_covariates, n_rows, n_members = ranked.shape
    n_tail = min(n_members, max(2, int(_TAIL_SHARE * n_members)))
    n_top = max(1, min(_ANCHOR, n_tail // 3))
    observed = np.empty((n_covariates, n_rows))
    for j in range(n_covariates):
        for row in range(n_rows):
            values, square, unit = ranked[j, row], squared[j, row], units[row]
            low, high = values[n_members - n_tail], values[n_members - n_top]
            at_low = math.log(n_members / _count_from(values, _least_equal(low, unit)))
            at_high = math.log(n_members / _count_from(values, _least_equal(high, unit)))
            excess, n_above = 0.0, 0
            for value in values[n_members - n_tail :]:
                if _least_equal(value, unit) > low:
                    excess += value * value - low * low if square else value - low
                    n_above += 1
            low, high = (low * low, high * high) if square else (low, high)
            above = n_above / excess if n_above else 0.0
            below = (at_high - at_low) / (high - low) if at_high > at_low else above
            if not n_above and at_high:  # The whole tail is one value, and all others are lower.
                below = at_high / (abs(high) + unit)
            level, up, down = np.float32(at_high), np.float32(above), np.float32(below)
            for member in range(members.shape[1]):
                value = pool[j, row, member]
                gap = (value * value if square else value) - high
                members[j, member] = max(
                    members[j, member], level + gap * (up if gap > 0 else down)
                )
            gap = (pool[j, row, 0] ** 2 if square else pool[j, row, 0]) - high
            observed[j, row] = level + gap * (up if gap > 0 else down)
    return observed


def tally(
    pool: Floats, n_members: int, units: Floats, squared: Mask, every_member: bool
) -> tuple[Tally, Floats]:
    """Summarise a pool (n_covariates, n_contrasts, n_statistics, at least n_members).

    ``units`` is, for each statistic, the size below which rounding errors stop shrinking, and
    ``squared`` (n_covariates, n_statistics) says which have a normal tail. Also returns the
    members on the common scale: all of them, or only the observed.
    """
    n_covariates, n_contrasts, n_statistics, width = pool.shape
    ranked = np.sort(pool[..., :n_members])
    rows = (
        pool.reshape(n_covariates, -1, width),
        ranked.reshape(n_covariates, -1, n_members),
        np.tile(units, n_contrasts),
    )
    counts, combined = _min_p(*rows)
    members = np.zeros((n_covariates, n_members if every_member else 1), np.float32)
    strengths = _common_scale(*rows, np.tile(squared, n_contrasts), members)
    best_rows = np.where(counts == counts.min(axis=1, keepdims=True), strengths, -np.inf)
    if n_contrasts > 1:
        by_statistic = [
            _min_p(pool[:, :, s].copy(), ranked[:, :, s].copy(), units[s].repeat(n_contrasts))[1]
            for s in range(n_statistics)
        ]
        counts = np.column_stack(by_statistic)
    contrasts = best_rows.argmax(axis=1) // n_statistics
    return Tally(combined / n_members, counts / n_members, members[:, 0].copy(), contrasts), members
