"""Sorting that also gives the order."""

import numpy as np

from skcumtest._arrays import Floats, Integers


def sort_rows(values: Floats) -> tuple[Integers, Floats]:
    """The order of each row, and its values in that order.

    NumPy sorts several times faster than it argsorts, so each value's last bits are replaced by its
    index before sorting. That misorders values which differ only in those bits. Such rows are
    sorted again by a merge sort, which is quick on nearly sorted data.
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
    if n_rows > 1:
        bits += n * np.arange(n_rows)[:, None]
    ascending = values.take(bits, mode="clip")
    is_wrong = ~((ascending[:, 1:] >= ascending[:, :-1]) | np.isnan(ascending[:, 1:])).all(axis=1)
    for row in np.flatnonzero(is_wrong):
        corrected = np.argsort(ascending[row], kind="stable")
        order[row] = order[row, corrected]
        ascending[row] = ascending[row, corrected]
    return order, ascending


def distinct(codes: Integers) -> Integers:
    """In order. Unless asked for counts, `numpy.unique` hashes: ten times as slow for many."""
    return np.unique(codes, return_counts=True)[0]
