"""Candidate basis functions for the effect in one covariate, evaluated on its bins."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import equal_bins, ramp
from skcumtest._statistics.bins import locate
from skcumtest._trial.covariates import LARGE

# The number of candidates is quadratic in the bins, and smaller bins could not locate a step.
_MOST_BINS = 40
_LEAST_IN_BIN = 8
_LEVELS_IN_PAIRS = 10  # the most frequent levels; rarer ones have too few patients to subdivide


@dataclass(frozen=True)
class Basis:
    values: Floats  # (n_functions, n_bins); the last bin is for missing values and unseen levels
    prior: Floats  # (n_functions,): the probability of each, given that this covariate has a term

    @cached_property
    def squares(self) -> Floats:
        return self.values**2


class Bins(NamedTuple):
    edges: Floats  # the boundaries between bins; for a categorical covariate, its level codes
    has_labels: bool

    @classmethod
    def of(cls, x: Floats, has_labels: bool) -> "Bins":
        values, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
        if has_labels:
            return cls(values, True)
        most = min(_MOST_BINS, max(2, len(x) // _LEAST_IN_BIN))
        last: Integers = np.arange(len(values) - 1)
        if len(values) > most:
            last = equal_bins(sizes, most, "up")
        return cls(values[last] / 2 + values[last + 1] / 2, False)

    @property
    def size(self) -> int:
        return len(self.edges) + 2 - self.has_labels

    def find(self, x: Floats) -> Integers:
        if len(x) > LARGE and not self.has_labels:  # the same, several times as fast
            return locate(np.ascontiguousarray(x), np.append(self.edges, np.inf)).astype(np.intp)
        is_known = np.isin(x, self.edges) if self.has_labels else ~np.isnan(x)
        return np.where(is_known, np.searchsorted(self.edges, x), self.size - 1)

    def alone(self, x: Floats, bins: Integers) -> list[Basis]:
        """The linear and rank bases of an ordered covariate, from its training values and bins."""
        is_finite = np.isfinite(x)
        scaled = np.where(is_finite, x, 0) / (np.abs(x[is_finite]).max(initial=0) or 1)
        counts = np.bincount(bins, is_finite, self.size)[:-1]
        line = np.bincount(bins, scaled, self.size)[:-1] / np.maximum(counts, 1)
        line = (line - line.min()) / (np.ptp(line) or 1)
        own = np.vstack([_with_missing_bin(line[None]), np.eye(self.size)[-1]])
        return [Basis(own, np.array([0.25, 0.05])), _by_rank(self.size - 1)]

    def in_pairs(self, x: Floats) -> Basis:
        """The basis functions that may multiply those of another covariate."""
        if self.has_labels:
            sizes = np.bincount(self.find(x), minlength=self.size)[:-1]
            largest = np.argsort(-sizes, kind="stable")[:_LEVELS_IN_PAIRS]
            kinds = [(1.0, 1.0 * (largest[:, None] == np.arange(len(sizes))))]
        else:
            n = self.size - 1
            kinds = [(0.7, np.tri(n - 1, n)), (0.3, np.linspace(0, 1, n)[None])]
        return _mix([(share / 2, each) for share, rows in kinds for each in (rows, 1 - rows)])


def _with_missing_bin(values: Floats) -> Floats:
    return np.column_stack([values, values.mean(axis=1)])


def _mix(kinds: list[tuple[float, Floats]]) -> Basis:
    """Stack kinds of function, dividing each kind's prior probability evenly among its rows."""
    prior = [np.full(len(rows), share / max(1, len(rows))) for share, rows in kinds]
    return Basis(_with_missing_bin(np.vstack([rows for _, rows in kinds])), np.concatenate(prior))


@cache
def _by_rank(n: int) -> Basis:
    ranks = np.arange(n)
    low, high = (each[:, None] for each in np.triu_indices(n, 1))
    ramps = ramp(ranks, low, high)
    is_hinge = (low == 0) | (high == n - 1)
    distances = np.abs(ranks - ranks[:, None]) / n
    return _mix(
        [
            (0.05, ranks[None] / n),
            (0.25, np.tri(n - 1, n)),  # steps
            (0.08, ramps[is_hinge[:, 0]]),
            (0.08, ramps[~is_hinge[:, 0]]),
            (0.12, 1.0 * ((low <= ranks) & (ranks < high))[low[:, 0] > 0]),  # intervals
            (0.06, distances**2),
            (0.06, np.vstack([np.exp(-((distances / width) ** 2)) for width in (0.08, 0.16, 0.3)])),
        ]
    )
