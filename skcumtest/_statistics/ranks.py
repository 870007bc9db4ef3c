"""Polynomials in the covariates' ranks, and the linear trend of the modified outcome along them."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._statistics.compiler import compiled
from skcumtest._statistics.sorting import SortedCovariates

# A row is rounding error if it keeps less than this mean square, of about 1.
_ROUNDING = 1e-10


@compiled
def _fill_ranks(order: Integers, ends_group: Mask, n_present: Integers, ranks: Floats) -> None:
    for j in range(len(ranks)):
        n = n_present[j]
        start = 0
        for end in range(1, n + 1):
            if ends_group[j, end - 1]:
                for i in range(start, end):
                    ranks[j, order[j, i]] = (start + end) / n - 1
                start = end


def centred_ranks(covariates: SortedCovariates) -> Floats:
    """(n_covariates, n_patients): mid-ranks between -1 and 1. A missing value gets 0, the mean."""
    ranks = np.zeros(covariates.order.shape)
    _fill_ranks(covariates.order, covariates.ends_group, covariates.n_present, ranks)
    return ranks


def are_present(covariates: SortedCovariates) -> Mask:
    """(n_covariates, n_patients)."""
    present = np.ones_like(covariates.order, dtype=bool)
    for j in np.flatnonzero(covariates.n_present < covariates.order.shape[1]):
        present[j, covariates.order[j, covariates.n_present[j] :]] = False
    return present


def rank_polynomials(covariates: SortedCovariates, degree: int) -> Floats:
    """(n_covariates, degree, n_patients): a line in the ranks, a parabola and so on."""
    ranks = centred_ranks(covariates)
    powers = np.repeat(ranks[:, None], degree, axis=1)
    for power in range(1, degree):
        powers[:, power] *= powers[:, power - 1]
    return orthonormalised(powers, are_present(covariates))


def polynomials_by_bin(sizes: Integers, degree: int) -> Floats:
    """(degree, n_bins): likewise, for patients who are tied within bins of these sizes."""
    ranks = (2 * np.cumsum(sizes) - sizes) / sizes.sum() - 1
    roots = np.sqrt(sizes / sizes.mean())
    powers = ranks ** np.arange(1, degree + 1)[:, None]
    return orthonormalised(roots * powers[None], roots[None])[0] / roots


def orthonormalised(rows: Floats, present: Mask | Floats) -> Floats:
    """Each covariate's rows, in place: centred, 0 where it is missing, and of mean square 1.

    A row that the earlier ones span, such as a binary covariate's parabola, becomes 0. For weighted
    entries, ``present`` holds the weights' square roots, and the rows are multiplied by them.
    """
    earlier = [of_unit_size(1.0 * present)]
    for row in rows.swapaxes(0, 1):
        for each in earlier:
            row -= np.vecdot(row, each)[:, None] / row.shape[1] * each
        row[:] = of_unit_size(row)
        earlier.append(row)
    return rows


def of_unit_size(rows: Floats) -> Floats:
    """With mean square 1 along the last axis, or else 0."""
    squares = np.vecdot(rows, rows)[..., None] / rows.shape[-1]
    return rows / np.sqrt(np.where(squares > _ROUNDING, squares, np.inf))


class Centring(NamedTuple):
    """For contrasts that were centred on their own mean."""

    shares: Floats  # (n_contrasts, n_patients): what each patient adds to that mean
    residuals: Floats  # which the contrasts multiply


def linear_trends(
    covariates: SortedCovariates, modified: Floats, units: Integers, centring: Centring | None
) -> Floats:
    """(n_covariates, n_contrasts): the z of the robust score test of a slope on the ranks.

    Its variance is summed over ``units`` with no slope fitted. Wald's would vanish for a covariate
    that only a few patients have. The ``centring`` cancels a main effect from the slope, and so is
    taken out of the units' scores too.
    """
    ranks = centred_ranks(covariates)
    present = are_present(covariates)
    n_units = int(units.max()) + 1
    totals = np.vecdot(ranks[:, None], modified)
    trends = np.empty_like(totals)
    for c, values in enumerate(modified):
        means = np.vecdot(present, values) / np.maximum(covariates.n_present, 1)
        scores = ranks * (values - means[:, None])
        if centring:
            scores -= np.outer(ranks @ centring.residuals, centring.shares[c])
        if n_units < len(units):
            scores = totals_by_bin(units, n_units, scores)
        trends[:, c] = totals[:, c] / np.sqrt(np.vecdot(scores, scores) + _ROUNDING)
    return trends
