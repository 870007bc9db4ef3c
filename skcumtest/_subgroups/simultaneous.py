"""The null distribution of the most extreme of many estimates, for simultaneous limits.

The draws are normal, and carry only the correlation from the subgroups' overlap. Sign flips of the
outcome itself would have too light tails where a few patients carry it. Skewness is left to each
estimate's own limits.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._effects import normal_point
from skcumtest._subgroups.search import Search
from skcumtest._subgroups.splits import Sides

# Enough for a level of 0.99, and of 0.999. Beyond that, Bonferroni's bound is about as tight.
_FEWEST_DRAWS = 1_999
_MOST_DRAWS = 19_999
# A quantile is read from the draws if this many lie beyond it.
_BEYOND = 20
# A block of draws has at most this many values, and this many draws.
_CELLS = 2**24
_WIDEST = 500


class Extremes(NamedTuple):
    """The largest merit, a squared error less its cost, among all candidates."""

    draws: Floats
    costs: Floats
    log_tails: Floats  # how many normal tails have each cost

    def _union_bound(self, merit: float) -> float:
        z = np.sqrt(np.maximum(merit + self.costs, 0))
        return float(special.logsumexp(self.log_tails + special.log_ndtr(-z)))

    def pvalue(self, merit: float) -> float:
        drawn = (1 + np.sum(self.draws >= merit)) / (1 + len(self.draws))
        return float(np.exp(min(np.log(drawn), self._union_bound(merit))))

    def z(self, level: float, cost: float) -> float:
        """The critical value, for a candidate of this cost, that makes the limits simultaneous."""
        beyond = round((1 - level) * (1 + len(self.draws)), 6)
        if beyond >= _BEYOND:
            merit = np.sort(self.draws)[-int(beyond)]
        else:
            bracket = -self.costs.max(), 200 + 2 * self.log_tails.max()
            merit = optimize.brentq(lambda m: self._union_bound(m) - np.log1p(-level), *bracket)
        return max(normal_point(level), float(np.sqrt(max(0, merit + cost))))


class NullExtremes(NamedTuple):
    differences: Extremes  # between the two sides of a split
    effects: Extremes  # on either side
    harms: Extremes  # the same, in one direction


def normal_draws(rng: np.random.Generator, n_rows: int, n_draws: int) -> Iterator[Floats]:
    """Blocks (n_rows, some draws) of a size that memory and the caches can hold."""
    width = min(_WIDEST, max(1, _CELLS // n_rows))
    for start in range(0, n_draws, width):
        yield rng.standard_normal((n_rows, min(width, n_draws - start)), np.float32)


def _best_merits(sides: Sides) -> Iterator[Floats]:
    """(3, n_draws) for each run of splits with one cost: of a difference, a high and a low."""
    costs = sides.costs
    contrast = sides.contrast
    edges = np.flatnonzero(np.any(costs[1:] != costs[:-1], axis=1)) + 1
    for start, stop in pairwise(np.unique([0, *edges, len(costs)])):
        parts = [each[start:stop] for each in (contrast, sides.inside, sides.outside)]
        high, low = np.array([(each.max(axis=0), -each.min(axis=0)) for each in parts]).swapaxes(
            0, 1
        )
        z = np.maximum([high[0], high[1], low[1]], [low[0], high[2], low[2]])
        yield z * np.abs(z) - costs[start]


def _draw_sides(
    search: Search, rng: np.random.Generator, n_draws: int
) -> Iterator[Iterable[Sides]]:
    """For each block of draws, the sides of every candidate in every comparison."""
    singles = search.candidates.singles
    if len(search.variances) == len(singles) == 1 and not search.candidates.pairs:
        # Nothing divides these cells, so one draw stands for the sum over a cell's patients.
        by_cell = singles[0].by_cell(search.variances[0])
        for noise in normal_draws(rng, len(by_cell), n_draws):
            yield [singles[0].sides_of_cells(noise * np.sqrt(by_cell), by_cell)]
        return

    def by_patient(noise: Floats) -> Iterator[Sides]:
        for variances in search.variances:
            modified = noise * np.sqrt(variances, dtype=np.float32)[:, None]
            yield from (splits.sides(modified, variances) for splits in search.candidates)

    yield from map(by_patient, normal_draws(rng, search.variances.shape[1], n_draws))


def null_extremes(search: Search, level: float, rng: np.random.Generator) -> NullExtremes:
    needed = int(np.ceil(_BEYOND / (1 - level)))
    n_draws = max(needed, _FEWEST_DRAWS) if needed <= _MOST_DRAWS else _FEWEST_DRAWS
    blocks = [
        reduce(np.maximum, (merits for sides in block for merits in _best_merits(sides)))
        for block in _draw_sides(search, rng, n_draws)
    ]
    differences, highs, lows = np.hstack(blocks, dtype=float)
    costs, counts = np.hstack([splits.census() for splits in search.candidates])
    counts += np.log(2 * len(search.variances))
    return NullExtremes(
        Extremes(differences, costs, counts),
        Extremes(np.maximum(highs, lows), costs, counts + np.log(2)),
        Extremes(highs, costs, counts),
    )


def _cells_of(groups: list[Mask]) -> Integers:
    """Codes from 0, which patients who are in the same groups share."""
    cells = np.zeros(len(groups[0]), int)
    for start in range(0, len(groups), 8):
        bits = np.zeros(len(cells), np.uint8)
        for group in groups[start : start + 8]:
            bits = bits + bits + group
        codes = 256 * cells + bits
        cells = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return cells


def band_z(groups: Mask, variances: Floats, level: float) -> float:
    """For limits that hold in every group (n_groups, n_patients) and comparison at once."""
    cells = _cells_of([*groups, *(variances > 0)])
    members = np.empty(cells.max() + 1, int)  # one patient for each cell
    members[cells] = np.arange(len(cells))
    roots = np.vstack([groups[:, members] * np.bincount(cells, m) for m in variances])
    roots = np.sqrt(roots / (roots.sum(axis=1, keepdims=True) + 1e-300))
    draws = normal_draws(np.random.default_rng(0), roots.shape[1], _MOST_DRAWS)
    largest = np.concatenate([np.abs(roots @ noise).max(axis=0) for noise in draws])
    return max(normal_point(level), float(np.quantile(largest, level)))
