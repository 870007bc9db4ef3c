"""Covariates in the form the kernels read: an order, and the places where ties end."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask


class SortedCovariates(NamedTuple):
    """A batch of covariates, each sorted with its missing values last."""

    order: Integers  # (n_covariates, n_patients)
    ends_group: Mask  # (n_covariates, n_patients): is the next sorted value a different one?
    n_present: Integers  # (n_covariates,)
    n_values: Integers  # (n_covariates,): distinct values
    unordered: Mask  # (n_covariates,): three or more levels that have no order
    values: Floats  # (n_covariates, n_patients), sorted; empty unless asked for


def sort_covariates(values: Floats, categorical: Mask, keep_values: bool) -> SortedCovariates:
    """Sort each row of ``values``, in which NaN is missing."""
    n_covariates, n_patients = values.shape
    ascending = np.sort(values, axis=1)
    ends_group = np.ones(values.shape, dtype=bool)
    np.not_equal(ascending[:, 1:], ascending[:, :-1], out=ends_group[:, :-1])
    n_present = np.full(n_covariates, n_patients)
    if np.isnan(ascending[:, -1]).any():
        missing = np.isnan(values)
        n_present -= missing.sum(axis=1)
        values = _missing_as_largest(values, missing)
    n_values = np.count_nonzero(ends_group, axis=1) - (n_patients - n_present)
    return SortedCovariates(
        order=np.argsort(values, axis=1).astype(np.uint32),
        ends_group=ends_group,
        n_present=n_present,
        n_values=n_values,
        unordered=categorical & (n_values > 2),
        values=ascending if keep_values else np.empty((n_covariates, 0)),
    )


def _missing_as_largest(values: Floats, missing: Mask) -> Floats:
    # NumPy's SIMD argsort gives way to a far slower one when it meets a NaN.
    return values if (values == np.inf).any() else np.where(missing, np.inf, values)


def near_unit(covariates: SortedCovariates) -> SortedCovariates:
    """Shift and scale the values, so that a regression on them loses no precision."""
    ascending, n_present = covariates.values, covariates.n_present
    if not ascending.size:
        return covariates
    rows = np.arange(len(ascending))
    with np.errstate(invalid="ignore"):  # inf - inf, in a covariate that is about to be refused
        shifted = ascending / 2 - ascending[rows, n_present // 2, None] / 2
        extent = shifted[rows, n_present - 1] - shifted[:, 0]
        return covariates._replace(values=shifted / np.where(extent > 0, extent, 1)[:, None])


def count_uncommon(covariates: SortedCovariates) -> Integers:
    """For each covariate, the patients who have a value other than its most common one.

    Labels count as if all the others were as rare as the rarest.
    """
    tied = covariates.n_values < covariates.n_present
    largest = np.minimum(covariates.n_present, 1)
    counted = np.arange(1, covariates.ends_group.shape[1] + 1, dtype=np.int32)
    ended = np.maximum.accumulate(counted * covariates.ends_group[tied], axis=1)
    largest[tied] = np.max(counted - ended, axis=1) + 1
    counts = covariates.n_present - largest
    for j in np.flatnonzero(covariates.unordered):
        ends = np.flatnonzero(covariates.ends_group[j, : covariates.n_present[j]])
        counts[j] = np.diff(ends, prepend=-1).min() * (len(ends) - 1)
    return counts


def join_covariates(parts: list[SortedCovariates]) -> SortedCovariates:
    """One batch from several."""
    return SortedCovariates(*(np.concatenate(field) for field in zip(*parts, strict=True)))
