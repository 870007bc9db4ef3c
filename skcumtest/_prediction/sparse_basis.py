"""The default effect model after selection: a sparse sum of basis functions.

Each term of the sum is one of many candidate basis functions, or none, and is set to its posterior
mean with the others held fixed (Wang et al., 2020, "A simple new approach to variable selection in
regression"). So a step at an uncertain threshold is smoothed, and a doubtful term is shrunk.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._pickles import migrated
from skcumtest._prediction.basis_functions import Basis, Bins
from skcumtest._trial.encoding import dense

# These four bound the time. Only the strongest columns are candidates, alone and in pairs.
_MOST_TERMS = 12
_ROUNDS = 3
_MOST_COLUMNS = 50
_IN_PAIRS = 4
_SHARE_OF_PAIRS = 0.3  # the prior probability that a term involves two columns
# Another term is added while the last one's posterior inclusion probability exceeds this.
_PROMISING = 0.3
_MANY_TERMS = 4  # This many terms may only be approximating a line.
_CONSTANT = Basis(np.ones((1, 1)), np.ones(1))


class _Residuals(NamedTuple):
    """The partial residuals of one term: the target less the other terms, centred."""

    values: Floats
    scores: Floats  # times the weights
    squares: Floats  # of the scores
    noise: float

    @classmethod
    def of(cls, left: Floats, weights: Floats) -> "_Residuals":
        values = left - np.average(left, weights=weights)
        scores = weights * values
        return cls(values, scores, scores**2, scores @ scores / weights.sum() + 1e-20)


class _Family:
    """Candidate basis functions of one or two columns: products of ``rows`` and ``columns``.

    If ``rows`` is an integer there is one candidate, with a free effect in each of that many bins.
    """

    def __init__(
        self,
        key: tuple[int, ...],
        cells: Integers,
        weights: Floats,
        share: float,
        rows: Basis | int,
        columns: Basis = _CONSTANT,
        *,
        is_line: bool = False,
    ) -> None:
        self.is_line = is_line
        self.key = key
        self.cells = cells
        self.is_free = isinstance(rows, int)
        self.rows = _CONSTANT if isinstance(rows, int) else rows
        self.columns = columns
        self.shape = (
            rows if isinstance(rows, int) else rows.values.shape[1],
            columns.values.shape[1],
        )
        self.log_prior = np.log(share * np.outer(self.rows.prior, columns.prior))
        self.sizes = self._table(weights)
        self.means = self._sums(self.sizes) / weights.sum()
        self.information = self._sums(self.sizes, 2) - self.means**2 * weights.sum()
        self.information[self.information < 1e-9] = np.inf

    def _table(self, values: Floats) -> Floats:
        totals = np.bincount(self.cells, values, self.shape[0] * self.shape[1])
        return totals.reshape(self.shape).astype(float, copy=False)

    def _sums(self, table: Floats, power: int = 1) -> Floats:
        if self.is_free:
            return table
        if power == 1:
            return self.rows.values @ (table @ self.columns.values.T)
        return self.rows.squares @ (table @ self.columns.squares.T)

    def weigh(
        self, left: _Residuals, weights: Floats, clusters: Integers | None
    ) -> tuple[float, Floats]:
        """The family's log posterior odds against no term, and its posterior mean by cell."""
        found = self._posterior(left, 1)
        if clusters is None:
            return found
        # The design effect depends on how much the fitted function varies within clusters.
        fit = found[1].ravel()[self.cells]
        errors = (fit - np.average(fit, weights=weights)) * weights * (left.values - fit)
        design_effect = np.sum(np.bincount(clusters, errors) ** 2) / (errors @ errors + 1e-300)
        return self._posterior(left, max(1.0, float(design_effect)))

    def _posterior(self, left: _Residuals, design_effect: float) -> tuple[float, Floats]:
        """Each score's variance is at least its sandwich estimate, so no outlier dominates."""
        scores = self._sums(self._table(left.scores))
        squares = self._table(left.squares)
        own = self._sums(squares, 2) - 2 * self.means * self._sums(squares)
        own += self.means**2 * squares.sum()
        chi2 = scores**2 / (design_effect * np.maximum(left.noise * self.information, own))
        size = max(chi2.mean() - 1, 0.5) if self.is_free else max(chi2.max() - 1, 4)
        logs = (chi2 * size / (1 + size) - np.log1p(size)) / 2
        shrinkage = size / (1 + size)
        if self.is_free:
            seen = np.isfinite(self.information)
            # One level is the intercept.
            evidence = logs[seen].sum() * (1 - 1 / max(1, seen.sum()))
            fitted = scores * size / (self.sizes.mean() + size * self.sizes)
            return float(evidence + self.log_prior[0, 0]), fitted
        logs += self.log_prior
        odds = np.exp(logs - logs.max())
        slopes = odds / odds.sum() * shrinkage * scores / self.information
        fitted = self.rows.values.T @ slopes @ self.columns.values - np.sum(slopes * self.means)
        return float(logs.max() + np.log(odds.sum())), fitted


class _Sum(NamedTuple):
    tables: list[Floats]  # for each family
    left: Floats  # the residuals
    n_terms: int
    log_evidence: float  # against a constant: the sum of each term's, given the others


def _add_terms(
    families: list[_Family], left: Floats, weights: Floats, clusters: Integers | None
) -> _Sum:
    terms: list[tuple[float, list[Floats], Floats]] = []

    def update() -> tuple[float, list[Floats], Floats]:
        """Fit a term to the residuals: its log odds of inclusion, tables and fitted values."""
        rest = _Residuals.of(left, weights)
        logs, tables = zip(*(each.weigh(rest, weights, clusters) for each in families), strict=True)
        posterior = special.softmax(np.append(logs, 0))
        shares = [
            probability * table for probability, table in zip(posterior, tables, strict=False)
        ]
        parts = (
            shares[k].ravel()[families[k].cells] for k in np.flatnonzero(posterior[:-1] > 1e-16)
        )
        return np.logaddexp.reduce(logs), shares, sum(parts, np.zeros(len(left)))

    for _ in range(_ROUNDS):
        for k, term in enumerate(terms):
            left = left + term[2]
            terms[k] = update()
            left = left - terms[k][2]
        while len(terms) < _MOST_TERMS and (not terms or special.expit(terms[-1][0]) > _PROMISING):
            terms.append(update())
            left = left - terms[-1][2]
        if len(terms) == 1:
            break
    tables = [np.sum([term[1][k] for term in terms], axis=0) for k in range(len(families))]
    return _Sum(tables, left, len(terms), sum(np.logaddexp(0, term[0]) for term in terms))


def _beside_line(
    line: _Family, families: list[_Family], y: Floats, weights: Floats, clusters: Integers | None
) -> _Sum:
    """Fit a least-squares line first, and then add terms to it.

    A steep line in a skewed column looks like the effect of a few outliers, so it loses to basis
    functions of the ranks, many of which then approximate it badly.
    """
    table = line.rows.values[0] - line.means[0, 0]
    table *= (weights * y) @ table[line.cells] / line.information[0, 0]
    fit = _add_terms(families, y - table[line.cells], weights, clusters)
    fit.tables[families.index(line)] += table[:, None]
    return fit


class SparseBasisRegressor(RegressorMixin, BaseEstimator):
    """A sparse sum of lines, steps, intervals and bumps, and of products for pairs of columns.

    X has integer codes for levels and NaN for missing values. Its columns were selected from
    ``n_candidates``, and the prior allows for that selection. ``prior_odds`` are the prior odds of
    each further term. Without ``pairs``, the pairs of the strongest columns are tried.
    """

    # A column or a pair, and the effect in each of its bins. skops cannot save tuples as keys.
    tables_: list[tuple[tuple[int, ...], Floats]]
    # By column, the linear term within bins: its slope, the bins' means, and the column's range.
    slopes_: Mapping[int, tuple[float, Floats, float, float]] = {}

    # Defaults for pickles that lack them.
    prior_odds = 1.0
    pairs: list[tuple[int, int]] | None = None

    def __init__(
        self,
        categorical_features: Mask,
        n_candidates: int,
        prior_odds: float = prior_odds,
        pairs: list[tuple[int, int]] | None = pairs,
    ) -> None:
        self.categorical_features = categorical_features
        self.n_candidates = n_candidates
        self.prior_odds = prior_odds
        self.pairs = pairs

    def fit(self, X: Any, y: Floats, weights: Floats, clusters: Integers | None = None) -> Self:
        X = dense(X).T
        unit = np.abs(y).max() or 1
        self.bins_ = [*map(Bins.of, X, self.categorical_features)]
        weights = weights * weights.sum() / (weights @ weights)  # They sum to the effective size.
        y = y / unit
        found = [bins.find(x) for bins, x in zip(self.bins_, X, strict=True)]
        families = [
            each for j, x in enumerate(X) for each in self._singles(j, x, found[j], weights)
        ]
        target = _Residuals.of(y, weights)
        logs = np.array([each.weigh(target, weights, clusters)[0] for each in families])
        strongest = [families[k] for k in np.argsort(-logs)]
        ranked = [*dict.fromkeys(each.key[0] for each in strongest)]
        families = [each for each in families if each.key[0] in ranked[:_MOST_COLUMNS]]
        pairs = combinations(ranked[:_IN_PAIRS], 2) if self.pairs is None else self.pairs
        families += [self._pair(X, each, self._cells(found, each), weights) for each in pairs]
        fit = _add_terms(families, y, weights, clusters)
        self.log_evidence_ = float(fit.log_evidence)
        lines = [each for each in strongest if each.is_line and each in families]
        if lines and fit.n_terms >= _MANY_TERMS:
            other = _beside_line(lines[0], families, y, weights, clusters)
            if other.n_terms < fit.n_terms and weights @ other.left**2 < weights @ fit.left**2:
                fit = other

        tables: dict[tuple[int, ...], Floats] = {}
        slopes = {}
        self.intercept_ = unit * float(np.average(fit.left, weights=weights))
        for family, own in zip(families, fit.tables, strict=True):
            table = unit * own
            tables[family.key] = tables.get(family.key, 0) + table
            if family.is_line:
                [j] = family.key
                slopes[j] = _inside_bins(
                    X[j], family.cells, table.ravel(), unit * fit.left, weights
                )
        self.tables_ = [*tables.items()]
        self.slopes_ = slopes
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(self, state))

    def _singles(self, j: int, x: Floats, cells: Integers, weights: Floats) -> list[_Family]:
        bins = self.bins_[j]
        share = self.prior_odds * (1 - _SHARE_OF_PAIRS) / self.n_candidates
        if not bins.has_labels:
            line, by_rank = bins.alone(x, cells)
            return [
                _Family((j,), cells, weights, share, line, is_line=True),
                _Family((j,), cells, weights, share, by_rank),
            ]
        kinds: tuple[Basis | int, ...] = bins.in_pairs(x), bins.size
        return [_Family((j,), cells, weights, share / 2, each) for each in kinds]

    def _pair(self, X: Floats, pair: tuple[int, int], cells: Integers, weights: Floats) -> _Family:
        share = self.prior_odds * 2 * _SHARE_OF_PAIRS / self.n_candidates**2
        bases = [self.bins_[j].in_pairs(X[j]) for j in pair]
        return _Family(pair, cells, weights, share, *bases)

    def _cells(self, found: Any, key: tuple[int, ...]) -> Integers:
        """Each patient's cell for the columns in ``key``, from their bins in ``found``."""
        if len(key) == 1:
            return found[key[0]]
        return found[key[0]] * self.bins_[key[1]].size + found[key[1]]

    def _find(self, X: Floats) -> dict[int, Integers]:
        used = {j for key, _ in self.tables_ for j in key}
        return {j: self.bins_[j].find(X[j]) for j in used}

    def variances(self, X: Any) -> Floats:
        """For each column, the total variance over X of the terms that it is in."""
        X = dense(X).T
        found = self._find(X)
        variances = np.zeros(len(X))
        for key, table in self.tables_:
            variances[list(key)] += table.ravel()[self._cells(found, key)].var()
        return variances

    def predict(self, X: Any) -> Floats:
        X = dense(X).T
        found = self._find(X)
        parts = (table.ravel()[self._cells(found, key)] for key, table in self.tables_)
        effects = sum(parts, np.full(X.shape[1], self.intercept_))
        for j, (slope, means, lowest, highest) in self.slopes_.items():
            offsets = X[j].clip(lowest, highest) - means[found[j]]
            effects += slope * np.nan_to_num(offsets)
        return effects


def _inside_bins(
    x: Floats, bins: Integers, line: Floats, residuals: Floats, weights: Floats
) -> tuple[float, Floats, float, float]:
    """An entry of ``slopes_``, without which the wide top bin of a skewed column would be flat.

    The slope between bins is used within them too, unless the data there clearly show a smaller
    one, as when the line only approximates a step next to an outlier.
    """
    is_finite = np.isfinite(x)
    size = np.abs(x[is_finite]).max(initial=0) or 1
    scaled = np.where(is_finite, x, 0) / size
    means = np.bincount(bins, scaled, len(line)) / np.bincount(bins, is_finite, len(line)).clip(1)
    offsets = is_finite * (scaled - means[bins])
    information = weights @ offsets**2
    if information < 1e-20 or means[-2] <= means[0]:
        return 0.0, means, 0.0, 0.0
    slope = (line[-2] - line[0]) / (means[-2] - means[0])
    seen = (weights * offsets) @ residuals / information
    error = np.sqrt(_Residuals.of(residuals, weights).noise / information)
    if abs(slope) < error:  # The bins are narrow enough as they are.
        slope = 0.0
    elif abs(seen - slope) > 2 * error:
        slope = np.clip(seen, min(0, slope), max(0, slope))
    return float(slope / size), means * size, x[is_finite].min(), x[is_finite].max()
