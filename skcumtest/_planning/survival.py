"""The law of a future patient's survival time: a Cox model, with the pilot's censoring."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._planning.laws import Law, with_room_for
from skcumtest._planning.pilot import PrognosticScores
from skcumtest._scales import Scale
from skcumtest._scales.likelihoods import Cox
from skcumtest._trial import Trial
from skcumtest._trial.outcome import survival_outcome

# An effect up to a horizon is converted to a hazard ratio by interpolation on this grid.
_LOG_RISKS = np.linspace(-12, 8, 801)
_N_TIMES = 400


class Hazard(NamedTuple):
    """A cumulative hazard at its jump times, after a first entry of 0."""

    times: Floats
    totals: Floats

    @classmethod
    def of(cls, times: Floats, happened: Mask, risks: Floats) -> "Hazard":
        """Breslow's estimate, which with risks of 1 is Nelson and Aalen's."""
        order = np.argsort(times)
        at_risk = np.cumsum(risks[order][::-1])[::-1]
        when, counts = np.unique(times[happened], return_counts=True)
        rises = counts / at_risk[np.searchsorted(times[order], when)]
        return cls(np.append(0, when), np.append(0, np.cumsum(rises)))

    def at(self, times: Floats) -> Floats:
        """Interpolate linearly, so that a large trial has no ties at the pilot's few times."""
        return np.interp(times, self.times, self.totals)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from the step function; infinite beyond the last jump.

        Steps preserve a day on which follow-up ends for many patients.
        """
        places = np.searchsorted(self.totals, rng.exponential(size=size))
        return np.append(self.times, np.inf)[places]


class SurvivalTimes(Law):
    """A Cox model of survival times, with the pilot's censoring.

    Censoring and competing events depend on neither the covariates nor the arm.
    """

    def __init__(self, pilot: Trial, effects: Floats, scale: Scale) -> None:
        outcome = pilot.outcome
        times = outcome.times
        assert times is not None
        events = outcome.values == 1
        alike = np.ones(len(times))
        martingale = 1.0 * events - Hazard.of(times, events, alike).at(times)
        prognosis = PrognosticScores.of(martingale, pilot)
        slope = prognosis.slope(Cox(outcome.values, times, np.zeros(len(times), int)))
        debiased = np.exp(slope * prognosis.debiased)
        self._hazard = Hazard.of(times, events, debiased)
        self.observed = events - debiased * self._hazard.at(times)
        self._censoring = Hazard.of(times, ~outcome.ended, alike)
        self._competing = Hazard.of(times, outcome.ended & ~events, alike)
        self._last = times.max()
        control = slope * prognosis.in_sample
        if scale.horizon is None:
            self._risks = np.exp([control, control + np.log(effects)])
        else:
            self._risks = np.exp(self._with_differences(control, effects, scale))

    def _with_differences(self, log_risks: Floats, effects: Floats, scale: Scale) -> Floats:
        """For each arm, the log risks that give those differences up to the horizon."""
        assert scale.horizon is not None
        if not self._hazard.times[1] <= scale.horizon <= self._last:
            raise ValueError(
                f"horizon must lie between the pilot's first event, at {self._hazard.times[1]:g}, "
                f"and the end of its follow-up, at {self._last:g}; got {scale.horizon:g}."
            )
        edges = np.linspace(0, scale.horizon, _N_TIMES + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        totals = np.append(0, self._hazard.at(edges[1:]))  # Events at time 0 are still to come.
        survival = np.exp(-np.outer(np.exp(_LOG_RISKS), totals))
        incidence = -np.diff(survival) * np.exp(-self._competing.at(middles))
        if scale.rises_with_hazard:
            sign = 1
            burdens = incidence.sum(axis=1)  # the risk
        else:
            sign = -1
            burdens = incidence @ (edges[-1] - middles)  # the restricted mean time lost
        control = np.interp(log_risks, _LOG_RISKS, burdens)
        control = with_room_for(sign * effects, control, (0, burdens[-1]))
        return np.interp([control, control + sign * effects], burdens, _LOG_RISKS)

    def draw(
        self, patients: Integers, treated: Mask, quantiles: Floats, rng: np.random.Generator
    ) -> np.ndarray:
        totals = -np.log1p(-quantiles) / self._risks[1 * treated, patients]
        event = np.interp(totals, self._hazard.totals, self._hazard.times, right=np.inf)
        competing = self._competing.draw(len(patients), rng)
        censoring = self._censoring.draw(len(patients), rng).clip(max=self._last)
        time = np.min([event, competing, censoring], axis=0)
        return survival_outcome(event == time, time, (competing == time) & (event > time))

    def residuals(self, patients: Integers, y: np.ndarray) -> Floats:
        return y["event"] - self._risks[0, patients] * self._hazard.at(y["time"])
