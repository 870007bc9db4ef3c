"""The normal, logistic, Poisson, negative binomial and Cox models, by their linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skcumtest._arrays import Floats, Integers

# That of amounts with a coefficient of variation of about 5%.
_LEAST_DISPERSION = 0.002
# A typical patient then has three quarters of the information of one with the largest mean.
_UNITS_IN_TYPICAL = 3
# A linear predictor beyond this is a risk of about 1 in 400, or that many times under the average.
_FAR = 6
# So many patients of every term, or values of a few terms, stay in the cache.
_PATIENTS = 2048
_IN_CACHE = 2**15


class State(NamedTuple):
    """Residuals and variances are multiplied by the patients' weights."""

    predictor: Floats
    log_likelihood: float
    residuals: Floats  # response or martingale
    variances: Floats  # fitted; for Cox, each patient's cumulative hazard


def weighted_products(terms: Floats, weights: Floats) -> Floats:
    """A few patients at a time, so that they stay in the cache."""
    total = np.zeros((len(terms), len(terms)))
    roots = np.sqrt(weights)
    for start in range(0, len(weights), _PATIENTS):
        scaled = terms[:, start : start + _PATIENTS] * roots[start : start + _PATIENTS]
        total += scaled @ scaled.T  # NumPy sees that this is symmetric, and does half the work.
    return total


class Likelihood(ABC):
    needs_intercept = True

    def __init__(self, y: Floats, weights: Floats | None = None) -> None:
        self.y = y
        self.weights = np.ones(len(y)) if weights is None else weights

    @property
    def n_events(self) -> int:
        """The patients that the model learns from."""
        return int(np.count_nonzero(self.y))

    @abstractmethod
    def state(self, predictor: Floats) -> State: ...

    @abstractmethod
    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        """What the variances would be, on average, if the predictor were shifted."""

    def information(self, state: State, terms: Floats) -> Floats:
        """Minus the Hessian, for ``terms`` of shape (n_terms, n_patients)."""
        return weighted_products(terms, self._curvatures(state))

    def along(self, state: State, term: Floats) -> Floats:
        """Minus the Hessian in the predictor, times one term.

        Its product with any terms is the information that they share with this one.
        """
        return self._curvatures(state) * term

    def _curvatures(self, state: State) -> Floats:
        return state.variances

    def scores(self, state: State, terms: Floats) -> Floats:
        """What each patient adds to the gradient, in the shape of ``terms``."""
        return terms * state.residuals

    def dispersion(self, state: State) -> float:
        """How many times more the residuals vary than their variances say."""
        return float(np.sum(self.weights * state.variances) / state.variances.sum())


class Normal(Likelihood):
    """Least squares."""

    def state(self, predictor: Floats) -> State:
        errors = self.y - predictor
        residuals = self.weights * errors
        return State(predictor, float(-residuals @ errors / 2), residuals, self.weights)

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return np.ones_like(predictor + shifts)

    def dispersion(self, state: State) -> float:
        # The floor is for a fit that is exact but for rounding, of values of about 1.
        return max(1e-12, float(state.residuals @ state.residuals / state.variances.sum()))


class Logistic(Likelihood):
    """For y of 0 and 1."""

    @property
    def n_events(self) -> int:
        return min(super().n_events, len(self.y) - super().n_events)

    def state(self, predictor: Floats) -> State:
        sign = 2 * self.y - 1
        logits = sign * predictor  # of what happened
        # One exponential, which cannot overflow, serves either outcome's probability and its log.
        odds = np.exp(-np.abs(predictor))
        likelier = 1 / (1 + odds)
        rarer = odds * likelier
        return State(
            predictor,
            float(self.weights @ (np.minimum(logits, 0) - np.log1p(odds))),
            sign * self.weights * np.where(logits > 0, rarer, likelier),
            self.weights * rarer * likelier,
        )

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return expit(predictor + shifts) * expit(-predictor - shifts)


class QuasiLogistic(Logistic):
    """For y whose mean is a probability, though it may itself be any number."""

    @property
    def n_events(self) -> int:
        return max(0, round(min(self.y.sum(), len(self.y) - self.y.sum())))

    def state(self, predictor: Floats) -> State:
        fit = self.weights @ (self.y * predictor - np.logaddexp(0, predictor))
        risks = expit(predictor)
        variances = self.weights * risks * expit(-predictor)
        state = State(predictor, float(fit), self.weights * (self.y - risks), variances)
        return _held_in(state, self.weights)

    def dispersion(self, state: State) -> float:
        pearson = float(np.sum(state.residuals**2) / state.variances.sum())
        return max(super().dispersion(state), pearson)


class Poisson(Likelihood):
    def __init__(
        self, y: Floats, weights: Floats | None = None, exposure: Floats | None = None
    ) -> None:
        super().__init__(y, weights)
        # The predictor is counted from the overall rate, so that 0 is a good start in any units.
        at_risk = self.weights if exposure is None else self.weights * exposure
        self._counts = self.weights * y
        self._expected = self._counts.mean() * at_risk / at_risk.mean()

    def state(self, predictor: Floats) -> State:
        means = self._expected * np.exp(np.minimum(predictor, 100))
        return State(
            predictor, np.sum(self._counts * predictor - means), self._counts - means, means
        )

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return self._expected * np.exp(predictor + shifts)

    def dispersion(self, state: State) -> float:
        # Without a floor, a closer fit would lower the penalties and so invite a closer fit.
        floor = min(1, self.y[self.y > 0].min()) * super().dispersion(state)
        return max(float(floor), float(np.sum(state.residuals**2) / state.variances.sum()))


class QuasiPoisson(Poisson):
    """For y whose mean is a probability, though it may itself be any number."""

    @property
    def n_events(self) -> int:
        return max(0, round(self.y.sum()))

    def state(self, predictor: Floats) -> State:
        return _held_in(super().state(predictor), self.weights)


def _held_in(state: State, weights: Floats) -> State:
    """Give a finite fit to patients whose mean is no probability, by a penalty on far predictors.

    That is ours. Without it, a search for terms would chase those patients for ever.
    """
    predictor, log_likelihood, residuals, variances = state
    excess = predictor - predictor.clip(-_FAR, _FAR)
    stiffness = weights * (excess != 0) / 4  # the most information that an event can have
    return State(
        predictor,
        log_likelihood - float(stiffness @ excess**2) / 2,
        residuals - stiffness * excess,
        variances + stiffness,
    )


class NegativeBinomial(Likelihood):
    """A quasi-likelihood for amounts, whose variance is in proportion to m + m^2.

    m is the mean, in units so small that for most patients this is the gamma model, in which all
    count alike. Unlike that model, it has a finite fit to a group whose amounts are all 0.
    """

    def __init__(self, y: Floats, weights: Floats | None = None) -> None:
        super().__init__(y, weights)
        typical = np.exp(np.log(y[y > 0]).mean()) * np.mean(y > 0)  # No few amounts can pull it.
        self._amounts = _UNITS_IN_TYPICAL * y / typical
        self._offset = np.log(np.average(self._amounts, weights=self.weights))

    def state(self, predictor: Floats) -> State:
        amounts = self._amounts
        logs = predictor + self._offset
        shares = expit(logs)  # m / (1 + m)
        fit = -self.weights @ (amounts * np.logaddexp(0, -logs) + np.logaddexp(0, logs))
        residuals = amounts * expit(-logs) - shares
        return State(predictor, float(fit), self.weights * residuals, self.weights * shares)

    def _curvatures(self, state: State) -> Floats:
        """The observed ones: with the expected, Newton's steps circle around an outlier."""
        return state.variances * (self._amounts + 1) * expit(-state.predictor - self._offset)

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        return expit(predictor + shifts + self._offset)

    def dispersion(self, state: State) -> float:
        # Without a floor, a closer fit would lower the penalties and so invite a closer fit.
        floor = _LEAST_DISPERSION * super().dispersion(state)
        return max(floor, float(np.sum(state.residuals**2) / state.variances.sum()))


class _TiedDeaths(NamedTuple):
    """The deaths that share their time with another."""

    deaths: Integers  # their places among all the deaths
    patients: Integers  # and among the sorted patients
    starts: Integers  # where each time begins among them
    times: Integers  # for each, a position in ``starts``


class Cox(Likelihood):
    """With a baseline hazard for each stratum, and Efron's handling of tied times."""

    needs_intercept = False

    def __init__(
        self, events: Floats, times: Floats, strata: Integers, weights: Floats | None = None
    ) -> None:
        super().__init__(events, weights)
        # Within a stratum from last to first, so that a risk set is a run from its start.
        self._order = np.lexsort((-times, strata))
        times = times[self._order]
        strata = strata[self._order]
        self._died = events[self._order]
        new_time = np.append(True, (np.diff(times) != 0) | (np.diff(strata) != 0))
        self._starts = np.flatnonzero(new_time)
        self._time = np.cumsum(new_time) - 1
        self._strata = strata[self._starts]
        # One entry for each death: its time, and the share of that time's deaths already counted.
        self._deaths = self._time[self._died == 1]
        earlier = np.arange(len(self._deaths)) - np.searchsorted(self._deaths, self._deaths)
        tied = np.bincount(self._deaths)[self._deaths]
        self._counted = earlier / tied
        self._last_at_risk = np.append(self._starts[1:], len(times))[self._deaths] - 1
        shared = np.flatnonzero(tied > 1)
        is_first = earlier[shared] == 0
        self._tied = _TiedDeaths(
            deaths=shared,
            patients=np.flatnonzero(self._died == 1)[shared],
            starts=np.flatnonzero(is_first),
            times=np.cumsum(is_first) - 1,
        )
        # Tied deaths share their weights equally.
        weights = self.weights[self._order][self._died == 1]
        self._shares = np.bincount(self._deaths, weights)[self._deaths] / tied

    def _cumulate(self, by_time: np.ndarray, backwards: bool = False) -> Floats:
        """Running sums that restart in each stratum, by doubling: subtraction would cancel."""
        sums = by_time[..., ::-1] if backwards else by_time
        if not self._strata[-1]:
            sums = np.cumsum(sums, axis=-1)
        else:
            step = 1
            sums = sums.copy()
            strata = self._strata[::-1] if backwards else self._strata
            while (same := strata[step:] == strata[:-step]).any():
                sums[..., step:] += sums[..., :-step] * same
                step *= 2
        return sums[..., ::-1] if backwards else sums

    def _at_risk(self, values: Floats) -> Floats:
        """The sum over each death's risk set."""
        if len(self._starts) == len(self._died):  # no ties
            return self._cumulate(values).take(self._deaths, axis=-1)
        if self._strata[-1]:
            by_time = self._cumulate(np.add.reduceat(values, self._starts, axis=-1))
            at_risk = by_time.take(self._deaths, axis=-1)
        else:  # Summing by time first is slow where most times have one patient.
            at_risk = np.cumsum(values, axis=-1).take(self._last_at_risk, axis=-1)
        tied = self._tied
        if len(tied.deaths):
            dying = np.add.reduceat(values.take(tied.patients, axis=-1), tied.starts, axis=-1)
            at_risk[..., tied.deaths] -= self._counted[tied.deaths] * dying.take(tied.times, -1)
        return at_risk

    def _accrued(self, by_death: Floats) -> Floats:
        """For each patient, the sum over the deaths for which they were at risk."""
        n_times = len(self._starts)
        so_far = self._cumulate(np.bincount(self._deaths, by_death, n_times), backwards=True)
        spared = np.bincount(self._deaths, self._counted * by_death, n_times)
        return so_far[self._time] - self._died * spared[self._time]

    def _log_risks(self, predictor: Floats) -> Floats:
        return np.maximum(predictor[self._order] - predictor.max(), -300)

    def _risks(self, predictor: Floats) -> Floats:
        return self.weights[self._order] * np.exp(self._log_risks(predictor))

    def state(self, predictor: Floats) -> State:
        risks = self._risks(predictor)
        events = self.weights * self.y
        at_risk = self._at_risk(risks)
        hazards = np.empty(len(predictor))
        hazards[self._order] = risks * self._accrued(self._shares / at_risk)
        fit = self._log_risks(predictor) @ events[self._order] - self._shares @ np.log(at_risk)
        return State(predictor, fit, events - hazards, hazards)

    def information(self, state: State, terms: Floats) -> Floats:
        risks = self._risks(state.predictor)
        sums = np.empty((len(terms), len(self._deaths)))
        height = max(1, _IN_CACHE // len(risks))
        for start in range(0, len(terms), height):
            some = slice(start, start + height)
            sums[some] = self._at_risk(terms[some].take(self._order, axis=1) * risks)
        sums *= np.sqrt(self._shares) / self._at_risk(risks)
        return super().information(state, terms) - sums @ sums.T

    def _risk_set_means(self, state: State, terms: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each term's mean in each death's risk set, and those summed over a patient's hazard."""
        risks = self._risks(state.predictor)
        at_risk = self._at_risk(risks)
        for term in terms:
            means = self._at_risk(term[self._order] * risks) / at_risk
            yield means, risks * self._accrued(means * self._shares / at_risk)

    def along(self, state: State, term: Floats) -> Floats:
        [(_, accrued)] = self._risk_set_means(state, term[None])
        product = super().along(state, term)
        product[self._order] -= accrued
        return product

    def scores(self, state: State, terms: Floats) -> Floats:
        """Terms count from their mean among those at risk."""
        scores = super().scores(state, terms)
        dead = self._order[self._died == 1]
        for row, (means, accrued) in zip(scores, self._risk_set_means(state, terms), strict=True):
            at_death = np.bincount(self._deaths, means)[self._deaths]
            row[dead] -= self.weights[dead] * at_death / np.bincount(self._deaths)[self._deaths]
            row[self._order] += accrued
        return scores

    def expected_variances(self, predictor: Floats, shifts: Floats) -> Floats:
        """The probability of an event before censoring: logistic, if both are exponential."""
        share = min(self.y.mean(), 1 - 1e-6)
        reach = np.abs(predictor).max() + 30
        level = brentq(lambda level: expit(level + predictor).mean() - share, -reach, reach)
        return expit(level + predictor + shifts)


def martingale_residuals(events: Floats, times: Floats) -> Floats:
    """Of a Cox model with no covariates and no strata: the log-rank scores."""
    return Cox(events, times, np.zeros(len(times), int)).state(0 * events).residuals
