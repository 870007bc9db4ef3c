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


@dataclass(frozen=True)
class Residuals:
    """Each array has one entry for each patient, in units in which ``values`` has mean square 1."""

    design: Design
    values: Floats  # times the weights; all 0 if the outcome has no variation left
    information: Floats  # weights of the tie-down; empty where there is none
    outcome: Floats  # for the baselines
    arm_effect: Floats  # the part of the outcome that goes with the patient's arm
    spreads: Floats | None = None  # in proportion to a model's standard deviations of the values

    @property
    def modified_outcomes(self) -> Floats:
        """(n_contrasts, n_patients)."""
        contrasts = self.design.contrasts
        products = self.values * contrasts
        if not len(self.information):
            return products
        weights = self.information * contrasts**2
        return products - weights * (products.sum(axis=1) / weights.sum(axis=1))[:, None]


def compute_residuals(trial: Trial, null: str, scale: str, adjust: Any, seed: int) -> Residuals:
    design = make_design(trial)
    if isinstance(adjust, str) and adjust == "auto":
        adjust = None if scale == "difference" else "linear"
    outcome = trial.outcome
    if scale != "difference" and (outcome.times is not None or np.ptp(outcome.values)):
        values, information, spreads = ratio_residuals(trial, design, scale, adjust, seed)
        values = values / (np.sqrt(np.mean(values**2)) or 1)
        return Residuals(design, values, information, values, np.zeros_like(values), spreads)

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
    values = values * trial.weights
    unit = np.sqrt(np.mean(values**2)) or 1
    # Where the allocation varies, so does a patient's weight in the average effect.
    varies = null == "sign" and (trial.propensity is not None or trial.strata[-1] > 0)
    information = trial.weights if varies or not design.is_plain else np.empty(0)
    return Residuals(design, values / unit, information, y / unit, arm_effect / unit)
