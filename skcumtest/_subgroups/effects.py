"""The average effect of treatment in a set of patients, unadjusted, as a forest plot shows it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals.design import centre, dose_contrast
from skcumtest._residuals.newton import maximise
from skcumtest._residuals.ratio_scales import likelihood_for
from skcumtest._subgroups.intervals import Effect
from skcumtest._trial import Trial

MEASURES = {
    "difference": "difference",
    "odds": "odds ratio",
    "rate": "rate ratio",
    "hazard": "hazard ratio",
}


@dataclass(frozen=True)
class Comparison:
    """Two arms of a trial, with the control first; or all its doses."""

    trial: Trial
    patients: Integers  # their places in the whole trial
    scale: str

    @property
    def name(self) -> str:
        """What an effect is, such as "Drug - Placebo" or "Drug / Placebo"."""
        return self.trial.treatment.comparison("-" if self.scale == "difference" else "/")

    def effect(self, among: Mask) -> Effect:
        """For a mask of the whole trial's patients."""
        return estimate_effect(self.trial, among[self.patients], self.scale)


def compare(trial: Trial, scale: str, control: Any = None, arm: Any = None) -> list[Comparison]:
    """Each other arm against the control, or only ``arm``."""
    treatment = trial.treatment
    if treatment.kind != "multi_arm":
        found = [Comparison(trial.with_control(control), np.arange(len(trial.rows)), scale)]
    else:
        first = treatment.code(control, "control")
        found = [
            Comparison(
                trial.between(first, other),
                np.flatnonzero(np.isin(treatment.codes, (first, other))),
                scale,
            )
            for other in range(len(treatment.labels))
            if other != first
        ]
    arms = [each.trial.treatment.labels[-1] for each in found]
    if arm is not None and arm not in arms:
        raise ValueError(f"arm must be None or one of {arms}; got {arm!r}.")
    return found if arm is None else [found[arms.index(arm)]]


def per_comparison(values: np.ndarray) -> Any:
    """As users get them: an array for several comparisons, and plain values for one."""
    if len(values) > 1:
        return values
    return tuple(values[0].tolist()) if values.ndim > 1 else values.tolist()[0]


def estimate_effect(trial: Trial, patients: np.ndarray, scale: str) -> Effect:
    """For a mask of patients; unknown, with infinite error, if they cannot tell."""
    if scale != "difference":
        trial, terms = _allow_for_allocation(trial, scale)
        patients = patients & (trial.weights > 0)
    if len(np.unique(trial.treatment.codes[patients])) < 2:
        return Effect()
    part = trial.take(np.flatnonzero(patients))
    y = trial.outcome.values
    if scale == "difference":
        unit = float(np.ptp(y)) or 1
        y = (y - y.min()) / unit
        found = _difference(part, y[patients], _usual_surprise(trial, y))
    else:
        unit = float(1 / np.ptp(part.treatment.received))
        found = _log_ratio(part, terms[:, patients], scale)
    influences = None
    if trial.clusters is not None and part.clusters is not None and found.influences is not None:
        influences = np.zeros(trial.clusters.max() + 1)
        influences[part.clusters] = unit * found.influences[part.units]
    return found._replace(
        estimate=unit * found.estimate,
        error=unit * found.error,
        influences=influences,
        surprises=unit * found.surprises,
    )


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


def _surprise(errors: Floats) -> float:
    """Their third moment over their second: of rare events of one size, that size."""
    return float(errors**2 @ errors / (errors @ errors + 1e-300))


def _usual_surprise(trial: Trial, y: Floats) -> float | None:
    """That of the whole trial, for a subgroup that saw none. None if y has two values."""
    if np.all((y == 0) | (y == 1)):
        return None
    y, doses = centre(np.array([y, trial.treatment.received]), trial)
    doses = doses / (np.abs(doses).max() or 1)
    return _surprise(y - doses * (doses @ y) / (doses @ doses + 1e-300))


def _difference(trial: Trial, y: Floats, usual_surprise: float | None) -> Effect:
    contrast, _ = dose_contrast(trial)
    centred, doses = centre(np.array([y, trial.treatment.received]), trial)
    weights = trial.weights * contrast
    if not abs(weights @ doses) > 0:
        return Effect()
    weights = weights / (weights @ doses)
    slope = float(weights @ centred)
    errors = weights * (centred - doses * slope)
    found = _sandwich(trial, errors, contrast, doses, trial.strata)
    if found.error == np.inf:
        return Effect(slope)

    variances, surprises = [], []
    for arm in weights > 0, weights < 0:
        pull, own = _surprise(weights[arm]), _surprise(errors[arm])
        if usual_surprise is None:
            own = usual = pull * (1 - 2 * y[arm].mean()) if arm.any() else 0.0
        else:
            usual = pull * usual_surprise
        variances.append(errors[arm] @ errors[arm] + 1e-300)
        # Towards the trial's long tail the larger counts; only the arm's own may narrow a limit.
        surprises.append([max(s * own, s * usual) if s * usual > 0 else s * own for s in (-1, 1)])
    # Related patients bring their surprises several at a time.
    together = 1 if trial.clusters is None else max(1, found.error**2 / sum(variances))
    if not found.error and not np.any(surprises):
        return Effect(slope)
    return found._replace(
        estimate=slope,
        shares=np.array(variances) / sum(variances),
        surprises=together * np.transpose(surprises),
    )


def _allow_for_allocation(trial: Trial, scale: str) -> tuple[Trial, Floats]:
    """The trial with weights that may be 0, and the terms of a ratio's model, the dose first.

    An odds ratio takes no term for the strata. Their intercepts inflate it if they are small, and
    the expected dose stands in for them or not as a few patients come and go. Instead two arms are
    weighted to the same mix of strata, as for a difference, and doses count from their expectation.
    """
    doses, contrast = trial.treatment.received, dose_contrast(trial)[0]
    if scale != "odds":
        return trial, np.array([doses, doses - contrast])
    if trial.treatment.kind != "binary":
        return trial, contrast[None]
    arms, pulls = trial.treatment.codes, np.abs(contrast)
    means = np.bincount(arms, trial.weights * pulls) / np.bincount(arms, trial.weights)
    # Rounded, so that an even allocation is no weighting at all.
    shares = (pulls / (means[arms] + 1e-300)).round(10)
    return replace(trial, weights=trial.weights * shares), doses[None]


def _log_ratio(trial: Trial, terms: Floats, scale: str) -> Effect:
    """For the first term, over the range of the doses."""
    y = trial.outcome.values
    if not (np.ptp(y) if scale == "odds" else y.any()):
        return Effect()
    likelihood, terms = likelihood_for(scale, trial), terms / np.ptp(trial.treatment.received)
    terms -= np.average(terms, axis=1, weights=trial.weights, keepdims=True)
    # The slight penalty matters only where the allocation does not vary.
    penalties = 1e-4 * np.arange(len(terms))
    if likelihood.needs_intercept:
        terms, penalties = np.vstack([terms, np.ones(len(y))]), np.append(penalties, 0)
    fit = maximise(likelihood, terms, penalties)
    if not fit.converged or fit.covariance[0, 0] > 1e4:  # an arm without events
        return Effect()
    dispersion = likelihood.dispersion(fit.state)
    if scale == "rate" and np.any(y % 1):  # Amounts, unlike counts, have no least variance.
        dispersion = np.sum(fit.state.residuals**2) / fit.state.variances.sum()
    error = np.sqrt(fit.covariance[0, 0] * dispersion)
    # Only counts have a variance that must be learnt from the patients.
    if trial.clusters is None and not trial.is_weighted and scale != "rate":
        return Effect(fit.coefficients[0], error)
    errors = fit.covariance[0] @ likelihood.scores(fit.state, terms)
    found = _sandwich(trial, errors, terms[0], terms[0], np.zeros_like(trial.strata))
    # Only comparing within clusters can truly beat the model's precision.
    error = found.error if trial.arm_varies_in_clusters else max(error, found.error)
    return found._replace(estimate=fit.coefficients[0], error=error or np.inf)
