"""Covariates in the form the kernels read: an order, and the places where ties end."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._sorting import sort_rows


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
    order, ascending = sort_rows(values)
    covariates = _described(order, ascending, categorical)
    return covariates if keep_values else covariates._replace(values=np.empty((len(values), 0)))


def sort_values(values: Floats, categorical: Mask) -> SortedCovariates:
    """Likewise, with the values and without the order, which is several times as fast."""
    return _described(np.empty((len(values), 0), np.uint32), np.sort(values), categorical)


def _described(order: Integers, ascending: Floats, categorical: Mask) -> SortedCovariates:
    n_covariates, n_patients = ascending.shape
    ends_group = np.ones(ascending.shape, dtype=bool)
    np.not_equal(ascending[:, 1:], ascending[:, :-1], out=ends_group[:, :-1])
    n_present = np.full(n_covariates, n_patients)
    has_missing = np.isnan(ascending[:, -1])
    n_present[has_missing] -= np.isnan(ascending[has_missing]).sum(axis=1)
    # Counting along an axis is many times slower for a long row.
    n_ends = np.count_nonzero(ends_group, axis=1 if n_covariates > 1 else None)
    n_values = n_ends - (n_patients - n_present)
    return SortedCovariates(
        order=order,
        ends_group=ends_group,
        n_present=n_present,
        n_values=n_values,
        unordered=categorical & (n_values > 2),
        values=ascending,
    )


def count_uncommon(covariates: SortedCovariates) -> Integers:
    """For each covariate, the patients who have a value other than its most common one.

    For unordered levels, each of the other levels counts as if it were as rare as the rarest.
    """
    tied = covariates.n_values < covariates.n_present
    largest = np.minimum(covariates.n_present, 1)
    if tied.any():
        ends = np.flatnonzero(covariates.ends_group[tied])  # of one row after another
        firsts = np.searchsorted(ends, covariates.ends_group.shape[1] * np.arange(tied.sum()))
        largest[tied] = np.maximum.reduceat(np.diff(ends, prepend=-1), firsts)
    counts = covariates.n_present - largest
    for j in np.flatnonzero(covariates.unordered):
        ends = np.flatnonzero(covariates.ends_group[j, : covariates.n_present[j]])
        counts[j] = np.diff(ends, prepend=-1).min() * (len(ends) - 1)
    return counts


def join_covariates(parts: list[SortedCovariates]) -> SortedCovariates:
    """One batch from several."""
    return SortedCovariates(*(np.concatenate(field) for field in zip(*parts, strict=True)))
