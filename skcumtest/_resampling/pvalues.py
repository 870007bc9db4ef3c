"""From a pool of statistics to p-values, and to a scale on which covariates can be compared.

A pool is (n_covariates, n_rows, at least n_members), with a row for each contrast and statistic.
Its members are the observed trial, at index 0, and the null draws; padding follows. ``ranked`` is
the members, sorted. The common scale is an estimate of -log p, and a value on it is a strength.
"""

import math
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined

# About ten times the rounding error of the float32 kernel.
TOLERANCE = np.float32(2e-5)
# The slope of a tail is measured on this share of the pool, and anchored at the member of this
# rank.
_TAIL_SHARE = 0.15
ANCHOR = 10
# Rounding errors on the common scale reach about 1e-4.
SAME_STRENGTH = 1e-3


class Tally(NamedTuple):
    """What the draws say about each covariate of a batch."""

    pvalues: Floats
    statistic_pvalues: Floats  # (n_covariates, n_statistics)
    strengths: Floats  # the observed trial on the common scale
    contrasts: Integers  # the contrast with the smallest p-value


@inlined
def _least_equal(value: np.float32, unit: np.float32) -> np.float32:
    """The smallest number that equals ``value`` but for rounding."""
    return value - TOLERANCE * max(abs(value), unit)


@inlined
def _count_from(ranked: Floats, value: np.float32) -> int:
    low = 0
    high = len(ranked)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ranked[middle] < value else (low, middle)
    return len(ranked) - low


@compiled
def _fit_tails(ranked: Floats, units: Floats, squared: Mask, anchor: int, tails: Floats) -> None:
    """Fill in, for each row, the five constants of `_strength`.

    Its estimate is exact at two order statistics, linear between them, and continues as an
    exponential tail. It treats all members alike, so a poor fit costs power, never validity.
    """
    n_covariates, n_rows, n_members = ranked.shape
    n_tail = min(n_members, max(2, int(_TAIL_SHARE * n_members)))
    n_top = max(1, min(anchor, n_tail // 3))
    for j in range(n_covariates):
        for row in range(n_rows):
            values = ranked[j, row]
            square = squared[j, row]
            unit = units[j, row]
            low = values[n_members - n_tail]
            high = values[n_members - n_top]
            at_low = math.log(n_members / _count_from(values, _least_equal(low, unit)))
            at_high = math.log(n_members / _count_from(values, _least_equal(high, unit)))
            excess = 0.0
            n_above = 0
            for value in values[n_members - n_tail :]:
                if _least_equal(value, unit) > low:
                    excess += value * value - low * low if square else value - low
                    n_above += 1
            low, high = (low * low, high * high) if square else (low, high)
            above = n_above / excess if n_above else 0.0
            below = (at_high - at_low) / (high - low) if at_high > at_low else above
            if not n_above and at_high:  # The whole tail is one value, and all others are lower.
                below = at_high / (abs(high) + unit)
            tail = tails[j, row]
            tail[0] = square
            tail[1] = high
            tail[2] = at_high
            tail[3] = above
            tail[4] = below


@inlined
def _strength(value: np.float32, tail: tuple[np.float32, ...]) -> np.float32:
    """The common scale: an estimate of -log p that goes on beyond the reach of the draws."""
    square, anchor, level, above, below = tail
    gap = (value * value if square else value) - anchor
    return level + gap * (above if gap > 0 else below)


@inlined
def _tail(tails: Floats, row: int) -> tuple[np.float32, ...]:
    return tails[row, 0], tails[row, 1], tails[row, 2], tails[row, 3], tails[row, 4]


@inlined
def _best_strength(pool: Floats, tails: Floats, member: int) -> np.float32:
    best = np.float32(0)
    for row in range(len(pool)):
        best = max(best, _strength(pool[row, member], _tail(tails, row)))
    return best


@compiled
def _common_scale(pool: Floats, tails: Floats, members: Floats, observed: Floats) -> None:
    """Give ``members`` their best rows, as far as it has room, and ``observed`` every row."""
    n_covariates, n_rows = pool.shape[:2]
    for j in range(n_covariates):
        for row in range(n_rows):
            tail = _tail(tails[j], row)
            for member in range(members.shape[1]):
                members[j, member] = max(members[j, member], _strength(pool[j, row, member], tail))
            observed[j, row] = _strength(pool[j, row, 0], tail)


def _min_p(pool: Floats, ranked: Floats, units: Floats, tails: Floats) -> tuple[Integers, Integers]:
    """Count the members as extreme as the observed: in each row, and by their best row.

    If the observed's best count is k, a member does as well exactly when it clears the
    (k + 1)-th largest value of some row, and better when it clears the k-th. So no member needs
    to be ranked. Members that tie on their best count, in different rows, are ordered by the common
    scale.
    """
    counts = np.empty((len(pool), pool.shape[1] + 1), np.int64)
    _count(pool, ranked, units, tails, np.empty(ranked.shape[2], np.uint8), counts)
    return counts[:, :-1], counts[:, -1]


@compiled
def _count(
    pool: Floats, ranked: Floats, units: Floats, tails: Floats, clears: Integers, counts: Integers
) -> None:
    n_covariates, n_rows, n_members = ranked.shape
    for j in range(n_covariates):
        best = n_members
        for row in range(n_rows):
            least = _least_equal(pool[j, row, 0], units[j, row])
            counts[j, row] = _count_from(ranked[j, row], least)
            best = min(best, counts[j, row])
        total = 0
        if best < n_members:
            clears[:] = 0
            for row in range(n_rows):
                unit = units[j, row]
                place = n_members - best
                equal = ranked[j, row, place - 1]
                better = ranked[j, row, place]
                for member in range(n_members):
                    least = _least_equal(pool[j, row, member], unit)
                    clears[member] |= (least > equal) + 2 * (least > better)
            bar = _best_strength(pool[j], tails[j], np.int64(0)) - SAME_STRENGTH
            for member in range(n_members):
                total += clears[member] > 1
            for member in range(n_members):
                if clears[member] == 1:
                    total += _best_strength(pool[j], tails[j], member) >= bar
        counts[j, n_rows] = max(best, total)


def tally(
    pool: Floats,
    n_members: int,
    units: Floats,
    squared: Mask,
    every_member: bool,
    anchor: int = ANCHOR,
) -> tuple[Tally, Floats]:
    """Summarise a pool (n_covariates, n_contrasts, n_statistics, at least n_members).

    ``units`` is, for each statistic, the size below which rounding errors stop shrinking, or 0
    for a user's. ``squared`` (n_covariates, n_statistics) says which have a normal tail. Also
    returns the members on the common scale: all of them, or only the observed.
    """
    n_covariates, n_contrasts, n_statistics, _ = pool.shape
    # Built-in statistics are never negative, so they sort as integers do, which is faster.
    ranked = np.sort(pool[..., :n_members].view(np.int32 if units.all() else np.float32))
    ranked = ranked.view(np.float32)
    # A sum that cancels to 0 keeps the rounding errors of a large one.
    units = np.maximum(units, np.abs(ranked[..., (n_members - 1) * 19 // 20]))
    rows = [each.reshape(n_covariates, -1, *each.shape[3:]) for each in (pool, ranked, units)]
    tails = np.empty((*rows[2].shape, 5), np.float32)
    _fit_tails(rows[1], rows[2], np.tile(squared, n_contrasts), anchor, tails)
    counts, combined = _min_p(rows[0], rows[1], rows[2], tails)
    members = np.zeros((n_covariates, n_members if every_member else 1), np.float32)
    strengths = np.empty(counts.shape)
    _common_scale(rows[0], tails, members, strengths)
    best_rows = np.where(counts == counts.min(axis=1, keepdims=True), strengths, -np.inf)
    if n_contrasts > 1:
        by_statistic = [
            _min_p(*(each[:, s::n_statistics].copy() for each in (*rows, tails)))[1]
            for s in range(n_statistics)
        ]
        counts = np.column_stack(by_statistic)
    contrasts = best_rows.argmax(axis=1) // n_statistics
    return Tally(combined / n_members, counts / n_members, members[:, 0].copy(), contrasts), members
