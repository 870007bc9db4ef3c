"""The size of trial that has a power, from the powers at other sizes."""

import numpy as np
from scipy.special import ndtri
from sklearn.isotonic import isotonic_regression

from skcumtest._arrays import Floats, Integers
from skcumtest._warnings import warn

# A power of 0 or 1 hides how far off the target is, unless the next size is within this factor.
_NEAR = 2


def _around(power: Floats, target: float) -> tuple[slice, Floats] | None:
    """The two sizes that bracket the target, and their powers after isotonic regression."""
    rising = isotonic_regression(power)
    above = int(np.searchsorted(rising, target))
    around = slice(above - 1, above + 1)
    return None if above in (0, len(power)) else (around, rising[around])


def size_at(sizes: Integers, power: Floats, target: float) -> float:
    """Interpolate probit power linearly in the root of the size, which is exact for a z-test.

    NaN if the target is not between two sizes.
    """
    if (found := _around(power, target)) is None:
        return np.nan
    around, powers = found
    smaller, larger = sizes[around]
    if powers[1] > 1 - 1e-9:  # The probit is infinite.
        return float(smaller)
    if powers[0] < 1e-9:
        return float(larger)
    root = np.interp(ndtri(target), ndtri(powers), np.sqrt([smaller, larger]))
    return float(np.ceil(root**2 - 1e-6))


def size_needed(sizes: Integers, power: Floats, target: float, n_trials: int) -> float:
    """The sample size from simulated powers, with 0 and 1 moved inwards by half a trial."""
    if (found := _around(power, target)) is None:
        return np.nan
    around, powers = found
    smaller, larger = sizes[around]
    if larger > _NEAR * smaller and (powers[0] == 0 or powers[1] == 1):
        warn(
            f"The power goes from {powers[0]:.0%} with {smaller:,} patients to {powers[1]:.0%} "
            f"with {larger:,}, which does not say where it reaches {target:.0%}. Add sizes in "
            "between."
        )
        return np.nan
    return size_at(sizes, np.clip(power, 0.5 / n_trials, 1 - 0.5 / n_trials), target)
