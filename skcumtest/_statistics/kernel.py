"""The compiled twins of `definitions`: every path statistic, for a block of draws at once."""

import math
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.definitions import FLAT, NEGLIGIBLE, SAME_HEIGHT
from skcumtest._statistics.lanes import Lanes, empty_lanes, if_less, load, prefetch, store, zeros
from skcumtest._statistics.sorting import SortedCovariates
from skcumtest._statistics.tables import (
    GRID,
    LINEAR,
    POSITION,
    PRECISION,
    QUADRATIC,
    WEIGHT,
    tabulate_cuts,
    tabulate_scan,
    tabulate_trend,
)

# The slots of the statistics. The first five come from one pass.
MAX, NORMALIZED_MAX, RANGE, AREA, SQUARED_AREA, SCAN, TREND, NORMALIZED_RANGE = range(8)

# Long sums are made in runs of this many terms, or float32 would drift.
_RUN = 512
# Blocks are reused for every covariate in groups of this many patients, to stay in the L2 cache.
_TILE = 4096
# A block of more patients than this outgrows the caches, and its rows are fetched ahead.
_LONG = 2**15
_AHEAD = 32


class _Path(NamedTuple):
    """Running sums at the start, the cuts and the end, with what turns them into a bridge."""

    sums: Floats  # (n_patients + 1, lanes)
    table: Floats  # (5, n_patients + 1)
    end: Any  # the last point in use
    drift: Lanes
    scale: Lanes


@inlined
def _outcome(block: Floats, order: Integers, i: np.uint64) -> Lanes:
    if len(block) > _LONG:
        prefetch(block, order[min(i + np.uint64(_AHEAD), np.uint64(len(order) - 1))])
    return load(block, order[i])


@inlined
def path_scale(total: Lanes, squares: Lanes, n: int) -> Lanes:
    """1 over the standard deviation of the sum of n such values, or 0 if they are all alike."""
    spread = squares - total * total / n
    return if_less(FLAT * squares + NEGLIGIBLE * n, spread, math.sqrt((1 - 1 / n) / spread), 0.0)


@inlined
def _walk(block: Floats, order: Integers, ends_group: Mask, sums: Floats, table: Floats) -> _Path:
    total = squares = zeros(block)
    point = np.uint64(1)
    for start in range(0, len(order), _RUN):
        run = run_squares = zeros(block)
        for i in range(np.uint64(start), np.uint64(min(start + _RUN, len(order)))):
            value = _outcome(block, order, i)
            run += value
            run_squares += value * value
            # Tied patients overwrite one point: a branch here would be mispredicted.
            store(sums, point, total + run)
            point += np.uint64(ends_group[i])
        total += run
        squares += run_squares
    return _Path(sums, table, np.int64(point) - 1, total, path_scale(total, squares, len(order)))


@inlined
def _rise(path: _Path, point: int) -> Lanes:
    """The height of the bridge before scaling."""
    return load(path.sums, point) - path.drift * path.table[POSITION, np.uint64(point)]


@inlined
def _visit(peaks: Any, areas: Any, height: Lanes, table: Floats, cut: np.uint64) -> Any:
    """Add one cut to the highest, lowest and normalised heights, and to the two areas."""
    square, weight = height * height, table[WEIGHT, cut]
    return (
        (
            max(peaks[0], height),
            min(peaks[1], height),
            max(peaks[2], square * table[PRECISION, cut]),
        ),
        (areas[0] + abs(height) * weight, areas[1] + square * weight),
    )


@inlined
def _store_five(results: Floats, peaks: Any, areas: Any, scale: Lanes) -> None:
    store(results, MAX, max(peaks[0], abs(peaks[1])) * scale)
    store(results, NORMALIZED_MAX, math.sqrt(peaks[2]) * scale)
    store(results, RANGE, (peaks[0] - peaks[1]) * scale)
    store(results, AREA, areas[0] * scale)
    store(results, SQUARED_AREA, areas[1] * scale * scale)


@inlined
def _five(path: _Path, results: Floats) -> None:
    zero = zeros(results)
    peaks, areas = (zero, zero, zero), (zero, zero)
    for start in range(1, path.end, _RUN):
        run = zero, zero
        for cut in range(np.uint64(start), np.uint64(min(start + _RUN, path.end))):
            peaks, run = _visit(peaks, run, _rise(path, cut), path.table, cut)
        areas = areas[0] + run[0], areas[1] + run[1]
    _store_five(results, peaks, areas, path.scale)


@inlined
def _five_unstored(
    block: Floats, order: Integers, ends_group: Mask, table: Floats, drift: Lanes, results: Floats
) -> None:
    """`_walk` and `_five` in one: storing a long path would quadruple the traffic to memory."""
    zero, cut = zeros(results), np.uint64(1)
    peaks, areas, total, squares = (zero, zero, zero), (zero, zero), zero, zero
    for start in range(0, len(order), _RUN):
        run, run_squares, run_areas = zero, zero, (zero, zero)
        for i in range(np.uint64(start), np.uint64(min(start + _RUN, len(order)))):
            value = _outcome(block, order, i)
            run += value
            run_squares += value * value
            if ends_group[i] and i < len(order) - 1:
                height = total + run - drift * table[POSITION, cut]
                peaks, run_areas = _visit(peaks, run_areas, height, table, cut)
                cut += np.uint64(1)
        total += run
        squares += run_squares
        areas = areas[0] + run_areas[0], areas[1] + run_areas[1]
    _store_five(results, peaks, areas, path_scale(total, squares, len(order)))


@inlined
def _total(block: Floats, rows: Integers) -> Lanes:
    total = zeros(block)
    for start in range(0, len(rows), _RUN):
        run = zeros(block)
        for i in range(np.uint64(start), np.uint64(min(start + _RUN, len(rows)))):
            run += _outcome(block, rows, i)
        total += run
    return total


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
    for start in range(1, path.end, _RUN):
        run_linear = run_quadratic = zeros(path.sums)
        for cut in range(np.uint64(start), np.uint64(min(start + _RUN, path.end))):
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


@inlined
def _score(
    path: _Path,
    wanted: int,
    ends: Integers,
    grid: Integers,
    intervals: Floats,
    heights: Floats,
    results: Floats,
) -> None:
    """Fill the slots whose bits are set in ``wanted``."""
    if wanted & (1 << SCAN) - 1:
        _five(path, results)
    if wanted & 1 << SCAN:
        store(results, SCAN, _scan(path, grid, intervals, heights))
    if wanted & 1 << TREND:
        store(results, TREND, _trend(path))
    if wanted & 1 << NORMALIZED_RANGE:
        store(results, NORMALIZED_RANGE, _normalized_range(path, ends))


@compiled
def path_statistics(
    blocks: Floats, covariates: SortedCovariates, slots: Integers, out: Floats, first_block: int
) -> None:
    """Score every covariate in every draw.

    ``blocks`` is (n_blocks, n_columns, n_patients, lanes), and its last columns are the modified
    outcomes, one for each contrast. ``out`` is (n_covariates, n_contrasts, n_statistics,
    all blocks, lanes), and is filled from ``first_block``. ``slots`` names the statistics; where
    it is negative, only unordered covariates are scored.
    """
    n_blocks, n_columns, n_patients = blocks.shape[:3]
    n_covariates, n_contrasts = out.shape[:2]
    wanted = 0
    for slot in slots:
        wanted |= 1 << slot if slot >= 0 else 0
    sums = empty_lanes(n_patients + 1, blocks)
    table = np.empty((5, n_patients + 1), blocks.dtype)
    ends = np.empty(n_patients + 1, np.int64)
    grid = np.empty(GRID, np.int64)
    intervals = np.empty((GRID, GRID, 2), blocks.dtype)
    results = empty_lanes(GRID, blocks)
    heights = empty_lanes(GRID, blocks)
    store(sums, 0, zeros(sums))
    table[POSITION, 0] = ends[0] = 0

    is_long = n_patients > _LONG and 0 < wanted < 1 << SCAN
    everyone = np.arange(n_patients * is_long, dtype=np.uint32)
    totals = empty_lanes(n_contrasts, blocks)
    first_column = n_columns - n_contrasts

    tile = max(1, _TILE // (n_patients * n_contrasts))
    untied = 0  # Covariates without ties share their tables: this is the size of the last, or 0.
    for first in range(0, n_blocks, tile):
        for c in range(n_contrasts):  # A long block is a tile by itself.
            store(totals, c, _total(blocks[first, first_column + c], everyone))
        for j in range(n_covariates):
            n, end, unordered = (
                covariates.n_present[j],
                covariates.n_values[j],
                covariates.unordered[j],
            )
            if end < 2 or not (wanted or unordered):
                continue
            order, ends_group = covariates.order[j, :n], covariates.ends_group[j, :n]
            if not untied == n == end:
                untied = n if n == end else 0
                tabulate_cuts(ends_group, ends, table)
                if wanted & 1 << SCAN:
                    tabulate_scan(ends, end, grid, intervals)
                if wanted & 1 << TREND:
                    tabulate_trend(ends, end, table)
            for b in range(first, min(first + tile, n_blocks)):
                for c in range(n_contrasts):
                    block = blocks[b, first_column + c]
                    if is_long and end > _LONG // 2 and not unordered:
                        drift = load(totals, c) - _total(block, covariates.order[j, n:])
                        _five_unstored(block, order, ends_group, table, drift, results)
                    else:
                        path = _walk(block, order, ends_group, sums, table)
                        if unordered:
                            store(results, 0, _level_contrast(path, ends))
                        else:
                            _score(path, wanted, ends, grid, intervals, heights, results)
                    for s in range(len(slots)):
                        if unordered or slots[s] >= 0:
                            score = load(results, 0 if unordered else slots[s])
                            store(out, (j, c, s, first_block + b), score)
