"""One group's risk or restricted mean time lost up to a horizon, and its pseudo-observations.

The loss is 1 for a risk, or the time left to the horizon for a restricted mean. Its mean comes from
the Aalen-Johansen cumulative incidence, which with no competing events is 1 less Kaplan-Meier.
Censoring hides a patient's loss, so each gets a pseudo-observation with the same mean: the group's
value, plus the patient's influence on it. That is the infinitesimal jackknife, as in ``pseudo`` of
R's survival package. With no censoring it is the loss itself.
"""

from collections.abc import Callable

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.outcome import Outcome

# Enough terms of the exponential series for a probability of 1e-6 of being uncensored.
_TERMS = 40
# A curve that has fallen this low leaves so little in doubt that it counts as ended.
_NEARLY_NONE = 0.05
# A curve also falls to 0 when all but one were censored, and that one died. So a larger last step
# ends it only if censoring has at most doubled that step, or if the area that it cuts off is under
# this share of the horizon.
_MOST_MAGNIFIED = 2
_SMALL_AREA = 0.01


def follow_up(outcome: Outcome, groups: Integers, horizon: float) -> float:
    """How far every group's curve is known. It has ended if its last patient had an event."""
    times = outcome.times_beside(horizon)
    order = np.lexsort((~outcome.ended, times, groups))
    last = order[np.append(np.diff(groups[order]) != 0, True)]
    return float(times[last][~outcome.ended[last]].min(initial=times.max()))


def reaches(group: Outcome, horizon: float, for_area: bool) -> bool:
    """Whether the curve is known up to the horizon: someone was followed that long, or it ended.

    A doubtful step just before the horizon hardly moves the area, but decides the risk.
    """
    times = group.times_beside(horizon)
    if times.max() >= horizon:
        return True
    _, place, leaving = np.unique(times, return_inverse=True, return_counts=True)
    deaths = np.bincount(place, group.ended)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    last_height = np.prod(1 - deaths[:-1] / at_risk[:-1])
    if last_height <= _NEARLY_NONE:
        return True
    if deaths[-1] < leaving[-1]:
        return False
    is_true_step = last_height <= _MOST_MAGNIFIED * deaths[-1] / len(place)
    is_small = last_height * (1 - times.max() / horizon) <= _SMALL_AREA
    return bool(is_true_step or (for_area and is_small))


def up_to(group: Outcome, horizon: float) -> tuple[Floats, Mask, Mask]:
    """The times, cut at the horizon; who had any event before it; and who was censored."""
    times = group.times_beside(horizon)
    is_early = times < horizon
    ended = is_early & group.ended
    return np.minimum(times, horizon), ended, is_early & ~ended


def has_event_by(group: Outcome, horizon: float) -> Mask:
    return (group.values == 1) & (group.times_beside(horizon) <= horizon)


def pseudo_observations(
    group: Outcome,
    horizon: float,
    loss_at: Callable[[Floats], Floats],
    weights: Floats,
    censoring_risks: Floats,
) -> Floats:
    """``loss_at`` takes the times of events. ``censoring_risks`` are relative hazards.

    If they are all 1, the weighted mean of the result is Aalen and Johansen's. Otherwise each
    patient's follow-up is weighted by the inverse of their own probability of being uncensored.
    """
    times, ended, censored = up_to(group, horizon)
    losses = has_event_by(group, horizon) * loss_at(times)
    if not censored.any() or not losses.any():
        return losses
    ended |= losses > 0  # at the horizon itself
    grid, place = np.unique(times, return_inverse=True)

    def at(values: Floats | Mask) -> Floats:
        return np.bincount(place, weights * values).astype(float)

    def from_then_on(values: Floats) -> Floats:
        return np.cumsum(at(values)[::-1])[::-1]

    at_risk = from_then_on(np.ones(len(times)))
    hazards = at(ended) / at_risk
    loss_rates = at(losses) / at_risk
    survival = np.cumprod(1 - hazards)
    from_then = np.cumsum((np.append(1, survival[:-1]) * loss_rates)[::-1])[::-1]
    # The mean loss of those who are still free of any event after each time.
    to_come = np.divide(np.append(from_then[1:], 0), survival, out=0 * grid, where=survival > 0)

    # The cumulative hazard of censoring before each time: Kaplan and Meier's, if all risks are 1.
    gone = at(censored)[:-1]
    exposed = at(censored * censoring_risks)[:-1] + from_then_on(censoring_risks)[1:]
    steps = np.log1p(gone / at_risk[1:])
    censoring = np.append(0, np.cumsum(steps * (gone + at_risk[1:]) / exposed))

    # Weights are truncated at the square root of the group's size, or at twice Kaplan and Meier's
    # own. No one patient then decides the mean, and the bias vanishes as the group grows.
    log_limits = np.maximum(np.log(len(times)) / 2, np.log(2) + np.append(0, np.cumsum(steps)))
    log_limits = np.minimum(log_limits, _TERMS / 3)
    risks = np.minimum(censoring_risks, (log_limits / (censoring + 1e-300))[place])
    observed = ended * (losses - to_come[place]) * np.exp(risks * censoring[place])
    expected = _weighted_running_sums(loss_rates - hazards * to_come, censoring, risks, place)
    return from_then[0] + observed - expected


def _weighted_running_sums(
    by_time: Floats, censoring: Floats, risks: Floats, place: np.ndarray
) -> Floats:
    """For each patient, the sum of ``by_time * exp(risk * censoring)`` up to their own time."""
    if np.all(risks == 1):
        return np.cumsum(by_time * np.exp(censoring))[place]
    # As a series in the risk, it takes running sums instead of a loop over the patients.
    sums = np.zeros(len(risks))
    by_patient = np.ones(len(risks))
    for power in range(1, _TERMS):
        sums += by_patient * np.cumsum(by_time)[place]
        by_time = by_time * censoring
        by_patient = by_patient * risks / power
    return sums
