"""How the variance of an arm's mean would change with its true value: see `score_limits`."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats
from skcumtest._effects.score_limits import VarianceFunction

# Skewness counts if it is this many standard errors from 0, in the group or in the whole trial.
# So a symmetric outcome gets Welch's limits exactly.
_CLEARLY_SKEWED = 3
# A group with fewer events than this says too little about their size, and borrows the trial's.
_FEW_EVENTS = 10


class Skew(NamedTuple):
    # The third moment over the second. For rare events of one size, it is that size.
    event_size: float
    is_clear: bool

    @classmethod
    def of(cls, residuals: Floats) -> "Skew":
        squares = residuals * residuals
        total = squares.sum()
        if total < 1e-24 * len(residuals):  # rounding
            return cls(0.0, False)
        cubes = squares @ residuals
        # The skewness of n normal values has a variance of 6 / n.
        z = len(residuals) * cubes / total**1.5 / np.sqrt(6)
        return cls(float(cubes / total), bool(abs(z) > _CLEARLY_SKEWED))


def event_size(residuals: Floats, n_events: int, in_trial: Skew) -> float:
    """For both arms of a group together: an arm's own would be too small just when it matters."""
    in_group = Skew.of(residuals)
    if not (in_group.is_clear or in_trial.is_clear):
        return 0.0
    if n_events < _FEW_EVENTS:
        return max(in_group.event_size, in_trial.event_size, key=abs)
    return in_group.event_size


def skewed(
    deviation: float, sensitivities: Floats, size: float, design_effect: float
) -> VarianceFunction:
    """For a sum of responses times ``sensitivities``, as if it were a count of events.

    Clusters that multiply the variance by ``design_effect`` bring that many events at a time.
    Pairs that remove a part of the spread shrink the events with it.
    """
    factor = max(design_effect, np.sqrt(design_effect))
    return VarianceFunction(deviation, factor * size * _typical(sensitivities))


def binomial(
    deviation: float, sensitivities: Floats, risk: float, design_effect: float
) -> VarianceFunction:
    """p (1 - p) / n, about the estimated risk."""
    one_event = abs(_typical(sensitivities)) * max(design_effect, 1)
    # In pairs that mostly agree, only the few that differ count, and those are rare events.
    rarity = min(design_effect, 1)
    slope = np.sign(0.5 - risk) * (1 - 2 * min(risk, 1 - risk) * rarity)
    return VarianceFunction(deviation, float(slope * one_event), one_event * rarity)


def deviation_of_log(variation: float) -> float:
    """Of a gamma variable with this coefficient of variation, which it exceeds if that is large."""
    return math.sqrt(special.polygamma(1, 1 / max(variation**2, 1e-300)))


def _typical(sensitivities: Floats) -> float:
    """1 / n for a plain mean."""
    squares = sensitivities * sensitivities
    return float(squares @ sensitivities / (squares.sum() or 1))
