"""Held-out patients, each with an unbiased estimate of their own effect."""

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
    """Those of one comparison who could have had either arm."""

    rows: Integers  # of X
    weights: Floats
    effects: Floats
    # The effects with the spread that they would have if all arms had the same noise.
    evened: Floats
    units: Integers  # independent of each other, with the same codes in every comparison

    def with_sign(self, sign: int) -> "HeldOut":
        return self._replace(effects=sign * self.effects, evened=sign * self.evened)

    def reweighted(self, sample_weight: Floats) -> "HeldOut":
        """``sample_weight`` goes by row of X. Those of weight 0 are left out."""
        weights = self.weights * sample_weight[self.rows]
        return self._replace(weights=weights).take(np.flatnonzero(weights))

    def take(self, patients: Integers) -> "HeldOut":
        parts: list[Any] = [each[patients] for each in self]
        return HeldOut(*parts)


def require_difference(effect_scale: Any) -> None:
    differences = [name for name, scale in SCALES.items() if not scale.is_ratio]
    require_choice("It predicts differences, so effect_scale", effect_scale, differences)


def sign_of_gain(greater_is_better: Any, effect_scale: str) -> int:
    """What turns a predicted effect into a gain."""
    require_flag("greater_is_better", greater_is_better)
    if greater_is_better and SCALES[effect_scale].rises_with_hazard:
        warn(
            "The effects are on the risk of the event, and greater_is_better=True counts a higher "
            "risk as a gain. If the event is a harm, pass greater_is_better=False."
        )
    return 1 if greater_is_better else -1


def judged_estimand(
    trial: Trial, model: Estimand | None, effect_scale: str, horizon: float | None, control: Any
) -> tuple[Trial, Estimand]:
    """The effect that a model is judged on: its own if it has one, or else by the judge's settings.

    Against another control it would seem to rank backwards, so the two must not disagree.
    """
    require_difference(effect_scale)
    require_horizon(horizon)
    if model is None:
        if trial.outcome.times is not None and horizon is None:
            raise ValueError("A survival outcome is judged up to a horizon. Set horizon.")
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
    """The effects are doubly robust scores, if the comparison is adjusted."""
    trial = comparison.adjustment.taken_out_of(on_scale(comparison.trial, comparison.scale))
    return in_comparison(trial, comparison, effect_estimates(comparison.part_of(trial)))


def in_comparison(trial: Trial, comparison: Comparison, targets: Targets) -> HeldOut:
    """``targets`` are among the comparison's own patients."""
    places = comparison.patients[targets.patients]
    # Two arms of several stand for all, also where strata share them out differently.
    is_in = np.isin(np.arange(len(trial.rows)), comparison.patients)
    weights = trial.weights[places] / stratum_means(1.0 * is_in, trial)[places]
    units = trial.assignment.units_for_scores[places]
    return HeldOut(trial.rows[places], weights, targets.effects, targets.evened, units)
