"""The statistic of a pair: its best quadrant, adjusted for the table's rows and columns.

A pair reaches the kernel as one covariate, whose value is the cell ``row * PLACES + column``. A row
or column number is called a place. An ordered member has places from 0, and a categorical member
has places from ``N_PARTS``. The statistic is ours; the study of drivers measures its level and
power.
"""

import math

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import equal_bins
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.five import path_scale
from skcumtest._statistics.lanes import Lanes, load, store, zeros
from skcumtest._statistics.sorting import SortedCovariates

# A finer table would leave too few patients in a cell of a usual trial.
N_PARTS = 4
N_LABELS = 8
PLACES = N_PARTS + N_LABELS


def places(values: Floats, is_categorical: bool) -> Floats:
    """Each patient's quartile, as nearly as ties allow; or level, with the smallest pooled."""
    present = ~np.isnan(values)
    _, levels, sizes = np.unique(values[present], return_inverse=True, return_counts=True)
    found = np.full(len(values), np.nan)
    place = np.arange(len(sizes))
    if is_categorical and len(sizes) > 2:
        ranks = np.argsort(np.argsort(-sizes, kind="stable"))
        place = N_PARTS + np.minimum(ranks, N_LABELS - 1)
    elif len(sizes) > N_PARTS:
        place = np.searchsorted(equal_bins(sizes, N_PARTS, "nearest"), place)
    if len(sizes) > 1:
        found[present] = place[levels]
    return found


@inlined
def _side(place: int, choice: int) -> int:
    """The ways of reading one member: up to a cut, along its order, or by one level."""
    if place >= N_PARTS or choice >= N_PARTS:
        return place == choice
    return place if choice == N_PARTS - 1 else place <= choice


@inlined
def _is_new(vector: Floats, basis: Floats, shares: Floats) -> bool:
    """Make it orthonormal to the basis, unless nothing would be left of it."""
    if not vector.any():
        return False
    for other in basis:
        overlap = 0.0
        for cell in range(len(shares)):
            overlap += vector[cell] * other[cell] * shares[cell]
        for cell in range(len(shares)):
            vector[cell] -= overlap * other[cell]
    square = 0.0
    for cell in range(len(shares)):
        square += vector[cell] * vector[cell] * shares[cell]
    for cell in range(len(shares)):
        vector[cell] /= math.sqrt(square + 1e-300)
    return square > 1e-12


@inlined
def _tabulate(cells: Integers, shares: Floats, vectors: Floats) -> Floats:
    """Fill ``vectors`` with the rows and columns, then with the quadrants, and return those."""
    count = 0
    for divisor in PLACES, 1:
        for place in range(PLACES):
            for cell in range(len(cells)):
                vectors[count, cell] = cells[cell] // divisor % PLACES == place
            count += _is_new(vectors[count, : len(cells)], vectors[:count], shares)
    n_margins = count
    for first in range(PLACES):
        for second in range(PLACES):
            for cell, code in enumerate(cells):
                vectors[count, cell] = _side(code // PLACES, first) * _side(code % PLACES, second)
            count += _is_new(vectors[count, : len(cells)], vectors[:n_margins], shares)
    return vectors[n_margins:count]


@inlined
def _best(block: Floats, order: Integers, ends: Integers, quadrants: Floats, sums: Floats) -> Lanes:
    total = squares = best = zeros(block)
    for cell in range(len(ends) - 1):
        inside = inside_squares = zeros(block)
        for i in range(np.uint64(ends[cell]), np.uint64(ends[cell + 1])):
            value = load(block, order[i])
            inside += value
            inside_squares += value * value
        store(sums, cell, inside)
        total += inside
        squares += inside_squares
    for k in range(len(quadrants)):
        contrast = zeros(block)
        for cell in range(np.uint64(len(ends) - 1)):
            contrast += load(sums, cell) * quadrants[k, cell]
        best = max(best, abs(contrast))
    best = best * path_scale(total, squares, ends[-1])
    return best * best


@compiled
def pair_statistics(
    blocks: Floats, variances: Floats, pairs: SortedCovariates, out: Floats, first_block: int
) -> None:
    """Score each pair by a chi-squared; the other arguments are those of `path_statistics`.

    Rows and columns are removed by least squares weighted by ``variances`` (n_contrasts,
    n_patients), because a patient's modified outcome shows an effect in proportion to its variance.
    """
    n_contrasts = out.shape[1]
    most = N_LABELS**2
    sums = np.empty((most, blocks.shape[3]), blocks.dtype)
    vectors = np.empty((2 * PLACES + most + 1, most))
    cells = np.empty(most, np.int64)
    ends = np.zeros(most + 1, np.int64)
    shares = np.empty(most)
    for j in range(len(out)):
        order = pairs.order[j]
        n_cells = pairs.n_values[j]
        for c in range(n_contrasts * (n_cells > 1)):
            shares[:] = 0
            cell = 0
            total = 1e-300
            for i in range(pairs.n_present[j]):
                shares[cell] += variances[c, order[i]]
                total += variances[c, order[i]]
                cells[cell] = pairs.values[j, i]
                ends[cell + 1] = i + 1
                cell += pairs.ends_group[j, i]
            for cell in range(n_cells):
                shares[cell] /= total
            quadrants = _tabulate(cells[:n_cells], shares[:n_cells], vectors)
            for b in range(len(blocks)):
                block = blocks[b, blocks.shape[1] - n_contrasts + c]
                best = _best(block, order, ends[: n_cells + 1], quadrants, sums)
                store(out, (j, c, 0, first_block + b), best)
