"""What describes an arm's survival times: the median, and the person-time."""

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial import Trial

_TOLERANCE = float(np.sqrt(np.finfo(float).eps))  # within which a curve is at one half, as in R


def median_times(trial: Trial, arm: Integers, members: list[Mask], z: float) -> Floats:
    """(n_groups, 3): in one arm, the time by which half have had the event, with its limits.

    They are those of R's `survfit`: where the Kaplan-Meier curve, and Greenwood's limits for its
    log, reach one half. Beside a competing event the curve is 1 less Aalen and Johansen's. Such a
    curve has no limits here, nor has one with weights or clusters. NaN is not reached.
    """
    outcome = trial.outcome
    assert outcome.times is not None
    has_limits = not (trial.is_weighted or trial.assignment.is_clustered)
    has_limits &= outcome.competing is None
    grid, places = np.unique(outcome.times[arm], return_inverse=True)
    by_patient = trial.weights[arm] * [np.ones(len(arm)), outcome.ended[arm], outcome.values[arm]]
    medians = np.full((len(members), 3), np.nan)
    for row, group in zip(medians, members, strict=True):
        own = group[arm]
        leaving, ended, events = (np.bincount(places[own], each[own]) for each in by_patient)
        steps = np.flatnonzero(ended)
        at_risk = np.cumsum(leaving[::-1])[::-1][steps]
        ended, events, times = ended[steps], events[steps], grid[steps]
        free = np.cumprod(1 - ended / at_risk)
        curve = 1 - np.cumsum(np.append(1, free)[:-1] * events / at_risk)
        row[0] = _time_at_half(times, curve)
        if has_limits:
            left = at_risk > ended  # The log of a curve at 0 has no limits.
            errors = np.sqrt(np.cumsum(ended[left] / (at_risk * (at_risk - ended))[left]))
            row[1:] = [
                _time_at_half(times[left], curve[left] * np.exp(side * errors)) for side in (-z, z)
            ]
    return medians


def _time_at_half(times: Floats, curve: Floats) -> float:
    """Where it stays at exactly one half, the middle of that stretch."""
    reached = np.flatnonzero(curve < 0.5 + _TOLERANCE)
    if not len(reached):
        return np.nan
    below = np.flatnonzero(curve < 0.5 - _TOLERANCE)
    return float(times[reached[0]] + times[below[0] if len(below) else reached[0]]) / 2
