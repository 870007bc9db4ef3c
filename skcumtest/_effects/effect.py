"""An estimate, with each patient's influence on it. Its error and limits follow from those."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import linalg, optimize, special

from skcumtest._arrays import Floats, Integers
from skcumtest._effects.score_limits import (
    LARGEST_Z,
    VarianceFunction,
    distance_to_limit,
    tail_at,
    z_at,
)

# Of every interval whose level the user does not set.
CONFIDENCE_LEVEL = 0.95
# With fewer degrees of freedom in one part, Satterthwaite's formula gives limits that are too
# narrow whenever that part's variance is by chance small. Its own freedom is then used.
_FEW_DEGREES = 5


@dataclass(frozen=True)
class Effect:
    """A difference, or the log of a ratio. Its error is infinite if the patients cannot tell."""

    estimate: float = np.nan
    error: float = np.inf
    freedom: float = np.inf
    # Terms that add up to the estimate, with their signs: as a rule the treated arm, then control.
    terms: tuple[VarianceFunction, ...] = ()
    largest: float = np.inf  # the size that it cannot exceed
    means: tuple[float, float] = (np.nan, np.nan)  # of the treated arm and the control
    # A log ratio is infinite if an arm has no events. This gives its one finite limit, at any z.
    bound: Callable[[float], float] | None = None
    is_followed: bool = True
    fell_back: bool = False  # to a simpler adjustment than was asked for
    removes_bias: bool = False  # whether its adjustment was kept for that, at a cost in precision
    is_overfitted: bool = False  # whether a conditional model had few events for its terms
    weights: Floats | None = None  # of the patients below, if they are one group
    # The next three have an entry for each patient whom it is the average over.
    patients: Integers = field(default_factory=lambda: np.empty(0, int))
    influences: Floats = field(default_factory=lambda: np.empty(0))
    units: Integers = field(default_factory=lambda: np.empty(0, int))  # independent of each other

    @property
    def is_known(self) -> bool:
        return self.error < np.inf

    def times(self, factor: float) -> "Effect":
        """A multiple of an estimate that is finite."""
        return replace(
            self,
            estimate=factor * self.estimate,
            error=abs(factor) * self.error if self.is_known else np.inf,
            terms=tuple(self._towards(factor)),
            largest=np.inf,
            influences=factor * self.influences,
        )

    def less(self, other: "Effect") -> "Effect":
        """The difference from an effect in other patients, who may be in the same units."""
        estimate = self.estimate - other.estimate
        largest = self.largest + other.largest
        if np.isinf(estimate) and all(each.is_known or each.bound for each in (self, other)):
            return Effect(estimate, bound=partial(_bound_of_difference, self, other))
        if not (self.is_known and other.is_known):
            return Effect(np.nan if np.isinf(estimate) else estimate, largest=largest)
        influences = np.append(self.influences, -other.influences)
        units = np.append(self.units, other.units)
        error = standard_error(influences, units)
        if_independent = math.hypot(self.error, other.error)
        if if_independent and not error:
            return Effect(estimate, largest=largest)
        if np.isin(self.units, other.units).any():
            freedom = min(self.freedom, other.freedom)
        else:
            freedom = satterthwaite([self.error, other.error], [self.freedom, other.freedom])
        terms = *self.terms, *(term.times(-1) for term in other.terms)
        return Effect(
            estimate,
            error,
            freedom,
            rescaled(terms, error / if_independent if error else 1),
            largest,
            patients=np.append(self.patients, other.patients),
            influences=influences,
            units=units,
        )

    def limits(self, z: float) -> Floats:
        """The estimate, and limits that each miss as rarely as a normal value exceeds ``z``."""
        if self.bound is not None:
            return np.array([self.estimate, *sorted([self.estimate, self.bound(z)])])
        if not self.is_known:
            return np.array([self.estimate, -np.inf, np.inf])
        lower = self.estimate - distance_to_limit(self._towards(-1), z, self.freedom)
        upper = self.estimate + distance_to_limit(self._towards(1), z, self.freedom)
        return np.array([self.estimate, lower, upper]).clip(-self.largest, self.largest)

    @property
    def z(self) -> float:
        """That at which a limit meets no effect, with the sign of the estimate."""
        sign = math.copysign(1, self.estimate)
        if self.bound is not None:
            return sign * self._z_of_bound(0.0)
        if not self.is_known or not self.estimate:
            return 0.0
        return sign * z_at(self._towards(-sign), abs(self.estimate), self.freedom)

    @property
    def pvalue(self) -> float:
        """Against no effect: 1 less the confidence level at which a limit meets it."""
        return 2 * self.one_sided_pvalue(0.0, math.copysign(1, self.estimate))

    def one_sided_pvalue(self, value: float, side: float) -> float:
        """For an effect above ``value``, or with a ``side`` of -1 below it; NaN without limits."""
        if not (self.is_known or self.bound):
            return np.nan
        distance = self.estimate - value
        sign = math.copysign(1, distance)
        if self.bound is not None:
            tail = float(special.ndtr(-self._z_of_bound(value)))
        else:
            tail = tail_at(self._towards(-sign), abs(distance), self.freedom) if distance else 0.5
        return tail if sign == side else 1 - tail

    def _z_of_bound(self, value: float) -> float:
        """That at which the one limit meets ``value``; 0 if it never excludes it."""
        bound = self.bound
        assert bound is not None

        def excess(z: float) -> float:
            return math.copysign(1, self.estimate) * (bound(z) - value)

        if excess(0) <= 0:
            return 0.0
        # With few clusters a limit runs off so fast that a far one cannot be computed.
        beyond = next((z for z in range(1, int(LARGEST_Z) + 1) if excess(z) <= 0), None)
        return LARGEST_Z if beyond is None else float(optimize.brentq(excess, beyond - 1, beyond))

    def _towards(self, sign: float) -> list[VarianceFunction]:
        return [term.times(sign) for term in self.terms]


def _bound_of_difference(first: Effect, second: Effect, z: float) -> float:
    """The two distances to a limit add in quadrature, as in Newcombe's (1998) intervals.

    An infinite estimate gives way to its limit at z = 0.
    """
    side = 2 if first.estimate < second.estimate else 1
    centres = first.limits(0)[side], second.limits(0)[3 - side]
    distance = math.dist(centres, (first.limits(z)[side], second.limits(z)[3 - side]))
    return float(centres[0] - centres[1] + (distance if side == 2 else -distance))


def standard_error(influences: Floats, units: Integers) -> float:
    """The sandwich error. SciPy's norm, unlike NumPy's, does not overflow."""
    are_distinct = np.all(units[1:] > units[:-1])
    totals = influences if are_distinct else np.bincount(units, influences)
    return float(linalg.norm(totals, check_finite=False))


def satterthwaite(errors: Sequence[float], freedoms: Sequence[float]) -> float:
    """The degrees of freedom of a sum of independent parts, as in Welch's test."""
    total = math.hypot(*errors)
    if min(freedoms) < _FEW_DEGREES or not total:
        return min(freedoms)
    inverse = sum((e / total) ** 4 / freedom for e, freedom in zip(errors, freedoms, strict=True))
    return 1 / inverse if inverse else np.inf


def rescaled(terms: Sequence[VarianceFunction], factor: float) -> tuple[VarianceFunction, ...]:
    """With their deviations multiplied by ``factor``."""
    return tuple(term._replace(deviation=factor * term.deviation) for term in terms)


def normal_point(level: float) -> float:
    """1.96 for 0.95."""
    return float(-special.ndtri((1 - level) / 2))
