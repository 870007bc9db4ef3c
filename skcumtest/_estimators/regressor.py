"""Estimating each patient's treatment effect."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import RidgeCV
from sklearn.metrics import explained_variance_score
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils import check_consistent_length

from skcumtest._arrays import Floats, Integers
from skcumtest._estimators.base import TrialEstimator
from skcumtest._estimators.diagnostics import warn_of_suspects
from skcumtest._estimators.parameters import is_integer, is_model, require
from skcumtest._residuals.design import centre, dose_contrast, make_design, remove_arms
from skcumtest._trial import Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.encoding import Encoder
from skcumtest._trial.treatment import require_one_effect
from skcumtest._warnings import warn


class ModifiedOutcomeRegressor(RegressorMixin, TrialEstimator):
    """Predict each patient's treatment effect, in the outcome's units.

    The centred modified outcome, divided by the variance of the treatment, has as its mean the
    patient's effect less the average one. Any regressor can be fitted to that.

    Parameters
    ----------
    estimator : regressor or None, default=None
        None is a ridge regression on a broken line in each covariate, or a straight one if X is
        sparse or wider than long. A regressor that holds a pipeline gets the columns as they are;
        any other gets numbers, with indicators for labels, and means and indicators for gaps.
    control : label or None, default=None
        The arm that effects are measured against. None is the first in category or sorted order.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment. It is not used to predict.

    Attributes
    ----------
    estimator_ : regressor or None
        The fitted regressor, or None if X had no covariates.
    average_effect_ : float
        The average effect, to which the regressor's predictions are added.
    comparison_ : str
        What the effect is, such as "Drug - Placebo" or "per unit of dose".
    event_ : str or None
        For an outcome with two values, the one that a positive effect makes more likely.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all were strings.

    Examples
    --------
    >>> from skcumtest import ModifiedOutcomeRegressor
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=20_000, random_state=0)  # effects are 0 and 2
    >>> model = ModifiedOutcomeRegressor().fit(trial.data, trial.target, trial.treatment)
    >>> abs(model.predict([[0.2], [0.8]]).round())
    array([0., 2.])
    """

    __metadata_request__score: ClassVar = {"treatment": True, "strata": True, "propensity": True}

    estimator_: Any
    average_effect_: float
    _encoder: Encoder
    _arms: tuple[Any, ...] | None

    def __init__(
        self,
        estimator: Any = None,
        *,
        control: Any = None,
        treatment_column: str | int | None = None,
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.treatment_column = treatment_column

    def fit(
        self, X: Any, y: Any, treatment: Any = None, *, strata: Any = None, propensity: Any = None
    ) -> Self:
        """Fit the regressor to the modified outcome.

        The arguments are those of `CombinedInteractionTest.fit`, but X may have no columns, the
        treatment must be two arms or doses, and y cannot be a survival outcome.
        """
        require(
            self.estimator is None or is_model(self.estimator),
            "estimator",
            "None or a regressor",
            self.estimator,
        )
        trial = self._read(X, y, treatment, strata, propensity, "fit").with_control(self.control)
        patients, effects = _effect_estimates(trial)
        estimator = encoder = None
        if (
            trial.treatment.continuous
            and is_integer(self.treatment_column)
            and self.treatment_column not in (0, -1)
        ):
            warn(
                f"treatment_column={self.treatment_column} was read as a continuous dose. If an "
                "earlier step moved the treatment, that is a covariate: give the column's name, "
                "or put it first or last and use 0 or -1."
            )
        if len(trial.covariates):
            warn_of_suspects(trial)
            estimator = _BrokenLineRidge() if self.estimator is None else clone(self.estimator)
            # The regressor may make folds of its own, so it gets the rows as the user had them.
            order = np.argsort(trial.rows[patients])
            covariates = replace(trial.covariates, rows=trial.rows[patients][order])
            encoder = Encoder(estimator, covariates)
            estimator.fit(encoder.encode(trial.X, covariates), effects[order] - effects.mean())
        return self._commit(
            X,
            estimator_=estimator,
            average_effect_=float(effects.mean()),
            comparison_=trial.treatment.comparison(),
            event_=trial.outcome.event,
            _encoder=encoder,
            _arms=trial.treatment.labels if trial.treatment.kind == "binary" else None,
        )

    def predict(self, X: Any) -> Floats:
        """The effect of treatment for each row of X, which has the columns that ``fit`` saw."""
        self._check_columns(X)
        covariates = read_covariates(X, min_columns=0)
        if self.estimator_ is None:
            return np.full(covariates.n_patients, self.average_effect_)
        if self.treatment_column is not None:
            covariates = covariates.without(
                covariates.locate(self.treatment_column, "treatment_column")
            )
        return self.average_effect_ + np.ravel(
            self.estimator_.predict(self._encoder.encode(X, covariates))
        )

    def score(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        strata: Any = None,
        propensity: Any = None,
        sample_weight: Any = None,
    ) -> float:
        """Rate the predictions on held-out patients.

        The arguments are those of `fit`, and ``sample_weight`` weighs the patients' errors.

        Returns
        -------
        score : float
            The share of the modified outcome's variance that the predictions explain, beyond
            their mean. It is 0 for any constant, and positive when they beat a constant effect.
            Most of that variance is noise, so a good model may score only 0.02.
        """
        predictions = self.predict(X)
        trial = self._read(X, y, treatment, strata, propensity, "score")
        if self._arms is not None:
            labels = trial.treatment.labels
            require(set(labels) == set(self._arms), "The arms", f"{self._arms}, as in fit", labels)
            trial = trial.with_control(self._arms[0])
        check_consistent_length(predictions, sample_weight)
        patients, effects = _effect_estimates(trial)
        rows = trial.rows[patients]
        if not np.ptp(predictions[rows]) or not np.ptp(effects):
            return 0.0
        weights = None if sample_weight is None else np.asarray(sample_weight)[rows]
        outcomes = trial.outcome.labels
        if (
            outcomes is not None and str(outcomes[0]) == self.event_
        ):  # the same labels, turned round
            effects = -effects
        unit = np.ptp(effects)
        return float(
            explained_variance_score(
                effects / unit, predictions[rows] / unit, sample_weight=weights
            )
        )

    def _read(
        self, X: Any, y: Any, treatment: Any, strata: Any, propensity: Any, method: str
    ) -> Trial:
        trial = read_trial(
            X,
            y,
            treatment,
            strata,
            propensity,
            treatment_column=self.treatment_column,
            min_columns=0,
            method=method,
        )
        if trial.outcome.times is not None:
            raise ValueError(
                "ModifiedOutcomeRegressor predicts differences in the mean outcome, which have no "
                "meaning on the 'hazard' scale of a survival y. Use SubgroupFinder."
            )
        require_one_effect(trial.treatment, "ModifiedOutcomeRegressor")
        return trial


def _effect_estimates(trial: Trial) -> tuple[Integers, Floats]:
    """The patients who could have had another arm, and an unbiased estimate of their effects."""
    contrast, variance = dose_contrast(trial)
    y, doses = trial.outcome.values - trial.outcome.values[0], trial.treatment.received
    residuals, _ = remove_arms(y, trial, make_design(trial))
    slope = centre(y, trial.strata) @ contrast / (centre(doses, trial.strata) @ contrast)
    patients = np.flatnonzero(variance > 0)
    return patients, slope + (residuals * contrast)[patients] / variance[patients]


class _BrokenLineRidge(RegressorMixin, BaseEstimator):
    """Ridge on a ramp between each two neighbouring quantiles, which smooths towards a line."""

    def fit(self, X: Any, y: Floats) -> Self:
        if sparse.issparse(X):
            self.scaler_ = MaxAbsScaler().fit(X)
        else:
            n_ramps = 8 if X.shape[1] <= X.shape[0] else 1
            self.knots_ = np.quantile(X, np.linspace(0, 1, n_ramps + 1), axis=0)
        self.unit_ = np.ptp(y) or 1
        self.ridge_ = RidgeCV(np.logspace(-2, 7, 28)).fit(self._ramps(X), y / self.unit_)
        return self

    def predict(self, X: Any) -> Floats:
        return self.unit_ * self.ridge_.predict(self._ramps(X))

    def _ramps(self, X: Any) -> Any:
        if hasattr(self, "scaler_"):
            return self.scaler_.transform(X)
        widths = np.diff(self.knots_, axis=0)[:, None]
        ramps = np.clip((X - self.knots_[:-1, None]) / np.where(widths > 0, widths, np.inf), 0, 1)
        return np.hstack([*ramps, ramps.sum(axis=0) / 2])
