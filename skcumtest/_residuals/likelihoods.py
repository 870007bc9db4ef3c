"""The logistic, Poisson and Cox models, as functions of the linear predictor."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skcumtest._arrays import Floats, Integers
from skcumtest._trial import Trial


class State(NamedTuple):
    predictor: Floats
    log_likelihood: float
    residuals: Floats  # response or martingale
    variances: Floats  # fitted; for Cox, each patient's cumulative hazard


class Likelihood(ABC):
    events: Floats

    @abstractmethod
    def state(self, predictor: Floats) -> State: ...

    @abstractmethod
    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        """What the variances would be, on average, if the predictor were shifted."""

    def information(self, state: State, terms: Floats) -> Floats:
        """Minus the Hessian, for ``terms`` of shape (n_terms, n_patients)."""
        return terms * state.variances @ terms.T

    def dispersion(self, state: State) -> float:
        """How many times more the residuals vary than the model says."""
        return 1.0


class Logistic(Likelihood):
    def __init__(self, y: Floats) -> None:
        self.events = 1.0 * (y == y.max())

    def state(self, predictor: Floats) -> State:
        sign = 2 * self.events - 1
        miss = expit(-sign * predictor)
        return State(
            predictor,
            -np.logaddexp(0, -sign * predictor).sum(),
            sign * miss,
            miss * expit(sign * predictor),
        )

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return expit(predictor + shifts) * expit(-predictor - shifts)


class Poisson(Likelihood):
    def __init__(self, y: Floats) -> None:
        self.events = y

    def state(self, predictor: Floats) -> State:
        # The predictor is counted from the mean, so that 0 is a good start in any units.
        means = self.events.mean() * np.exp(np.minimum(predictor, 100))
        return State(predictor, np.sum(self.events * predictor - means), self.events - means, means)

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return self.events.mean() * np.exp(predictor + shifts)

    def dispersion(self, state: State) -> float:
        # Without a floor, a closer fit would lower the penalties and so invite a closer fit.
        floor = min(1, self.events[self.events > 0].min())
        return max(float(floor), float(np.sum(state.residuals**2) / state.variances.sum()))


class Cox(Likelihood):
    """With a baseline hazard for each stratum, and Efron's handling of tied times."""

    def __init__(self, events: Floats, times: Floats, strata: Integers) -> None:
        self.events = events
        # Within a stratum from last to first, so that a risk set is a run from its start.
        self._order = np.lexsort((-times, strata))
        times, strata, self._died = times[self._order], strata[self._order], events[self._order]
        new_time = np.append(True, (np.diff(times) != 0) | (np.diff(strata) != 0))
        self._starts, self._time = np.flatnonzero(new_time), np.cumsum(new_time) - 1
        self._strata = strata[self._starts]
        # One entry for each death: its time, and the share of that time's deaths already counted.
        self._deaths = self._time[self._died == 1]
        earlier = np.arange(len(self._deaths)) - np.searchsorted(self._deaths, self._deaths)
        self._counted = earlier / np.bincount(self._deaths)[self._deaths]

    def _cumulate(self, by_time: np.ndarray, backwards: bool = False) -> Floats:
        """Running sums that restart in each stratum, by doubling: subtraction would cancel."""
        step, sums = 1, by_time[..., ::-1].copy() if backwards else by_time.copy()
        if not self._strata[-1]:
            sums = np.cumsum(sums, axis=-1)
        else:
            strata = self._strata[::-1] if backwards else self._strata
            while (same := strata[step:] == strata[:-step]).any():
                sums[..., step:] += sums[..., :-step] * same
                step *= 2
        return sums[..., ::-1] if backwards else sums

    def _at_risk(self, values: Floats) -> Floats:
        """The sum over each death's risk set."""
        if len(self._starts) == len(self._died):  # no ties
            return self._cumulate(values)[..., self._deaths]
        everyone = self._cumulate(np.add.reduceat(values, self._starts, axis=-1))
        dying = np.add.reduceat(values * self._died, self._starts, axis=-1)
        return everyone[..., self._deaths] - self._counted * dying[..., self._deaths]

    def _log_risks(self, predictor: Floats) -> Floats:
        return np.maximum(predictor[self._order] - predictor.max(), -300)

    def state(self, predictor: Floats) -> State:
        log_risks = self._log_risks(predictor)
        at_risk, n_times = self._at_risk(np.exp(log_risks)), len(self._starts)
        baseline = self._cumulate(np.bincount(self._deaths, 1 / at_risk, n_times), backwards=True)
        spared = np.bincount(self._deaths, self._counted / at_risk, n_times)
        hazards = np.empty(len(predictor))
        hazards[self._order] = np.exp(log_risks) * (
            baseline[self._time] - self._died * spared[self._time]
        )
        return State(
            predictor,
            log_risks @ self._died - np.log(at_risk).sum(),
            self.events - hazards,
            hazards,
        )

    def information(self, state: State, terms: Floats) -> Floats:
        risks = np.exp(self._log_risks(state.predictor))
        means = self._at_risk(terms[:, self._order] * risks) / self._at_risk(risks)
        return super().information(state, terms) - means @ means.T

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        """The chance of an event before censoring, which is logistic if both are exponential."""
        share = min(self.events.mean(), 1 - 1e-6)
        reach = np.abs(predictor).max() + 30
        level = brentq(lambda level: expit(level + predictor).mean() - share, -reach, reach)
        return expit(level + predictor + shifts)


def likelihood_for(scale: str, trial: Trial) -> Likelihood:
    outcome = trial.outcome
    if outcome.times is not None:
        return Cox(outcome.values, outcome.times, trial.strata)
    return Logistic(outcome.values) if scale == "odds" else Poisson(outcome.values)
