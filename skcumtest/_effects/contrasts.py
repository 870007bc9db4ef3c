"""The difference between two groups' effects, and the test that several groups have one effect."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from skcumtest._arrays import Floats
from skcumtest._effects.comparison import Comparison
from skcumtest._effects.effect import Effect, rescaled, standard_error
from skcumtest._effects.regression import pseudo_inverse
from skcumtest._effects.units import corrected_for_leverage
from skcumtest._scales.likelihoods import Logistic
from skcumtest._scales.newton import maximise

# The penalty only keeps the model finite where one group has no patient like the other's. Those
# patients then get less than this weight, and are left out.
_PENALTY = 1e-6
_LEAST_WEIGHT = 1e-4
# Contrasts with the most precise of independent groups have correlations with no eigenvalue under
# 1/2. A far smaller one comes from an outlier, and would magnify the slightest gap between two z's.
_LEAST_EIGENVALUE = 0.25


def contrast(comparison: Comparison, first: Effect, second: Effect) -> Effect:
    """The first less the second; among patients alike in the given covariates, if there are any.

    Both groups are then weighted to the same mix of those, each patient by their chance of being
    in the other group: the overlap weights of Li, Morgan and Zaslavsky (2018, JASA 113, 390-400).
    """
    if not comparison.given or not len(first.patients) or not len(second.patients):
        return first.less(second)
    n = len(comparison.trial.rows)
    patients = np.append(first.patients, second.patients)
    is_first = 1.0 * (np.arange(len(patients)) < len(first.patients))
    shapes = np.vstack([np.ones(n), comparison.given_shapes])
    model = Logistic(is_first, comparison.trial.weights[patients])
    fit = maximise(model, shapes[:, patients], np.full(len(shapes), _PENALTY))
    scores = np.zeros(n)
    scores[patients] = fit.state.residuals
    weights = np.abs(scores) / comparison.trial.weights
    weights *= weights > _LEAST_WEIGHT
    first = comparison.effect((scores > 0) & (weights > 0), weights)
    second = comparison.effect((scores < 0) & (weights > 0), weights)
    difference = first.less(second)
    if not difference.is_known or not difference.error:
        return difference
    return _without_balanced_part(difference, (shapes * scores)[:, difference.patients])


def _without_balanced_part(difference: Effect, scores: Floats) -> Effect:
    """The weights balance the given shapes exactly, so effects that follow those add no error.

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
    """Wald's test that groups have one effect, among those that have an estimate; or NaN.

    Each contrast enters by the z at which its own limits meet 0. So the test allows for skewness
    and few patients as they do, and for two groups it agrees with the interval.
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
