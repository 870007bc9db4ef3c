"""The paper's five statistics, in one pass over the patients that stores no path."""

import math
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.definitions import FLAT, NEGLIGIBLE
from skcumtest._statistics.lanes import Lanes, if_less, load, prefetch, store, zeros
from skcumtest._statistics.tables import PRECISION, WEIGHT, tabulate_cuts

MAX, NORMALIZED_MAX, RANGE, AREA, SQUARED_AREA = range(5)

# Long sums are made in runs of this many terms, or float32 would drift.
RUN = 512
# A block of more patients than this outgrows the caches, and its rows are fetched ahead.
_LONG = 2**15
_AHEAD = 32


@inlined
def outcome(block: Floats, order: Integers, i: int, direction: int) -> Lanes:
    """The modified outcome of the i-th patient in the order."""
    if len(order) > _LONG and 0 <= i + direction * _AHEAD < len(order):
        prefetch(block, order[np.uint64(i + direction * _AHEAD)])
    return load(block, order[np.uint64(i)])


@inlined
def path_scale(total: Lanes, squares: Lanes, n: int) -> Lanes:
    """1 over the standard deviation of the sum of n such values, or 0 if they are all alike."""
    spread = squares - total * total / n
    return if_less(FLAT * squares + NEGLIGIBLE * n, spread, math.sqrt((1 - 1 / n) / spread), 0.0)


@inlined
def _standardise(block: Floats, order: Integers, steps: Floats) -> None:
    """Centre and scale over the patients in ``order``, so that running sums are a bridge."""
    total = zeros(block)
    squares = zeros(block)
    n = len(order)
    for start in range(0, n, RUN):
        run = run_squares = zeros(block)
        for i in range(start, min(start + RUN, n)):
            value = outcome(block, order, i, np.int64(1))
            run += value
            run_squares += value * value
        total += run
        squares += run_squares
    mean = total / n
    scale = path_scale(total, squares, n)
    for i in range(len(block)):
        store(steps, i, (load(block, i) - mean) * scale)


@inlined
def _visit(found: Any, height: Lanes, precision: float, weight: float) -> Any:
    """Add one cut to the highest, lowest and normalised heights, and to the two areas."""
    size = abs(height)
    weighted = size * weight
    return (
        max(found[0], height),
        min(found[1], height),
        max(found[2], size * precision),
        found[3] + weighted,
        found[4] + weighted * size,
    )


@inlined
def _five(steps: Floats, order: Integers, ends_group: Mask, table: Floats, shape: Any) -> Any:
    """Each cut is reached from the nearer end of the path.

    Rounding from the far end would be large beside the few patients beyond a cut, and would break
    ties between draws. ``shape`` is the last point, and the patients to pass from each end.
    """
    n = len(order)
    zero = zeros(steps)
    one = table.dtype.type(1)
    highest = lowest = normalized = area = squared_area = zero
    for side in range(2):
        direction = 1 - 2 * side
        length = shape[1 + side]
        before = zero
        i = side * (n - 1)
        cut = 1 + side * (shape[0] - 2)
        for start in range(0, length, RUN):
            run = zero
            found = (highest, lowest, normalized, zero, zero)
            if shape[0] == n <= _LONG:  # No ties to look for, and nothing to fetch ahead.
                height = before
                for point in range(start + 1, min(start + RUN, length) + 1):
                    height += load(steps, order[np.uint64(i)])
                    found = _visit(found, height, table[PRECISION, np.uint64(point)], one)
                    i += direction
                # The loop above has no register left for the run's own sum.
                for back in range(1, 1 + RUN * (start + RUN < length)):
                    run += load(steps, order[np.uint64(i - direction * back)])
            else:
                for _ in range(start, min(start + RUN, length)):
                    run += outcome(steps, order, i, direction)
                    if ends_group[np.uint64(i - side)]:
                        at = np.uint64(cut)
                        found = _visit(found, before + run, table[PRECISION, at], table[WEIGHT, at])
                        cut += direction
                    i += direction
            highest, lowest, normalized = found[:3]
            before = before + run
            area = area + found[3]
            squared_area = squared_area + found[4]
        highest, lowest = zero - lowest, zero - highest  # From the far end, heights change sign.
    return max(highest, zero - lowest), normalized, highest - lowest, area, squared_area


@compiled
def score_five(
    blocks: Floats,
    orders: Integers,
    ends_groups: Mask,
    sizes: Integers,
    slots: Integers,
    out: Floats,
    first_block: int,
    rows: Floats,
    table: Floats,
    ends: Integers,
    everyone: Integers,
) -> None:
    """Score the covariates whose ``sizes`` are not 0; the last four arguments are scratch.

    The rest are as in `path_statistics`. ``rows`` has room for each path, and for one more.
    """
    n_contrasts = out.shape[1]
    n_paths = len(blocks) * out.shape[1]
    n_patients = len(everyone)
    for k in range(n_paths):  # Covariates without missing values share these.
        block = blocks[k // n_contrasts, k % n_contrasts - n_contrasts]
        _standardise(block, everyone, rows[k * n_patients :])
    shape = 0, 0, 0
    for j in range(len(out)):
        n = sizes[j, 0]
        end = sizes[j, 1]
        if not n:
            continue
        order = orders[j, :n]
        ends_group = ends_groups[j, :n]
        if not shape[0] == n == end == ends[end]:  # Covariates without ties share their tables.
            middle = tabulate_cuts(ends_group, ends, table)
            shape = end, ends[middle], n - ends[middle + 1]
        for k in range(n_paths):
            b = k // n_contrasts
            c = k % n_contrasts
            steps = rows[(k if n == n_patients else n_paths) * n_patients :]
            if n < n_patients:
                _standardise(blocks[b, c - n_contrasts], order, steps)
            found = _five(steps, order, ends_group, table, shape)
            for s in range(len(slots)):
                if 0 <= slots[s] <= SQUARED_AREA:
                    store(out, (j, c, s, first_block + b), found[slots[s]])
