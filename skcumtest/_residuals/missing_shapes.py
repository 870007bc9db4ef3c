"""What a given covariate's broken line leaves of the effect: steps, and a curve's steep ends.

A close proxy would find either. The searches are ours; the tests of `given` measure their level.
"""

import numpy as np
from scipy import special

from skcumtest._arrays import Floats
from skcumtest._bases import ramp, standardise
from skcumtest._residuals.design import orthonormal
from skcumtest._residuals.given import (
    Projection,
    count_given_pieces,
    fitted_to,
    has_levels,
    has_room,
)
from skcumtest._residuals.steps import (
    GIVEN_STEP_CHI2,
    MAX_GIVEN_STEPS,
    StepSearch,
    robust_chi2,
    share_to_winsorise,
    winsorised,
)
from skcumtest._trial import Given, Trial

# The end pieces shrink by this factor, down to so many patients.
_END_RATIO = 3.0
_IN_END_PIECE = 20
# Curved ends are added at this p-value.
_CURVED = 0.05


def missing_shapes(
    trial: Trial, given: Given, modified: Floats, basis: Floats, projection: Projection
) -> Floats:
    """(n_shapes, n_patients), to go beside the ``basis`` that the projection is onto."""
    steps = _missing_steps(trial, given, modified, projection)
    with_steps = projection
    if len(steps):
        with_steps = Projection.onto(np.vstack([basis, steps]), projection.variances)
    left = with_steps.remove(modified)
    ends = np.empty((0, len(trial.rows)))
    for index in trial.covariates.indices(given):
        own = _curved_ends(trial, index)
        fits = len(own) and has_room(trial, len(basis) + len(ends) + len(own))
        if fits and _pvalue(own, left, with_steps) <= _CURVED:
            ends = np.vstack([ends, own])
    if not len(ends):
        return steps
    # Steps that only stood in for the curve are no longer needed.
    with_ends = Projection.onto(np.vstack([basis, ends]), projection.variances)
    return np.vstack([ends, _missing_steps(trial, given, with_ends.remove(modified), with_ends)])


def knot_shares(n_pieces: int, n_patients: int) -> Floats:
    """Even, and then finer towards the ends, where a curve leaves most behind."""
    ends = _END_RATIO ** -np.arange(1, np.log(n_patients)) / n_pieces
    ends = ends[ends * n_patients >= _IN_END_PIECE]
    return np.sort([*np.linspace(0, 1, n_pieces + 1), *ends, *(1 - ends)])


def _curved_ends(trial: Trial, index: int) -> Floats:
    """The shapes that cut a broken line's end pieces finer, and make the outermost parabolas."""
    values = trial.covariates.read(np.array([index]))[0]
    present = ~np.isnan(values)
    n_pieces = count_given_pieces(trial)
    if has_levels(trial.covariates, index, values[present], n_pieces):
        return np.empty((0, len(values)))
    x = standardise(values[None])[0]
    knots = np.quantile(x[present], knot_shares(n_pieces, int(present.sum())))[:, None]
    n_finer = (len(knots) - n_pieces - 1) // 2
    low = ramp(x, knots[0], knots[1 : n_finer + 2])
    high = ramp(x, knots[-2 : -n_finer - 3 : -1], knots[-1])
    # The widest of each is a piece of the broken line already.
    return np.vstack([low[:-1], low[0] ** 2, high[:-1], high[0] ** 2])


def _pvalue(shapes: Floats, left: Floats, projection: Projection) -> float:
    """Of the score test for more shapes, in the contrast that needs them most.

    It takes one variance for all patients, since a few at an end may be all who show a curve.
    """
    variances = projection.variances
    beyond = np.array([row - fitted_to(variances * row, projection.shapes) for row in shapes])
    pvalues = [1.0]
    for rows, weights, values in zip(beyond.swapaxes(0, 1), variances, left, strict=True):
        new = orthonormal(rows, weights)
        if len(new) and values.any():
            chi2 = np.mean(weights) * np.sum((new @ values) ** 2) / (values @ values)
            pvalues.append(special.chdtrc(len(new), chi2))
    return float(min(pvalues))


def _missing_steps(trial: Trial, given: Given, modified: Floats, projection: Projection) -> Floats:
    """(n_steps, n_patients): those in the given covariates that a broken line leaves behind.

    A step is judged against the spread of the patients beside it, so a few cannot carry it. One
    that was fitted to a small arm's most extreme patients would take them out of the trial but
    not of the draws, and so make a prognostic covariate look weaker in that arm.
    """
    steps = [np.empty((0, len(trial.rows)))]
    added: list[Floats] = []  # the steps as further shapes of the projection
    modified = projection.remove(winsorised(modified, share_to_winsorise(trial)))
    shapes, variances = projection
    typical = variances.mean(axis=1, keepdims=True)
    for index in trial.covariates.indices(given):
        values = trial.covariates.read(np.array([index]))[0]
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        ascending = values[order]
        if has_levels(trial.covariates, index, ascending, count_given_pieces(trial)):
            continue
        search = StepSearch(ascending, variances.take(order, axis=1), intercept=False)
        for function in *shapes.swapaxes(0, 1), *added:  # They span the intercept.
            search.adjust_for(function.take(order, axis=1))
        for _ in range(min(MAX_GIVEN_STEPS, count_given_pieces(trial))):
            cut = search.chi2(modified.take(order, axis=1), typical / 2).max(axis=0).argmax()
            step = 1.0 * (values <= ascending[cut])[None]
            new = step - fitted_to(variances * step, shapes)
            for earlier in added:
                new -= fitted_to(variances * step, earlier[:, None])
            new /= np.sqrt(np.sum(variances * new**2, axis=1, keepdims=True) + 1e-12)
            if robust_chi2(new, modified) <= GIVEN_STEP_CHI2:
                break
            steps.append(step)
            added.append(new)
            search.adjust_for(new.take(order, axis=1))
            modified = Projection(new[:, None], variances).remove(modified)
    return np.vstack(steps)
