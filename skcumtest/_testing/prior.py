"""Hypothesis weights from the covariates' main effects, for ``prior="outcome"``.

Most modifiers are prognostic, and one that acts only in the treated has half of its interaction as
a main effect. Evidence of a main effect may weight the tests of interaction if it is independent of
them, as in the two-stage tests of Dai et al. (2012). The way in which it is made so is ours; the
search for the worst design measures the level.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals import OutcomeModel, Residuals
from skcumtest._residuals.ridge import IN_SAMPLE, sample_of
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._statistics.ranks import orthonormalised, rank_polynomials
from skcumtest._statistics.sorting import sort_covariates
from skcumtest._trial.covariates import Covariates
from skcumtest._warnings import withheld

# This share of the level is divided equally, whatever the outcome says.
_EQUAL_SHARE = 0.5
_MOST_EFFECTS = 8
# The prior variances of a main effect's line, parabola and cubic, in squared standard errors. Each
# row is equally likely.
_VARIANCES = 4.0 ** np.arange(1, 6)[:, None] / np.array([1, 4, 9])
# The search stops at an effect that is less likely than this to exist.
_LEAST_PROBABILITY = 0.5
# The outcome is clipped at this many standard deviations.
_CLIP = 4


def outcome_weights(probabilities: Floats, in_family: Mask) -> Floats:
    """Of mean 1 over the family. Where no main effect is likely, they are nearly equal."""
    n_tests = in_family.sum()
    total = probabilities[in_family].sum()
    shares = (probabilities + max(0, 1 - total) / n_tests) / max(1, total)
    return _EQUAL_SHARE + (1 - _EQUAL_SHARE) * n_tests * shares


def main_effect_probabilities(model: OutcomeModel, residuals: Residuals) -> Floats:
    """For each column of X, the probability that it has a main effect, of any smooth shape.

    ``residuals`` are those of the test that is to be weighted.
    """
    covariates = model.trial.covariates
    outcome = _independent_outcome(model, residuals)
    units = residuals.design.units
    if len(outcome) > IN_SAMPLE:
        sample = sample_of(len(outcome))
        covariates = replace(covariates, rows=model.trial.rows[sample])
        outcome, units = outcome[sample], np.unique(units[sample], return_inverse=True)[1]
    probabilities = np.zeros(covariates.n_columns)
    if outcome.any():
        basis, inflations = _basis_and_inflations(covariates, outcome, units)
        probabilities[covariates.positions] = _single_effects(basis, inflations, outcome)
    return probabilities


def _independent_outcome(model: OutcomeModel, residuals: Residuals) -> Floats:
    """The outcome less the arms' effects, and less its regression on the modified outcomes.

    Its score for a main effect is then uncorrelated with the score for an interaction. With two
    arms that weights each by its precision. The regression on the clusters' totals does the same
    for a covariate that a cluster shares.
    """
    with withheld():  # The test has said what there is to say of its own model.
        is_unadjusted = model.adjust is None or (
            model.adjust == "auto" and not model.scale.is_ratio
        )
        values = (model if is_unadjusted else replace(model, adjust=None)).marginal.values
    values = np.clip(values, -_CLIP, _CLIP)
    design = residuals.design
    modified = residuals.modified_outcomes
    terms = [np.ones((1, len(values))), modified]
    if design.is_clustered:
        terms.append(design.totals(modified)[:, design.units])
    columns = np.vstack(terms).T
    return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-8)[0]


def _basis_and_inflations(
    covariates: Covariates, outcome: Floats, units: Integers
) -> tuple[Floats, Floats]:
    """Each covariate's three basis functions; and its robust over its pooled variance, or 1."""
    n_terms = _VARIANCES.shape[1]
    basis = np.empty((len(covariates), n_terms, len(outcome)), np.float32)
    inflations = np.empty(len(covariates))
    n_units = int(units.max()) + 1
    for indices, values in covariates.blocks():
        ordered = sort_covariates(values, covariates.categorical[indices], keep_values=False)
        functions = rank_polynomials(ordered, n_terms)
        for j in np.flatnonzero(ordered.unordered):
            functions[j] = _common_levels(values[j], n_terms)
        scores: Floats = functions[:, 0] * outcome
        if n_units < len(units):
            scores = totals_by_bin(units, n_units, scores)
        basis[indices] = functions
        inflations[indices] = np.vecdot(scores, scores) / (outcome @ outcome)
    return basis, np.maximum(inflations, 1)


def _common_levels(codes: Floats, n_terms: int) -> Floats:
    """Orthonormal contrasts that set the most common levels apart from the rest."""
    present = ~np.isnan(codes)
    levels, sizes = np.unique(codes[present], return_counts=True)
    common = np.resize(levels[np.argsort(-sizes, kind="stable")], n_terms)
    return orthonormalised(1.0 * (codes == common[:, None])[None], present[None])[0]


def _single_effects(basis: Floats, inflations: Floats, outcome: Floats) -> Floats:
    """One sweep of the sum of single effects of Wang et al. (2020), doi:10.1111/rssb.12388.

    Each effect belongs to one covariate at most, so correlated covariates share its probability.
    """
    n_covariates, n_terms, n = basis.shape
    rows = basis.reshape(-1, n)
    shrinkages = _VARIANCES / (1 + _VARIANCES)
    log_costs = np.log1p(_VARIANCES) @ basis.any(axis=2).T / 2
    log_costs += np.log(n_covariates * len(_VARIANCES))
    left = outcome.astype(np.float32)
    least_variance = 1e-6 * (outcome @ outcome)
    absent = np.ones(n_covariates)
    for _ in range(_MOST_EFFECTS):
        totals = (rows @ left).reshape(-1, n_terms).astype(float)
        chi2 = totals**2 / (inflations[:, None] * max(left @ left, least_variance))
        log_odds = shrinkages @ chi2.T / 2 - log_costs  # (n_variances, n_covariates)
        posterior = special.softmax(np.append(log_odds, 0))[:-1].reshape(log_odds.shape)
        absent *= 1 - posterior.sum(axis=0)
        if posterior.sum() < _LEAST_PROBABILITY:
            break
        slopes = posterior.T @ shrinkages * totals / n
        left = left - slopes.ravel().astype(np.float32) @ rows
    return 1 - absent
