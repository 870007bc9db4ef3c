"""Conditional inference on two-by-two tables with few events, where Wald's approximation fails.

A subgroup's baseline risk is a nuisance parameter, and a few events cannot estimate it. So its
table is compared only with the tables that give the same estimate of it under the null hypothesis.
For an odds ratio or a rate ratio those have the same total of events, as in Fisher's exact test.
Judging a sparse deviance by its conditional moments follows McCullagh (1986, JASA 81, 104-107). For
a risk ratio or a difference the conditioning is approximate, in a way that is ours.

The study of sparse subgroups measures the level, beside that of simpler tests.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skcumtest._arrays import Floats
from skcumtest._scales.links import IDENTITY, LOG, LOGIT, Link

# A conditional distribution is summed over at most so many tables each side of its centre. A wider
# one is nearly normal, and is read at wider steps.
_REACH = 16
_BASELINES = 12  # support points of their fitted distribution
_EM_STEPS = 30
_NO_EVENTS = 1e-3  # A fitted count under this is at the boundary.
_LARGEST_LOG_RATIO = 15.0


class Tables(NamedTuple):
    """Independent binomial or Poisson counts. Arrays are (2, n_groups): treated, then control."""

    events: Floats
    sizes: Floats  # numbers of patients, or exposures
    gains: Floats  # (n_groups,): a table's own effect is this multiple of the common one
    family: Link  # LOGIT for binomial counts, LOG for Poisson ones
    link: Link  # of the effect

    def take(self, groups: list[int]) -> "Tables":
        return self._replace(
            events=self.events[:, groups], sizes=self.sizes[:, groups], gains=self.gains[groups]
        )

    def fitted(self, effect: Floats | float) -> Floats:
        """The arms' means that maximise each table's likelihood, given the effect."""
        shift = self.gains * effect
        (x1, x0), (n1, n0) = np.moveaxis(self.events, -2, 0), self.sizes
        x, n = x1 + x0, n1 + n0
        if self.link is IDENTITY and self.family is LOGIT:
            control = _control_risk(x, x0, n, n0, shift)
        elif self.link is IDENTITY:
            b = x - n * shift
            control = (b + np.sqrt(np.maximum(b * b + 4 * n * x0 * shift, 0))) / (2 * n)
        else:  # The root of a p^2 + b p = x, in the form that does not cancel.
            ratio = np.exp(shift)
            a, b = 0, n0 + ratio * n1
            if self.link is LOGIT:
                a, b = n0 * (ratio - 1), b - x * (ratio - 1)
            elif self.family is LOGIT:
                a, b = -n * ratio, b + x1 + x0 * ratio
            control = 2 * x / (b + np.sqrt(np.maximum(b * b + 4 * a * x, 0)))
        return self._with_treated(control.clip(0, self.family.highest), effect)

    def _with_treated(self, control: Floats, effect: Floats | float) -> Floats:
        """Both arms' means (..., 2, n_groups), from the control's."""
        with np.errstate(divide="ignore"):
            treated = self.link.invert(self.link.apply(control) + self.gains * effect)
        return np.stack(np.broadcast_arrays(treated.clip(0, self.family.highest), control), axis=-2)

    def slopes(self, means: Floats) -> Floats:
        """Of each arm's score in its count."""
        inside = self._inside(means)
        return np.asarray(self.link.variance(inside) / self.family.variance(inside))

    def efficient_scores(self, means: Floats) -> tuple[Floats, Floats]:
        """The slopes, in the arms' counts, of the score for the effect; and its information."""
        slopes = self.slopes(means)
        inside = self._inside(means)
        variances = 1 / (self.sizes * self.link.variance(inside) * slopes)  # on the link's scale
        information = 1 / variances.sum(axis=0)
        signs = np.array([[1], [-1]])
        slopes = signs * slopes * variances * information
        return self.gains * slopes, self.gains**2 * information

    def fit(self) -> tuple[Floats, Floats]:
        """For each table: the common effect, and its leverage, or share of the information."""
        effect = self._common_effect()
        _, information = self.efficient_scores(self.fitted(effect))
        return np.full(len(information), effect), information / information.sum()

    def _common_effect(self) -> float:
        """By maximum likelihood, with a baseline for each table."""

        def score(effect: float) -> float:
            means = self.fitted(effect)
            return float(
                np.sum(self.efficient_scores(means)[0] * (self.events - self.sizes * means))
            )

        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.subtract(*self.link.apply(self.events / self.sizes))
        if self.link is not IDENTITY:
            own = own.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        own[np.isnan(own)] = 0
        low, high = np.min(own / self.gains), np.max(own / self.gains)
        if not score(low) > 0 > score(high):
            return float(min(low, high, key=lambda each: abs(score(each))))
        return float(optimize.brentq(score, low, high, xtol=1e-9 * (high - low)))

    def separation(self) -> int:
        """Of a single table: -1 if its ratio is 0, 1 if that is infinite, and else 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.subtract(*self.link.apply(self.events / self.sizes))[0]
        return int(np.sign(own)) if np.isinf(own) else 0

    def exact_limit(self, z: float) -> float:
        """Of a single separated table: the log ratio at which it is as likely as a normal value
        over ``z``, given its total. That is Fisher's exact limit for an odds ratio. Otherwise it is
        Clopper and Pearson's for Poisson counts, which is conservative for a ratio of large risks.
        """
        sign = self.separation()
        (x_low, x_high), (n_low, n_high) = self.events[::-sign, 0], self.sizes[::-sign, 0]
        target = -special.log_ndtr(-z)
        if self.link is LOG:
            exponent = target / x_high
            limit = exponent + np.log(-np.expm1(-exponent)) + np.log(n_high / n_low)
            return float(-sign * limit / self.gains[0])
        # The odds, against the observed table, of those with 1, 2, ... events moved to the low arm.
        k = np.arange(np.ceil(min(x_high, n_low - x_low) - 1e-9))
        odds = (x_high - k) * (n_low - x_low - k) / ((x_low + k + 1) * (n_high - x_high + k + 1))
        logs = np.cumsum(np.log(odds))
        target += special.log_ndtr(z)
        highest = np.min((target - logs) / (k + 1))  # where one of them alone is enough
        limit = optimize.brentq(
            lambda each: np.logaddexp.reduce(logs + (k + 1) * each) - target,
            highest - np.log(2 * len(k)),
            highest + 1,
        )
        return float(-sign * limit)

    def deviances(self, effects: Floats | float) -> Floats:
        """Each table's likelihood-ratio statistic for the effect."""
        events, means = self.events, self.fitted(effects)
        parts = special.kl_div(events, self.sizes * means + 1e-300)
        if self.family is LOGIT:
            parts += special.kl_div(self.sizes - events, self.sizes * (1 - means) + 1e-300)
        return np.asarray(2 * parts.sum(axis=-2))

    def conditional(self, fitted: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """The tables (n, 2, n_groups) that have these fitted means, and their probabilities.

        They lie on a line. The arm whose events move the fit more takes whole counts along it.
        """
        fitted = self._inside(fitted)
        expected = self.sizes * fitted
        most = self.sizes * self.family.highest
        slopes = self.slopes(fitted)
        # With one arm fitted at the boundary, the other is free up to where that fit would leave.
        at_boundary = np.minimum(expected, most - expected) < _NO_EVENTS
        is_free = at_boundary[::-1] & ~at_boundary
        has_free = is_free.any(axis=0)
        leader = np.where(has_free, is_free[1], slopes[1] > slopes[0]).astype(int)
        order = np.array([leader, 1 - leader]), np.arange(len(leader))
        expected, most, slopes, means, sizes, observed = (
            each[order] for each in (expected, most, slopes, fitted, self.sizes, self.events)
        )

        spread = np.sqrt(sizes * self.family.variance(means))
        ratio = slopes[0] / slopes[1]
        along = np.where(has_free, spread[0], np.minimum(spread[0], spread[1] / ratio))
        reach = min(_REACH, 4 + round(6 * along.max()))
        steps = np.ceil(along / 2 + 1e-9) * np.arange(-reach, reach + 1)[:, None]
        leading = expected[0].round() + steps
        on_line = np.where(has_free, observed[1], expected[1] - ratio * (leading - expected[0]))
        # The other arm's count is shared between the whole numbers on either side of the line.
        below = np.floor(on_line + 1e-6)
        shares = np.vstack([below + 1 - on_line, on_line - below - 1e-6])
        events = np.stack([np.vstack([leading, leading]), np.vstack([below, below + 1])], axis=1)
        is_possible = np.all((events >= 0) & (events < most + 0.5), axis=1) & (shares > 0)
        events = events.clip(0, most)
        pull = np.sum(slopes * (events - expected), axis=1) * np.where(means[1] > 0.5, -1, 1)
        is_possible &= ~has_free | (pull < 1e-9)
        events = events[:, *order]

        logs = self._log_probabilities(events, fitted, effects)
        # The lines fan out, so a table counts by the observed information on its baseline.
        jacobians = np.where(at_boundary.any(axis=0), 1, self._baseline_information(events, fitted))
        logs += np.log(np.maximum(shares * jacobians, 1e-300))
        logs = np.where(is_possible, logs, -1e300)
        if self.link is IDENTITY and self.family is LOGIT:
            return self._with_extreme_table(events, logs, fitted)
        return events, special.softmax(logs, axis=0)

    def _with_extreme_table(
        self, events: Floats, logs: Floats, fitted: Floats
    ) -> tuple[Floats, Floats]:
        """A risk difference's lines all meet at the table of 100% against 0%.

        That table says nothing about the baseline, so it keeps its unconditional probability.
        """
        is_higher = np.array([fitted[0] > fitted[1], fitted[0] <= fitted[1]])
        extreme = self.sizes * is_higher
        probability = np.prod(np.where(is_higher, fitted, 1 - fitted) ** self.sizes, axis=0)
        logs = np.where(np.all(np.abs(events - extreme) < 0.5, axis=1), -1e200, logs)
        others = (1 - probability) * special.softmax(logs, axis=0)
        return np.vstack([events, [extreme]]), np.vstack([others, probability])

    def _log_probabilities(self, events: Floats, fitted: Floats, effects: Floats) -> Floats:
        """Of tables (n, 2, n_groups), but for a constant in each group.

        Where conditioning is approximate they still depend a little on the baseline, and over many
        groups the bias of each one's own estimate would add up. So the baseline follows a
        distribution that is fitted to all the groups, by the EM algorithm.
        """
        n_groups = len(effects)
        support = np.quantile(fitted[1], np.linspace(0, 1, _BASELINES), method="nearest")
        means = self._inside(np.vstack([self._with_treated(support[:, None], effects), [fitted]]))
        natural = self.family.apply(means if self.family is LOGIT else self.sizes * means)
        offsets = self.sizes * (np.log1p(-means) if self.family is LOGIT else -means)

        def log_likelihoods(counts: Floats) -> Floats:  # (..., n_baselines, n_groups)
            return np.asarray(np.einsum("...ag,bag->...bg", counts, natural) + offsets.sum(axis=1))

        likelihoods = special.softmax(log_likelihoods(self.events)[:-1], axis=0)
        prior = np.ones(_BASELINES)
        for _ in range(_EM_STEPS):
            prior *= likelihoods @ (1 / (prior @ likelihoods))
        prior = np.append(prior, 1) / (n_groups + 1)  # Its own fit counts as one group more.
        logs = np.logaddexp.reduce(
            log_likelihoods(events) + np.log(prior + 1e-300)[:, None], axis=1
        )
        counts = [events, self.sizes - events] if self.family is LOGIT else [events]
        return np.asarray(logs - sum(special.gammaln(each + 1).sum(axis=1) for each in counts))

    def _baseline_information(self, events: Floats, means: Floats) -> Floats:
        means = self._inside(means)

        def log_slope(variance: Callable[[Floats], Floats]) -> Floats:  # exact for a quadratic
            return (variance(means + 0.5) - variance(means - 0.5)) / variance(means)

        bend = log_slope(self.link.variance) - log_slope(self.family.variance)
        parts = self.sizes - (events - self.sizes * means) * bend
        return np.asarray(np.sum(parts * self.slopes(means) * self.link.variance(means), axis=-2))

    def _inside(self, means: Floats) -> Floats:
        return means.clip(1e-30, self.family.highest - 1e-12)


def _control_risk(x: Floats, x0: Floats, n: Floats, n0: Floats, difference: Floats) -> Floats:
    """The middle root of Miettinen and Nurminen's (1985) cubic. x and n are of both arms."""
    d = difference.clip(-1, 1)
    b = ((n + n0) * d - n - x) / (3 * n)
    c = ((n0 * d - n - 2 * x0) * d + x) / (3 * n)
    radius = np.sqrt(np.maximum(b * b - c, 1e-30))
    cosine = (b**3 - 1.5 * b * c + x0 * d * (1 - d) / (2 * n)) / radius**3
    return np.asarray(2 * radius * np.cos((np.pi + np.arccos(cosine.clip(-1, 1))) / 3) - b)


class Moments(NamedTuple):
    """Each group's part in the deviance, and its conditional distribution. All are (n_groups,)."""

    deviances: Floats
    means: Floats
    variances: Floats
    third_moments: Floats


def deviance_moments(tables: Tables, effects: Floats, n_estimated: float = 1.0) -> Moments:
    """Given each table's fitted baseline, and given the total score for the effect.

    The second condition removes the estimated effect, by an Edgeworth expansion in that score.
    ``n_estimated`` is the degrees of freedom that estimating ``effects`` took from these tables.
    """
    means = tables.fitted(effects)
    events, probabilities = tables.conditional(means, effects)

    def expect(values: Floats) -> Floats:
        return np.asarray(np.sum(probabilities * values, axis=0))

    slopes, _ = tables.efficient_scores(means)
    centre = np.sum(probabilities[:, None] * events, axis=0)
    scores = np.sum(slopes * (events - centre), axis=1)
    information = expect(scores**2) + 1e-300
    total = information.sum()
    leverages = np.minimum(n_estimated * information / total, 1)

    # The part of the deviance that is linear in the total score is fixed with it.
    deviances = tables._replace(events=events).deviances(effects)
    expected = expect(deviances)
    slope = expect(deviances * scores).sum() / total
    residuals = deviances - expected - slope * scores
    curvatures = expect(residuals * scores**2) / (2 * information)

    # The estimate is not the conditional one, so it leaves a small score. Far out, the expansion
    # fails.
    z = np.clip(np.sum(slopes * (tables.events - centre)) / np.sqrt(total), -2, 2)
    expected += slope * z * information / np.sqrt(total) + leverages * curvatures * (z * z - 1)

    # Normal counts lose the share `leverages` of their variance, and very few events lose less.
    variances = expect(residuals**2)
    lost = (expect(residuals**2 * scores**2) / information - variances) / 2 - 2 * curvatures**2
    variances -= leverages * np.minimum(lost, variances)
    third_moments = (1 - leverages) * expect(residuals**3)
    return Moments(tables.deviances(effects), expected, variances, third_moments)


def upper_tail(deviance: float, mean: float, variance: float, third_moment: float) -> float:
    """Of the shifted chi-squared law with these moments, which is Pearson's type III.

    Conditioning may leave hardly any other table, and a slight error in the mean must not then
    decide. So the variance is at least a quarter of a chi-squared's with that mean, and the p-value
    at least that on one degree of freedom.
    """
    least = float(special.chdtrc(1, max(deviance, 0)))
    if mean <= 0:
        return least
    variance = max(variance, mean / 2)
    scale = max(third_moment / (4 * variance), variance / (2 * mean))
    freedom = variance / (2 * scale**2)
    return max(least, float(special.chdtrc(freedom, max(freedom + (deviance - mean) / scale, 0))))
