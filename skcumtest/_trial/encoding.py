"""Covariates as input for other people's regressors."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from skcumtest._arrays import Floats
from skcumtest._trial.columns import fits_float64
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.frames import take


class Encoder:
    """Learns from one table how to present it, and later ones, to a regressor.

    A regressor that holds a pipeline gets the columns as the user passed them. Any other gets
    numbers: an indicator for each label, and for each gap the mean and an indicator.
    """

    def __init__(self, regressor: Any, covariates: Covariates) -> None:
        parts = [regressor, *regressor.get_params().values()]
        is_sparse = sparse.issparse(covariates.matrix) and not covariates.categorical.any()
        self.as_passed = any(isinstance(part, Pipeline | ColumnTransformer) for part in parts) or (
            is_sparse and np.isfinite(covariates.matrix.data).all()
        )
        if self.as_passed:
            return
        self.labels, self.anchors = {}, {}
        for j in _needing_care(covariates):
            column = covariates.column(j)
            present = column.numbers[~np.isnan(column.values)]
            if column.labels is not None or not column.ordered:
                self.labels[j] = column.labels or tuple(np.unique(present).tolist())
            else:
                self.anchors[j] = column.anchor
        self.unordered = covariates.categorical
        numbers = np.ma.masked_invalid(self._numbers(covariates))
        self.means = numbers.mean(axis=1).filled(0)
        self.extremes = numbers.min(axis=1).filled(0), numbers.max(axis=1).filled(0)
        self.has_gaps = np.isnan(numbers.data).any(axis=1)
        # A label seen once, such as a patient's identifier, can teach a regressor nothing.
        self.levels = {
            j: np.flatnonzero(np.bincount(numbers[j].compressed().astype(int)) > 1)
            for j in np.flatnonzero(self.unordered)
        }

    def _numbers(self, covariates: Covariates) -> Floats:
        """(n_covariates, n_patients), with labels coded as in the first table, or else NaN."""
        numbers = covariates.read(np.arange(len(covariates))).copy()
        for j in {*self.labels, *self.anchors, *_needing_care(covariates)}:
            column, name = covariates.column(j), covariates.name(j)
            if j in self.labels:
                numbers[j] = column.recoded(self.labels[j])
            else:
                numbers[j] = column.require_numbers(name, self.anchors.get(j, 0))
        return numbers

    def encode(self, X: Any, covariates: Covariates) -> Any:
        """The rows and columns of X that ``covariates`` has in view."""
        if self.as_passed:
            return take(X, covariates.positions, covariates.rows)
        numbers = self._numbers(covariates)
        filled = np.select(
            [np.isnan(numbers), numbers == -np.inf, numbers == np.inf],
            [each[:, None] for each in (self.means, *self.extremes)],
            numbers,
        )
        indicators = [numbers[j] == levels[:, None] for j, levels in self.levels.items()]
        parts = [filled[~self.unordered], *indicators, np.isnan(numbers[self.has_gaps])]
        encoded = np.vstack(parts).T
        return encoded if encoded.size else np.zeros((covariates.n_patients, 1))


def _needing_care(covariates: Covariates) -> list[int]:
    """The columns whose values are codes, or may be counted from an origin of their own."""
    special = np.isin(covariates.positions, list(covariates.special))
    inexact = not fits_float64(covariates.matrix)
    return np.flatnonzero(special | covariates.categorical | inexact).tolist()
