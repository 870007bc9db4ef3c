"""The proportional-odds model, in time linear in the patients however many levels there are."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_array
from scipy.special import expit, log_expit, logit

from skcumtest._arrays import Floats, Integers
from skcumtest._scales.likelihoods import Likelihood, State

_MAX_STEPS = 100
# Expected variances are tabulated, from this many thresholds at this many predictors.
_TABLE = 64


class _Tails(NamedTuple):
    """For each patient, at some thresholds and predictor."""

    higher: Floats  # the probability of a level above their own
    lower: Floats
    odds: Floats  # 1 / (e^gap - 1), for the gap between the thresholds around their level
    log_likelihood: float
    upper_density: Floats  # the logistic density at the threshold above their level
    lower_density: Floats


class CumulativeLogit(Likelihood):
    """The odds of a level above j are exp(predictor - threshold j), for levels 0, 1, ...

    The thresholds are profiled out. Each meets only its neighbours, so their Hessian is banded.
    """

    needs_intercept = False

    def __init__(self, levels: Integers, weights: Floats | None = None) -> None:
        super().__init__(1.0 * levels, weights)
        self._levels = levels
        self._members = csr_array((self.weights, (levels, np.arange(len(levels)))))
        shares = np.cumsum(np.bincount(levels, self.weights))
        self._thresholds = logit(shares[:-1] / shares[-1])
        self._predictor: Floats = np.zeros(len(levels))  # at which those thresholds are the best
        self._best = self._tails(self._thresholds, self._predictor)

    @property
    def n_events(self) -> int:
        return len(self._levels) - int(np.bincount(self._levels).max())

    def _tails(self, thresholds: Floats, predictor: Floats) -> _Tails:
        edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
        above = edges[self._levels + 1] - predictor
        below = edges[self._levels] - predictor
        spanned = -np.expm1(-np.diff(edges))
        # The probability of a level, factorised so that nothing cancels.
        logs = log_expit(above) + log_expit(-below) + np.log(spanned)[self._levels]
        odds = (1 / spanned - 1)[self._levels]
        higher, lower = expit(-above), expit(below)
        densities = higher * (1 - higher), lower * (1 - lower)
        return _Tails(higher, lower, odds, float(self.weights @ logs), *densities)

    def _by_threshold(self, as_upper: Floats, as_lower: Floats) -> Floats:
        """Weighted sums over the patients just under each threshold, and those just over it."""
        return (self._members @ as_upper)[:-1] + (self._members @ as_lower)[1:]

    def _solve(self, tails: _Tails, sides: Floats) -> Floats:
        """Divide by the information on the thresholds."""
        curvature = tails.odds * (1 + tails.odds)
        diagonal = self._by_threshold(
            tails.upper_density + curvature, tails.lower_density + curvature
        )
        beside = -(self._members @ curvature)[:-1]
        return solveh_banded([beside, diagonal * (1 + 1e-15) + 1e-12], sides, check_finite=False)

    def _profile(self, predictor: Floats) -> _Tails:
        """At the best thresholds for this predictor, by Newton's method from the last ones."""
        if np.array_equal(predictor, self._predictor):
            return self._best
        change = predictor - self._predictor
        thresholds = self._thresholds + self._drift(self._best, change[None])[1][0]
        if np.any(np.diff(thresholds) <= 0):
            thresholds = self._thresholds + np.mean(change)
        tails = self._tails(thresholds, predictor)
        for _ in range(_MAX_STEPS):
            gradient = self._by_threshold(tails.higher + tails.odds, -tails.lower - tails.odds)
            step = self._solve(tails, gradient)
            if gradient @ step < 1e-16 * len(predictor):
                break
            floor = tails.log_likelihood - 1e-12 * abs(tails.log_likelihood)
            while (
                np.any(np.diff(thresholds + step) <= 0)
                or (tails := self._tails(thresholds + step, predictor)).log_likelihood < floor
            ):
                step /= 2
            thresholds = thresholds + step
        self._thresholds = thresholds
        self._predictor = predictor
        self._best = tails
        return tails

    def _drift(self, tails: _Tails, terms: Floats) -> tuple[Floats, Floats]:
        """The information that terms share with the thresholds, and how far they move those."""
        shared = np.empty((len(terms), len(self._thresholds)))
        for row, term in zip(shared, terms, strict=True):  # One at a time stays in the cache.
            row[:] = self._by_threshold(term * tails.upper_density, term * tails.lower_density)
        return shared, self._solve(tails, shared.T).T

    def state(self, predictor: Floats) -> State:
        tails = self._profile(predictor)
        residuals = self.weights * (tails.lower - tails.higher)
        variances = self.weights * (tails.upper_density + tails.lower_density)
        return State(predictor, tails.log_likelihood, residuals, variances)

    def information(self, state: State, terms: Floats) -> Floats:
        shared, drift = self._drift(self._profile(state.predictor), terms)
        return super().information(state, terms) - shared @ drift.T

    def along(self, state: State, term: Floats) -> Floats:
        tails = self._profile(state.predictor)
        drift = np.pad(self._drift(tails, term[None])[1][0], 1)
        shared = drift[self._levels + 1] * tails.upper_density
        shared += drift[self._levels] * tails.lower_density
        return super().along(state, term) - self.weights * shared

    def scores(self, state: State, terms: Floats) -> Floats:
        tails = self._profile(state.predictor)
        drift = np.pad(self._drift(tails, terms)[1], ((0, 0), (1, 1)))
        upper = drift[:, self._levels + 1] * (tails.higher + tails.odds)
        lower = drift[:, self._levels] * (tails.lower + tails.odds)
        return super().scores(state, terms) + self.weights * (upper - lower)

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        """At the thresholds of the last state."""
        shifted = predictor + shifts
        grid = np.linspace(shifted.min(), shifted.max(), _TABLE)
        some = np.unique(np.linspace(0, len(self._thresholds) - 1, _TABLE).round().astype(int))
        distances = np.concatenate([[-np.inf], self._thresholds[some], [np.inf]])[:, None] - grid
        below = expit(distances)
        densities = below * expit(-distances)
        table = np.sum(np.diff(below, axis=0) * (densities[1:] + densities[:-1]), axis=0)
        return np.exp(np.interp(shifted, grid, np.log(table)))
