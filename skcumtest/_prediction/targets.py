"""Pseudo-outcomes to fit and evaluate effect models, and the main effects removed from them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._prediction.prognosis import MOST_PATIENTS
from skcumtest._residuals.crossfit import CrossFit, fit_prognosis
from skcumtest._residuals.design import centre, dose_contrast, make_design, remove_arms
from skcumtest._residuals.labels import with_many_labels
from skcumtest._residuals.with_labels import WithLabels
from skcumtest._trial import Trial
from skcumtest._trial.assignment import SMALL_STRATUM
from skcumtest._trial.encoding import Encoder


class Targets(NamedTuple):
    patients: Integers  # those who could have been assigned to another arm
    effects: Floats
    evened: Floats  # as in `HeldOut`


class Ratios(NamedTuple):
    patients: Integers
    effects: Floats
    weights: Floats  # the trial's own, times each effect's precision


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
        return bool(with_many_labels(trial.covariates).any())
    return isinstance(adjust, WithLabels)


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
    clusters = trial.assignment.clusters_of(patients)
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
