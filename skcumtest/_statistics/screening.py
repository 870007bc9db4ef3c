"""What a sorted covariate shows about itself: gaps, imbalance, and being a copy of y or the arm."""

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.sorting import SortedCovariates

# The sums of contrasts that are examined for each covariate, for Bonferroni's sake.
BALANCE_CHECKS = 3
_ENOUGH = 40


@inlined
def _surprise(total: float, variance: float, largest_term: float) -> float:
    """-log of Bernstein's bound on a sum of centred terms: no skew can make it cry wolf."""
    return total**2 / (2 * (variance + largest_term * abs(total) / 3)) if total else 0.0


@inlined
def _imbalance(
    contrast: Floats, variance: Floats, largest: float, covariates: SortedCovariates, j: int
) -> float:
    order, n = covariates.order[j], covariates.n_present[j]
    # Three ways for arms to differ: in location, in spread, and in who is missing.
    shift = shift_variance = spread = spread_variance = missing = missing_variance = 0.0
    total = total_variance = by_level = 0.0
    start = 0
    for i in range(n):
        total += contrast[order[i]]
        total_variance += variance[order[i]]
        if covariates.ends_group[j, i]:
            rank = (start + i + 1 - n) * (1 / n)
            tail = 2 * abs(rank) - 1
            shift += rank * total
            shift_variance += rank * rank * total_variance
            spread += tail * total
            spread_variance += tail * tail * total_variance
            if covariates.unordered[j]:
                by_level = max(by_level, _surprise(total, total_variance, largest))
            total = total_variance = 0.0
            start = i + 1
    if n < len(order):
        for i in range(len(order)):
            indicator = (i < n) - n / len(order)
            missing += indicator * contrast[order[i]]
            missing_variance += indicator * indicator * variance[order[i]]
    if covariates.unordered[j]:
        values = by_level - np.log(covariates.n_values[j])
    else:
        values = max(
            _surprise(shift, shift_variance, largest), _surprise(spread, spread_variance, largest)
        )
    return max(values, _surprise(missing, missing_variance, largest))


@inlined
def _support(contrast: Floats, side: float, covariates: SortedCovariates, j: int) -> int:
    """The patients on one side of a contrast who lack its most common value; -1 if it is empty."""
    count = run = longest = 0
    for i in range(covariates.n_present[j]):
        on_side = contrast[covariates.order[j, i]] * side > 0
        count, run = count + on_side, run + on_side
        longest = max(longest, run)
        if count - longest >= _ENOUGH:
            break
        if covariates.ends_group[j, i]:
            run = 0
    return count - longest if count else -1


@inlined
def _is_copy(reference: Floats, n_labels: int, covariates: SortedCovariates, j: int) -> bool:
    """Whether the covariate is a monotone change of the reference, or relabels its labels."""
    order = covariates.order[j]
    if covariates.n_present[j] < len(order) or covariates.n_values[j] < 2:
        return False
    relabels = covariates.n_values[j] == n_labels
    rises = falls = False
    for i in range(len(order) - 1):
        step = reference[order[i + 1]] - reference[order[i]]
        rises |= step > 0
        falls |= step < 0
        if (step != 0) != covariates.ends_group[j, i] or (rises and falls and not relabels):
            return False
    return True


@compiled
def screen(
    covariates: SortedCovariates,
    contrasts: Floats,
    variances: Floats,
    references: Floats,
    n_labels: Integers,
) -> tuple[Integers, Floats, Mask]:
    """Examine each covariate.

    Returns its support on the weaker side of each contrast; -log of a bound on the p-value of
    its worst imbalance between arms; and whether it is a copy of each reference.
    """
    n_covariates = len(covariates.order)
    support = np.empty((n_covariates, len(contrasts)), np.int64)
    imbalance = np.empty(n_covariates)
    copies = np.empty((n_covariates, len(references)), np.bool_)
    for c in range(len(contrasts)):
        largest = 0.0
        for value in contrasts[c]:
            largest = max(largest, abs(value))
        for j in range(n_covariates):
            support[j, c] = _ENOUGH
            for side in -1.0, 1.0:
                support[j, c] = min(support[j, c], _support(contrasts[c], side, covariates, j))
            found = _imbalance(contrasts[c], variances[c], largest, covariates, j)
            imbalance[j] = max(imbalance[j], found) if c else found
    for r in range(len(references)):
        for j in range(n_covariates):
            copies[j, r] = _is_copy(references[r], n_labels[r], covariates, j)
    return support, imbalance, copies
