"""What the null draws start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._residuals.crossfit import cross_fit
from skcumtest._residuals.design import Design, make_design, remove_arms
from skcumtest._residuals.ratio_scales import ratio_residuals
from skcumtest._residuals.ridge import ridge_residuals
from skcumtest._trial import Trial

SCALES = ("difference", "odds", "rate", "hazard")


@dataclass(frozen=True)
class Residuals:
    """Each array has one entry for each patient, in units in which ``values`` has mean square 1."""

    design: Design
    values: Floats  # all 0 if the outcome has no variation left
    information: Floats  # weights of the tie-down; empty where there is none
    outcome: Floats  # for the baselines
    arm_effect: Floats  # the part of the outcome that goes with the patient's arm

    @property
    def modified_outcomes(self) -> Floats:
        """(n_contrasts, n_patients)."""
        contrasts = self.design.contrasts
        products = self.values * contrasts
        if not len(self.information):
            return products
        weights = self.information * contrasts**2
        return products - weights * (products.sum(axis=1) / weights.sum(axis=1))[:, None]


def resolve_scale(effect_scale: str, trial: Trial) -> str:
    """Settle "auto", and require an outcome that suits the scale."""
    outcome, is_survival = trial.outcome, trial.outcome.times is not None
    scale = ("hazard" if is_survival else "difference") if effect_scale == "auto" else effect_scale
    if is_survival and scale != "hazard":
        fault = "cannot take a survival outcome. Use effect_scale='hazard'"
    elif scale == "hazard" and not is_survival:
        fault = "needs a survival outcome. Pass y=skcumtest.survival_outcome(event, time)"
    elif scale == "odds" and (n_values := len(np.unique(outcome.values))) > 2:
        fault = f"needs an outcome with two values; y has {n_values:,}. Use another scale"
    elif scale == "rate" and (n_negative := np.count_nonzero(outcome.values < 0)):
        fault = f"needs counts, but y is negative in {n_negative:,} rows. Use another scale"
    else:
        return scale
    raise ValueError(f"effect_scale={scale!r} {fault}.")


def compute_residuals(trial: Trial, null: str, scale: str, adjust: Any, seed: int) -> Residuals:
    design = make_design(trial)
    if isinstance(adjust, str) and adjust == "auto":
        adjust = None if scale == "difference" else "linear"
    outcome = trial.outcome
    if scale != "difference" and (outcome.times is not None or np.ptp(outcome.values)):
        values, information = ratio_residuals(trial, design, scale, adjust, seed)
        values = values / (np.sqrt(np.mean(values**2)) or 1)
        return Residuals(design, values, information, values, np.zeros_like(values))

    # Dividing by a power of 2 is exact, and keeps squares in range whatever the units.
    exponent = np.frexp(np.abs(outcome.values).max())[1]
    y = np.ldexp(outcome.values, -exponent)
    values, arm_effect = remove_arms(y - y[0], trial, design)
    values = remove_arms(values, trial, design)[0]  # A huge arm effect leaves rounding behind.
    rounding = 2 * min(outcome.precision, float(np.finfo(np.float32).eps)) + 1e-14 * np.ptp(y)
    if np.abs(values).max() <= rounding:
        values = np.zeros_like(values)
    elif adjust is not None:
        if isinstance(adjust, str):
            adjusted = ridge_residuals(values, trial, design)
        else:
            predicted = np.ldexp(
                cross_fit(adjust, np.ldexp(values, exponent), trial, seed), -exponent
            )
            adjusted = remove_arms(values - predicted, trial, design)[0]
        y, values = y - values + adjusted, adjusted
    unit = np.sqrt(np.mean(values**2)) or 1
    # Where the allocation varies, so does a patient's weight in the average effect.
    varies = null == "sign" and (trial.propensity is not None or trial.strata[-1] > 0)
    information = np.ones(len(y) if varies else 0)
    return Residuals(design, values / unit, information, y / unit, arm_effect / unit)
