"""Additive regressors of the main effects, to predict for new patients."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals.curves import Curve
from skcumtest._residuals.random_intercepts import (
    MOST_LEVELS,
    RandomIntercepts,
    largest_levels,
    with_many_levels,
)
from skcumtest._residuals.ridge import IN_SAMPLE, fit_additive, sample_of
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.encoding import dense

_CELLS = 2**20  # values that are made dense at a time


def learnt_from(n_patients: int) -> Integers:
    """The patients to fit to: all of them, or a sample of a large trial."""
    return sample_of(n_patients) if n_patients > 2 * IN_SAMPLE else np.arange(n_patients)


class AdditiveRegressor(RegressorMixin, BaseEstimator):
    """Ridge regression on all columns; if ``smooth``, after linear splines where needed."""

    curves_: list[Curve]

    def __init__(self, smooth: bool = True) -> None:
        self.smooth = smooth

    def fit(self, X: Any, y: Floats, sample_weight: Floats | None = None) -> Self:
        if len(sample := learnt_from(len(y))) < len(y):
            X = sparse.csr_array(X)[sample] if sparse.issparse(X) else X[sample]
            return self.fit(X, y[sample], None if sample_weight is None else sample_weight[sample])
        weights = np.ones(len(y)) if sample_weight is None else sample_weight / sample_weight.mean()
        root = np.sqrt(weights)
        self.unit_ = np.abs(y).max() or 1
        self.lowest_, self.extents_, self.spreads_ = np.hstack([*map(_scales, _columns(X))])

        def residualise(rows: Floats) -> Floats:
            return root * (rows - (rows @ weights)[..., None] / len(y))

        self.curves_, left, penalty = fit_additive(
            residualise(y / self.unit_),
            lambda: self._terms(X),
            residualise,
            len(y) - 1,
            self.smooth,
        )
        self.slopes_ = np.concatenate(
            [residualise(block) @ left / penalty for block in self._terms(X)]
        )
        self.intercept_ = 0.0
        self.intercept_ = float(np.average(y - self.predict(X), weights=weights))
        return self

    def predict(self, X: Any) -> Floats:
        total = np.zeros(X.shape[0])
        start = 0
        for block in self._terms(X):
            total += np.dot(self.slopes_[start : start + len(block)], block)
            for term, knots, heights in self.curves_:
                if start <= term < start + len(block):
                    total += np.interp(block[term - start], knots, heights)
            start += len(block)
        return self.intercept_ + self.unit_ * total

    def _terms(self, X: Any) -> Iterator[Floats]:
        """Scaled columns, clipped to the range seen in ``fit`` so that nothing is extrapolated."""
        start = 0
        for block in _columns(X):
            own = slice(start, start := start + len(block))
            shares = block / 2
            shares -= self.lowest_[own, None]
            shares /= self.extents_[own, None]
            np.clip(shares, 0, 1, out=shares)
            shares /= self.spreads_[own, None]
            yield shares


def _columns(X: Any) -> Iterator[Floats]:
    X, width = sparse.csc_array(X) if sparse.issparse(X) else X, max(1, _CELLS // X.shape[0])
    for start in range(0, X.shape[1], width):
        block = X[:, start : start + width].T
        yield np.ascontiguousarray(block.toarray() if sparse.issparse(block) else block, float)


def _scales(block: Floats) -> Floats:
    """Each row's minimum and range, halved to avoid overflow, and its SD on a scale of 0 to 1.

    A binary row gets an SD of 0.5, whatever its prevalence.
    """
    lowest = block.min(axis=1) / 2
    extents = np.where(block.max(axis=1) / 2 > lowest, block.max(axis=1) / 2 - lowest, np.inf)
    shares = (block / 2 - lowest[:, None]) / extents[:, None]
    return np.array(
        [lowest, extents, np.where(np.any(shares % 1, axis=1), shares.std(axis=1), 0.5)]
    )


class WithRandomIntercepts(RegressorMixin, BaseEstimator):
    """``model`` gets indicators of the largest levels, and all levels then get random intercepts.

    X has codes for levels and NaN for missing values. `Encoder` supplies that form to any model
    with a ``categorical_features`` parameter.
    """

    def __init__(self, model: Any, categorical_features: Mask) -> None:
        self.model = model
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Floats, sample_weight: Floats | None = None, *more: Any) -> Self:
        """``more`` is for the model's ``fit``."""
        X = dense(X)
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.unit_ = np.abs(y).max() or 1
        categorical = np.flatnonzero(self.categorical_features).tolist()
        self.labels_ = {j: largest_levels(X[:, j]) for j in categorical}
        self.fillers_ = np.array([*map(_median, X.T)])
        self.has_gaps_ = np.isnan(X).any(axis=0)
        self.model_ = clone(self.model).fit(self._terms(X), y / self.unit_, weights, *more)
        self.effects_: dict[int, RandomIntercepts] = {}
        for j, levels in self.labels_.items():
            if len(levels) == MOST_LEVELS:
                left = (y - self.predict(X)) / self.unit_
                self.effects_[j] = RandomIntercepts.fit(X[:, j], left, weights)
        return self

    def predict(self, X: Any) -> Floats:
        X = dense(X)
        parts = (each.predict(X[:, j]) for j, each in self.effects_.items())
        return self.unit_ * sum(parts, self.model_.predict(self._terms(X)))

    def _terms(self, X: Floats) -> Floats:
        """The design matrix. Its first column is constant, so that it is never empty."""
        is_missing = np.isnan(X)
        numbers = np.where(is_missing, self.fillers_, X)[:, ~self.categorical_features]
        indicators = [X[:, [j]] == levels for j, levels in self.labels_.items()]
        return np.hstack(
            [np.zeros((len(X), 1)), numbers, *indicators, is_missing[:, self.has_gaps_]]
        )


def additive_model(covariates: Covariates, smooth: bool = True) -> Any:
    """An additive regressor whose cost does not grow with the number of levels."""
    model = AdditiveRegressor(smooth)
    return (
        WithRandomIntercepts(model, covariates.categorical)
        if with_many_levels(covariates).any()
        else model
    )


def _median(x: Floats) -> float:
    present = x[~np.isnan(x)]
    return float(np.quantile(present, 0.5, method="nearest")) if len(present) else 0.0
