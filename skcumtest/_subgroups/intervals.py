"""An estimate with its error, and confidence limits that hold for sparse and skewed outcomes.

An arm that happens to lack the rare large outcomes has a mean that is too low and a variance that
is too small at once. So each arm's mean is taken as a Poisson count of "surprises", of the size
that gives it the right skewness, and gets that count's exact limits. The arms' distances to their
limits then add in squares. Without skewness this is Student's interval.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skcumtest._arrays import Floats

_LARGEST_Z = 12.0  # Much further out, Student's quantiles overflow.


class Effect(NamedTuple):
    """A difference, or the log of a ratio."""

    estimate: float = np.nan
    error: float = np.inf
    freedom: float = np.inf
    influences: Floats | None = None  # with clusters: each one's part in the error
    shares: Floats = np.ones(1)  # (n_arms,): of the error's square
    # (2, n_arms): how far one surprise moves the estimate down, and up; negative for the other way
    surprises: Floats = np.zeros((2, 1))

    def less(self, other: "Effect") -> "Effect":
        """The difference from an effect in other patients, who may be in the same clusters."""
        estimate, error = self.estimate - other.estimate, np.hypot(self.error, other.error)
        if error == np.inf:
            return Effect(estimate)
        shares = [each.shares * (each.error / (error or 1)) ** 2 for each in (self, other)]
        if self.influences is not None and other.influences is not None and error:
            shared = 2 * (self.influences / error) @ (other.influences / error)
            error = error * np.sqrt(max(0, 1 - shared)) or np.inf
        return Effect(
            estimate,
            error,
            min(self.freedom, other.freedom),
            shares=np.concatenate(shares),
            surprises=np.hstack([self.surprises, other.surprises[::-1]]),
        )

    def limits(self, z: float) -> Floats:
        """The estimate, and limits that miss as rarely as a normal value exceeds ``z``."""
        if self.error == np.inf:
            return np.array([self.estimate, -np.inf, np.inf])
        unit = max(self.error, np.abs(self.surprises).max())
        errors = np.maximum(np.sqrt(self.shares) * (self.error / unit), 1e-12)
        reach = np.linalg.norm(_poisson_reach(errors, self.surprises / unit, z), axis=1)
        reach *= -special.stdtrit(self.freedom, special.ndtr(-z)) / z
        return self.estimate + unit * np.array([0, -reach[0], reach[1]])

    def interval(self, scale: str, level: float) -> Floats:
        """The estimate and its limits, as a difference or a ratio."""
        return shown(self.limits(normal_point(level)), scale)

    @property
    def z(self) -> float:
        """That at which a limit meets no effect, with the sign of the estimate."""

        def gap(z: float) -> float:
            return float(np.min(np.sign(self.estimate) * self.limits(z)))

        if self.error == np.inf or not gap(0.01) > 0:
            return 0.0
        size = (
            _LARGEST_Z if gap(_LARGEST_Z) > 0 else optimize.bisect(gap, 0.01, _LARGEST_Z, xtol=1e-3)
        )
        return float(np.copysign(size, self.estimate))


def normal_point(level: float) -> float:
    """1.96 for 0.95."""
    return float(-special.ndtri((1 - level) / 2))


def shown(effects: Floats, scale: str) -> Floats:
    """Differences as they are, and ratios from their logs."""
    with np.errstate(over="ignore"):
        return effects if scale == "difference" else np.exp(effects)


def in_words(interval: Floats) -> str:
    """Such as "0.62 (0.48 to 0.81)", with as many decimals as its width deserves."""
    if not np.isfinite(interval).all():
        return "not estimable"
    estimate, lower, upper = interval
    finest = min(upper - lower, abs(estimate) if 0 < lower < upper / 10 else np.inf)
    decimals = max(0, int(np.ceil(0.7 - np.log10(finest / 3)))) if finest else 3
    form = f"z,.{decimals}f" if decimals < 8 and np.abs(interval).max() < 1e9 else ".3g"
    return f"{estimate:{form}} ({lower:{form}} to {upper:{form}})"


def _poisson_reach(errors: Floats, surprises: Floats, z: float) -> Floats:
    """How far a limit lies from the estimate, by Wilson and Hilferty's form of a gamma quantile.

    On the side of the surprises, the exact limit counts one more of them than was seen.
    """
    more = np.maximum(surprises, 0)
    errors = np.hypot(errors, more)
    skew = surprises / errors
    step = z / 3 - skew / 9
    step /= np.maximum(1, -skew * step)  # A count cannot fall below 0.
    growth = skew * step
    return more + errors * step * (3 + 3 * growth + growth**2)
