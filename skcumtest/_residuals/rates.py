"""A ratio metric, as one number for each patient whose mean given X is the rate of such patients.

The usual linearisation, rate + (count - rate * exposure) / mean exposure, has that mean only if the
exposure is unrelated to the covariates. Otherwise a covariate that only predicts the rate can pass
for one that changes the effect. So in each arm the rate and the mean exposure follow the covariates
that show in them, and the result is right if either model is. That is ours; the calibration study
has exposures that the treatment changes along a prognostic covariate.
"""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._residuals.main_effects import fit_main_effects
from skcumtest._scales.likelihoods import Poisson
from skcumtest._trial import Trial

# With fewer counts above 0 than this, an arm's covariates are not modelled.
_FEW_EVENTS = 10
# Where exposures can be 0, none is expected under this share of the mean, since it is a divisor.
_LEAST_EXPOSURE = 0.02


def pseudo_rates(trial: Trial) -> Floats:
    arms = trial.treatment.arms
    rates = np.empty(len(arms))
    for arm in np.unique(arms):
        own = np.flatnonzero(arms == arm)
        rates[own] = _in_arm(trial.take(own))
    return rates


def _in_arm(arm: Trial) -> Floats:
    counts = arm.outcome.values
    exposures = arm.outcome.exposure
    assert exposures is not None
    is_exposed = exposures > 0
    if not is_exposed.any():
        label = arm.treatment.labels[arm.treatment.codes[0]]
        raise ValueError(f"exposure is 0 in every row of arm {label!r}, so that arm has no rate.")
    if not np.ptp(exposures):
        return counts / exposures
    # Poisson's model needs amounts from 0.
    lowest = min(0, np.min(counts[is_exposed] / exposures[is_exposed]))
    amounts = np.where(is_exposed, np.maximum(counts - lowest * exposures, 0), 0.0)
    rates = lowest + _expected_ratios(arm, amounts, exposures)
    mean_exposures = _expected_ratios(arm, exposures, np.ones(len(counts)))
    if not is_exposed.all():
        mean_exposures = np.maximum(mean_exposures, _LEAST_EXPOSURE * exposures.mean())
    return rates + (counts - rates * exposures) / mean_exposures


def _expected_ratios(arm: Trial, amounts: Floats, per: Floats) -> Floats:
    """Each patient's, from a quasi-Poisson model that never goes beyond the ratios seen."""
    overall = (arm.weights @ amounts) / (arm.weights @ per)
    if np.count_nonzero(amounts) < _FEW_EVENTS or not len(arm.covariates):
        return np.full(len(amounts), overall)
    model = Poisson(amounts / amounts[amounts > 0].mean(), arm.weights, per)
    intercept = np.ones((1, len(amounts)))
    fit = fit_main_effects(model, intercept, np.zeros(1), intercept[:0], arm.covariates).fit
    seen = amounts[per > 0] / per[per > 0]
    return np.clip(overall * np.exp(np.minimum(fit.state.predictor, 30)), seen.min(), seen.max())
