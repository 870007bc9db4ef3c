"""The shapes in which the effect may change with the given covariates, and taking them out.

Testing given other covariates by this projection is ours. The studies of drivers and of calibration
measure its level.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._bases import count_pieces, quantile_knots, ramps, standardise, unexplained_steps
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Setting
from skcumtest._residuals.design import Design, orthonormal
from skcumtest._statistics.bins import products_by_bin
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates

# Each shape costs a term in every arm, so broken lines have fewer pieces than in the adjustment.
_COARSENESS = 1.55
_MOST_PIECES = 24  # Those of 50,000 patients. More would make the cost outgrow the trial.
# The end pieces shrink by this factor, down to so many patients.
_END_RATIO = 3.0
_IN_END_PIECE = 20
# The chi-squared that a step must reach. It is low for the best of many cuts, since a step that is
# missed gives false findings for a proxy, and one too many costs only a degree of freedom.
STEP = 6.0
MAX_STEPS = 5  # for each covariate; an interval takes two
# The share of outcomes that are clipped in the search for steps, lest outliers hide one.
_CLIPPED = 0.02
# Terms of the series for 1 / (1 - leverage), which stays finite where the leverage is 1.
_RESTORING_STEPS = 3


class Projection(NamedTuple):
    """Least squares of each modified outcome on the given shapes."""

    shapes: Floats  # (n_contrasts, n_shapes, n_patients), orthonormal under the variances
    variances: Floats  # (n_contrasts, n_patients): of the modified outcomes, in proportion

    @classmethod
    def onto(cls, given: Floats, variances: Floats) -> "Projection":
        shapes = np.ones((len(variances), 1 + len(given), given.shape[1]))
        shapes[:, 1:] = given
        for rows, weights in zip(shapes, variances, strict=True):
            rank = len(orthonormal(rows, weights, overwrite=True))
            rows[:rank] /= np.sqrt(len(weights))
            rows[rank:] = 0
        return cls(shapes, variances)

    def remove(self, modified: Floats) -> Floats:
        return modified - self.variances * _fitted(modified, self.shapes)

    def slopes_by(self, places: Integers, n_places: int, modified: Floats) -> Floats:
        """(n_contrasts, n_shapes, n_places): what the patients in each place add to the slopes."""
        by_place = partial(products_by_bin, places, n_places)
        return np.array([*map(by_place, self.shapes, modified)])

    def fitted_by(self, places: Integers, n_places: int) -> Floats:
        """Likewise, what a slope of 1 on each shape adds to the total in each place."""
        return self.slopes_by(places, n_places, self.variances)


def _fitted(weighted: Floats, shapes: Floats) -> Floats:
    """For each contrast, the least-squares fit to values that are passed times their variances."""
    return (weighted[:, None] @ shapes.swapaxes(1, 2) @ shapes)[:, 0]


def left_out(values: Floats, design: Design) -> Floats:
    """Residuals as if each unit had no part in fitting the given covariates' terms.

    The terms take a larger share of a small arm's residuals than of a large arm's. A prognostic
    covariate would then be weaker in the small arm, which is what an interaction looks like.
    """
    terms = design.given_terms
    restored = values
    if not len(terms):
        return values
    if not design.is_clustered:
        leverages = np.einsum("kn,kn->n", terms, terms) * design.weights / len(values)
        return values * sum(leverages**power for power in range(_RESTORING_STEPS + 1))
    for _ in range(_RESTORING_STEPS):
        own = design.totals(terms * design.weights * restored)[:, design.units]
        restored = values + np.sum(terms * own, axis=0) / len(values)
    return restored


def count_given_pieces(trial: Trial) -> int:
    """Of a broken line: 3 for 100 patients, 5 for 500, and 8 for 2,000."""
    return count_pieces(trial.units.max() + 1, _COARSENESS, _MOST_PIECES)


def knot_shares(n_pieces: int, n_patients: int) -> Floats:
    """Even, and then finer towards the ends, where a curve leaves most behind."""
    ends = _END_RATIO ** -np.arange(1, np.log(n_patients)) / n_pieces
    ends = ends[ends * n_patients >= _IN_END_PIECE]
    return np.sort([*np.linspace(0, 1, n_pieces + 1), *ends, *(1 - ends)])


def _has_levels(covariates: Covariates, index: int, values: Floats, n_pieces: int) -> bool:
    return covariates.categorical[index] or len(np.unique(values)) <= n_pieces + 2


def given_shapes(trial: Trial) -> Floats:
    """(n_shapes, n_patients): indicators of levels and of gaps, and the ramps of broken lines."""
    try:
        return _shapes(trial, _line_with_curved_ends)
    except TooMuchGiven:
        return _shapes(trial, _even_line)


def _even_line(x: Floats, present: Mask, n_pieces: int) -> Floats:
    return ramps(x, np.unique(quantile_knots(x[present], n_pieces)))


def _line_with_curved_ends(x: Floats, present: Mask, n_pieces: int) -> Floats:
    """The last piece at each end is a parabola.

    Patients lie so far apart there that a close proxy keeps their order, and so would find whatever
    a straight piece leaves of a curve.
    """
    knots = np.quantile(x[present], knot_shares(n_pieces, int(present.sum())))
    pieces = ramps(x, np.unique(knots))
    return np.vstack([pieces, pieces[:1] ** 2, pieces[1:][-1:] ** 2])


def _shapes(trial: Trial, line: Callable[[Floats, Mask, int], Floats]) -> Floats:
    covariates = trial.covariates
    shapes: list[np.ndarray] = [np.empty((0, len(trial.rows)))]
    for index in trial.given:
        values = covariates.read(np.array([index]))[0]
        n_pieces = count_given_pieces(trial)
        present = ~np.isnan(values)
        if _has_levels(covariates, index, values[present], n_pieces):
            levels = np.unique(values[present])[1:, None]
            _require_rows(trial, sum(map(len, shapes)) + len(levels), index)
            shapes.append(values == levels)
        else:
            shapes.append(line(standardise(values[None])[0], present, n_pieces))
        if not present.all():
            shapes.append(present[None])
        _require_rows(trial, sum(map(len, shapes)), index)
    return np.vstack(shapes)


def _n_arms(trial: Trial) -> int:
    return 2 if trial.treatment.continuous else len(trial.treatment.labels)


def _require_rows(trial: Trial, n_shapes: int, index: int) -> None:
    """Each shape has a row of its own, one in the projection, and one for each arm."""
    require_room(trial, n_shapes, index)
    require_memory(
        8.0 * n_shapes * len(trial.rows) * (2 + _n_arms(trial)),
        f"Testing given {trial.covariates.name(index)!r}, with {n_shapes:,} terms in each arm,",
        "Give fewer columns, or merge their labels.",
    )


class TooMuchGiven(ValueError):
    """The given covariates would leave too little of the trial."""


def require_room(trial: Trial, n_shapes: int, index: int) -> None:
    n_arms = _n_arms(trial)
    if 2 * n_arms * n_shapes > len(trial.rows):
        raise TooMuchGiven(
            Message(
                f"With {trial.covariates.name(index)!r}, ",
                Setting("given"),
                f" needs {n_shapes:,} terms in each arm, too many for {len(trial.rows):,} "
                "patients. Give fewer columns, or merge their labels.",
            )
        )


def share_to_clip(trial: Trial) -> float:
    """Of all patients. Those with a sparse outcome's usual value do not count.

    Otherwise every event of a rare outcome would be clipped, and its steps hidden.
    """
    y = trial.outcome.values
    return _CLIPPED * float(np.mean(y != np.median(y)))


def clipped(modified: Floats, share: float) -> Floats:
    most = np.quantile(np.abs(modified), 1 - share, axis=1, keepdims=True)
    return np.clip(modified, -most, most)


def missing_steps(trial: Trial, modified: Floats, projection: Projection) -> Floats:
    """(n_steps, n_patients): those in the given covariates that a broken line leaves behind.

    A step is judged against the spread of the patients beside it, so a few cannot carry it. One
    that was fitted to a small arm's most extreme patients would take them out of the trial but
    not of the draws, and so make a prognostic covariate look weaker in that arm.
    """
    steps = [np.empty((0, len(trial.rows)))]
    added: list[Floats] = []  # the steps as further shapes of the projection
    modified = projection.remove(clipped(modified, share_to_clip(trial)))
    shapes, variances = projection
    typical = variances.mean(axis=1, keepdims=True)
    for index in trial.given:
        values = trial.covariates.read(np.array([index]))[0]
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        ascending = values[order]
        if _has_levels(trial.covariates, index, ascending, count_given_pieces(trial)):
            continue
        is_cut = np.append(ascending[1:] > ascending[:-1], False)
        # At each cut: the variance of the running sum that the shapes do not account for.
        spare = unexplained_steps(order, variances, [*shapes.swapaxes(0, 1), *added])
        for _ in range(min(MAX_STEPS, count_given_pieces(trial))):
            sums = np.cumsum(modified.take(order, axis=1), axis=1)
            gains = np.max(sums**2 / (spare + typical / 2), axis=0) * is_cut
            step = 1.0 * (values <= ascending[gains.argmax()])[None]
            new = step - _fitted(variances * step, shapes)
            for earlier in added:
                new -= _fitted(variances * step, earlier[:, None])
            new /= np.sqrt(np.sum(variances * new**2, axis=1, keepdims=True) + 1e-12)
            parts = new * modified
            if np.all(parts.sum(axis=1) ** 2 <= STEP * np.sum(parts**2, axis=1)):
                break
            steps.append(step)
            added.append(new)
            spare = spare - np.cumsum((new * variances).take(order, axis=1), axis=1) ** 2
            modified = Projection(new[:, None], variances).remove(modified)
    return np.vstack(steps)
