"""The average effect of treatment in a set of patients, unadjusted, as a forest plot shows it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats
from skcumtest._residuals.design import centre, dose_contrast
from skcumtest._residuals.likelihoods import likelihood_for
from skcumtest._residuals.newton import maximise
from skcumtest._residuals.ridge import indicators
from skcumtest._trial import Trial

MEASURES = {
    "difference": "difference",
    "odds": "odds ratio",
    "rate": "rate ratio",
    "hazard": "hazard ratio",
}


class Effect(NamedTuple):
    """A difference, or the log of a ratio."""

    estimate: float = np.nan
    error: float = np.inf
    freedom: float = np.inf

    def less(self, other: "Effect") -> "Effect":
        """The difference from an effect in other patients."""
        error = np.hypot(self.error, other.error)
        return Effect(self.estimate - other.estimate, error, min(self.freedom, other.freedom))

    def interval(self, scale: str, level: float) -> Floats:
        """The estimate and its limits, as a difference or a ratio."""
        reach = self.error * special.stdtrit(self.freedom, (1 + level) / 2)
        middle = np.nan_to_num(self.estimate)
        found = np.array([self.estimate, middle - reach, middle + reach])
        return found if scale == "difference" else np.exp(found)


def describe(trial: Trial, scale: str) -> str:
    """What an effect is, such as "Drug - Placebo" or "Drug / Placebo"."""
    return trial.treatment.comparison("-" if scale == "difference" else "/")


def estimate_effect(trial: Trial, patients: np.ndarray, scale: str) -> Effect:
    """For a mask of patients; unknown, with infinite error, if they cannot tell."""
    if len(np.unique(trial.treatment.codes[patients])) < 2:
        return Effect()
    part = trial.take(np.flatnonzero(patients))
    contrast, _ = dose_contrast(part)
    doses = centre(part.treatment.doses[part.treatment.codes], part.strata)
    if not abs(contrast @ doses) > 0:
        return Effect()
    return _difference(part, contrast, doses) if scale == "difference" else _log_ratio(part, scale)


def _difference(trial: Trial, contrast: Floats, doses: Floats) -> Effect:
    y = centre(trial.outcome.values, trial.strata)
    weights = contrast / (contrast @ doses)
    slope = float(weights @ y)
    leverage = 1 / np.bincount(trial.strata)[trial.strata] + doses**2 / (doses @ doses)
    counts = weights != 0
    if np.any(leverage[counts] > 1 - 1e-9):
        return Effect(slope)
    # The HC2 sandwich, which for two arms is Welch's variance, on the smaller arm's freedom.
    terms = (weights * (y - doses * slope))[counts] ** 2 / (1 - leverage[counts])
    freedom = min(np.sum(weights**2) ** 2 / np.sum(weights**4) - 1, np.sum(1 - leverage[counts]))
    return Effect(slope, np.sqrt(terms.sum()), max(freedom, 1))


def _log_ratio(trial: Trial, scale: str) -> Effect:
    if not trial.outcome.values.any() or (scale == "odds" and not np.ptp(trial.outcome.values)):
        return Effect()
    doses = trial.treatment.doses[trial.treatment.codes]
    free = [
        (doses - doses.mean()) / np.ptp(doses),
        *([] if scale == "hazard" else [np.ones(len(doses))]),
    ]
    design = (
        [] if scale == "hazard" or not trial.strata[-1] else list(indicators(1.0 * trial.strata))
    )
    if trial.propensity is not None:
        design.append(special.logit(trial.propensity))
    terms, likelihood = np.array([*free, *design]), likelihood_for(scale, trial)
    # A light penalty keeps a stratum without events from running off.
    fit = maximise(likelihood, terms, np.repeat([0, 0.1], [len(free), len(design)]))
    if not fit.converged or fit.covariance[0, 0] > 1e4:  # an arm without events
        return Effect()
    variance = fit.covariance[0, 0]
    if scale == "rate":  # Counts often vary more than Poisson's law says.
        variance = max(
            variance * likelihood.dispersion(fit.state),
            np.sum((fit.covariance[0] @ terms * fit.state.residuals) ** 2),
        )
    return Effect(fit.coefficients[0] / np.ptp(doses), np.sqrt(variance) / np.ptp(doses))
