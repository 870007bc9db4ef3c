"""The distribution of a simulated patient's outcome, given a pilot patient's covariates.

Resampling the outcomes too would not do: in many copies of a small pilot its spurious associations
become real ones, which an adjustment learns and a test finds. So the outcome is drawn afresh around
an additive prognostic model, and the effect is exactly the assumed one on the test's scale. The
method is ours; the study of planning compares it with trials from the true distribution.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._planning.pilot import PrognosticScores
from skcumtest._scales import Scale
from skcumtest._scales.likelihoods import Logistic, Poisson
from skcumtest._scales.links import LOGIT
from skcumtest._trial import Trial
from skcumtest._warnings import warn

# Residuals are resampled within bands of similar prognosis, of about this many patients or more.
_IN_BAND = 200
_MOST_BANDS = 10
# Warn if the baseline moves by more than this fraction of its mean's distance from a bound.
_NOTABLE_SHIFT = 0.1


class Law(ABC):
    """A conditional distribution of the outcome. ``patients`` index the pilot, and may repeat."""

    observed: Floats  # the pilot's own `residuals`

    @abstractmethod
    def draw(
        self, patients: Integers, treated: Mask, quantiles: Floats, rng: np.random.Generator
    ) -> np.ndarray:
        """Outcomes as ``fit`` takes them, at those quantiles of each patient's distribution."""

    @abstractmethod
    def residuals(self, patients: Integers, y: np.ndarray) -> Floats:
        """The residuals of outcomes that were drawn under the control."""


class Noise:
    """Residuals with mean 0, whose spread and skew may change with the prognosis."""

    def __init__(self, residuals: Floats, prognosis: Floats) -> None:
        n_bands = np.clip(len(residuals) // _IN_BAND, 1, _MOST_BANDS)
        edges = np.quantile(prognosis, np.arange(1, n_bands) / n_bands)
        bands = np.unique(np.searchsorted(edges, prognosis), return_inverse=True)[1]
        sizes = np.bincount(bands)
        self.means = (np.bincount(bands, residuals) / sizes)[bands]
        self._ascending = (residuals - self.means)[np.lexsort((residuals, bands))]
        self._starts = (np.cumsum(sizes) - sizes)[bands]
        self._sizes = sizes[bands]

    def at(self, patients: Integers, quantiles: Floats) -> Floats:
        places = (quantiles * self._sizes[patients]).astype(int)
        return self._ascending[self._starts[patients] + places]


class ShiftedAmounts(Law):
    """The effect is a difference in means."""

    def __init__(self, pilot: Trial, effects: Floats) -> None:
        y = pilot.outcome.values
        prognosis = PrognosticScores.of(y, pilot)
        slope = max(0.0, np.mean(prognosis.debiased * (y - y.mean())))
        self.observed = y - y.mean() - slope * prognosis.debiased
        self._means = y.mean() + slope * prognosis.in_sample
        self._noise = Noise(self.observed, prognosis.in_sample)
        self._effects = effects

    def draw(
        self, patients: Integers, treated: Mask, quantiles: Floats, rng: np.random.Generator
    ) -> Floats:
        means = self._means[patients] + treated * self._effects[patients]
        return means + self._noise.at(patients, quantiles)

    def residuals(self, patients: Integers, y: Floats) -> Floats:
        return y - self._means[patients]


class ScaledAmounts(Law):
    """The effect is a ratio of means."""

    def __init__(self, pilot: Trial, effects: Floats) -> None:
        y = pilot.outcome.values
        prognosis = PrognosticScores.of(np.log(y + np.median(y[y > 0])), pilot)
        slope = prognosis.slope(Poisson(y / y.mean()))
        debiased, own = (np.exp(slope * each) for each in (prognosis.debiased, prognosis.in_sample))
        self._means = y.mean() * own / own.mean()
        multiples = y / debiased / np.mean(y / debiased)
        self.observed = multiples - 1
        self._noise = Noise(multiples, prognosis.in_sample)
        self._effects = effects

    def draw(
        self, patients: Integers, treated: Mask, quantiles: Floats, rng: np.random.Generator
    ) -> Floats:
        multiples = self._noise.means[patients] + self._noise.at(patients, quantiles)
        return self._means[patients] * self._effects[patients] ** treated * multiples.clip(0)

    def residuals(self, patients: Integers, y: Floats) -> Floats:
        return y / self._means[patients] - 1


class Events(Law):
    """The effect is a risk difference, a risk ratio or an odds ratio."""

    def __init__(self, pilot: Trial, effects: Floats, scale: Scale) -> None:
        events = 1.0 * (pilot.outcome.values == pilot.outcome.values.max())
        prognosis = PrognosticScores.of(events, pilot)
        slope = prognosis.slope(Logistic(events))

        def risks(score: Floats) -> Floats:
            logits = slope * score
            reach = 30 + np.abs(logits).max()
            level = brentq(lambda at: expit(at + logits).mean() - events.mean(), -reach, reach)
            return np.asarray(expit(level + logits))

        self.observed = events - risks(prognosis.debiased)
        control = risks(prognosis.in_sample)
        if scale.link is LOGIT:
            treated = expit(logit(control) + np.log(effects))
        elif scale.is_ratio:
            control = moved_within(control, 0, np.minimum(1, 1 / effects), (0, 1))
            treated = control * effects
        else:
            control = with_room_for(effects, control, (0, 1))
            treated = control + effects
        self._risks = np.array([control, treated])

    def draw(
        self, patients: Integers, treated: Mask, quantiles: Floats, rng: np.random.Generator
    ) -> Floats:
        return 1.0 * (quantiles < self._risks[1 * treated, patients])

    def residuals(self, patients: Integers, y: Floats) -> Floats:
        return y - self._risks[0, patients]


def with_room_for(differences: Floats, baseline: Floats, bounds: tuple[float, float]) -> Floats:
    """Clip the baseline so that it stays within the bounds once the differences are added."""
    lowest, highest = bounds
    if np.abs(differences).max() >= highest - lowest:
        raise ValueError(
            f"effect reaches {np.abs(differences).max():g} in size, but on this scale a "
            f"difference must be smaller than {highest - lowest:g}. For a ratio, give the test "
            "another effect_scale."
        )
    return moved_within(
        baseline, lowest - differences.clip(max=0), highest - differences.clip(min=0), bounds
    )


def moved_within(
    baseline: Floats, least: Floats | float, most: Floats, bounds: tuple[float, float]
) -> Floats:
    """Clip the baseline and not the effect, since clipping would make a constant effect vary."""
    moved = np.clip(baseline, least, most)
    mean = baseline.mean()
    if np.abs(moved - baseline).mean() > _NOTABLE_SHIFT * min(mean - bounds[0], bounds[1] - mean):
        warn(
            f"The effect would take {np.mean(moved != baseline):.0%} of the patients beyond what "
            f"is possible, so their untreated outcome was moved, by "
            f"{np.abs(moved - baseline).mean():.3g} on average over all. Suppose a smaller effect, "
            "or one on the odds or hazard scale."
        )
    return moved
