"""Estimating each patient's treatment effect."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import explained_variance_score
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils import check_consistent_length

from skcumtest._arrays import Floats, Integers
from skcumtest._estimators.base import TrialEstimator
from skcumtest._estimators.diagnostics import warn_of_suspects
from skcumtest._estimators.parameters import is_integer, is_model, require, require_horizon
from skcumtest._residuals import on_scale
from skcumtest._residuals.crossfit import fit_weighted, weight_argument
from skcumtest._residuals.design import centre, dose_contrast, make_design, remove_arms
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.encoding import Encoder
from skcumtest._trial.treatment import require_one_effect
from skcumtest._warnings import warn

_PENALTIES = np.logspace(-2, 7, 28)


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
    horizon : float or None, default=None
        For a survival outcome: predict the gain in mean time alive up to this time.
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

    __metadata_request__score: ClassVar = dict.fromkeys(DesignArguments._fields, True)

    estimator_: Any
    average_effect_: float
    _encoder: Encoder
    _arms: tuple[Any, ...] | None

    def __init__(
        self,
        estimator: Any = None,
        *,
        control: Any = None,
        horizon: float | None = None,
        treatment_column: str | int | None = None,
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.horizon = horizon
        self.treatment_column = treatment_column

    def fit(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Fit the regressor to the modified outcome.

        The arguments are those of `CombinedInteractionTest.fit`, but X may have no columns, the
        treatment must be two arms or doses, and a survival outcome needs a horizon. With an
        exposure, effects are differences of rates. The default regressor keeps clusters together
        when it chooses its penalty; any other is not told of them.
        """
        require(
            self.estimator is None or is_model(self.estimator),
            "estimator",
            "None or a regressor",
            self.estimator,
        )
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        as_passed, trial = self._read(X, y, design, "fit")
        trial = trial.with_control(self.control)
        patients, effects = _effect_estimates(trial)
        average = float(np.average(effects, weights=trial.weights[patients]))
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
            warn_of_suspects(as_passed)
            # The regressor may make folds of its own, so it gets the rows as the user had them.
            order = np.argsort(trial.rows[patients])
            estimator, encoder = self._fit_estimator(
                trial, patients[order], effects[order] - average
            )
        return self._commit(
            X,
            estimator_=estimator,
            average_effect_=average,
            comparison_=trial.treatment.comparison(),
            event_=trial.outcome.event,
            _encoder=encoder,
            _arms=trial.treatment.labels if trial.treatment.kind == "binary" else None,
        )

    def _fit_estimator(
        self, trial: Trial, patients: Integers, target: Floats
    ) -> tuple[Any, Encoder]:
        estimator = _BrokenLineRidge() if self.estimator is None else clone(self.estimator)
        covariates = replace(trial.covariates, rows=trial.rows[patients])
        encoder, weights = Encoder(estimator, covariates), trial.weights[patients]
        features = encoder.encode(trial.X, covariates)
        if self.estimator is None:
            clusters = None if trial.clusters is None else trial.units[patients]
            return estimator.fit(features, target, weights, clusters), encoder
        holds = weight_argument(estimator) or not trial.is_weighted
        require(holds, "With weights, estimator", "one whose fit takes sample_weight", estimator)
        return fit_weighted(estimator, features, target, weights), encoder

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
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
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
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        _, trial = self._read(X, y, design, "score")
        if self._arms is not None:
            labels = trial.treatment.labels
            require(set(labels) == set(self._arms), "The arms", f"{self._arms}, as in fit", labels)
            trial = trial.with_control(self._arms[0])
        check_consistent_length(predictions, sample_weight)
        patients, effects = _effect_estimates(trial)
        rows = trial.rows[patients]
        if not np.ptp(predictions[rows]) or not np.ptp(effects):
            return 0.0
        weights = trial.weights[patients] * (
            1 if sample_weight is None else np.asarray(sample_weight)[rows]
        )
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

    def _read(self, X: Any, y: Any, design: DesignArguments, method: str) -> tuple[Trial, Trial]:
        """The trial as passed, and on the difference scale."""
        require_horizon(self.horizon)
        trial = read_trial(X, y, design, self.treatment_column, min_columns=0, method=method)
        if trial.outcome.times is not None and self.horizon is None:
            raise ValueError(
                "ModifiedOutcomeRegressor predicts differences in the mean outcome, which have no "
                "meaning on the 'hazard' scale of a survival y. Set horizon, or use SubgroupFinder."
            )
        require_one_effect(trial.treatment, "ModifiedOutcomeRegressor")
        return trial, on_scale(trial, "difference", self.horizon)[0]


def _effect_estimates(trial: Trial) -> tuple[Integers, Floats]:
    """The patients who could have had another arm, and an unbiased estimate of their effects."""
    contrast, variance = dose_contrast(trial)
    y, doses = trial.outcome.values - trial.outcome.values[0], trial.treatment.received
    residuals, _ = remove_arms(y, trial, make_design(trial))
    randomised = contrast * trial.weights
    slope = centre(y, trial) @ randomised / (centre(doses, trial) @ randomised)
    patients = np.flatnonzero(variance > 0)
    return patients, slope + (residuals * contrast)[patients] / variance[patients]


class _BrokenLineRidge(RegressorMixin, BaseEstimator):
    """Ridge on a ramp between each two neighbouring quantiles, which smooths towards a line."""

    def fit(self, X: Any, y: Floats, weights: Any = None, clusters: Integers | None = None) -> Self:
        if sparse.issparse(X):
            self.scaler_ = MaxAbsScaler().fit(X)
        else:
            n_ramps = 8 if X.shape[1] <= X.shape[0] else 1
            self.knots_ = np.quantile(X, np.linspace(0, 1, n_ramps + 1), axis=0)
        self.unit_ = np.ptp(y) or 1
        ramps, y, penalties = self._ramps(X), y / self.unit_, _PENALTIES
        if clusters is not None:  # Leaving out one row would leave its cluster in.
            penalties = penalties[[_errors_by_cluster(ramps, y, weights, clusters).argmin()]]
        self.ridge_ = RidgeCV(penalties).fit(ramps, y, weights)
        return self

    def predict(self, X: Any) -> Floats:
        return self.unit_ * self.ridge_.predict(self._ramps(X))

    def _ramps(self, X: Any) -> Any:
        if hasattr(self, "scaler_"):
            return self.scaler_.transform(X)
        widths = np.diff(self.knots_, axis=0)[:, None]
        ramps = np.clip((X - self.knots_[:-1, None]) / np.where(widths > 0, widths, np.inf), 0, 1)
        return np.hstack([*ramps, ramps.sum(axis=0) / 2])


def _errors_by_cluster(X: Any, y: Floats, weights: Floats, clusters: Integers) -> Floats:
    """The cross-validated error at each penalty. One fit serves them all, as so many targets."""
    errors, targets = np.zeros(len(_PENALTIES)), np.tile(y[:, None], len(_PENALTIES))
    ridge = Ridge(_PENALTIES, solver="lsqr" if sparse.issparse(X) else "svd")
    for seen, held_out in GroupKFold(min(3, len(np.unique(clusters)))).split(X, y, clusters):
        ridge.fit(X[seen], targets[seen], weights[seen])
        errors += weights[held_out] @ (targets[held_out] - ridge.predict(X[held_out])) ** 2
    return errors
