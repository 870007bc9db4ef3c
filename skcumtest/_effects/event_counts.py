"""A group's effect as a two-by-two table of effective counts, on any scale and under any design.

Weights, clusters, censoring and overdispersion make events worth fewer independent ones. Counts and
sizes are divided by that design effect, as in Rao and Scott (1992, Biometrics 48, 577-585). Without
any of them, a table of risks is the observed one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects.adjustment import Adjustment
from skcumtest._effects.allocation import Allocation, Group
from skcumtest._effects.cells import cell_totals, of_own_cell
from skcumtest._effects.effect import Effect, standard_error
from skcumtest._effects.few_events import Tables
from skcumtest._effects.score_limits import student_quantile
from skcumtest._scales import Scale
from skcumtest._scales.links import IDENTITY, LOG, LOGIT, Link
from skcumtest._scales.newton import Fit, maximise
from skcumtest._sorting import distinct
from skcumtest._trial.outcome import Outcome

# With so many events in each arm, a model's own estimate and error describe its likelihood.
_ENOUGH_FOR_A_MODEL = 10
# For a difference, a group has at least this share of the dispersion of all groups. One whose few
# amounts are small by chance would otherwise seem to be a very large group with no effect.
_LEAST_DISPERSION = 1 / 3


class Baseline(NamedTuple):
    """The outcome of a patient without events, in standard units, and the side they lie on."""

    value: float = 0.0
    sign: float = 1.0

    @classmethod
    def of(cls, values: Floats, scale: Scale) -> "Baseline | None":
        """None for an outcome such as a normal one, which is no count or amount of events."""
        if scale.is_ratio or scale.relative_link is not None:
            return cls()
        for value, sign in (values.min(), 1.0), (values.max(), -1.0):
            if np.mean(values == value) >= 0.5:
                return cls(float(value), sign)
        return None


class EventCounts(NamedTuple):
    """Arrays are (2,): the treated arm, then the control; of doses, the higher and the lower."""

    events: Floats
    sizes: Floats
    variances: Floats  # of the events, as observed
    freedoms: Floats  # of those variances
    fewest: float  # patients with the rarer outcome in an arm; infinite if none is rare
    family: Link  # these three as in `Tables`
    link: Link
    gain: float = 1.0
    most_events: float = np.inf  # independent ones that the table can be worth
    is_clustered: bool = False

    @property
    def modelled_variances(self) -> Floats:
        return np.asarray(self.sizes * self.family.variance(self.events / self.sizes))

    @property
    def freedom(self) -> float:
        """Satterthwaite's, of the dispersion. An arm without events says nothing about it."""
        modelled = self.modelled_variances
        inverse = np.sum(modelled**2 / self.freedoms)
        return float(modelled.sum() ** 2 / inverse) if inverse else np.inf


def effective_tables(counts: Sequence[EventCounts]) -> Tables:
    """Each group has its own dispersion, but the ratio of the arms' is that of all together."""
    events, sizes, observed, modelled = (
        np.transpose([getattr(each, name) for each in counts])
        for name in ("events", "sizes", "variances", "modelled_variances")
    )
    pooled = _ratio(observed.sum(), modelled.sum(), 1.0)
    by_arm = _ratio(observed.sum(axis=1), modelled.sum(axis=1), pooled)[:, None]
    by_group = _ratio((observed / by_arm).sum(axis=0), modelled.sum(axis=0), 1.0)
    family, link = counts[0].family, counts[0].link
    is_difference = link is IDENTITY
    dispersions = by_arm * np.maximum(by_group, _LEAST_DISPERSION * is_difference)
    events, sizes = events / dispersions, sizes / dispersions

    # Conditional distributions are over whole counts. A ratio needs an event to mean anything.
    total = events.sum(axis=0)
    rarer = np.minimum(total, sizes.sum(axis=0) * family.highest - total)
    whole = np.maximum(rarer.round(), 0 if is_difference else 1)
    events = np.where(whole > 0, events, sizes * (rarer < total))
    factors = _ratio(whole, rarer, 1.0)
    gains = np.array([each.gain for each in counts])
    return Tables(events * factors, sizes * factors, gains, family, link)


def with_exact_limit(effect: Effect, counts: EventCounts | None) -> Effect:
    """For a ratio that is 0 or infinite: that estimate, and the one limit that exists."""
    if counts is None:
        return effect
    # A single arm's spread may be small by chance, and is not trusted to beat the model's.
    least = counts.modelled_variances * counts.events.sum() / counts.most_events
    table = effective_tables([counts._replace(variances=np.maximum(counts.variances, least))])
    if not (sign := table.separation()):
        return effect

    def bound(z: float) -> float:
        return table.exact_limit(
            student_quantile(z, counts.freedom if counts.is_clustered else np.inf)
        )

    return replace(effect, estimate=sign * np.inf, bound=bound)


def _ratio(first: Floats, second: Floats, default: Floats | float) -> Floats:
    """Or the default, where either is 0 but for rounding."""
    is_real = (first > 1e-12 * second) & (second > 1e-12 * first)
    return np.where(is_real, first / np.where(is_real, second, 1), default)


def counts_of_means(
    effect: Effect, group: Group, allocation: Allocation, adjustment: Adjustment, baseline: Baseline
) -> EventCounts | None:
    """For a contrast of arm means, or a difference per dose."""
    scale = adjustment.scale
    has_arms = not np.isnan(effect.means).any()
    if has_arms:
        sides = [_arm(group, allocation, side) for side in range(2)]
        unit = 1.0 if scale.is_ratio else scale.unit
    else:
        sides, spacing = _higher_and_lower_doses(group, allocation)
        unit = scale.unit / spacing
    means, sizes, variances, n_units, n_with_events, n_patients = np.transpose(
        [_summarise(*side, group, adjustment, baseline) for side in sides]
    )
    family = LOGIT if scale.is_binomial else LOG
    is_modelled = scale.is_binomial and not group.is_grouped
    if not is_modelled and not (effect.is_known or n_units.min() > 1):
        return None
    unbiased = variances * n_units / np.maximum(n_units - 1, 1)

    link = scale.link if scale.is_ratio else IDENTITY
    if has_arms:
        standard = (np.array(effect.means) - scale.origin) / scale.unit
        means = baseline.sign * (standard - baseline.value)
    means = means.clip(0, family.highest)
    precision_gain = 1.0  # from strata, pairs and adjustment
    if 0 < effect.error < np.inf:
        own = unbiased if scale.corrects_for_the_mean or group.is_grouped else variances
        crude = np.sum(own / link.variance(means) ** 2)
        precision_gain = float(_ratio(np.array(effect.error / unit) ** 2, crude, 1.0))

    if scale.is_binomial:
        fewest = np.minimum(n_with_events, n_patients - n_with_events).min()
    else:
        fewest = n_with_events[2 * n_with_events < n_patients].min(initial=np.inf)
    return EventCounts(
        events=sizes * means,
        sizes=sizes,
        variances=precision_gain * sizes**2 * (variances if is_modelled else unbiased),
        freedoms=np.full(2, np.inf) if is_modelled else np.maximum(n_units - 1, 1),
        fewest=float(fewest),
        family=family,
        link=link,
        gain=1.0 if has_arms else scale.unit / unit,
        most_events=max(_most_events(adjustment.trial.outcome, group, scale, n_with_events), 1),
        is_clustered=group.is_grouped,
    )


def _most_events(outcome: Outcome, group: Group, scale: Scale, n_with_events: Floats) -> float:
    """Those that happened; of amounts, the patients who have any."""
    events = scale.events(outcome.take(group.patients))
    return float(n_with_events.sum() if events is None else events.sum())


def _arm(group: Group, allocation: Allocation, side: int) -> tuple[Integers, Floats]:
    """Its patients' places in the group, and the weights that standardise them to the group."""
    members = np.flatnonzero(allocation.sides[side][group.patients])
    cells = group.cells[members]
    inverse = group.weights[members] / allocation.chances[side][group.patients[members]]
    shares = cell_totals(group.weights, group.cells) / cell_totals(inverse, cells)
    return members, inverse * of_own_cell(shares, cells)


def _higher_and_lower_doses(
    group: Group, allocation: Allocation
) -> tuple[list[tuple[Integers, Floats]], float]:
    """A slope is the difference of two weighted means over that of their doses, the spacing."""
    weights = group.weights / allocation.variance[group.patients]
    doses = allocation.contrast[group.patients]
    centres = cell_totals(weights * doses, group.cells) / cell_totals(weights, group.cells)
    doses = doses - of_own_cell(centres, group.cells)
    sensitivities = np.abs(weights * doses) / (np.abs(weights * doses).sum() / 2)
    sides = np.flatnonzero(doses > 0), np.flatnonzero(doses < 0)
    return [(own, sensitivities[own]) for own in sides], float(sensitivities @ np.abs(doses))


def _summarise(
    members: Integers, weights: Floats, group: Group, adjustment: Adjustment, baseline: Baseline
) -> tuple[float, ...]:
    """One side's mean, Kish's effective size and the mean's sandwich variance; then its numbers of
    independent units, of patients with events, and of patients.
    """
    scale = adjustment.scale
    patients = group.patients[members]
    outcome = adjustment.trial.outcome.take(patients)
    responses = adjustment.responses(patients, weights, group.cells[members])
    responses = baseline.sign * (responses - baseline.value)
    mean = float(weights @ responses)
    units = group.units[members]
    size = float(1 / (weights @ weights))
    if outcome.is_completed and (events := scale.events(outcome)) is not None:
        has_event = events > 0
    elif outcome.exposure is None:
        has_event = (scale.values(outcome) - scale.origin) / scale.unit != baseline.value
    else:
        has_event = outcome.values != 0
        if scale.is_ratio or scale.pools_exposures:
            size *= float(weights @ outcome.exposure)
        else:  # The variance of a row's own rate follows the inverse of its exposure.
            size = float(1 / (weights**2 @ (1 / outcome.exposure)))
    variance = standard_error(weights * (responses - mean), units) ** 2
    if outcome.exposure is not None:
        units = units[outcome.exposure > 0]
    n_units = len(distinct(units)) if group.is_grouped else len(units)
    n_lost = int(np.sum(~outcome.is_observed))
    return mean, size, variance, n_units, int(has_event.sum()), len(units) - n_lost


def counts_of_model(
    effect: Effect,
    group: Group,
    allocation: Allocation,
    scale: Scale,
    balancing: Floats,
    supposed: float,
) -> EventCounts | None:
    """For a coefficient: Poisson counts with the model's score and information at ``supposed``.

    For a hazard ratio they are the observed and expected counts of the log-rank test.
    """
    patients = group.patients
    weights = group.weights * balancing[patients]
    part = replace(allocation.trial.take(patients), weights=(weights / weights.mean()).round(10))
    if not all(kind.any() for kind in scale.kinds_needed(part.outcome)):
        return None
    has_two_arms = part.treatment.kind != "dose"
    doses = (allocation.doses if has_two_arms else allocation.contrast)[patients]
    if not (dose_range := float(np.ptp(doses))):
        return None
    doses = (doses - doses.min()) / dose_range

    likelihood = scale.likelihood(part)
    state = likelihood.state(supposed * dose_range * (doses - doses.mean()))
    if likelihood.needs_intercept:
        intercept = np.ones((1, len(doses)))
        curvature = likelihood.information(state, intercept)
        start = Fit(np.zeros(1), state, curvature, 1 / curvature, converged=False)
        state = maximise(likelihood, intercept, np.zeros(1), start).state
    share = float(np.average(doses, weights=state.variances))
    terms = (doses - share)[None]
    information = float(likelihood.information(state, terms)[0, 0])
    if information < 1e-9:
        return None
    # An event at a middle dose is shared between the two sides, and so varies less.
    total = information / (share * (1 - share)) if has_two_arms else state.variances.sum()
    dispersion = information / (total * share * (1 - share))
    gain = dispersion * dose_range
    expected = total * np.array([share, 1 - share])
    events = (expected + np.array([1, -1]) * (terms[0] @ state.residuals)).clip(0, total)
    events[events < 1e-9 * total] = 0
    sizes = expected * np.exp([-gain * supposed, 0])

    if part.is_weighted or scale.estimates_dispersion:
        dispersion *= np.sum(state.residuals**2) / state.variances.sum()
    if group.is_grouped and (scores := likelihood.scores(state, terms)[0]).any():
        dispersion *= (standard_error(scores, group.units) / np.linalg.norm(scores)) ** 2
    fewest = events.min() / dispersion if dispersion > 1e-9 else 0.0
    freedom = np.inf
    if effect.is_known and fewest >= _ENOUGH_FOR_A_MODEL:
        sizes = events * np.exp([-gain * effect.estimate, 0])
        deviation = math.hypot(*(term.deviation for term in effect.terms))
        dispersion = (gain * deviation) ** 2 / np.sum(1 / events)
        freedom = effect.freedom
    freedoms = np.maximum(freedom * np.maximum(events / total, 1e-9), 1)
    return EventCounts(events, sizes, dispersion * events, freedoms, fewest, LOG, LOG, gain)
