"""Score limits for a sum of means whose variances change with their values.

An arm that happens to lack the rare large outcomes has too low a mean and too small a variance at
once. So a supposed effect is judged by the variance that the arms would have if it were true. For
two risks that is the interval of Miettinen and Nurminen (1985, Statistics in Medicine 4, 213-226).
Its test statistic is itself skewed when the arms are unequal, and the correction of Gart and Nam
(Biometrics, 1988) is applied to the limit that it widens.

The extension to other outcomes is ours: `variance_functions` gives each arm a variance that is
linear in its mean, as a count's is. The subgroup study measures the coverage.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scipy import optimize, special

# Much further out, Student's quantiles overflow.
LARGEST_Z = 12.0
# With any curvature at all, a mean without variance still moves continuously with the multiplier.
_LEAST_CURVATURE = 1e-7
_LARGEST_MULTIPLIER = 1e12


class VarianceFunction(NamedTuple):
    """Were a term's true value d above its estimate, the estimate would have the variance

    ``deviation**2 + slope * d - curvature * d**2``.
    """

    deviation: float
    slope: float = 0.0
    curvature: float = 0.0

    def times(self, factor: float) -> "VarianceFunction":
        """That of the term multiplied by ``factor``."""
        return VarianceFunction(abs(factor) * self.deviation, factor * self.slope, self.curvature)


Terms = Sequence[VarianceFunction]


class _Supposition(NamedTuple):
    """A true value of the sum, above its estimate."""

    distance: float
    score: float  # that distance, in the standard errors that would then hold
    skewness: float  # of the score, if its long tail points at the estimate; else 0


def distance_to_limit(terms: Terms, z: float, freedom: float) -> float:
    """How far the upper limit lies above the estimate. It misses as a normal value exceeds z."""
    quantile = student_quantile(z, freedom)
    if _are_constant(terms):
        return quantile * math.hypot(*(term.deviation for term in terms))
    terms, unit = _standardised(terms)

    def excess(supposed: _Supposition) -> float:
        return supposed.score - quantile - _cornish_fisher(z, supposed.skewness)

    return unit * _solve(terms, excess).distance


def z_at(terms: Terms, distance: float, freedom: float) -> float:
    """The inverse of `distance_to_limit`."""
    terms, unit = _standardised(terms)
    supposed = _solve(terms, lambda each: each.distance - distance / unit)

    def excess(z: float) -> float:
        return student_quantile(z, freedom) + _cornish_fisher(z, supposed.skewness) - supposed.score

    if excess(LARGEST_Z) <= 0:
        return LARGEST_Z
    return float(optimize.brentq(excess, 0, LARGEST_Z)) if excess(0) < 0 else 0.0


def tail_at(terms: Terms, distance: float, freedom: float) -> float:
    """How often an upper limit at this distance misses: a one-sided p-value."""
    if _are_constant(terms):  # Student's tail is exact beyond `LARGEST_Z` too.
        t = distance / math.hypot(*(term.deviation for term in terms))
        return float(special.ndtr(-t) if freedom == math.inf else special.stdtr(freedom, -t))
    return float(special.ndtr(-z_at(terms, distance, freedom)))


def _are_constant(terms: Terms) -> bool:
    return not any(term.slope or term.curvature for term in terms)


def student_quantile(z: float, freedom: float) -> float:
    if freedom == math.inf or not z:
        return z
    return float(-special.stdtrit(freedom, special.ndtr(-z)))


def _cornish_fisher(z: float, skewness: float) -> float:
    """How much further out a quantile of a skewed statistic lies."""
    return skewness * max(z * z - 1, 0) / 6


def _standardised(terms: Terms) -> tuple[Terms, float]:
    unit = max(max(term.deviation, abs(term.slope)) for term in terms)
    return [term.times(1 / unit) for term in terms], unit


def _solve(terms: Terms, excess: Callable[[_Supposition], float]) -> _Supposition:
    """The supposition at which ``excess`` reaches 0, or else the furthest that is possible."""
    low = 0.0
    high = 1.0
    while excess(furthest := _suppose(terms, high)) < 0:
        if high > _LARGEST_MULTIPLIER:
            return furthest
        low = high
        high *= 4
    multiplier = optimize.brentq(lambda each: excess(_suppose(terms, each)), low, high)
    return _suppose(terms, multiplier)


def _suppose(terms: Terms, multiplier: float) -> _Supposition:
    """The likeliest way for the sum to be higher: each term moves by ``multiplier`` times the
    variance that it has once it has moved. Those are Lagrange's equations for the quasi-likelihood.
    """
    distance = 0.0
    third_cumulant = 0.0  # times the multiplier
    for deviation, slope, curvature in terms:
        # The positive root of a d^2 + b d - c, in the form that does not cancel.
        a = multiplier * max(curvature, _LEAST_CURVATURE)
        b = 1 - multiplier * slope
        c = multiplier * deviation**2
        root = math.sqrt(b * b + 4 * a * c)
        move = 2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
        distance += move
        third_cumulant += move * (slope - 2 * curvature * move)
    if not distance:
        return _Supposition(0.0, 0.0, 0.0)
    variance = distance / multiplier
    skewness = -third_cumulant / multiplier / variance**1.5
    return _Supposition(distance, distance / math.sqrt(variance), max(skewness, 0.0))
