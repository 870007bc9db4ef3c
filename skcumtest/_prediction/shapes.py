"""The shapes that an effect may take in one covariate, as values on its bins."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import equal_bins, ramp
from skcumtest._statistics.bins import locate
from skcumtest._trial.covariates import LARGE

# The candidates grow as the square of the bins, and a step cannot be placed among fewer patients.
_MOST_BINS = 40
_LEAST_IN_BIN = 8
_LABELS_IN_PAIRS = 10  # the largest; rarer ones have too few patients to be divided again


@dataclass(frozen=True)
class Shapes:
    values: Floats  # (n_shapes, n_bins); the last bin is for gaps and unknown labels
    prior: Floats  # (n_shapes,): the chance of each, if this covariate has a shape

    @cached_property
    def squares(self) -> Floats:
        return self.values**2


class Bins(NamedTuple):
    edges: Floats  # where one bin ends and the next starts; or for labels, their codes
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

    def alone(self, x: Floats, bins: Integers) -> list[Shapes]:
        """For an ordered covariate, whose values in ``fit`` are ``x``, and lie in those bins."""
        is_finite = np.isfinite(x)
        scaled = np.where(is_finite, x, 0) / (np.abs(x[is_finite]).max(initial=0) or 1)
        counts = np.bincount(bins, is_finite, self.size)[:-1]
        line = np.bincount(bins, scaled, self.size)[:-1] / np.maximum(counts, 1)
        line = (line - line.min()) / (np.ptp(line) or 1)
        own = np.vstack([_with_gaps(line[None]), np.eye(self.size)[-1]])
        return [Shapes(own, np.array([0.25, 0.05])), _by_rank(self.size - 1)]

    def in_pairs(self, x: Floats) -> Shapes:
        """Those that may multiply another covariate's."""
        if self.has_labels:
            sizes = np.bincount(self.find(x), minlength=self.size)[:-1]
            largest = np.argsort(-sizes, kind="stable")[:_LABELS_IN_PAIRS]
            kinds = [(1.0, 1.0 * (largest[:, None] == np.arange(len(sizes))))]
        else:
            n = self.size - 1
            kinds = [(0.7, np.tri(n - 1, n)), (0.3, np.linspace(0, 1, n)[None])]
        return _mix([(share / 2, each) for share, rows in kinds for each in (rows, 1 - rows)])


def _with_gaps(values: Floats) -> Floats:
    return np.column_stack([values, values.mean(axis=1)])


def _mix(kinds: list[tuple[float, Floats]]) -> Shapes:
    """Each kind's share is divided evenly among its rows."""
    prior = [np.full(len(rows), share / max(1, len(rows))) for share, rows in kinds]
    return Shapes(_with_gaps(np.vstack([rows for _, rows in kinds])), np.concatenate(prior))


@cache
def _by_rank(n: int) -> Shapes:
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
