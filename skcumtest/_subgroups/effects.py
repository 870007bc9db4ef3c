"""The average effect of treatment in a set of patients, unadjusted, as a forest plot shows it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers
from skcumtest._residuals.design import centre, dose_contrast
from skcumtest._residuals.newton import maximise
from skcumtest._residuals.ratio_scales import likelihood_for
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
    influences: Floats | None = None  # with clusters: each one's part in the error

    def less(self, other: "Effect") -> "Effect":
        """The difference from an effect in other patients, who may be in the same clusters."""
        error = np.hypot(self.error, other.error)
        if self.influences is not None and other.influences is not None and error < np.inf:
            shared = 2 * (self.influences / error) @ (other.influences / error)
            error = error * np.sqrt(max(0, 1 - shared)) or np.inf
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
    y = trial.outcome.values
    if scale == "difference":
        unit = float(np.ptp(y)) or 1
        is_binary = bool(np.all((y == y.min()) | (y == y.max())))
        found = _difference(part, (y[patients] - y.min()) / unit, is_binary)
    else:
        unit = float(1 / np.ptp(part.treatment.received))
        expected = trial.treatment.received - dose_contrast(trial)[0]
        found = _log_ratio(part, expected[patients], scale)
    influences = None
    if trial.clusters is not None and part.clusters is not None and found.influences is not None:
        influences = np.zeros(trial.clusters.max() + 1)
        influences[part.clusters] = unit * found.influences[part.units]
    return Effect(unit * found.estimate, unit * found.error, found.freedom, influences)


def _sandwich(
    trial: Trial, errors: Floats, contrast: Floats, doses: Floats, strata: Integers
) -> Effect:
    """The standard error of a sum of patients' errors, corrected for each unit's leverage.

    That is HC2, which for two arms is Welch's variance, on the smaller arm's freedom. The
    ``contrast`` and the ``doses`` are centred within ``strata``.
    """
    units, weights = trial.units, trial.weights
    pulls = weights * contrast
    sizes = np.bincount(units, pulls * contrast)
    _, first, cells = np.unique(units * len(units) + strata, return_index=True, return_inverse=True)
    by_strata = np.bincount(cells, pulls) ** 2 / np.bincount(strata, weights)[strata[first]]
    by_slope = np.bincount(units, pulls * doses) ** 2 / (weights @ doses**2)
    counts = sizes > 0
    spare = 1 - (np.bincount(units[first], by_strata) + by_slope) / np.where(counts, sizes, 1)
    if np.any(spare < 1e-9):
        return Effect()
    influences = np.bincount(units, errors) / np.sqrt(spare)
    shares = np.bincount(units, np.abs(pulls)) ** 2
    freedom = min(shares.sum() ** 2 / np.sum(shares**2) - 1, spare[counts].sum())
    return Effect(0, float(np.linalg.norm(influences)), max(freedom, 1), influences)


def _difference(trial: Trial, y: Floats, is_binary: bool) -> Effect:
    contrast, _ = dose_contrast(trial)
    y, doses = centre(np.array([y, trial.treatment.received]), trial)
    weights = trial.weights * contrast
    if not abs(weights @ doses) > 0:
        return Effect()
    weights = weights / (weights @ doses)
    slope = float(weights @ y)
    found = _sandwich(trial, weights * (y - doses * slope), contrast, doses, trial.strata)
    variance = found.error**2
    if is_binary:  # No events is not no risk: allow for one more surprise in each arm.
        variance += sum(
            np.mean(weights[side] ** 2) for side in (weights > 0, weights < 0) if side.any()
        )
    return found._replace(estimate=slope, error=np.sqrt(variance) or np.inf)


def _log_ratio(trial: Trial, expected_doses: Floats, scale: str) -> Effect:
    """Over the range of the doses, and adjusted for the allocation.

    Intercepts for small strata would inflate an odds ratio.
    """
    y = trial.outcome.values
    if not (np.ptp(y) if scale == "odds" else y.any()):
        return Effect()
    doses, likelihood = trial.treatment.received, likelihood_for(scale, trial)
    terms = np.array([doses, expected_doses]) / np.ptp(doses)
    terms -= np.average(terms, axis=1, weights=trial.weights, keepdims=True)
    terms = np.vstack([terms, np.ones(len(y))]) if likelihood.needs_intercept else terms
    # The slight penalty matters only where the allocation does not vary.
    fit = maximise(likelihood, terms, 1e-4 * (np.arange(len(terms)) == 1))
    if not fit.converged or fit.covariance[0, 0] > 1e4:  # an arm without events
        return Effect()
    error = np.sqrt(fit.covariance[0, 0] * likelihood.dispersion(fit.state))
    errors = fit.covariance[0] @ likelihood.scores(fit.state, terms)
    if trial.clusters is None and not trial.is_weighted:
        # Counts often vary more than Poisson's law says.
        return Effect(fit.coefficients[0], max(error, np.linalg.norm(errors) * (scale == "rate")))
    found = _sandwich(trial, errors, terms[0], terms[0], np.zeros_like(trial.strata))
    # Only comparing within clusters can truly beat the model's precision.
    error = found.error if trial.arm_varies_in_clusters else max(error, found.error)
    return found._replace(estimate=fit.coefficients[0], error=error or np.inf)
