"""The compiled twins of `definitions`: every path statistic, for a block of draws at once."""

import math
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.definitions import FLAT, NEGLIGIBLE, SAME_HEIGHT, SCAN_STEPS
from skcumtest._statistics.lanes import Lanes, empty_lanes, if_less, load, store, zeros
from skcumtest._statistics.sorting import SortedCovariates

# The slots of the statistics. The first five come from one pass.
MAX, NORMALIZED_MAX, RANGE, AREA, SQUARED_AREA, SCAN, TREND, NORMALIZED_RANGE = range(8)

# Long sums are made in runs of this many terms, or float32 would drift.
_RUN = 512
# Blocks are reused for every covariate in groups of this many patients, to stay in the L2 cache.
_TILE = 4096
# Rows of the table of constants that depend on the covariate but not on the draw.
_POSITION, _WEIGHT, _PRECISION, _LINEAR, _QUADRATIC = range(5)
_GRID = SCAN_STEPS + 2


class _Path(NamedTuple):
    """Running sums at the start, the cuts and the end, with what turns them into a bridge."""

    sums: Floats  # (n_patients + 1, lanes)
    table: Floats  # (5, n_patients + 1)
    end: int  # the last point in use
    drift: Lanes
    scale: Lanes


@inlined
def _walk(block: Floats, order: Integers, ends_group: Mask, sums: Floats, table: Floats) -> _Path:
    n = len(order)
    total = squares = zeros(block)
    point = np.uint64(1)
    for start in range(0, n, _RUN):
        run = run_squares = zeros(block)
        for i in range(np.uint64(start), np.uint64(min(start + _RUN, n))):
            value = load(block, order[i])
            run += value
            run_squares += value * value
            # Tied patients overwrite one point: a branch here would be mispredicted.
            store(sums, point, total + run)
            point += np.uint64(ends_group[i])
        total += run
        squares += run_squares
    spread = squares - total * total / n
    scale = if_less(FLAT * squares + NEGLIGIBLE * n, spread, math.sqrt((1 - 1 / n) / spread), 0.0)
    return _Path(sums, table, np.int64(point) - 1, total, scale)


@inlined
def _rise(path: _Path, point: int) -> Lanes:
    """The height of the bridge before scaling."""
    return load(path.sums, point) - path.drift * path.table[_POSITION, np.uint64(point)]


@inlined
def _five(path: _Path, results: Floats) -> None:
    highest = lowest = normalized = area = squared_area = zeros(results)
    for start in range(1, path.end, _RUN):
        run_area = run_squared = zeros(results)
        for cut in range(np.uint64(start), np.uint64(min(start + _RUN, path.end))):
            height = _rise(path, cut)
            highest = max(highest, height)
            lowest = min(lowest, height)
            square = height * height
            normalized = max(normalized, square * path.table[_PRECISION, cut])
            run_area += abs(height) * path.table[_WEIGHT, cut]
            run_squared += square * path.table[_WEIGHT, cut]
        area += run_area
        squared_area += run_squared
    store(results, MAX, max(highest, abs(lowest)) * path.scale)
    store(results, NORMALIZED_MAX, math.sqrt(normalized) * path.scale)
    store(results, RANGE, (highest - lowest) * path.scale)
    store(results, AREA, area * path.scale)
    store(results, SQUARED_AREA, squared_area * path.scale * path.scale)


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
    for stop in range(_GRID):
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
            run_linear += height * path.table[_LINEAR, cut]
            run_quadratic += height * path.table[_QUADRATIC, cut]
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
def _tabulate_cuts(ends_group: Mask, ends: Integers, table: Floats) -> None:
    n, end = len(ends_group), 1
    for i in range(n):
        ends[end] = i + 1
        end += ends_group[i]
    for cut in range(np.uint64(1), np.uint64(end - 1)):
        table[_POSITION, cut] = ends[cut] / n
        table[_WEIGHT, cut] = (ends[cut + np.uint64(1)] - ends[cut - np.uint64(1)]) / 2
        table[_PRECISION, cut] = n * n / (ends[cut] * (n - ends[cut]))
    table[_POSITION, end - 1] = 1


@inlined
def _tabulate_trend(ends: Integers, end: int, table: Floats) -> None:
    """Summing by parts, a trend weighs the path by the steps of its orthonormal polynomial."""
    n = ends[end]
    second = third = fourth = 0.0
    for group in range(end):
        share = (ends[group + 1] - ends[group]) / n
        rank = (ends[group + 1] + ends[group] - n) / (2 * n)
        second += share * rank * rank
        third += share * rank * rank * rank
        fourth += share * rank * rank * rank * rank
    linear = 1 / math.sqrt(second)
    curved = 1 / math.sqrt(fourth - second * second - third * third / second) if end > 2 else 0.0
    for cut in range(1, end):
        step = (ends[cut + 1] - ends[cut - 1]) / (2 * n)
        rank_sum = (ends[cut + 1] + 2 * ends[cut] + ends[cut - 1] - 2 * n) / (2 * n)
        table[_LINEAR, cut] = step * linear
        table[_QUADRATIC, cut] = step * (rank_sum - third / second) * curved


@inlined
def _tabulate_scan(ends: Integers, end: int, grid: Integers, intervals: Floats) -> None:
    n, lower, upper = ends[end], 0, end
    for step in range(_GRID // 2):
        while ends[lower] * SCAN_STEPS < step * n:
            lower += 1
        while ends[upper] * SCAN_STEPS > (SCAN_STEPS - step) * n:
            upper -= 1
        grid[step], grid[_GRID - 1 - step] = lower, upper
    for stop in range(_GRID):
        for start in range(stop):
            share = abs(ends[grid[stop]] - ends[grid[start]]) / n
            variance = share * (1 - share)
            intervals[stop, start, 0] = intervals[stop, start, 1] = 0
            if variance > 0:
                penalty = math.sqrt(2 - 2 * math.log(variance)) - math.sqrt(2 + 2 * math.log(4))
                intervals[stop, start, 0] = 1 / math.sqrt(variance)
                intervals[stop, start, 1] = penalty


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
    grid = np.empty(_GRID, np.int64)
    intervals = np.empty((_GRID, _GRID, 2), blocks.dtype)
    results = empty_lanes(_GRID, blocks)
    heights = empty_lanes(_GRID, blocks)
    store(sums, 0, zeros(sums))
    table[_POSITION, 0] = ends[0] = 0

    tile = max(1, _TILE // (n_patients * n_contrasts))
    untied = 0  # Covariates without ties share their tables: this is the size of the last, or 0.
    for first in range(0, n_blocks, tile):
        for j in range(n_covariates):
            n, end = covariates.n_present[j], covariates.n_values[j]
            if end < 2 or not (wanted or covariates.unordered[j]):
                continue
            order, ends_group = covariates.order[j, :n], covariates.ends_group[j, :n]
            if not untied == n == end:
                untied = n if n == end else 0
                _tabulate_cuts(ends_group, ends, table)
                if wanted & 1 << SCAN:
                    _tabulate_scan(ends, end, grid, intervals)
                if wanted & 1 << TREND:
                    _tabulate_trend(ends, end, table)
            for b in range(first, min(first + tile, n_blocks)):
                for c in range(n_contrasts):
                    path = _walk(
                        blocks[b, n_columns - n_contrasts + c], order, ends_group, sums, table
                    )
                    if covariates.unordered[j]:
                        score = _level_contrast(path, ends)
                        for s in range(len(slots)):
                            store(out, (j, c, s, first_block + b), score)
                        continue
                    if wanted & (1 << SCAN) - 1:
                        _five(path, results)
                    if wanted & 1 << SCAN:
                        store(results, SCAN, _scan(path, grid, intervals, heights))
                    if wanted & 1 << TREND:
                        store(results, TREND, _trend(path))
                    if wanted & 1 << NORMALIZED_RANGE:
                        store(results, NORMALIZED_RANGE, _normalized_range(path, ends))
                    for s in range(len(slots)):
                        if slots[s] >= 0:
                            store(out, (j, c, s, first_block + b), load(results, slots[s]))
