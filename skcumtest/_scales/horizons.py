"""The scales on which survival is compared up to a horizon, by each group's own curve."""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._messages import Message, Setting
from skcumtest._scales.base import Scale
from skcumtest._scales.kaplan_meier import has_event_by, pseudo_observations, reaches, up_to
from skcumtest._scales.links import LOGIT
from skcumtest._trial.outcome import Outcome


class _UpToHorizon(Scale):
    corrects_for_the_mean = False  # The influences then give Greenwood's error.
    horizon: float

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.event = None

    def events(self, outcome: Outcome) -> Floats:
        return 1.0 * has_event_by(outcome, self.horizon)


class RestrictedMeanDifference(_UpToHorizon):
    """Of restricted mean times without the event. A competing event leaves a patient without it."""

    name = "difference"
    noun = "difference"

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.unit = self.horizon
        self.largest_effect = self.horizon

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        return horizon is not None

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        return None

    def values(self, outcome: Outcome) -> Floats:
        """The time without the event, if nobody who was censored had it before the horizon."""
        assert outcome.times is not None
        return np.where(has_event_by(outcome, self.horizon), outcome.times, self.horizon)

    def responses(self, arm: Outcome, weights: Floats, censoring_risks: Floats) -> Floats:
        horizon = self.horizon
        lost = pseudo_observations(arm, horizon, lambda at: horizon - at, weights, censoring_risks)
        return horizon - lost

    def is_followed(self, arm: Outcome) -> bool:
        return reaches(arm, self.horizon, for_area=True)

    @property
    def measure(self) -> str:
        words = f"difference in mean time without the event up to {self.horizon:.15g}"
        return f"{words}, allowing for competing events" if self.has_competing else words


class LandmarkRiskDifference(_UpToHorizon):
    """Of the cumulative incidences at the horizon."""

    name = "risk"
    noun = "risk difference"
    is_binomial = True
    rises_with_hazard = True
    horizon_words = "by"

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.regression_link = LOGIT
        self.relative_link = LOGIT
        self.largest_effect = 1.0

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if outcome.times is None:
            return Message(
                "needs a survival outcome and a horizon. For an event with no time, ",
                Setting("effect_scale", "difference"),
                " is the risk difference",
            )
        return "needs a horizon: the time by which the event counts" if horizon is None else None

    def values(self, outcome: Outcome) -> Floats:
        return self.events(outcome)

    def responses(self, arm: Outcome, weights: Floats, censoring_risks: Floats) -> Floats:
        return pseudo_observations(arm, self.horizon, np.ones_like, weights, censoring_risks)

    def is_followed(self, arm: Outcome) -> bool:
        return reaches(arm, self.horizon, for_area=False)

    def known_share(self, arm: Outcome) -> float:
        _, _, censored = up_to(arm, self.horizon)
        return max(1 - float(censored.mean()), 1 / len(censored))

    @property
    def measure(self) -> str:
        what = "cumulative incidence" if self.has_competing else "risk"
        return f"difference in the {what} of the event by {self.horizon:.15g}"
