"""A large trial as tables of totals, by bin of a covariate and by random group of patients.

The method and its guards are ours. The manual's study of large trials measures their level and
power, the search of large designs the level of the guards, and the study of revenue that where a
few patients dominate the outcome.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling.dominant import DominantUnits, Randomisation
from skcumtest._resampling.summands import Summands
from skcumtest._residuals.given import GivenProjection
from skcumtest._residuals.tails import RARE, SKEWED
from skcumtest._statistics.bins import CUBES, SQUARES, TOTAL, locate, moments_by_bin
from skcumtest._statistics.sorting import SortedCovariates, count_uncommon

# Flipping the signs of this many groups loses about as little power as a t-test with that many
# degrees of freedom.
N_GROUPS = 512
_IN_END_BIN = 3  # the least effective sample size in an end bin
# Whole numbers that add up to no more than this are summed exactly in float32, in any order.
_EXACT = 2**23
# A covariate is common if this share of the patients differ from its most usual value.
_COMMON = 1 / 4
# Draws that are wider by less change a p-value of 0.0005 by under a quarter.
_LEAST_WIDENING = 1.02
# Beside the names of the guards.
PLAIN = "plain"
DOMINANT = "dominant"
_ROUNDING = 1e-8  # of a sum of squares, in units in which a patient adds about 1


class Table(NamedTuple):
    """What each group adds to a path's heights; for unordered levels, to each level's total."""

    cells: Floats  # (n_contrasts, n_points, n_groups): whole numbers
    units: Floats  # (n_contrasts, n_points, 1): the value of 1 in each row of cells

    def paths(self, signs: Floats) -> Floats:
        """(n_contrasts, n_points, n_draws), for signs (N_GROUPS, n_draws)."""
        return (self.cells @ signs[: self.cells.shape[2]]) * self.units

    def widened(self, factors: Floats) -> "Table":
        """By ``factors`` (n_contrasts, n_points or 1)."""
        return Table(self.cells, self.units * factors[..., None].astype(np.float32))

    def combined(self, weights: Floats) -> "Table":
        """Of weighted sums of the points. ``weights`` is (n_sums, n_points)."""
        return _in_whole_numbers(weights @ (self.cells.astype(float) * self.units))

    @property
    def largest(self) -> Floats:
        """For each contrast, the highest point that any signs could give."""
        return _EXACT * self.units.max(axis=(1, 2))


class RedrawnTable(NamedTuple):
    """A table in which the dominant units get new contrasts, and the other patients signs."""

    others: Table
    randomisation: Randomisation
    cells: Floats  # (n_contrasts, n_points, N_DOMINANT): what a contrast of 1 adds to the heights
    # (n_contrasts, 1, N_DOMINANT + 1): and to the path's variance; last, what all the others add.
    variances: Floats

    def paths(self, signs: Floats) -> Floats:
        """Each draw is scaled by its own standard deviation, as the observed trial is."""
        contrasts = self.randomisation.draw(signs)
        variances = self.variances[..., :-1] @ contrasts**2 + self.variances[..., -1:]
        return (self.others.paths(signs) + self.cells @ contrasts) / np.sqrt(variances + 1e-300)

    def combined(self, weights: Floats) -> "RedrawnTable":
        return self._replace(others=self.others.combined(weights), cells=weights @ self.cells)


class Binned(NamedTuple):
    """One covariate, or the mean of a set."""

    sizes: Integers  # of its bins
    is_unordered: bool
    table: Table
    guards: dict[str, Table | RedrawnTable]  # of the same totals with other variances
    moments: Floats  # what `moments_by_bin` gives, with missing values last
    members: tuple["Binned", ...] = ()  # of a set: their points' squares add up to its sum

    def combined(self, weights: Floats) -> "Binned":
        """With weighted sums of the points in place of the points, under every guard."""
        guards = {name: each.combined(weights) for name, each in self.guards.items()}
        return self._replace(table=self.table.combined(weights), guards=guards)


@dataclass(frozen=True)
class Grouping:
    """All that it takes to make a covariate's tables."""

    max_cuts: int
    # Those of the `Design`.
    contrasts: Floats
    variances: Floats
    weights: Floats
    size: float  # the effective size of the modified outcome
    skewness: float  # of its total
    has_uneven_clusters: bool  # The small arm's few may be skewed along any covariate.
    summands: dict[str, Summands]  # the modified outcomes, and what guards draw in their place
    # What each draw is residualised on. None if that is only the mean, which a bridge removes.
    projection: GivenProjection | None
    dominant: DominantUnits | None  # None unless a few units dominate; "arms" then leaves them out

    def tabulate(self, x: Floats, covariate: SortedCovariates) -> Binned:
        """``covariate`` is x alone, sorted with its values."""
        n_present = covariate.n_present[0]
        is_unordered = bool(covariate.unordered[0])
        ends: Integers = np.flatnonzero(covariate.ends_group[0, :n_present])
        ends += 1
        if not is_unordered:
            ends = bin_ends(ends, self.max_cuts, _IN_END_BIN * len(x) / self.size)
        sizes = np.diff(ends, prepend=0)
        bins = locate(x, covariate.values[0, ends - 1])
        n_bins = len(sizes) + 1  # the last is for missing values
        fitted = None if self.projection is None else self.projection.fitted_by(bins, n_bins)
        modified = self.summands[PLAIN].values
        moments = moments_by_bin(
            bins, n_bins, self.contrasts, self.variances, self.weights, modified
        )
        present = moments[:, :-1].sum(axis=1)
        squares = np.maximum(present[:, SQUARES] - present[:, TOTAL] ** 2 / n_present, 0)
        deviations = np.sqrt(squares * n_present / (n_present - 1))

        deviations = np.where(deviations, deviations, np.inf)[:, None, None]

        def points(name: str) -> Floats:
            rises = self.summands[name].totals(bins, n_bins, fitted)[:, :-1]
            rises -= sizes[:, None] / n_present * rises.sum(axis=1, keepdims=True)
            return (rises if is_unordered else np.cumsum(rises[:, :-1], axis=1)) / deviations

        share = min(count_uncommon(covariate)[0] / len(x), _COMMON)
        flipped = {name: _in_whole_numbers(points(name)) for name in self._guards(share)}
        guards: dict[str, Table | RedrawnTable] = {**flipped}
        plain = _in_whole_numbers(points(PLAIN))
        if dominant := self.dominant:
            # Those with a value may hold far more or less than their share of the variance.
            held = present[:, SQUARES] / (moments[..., SQUARES].sum(axis=1) + 1e-300)
            guards["rows"] = flipped["rows"].widened(np.sqrt(held * len(x) / n_present)[:, None])
            cells = points(DOMINANT)[..., :-1]
            variances = dominant.variances(bins < len(sizes))[:, None]
            guards["arms"] = RedrawnTable(flipped["arms"], dominant.randomisation, cells, variances)
        if share < _COMMON:
            widening = widening_for_skew(sizes, is_unordered, moments[:, :-1])
            if widening.max() > _LEAST_WIDENING:
                guards["skew"] = plain.widened(widening)
        return Binned(sizes, is_unordered, plain, guards, moments)

    def _guards(self, share: float) -> list[str]:
        """Sign flips overstate a total whose patients happen to miss a skewed outcome's tail.

        The skewness of a total over a share of the patients is that of the whole total, divided by
        the square root of the share.
        """
        names = [name for name in self.summands if name not in (PLAIN, DOMINANT)]
        if self.dominant:  # Its own skewness then says little of what it could have been.
            return names
        is_skewed = self.skewness > SKEWED * np.sqrt(share)
        is_rare = share < _COMMON and share * self.size <= RARE
        needed = {
            "arms": is_skewed or self.has_uneven_clusters,
            "leverage": True,
            "model": is_skewed or is_rare,
            "rows": is_rare,
        }
        return [name for name in names if needed[name]]


def bin_ends(ends: Integers, max_cuts: int, least: float) -> Integers:
    """Cuts chosen among the ``ends`` of ties, with about ``least`` patients or more on each side.

    Half of the cuts are evenly spaced in the share of patients, and half in its logit, the scale on
    which the standardised path changes at a constant rate.
    """
    n = ends[-1]
    least = min(least, n / 4)
    # NumPy would convert all the ends to look for a number that is not an integer.
    first, last = np.searchsorted(ends, [math.ceil(least), math.floor(n - least) + 1])
    cuts = ends[first:last]
    if not len(cuts):
        cuts = ends[[np.abs(ends[:-1] - n / 2).argmin()]]
    if len(cuts) > max_cuts:
        reach = np.log(n / least - 1)
        logits = np.linspace(-reach, reach, 4001)
        shares = 1 / (1 + np.exp(-logits))
        scale = logits / reach + (shares - 0.5) / (shares[-1] - 0.5)
        reached = min(2, (max_cuts - 1) / 2)  # One or two cuts belong near the middle.
        spaced = np.linspace(-reached, reached, max_cuts)
        targets = n * np.interp(spaced, scale, shares)
        after = np.searchsorted(cuts, np.ceil(targets).astype(int)).clip(1, len(cuts) - 1)
        cuts = np.unique(cuts[after - (targets - cuts[after - 1] < cuts[after] - targets)])
    return np.append(cuts, n)


def widening_for_skew(sizes: Integers, is_unordered: bool, moments: Floats) -> Floats:
    """(n_contrasts, n_points): how many times wider each point's draws would be under the null.

    Patients who happen to miss a skewed outcome's large values have both an unusual total and too
    small a variance. The regression of the variance on the total has as its slope the third moment
    over the second, so that much is added back. For a count of rare events, this gives the variance
    of the score test.
    """
    sums = np.moveaxis(moments[..., [TOTAL, SQUARES, CUBES]], -1, 0)
    inside = sums if is_unordered else np.cumsum(sums[..., :-1], axis=-1)
    outside = sums.sum(axis=-1, keepdims=True) - inside
    shares = (sizes if is_unordered else np.cumsum(sizes[:-1])) / sizes.sum()
    powers = np.arange(1, 4)[:, None, None]
    total, squares, cubes = (1 - shares) ** powers * inside + (-shares) ** powers * outside
    lost = np.divide(-total * cubes, squares**2, np.zeros_like(total), where=squares > _ROUNDING)
    return np.sqrt(1 + lost.clip(min=0)).astype(np.float32)


def _in_whole_numbers(points: Floats) -> Table:
    """Round to integers, so that no result depends on the order in which a product is summed."""
    units = np.abs(points).sum(axis=2, keepdims=True) / _EXACT
    cells = np.rint(points / np.where(units, units, 1))
    return Table(cells.astype(np.float32), units.astype(np.float32))
