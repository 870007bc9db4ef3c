"""The compiled versions of `definitions`: every path statistic, for a block of draws at once.

Each kernel is compiled when it is first needed. `five` has the usual one; those here store a path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.definitions import SAME_HEIGHT
from skcumtest._statistics.five import RUN, outcome, path_scale, score_five
from skcumtest._statistics.lanes import Lanes, empty_lanes, if_less, load, store, zeros
from skcumtest._statistics.sorting import SortedCovariates
from skcumtest._statistics.tables import (
    GRID,
    LINEAR,
    POSITION,
    QUADRATIC,
    tabulate_cuts,
    tabulate_scan,
    tabulate_trend,
)

# The slots of the statistics that come after the five.
SCAN, TREND, NORMALIZED_RANGE = range(5, 8)
# Blocks are reused for every covariate in groups of this many values, to stay in the L2 cache.
_TILE = 2**16


class _Path(NamedTuple):
    """Running sums at the start, the cuts and the end, with what turns them into a bridge."""

    sums: Floats  # (n_patients + 1, lanes)
    table: Floats  # (5, n_patients + 1)
    end: Any  # the last point in use
    drift: Lanes
    scale: Lanes


@inlined
def _walk(block: Floats, order: Integers, ends_group: Mask, sums: Floats, table: Floats) -> _Path:
    total = squares = zeros(block)
    point = np.uint64(1)
    store(sums, 0, total)
    for start in range(0, len(order), RUN):
        run = run_squares = zeros(block)
        for i in range(start, min(start + RUN, len(order))):
            value = outcome(block, order, i, np.int64(1))
            run += value
            run_squares += value * value
            # Tied patients overwrite one point: a branch here would be mispredicted.
            store(sums, point, total + run)
            point += np.uint64(ends_group[np.uint64(i)])
        total += run
        squares += run_squares
    return _Path(sums, table, np.int64(point) - 1, total, path_scale(total, squares, len(order)))


@inlined
def _rise(path: _Path, point: int) -> Lanes:
    """The height of the bridge before scaling."""
    return load(path.sums, point) - path.drift * path.table[POSITION, np.uint64(point)]


@inlined
def _level_contrast(path: _Path, ends: Integers) -> Lanes:
    total = before = zeros(path.sums)
    for point in range(1, path.end + 1):
        height = _rise(path, point)
        step = height - before
        total += step * step * (ends[path.end] / (ends[point] - ends[point - 1]))
        before = height
    return total * path.scale * path.scale


@inlined
def _scan(path: _Path, grid: Integers, intervals: Floats, heights: Floats) -> Lanes:
    best = zeros(heights)
    for stop in range(GRID):
        height = _rise(path, grid[stop]) * path.scale
        store(heights, stop, height)
        for start in range(np.uint64(stop)):
            rise = abs(height - load(heights, start))
            best = max(best, rise * intervals[stop, start, 0] - intervals[stop, start, 1])
    return best


@inlined
def _trend(path: _Path) -> Lanes:
    linear = quadratic = zeros(path.sums)
    for start in range(1, path.end, RUN):
        run_linear = run_quadratic = zeros(path.sums)
        for cut in range(np.uint64(start), np.uint64(min(start + RUN, path.end))):
            height = _rise(path, cut)
            run_linear += height * path.table[LINEAR, cut]
            run_quadratic += height * path.table[QUADRATIC, cut]
        linear += run_linear
        quadratic += run_quadratic
    return (linear * linear + quadratic * quadratic) * path.scale * path.scale


@inlined
def _normalized_range(path: _Path, ends: Integers) -> Lanes:
    n = ends[path.end]
    best = zeros(path.sums)
    for sign in range(-1, 2, 2):
        lowest = zeros(path.sums)
        for cut in range(1, path.end):
            lowest = min(lowest, _rise(path, cut) * path.scale * sign)
        # Of several tied minima the nearest on one side or the other is the best start. Two
        # laps each way meet it; until then the distance from it is negative, and is ignored.
        for direction in range(-1, 2, 2):
            distance = zeros(path.sums) - n
            for _ in range(2):
                for step in range(path.end):
                    point = step + 1 if direction > 0 else path.end - step - 1
                    distance += abs(ends[point] - ends[point - direction])
                    height = _rise(path, point) * path.scale * sign - lowest
                    ratio = height * height / (distance * (n - distance))
                    best = max(best, if_less(0.0, distance * (n - distance), ratio, 0.0))
                    distance = if_less(height, SAME_HEIGHT, 0.0, distance)
    return math.sqrt(best) * n


@compiled
def _score_levels(
    blocks: Floats,
    orders: Integers,
    ends_groups: Mask,
    sizes: Integers,
    slots: Integers,
    out: Floats,
    first_block: int,
    sums: Floats,
    table: Floats,
    ends: Integers,
) -> None:
    n_contrasts = out.shape[1]
    for j in range(len(out)):
        n = sizes[j, 0]
        if n:
            order = orders[j, :n]
            ends_group = ends_groups[j, :n]
            tabulate_cuts(ends_group, ends, table)
            for k in range(len(blocks) * n_contrasts):
                b = k // n_contrasts
                c = k % n_contrasts
                path = _walk(blocks[b, c - n_contrasts], order, ends_group, sums, table)
                score = _level_contrast(path, ends)
                for s in range(len(slots)):
                    store(out, (j, c, s, first_block + b), score)


@compiled
def _score_others(
    blocks: Floats,
    orders: Integers,
    ends_groups: Mask,
    sizes: Integers,
    slots: Integers,
    out: Floats,
    first_block: int,
    sums: Floats,
    table: Floats,
    ends: Integers,
    heights: Floats,
) -> None:
    n_contrasts = out.shape[1]
    untied = 0
    grid = np.empty(GRID, np.int64)
    intervals = np.empty((GRID, GRID, 2), blocks.dtype)
    for j in range(len(out)):
        n = sizes[j, 0]
        end = sizes[j, 1]
        if not n:
            continue
        order = orders[j, :n]
        ends_group = ends_groups[j, :n]
        if not untied == n == end:  # Covariates without ties share their tables.
            untied = n * (n == end)
            tabulate_cuts(ends_group, ends, table)
            tabulate_scan(ends, end, grid, intervals)
            tabulate_trend(ends, end, table)
        for k in range(len(blocks) * n_contrasts):
            b = k // n_contrasts
            c = k % n_contrasts
            path = _walk(blocks[b, c - n_contrasts], order, ends_group, sums, table)
            for s in range(len(slots)):
                place = j, c, s, first_block + b
                if slots[s] == SCAN:
                    store(out, place, _scan(path, grid, intervals, heights))
                elif slots[s] == TREND:
                    store(out, place, _trend(path))
                elif slots[s] == NORMALIZED_RANGE:
                    store(out, place, _normalized_range(path, ends))


def path_statistics(
    blocks: Floats, covariates: SortedCovariates, slots: Integers, out: Floats, first_block: int
) -> None:
    """Score every covariate in every draw.

    ``blocks`` is (n_blocks, n_columns, n_patients, lanes), and its last columns are the modified
    outcomes, one for each contrast. ``out`` is (n_covariates, n_contrasts, n_statistics,
    all blocks, lanes), and is filled from ``first_block``. ``slots`` names the statistics; where
    it is negative, only unordered covariates are scored.
    """
    n = blocks.shape[2]
    n_contrasts = out.shape[1]
    dtype = blocks.dtype
    tile = min(len(blocks), max(1, _TILE // (n * n_contrasts * blocks.shape[3])))
    # Code that allocates is slow to compile, so the scratch is made here.
    rows = empty_lanes((tile * n_contrasts + 1) * n, dtype)
    scratch = rows, np.empty((5, n + 1), dtype), np.empty(n + 1, np.int64)
    is_ordered = (covariates.n_values > 1) & ~covariates.unordered
    everyone = np.arange(n, dtype=np.uint32)
    heights = empty_lanes(GRID, dtype)
    for kernel, chosen, *more in (
        (score_five, is_ordered & np.any((slots >= 0) & (slots < SCAN)), everyone),
        (_score_others, is_ordered & np.any(slots >= SCAN), heights),
        (_score_levels, covariates.unordered),
    ):
        if chosen.any():
            sizes = np.column_stack([covariates.n_present * chosen, covariates.n_values])
            shared = covariates.order, covariates.ends_group, sizes, slots, out
            for start in range(0, len(blocks), tile):
                kernel(blocks[start : start + tile], *shared, first_block + start, *scratch, *more)
