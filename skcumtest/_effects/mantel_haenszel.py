"""Mantel and Haenszel's common odds ratio or risk ratio, which stays consistent in small strata."""

import math

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask


def mantel_haenszel(
    events: Floats, is_treated: Mask, strata: Integers, of_odds: bool
) -> tuple[float, float] | None:
    """The log ratio and its standard error; None if the ratio is 0, infinite or undefined.

    The variance is Robins, Breslow and Greenland's (1986) for odds, as in R's `mantelhaen.test`,
    and Greenland and Robins's (1985) for risks.
    """
    # Each stratum's table: the treated with and without the event, then the controls.
    a, b, c, d = (
        np.bincount(strata, kind * arm)
        for arm in (is_treated, ~is_treated)
        for kind in (events, 1 - events)
    )
    n = np.maximum(a + b + c + d, 1)
    r, s = (a * d / n, b * c / n) if of_odds else (a * (c + d) / n, c * (a + b) / n)
    above, below = r.sum(), s.sum()
    if not (above and below):
        return None
    if of_odds:
        p, q = (a + d) / n, (b + c) / n
        variance = (p @ r / above**2 + (p @ s + q @ r) / (above * below) + q @ s / below**2) / 2
    else:
        variance = np.sum(((a + b) * (c + d) * (a + c) - a * c * n) / n**2) / (above * below)
    return math.log(above / below), math.sqrt(variance)
