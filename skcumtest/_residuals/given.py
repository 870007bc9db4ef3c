"""The basis functions through which the given covariates may modify the effect, as dense rows.

A covariate gets indicators or a linear spline. A spline misses steps and the steep ends of a curve,
and a close proxy would pick up either, so both are searched for and added. The modified outcome is
then residualised on the basis. `pieces` does the same job for a large trial, by another method.

This way of testing given other covariates is ours. The studies of drivers and of calibration, and
the tests of `given`, measure its level.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import count_pieces, quantile_knots, ramp, ramps, standardise
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Setting
from skcumtest._residuals.design import Design, orthonormal
from skcumtest._residuals.steps import (
    GIVEN_STEP_CHI2,
    MAX_GIVEN_STEPS,
    StepSearch,
    robust_chi2,
    share_to_winsorise,
    winsorised,
)
from skcumtest._statistics.bins import products_by_bin
from skcumtest._trial import Given, Trial
from skcumtest._trial.covariates import Covariates

# Each basis function costs a term in every arm, so these splines have fewer pieces than those of
# the adjustment.
_COARSENESS = 1.55
_MOST_PIECES = 24  # Those of 50,000 patients. More would make the cost outgrow the trial.
# Terms of the series for 1 / (1 - leverage), which stays finite where the leverage is 1.
_LEVERAGE_TERMS = 3
# Towards each end the pieces shrink by this factor, until they hold this many patients.
_END_RATIO = 3.0
_IN_END_PIECE = 20
# Curved ends are added if their score test has a p-value up to this.
_CURVED = 0.05


class GivenProjection(Protocol):
    """Weighted least squares of each modified outcome on the given covariates' basis functions.

    `Projection` holds them as dense rows, and `PiecewiseProjection` as each patient's piece.
    """

    @property
    def variances(self) -> Floats:
        """(n_contrasts, n_patients): the weights."""

    def remove(self, modified: Floats) -> Floats:
        """(n_contrasts, n_patients): the residuals."""

    def slopes_by(self, bins: Integers, n_bins: int, modified: Floats) -> Floats:
        """(n_contrasts, n_functions, n_bins): what each bin's patients add to the coefficients."""

    def fitted_by(self, bins: Integers, n_bins: int) -> Floats:
        """(n_contrasts, n_functions, n_bins): what a coefficient of 1 adds to each bin's total."""


class Projection(NamedTuple):
    """A `GivenProjection` onto dense rows."""

    basis: Floats  # (n_contrasts, n_functions, n_patients), orthonormal if variance-weighted
    variances: Floats  # (n_contrasts, n_patients): of the modified outcomes, up to a factor

    @classmethod
    def onto(cls, given: Floats, variances: Floats) -> "Projection":
        basis = np.ones((len(variances), 1 + len(given), given.shape[1]))
        basis[:, 1:] = given
        for rows, weights in zip(basis, variances, strict=True):
            rank = len(orthonormal(rows, weights, overwrite=True))
            rows[:rank] /= np.sqrt(len(weights))
            rows[rank:] = 0
        return cls(basis, variances)

    def remove(self, modified: Floats) -> Floats:
        return modified - self.variances * fitted_to(modified, self.basis)

    def slopes_by(self, bins: Integers, n_bins: int, modified: Floats) -> Floats:
        by_bin = partial(products_by_bin, bins, n_bins)
        return np.array([*map(by_bin, self.basis, modified)])

    def fitted_by(self, bins: Integers, n_bins: int) -> Floats:
        return self.slopes_by(bins, n_bins, self.variances)


def fitted_to(weighted: Floats, basis: Floats) -> Floats:
    """For each contrast, the least-squares fit. ``weighted`` is the values times the variances."""
    return (weighted[:, None] @ basis.swapaxes(1, 2) @ basis)[:, 0]


def left_out(values: Floats, design: Design) -> Floats:
    """Approximate leave-one-unit-out residuals of the fit to the given covariates' terms.

    Leverages are higher in a small arm, so the fit shrinks its residuals more than a large arm's. A
    prognostic covariate would then be weaker in the small arm, which is what an interaction looks
    like.
    """
    terms = design.given_terms
    restored = values
    if not len(terms):
        return values
    if not design.is_clustered:
        leverages = np.einsum("kn,kn->n", terms, terms) * design.weights / len(values)
        return values * sum(leverages**power for power in range(_LEVERAGE_TERMS + 1))
    for _ in range(_LEVERAGE_TERMS):
        own = design.totals(terms * design.weights * restored)[:, design.units]
        restored = values + np.sum(terms * own, axis=0) / len(values)
    return restored


def count_given_pieces(trial: Trial) -> int:
    """The pieces of a linear spline: 3 for 100 patients, 5 for 500, and 8 for 2,000."""
    return count_pieces(trial.assignment.n_units, _COARSENESS, _MOST_PIECES)


def has_levels(covariates: Covariates, index: int, values: Floats, n_pieces: int) -> bool:
    return covariates.categorical[index] or len(np.unique(values)) <= n_pieces + 2


def given_basis(trial: Trial, given: Given) -> Floats:
    """(n_functions, n_patients): indicators of levels and of missing values, and spline ramps."""
    covariates = trial.covariates
    basis: list[np.ndarray] = [np.empty((0, len(trial.rows)))]
    for index in covariates.indices(given):
        values = covariates.read(np.array([index]))[0]
        n_pieces = count_given_pieces(trial)
        present = ~np.isnan(values)
        if has_levels(covariates, index, values[present], n_pieces):
            levels = np.unique(values[present])[1:, None]
            _require_rows(trial, sum(map(len, basis)) + len(levels), index)
            basis.append(values == levels)
        else:
            line = standardise(values[None])[0]
            basis.append(ramps(line, np.unique(quantile_knots(line[present], n_pieces))))
        if not present.all():
            basis.append(present[None])
        _require_rows(trial, sum(map(len, basis)), index)
    return np.vstack(basis)


def _n_arms(trial: Trial) -> int:
    return 2 if trial.treatment.continuous else len(trial.treatment.labels)


def _require_rows(trial: Trial, n_functions: int, index: int) -> None:
    """A basis function is stored once alone, once in the projection, and once for each arm."""
    require_room(trial, n_functions, index)
    require_memory(
        8.0 * n_functions * len(trial.rows) * (2 + _n_arms(trial)),
        f"Testing given {trial.covariates.name(index)!r}, with {n_functions:,} terms in each arm,",
        "Give fewer columns, or merge their levels.",
    )


class TooMuchGiven(ValueError):
    """The given covariates need too many terms for the number of patients."""


def has_room(trial: Trial, n_functions: int) -> bool:
    return 2 * _n_arms(trial) * n_functions <= len(trial.rows)


def require_room(trial: Trial, n_functions: int, index: int) -> None:
    if not has_room(trial, n_functions):
        raise TooMuchGiven(
            Message(
                f"With {trial.covariates.name(index)!r}, ",
                Setting("given"),
                f" needs {n_functions:,} terms in each arm, too many for {len(trial.rows):,} "
                "patients. Give fewer columns, or merge their levels.",
            )
        )


def missing_basis_functions(
    trial: Trial, given: Given, modified: Floats, basis: Floats, projection: Projection
) -> Floats:
    """(n_functions, n_patients): the steps and curved ends that the projected ``basis`` lacks."""
    steps = _missing_steps(trial, given, modified, projection)
    with_steps = projection
    if len(steps):
        with_steps = Projection.onto(np.vstack([basis, steps]), projection.variances)
    left = with_steps.remove(modified)
    ends = np.empty((0, len(trial.rows)))
    for index in trial.covariates.indices(given):
        own = _curved_ends(trial, index)
        fits = len(own) and has_room(trial, len(basis) + len(ends) + len(own))
        if fits and _score_test(own, left, with_steps) <= _CURVED:
            ends = np.vstack([ends, own])
    if not len(ends):
        return steps
    # Steps that only approximated the curve are no longer needed.
    with_ends = Projection.onto(np.vstack([basis, ends]), projection.variances)
    return np.vstack([ends, _missing_steps(trial, given, with_ends.remove(modified), with_ends)])


def knot_shares(n_pieces: int, n_patients: int) -> Floats:
    """The knots' quantiles: evenly spaced, and finer at the ends, where a spline fits worst."""
    ends = _END_RATIO ** -np.arange(1, np.log(n_patients)) / n_pieces
    ends = ends[ends * n_patients >= _IN_END_PIECE]
    return np.sort([*np.linspace(0, 1, n_pieces + 1), *ends, *(1 - ends)])


def _curved_ends(trial: Trial, index: int) -> Floats:
    """Basis functions that subdivide a spline's end pieces, and make the outermost quadratic."""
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
    # The widest of each is already a piece of the spline.
    return np.vstack([low[:-1], low[0] ** 2, high[:-1], high[0] ** 2])


def _score_test(functions: Floats, left: Floats, projection: Projection) -> float:
    """The p-value for adding the basis functions, in the contrast where it is smallest.

    The variance is pooled over all patients, since only a few at one end may show the curve.
    """
    variances = projection.variances
    beyond = np.array([row - fitted_to(variances * row, projection.basis) for row in functions])
    pvalues = [1.0]
    for rows, weights, values in zip(beyond.swapaxes(0, 1), variances, left, strict=True):
        new = orthonormal(rows, weights)
        if len(new) and values.any():
            chi2 = np.mean(weights) * np.sum((new @ values) ** 2) / (values @ values)
            pvalues.append(special.chdtrc(len(new), chi2))
    return float(min(pvalues))


def _missing_steps(trial: Trial, given: Given, modified: Floats, projection: Projection) -> Floats:
    """(n_steps, n_patients): the steps in the given covariates that their splines miss.

    A step is accepted by its robust chi-squared, so that a few patients cannot carry it. A step
    fitted to a small arm's most extreme patients would remove them from the data but not from the
    null draws, and so make a prognostic covariate look weaker in that arm.
    """
    steps = [np.empty((0, len(trial.rows)))]
    added: list[Floats] = []  # the steps, orthonormalised to extend the projection's basis
    modified = projection.remove(winsorised(modified, share_to_winsorise(trial)))
    basis, variances = projection
    mean_variance = variances.mean(axis=1, keepdims=True)
    for index in trial.covariates.indices(given):
        values = trial.covariates.read(np.array([index]))[0]
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        ascending = values[order]
        if has_levels(trial.covariates, index, ascending, count_given_pieces(trial)):
            continue
        search = StepSearch(ascending, variances.take(order, axis=1), intercept=False)
        for function in *basis.swapaxes(0, 1), *added:  # They span the intercept.
            search.adjust_for(function.take(order, axis=1))
        for _ in range(min(MAX_GIVEN_STEPS, count_given_pieces(trial))):
            cut = search.chi2(modified.take(order, axis=1), mean_variance / 2).max(axis=0).argmax()
            step = 1.0 * (values <= ascending[cut])[None]
            new = step - fitted_to(variances * step, basis)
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
