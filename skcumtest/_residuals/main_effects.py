"""A model of the covariates' main effects that leaves no detectable one behind.

A ridge penalty shrinks a lone strong effect, and a line misses a bend or a step. On a ratio scale
what is left would pass for an interaction. So the fit starts from ridge, then adds the line, step
or level that the residuals call for most, free of the penalty, until they call for none.
"""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._residuals.likelihoods import Likelihood, Poisson, State
from skcumtest._residuals.newton import Fit, maximise
from skcumtest._residuals.ridge import standardise
from skcumtest._trial.covariates import Covariates

# Even free terms get this penalty, a prior of sd 5, so that separation leaves them finite.
_WEAK = 1 / 25
_EVENTS_PER_TERM = 4
_MAX_ADDED = 60
# A step is the best of many, so it must reach a larger chi-squared than a line.
_LINE, _STEP = 4.0, 8.0


class MainEffects(NamedTuple):
    fit: Fit  # its first coefficients are those of the fixed terms
    exhausted: bool  # whether the residuals called for more terms than the events allow


def fit_main_effects(
    likelihood: Likelihood, fixed: Floats, shrunk: Floats, covariates: Covariates, n_events: float
) -> MainEffects:
    """``fixed`` terms are never penalised, and ``shrunk`` ones share a ridge penalty."""
    added = np.empty((0, fixed.shape[1]))
    limit = min(_MAX_ADDED, max(2, n_events / _EVENTS_PER_TERM))
    # Strong effects are found first, before ridge has spread them over the other covariates.
    ridges = [shrunk[:0], shrunk]
    for ridge in ridges:
        while True:
            fit = _fit_ridge(likelihood, fixed, added, ridge)
            term = _missing_term(
                covariates, fit.state, _dispersion(likelihood, fit.state), lines_only=not len(ridge)
            )
            if term is None or len(added) >= limit:
                break
            added = np.vstack([added, term])
    return MainEffects(fit, exhausted=term is not None)


def _dispersion(likelihood: Likelihood, state: State) -> float:
    if not isinstance(likelihood, Poisson):
        return 1.0
    return max(
        float(np.sum(state.residuals**2) / state.variances.sum()), 1e-8 * likelihood.events.mean()
    )


def _fit_ridge(likelihood: Likelihood, fixed: Floats, added: Floats, shrunk: Floats) -> Fit:
    """Choose the ridge penalty by the approximate marginal likelihood, with MacKay's updates."""
    terms, first = np.vstack([fixed, added, shrunk]), len(fixed) + len(added)
    counts = len(fixed), len(added), len(shrunk)
    fit, dispersion = None, _dispersion(likelihood, likelihood.state(np.zeros(terms.shape[1])))
    precision = 4.0 * len(shrunk)
    for _ in range(20):
        penalties = dispersion * np.repeat([0, _WEAK, precision], counts)
        fit = maximise(likelihood, terms, penalties, fit and fit.coefficients)
        if not len(shrunk):
            break
        freedom = len(shrunk) - penalties[first:] @ np.diag(fit.covariance)[first:]
        dispersion = _dispersion(likelihood, fit.state)
        before, precision = (
            precision,
            max(_WEAK, freedom / (np.sum(fit.coefficients[first:] ** 2) + 1e-12)),
        )
        if freedom < 0.05 or abs(np.log(precision / before)) < 0.1:
            break
    assert fit is not None
    return fit


def _missing_term(
    covariates: Covariates, state: State, dispersion: float, lines_only: bool
) -> Floats | None:
    """The term whose score test most exceeds what chance gives among so many covariates."""
    variances = state.variances * dispersion
    best, term = 2 * np.log(len(covariates)), None
    for indices, values in covariates.blocks():
        ordered = ~covariates.categorical[indices]
        lines = standardise(values[ordered])
        lines -= (lines @ variances / variances.sum())[:, None]
        candidates = [(lines, _LINE)]
        if not lines_only:
            candidates += [
                (_best_steps(values[ordered], lines, state.residuals, variances), _STEP),
                (1.0 * np.isnan(values), _LINE),
                *((_levels(codes), _STEP) for codes in values[~ordered]),
            ]
        for terms, bar in candidates:
            centred = terms - (terms @ variances / variances.sum())[:, None]
            excess = (centred @ state.residuals) ** 2 / (
                centred**2 @ variances + _WEAK * dispersion
            ) - bar
            if len(terms) and excess.max() > best:
                best, term = excess.max(), terms[excess.argmax()]
    return term


def _levels(codes: Floats) -> Floats:
    levels, sizes = np.unique(codes, return_counts=True)
    return 1.0 * (codes == levels[sizes > 1, None])


def _best_steps(values: Floats, lines: Floats, residuals: Floats, variances: Floats) -> Floats:
    """For each covariate the most telling step, less the part that its line can express."""
    order = np.argsort(values, axis=1)
    ascending = np.take_along_axis(values, order, axis=1)
    line_variance = (lines**2 @ variances + 1e-300)[:, None]
    overlap = np.cumsum(np.take_along_axis(lines * variances, order, axis=1), axis=1)
    below = np.cumsum(variances[order], axis=1)
    score = (
        np.cumsum(residuals[order], axis=1) - overlap * (lines @ residuals)[:, None] / line_variance
    )
    variance = below * (1 - below / variances.sum()) - overlap**2 / line_variance
    # One patient's surprise is no main effect: every step is charged an average event's variance.
    chi2 = score**2 / (np.abs(variance) + np.sum(residuals**4) / np.sum(residuals**2) / 2)
    cuts = np.argmax(chi2[:, :-1] * (ascending[:, 1:] > ascending[:, :-1]), axis=1)[:, None]
    steps = values <= np.take_along_axis(ascending, cuts, axis=1)
    return steps - lines * np.take_along_axis(overlap, cuts, axis=1) / line_variance
