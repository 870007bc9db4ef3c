"""The candidate ways to split the patients in two, and sums over either side of each.

Cut-points and sizes come from whole columns, which hold no outcome.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers
from skcumtest._subgroups.rules import Rule, Subgroup, round_between
from skcumtest._trial.covariates import Covariates

# Percentiles, and in pairs deciles: finer cuts would add candidates that hardly differ.
_MAX_CUTS = 100
_CUTS_IN_PAIRS = 10
# Roughly the null chi-squared gained by choosing one cut-point among many. This penalty keeps
# intervals from always beating thresholds, and many-valued covariates from beating binary ones.
_CUT_COST = 4.0


class Sides(NamedTuple):
    """Each array is (n_splits, n_draws), or can be broadcast to that."""

    inside: Floats  # the sum of the modified outcomes, over its standard deviation
    outside: Floats
    variance_inside: Floats  # the variance of that sum
    variance_outside: Floats
    costs: Floats  # infinite for a split that is not allowed
    order: Integers | None  # (n_levels, n_draws): of levels, by their effects

    @property
    def contrast(self) -> Floats:
        """Inside minus outside, in standard errors."""
        share = self.variance_inside / (self.variance_inside + self.variance_outside)
        return self.inside * np.sqrt(1 - share) - self.outside * np.sqrt(share)

    @property
    def merits(self) -> Floats:
        return self.contrast**2 - self.costs


class Splits(ABC):
    """The candidates on one covariate, or on a pair. Each side is a union of cells."""

    cells: Integers  # for each patient; one past the last for a missing value
    sizes: Integers  # of the cells

    def sides(self, modified: Floats, variances: Floats) -> Sides:
        """``modified`` is (n_patients, n_draws), and ``variances`` are those of its rows."""
        n = len(self.cells)
        n_cells = len(self.sizes)
        members = (np.ones(n, modified.dtype), self.cells, np.arange(n + 1))
        sums = (sparse.csc_array(members, shape=(n_cells + 1, n)) @ modified)[:-1]
        return self.sides_of_cells(sums, self.by_cell(variances))

    def by_cell(self, variances: Floats) -> Floats:
        return np.bincount(self.cells, variances, len(self.sizes) + 1)[:-1, None].astype(float)

    def sides_of_cells(self, sums: Floats, by_cell: Floats) -> Sides:
        inside, variance, costs, order = self._gather(sums, by_cell)
        rest = by_cell.sum() - variance
        allowed = np.minimum(variance, rest) > 1e-9
        variance, rest = (
            np.where(allowed, each, 1).astype(sums.dtype) for each in (variance, rest)
        )
        costs = np.where(allowed, costs, np.inf).astype(sums.dtype)
        outside = sums.sum(axis=0) - inside
        return Sides(
            inside / np.sqrt(variance), outside / np.sqrt(rest), variance, rest, costs, order
        )

    @abstractmethod
    def _gather(
        self, sums: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Floats, Integers | None]:
        """From cells to splits: the sums and variances inside, the costs, and `Sides.order`."""

    @abstractmethod
    def subgroup(self, split: int, sides: Sides, draw: int) -> Subgroup: ...

    @abstractmethod
    def census(self) -> tuple[Floats, Floats]:
        """The distinct costs, and the log of the number of splits that have each."""


class _Listed(Splits):
    """Splits that are known before the outcome is seen."""

    costs: Floats

    @abstractmethod
    def _inside(self, by_cell: Floats) -> Floats: ...

    def _gather(self, sums: Floats, variances: Floats) -> tuple[Floats, Floats, Floats, None]:
        return self._inside(sums), self._inside(variances), self.costs[:, None], None

    def census(self) -> tuple[Floats, Floats]:
        costs, counts = np.unique(self.costs, return_counts=True)
        return costs, np.log(counts)


class Ranges(_Listed):
    """The thresholds of an ordered covariate, and intervals that end at some of them."""

    def __init__(self, rule: Rule, position: int, x: Floats, least: int, n_ends: int) -> None:
        self.rule = rule
        self.position = position
        values, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
        edges = _edges(sizes, _MAX_CUTS)
        self.around = values[edges[1:-1] - 1], values[edges[1:-1]]
        self.sizes = np.add.reduceat(sizes, edges[:-1])
        self.cells = np.where(np.isnan(x), len(self.sizes), np.searchsorted(self.around[0], x))
        self.cells = self.cells.astype(np.uint8)
        self.cost = min(_CUT_COST, len(values) - 2)

        starts, stops = np.triu_indices(len(self.sizes), 1)
        before = np.append(0, np.cumsum(self.sizes))
        size = before[stops] - before[starts]
        is_end = np.zeros(len(before), dtype=bool)
        is_end[_edges(self.sizes, n_ends)] = True
        keep = np.minimum(size, before[-1] - size) >= least
        keep &= (starts == 0) | (is_end[starts] & is_end[stops])
        self.starts = starts[keep].astype(np.uint8)
        self.stops = stops[keep].astype(np.uint8)
        self.costs = np.float32(self.cost) * (1 + (self.starts > 0).astype(np.float32))

    def _inside(self, by_cell: Floats) -> Floats:
        running = np.vstack([np.zeros_like(by_cell[:1]), np.cumsum(by_cell, axis=0)])
        return running[self.stops] - running[self.starts]

    def _cut(self, edge: int) -> float:
        return round_between(self.around[0][edge - 1], self.around[1][edge - 1])

    def subgroup(self, split: int, sides: Sides, draw: int) -> Subgroup:
        rule = replace(self.rule, high=self._cut(self.stops[split]))
        if self.starts[split]:
            return Subgroup((replace(rule, low=self._cut(self.starts[split])),), (self.position,))
        return Subgroup((rule,), (self.position,), replace(rule, low=rule.high, high=np.inf))

    def conditions(self) -> "Conditions":
        edges = _edges(self.sizes, _CUTS_IN_PAIRS)
        cuts = [*map(self._cut, edges[1:-1])]
        n_cells = len(edges) - 1
        below = np.tri(n_cells - 1, n_cells, dtype=np.float32)
        rules = [replace(self.rule, high=cut) for cut in cuts]
        rules += [replace(self.rule, low=cut) for cut in cuts]
        cells = np.searchsorted(edges[1:], self.cells, "right")
        return Conditions(rules, self.position, cells, np.vstack([below, 1 - below]), self.cost)


class LevelSets(Splits):
    """The sets of a covariate's levels. The best is a run of them in the order of their effects."""

    def __init__(self, rule: Rule, position: int, x: Floats, least: int) -> None:
        values, self.sizes = np.unique(x[~np.isnan(x)], return_counts=True)
        self.rule = replace(rule, labels=rule.labels or tuple(values.tolist()), anchor=0)
        self.position = position
        self.least = least
        self.cost = len(values) - 2.0
        self.cells = np.searchsorted(values, x).astype(np.int32)

    def _gather(self, sums: Floats, variances: Floats) -> tuple[Floats, Floats, Floats, Integers]:
        excess = sums - variances * sums.sum(axis=0) / (variances.sum() or 1)
        order = np.argsort(excess / np.where(variances > 0, variances, 1), axis=0)
        inside, variance, size = (
            np.cumsum(np.take_along_axis(each, order[:-1], axis=0), axis=0)
            for each in (sums, variances, self.sizes[:, None])
        )
        allowed = np.minimum(size, self.sizes.sum() - size) >= self.least
        return inside, variance, np.where(allowed, self.cost, np.inf), order

    def _among(self, levels: Integers) -> Rule:
        return replace(self.rule, levels=tuple(sorted(levels.tolist())))

    def subgroup(self, split: int, sides: Sides, draw: int) -> Subgroup:
        assert sides.order is not None
        inside, outside = map(self._among, np.split(sides.order[:, draw], [split + 1]))
        return Subgroup((inside,), (self.position,), outside)

    def census(self) -> tuple[Floats, Floats]:
        # L levels can be split in 2^(L - 1) - 1 ways.
        power = len(self.sizes) - 1
        return np.array([self.cost]), np.array([power * np.log(2) + np.log1p(-(0.5**power))])

    def conditions(self) -> "Conditions":
        """Each of the largest levels, and all but it."""
        n_levels = len(self.sizes)
        largest = np.argsort(-self.sizes, kind="stable")[: _CUTS_IN_PAIRS if n_levels > 2 else 1]
        cells = np.full(n_levels + 1, len(largest))
        cells[largest] = np.arange(len(largest))
        cells[-1] = len(largest) + 1
        own = np.eye(len(largest), len(largest) + 1, dtype=np.float32)
        rules = [self._among(level) for level in largest[:, None]]
        rules += [self._among(np.delete(np.arange(n_levels), level)) for level in largest]
        cost = min(_CUT_COST, self.cost)
        return Conditions(rules, self.position, cells[self.cells], np.vstack([own, 1 - own]), cost)


class Conditions(NamedTuple):
    """The few rules on one covariate that may be half of an "and"."""

    rules: list[Rule]
    position: int
    cells: Integers  # as in `Splits`
    members: Floats  # (n_rules, n_cells), 0 or 1
    cost: float


class Corners(_Listed):
    """A rule on one covariate and a rule on another. ``cost`` is that of choosing the other."""

    def __init__(self, first: Conditions, second: Conditions, least: int, cost: float) -> None:
        self.pair = first, second
        n_rows, n_columns = self.shape = first.members.shape[1], second.members.shape[1]
        present = (first.cells < n_rows) & (second.cells < n_columns)
        self.cells = np.where(present, first.cells * n_columns + second.cells, n_rows * n_columns)
        self.sizes = np.bincount(self.cells[present], minlength=n_rows * n_columns)
        self.kept = np.arange(len(first.rules) * len(second.rules))
        size = self._inside(1.0 * self.sizes[:, None])[:, 0]
        self.kept = np.flatnonzero(np.minimum(size, self.sizes.sum() - size) >= least)
        self.costs = np.full(len(self.kept), first.cost + second.cost + cost)

    def _inside(self, by_cell: Floats) -> Floats:
        first, second = (each.members for each in self.pair)
        rows = (first @ by_cell.reshape(self.shape[0], -1)).reshape(len(first), self.shape[1], -1)
        return (second @ rows).reshape(-1, by_cell.shape[1])[self.kept]

    def subgroup(self, split: int, sides: Sides, draw: int) -> Subgroup:
        first, second = self.pair
        row, column = divmod(self.kept[split], len(second.rules))
        return Subgroup((first.rules[row], second.rules[column]), (first.position, second.position))


def splits_of(
    covariates: Covariates, index: int, least: int, n_ends: int
) -> Ranges | LevelSets | None:
    """With at least ``least`` patients a side. An interval ends at one of ``n_ends`` quantiles."""
    column = covariates.column(index)
    position = int(covariates.positions[index])
    rule, x = Rule.on(covariates.name(index), column)
    n_values = len(np.unique(x[~np.isnan(x)]))
    is_identifier = not column.ordered and n_values == np.count_nonzero(~np.isnan(x)) > 2
    if n_values < 2 or is_identifier:
        return None
    if not column.ordered or (n_values == 2 and not column.origin):
        return LevelSets(rule, position, x, least)
    return Ranges(rule, position, x, least, n_ends)


def _edges(sizes: Integers, most: int) -> Integers:
    """Where to cut a row of groups into at most so many parts of similar size; with both ends."""
    if len(sizes) <= most:
        return np.arange(len(sizes) + 1)
    before = np.append(0, np.cumsum(sizes))
    return np.unique(np.searchsorted(before, np.linspace(0, before[-1], most + 1)))
