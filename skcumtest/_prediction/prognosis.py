"""The main effects that `TreatmentEffectRegressor` takes out of the outcome."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from skcumtest._arrays import Floats
from skcumtest._prediction.boosting import boost
from skcumtest._residuals.additive import AdditiveRegressor

# The prognostic model only reduces noise, and more patients than this hardly improve it.
MOST_PATIENTS = 20_000
_IN_TREES = 30  # The trees use this many terms with the largest slopes, and any with a spline.


class Prognosis(RegressorMixin, BaseEstimator):
    """The prognostic model of `TreatmentEffectRegressor`.

    Additive linear splines, then boosted trees on their residuals. The rows of X must be in random
    order.
    """

    def fit(self, X: Floats, y: Floats, sample_weight: Floats) -> Self:
        X, y, weights = (each[:MOST_PATIENTS] for each in (X, y, sample_weight))
        self.additive_ = AdditiveRegressor().fit(X, y, weights)
        ranks = np.argsort(np.argsort(-np.abs(self.additive_.slopes_), kind="stable"))
        has_curve = np.isin(np.arange(len(ranks)), [each.term for each in self.additive_.curves_])
        residuals = y - self.additive_.predict(X)
        self.trees_ = boost(X, residuals, weights, (ranks < _IN_TREES) | has_curve)
        return self

    def predict(self, X: Floats) -> Floats:
        return self.additive_.predict(X) + (0 if self.trees_ is None else self.trees_.predict(X))
