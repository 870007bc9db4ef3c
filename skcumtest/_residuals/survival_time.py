"""Survival up to a horizon, as one number for each patient that has the right mean given X.

Each patient gets a pseudo-observation from their arm's curve. Censoring may depend on the
covariates, so a Cox model of it gives inverse-probability-of-censoring weights.
"""

from collections.abc import Iterator

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._bases import standardise
from skcumtest._residuals.main_effects import fit_main_effects
from skcumtest._scales import Scale
from skcumtest._scales.kaplan_meier import follow_up, has_event_by, up_to
from skcumtest._scales.likelihoods import Cox
from skcumtest._trial import Trial
from skcumtest._trial.outcome import Outcome

# A stratum needs this many patients in an arm for a survival curve of its own.
_OWN_CURVE = 20
# With fewer patients censored than this, their covariates are not modelled.
_FEW_CENSORED = 5


def pseudo_outcomes(trial: Trial, scale: Scale) -> Floats:
    assert scale.horizon is not None
    curves = _curves(trial, scale.horizon)
    risks = censoring_risks(trial, scale.horizon, curves)
    outcomes = np.empty(len(curves))
    for curve in np.unique(curves):
        own = np.flatnonzero(curves == curve)
        outcomes[own] = scale.responses(trial.outcome.take(own), trial.weights[own], risks[own])
    return outcomes


def _curves(trial: Trial, horizon: float) -> Integers:
    """Which curve each patient belongs to: that of their arm, or of their arm in their stratum."""
    arms = trial.treatment.arms
    cells = np.unique(arms * len(arms) + trial.assignment.strata, return_inverse=True)[1]
    by_stratum = (
        np.bincount(cells).min() >= _OWN_CURVE
        and follow_up(trial.outcome, cells, horizon) >= horizon
    )
    return cells if by_stratum else arms


def with_own_curves(arm: Outcome, strata: Integers, scale: Scale) -> Iterator[Integers]:
    """The patients of each stratum that is large enough, and was followed to the horizon."""
    if scale.horizon is None or not strata.any():
        return
    for stratum in np.flatnonzero(np.bincount(strata) >= _OWN_CURVE):
        own = np.flatnonzero(strata == stratum)
        if scale.is_followed(arm.take(own)):
            yield own


def censoring_risks(trial: Trial, horizon: float, curves: Integers) -> Floats:
    """Each patient's relative hazard of being censored, beside the others on their curve."""
    times, _, censored = up_to(trial.outcome, horizon)
    arms = trial.treatment.arms
    risks = np.ones(len(times))
    if not has_event_by(trial.outcome, horizon).any():
        return risks
    for arm in np.unique(arms):
        own = np.flatnonzero(arms == arm)
        risks[own] = _risks_in_arm(trial.take(own), times[own], censored[own], curves[own])
    return risks


def _risks_in_arm(arm: Trial, times: Floats, censored: Mask, curves: Integers) -> Floats:
    """From the covariates that show in the censoring."""
    if censored.sum() < _FEW_CENSORED or not len(arm.covariates):
        return np.ones(len(times))
    # Someone who died at a time was not at risk of being censored at that time.
    order = 2.0 * np.unique(times, return_inverse=True)[1] + censored
    model = Cox(1.0 * censored, order, np.unique(curves, return_inverse=True)[1], arm.weights)
    dose = standardise(arm.treatment.received[None])
    predictor = fit_main_effects(
        model, dose, np.zeros(1), dose[:0], arm.covariates
    ).fit.state.predictor
    return np.exp(np.clip(predictor - predictor.mean(), -7, 7))
