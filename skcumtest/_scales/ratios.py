"""The scales on which an effect is a ratio. Each has a likelihood, which the tests fit."""

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._scales.base import Scale, linearised_rates, whole_counts
from skcumtest._scales.likelihoods import (
    Cox,
    Likelihood,
    Logistic,
    NegativeBinomial,
    Poisson,
    QuasiLogistic,
    QuasiPoisson,
)
from skcumtest._scales.links import LOG, LOGIT
from skcumtest._scales.ordinal import CumulativeLogit
from skcumtest._trial import Trial
from skcumtest._trial.outcome import Outcome


class Ratio(Scale):
    is_ratio = True

    def require_events(self, trial: Trial, among: str = "") -> None:
        treatment = trial.treatment
        if treatment.continuous:
            return
        for code, label in enumerate(treatment.labels):
            arm = f"arm {label!r}{among}"
            if fault := self._separation(trial.outcome, treatment.codes == code, arm):
                raise ValueError(fault)

    def _separation(self, outcome: Outcome, in_arm: Mask, arm: str) -> str | None:
        """Why the effect between this arm and the others is infinite, if it is."""
        return None if self.values(outcome)[in_arm].any() else self._no_variation("No", arm)

    def _no_variation(self, how_many: str, arm: str) -> str:
        return Message(
            f"{how_many} patient of {arm} has the event (separation), so the effect is "
            f"infinite on the {self.name!r} scale. With so few events, use ",
            Setting("effect_scale", "difference"),
            " on the event itself, or leave that arm out.",
        )


class _RatioForEvent(Ratio):
    """The higher of the outcome's two values is the event."""

    is_binomial = True
    takes_completed = True
    corrects_for_the_mean = False  # The influences then give Woolf's error, or Katz's.

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.regression_link = LOGIT
        self._lowest, self._highest = outcome.extremes

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if outcome.exposure is not None:
            return Message(
                "cannot take an exposure. Use ", Setting("effect_scale", "rate"), " or 'difference'"
            )
        return super().fault(outcome, horizon)

    def values(self, outcome: Outcome) -> Floats:
        if outcome.visits is not None:
            return (outcome.values - self._lowest) / ((self._highest - self._lowest) or 1)
        return 1.0 * self._had_event(outcome)

    def events(self, outcome: Outcome) -> Floats | None:
        return 1.0 * self._had_event(outcome)

    def _had_event(self, outcome: Outcome) -> Mask:
        return (outcome.observed == self._highest) & (self.event is not None)

    def _separation(self, outcome: Outcome, in_arm: Mask, arm: str) -> str | None:
        return None if self._had_event(outcome)[in_arm].any() else self._no_variation("No", arm)


class RiskRatio(_RatioForEvent):
    """Its model is Poisson's, which unlike the binomial one converges at risks near 1.

    No error or p-value rests on that model's variance.
    """

    name = "ratio"
    noun = "risk ratio"
    link = LOG
    estimates_dispersion = True

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        return outcome.has_two_values

    def likelihood(self, trial: Trial) -> Likelihood:
        kind = QuasiPoisson if trial.outcome.is_completed else Poisson
        return kind(self.values(trial.outcome), trial.weights)

    def kinds_needed(self, outcome: Outcome) -> list[Mask]:
        return [self._had_event(outcome)]

    def modelled_variances(self, means: Floats, variances: Floats, sizes: Floats) -> Floats:
        """An arm in which everyone had the event shows no variance, so half a patient is added."""
        if (is_full := means == 1).any():
            return np.where(is_full, LOGIT.variance(0.5 / sizes), variances)
        return super().modelled_variances(means, variances, sizes)


class OddsRatio(_RatioForEvent):
    """The marginal one: of the two arms' risks."""

    name = "odds"
    noun = "odds ratio"
    link = LOGIT

    def _separation(self, outcome: Outcome, in_arm: Mask, arm: str) -> str | None:
        if self._had_event(outcome)[in_arm & outcome.is_observed].all():
            return self._no_variation("Every", arm)
        return super()._separation(outcome, in_arm, arm)

    def likelihood(self, trial: Trial) -> Likelihood:
        kind = QuasiLogistic if trial.outcome.is_completed else Logistic
        return kind(self.values(trial.outcome), trial.weights)

    def kinds_needed(self, outcome: Outcome) -> list[Mask]:
        observed = outcome.observed
        return [observed > np.fmin.reduce(observed), observed < np.fmax.reduce(observed)]


class ProportionalOddsRatio(OddsRatio):
    """The odds of a higher outcome, with the same ratio at every cut-point of the outcome."""

    has_arm_means = False
    is_binomial = False
    takes_completed = False

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        if outcome.is_completed:
            return not outcome.has_two_values
        return len(np.unique(outcome.values)) > 2

    def _separation(self, outcome: Outcome, in_arm: Mask, arm: str) -> str | None:
        own = outcome.values[in_arm]
        others = outcome.values[~in_arm]
        if own.max() > others.min() and own.min() < others.max():
            return None
        return Message(
            f"The outcomes of {arm} all lie to one side of the others (separation), so the "
            "effect is infinite on the 'odds' scale. Use ",
            Setting("effect_scale", "difference"),
            ", or leave that arm out.",
        )

    def likelihood(self, trial: Trial) -> Likelihood:
        levels = np.unique(trial.outcome.values, return_inverse=True)[1]
        if levels.max() > 1:
            return CumulativeLogit(levels, trial.weights)
        return Logistic(1.0 * levels, trial.weights)

    def values(self, outcome: Outcome) -> Floats:
        return outcome.values

    def events(self, outcome: Outcome) -> None:
        return None

    @property
    def measure(self) -> str:
        return "odds ratio of a higher outcome (proportional odds)"


class RateRatio(Ratio):
    """Of each arm's total count over its total exposure; without an exposure, of its mean."""

    name = "rate"
    noun = "rate ratio"
    link = LOG
    estimates_dispersion = True

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        super().__init__(outcome, horizon)
        self.unit = float(outcome.values.max()) or 1.0
        self.regression_link = LOG
        if outcome.exposure is not None:
            self.unit /= outcome.exposure.mean()

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if n_negative := np.count_nonzero(outcome.values < 0):
            return Message(
                "needs counts, but ",
                Phrase.Y,
                f" is negative in {n_negative:,} rows. Use another scale",
            )
        if outcome.exposure is not None and outcome.values[outcome.exposure == 0].any():
            return Message(
                "cannot take a count above 0 with an exposure of 0, as in "
                f"{np.count_nonzero(outcome.values[outcome.exposure == 0]):,} rows. Correct them, "
                "or for a ratio metric use ",
                Setting("effect_scale", "rate_difference"),
            )
        return super().fault(outcome, horizon)

    def likelihood(self, trial: Trial) -> Likelihood:
        counts = whole_counts(trial.outcome)
        if counts is None:  # The fit's penalties are meant for counts, and amounts have any unit.
            amounts = trial.outcome.values
            counts = amounts / amounts[amounts > 0].mean()
        return Poisson(counts, trial.weights, trial.outcome.exposure)

    def responses(self, arm: Outcome, weights: Floats, censoring_risks: Floats) -> Floats:
        return arm.values if arm.exposure is None else linearised_rates(arm, weights)

    def events(self, outcome: Outcome) -> Floats | None:
        return whole_counts(outcome)

    @property
    def measure(self) -> str:
        return self.noun if self.has_exposure else "ratio of means (rate ratio)"


class MeanRatio(RateRatio):
    """The relative lift of any amount that cannot be negative, plus 1."""

    name = "ratio"
    noun = "ratio"
    allows_for_tails = True

    @classmethod
    def noun_for_event(cls) -> str:
        return RiskRatio.noun

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if outcome.exposure is not None:
            return Message(
                "cannot take an exposure. Use ", Setting("effect_scale", "rate"), " or 'difference'"
            )
        if outcome.n_grades is not None:
            return Message(
                "cannot take an ordinal outcome, which has no true 0. Use ",
                Setting("effect_scale", "odds"),
            )
        if n_negative := np.count_nonzero(outcome.values < 0):
            return Message(
                "needs amounts, but ",
                Phrase.Y,
                f" is negative in {n_negative:,} rows. Use another scale",
            )
        return super().fault(outcome, horizon)

    def likelihood_for_tests(self, trial: Trial) -> Likelihood:
        """Under Poisson's, one large amount in a prognostic group sets the average effect."""
        return NegativeBinomial(trial.outcome.values, trial.weights)

    def modelled_variances(self, means: Floats, variances: Floats, sizes: Floats) -> Floats:
        """The arms share a coefficient of variation, as they do if the treatment multiplies."""
        return means**2 * np.average(variances / means**2, weights=sizes)

    def events(self, outcome: Outcome) -> None:
        return None

    @property
    def measure(self) -> str:
        return "ratio of means"


class HazardRatio(Ratio):
    """A competing event censors, so beside one it is the cause-specific hazard ratio."""

    name = "hazard"
    noun = "hazard ratio"
    has_arm_means = False
    compares_within_strata = True
    rises_with_hazard = True

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        if outcome.times is None:
            return Message("needs a survival outcome. ", Phrase.PASS_SURVIVAL)
        return None if horizon is None else super().fault(outcome, horizon)

    def likelihood(self, trial: Trial) -> Likelihood:
        assert trial.outcome.times is not None
        return Cox(
            trial.outcome.values, trial.outcome.times, trial.assignment.strata, trial.weights
        )

    def events(self, outcome: Outcome) -> Floats:
        return outcome.values

    def count_informative(self, outcome: Outcome) -> int:
        return int(outcome.values.sum())

    @property
    def measure(self) -> str:
        return f"cause-specific {self.noun}" if self.has_competing else self.noun

    def comparison(self, treatment_words: str) -> str:
        return f"{treatment_words}, cause-specific" if self.has_competing else treatment_words
