"""The default effect model without selection: ridge regression on linear splines."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import MaxAbsScaler

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import quantile_knots, ramp
from skcumtest._pickles import migrated
from skcumtest._sorting import distinct

_N_RAMPS = 8
# From almost no shrinkage to an almost constant fit.
_PENALTIES = np.logspace(-2, 7, 28)


class LinearSplineRidge(RegressorMixin, BaseEstimator):
    """Ridge regression on a linear spline of each covariate, with knots at its quantiles.

    The basis has a ramp between each two adjacent knots, and their sum, so that the penalty shrinks
    the spline towards a line.
    """

    def fit(self, X: Any, y: Floats, weights: Any = None, clusters: Integers | None = None) -> Self:
        if sparse.issparse(X):
            self.scaler_ = MaxAbsScaler().fit(X)
        else:
            n_ramps = _N_RAMPS if X.shape[1] <= X.shape[0] else 1
            self.knots_ = quantile_knots(X.T, n_ramps)
            # A binary covariate has only one non-constant ramp, so the other seven are dropped.
            self.rises_ = np.diff(self.knots_, axis=0) > 0
        self.unit_ = np.ptp(y) or 1
        ramps = self._ramps(X)
        y = y / self.unit_
        penalties = _PENALTIES
        if clusters is not None:  # Leave-one-out would train on the rest of the row's cluster.
            penalties = penalties[[_errors_by_cluster(ramps, y, weights, clusters).argmin()]]
        self.ridge_ = RidgeCV(penalties).fit(ramps, y, weights)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(self, state))

    def predict(self, X: Any) -> Floats:
        return self.unit_ * self.ridge_.predict(self._ramps(X))

    def _ramps(self, X: Any) -> Any:
        if hasattr(self, "scaler_"):
            with config_context(transform_output="default"):
                return self.scaler_.transform(X)
        pieces, columns = np.nonzero(self.rises_)
        starts = self.knots_[pieces, columns]
        stops = self.knots_[pieces + 1, columns]
        ramps = ramp(X[:, columns], starts, stops)
        owners = sparse.eye_array(X.shape[1], format="csr")[columns]
        return np.hstack([ramps, ramps @ owners / 2])


def _errors_by_cluster(X: Any, y: Floats, weights: Floats, clusters: Integers) -> Floats:
    """The error at each penalty, cross-validated by cluster.

    One multi-output fit serves all the penalties.
    """
    errors = np.zeros(len(_PENALTIES))
    targets = np.tile(y[:, None], len(_PENALTIES))
    ridge = Ridge(_PENALTIES, solver="lsqr" if sparse.issparse(X) else "svd")
    for training, held_out in GroupKFold(min(3, len(distinct(clusters)))).split(X, y, clusters):
        ridge.fit(X[training], targets[training], weights[training])
        errors += weights[held_out] @ (targets[held_out] - ridge.predict(X[held_out])) ** 2
    return errors
