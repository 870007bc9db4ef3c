"""Each patient's outlook at baseline, to see whether the effect follows it."""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._residuals.additive import AdditiveRegressor
from skcumtest._residuals.crossfit import cross_fit
from skcumtest._residuals.likelihoods import Cox
from skcumtest._trial import Trial


def baseline_risk(trial: Trial, seed: int) -> Floats:
    """A score that rises with the outcome, or with the hazard, and is in the order of the rows.

    It comes from a model that saw neither the arms nor this patient. One fitted to the control arm
    alone, or to the patient too, would itself make the effect seem to follow the risk.
    """
    outcome, target = trial.outcome, trial.outcome.values
    if outcome.times is not None:
        target = Cox(target, outcome.times, 0 * trial.strata).state(0 * target).residuals
    elif outcome.exposure is not None:
        target = target - outcome.exposure * target.sum() / outcome.exposure.sum()
    # The canonical order depends on the arms, and would pass that on to the folds.
    by_row = np.argsort(trial.rows)
    return cross_fit(AdditiveRegressor(), target[by_row], trial.take(by_row), seed).predictions
