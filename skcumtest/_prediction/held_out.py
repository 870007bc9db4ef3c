"""Held-out patients with their effect scores: unbiased estimates of each one's effect."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import Comparison
from skcumtest._prediction.targets import Targets, effect_estimates
from skcumtest._residuals import on_scale
from skcumtest._residuals.design import stratum_means
from skcumtest._scales import SCALES
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import Trial
from skcumtest._validation import require_choice, require_flag, require_horizon
from skcumtest._warnings import warn


class HeldOut(NamedTuple):
    """The patients of one comparison who could have been assigned to either arm."""

    rows: Integers  # of X
    weights: Floats
    effects: Floats
    # The effect scores, rescaled as if all arms had the same residual variance.
    evened: Floats
    units: Integers  # independent units, with the same codes in every comparison

    def with_sign(self, sign: int) -> "HeldOut":
        return self._replace(effects=sign * self.effects, evened=sign * self.evened)

    def reweighted(self, sample_weight: Floats) -> "HeldOut":
        """Multiply the weights by ``sample_weight``, given by row of X; drop those of weight 0."""
        weights = self.weights * sample_weight[self.rows]
        return self._replace(weights=weights).take(np.flatnonzero(weights))

    def take(self, patients: Integers) -> "HeldOut":
        parts: list[Any] = [each[patients] for each in self]
        return HeldOut(*parts)


def require_difference(effect_scale: Any) -> None:
    differences = [name for name, scale in SCALES.items() if not scale.is_ratio]
    require_choice("It predicts differences, so effect_scale", effect_scale, differences)


def sign_of_gain(greater_is_better: Any, effect_scale: str) -> int:
    """1 or -1: the factor that turns a predicted effect into a benefit."""
    require_flag("greater_is_better", greater_is_better)
    if greater_is_better and SCALES[effect_scale].rises_with_hazard:
        warn(
            "The effects are on the risk of the event, and greater_is_better=True counts a higher "
            "risk as a gain. If the event is a harm, pass greater_is_better=False."
        )
    return 1 if greater_is_better else -1


def evaluation_estimand(
    trial: Trial, model: Estimand | None, effect_scale: str, horizon: float | None, control: Any
) -> tuple[Trial, Estimand]:
    """The trial and the estimand on which a model is evaluated.

    The estimand is the model's own if it has one, and otherwise comes from the other arguments. The
    two must not disagree: against another control, the ranking would seem to be reversed.
    """
    require_difference(effect_scale)
    require_horizon(horizon)
    if model is None:
        if trial.outcome.times is not None and horizon is None:
            raise ValueError("A survival outcome is evaluated up to a horizon. Set horizon.")
        return trial, Estimand.of(trial, effect_scale, horizon, control)
    trial, estimand = model.for_new_patients(trial)
    for name, own, default in (
        ("control", None if estimand.is_dose else control, None),
        ("effect_scale", effect_scale, "difference"),
        ("horizon", horizon, None),
    ):
        if own not in (default, getattr(estimand, name)):
            raise ValueError(
                f"{name}={own!r}, but the estimator has {name}={getattr(estimand, name)!r}. Set it "
                "on the estimator only."
            )
    return trial, estimand


def held_out(comparison: Comparison) -> HeldOut:
    """The comparison's effect scores, which are doubly robust if it is adjusted."""
    trial = comparison.adjustment.taken_out_of(on_scale(comparison.trial, comparison.scale))
    return in_comparison(trial, comparison, effect_estimates(comparison.part_of(trial)))


def in_comparison(trial: Trial, comparison: Comparison, targets: Targets) -> HeldOut:
    """Map ``targets``, indexed within the comparison, to the trial's rows, weights and units."""
    places = comparison.patients[targets.patients]
    # Reweight two of several arms to the whole trial, since allocation may differ by stratum.
    is_in = np.isin(np.arange(len(trial.rows)), comparison.patients)
    weights = trial.weights[places] / stratum_means(1.0 * is_in, trial)[places]
    units = trial.assignment.units_for_scores[places]
    return HeldOut(trial.rows[places], weights, targets.effects, targets.evened, units)
