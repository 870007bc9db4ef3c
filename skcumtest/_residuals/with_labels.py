"""Adapts a regressor of numeric columns to covariates that may have thousands of levels."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from skcumtest._arrays import Floats, Mask
from skcumtest._residuals.additive import AdditiveRegressor
from skcumtest._residuals.labels import MOST_LABELS, LabelEffects, largest_labels, with_many_labels
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.encoding import dense


class WithLabels(RegressorMixin, BaseEstimator):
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
        self.labels_ = {j: largest_labels(X[:, j]) for j in categorical}
        self.fillers_ = np.array([*map(_median, X.T)])
        self.has_gaps_ = np.isnan(X).any(axis=0)
        self.model_ = clone(self.model).fit(self._terms(X), y / self.unit_, weights, *more)
        self.effects_: dict[int, LabelEffects] = {}
        for j, levels in self.labels_.items():
            if len(levels) == MOST_LABELS:
                left = (y - self.predict(X)) / self.unit_
                self.effects_[j] = LabelEffects.fit(X[:, j], left, weights)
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
        WithLabels(model, covariates.categorical) if with_many_labels(covariates).any() else model
    )


def _median(x: Floats) -> float:
    present = x[~np.isnan(x)]
    return float(np.quantile(present, 0.5, method="nearest")) if len(present) else 0.0
