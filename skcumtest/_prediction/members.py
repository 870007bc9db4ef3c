"""The members of the stacked ensemble, and the covariate selection that they share."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._prediction.bayesian_ridge import Ridge, fit_ridge, noise_of
from skcumtest._prediction.boosting import boost
from skcumtest._prediction.sparse_basis import SparseBasisRegressor
from skcumtest._prediction.surface import Surface, fit_surface
from skcumtest._residuals.random_intercepts import MOST_LEVELS

NAMES = (
    "a constant",
    "a sparse basis expansion",
    "a linear model",
    "a smooth surface",
    "boosted trees",
)
# These bound the time: the numbers of columns that are screened, selected and paired.
_SHORTLIST = 30
_SELECTED = 8
_IN_PAIRS = 4
_IN_SURFACE = 5
_WEAKER = slice(1, 5)
_MOST_FOR_WEAKER = 20  # Among more columns, the runners-up are mostly noise.
_TERM_ODDS = 0.4  # With even prior odds, terms keep being added to pure noise.
_POWERS = 1, 3  # The linear model's priors: for many separate modifiers, and for a shared factor.
# In smaller trials the trees add time and no accuracy.
_LEAST_FOR_TREES = 3000
_CLEAR = 15  # the chi-squared that the sparse model must explain before weak modifiers are added


class Sample(NamedTuple):
    """Patients, each with a noisy estimate of their effect."""

    X: Floats  # with integer codes for levels and NaN for missing values
    coordinates: Floats
    effects: Floats
    weights: Floats
    clusters: Integers | None  # matched sets count as clusters

    def take(self, patients: Integers) -> "Sample":
        parts: list[Any] = [None if each is None else each[patients] for each in self]
        return Sample(*parts)

    @property
    def units(self) -> Integers:
        """Each patient's independent unit, numbered from 0."""
        if self.clusters is None:
            return np.arange(len(self.effects))
        return np.unique(self.clusters, return_inverse=True)[1]


class WeakModifiers(NamedTuple):
    """A ridge regression on the weak effect modifiers that rank just below a clear one.

    Each is too weak for a basis function of its own, so they share a penalty: as linear terms, and
    as their products with the sparse model's predictions. The method is ours. Without it a forest
    is the better model of an effect with one strong split and two weak ones.
    """

    axes: Mask  # of the coordinates
    centres: Floats
    spread: float  # root mean square of the sparse model's predictions
    ridge: Ridge

    def predict(self, coordinates: Floats, predictions: Floats) -> Floats:
        lines = coordinates[:, self.axes] - self.centres
        return self.ridge.predict(_weak_terms(lines, predictions / self.spread))


def _weak_terms(lines: Floats, predictions: Floats) -> Floats:
    return np.hstack([lines, lines * predictions[:, None]])


def _fit_weak_modifiers(
    coordinates: Floats, axes: Mask, predictions: Floats, y: Floats, weights: Floats, noise: float
) -> WeakModifiers | None:
    """Fit the residuals of the sparse model's ``predictions``; None if those explain too little."""
    if weights @ predictions**2 < _CLEAR * noise or not axes.any():
        return None
    centres = coordinates[:, axes].mean(axis=0)
    spread = float(np.sqrt(np.average(predictions**2, weights=weights)))
    terms = _weak_terms(coordinates[:, axes] - centres, predictions / spread)
    return WeakModifiers(axes, centres, spread, fit_ridge(terms, y - predictions, weights, noise))


class Members(NamedTuple):
    constant: float
    selected: Integers  # columns of X, strongest first
    shapes: SparseBasisRegressor
    weaker: WeakModifiers | None
    lines: Ridge
    surface: Surface
    trees: Any  # None in a small trial

    def predict(self, X: Floats, coordinates: Floats) -> Floats:
        """Predictions of shape (len(NAMES), n_patients).

        If no trees were fitted, their row repeats that of the sparse model.
        """
        sparse = self.shapes.predict(X[:, self.selected])
        if self.weaker is not None:
            sparse = sparse + self.weaker.predict(coordinates, sparse)
        departures = [
            np.zeros(len(X)),
            sparse,
            self.lines.predict(coordinates),
            self.surface.predict(coordinates),
            sparse if self.trees is None else self.trees.predict(coordinates),
        ]
        return self.constant + np.array(departures)

    def evidence_for_linear(self) -> float:
        """The linear model's log Bayes factor against the members that select covariates."""
        selecting = np.logaddexp(self.shapes.log_evidence_, self.surface.log_evidence)
        return float(self.lines.log_evidence - selecting)


def fit_members(sample: Sample, categorical: Mask, owners: Integers, with_trees: bool) -> Members:
    """Select covariates and fit every member. ``owners`` maps coordinates to columns of X."""
    X, coordinates, effects, weights, clusters = sample
    constant = float(np.average(effects, weights=weights))
    y = effects - constant
    n_columns = X.shape[1]

    def fit_sparse(columns: Integers, pairs: list[tuple[int, int]]) -> SparseBasisRegressor:
        sparse = SparseBasisRegressor(categorical[columns], n_columns, _TERM_ODDS, pairs)
        return sparse.fit(X[:, columns], y, weights, clusters)

    # Columns are ranked by what they add to each other, so that proxies do not crowd out the rest.
    shortlist = _shortlist(coordinates, owners, weights * y, n_columns)
    singles = fit_sparse(shortlist, [])
    ranked = shortlist[np.argsort(-singles.variances(X[:, shortlist]), kind="stable")].tolist()
    residuals = weights * (y - singles.predict(X[:, shortlist]))
    is_listed = np.isin(owners, shortlist)
    product = _clear_product(coordinates[:, is_listed], owners[is_listed], residuals)
    selected = [*dict.fromkeys(ranked[:_SELECTED] + product)]
    pairs = {*combinations(range(min(_IN_PAIRS, len(selected))), 2)}
    subsets = {frozenset(ranked[: k + 1]) for k in range(_IN_SURFACE)}
    if product:
        first, second = sorted(map(selected.index, product))
        pairs.add((first, second))
        subsets |= {frozenset(ranked[:k] + product) for k in range(3)}

    noise = noise_of(y, weights, coordinates[:, np.isin(owners, selected)], clusters)
    candidates: list[tuple[Integers, float]] = [
        (np.flatnonzero(np.isin(owners, subset)), np.log(special.comb(n_columns, len(subset))))
        for subset in sorted(map(sorted, subsets))
    ]
    sparse = fit_sparse(np.array(selected), sorted(pairs))
    is_weaker = np.isin(owners, selected[_WEAKER]) & (n_columns <= _MOST_FOR_WEAKER)
    return Members(
        constant,
        np.array(selected),
        sparse,
        _fit_weak_modifiers(
            coordinates, is_weaker, sparse.predict(X[:, selected]), y, weights, noise
        ),
        fit_ridge(coordinates, y, weights, noise_of(y, weights, coordinates, clusters), _POWERS),
        fit_surface(coordinates, y, weights, noise, candidates),
        boost(coordinates, y, weights, np.isin(owners, selected)) if with_trees else None,
    )


def needs_trees(sample: Sample) -> bool:
    return len(sample.effects) >= _LEAST_FOR_TREES


def _shortlist(coordinates: Floats, owners: Integers, scores: Floats, n_columns: int) -> Integers:
    """Screen by linear and quadratic scores, favouring columns with too many levels to score."""
    if n_columns <= _SHORTLIST:
        return np.arange(n_columns)
    chi2 = np.zeros(len(owners))
    for power in 1, 2:
        terms = coordinates**power
        terms -= terms.mean(axis=0)
        chi2 += (scores @ terms) ** 2 / (scores**2 @ terms**2 + 1e-300)
    merits = np.where(np.bincount(owners, minlength=n_columns) == MOST_LEVELS, np.inf, 0)
    np.maximum.at(merits, owners, chi2)
    return np.sort(np.argsort(-merits, kind="stable")[:_SHORTLIST])


def _clear_product(coordinates: Floats, owners: Integers, scores: Floats) -> list[int]:
    """The two columns whose product has an outstanding score, even if neither has alone; or []."""
    centred = coordinates - coordinates.mean(axis=0)
    weighted = centred * scores[:, None]
    chi2 = (weighted.T @ centred) ** 2 / ((weighted**2).T @ centred**2 + 1e-300)
    chi2[owners[:, None] == owners] = 0
    if chi2.max(initial=0) <= 2 * np.log(max(2, len(owners) ** 2 / 2)):
        return []
    return owners[list(np.unravel_index(chi2.argmax(), chi2.shape))].tolist()
