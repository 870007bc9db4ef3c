"""The average effect of treatment in a set of patients, unadjusted, as a forest plot shows it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats
from skcumtest._residuals.design import centre, dose_contrast
from skcumtest._residuals.likelihoods import likelihood_for
from skcumtest._residuals.newton import maximise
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
    if scale != "difference":
        expected = trial.treatment.received - dose_contrast(trial)[0]
        return _log_ratio(part, expected[patients], scale)
    y = trial.outcome.values
    unit = float(np.ptp(y)) or 1
    is_binary = bool(np.all((y == y.min()) | (y == y.max())))
    slope, error, freedom = _difference(part, (y[patients] - y.min()) / unit, is_binary)
    return Effect(unit * slope, unit * error, freedom)


def _difference(trial: Trial, y: Floats, is_binary: bool) -> Effect:
    contrast, _ = dose_contrast(trial)
    y, doses = centre(np.array([y, trial.treatment.received]), trial.strata)
    if not abs(contrast @ doses) > 0:
        return Effect()
    weights = contrast / (contrast @ doses)
    slope, counts = float(weights @ y), weights != 0
    spare = 1 - 1 / np.bincount(trial.strata)[trial.strata] - doses**2 / (doses @ doses)
    if np.any(spare[counts] < 1e-9):
        return Effect(slope)
    # The HC2 sandwich, which for two arms is Welch's variance, on the smaller arm's freedom.
    variance = np.sum((weights * (y - doses * slope))[counts] ** 2 / spare[counts])
    freedom = min(np.sum(weights**2) ** 2 / np.sum(weights**4) - 1, spare[counts].sum())
    if is_binary:  # No events is not no risk: allow for one more surprise in each arm.
        variance += sum(
            np.mean(weights[side] ** 2) for side in (weights > 0, weights < 0) if side.any()
        )
    return Effect(slope, np.sqrt(variance) or np.inf, max(freedom, 1))


def _log_ratio(trial: Trial, expected_doses: Floats, scale: str) -> Effect:
    """Adjusted for the allocation: intercepts for small strata would inflate an odds ratio."""
    if not trial.outcome.values.any() or (scale == "odds" and not np.ptp(trial.outcome.values)):
        return Effect()
    doses = trial.treatment.received
    span = np.ptp(doses)
    terms = [(each - each.mean()) / span for each in (doses, expected_doses)]
    terms += [] if scale == "hazard" else [np.ones(len(doses))]
    likelihood = likelihood_for(scale, trial)
    # The slight penalty matters only where the allocation does not vary.
    fit = maximise(likelihood, np.array(terms), 1e-4 * (np.arange(len(terms)) == 1))
    variance = fit.covariance[0, 0]
    if not fit.converged or variance > 1e4:  # an arm without events
        return Effect()
    if scale == "rate":  # Counts often vary more than Poisson's law says.
        sandwich = np.sum((fit.covariance[0] @ terms * fit.state.residuals) ** 2)
        variance = max(variance * likelihood.dispersion(fit.state), sandwich)
    return Effect(fit.coefficients[0] / span, np.sqrt(variance) / span)
