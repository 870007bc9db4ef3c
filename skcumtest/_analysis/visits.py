"""Of repeated visits: who was seen at each, and how far the result rests on missing at random."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._effects import Comparison, normal_point
from skcumtest._trial import Trial

# A tipping point is sought up to so many times the outcome's range, and to this relative error.
_FURTHEST = 100
_TOLERANCE = 1e-3


class TippingPoint(NamedTuple):
    """Where a limit of the overall effect meets no effect, or the margin."""

    comparison: int
    is_of_margin: bool
    arm: int  # whose missing outcomes are shifted
    shift: float  # as `visit_outcome` takes it; NaN if no possible one is enough


class VisitSummary(NamedTuple):
    """Arrays are (n_visits, n_arms), and arms go by their codes."""

    names: list[str]
    n_seen: Integers
    n_left: Integers  # who were not seen at that visit or later
    means: Floats  # of those who were seen, without weights
    deviations: Floats
    is_event: list[bool]  # for each visit: whether its means are shares with the event
    shifts: list[float]  # for each arm, as the user set them
    tipping_points: list[TippingPoint]

    @property
    def is_completed(self) -> bool:
        return bool(self.n_left.any())


def summarise_visits(
    comparisons: list[Comparison], level: float, margin: float | None
) -> VisitSummary | None:
    """None if the outcome has no visits."""
    trial = comparisons[0].trial
    if (visits := trial.outcome.visits) is None or trial.treatment.continuous:
        return None
    members = trial.treatment.codes == np.arange(len(trial.treatment.labels))[:, None]
    is_at_end = np.isin(visits.values, (visits.lowest, visits.highest)) | ~visits.is_seen
    is_event = np.array([visits.has_two_values and each.all() for each in is_at_end])
    values = np.where(is_event[:, None], visits.values == visits.highest, visits.values)
    moments = [
        [_mean_and_deviation(visit[is_seen & own]) for own in members]
        for visit, is_seen in zip(values, visits.is_seen, strict=True)
    ]
    bounds = [None] if margin is None else [None, margin]
    points = (
        _tipping_point(k, comparison, level, bound)
        for k, comparison in enumerate(comparisons)
        for bound in bounds
    )
    return VisitSummary(
        names=[*visits.names],
        n_seen=1 * visits.is_seen @ members.T,
        n_left=1 * ~visits.is_present @ members.T,
        means=np.array(moments)[..., 0],
        deviations=np.array(moments)[..., 1],
        is_event=is_event.tolist(),
        shifts=visits.shift_by_arm(trial.treatment).tolist(),
        tipping_points=[each for each in points if each is not None],
    )


def _mean_and_deviation(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    unit = np.abs(values).max() or 1  # so that no square overflows
    return unit * np.mean(values / unit), unit * np.std(values / unit, ddof=1)


def _tipping_point(
    index: int, comparison: Comparison, level: float, margin: float | None
) -> TippingPoint | None:
    """None if the interval does not exclude that value, or if neither arm lacks an outcome.

    The treated arm is shifted, or the highest dose; or the control, if that one lost nobody.
    """
    trial, scale = comparison.trial, comparison.scale
    visits = trial.outcome.visits
    assert visits is not None
    codes = trial.treatment.codes
    control, treated = comparison.arms or (0, int(codes.max()))
    arm = treated if visits.is_lost[codes == treated].any() else control
    is_shifted = visits.is_lost & (codes == arm)
    value = 0.0 if margin is None else math.log(margin) if scale.is_ratio else margin
    # The side of that value on which the claim lies.
    side = math.copysign(1, -value if value else comparison.overall.estimate)
    direction = -side if arm == treated else side
    z = normal_point(level)

    @cache
    def clearance(amount: float) -> float:
        """How far the nearer limit is from the value, after a shift against the claim."""
        shifted = _shifted(comparison, direction * amount * is_shifted) if amount else comparison
        limit = shifted.overall.limits(z)[1 if side > 0 else 2]
        return float(np.nan_to_num(side * (limit - value), nan=-1, neginf=-1))

    if not is_shifted.any() or clearance(0.0) <= 0:
        return None
    extent = visits.highest - visits.lowest
    most = _room(trial, is_shifted, direction) if visits.has_two_values else _FURTHEST * extent
    share = is_shifted.sum() / np.sum(codes == arm)
    amount = min(most, extent / 4 if scale.is_ratio else clearance(0.0) / share)
    while clearance(amount) > 0 and amount < most:
        amount = min(most, 2 * amount)
    if clearance(amount) > 0:
        return TippingPoint(index, margin is not None, arm, np.nan)
    amount = brentq(clearance, 0.0, amount, xtol=1e-9 * amount, rtol=_TOLERANCE)
    shift = visits.shift_by_arm(trial.treatment)[arm] + direction * amount
    return TippingPoint(index, margin is not None, arm, float(shift))


def _room(trial: Trial, is_shifted: Mask, direction: float) -> float:
    """The shift at which all of those patients have the event, or none."""
    lowest, highest = trial.outcome.extremes
    mean = np.average(trial.outcome.values[is_shifted], weights=trial.weights[is_shifted])
    return max(0.0, float(highest - mean if direction > 0 else mean - lowest))


def _shifted(comparison: Comparison, shifts: Floats) -> Comparison:
    trial = comparison.trial
    outcome = replace(trial.outcome, values=trial.outcome.values + shifts)
    adjustment = comparison.adjustment.for_outcome(outcome)
    return replace(comparison, trial=replace(trial, outcome=outcome), adjustment=adjustment)
