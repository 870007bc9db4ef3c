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
    order, ascending = _sort(values)
    ends_group = np.ones(values.shape, dtype=bool)
    np.not_equal(ascending[:, 1:], ascending[:, :-1], out=ends_group[:, :-1])
    n_present = np.full(n_covariates, n_patients)
    has_gaps = np.isnan(ascending[:, -1])
    n_present[has_gaps] -= np.isnan(ascending[has_gaps]).sum(axis=1)
    n_values = np.count_nonzero(ends_group, axis=1) - (n_patients - n_present)
    return SortedCovariates(
        order=order,
        ends_group=ends_group,
        n_present=n_present,
        n_values=n_values,
        unordered=categorical & (n_values > 2),
        values=ascending if keep_values else np.empty((n_covariates, 0)),
    )


def _sort(values: Floats) -> tuple[Integers, Floats]:
    """The order of each row, and its values in that order.

    NumPy sorts several times faster than it argsorts, so each value's last bits give way to its
    position. Rows that this misorders, which differ only in those bits, are sorted again
    by merging, which is quick when they are nearly in order.
    """
    n_rows, n = values.shape
    last_bits = (1 << n.bit_length()) - 1
    largest = np.finfo(float).max
    keys = np.fmin(values, largest, order="C")  # Infinity and NaN have no bits to spare.
    bits = np.maximum(keys, -largest, out=keys).view(np.int64)
    bits &= ~last_bits
    bits |= np.arange(n)
    keys.sort()
    bits &= last_bits
    order = bits.astype(np.uint32)
    bits += n * np.arange(n_rows)[:, None]
    ascending = values.take(bits, mode="clip")
    is_wrong = ~((ascending[:, 1:] >= ascending[:, :-1]) | np.isnan(ascending[:, 1:])).all(axis=1)
    for row in np.flatnonzero(is_wrong):
        mended = np.argsort(ascending[row], kind="stable")
        order[row] = order[row, mended]
        ascending[row] = ascending[row, mended]
    return order, ascending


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
