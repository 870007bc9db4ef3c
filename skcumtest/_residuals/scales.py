"""Which scale an outcome is analysed on, and what it becomes there."""

from dataclasses import replace

import numpy as np

from skcumtest._residuals.survival_time import time_alive
from skcumtest._trial import Trial
from skcumtest._trial.outcome import Outcome

SCALES = ("difference", "odds", "rate", "hazard")


def on_scale(trial: Trial, effect_scale: str, horizon: float | None) -> tuple[Trial, str]:
    """Settle "auto". On the difference scale, the outcome becomes one number for each patient."""
    outcome, scale = trial.outcome, effect_scale
    if scale == "auto" and outcome.times is not None and horizon is None:
        scale = "hazard"
    elif scale == "auto":
        scale = "difference" if outcome.exposure is None else "rate"
    if horizon is not None and outcome.times is None:
        raise ValueError(
            "horizon needs a survival outcome. Pass y=skcumtest.survival_outcome(event, time)."
        )
    if outcome.exposure is not None and outcome.times is not None:
        raise ValueError("exposure is for counts; a survival outcome has its own times. Drop it.")
    if fault := _fault(outcome, scale, horizon):
        raise ValueError(f"effect_scale={scale!r} {fault}.")
    if horizon is not None:
        outcome = Outcome(time_alive(trial, horizon), outcome.precision)
    elif outcome.exposure is not None and scale == "difference":
        outcome = Outcome(outcome.values / outcome.exposure, outcome.precision)
    return replace(trial, outcome=outcome), scale


def _fault(outcome: Outcome, scale: str, horizon: float | None) -> str | None:
    if outcome.times is None and scale == "hazard":
        return "needs a survival outcome. Pass y=skcumtest.survival_outcome(event, time)"
    if outcome.times is not None and scale != ("hazard" if horizon is None else "difference"):
        return (
            f"cannot take a survival outcome {'without' if horizon is None else 'with'} a horizon. "
            "Use effect_scale='hazard' without one, or 'difference' with one"
        )
    if outcome.exposure is not None and scale == "odds":
        return "cannot take an exposure. Use effect_scale='rate' or 'difference'"
    if scale == "rate" and (n_negative := np.count_nonzero(outcome.values < 0)):
        return f"needs counts, but y is negative in {n_negative:,} rows. Use another scale"
    return None
