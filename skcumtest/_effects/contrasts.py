"""The difference between two groups' effects, and the tests that several groups have one."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse, special

from skcumtest._arrays import Floats, Integers
from skcumtest._effects.comparison import Comparison
from skcumtest._effects.effect import Effect, rescaled, standard_error
from skcumtest._effects.event_counts import EventCounts, effective_tables
from skcumtest._effects.few_events import deviance_moments, upper_tail
from skcumtest._effects.regression import pseudo_inverse
from skcumtest._effects.units import corrected_for_leverage
from skcumtest._scales.likelihoods import Logistic
from skcumtest._scales.links import IDENTITY
from skcumtest._scales.newton import maximise

# The penalty only keeps the model finite where one group has no patient like the other's. Those
# patients then get less than this weight, and are left out.
_PENALTY = 1e-6
_LEAST_WEIGHT = 1e-4
# Contrasts with the most precise of independent groups have correlations with no eigenvalue under
# 1/2. A far smaller one comes from an outlier, and would magnify the slightest gap between two z's.
_LEAST_EIGENVALUE = 0.25
# Wald's test needs so many events, and non-events, in each arm of each group: a fixed number for a
# ratio, and for a difference a multiple of the number of groups. A difference is correlated with
# its own error, which biases the weighted mean, and that bias adds up over the groups.
_ENOUGH_EVENTS = 10
_ENOUGH_PER_GROUP = 5


def contrast(comparison: Comparison, first: Effect, second: Effect) -> Effect:
    """The first less the second; among patients alike in the given covariates, if there are any."""
    if not comparison.given or not len(first.patients) or not len(second.patients):
        return first.less(second)
    first, second, scores = _overlapping(comparison, first.patients, second.patients)
    difference = first.less(second)
    if not difference.is_known or not difference.error:
        return difference
    patients = difference.patients
    basis = np.vstack([np.ones(len(patients)), comparison.given_basis[:, patients]])
    return _without_balanced_part(difference, basis * scores[patients])


def _overlapping(
    comparison: Comparison, first: Integers, second: Integers
) -> tuple[Effect, Effect, Floats]:
    """The effects in two sets of patients, weighted to the same mix of the given covariates.

    A patient's weight is their probability of being in the other set: the overlap weight of Li,
    Morgan and Zaslavsky (2018, JASA 113, 390-400). Also returns that model's residuals.
    """
    patients = np.append(first, second)
    is_first = 1.0 * (np.arange(len(patients)) < len(first))
    basis = np.vstack([np.ones(len(patients)), comparison.given_basis[:, patients]])
    model = Logistic(is_first, comparison.trial.weights[patients])
    fit = maximise(model, basis, np.full(len(basis), _PENALTY))
    scores = np.zeros(len(comparison.trial.rows))
    scores[patients] = fit.state.residuals
    weights = np.abs(scores) / comparison.trial.weights
    weights *= weights > _LEAST_WEIGHT
    return (
        comparison.effect((scores > 0) & (weights > 0), weights),
        comparison.effect((scores < 0) & (weights > 0), weights),
        scores,
    )


def _without_balanced_part(difference: Effect, scores: Floats) -> Effect:
    """The weights balance the given basis exactly, so effects that follow it add no error.

    ``scores`` are those of the model behind the weights, on which the influences are regressed.
    """
    inverse, _ = pseudo_inverse(scores @ scores.T, scores[0] @ scores[0])
    explained = scores @ difference.influences @ inverse @ scores
    leverages = np.sum(inverse @ scores * scores, axis=0)
    influences = corrected_for_leverage(difference.influences - explained, leverages)
    error = standard_error(influences, difference.units)
    if error < 1e-9 * difference.error:
        return difference
    terms = rescaled(difference.terms, error / difference.error)
    return replace(difference, error=error, terms=terms, influences=influences)


def interaction_pvalue(comparison: Comparison, effects: list[Effect]) -> float:
    """Of the test that groups have one effect; NaN unless two of them have information on it.

    For two groups it agrees with the limits of their contrast. More get Wald's test, or if any has
    few events, a conditional likelihood-ratio test.
    """
    usable = [each for each in effects if each.is_known or each.bound]
    if len(usable) == 2 and (len(effects) == 2 or comparison.scale.is_ratio):
        difference = contrast(comparison, usable[1], usable[0])
        if difference.is_known or difference.bound:
            return float(special.chdtrc(1, difference.z**2))
    overall = comparison.overall
    supposed = overall.estimate if overall.is_known else 0.0
    found = [(each, comparison.event_counts(each, supposed)) for each in effects]
    counted = [(each, counts) for each, counts in found if counts and _informs(counts)]
    enough = _ENOUGH_EVENTS if comparison.scale.is_ratio else _ENOUGH_PER_GROUP * len(counted)
    if len(counted) > 1 and min(counts.fewest for _, counts in counted) < enough:
        return _likelihood_ratio_pvalue(comparison, counted, supposed)
    return _wald_pvalue(comparison, effects)


def trend_pvalue(comparison: Comparison, effects: list[Effect]) -> float:
    """Of the slope of ordered groups' effects on their ranks; NaN unless three have an estimate.

    The slope is that of a fixed-effect meta-regression. It is a contrast, and so has the score
    limits of one. A group's precision is read from its limits, since its error may be 0.
    """
    ranks = np.flatnonzero([each.is_known for each in effects])
    if len(ranks) < 3:
        return np.nan
    known = [effects[rank] for rank in ranks]
    widths = np.array([np.ptp(each.limits(2)) for each in known])
    precisions = (widths.min() / widths) ** 2
    factors = precisions * (ranks - np.average(ranks, weights=precisions))
    if comparison.given:  # The factors add up to 0, so any one group can be taken from all.
        reference = known.pop(widths.argmin())
        known = [contrast(comparison, each, reference) for each in known]
        factors = np.delete(factors, widths.argmin())
    first, *others = (each.times(factor) for each, factor in zip(known, factors, strict=True))
    return reduce(lambda total, each: total.less(each.times(-1)), others, first).pvalue


def _informs(counts: EventCounts) -> bool:
    """A group without events says nothing about a ratio, but that a difference is small."""
    return not np.all(counts.events <= 0) or counts.link is IDENTITY


def _likelihood_ratio_pvalue(
    comparison: Comparison, counted: list[tuple[Effect, EventCounts]], supposed: float
) -> float:
    """The tables' deviance about a common effect, against its first three conditional moments."""
    if comparison.given:
        counted, others = _beside_the_others(comparison, counted, supposed)
        if len(counted) < 2:
            return np.nan
        n = len(counted)
        tables = effective_tables([counts for _, counts in counted] + others)
        fitted, leverages = np.transpose([tables.take([k, n + k]).fit() for k in range(n)])[0]
        tables = tables.take([*range(n)])
    else:
        tables = effective_tables([counts for _, counts in counted])
        fitted, leverages = tables.fit()
    moments = deviance_moments(tables, fitted, leverages.sum())
    # An estimated dispersion makes the root of a deviance Student's.
    freedoms = np.minimum([counts.freedom for _, counts in counted], 1e9)
    roots = np.sqrt(np.maximum(moments.deviances, 0))
    roots = np.minimum(roots, -special.ndtri(special.stdtr(freedoms, -roots)))
    inflation, spread = _design_effects([each for each, _ in counted], leverages)
    return upper_tail(
        roots @ roots / inflation,
        moments.means.sum(),
        spread * moments.variances.sum(),
        spread**2 * moments.third_moments.sum(),
    )


def _beside_the_others(
    comparison: Comparison, counted: list[tuple[Effect, EventCounts]], supposed: float
) -> tuple[list[tuple[Effect, EventCounts]], list[EventCounts]]:
    """Each group's table and that of all the others, for patients alike in the given covariates."""
    everyone = np.concatenate([each.patients for each, _ in counted])
    own, others = [], []
    for effect, _ in counted:
        rest = np.setdiff1d(everyone, effect.patients, assume_unique=True)
        first, second, _ = _overlapping(comparison, effect.patients, rest)
        inside, outside = (comparison.event_counts(each, supposed) for each in (first, second))
        if inside and outside and _informs(inside) and _informs(outside):
            own.append((first, inside))
            others.append(outside)
    return own, others


def _design_effects(effects: list[Effect], leverages: Floats) -> tuple[float, float]:
    """Factors on the statistic's mean and its relative variance, if groups share clusters.

    They are Rao and Scott's first-order and second-order corrections.
    """
    known = [k for k, each in enumerate(effects) if each.is_known]
    if len(known) < 2:
        return 1.0, 1.0
    correlations = np.eye(len(effects))
    correlations[np.ix_(known, known)] = _correlations([effects[k] for k in known])[0]
    direction = np.sqrt(leverages / leverages.sum())
    covariances = correlations - np.outer(direction, direction @ correlations)
    first, second = np.trace(covariances), np.sum(covariances * covariances.T)
    if first < 1e-6:
        return 1.0, 1.0
    return first / (len(effects) - 1), second * (len(effects) - 1) / first**2


def _wald_pvalue(comparison: Comparison, effects: list[Effect]) -> float:
    """Among the groups that have an estimate.

    Each contrast enters by the z at which its own limits meet 0. So the test allows for skewness
    and few patients as they do.
    """
    known = sorted(
        (each for each in effects if each.is_known), key=lambda each: np.ptp(each.limits(2))
    )
    # Against the most precise group, the contrasts are least correlated.
    contrasts = [contrast(comparison, each, known[0]) for each in known[1:]]
    contrasts = [each for each in contrasts if each.is_known]
    if not contrasts:
        return np.nan
    z = np.array([each.z for each in contrasts])
    correlations, n_units = _correlations(contrasts)
    if len(z) >= n_units:
        return np.nan
    variances, directions = np.linalg.eigh(correlations)
    chi_squared = np.sum((z @ directions) ** 2 / np.maximum(variances, _LEAST_EIGENVALUE))
    # Hotelling's factor, since the correlations are learnt from the units.
    chi_squared *= (n_units - len(z)) / (n_units - 1)
    return float(special.chdtrc(len(z), chi_squared))


def _correlations(effects: list[Effect]) -> tuple[Floats, int]:
    """And the number of units behind them."""
    starts = np.cumsum([0, *(len(each.units) for each in effects)])
    units = np.concatenate([each.units for each in effects])
    influences = np.concatenate([each.influences / (each.error or 1) for each in effects])
    totals = sparse.csr_array((influences, units, starts))  # A unit's repeats add up.
    correlations = (totals @ totals.T).toarray()
    np.fill_diagonal(correlations, 1)
    return correlations, int(np.count_nonzero(np.bincount(units)))
