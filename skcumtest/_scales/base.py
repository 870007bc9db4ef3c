"""What the rest of the package may ask of a scale."""

from typing import ClassVar

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._messages import Message, Setting
from skcumtest._scales.likelihoods import Likelihood
from skcumtest._scales.links import IDENTITY, Link
from skcumtest._trial import Trial
from skcumtest._trial.columns import EXACT_INTEGERS
from skcumtest._trial.outcome import Outcome
from skcumtest._trial.treatment import Treatment


class Scale:
    """A way to measure the effect on one trial's outcome. It also serves any part of that trial.

    An effect is ``link(mean of one arm) - link(mean of the other)``, unless the scale has no arm
    means; then it is the treatment's coefficient in the scale's likelihood.
    """

    name: ClassVar[str]  # the value of `effect_scale`
    noun: ClassVar[str]  # what an effect is called
    is_ratio: ClassVar[bool] = False  # If so, effects are held as logs.
    link: ClassVar[Link] = IDENTITY
    has_arm_means: ClassVar[bool] = True
    compares_within_strata: ClassVar[bool] = False  # whether each has a baseline of its own
    is_binomial: ClassVar[bool] = False  # whether the outcome has two values
    # Whether the usual error of an arm's mean divides by n - 1, as Welch's does, and not by n.
    corrects_for_the_mean: ClassVar[bool] = True
    estimates_dispersion: ClassVar[bool] = False  # beside the variance that its likelihood gives
    allows_for_tails: ClassVar[bool] = False  # heavy ones, in the limits of a ratio
    pools_exposures: ClassVar[bool] = False  # whether it is a difference of totals over totals
    takes_completed: ClassVar[bool] = False  # whether it takes an outcome with missing visits
    # Whether, of survival, a larger effect means more events and not a longer time.
    rises_with_hazard: ClassVar[bool] = False
    horizon_words: ClassVar[str] = "in mean time up to"  # between its noun and a horizon

    def __init__(self, outcome: Outcome, horizon: float | None = None) -> None:
        self.horizon = horizon
        self.event = outcome.event  # the value whose probability an effect describes
        self.has_exposure = outcome.exposure is not None
        self.has_competing = outcome.competing is not None
        self.regression_link = IDENTITY  # of an arm's regression on covariates
        # For a difference of risks or rates: the scale on which effects tend to be alike.
        self.relative_link: Link | None = None
        self.largest_effect = np.inf  # that is possible, in size
        # Responses are counted from the origin and divided by the unit, so that no square
        # overflows and no tolerance depends on the outcome's units.
        self.origin = 0.0
        self.unit = 1.0

    # What it accepts

    @classmethod
    def suits(cls, outcome: Outcome, horizon: float | None) -> bool:
        """Whether this class, of those with its name, is the one for the outcome."""
        return True

    @classmethod
    def fault(cls, outcome: Outcome, horizon: float | None) -> str | None:
        """Why it cannot take the outcome, in words that follow the scale's name."""
        if outcome.times is None:
            return None
        return Message(
            f"cannot take a survival outcome {'without' if horizon is None else 'with'} a "
            "horizon. Use ",
            Setting("effect_scale", "hazard"),
            " without one, or 'difference' or 'risk' with one",
        )

    def require_treatment(self, treatment: Treatment) -> None:
        """Refuse a treatment for which the effect has no meaning."""

    def require_events(self, trial: Trial, among: str = "") -> None:
        """Refuse arms between which the effect is infinite."""

    # Its numbers

    def likelihood(self, trial: Trial) -> Likelihood:
        """Only a ratio has one; a difference is fitted by least squares."""
        raise NotImplementedError

    def likelihood_for_tests(self, trial: Trial) -> Likelihood:
        """That whose residuals the tests use. It may weigh the patients otherwise."""
        return self.likelihood(trial)

    def values(self, outcome: Outcome) -> Floats:
        """One number for each patient, as observed."""
        return outcome.values

    def responses(self, arm: Outcome, weights: Floats, censoring_risks: Floats) -> Floats:
        """For the patients of one arm: numbers whose weighted mean is the arm's mean.

        Each one's distance from that mean is the patient's influence on it.
        """
        return self.values(arm)

    def is_followed(self, arm: Outcome) -> bool:
        """Whether the patients of one arm were seen for long enough to have a mean."""
        return True

    def known_share(self, arm: Outcome) -> float:
        """For a risk: the share of one arm's patients of whom it is known whether they had it."""
        return 1.0 if arm.visits is None else arm.visits.known_share

    def modelled_variances(self, means: Floats, variances: Floats, sizes: Floats) -> Floats:
        """For a ratio: what two arms' variances would be if they had one dispersion."""
        shapes = self.regression_link.variance(means)
        return shapes * (sizes @ variances) / (sizes @ shapes)

    def events(self, outcome: Outcome) -> Floats | None:
        """Each patient's, if the outcome has such things."""
        return None

    def count_informative(self, outcome: Outcome) -> int:
        """The patients who differ from the median: of a rare event, the events."""
        if outcome.is_completed:
            observed = outcome.observed[outcome.is_observed]
            return count_off_median(observed) if len(observed) else 0
        return count_off_median(self.values(outcome))

    def kinds_needed(self, outcome: Outcome) -> list[Mask]:
        """The kinds of patient that a ratio needs: those with an event, and for odds, without."""
        return [outcome.values > 0]

    # Its words

    @property
    def measure(self) -> str:
        """What an effect is, in words that follow "the"."""
        return self.noun

    @property
    def mean_noun(self) -> str:
        """What an arm's mean is."""
        if self.is_binomial:
            return "risk"
        return "rate" if self.has_exposure else "mean" if self.horizon is None else "mean time"

    @classmethod
    def noun_for_event(cls) -> str:
        """For a display, which has only the scale's name. Two scales may share that."""
        return cls.noun

    @classmethod
    def contrast_noun(cls) -> str:
        """What sets two effects against each other."""
        return "ratio" if cls.is_ratio else "difference"

    def comparison(self, treatment_words: str) -> str:
        """Such as "Drug - Placebo", with the unit if the user did not choose it."""
        return treatment_words

    @classmethod
    def shown(cls, effects: Floats) -> Floats:
        """Differences as they are, and ratios from their logs."""
        with np.errstate(over="ignore"):
            return np.exp(effects) if cls.is_ratio else effects


def count_off_median(values: Floats) -> int:
    median = np.sort(values)[len(values) // 2]  # To partition many ties is slower.
    n_equal = int(np.count_nonzero(values == median))
    return len(values) if n_equal == 1 else len(values) - n_equal


def linearised_rates(outcome: Outcome, weights: Floats) -> Floats:
    """Total count over total exposure, plus each patient's influence on it: the delta method."""
    assert outcome.exposure is not None
    mean_exposure = np.average(outcome.exposure, weights=weights)
    rate = np.average(outcome.values, weights=weights) / mean_exposure
    return rate + (outcome.values - rate * outcome.exposure) / mean_exposure


def whole_counts(outcome: Outcome) -> Floats | None:
    values = outcome.values
    return values if np.all((values % 1 == 0) & (np.abs(values) < EXACT_INTEGERS)) else None
