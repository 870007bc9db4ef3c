"""An unbiased estimate of each patient's effect."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._residuals.additive import AdditiveRegressor
from skcumtest._residuals.crossfit import CrossFit, cross_fit
from skcumtest._residuals.design import centre, dose_contrast, make_design, remove_arms
from skcumtest._trial import Trial


class Targets(NamedTuple):
    patients: Integers  # those who could have had another arm
    effects: Floats
    evened: Floats  # as in `HeldOut`


def learn_main_effects(trial: Trial, adjust: Any) -> CrossFit | None:
    """Out of fold: a model that saw a patient would take a part of their effect with it."""
    if adjust is None or not len(trial.covariates):
        return None
    model = AdditiveRegressor(adjust != "linear") if isinstance(adjust, str) else adjust
    y = trial.outcome.values - trial.outcome.values[0]
    return cross_fit(model, remove_arms(y, trial, make_design(trial))[0], trial, seed=0)


def effect_estimates(trial: Trial, main_effects: Floats | float = 0.0) -> Targets:
    """Main effects that do not depend on a patient's arm remove only noise."""
    contrast, variance = dose_contrast(trial)
    y = trial.outcome.values - trial.outcome.values[0] - main_effects
    residuals, _ = remove_arms(y, trial, make_design(trial))
    randomised = contrast * trial.weights
    slope = centre(y, trial) @ randomised / (centre(trial.treatment.received, trial) @ randomised)
    patients = np.flatnonzero(variance > 0)
    residuals, contrast, variance = residuals[patients], contrast[patients], variance[patients]
    evened = slope + residuals * np.copysign(1, contrast) / np.sqrt(variance)
    return Targets(patients, slope + residuals * contrast / variance, evened)
