"""Survival on the difference scale: each patient's time alive up to a horizon.

Censoring hides that time, so patients get a stand-in with the same mean among any who are alike
at baseline. It is their group's Kaplan-Meier mean, plus what their own follow-up showed beyond it,
weighted by the inverse of their chance of still being followed. With no censoring that is the time
itself, and where censoring does not depend on the covariates it is a pseudo-observation.
"""

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals.likelihoods import Cox
from skcumtest._residuals.main_effects import fit_main_effects
from skcumtest._residuals.ridge import standardise
from skcumtest._trial import Trial

# Strata get curves of their own if each has this many patients in every arm.
_OWN_CURVE = 20
# With fewer patients censored than this, their covariates are not modelled.
_FEW_CENSORED = 5
# Enough terms of the exponential series for a one-in-a-million chance of being followed.
_TERMS = 40


def time_alive(trial: Trial, horizon: float) -> Floats:
    assert trial.outcome.times is not None
    times, died = trial.outcome.times, trial.outcome.values == 1
    arms = np.zeros_like(trial.strata) if trial.treatment.continuous else trial.treatment.codes
    if horizon > (limit := _follow_up(times, died, arms)):
        raise ValueError(
            f"horizon={horizon:g} is past the follow-up, which in every arm reaches only "
            f"{limit:.15g}. Use that or less, in the units of the survival times."
        )
    cells = np.unique(arms * len(arms) + trial.strata, return_inverse=True)[1]
    by_stratum = (
        np.bincount(cells).min() >= _OWN_CURVE and _follow_up(times, died, cells) >= horizon
    )
    groups = cells if by_stratum else arms

    censored, died = ~died & (times < horizon), died & (times < horizon)
    times = np.minimum(times, horizon)
    if not censored.any() or not died.any():
        return np.where(died, times, horizon)
    risks, alive = np.empty((2, len(times)))
    for arm in np.unique(arms):
        own = np.flatnonzero(arms == arm)
        risks[own] = _censoring_risks(trial.take(own), times[own], censored[own], groups[own])
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        alive[own] = _stand_ins(
            times[own], died[own], censored[own], risks[own], trial.weights[own], horizon
        )
    return alive


def _follow_up(times: Floats, died: Mask, groups: Integers) -> float:
    """How far every group's curve is known. That of a group whose last patient died is 0."""
    order = np.lexsort((~died, times, groups))
    last = order[np.append(np.diff(groups[order]) != 0, True)]
    return float(times[last][~died[last]].min(initial=times.max()))


def _censoring_risks(arm: Trial, times: Floats, censored: Mask, groups: Integers) -> Floats:
    """Each patient's relative hazard of being censored, from the covariates that show in it."""
    if censored.sum() < _FEW_CENSORED or not len(arm.covariates):
        return np.ones(len(times))
    # Someone who died at a time was not at risk of being censored at that time.
    order = 2.0 * np.unique(times, return_inverse=True)[1] + censored
    model = Cox(1.0 * censored, order, np.unique(groups, return_inverse=True)[1], arm.weights)
    dose = standardise(arm.treatment.received[None])
    predictor = fit_main_effects(
        model, dose, np.zeros(1), dose[:0], arm.covariates
    ).fit.state.predictor
    return np.exp(np.clip(predictor - predictor.mean(), -7, 7))


def _stand_ins(
    times: Floats,
    died: Mask,
    censored: Mask,
    risks: Floats,
    weights: Floats,
    horizon: float,
) -> Floats:
    grid, place = np.unique(times, return_inverse=True)

    def at(values: Floats | Mask) -> Floats:
        return np.bincount(place, weights * values).astype(float)

    def from_then_on(values: Floats) -> Floats:
        return np.cumsum(at(values)[::-1])[::-1]

    at_risk = from_then_on(np.ones(len(times)))
    hazards = at(died) / at_risk
    survival = np.cumprod(1 - hazards)
    areas = np.cumsum((survival * np.diff(grid, append=horizon))[::-1])[::-1]
    to_come = np.divide(areas, survival, out=horizon - grid, where=survival > 0)

    # The cumulative hazard of censoring before each time: Kaplan and Meier's, if all risks are 1.
    gone, exposed = at(censored)[:-1], at(censored * risks)[:-1] + from_then_on(risks)[1:]
    censoring = np.append(
        0, np.cumsum(np.log1p(gone / at_risk[1:]) * (gone + at_risk[1:]) / exposed)
    )

    # A patient gains for every time that they were at risk, weighted by exp(risk * censoring).
    # As a series in the risk, that takes running sums instead of a loop over the patients.
    gained, by_time, by_patient = np.zeros(len(times)), to_come * hazards, np.ones(len(times))
    risks = np.minimum(risks, _TERMS / 3 / (censoring[place] + 1e-300))
    for power in range(1, _TERMS):
        gained += by_patient * np.cumsum(by_time)[place]
        by_time, by_patient = by_time * censoring, by_patient * risks / power
    lost = died * to_come[place] * np.exp(risks * censoring[place])
    return grid[0] + areas[0] + gained - lost
