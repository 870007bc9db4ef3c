"""The given covariates of a large trial, fitted piecewise linearly from totals by piece.

A patient lies in one piece of each covariate, so no array has a value for each basis function and
patient. Unlike the splines of `given`, neighbouring pieces need not join. The method is ours; the
tests of large trials check the type I error for proxies of a step or a steep curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skcumtest._arrays import Floats, Integers
from skcumtest._memory import require_memory
from skcumtest._residuals.given import count_given_pieces, knot_shares, require_room
from skcumtest._residuals.steps import (
    GIVEN_STEP_CHI2,
    MAX_GIVEN_STEPS,
    StepSearch,
    robust_chi2,
    share_to_winsorise,
    winsorised,
)
from skcumtest._residuals.tails import effective_size
from skcumtest._sorting import sort_rows
from skcumtest._statistics.bins import totals_by_bin, totals_by_cell
from skcumtest._trial import Given, Trial

# A chi-squared this large hardly occurs under the null, so such steps may exceed the usual number.
_CLEAR_STEP = 30.0
_MOST_CLEAR_STEPS = 200  # bounds the time
# The interactions are still in the outcomes here, so winsorising more patients would flatten a
# steep curve.
_MOST_WINSORISED = 100
# The effective size at which a piece's fit is shrunk by half in `curves`.
_HALF_SHRUNK = 10
# Each covariate's pieces add up to a constant, so the normal equations need a tiny ridge penalty.
_RIDGE = 1e-11


class Pieces(NamedTuple):
    """One covariate. Each piece has an intercept, and unless they are its levels, a slope."""

    codes: Integers  # each patient's piece; the last is for missing values
    n_pieces: int
    offsets: Floats | None  # how far along their piece they lie, from 0 to 1

    def products(self, values: Floats) -> list[Floats]:
        """``values`` times the basis function of the intercept, and of the slope if any."""
        return [values] if self.offsets is None else [values, values * self.offsets]


@dataclass(frozen=True)
class PiecewiseProjection:
    """A `GivenProjection` onto pieces, solved from sparse normal equations."""

    columns: tuple[Pieces, ...]
    variances: Floats  # (n_contrasts, n_patients)
    grams: tuple[sparse.csc_array, ...]  # for each contrast

    @classmethod
    def onto(cls, columns: list[Pieces], variances: Floats) -> "PiecewiseProjection":
        return cls(tuple(columns), variances, tuple(_gram(columns, row) for row in variances))

    def remove(self, modified: Floats) -> Floats:
        fitted = [sum(self._lines(*each)) for each in zip(self.grams, modified, strict=True)]
        return modified - self.variances * np.array(fitted)

    def curves(self, modified: Floats) -> Floats:
        """(n_contrasts * n_columns, n_patients): each column's fit, shrunk where events are few."""
        effective_share = effective_size(modified) / modified.shape[1]
        curves = []
        for gram, values, variances in zip(self.grams, modified, self.variances, strict=True):
            for pieces, line in zip(self.columns, self._lines(gram, values), strict=True):
                sizes = effective_share * np.bincount(pieces.codes)
                shrinkage = sizes / (sizes + _HALF_SHRUNK)
                curves.append(
                    (line - np.average(line, weights=variances)) * shrinkage[pieces.codes]
                )
        return np.array(curves)

    def _lines(self, gram: sparse.csc_array, values: Floats) -> Iterator[Floats]:
        """Each column's part of the fit to one contrast."""
        parts = [totals_by_bin(c.codes, c.n_pieces, c.products(values)) for c in self.columns]
        slopes = _solve(gram, np.concatenate(parts, axis=None)[:, None])[:, 0]
        by_column = np.split(slopes, np.cumsum([part.size for part in parts[:-1]], dtype=int))
        for (codes, n_pieces, offsets), own in zip(self.columns, by_column, strict=True):
            line = own[:n_pieces].take(codes)
            if offsets is not None:
                line += own[n_pieces:].take(codes) * offsets
            yield line

    def slopes_by(self, bins: Integers, n_bins: int, modified: Floats) -> Floats:
        totals = (self._totals(bins, n_bins, values) for values in modified)
        return np.array([*map(_solve, self.grams, totals)])

    def fitted_by(self, bins: Integers, n_bins: int) -> Floats:
        return np.array([self._totals(bins, n_bins, row) for row in self.variances])

    def _totals(self, bins: Integers, n_bins: int, values: Floats) -> Floats:
        """(n_functions, n_bins), of the values times each basis function."""
        parts = (_crossed(each, bins, n_bins, values) for each in self.columns)
        return np.vstack([block for part in parts for block in part])


def _crossed(pieces: Pieces, bins: Integers, n_bins: int, values: Floats) -> Floats:
    """(1 or 2, n_pieces, n_bins)."""
    require_memory(
        48.0 * pieces.n_pieces * n_bins,
        f"Crossing {pieces.n_pieces:,} given levels with {n_bins:,} others",
        "Merge the levels, or give fewer columns.",
    )
    return totals_by_cell(pieces.codes, bins, pieces.products(values), (pieces.n_pieces, n_bins))


def _gram(columns: list[Pieces], variances: Floats) -> sparse.csc_array:
    """The variance-weighted Gram matrix. It is sparse, as a covariate's pieces never overlap."""

    def blocks(second: Pieces, values: Floats) -> Iterator[sparse.sparray]:
        for first in columns:
            if first is second:
                totals = totals_by_bin(first.codes, first.n_pieces, first.products(values))
                yield from map(sparse.diags_array, totals)
            else:
                yield from map(
                    sparse.coo_array, _crossed(first, second.codes, second.n_pieces, values)
                )

    by_function = [
        sparse.vstack([*blocks(each, values)])
        for each in columns
        for values in each.products(variances)
    ]
    return sparse.csc_array(sparse.hstack(by_function))


def _solve(gram: sparse.csc_array, totals: Floats) -> Floats:
    """A basis function that is 0 for every patient gets a coefficient of 0."""
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0] = np.inf
    scaling = sparse.diags_array(1 / sizes)
    scaled = scaling @ gram @ scaling + _RIDGE * sparse.eye_array(len(sizes))
    return splu(sparse.csc_array(scaled)).solve(totals / sizes[:, None]) / sizes[:, None]


class Ordering(NamedTuple):
    """The order of a given covariate's observed values, and where its pieces meet."""

    order: Integers
    ascending: Floats
    edges: Integers  # positions in that order, from 0 to its length
    has_levels: bool

    def pieces(self, n_patients: int) -> Pieces:
        sizes = np.diff(self.edges)
        codes = np.full(n_patients, len(sizes), np.int32)
        codes[self.order] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        if self.has_levels:
            return Pieces(codes, len(sizes) + 1, None)
        offsets = np.zeros(n_patients)
        for start, stop in pairwise(self.edges):
            offsets[self.order[start:stop]] = _offsets(self.ascending[start:stop])
        return Pieces(codes, len(sizes) + 1, offsets)


def _offsets(ascending: Floats) -> Floats:
    """Scaled from 0 to 1, by halves to avoid overflow. Infinity counts as the nearest value."""
    finite = ascending[np.isfinite(ascending)]
    if not len(finite) or finite[0] == finite[-1]:
        return np.zeros(len(ascending))
    rises = ascending.clip(finite[0], finite[-1]) / 2 - finite[0] / 2
    return rises / (rises[-1] or 1)


def order_given(trial: Trial, given: Given) -> list[Ordering]:
    """Each given covariate, in its levels or in pieces between quantiles."""
    covariates = trial.covariates
    n_pieces = count_given_pieces(trial)
    orderings = []
    n_functions = 0
    for index in covariates.indices(given):
        [order], [ascending] = sort_rows(covariates.read(np.array([index])))
        n_present = int(np.count_nonzero(~np.isnan(ascending)))
        ascending = ascending[:n_present]
        ends = np.append(np.flatnonzero(ascending[1:] > ascending[:-1]) + 1, n_present)
        has_levels = bool(covariates.categorical[index]) or len(ends) <= 2 * n_pieces
        if not has_levels:
            targets = np.round(n_present * knot_shares(n_pieces, n_present)[1:]).astype(int)
            ends = np.unique(ends[np.searchsorted(ends, targets)])
        n_functions += len(ends) - 1
        require_room(trial, n_functions, index)
        orderings.append(Ordering(order[:n_present], ascending, np.append(0, ends), has_levels))
    return orderings


def onto_pieces(orderings: list[Ordering], variances: Floats) -> PiecewiseProjection:
    columns = [each.pieces(variances.shape[1]) for each in orderings]
    return PiecewiseProjection.onto(columns, variances)


def with_steps(
    trial: Trial, orderings: list[Ordering], modified: Floats, projection: PiecewiseProjection
) -> list[Ordering]:
    """Split the pieces at any steps that their linear fits miss."""
    share = min(share_to_winsorise(trial), _MOST_WINSORISED / len(trial.rows))
    left = projection.remove(winsorised(modified, share))
    return [
        each if each.has_levels else _cut_at_steps(each, left, projection.variances)
        for each in orderings
    ]


def _cut_at_steps(ordering: Ordering, modified: Floats, variances: Floats) -> Ordering:
    modified = modified.take(ordering.order, axis=1)
    variances = variances.take(ordering.order, axis=1)

    def best_in(start: int, stop: int) -> tuple[float, int, int, int]:
        own = slice(start, stop)
        chi2, size = _best_step(ordering.ascending[own], modified[:, own], variances[:, own])
        return chi2, start, start + size, stop

    candidates = [best_in(*piece) for piece in pairwise(ordering.edges.tolist())]
    cuts: list[int] = []
    while len(cuts) < _MOST_CLEAR_STEPS:
        chi2, start, cut, stop = best = max(candidates)
        if chi2 <= (GIVEN_STEP_CHI2 if len(cuts) < MAX_GIVEN_STEPS else _CLEAR_STEP):
            break
        cuts.append(cut)
        candidates.remove(best)
        candidates += [best_in(start, cut), best_in(cut, stop)]
    return ordering._replace(edges=np.union1d(ordering.edges, np.array(cuts, int)))


def _best_step(ascending: Floats, modified: Floats, variances: Floats) -> tuple[float, int]:
    """In one piece, beside its line: the step's robust chi-squared, and the patients below it."""
    if not len(ascending) or ascending[0] == ascending[-1]:
        return 0.0, 0

    def total(values: Floats) -> Floats:
        return values.sum(axis=1, keepdims=True)

    size = total(variances) + 1e-300
    offsets = _offsets(ascending)
    line = offsets - total(variances * offsets) / size
    line /= np.sqrt(total(variances * line**2) + 1e-300)
    left = modified - variances * (total(modified) / size + line * total(modified * line))
    search = StepSearch(ascending, variances, intercept=True)
    slopes = search.adjust_for(line)
    cut = int(search.chi2(left, size / len(ascending) / 2).max(axis=0).argmax())
    share_below = total(variances[:, : cut + 1]) / size
    step = (np.arange(len(ascending)) <= cut) - share_below - slopes[:, [cut]] * line
    if np.abs(step).max() < 1e-6:  # The line spans it.
        return 0.0, 0
    return robust_chi2(step, left), cut + 1
