"""Pseudo-outcomes to fit and evaluate effect models, and the main effects removed from them."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from skcumtest._arrays import Floats, Integers
from skcumtest._prediction.boosting import boost
from skcumtest._residuals.additive import AdditiveRegressor, WithRandomIntercepts
from skcumtest._residuals.crossfit import CrossFit, fit_prognosis
from skcumtest._residuals.design import centre, dose_contrast, make_design, remove_arms
from skcumtest._residuals.random_intercepts import with_many_levels
from skcumtest._trial import Trial
from skcumtest._trial.assignment import SMALL_STRATUM
from skcumtest._trial.encoding import Encoder

# The prognostic model only reduces noise, and more patients than this hardly improve it.
MOST_PATIENTS = 20_000
_IN_TREES = 30  # The trees use this many terms with the largest slopes, and any with a spline.


class Targets(NamedTuple):
    patients: Integers  # those who could have been assigned to another arm
    effects: Floats
    evened: Floats  # as in `HeldOut`


class Ratios(NamedTuple):
    patients: Integers
    effects: Floats
    weights: Floats  # the trial's own, times each effect's precision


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


def learn_main_effects(trial: Trial, adjust: Any, seed: int = 0) -> CrossFit | None:
    """Cross-fit the prognostic model; an in-sample fit absorbs part of each patient's effect."""
    if adjust is None or not len(trial.covariates):
        return None
    y = trial.outcome.values - trial.outcome.values[0]
    target = remove_arms(y, trial, make_design(trial))[0]
    if len(y) > 2 * MOST_PATIENTS and _sums_by_level(adjust, trial):  # Half are enough to fit it.
        return fit_prognosis(trial, target, adjust, seed, n_folds=2)
    return fit_prognosis(trial, target, adjust, seed)


def _sums_by_level(adjust: Any, trial: Trial) -> bool:
    if isinstance(adjust, str):
        return bool(with_many_levels(trial.covariates).any())
    return isinstance(adjust, WithRandomIntercepts)


def effect_estimates(trial: Trial, main_effects: Floats | float = 0.0) -> Targets:
    """Unbiased effect scores. Main effects common to the arms only reduce their noise."""
    pooled, order = _with_pooled_strata(trial)
    contrast, variance = dose_contrast(pooled)
    slope, residuals = _split(pooled, np.broadcast_to(main_effects, len(order))[order], contrast)
    patients = np.flatnonzero(variance > 0)
    residuals, contrast, variance = residuals[patients], contrast[patients], variance[patients]
    evened = slope + residuals * np.copysign(1, contrast) / np.sqrt(variance)
    return Targets(order[patients], slope + residuals * contrast / variance, evened)


def residual_ratios(trial: Trial, main_effects: Floats | float = 0.0) -> Ratios:
    """The outcome's residual over the treatment's: the R-learner of Nie and Wager (2021).

    With unequal arms, the weighted ratios are less noisy than the unbiased effect scores.
    """
    pooled, order = _with_pooled_strata(trial)
    contrast = dose_contrast(pooled)[0]
    predicted = np.broadcast_to(main_effects, len(order))[order]
    slope, residuals = _split(pooled, predicted * _calibration_slope(pooled, predicted), contrast)
    sizes = contrast / np.abs(contrast).max()
    patients = np.flatnonzero(np.abs(sizes) > 1e-6)
    effects = slope + residuals[patients] / contrast[patients]
    return Ratios(order[patients], effects, (pooled.weights * sizes**2)[patients])


def _calibration_slope(trial: Trial, predicted: Floats) -> float:
    """The slope of the outcome on its predictions, clipped to [0, 1], to shrink an overfitted
    model.
    """
    y = trial.outcome.values - trial.outcome.values[0]
    both = np.array([y, predicted]) / (np.abs(y).max() or 1)
    y, predicted = remove_arms(both, trial, make_design(trial))[0]
    weighted = trial.weights * predicted
    return float(np.clip(weighted @ y / (weighted @ predicted + 1e-300), 0, 1))


def fit_to_ratios(model: Any, trial: Trial, main_effects: Floats | float) -> Encoder:
    """Fit one of our models to the `residual_ratios`, and return the encoder of its columns."""
    patients, effects, weights = residual_ratios(trial, main_effects)
    covariates = replace(trial.covariates, rows=trial.rows[patients])
    encoder = Encoder(model, covariates)
    clusters = trial.assignment.scored_together(patients)
    model.fit(encoder.encode(trial.X, covariates), effects, weights, clusters)
    return encoder


def _split(trial: Trial, main_effects: Floats, contrast: Floats) -> tuple[float, Floats]:
    """Decompose the outcome into an average effect and residuals."""
    y = trial.outcome.values - trial.outcome.values[0] - main_effects
    residuals, _ = remove_arms(y, trial, make_design(trial))
    randomised = contrast * trial.weights
    slope = centre(y, trial) @ randomised / (centre(trial.treatment.received, trial) @ randomised)
    return float(slope), residuals


def _with_pooled_strata(trial: Trial) -> tuple[Trial, Integers]:
    """Pool the small strata that have the same allocation.

    Return the new trial, and the position of each of its patients in the old one.
    """
    assignment = trial.assignment
    is_small = assignment.small_strata(SMALL_STRATUM)[assignment.strata]
    if not is_small.any():
        return trial, np.arange(len(is_small))
    contrast, variance = dose_contrast(trial)
    allocation = np.round([trial.treatment.received - contrast, variance], 9)
    allocation *= is_small & (assignment.propensity is None)
    keys = [np.where(is_small, -1, assignment.strata), *allocation]
    pooled = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(pooled, kind="stable")
    return trial.with_assignment(strata=pooled).take(order), order
