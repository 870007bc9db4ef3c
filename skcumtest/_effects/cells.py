"""Sums within cells, which are codes from 0. Most groups have one cell, and need no look-up."""

import numpy as np

from skcumtest._arrays import Floats, Integers


def cell_totals(values: Floats, cells: Integers) -> Floats:
    """Patients are on the last axis, and cells take their place."""
    if not np.count_nonzero(cells):
        return values.sum(axis=-1, keepdims=True)
    if values.ndim == 1:
        return np.asarray(np.bincount(cells, values), float)
    return np.reshape([np.bincount(cells, row) for row in values], (len(values), cells.max() + 1))


def of_own_cell(by_cell: Floats, cells: Integers) -> Floats:
    """For each patient; that of a lone cell is left to be broadcast."""
    return by_cell if by_cell.shape[-1] == 1 else by_cell[..., cells]
