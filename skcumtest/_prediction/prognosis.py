"""The main effects that `TreatmentEffectRegressor` takes out of the outcome."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from skcumtest._arrays import Floats, Mask
from skcumtest._prediction.boosting import boost
from skcumtest._prediction.coordinates import MOST_LABELS, dense, largest_labels
from skcumtest._residuals.additive import AdditiveRegressor

# The model only removes noise, and more patients than this hardly improve it.
MOST_PATIENTS = 20_000
_IN_TREES = 30  # the terms that go most closely with the outcome


class Prognosis(RegressorMixin, BaseEstimator):
    """Broken lines, then boosted trees for what they leave, then the means of rare labels.

    X has codes for labels and NaN for gaps, and its rows are in random order.
    """

    def __init__(self, categorical_features: Mask) -> None:
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Floats, sample_weight: Floats | None = None) -> Self:
        X = dense(X)
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.unit_ = np.abs(y).max() or 1
        y = y / self.unit_
        has_labels = np.flatnonzero(self.categorical_features).tolist()
        self.labels_ = {j: largest_labels(X[:, j]) for j in has_labels}
        self.fillers_ = np.array([*map(_middle, X.T)])
        self.has_gaps_ = np.isnan(X).any(axis=0)

        some = slice(MOST_PATIENTS)
        terms = self._terms(X[some])
        self.additive_ = AdditiveRegressor().fit(terms, y[some], weights[some])
        left = y[some] - self.additive_.predict(terms)
        ranks = np.argsort(np.argsort(-np.abs(self.additive_.slopes_), kind="stable"))
        has_curve = np.isin(np.arange(len(ranks)), [each.term for each in self.additive_.curves_])
        self.trees_ = boost(terms, left, weights[some], (ranks < _IN_TREES) | has_curve)

        self.label_means_: dict[int, Floats] = {}
        for j, labels in self.labels_.items():
            if len(labels) == MOST_LABELS:
                rest = y - self.predict(X) / self.unit_
                self.label_means_[j] = _shrunken_means(X[:, j], rest, weights)
        return self

    def predict(self, X: Any) -> Floats:
        X = dense(X)
        terms = self._terms(X)
        total = self.additive_.predict(terms)
        if self.trees_ is not None:
            total += self.trees_.predict(terms)
        for j, means in self.label_means_.items():
            codes = np.where(X[:, j] < len(means), X[:, j], len(means)).astype(int)
            total += np.append(means, 0)[codes]
        return self.unit_ * total

    def _terms(self, X: Floats) -> Floats:
        gaps = np.isnan(X)
        numbers = np.where(gaps, self.fillers_, X)[:, ~self.categorical_features]
        indicators = [X[:, [j]] == labels for j, labels in self.labels_.items()]
        return np.hstack([np.zeros((len(X), 1)), numbers, *indicators, gaps[:, self.has_gaps_]])


def _middle(x: Floats) -> float:
    present = x[~np.isnan(x)]
    return float(np.quantile(present, 0.5, method="nearest")) if len(present) else 0.0


def _shrunken_means(codes: Floats, y: Floats, weights: Floats) -> Floats:
    """By code, as random effects whose variance is the estimate of moments."""
    is_known = ~np.isnan(codes)
    labels = codes[is_known].astype(int)
    weights = weights[is_known]
    parts = weights * y[is_known]
    totals = np.bincount(labels, parts)
    sizes = np.bincount(labels, weights)
    pairs = sizes @ sizes - weights @ weights
    between = max(0, float(totals @ totals - parts @ parts)) / max(float(pairs), 1e-300)
    within = max(np.var(y) - between, np.var(y) / 100) + 1e-300
    return totals * between / (sizes * between + within * weights.mean())
