"""The scales on which an effect is a difference of two means."""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._messages import Message, Setting
from skcumtest._scales.base import Scale, count_off_median, linearised_rates, whole_counts
from skcumtest._scales.links import LOG, LOGIT
from skcumtest._trial.outcome import Outcome
from skcumtest._trial.treatment import Treatment


class MeanDifference(Scale):
    name = "difference"
    noun = "difference"
    takes_completed = True

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        values = np.array(outcome.extremes) if outcome.is_completed else self.values(outcome)
        self.origin = float(values.min())
        self.unit = float(np.ptp(values)) or 1.0
        if outcome.n_grades is not None:
            self.largest_effect = outcome.n_grades - 1
        self._exposure_unit = outcome.exposure_unit

    @property
    def measure(self) -> str:
        return "difference in mean outcome"

    def comparison(self, treatment_words: str) -> str:
        if self._exposure_unit is None:
            return treatment_words
        return f"{treatment_words}, per {self._exposure_unit}"


class RiskDifference(MeanDifference):
    """For an outcome with two values, in its own units: of 0 and 1, a difference of risks."""

    is_binomial = True

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        if outcome.is_indicator:
            self.origin = 0.0
        self.regression_link = LOGIT
        self.relative_link = LOGIT
        self.largest_effect = self.unit

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        return outcome.has_two_values

    def events(self, outcome: Outcome) -> Floats:
        return 1.0 * (outcome.observed > self.origin)

    @property
    def measure(self) -> str:
        return "difference in risk"


class MeanRateDifference(MeanDifference):
    """Of each patient's own count over their own exposure."""

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.event = None
        self.origin = 0.0
        self.largest_effect = np.inf
        if outcome.values.min() >= 0:
            self.relative_link = LOG

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        return outcome.exposure is not None

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        assert outcome.exposure is not None
        if n_unexposed := np.count_nonzero(outcome.exposure == 0):
            return Message(
                f"needs each row's own rate, but the exposure is 0 in {n_unexposed:,} rows. To "
                "keep them and compare total count over total exposure, use ",
                Setting("effect_scale", "rate_difference"),
            )
        return super().fault(outcome, horizon)

    def values(self, outcome: Outcome) -> Floats:
        assert outcome.exposure is not None
        return outcome.values / outcome.exposure

    def events(self, outcome: Outcome) -> Floats | None:
        return whole_counts(outcome)

    @property
    def measure(self) -> str:
        return "difference in mean rate (each row's own count over its own exposure)"


class RateDifference(MeanDifference):
    """Of each arm's total count over its total exposure: a ratio metric."""

    name = "rate_difference"
    noun = "rate difference"
    pools_exposures = True

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.event = None
        self.origin = 0.0
        self.largest_effect = np.inf
        if outcome.values.min() >= 0:
            self.relative_link = LOG

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if fault := super().fault(outcome, horizon):
            return fault
        if outcome.exposure is None:
            return Message(
                "needs an exposure, such as each row's sessions or time at risk. Without one, use ",
                Setting("effect_scale", "difference"),
            )
        return None

    def require_treatment(self, treatment: Treatment) -> None:
        if treatment.continuous:
            raise ValueError(
                Message(
                    Setting("effect_scale", "rate_difference"),
                    " compares the totals of arms, and a continuous dose has no arms. Group the "
                    "doses, or use ",
                    Setting("effect_scale", "rate"),
                    ".",
                )
            )

    def values(self, outcome: Outcome) -> Floats:
        return linearised_rates(outcome, np.ones(len(outcome.values)))

    def responses(self, arm: Outcome, weights: Floats, censoring_risks: Floats) -> Floats:
        return linearised_rates(arm, weights)

    def events(self, outcome: Outcome) -> Floats | None:
        return whole_counts(outcome)

    def count_informative(self, outcome: Outcome) -> int:
        return count_off_median(outcome.values)

    @property
    def measure(self) -> str:
        return "difference in rate (total count over total exposure)"
