"""Covariates as input for other people's regressors."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from skcumtest._arrays import Floats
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
        self.labels = {}
        for j, position in enumerate(covariates.positions):
            if covariates.categorical[j] or position in covariates.special:
                column = covariates.column(j)
                present = column.numbers[~np.isnan(column.values)]
                if column.labels is not None or not column.ordered:
                    self.labels[j] = column.labels or tuple(np.unique(present).tolist())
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
        for j, position in enumerate(covariates.positions):
            if j in self.labels:
                numbers[j] = covariates.column(j).recoded(self.labels[j])
            elif position in covariates.special:
                numbers[j] = covariates.column(j).require_numbers(covariates.name(j))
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
