"""Diagnostics of a sorted covariate: support, baseline imbalance, and copying y or the arm."""

import math

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.bins import CONTRAST, N_ABOVE, N_BELOW, VARIANCE
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.sorting import SortedCovariates, sort_covariates

# The sums of contrasts that are examined for each covariate, for Bonferroni's correction.
BALANCE_CHECKS = 3
# Beyond this support, the floor on a p-value is far below any level, so the count stops.
_ENOUGH = 40
_SUBSAMPLE = 1000  # patients, who rule out nearly every covariate as a copy


@inlined
def _log_tail_bound(total: float, variance: float, largest_term: float) -> float:
    """-log of Bernstein's bound on a sum of centred terms: it holds for any skewness."""
    return total * total / (2 * (variance + largest_term * abs(total) / 3)) if total else 0.0


@inlined
def _imbalance(
    contrast: Floats,
    variance: Floats,
    largest: float,
    order: Integers,
    ends_group: Mask,
    n_levels: int,
) -> float:
    """``ends_group`` stops at the missing values. ``n_levels`` is 0 for an ordered covariate."""
    n = len(ends_group)
    # Three ways for arms to differ: in location, in spread, and in who is missing.
    shift = shift_variance = spread = spread_variance = missing = missing_variance = 0.0
    total = total_variance = by_level = 0.0
    start = 0
    for i in range(n):
        total += contrast[order[i]]
        total_variance += variance[order[i]]
        if ends_group[i]:
            rank = (start + i + 1 - n) * (1 / n)
            tail = 2 * abs(rank) - 1
            shift += rank * total
            shift_variance += rank * rank * total_variance
            spread += tail * total
            spread_variance += tail * tail * total_variance
            if n_levels:
                by_level = max(by_level, _log_tail_bound(total, total_variance, largest))
            total = total_variance = 0.0
            start = i + 1
    if n < len(order):
        for i in range(len(order)):
            indicator = (i < n) - n / len(order)
            missing += indicator * contrast[order[i]]
            missing_variance += indicator * indicator * variance[order[i]]
    if n_levels:
        values = by_level - math.log(n_levels)
    else:
        values = max(
            _log_tail_bound(shift, shift_variance, largest),
            _log_tail_bound(spread, spread_variance, largest),
        )
    return max(values, _log_tail_bound(missing, missing_variance, largest))


@inlined
def _support(contrast: Floats, side: int, order: Integers, ends_group: Mask) -> int:
    """The patients on one side of a contrast who lack its most common value; -1 if it is empty."""
    count = run = longest = 0
    for i in range(len(ends_group)):
        on_side = contrast[order[i]] * side > 0
        count = count + on_side
        run = run + on_side
        longest += run > longest
        if count - longest >= _ENOUGH:
            break
        if ends_group[i]:
            run = 0
    return count - longest if count else -1


@inlined
def _is_copy(reference: Floats, relabels: bool, order: Integers, ends_group: Mask) -> bool:
    """Whether the covariate is a monotone function of the reference, or recodes its levels."""
    rises = falls = False
    for i in range(len(order) - 1):
        step = reference[order[i + 1]] - reference[order[i]]
        rises |= step > 0
        falls |= step < 0
        if (step != 0) != ends_group[i] or (rises and falls and not relabels):
            return False
    return True


@compiled
def _screen(
    orders: Integers,
    ends_groups: Mask,
    sizes: Integers,
    contrasts: Floats,
    largests: Floats,
    references: Floats,
    relabels: Mask,
    found: Floats,
    copies: Mask,
) -> None:
    for j in range(len(orders)):
        order = orders[j]
        ends_group = ends_groups[j, : sizes[j, 0]]
        for c in range(len(contrasts)):
            contrast = contrasts[c, 0]
            variance = contrasts[c, 1]
            largest = largests[c]
            for side in range(2):
                found[j, c, side] = _support(contrast, 2 * side - 1, order, ends_group)
            found[j, c, 2] = _imbalance(contrast, variance, largest, order, ends_group, sizes[j, 1])
        for r in range(len(references)):
            if copies[j, r]:
                copies[j, r] = _is_copy(references[r], relabels[j, r], order, ends_group)


def screen(
    covariates: SortedCovariates,
    contrasts: Floats,
    variances: Floats,
    references: Floats,
    n_levels: Integers,
) -> tuple[Integers, Floats, Mask]:
    """Examine each covariate.

    Returns its support for each contrast: the patients who lack its most common value, on the side
    of the contrast that has fewest. Also returns -log of a bound on the p-value of its worst
    imbalance between arms, and whether it is a copy of each reference.
    """
    order, ends_group, n_present, n_values, unordered, _ = covariates
    sizes = np.column_stack([n_present, n_values * unordered])
    found = np.empty((len(order), len(contrasts), 3))  # the two supports, and the imbalance
    may_copy = (n_present == order.shape[1]) & (n_values > 1)
    copies = np.repeat(may_copy[:, None], len(n_levels), 1)
    relabels = n_values[:, None] == n_levels
    terms = np.ascontiguousarray(np.stack([contrasts, variances], axis=1))
    largests = np.abs(contrasts).max(axis=1)
    _screen(order, ends_group, sizes, terms, largests, references, relabels, found, copies)
    return found[..., :2].min(axis=2).astype(int), found[..., 2].max(axis=1, initial=0), copies


def screen_bins(
    sizes: Integers, n_patients: int, is_unordered: bool, moments: Floats, largests: Floats
) -> tuple[Integers, float]:
    """The support and the imbalance of `screen`, for a covariate whose bins are its values.

    ``largests`` are the sizes of the largest weighted contrasts.
    """
    sides = moments[:, :-1, [N_BELOW, N_ABOVE]]
    counts = sides.sum(axis=1)
    support = np.where(counts > 0, np.minimum(counts - sides.max(axis=1), _ENOUGH), -1)
    n = sizes.sum()
    totals = moments[..., CONTRAST]
    variances = moments[..., VARIANCE]

    def bound(totals: Floats, variances: Floats) -> float:
        spreads = 2 * (variances + largests[:, None] * np.abs(totals) / 3)
        return float(np.max(totals**2 / np.where(spreads, spreads, 1)))

    def along(function: Floats) -> float:
        return bound((totals @ function)[:, None], (variances @ function**2)[:, None])

    if is_unordered:
        by_value = bound(totals[:, :-1], variances[:, :-1]) - math.log(len(sizes))
    else:
        ranks = (2 * np.cumsum(sizes) - sizes - n) / n
        by_value = max(along(np.append(each, 0)) for each in (ranks, 2 * np.abs(ranks) - 1))
    is_present = np.arange(len(sizes) + 1) < len(sizes)
    return support.min(axis=1).astype(int), max(by_value, along(is_present - n / n_patients))


def find_copies(x: Floats, references: Floats, n_levels: Integers, extremes: Integers) -> Mask:
    """The copies of `screen` for one long column, which is ordered only if a sample is a copy.

    ``extremes`` are patients among whom each reference varies, and has all its levels.
    """
    nothing = np.empty((0, 1))
    sample = np.append(extremes, np.arange(0, len(x), 1 + len(x) // _SUBSAMPLE))
    for patients in sample, slice(None):
        covariate = sort_covariates(x[None, patients], np.array([False]), keep_values=False)
        seen = np.ascontiguousarray(references[:, patients])
        copies: Mask = screen(covariate, nothing, nothing, seen, n_levels)[2][0]
        if not copies.any():
            break
    return copies
