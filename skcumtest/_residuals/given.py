"""The shapes in which the effect may change with the given covariates, and taking them out.

Testing given other covariates by this projection is ours. The studies of drivers and of calibration
measure its level.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import count_pieces, quantile_knots, ramps, standardise
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Setting
from skcumtest._residuals.design import Design, orthonormal
from skcumtest._statistics.bins import products_by_bin
from skcumtest._trial import Given, Trial
from skcumtest._trial.covariates import Covariates

# Each shape costs a term in every arm, so broken lines have fewer pieces than in the adjustment.
_COARSENESS = 1.55
_MOST_PIECES = 24  # Those of 50,000 patients. More would make the cost outgrow the trial.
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
        return modified - self.variances * fitted_to(modified, self.shapes)

    def slopes_by(self, places: Integers, n_places: int, modified: Floats) -> Floats:
        """(n_contrasts, n_shapes, n_places): what the patients in each place add to the slopes."""
        by_place = partial(products_by_bin, places, n_places)
        return np.array([*map(by_place, self.shapes, modified)])

    def fitted_by(self, places: Integers, n_places: int) -> Floats:
        """Likewise, what a slope of 1 on each shape adds to the total in each place."""
        return self.slopes_by(places, n_places, self.variances)


def fitted_to(weighted: Floats, shapes: Floats) -> Floats:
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
    return count_pieces(trial.assignment.n_units, _COARSENESS, _MOST_PIECES)


def has_levels(covariates: Covariates, index: int, values: Floats, n_pieces: int) -> bool:
    return covariates.categorical[index] or len(np.unique(values)) <= n_pieces + 2


def given_shapes(trial: Trial, given: Given) -> Floats:
    """(n_shapes, n_patients): indicators of levels and of gaps, and the ramps of broken lines."""
    covariates = trial.covariates
    shapes: list[np.ndarray] = [np.empty((0, len(trial.rows)))]
    for index in covariates.indices(given):
        values = covariates.read(np.array([index]))[0]
        n_pieces = count_given_pieces(trial)
        present = ~np.isnan(values)
        if has_levels(covariates, index, values[present], n_pieces):
            levels = np.unique(values[present])[1:, None]
            _require_rows(trial, sum(map(len, shapes)) + len(levels), index)
            shapes.append(values == levels)
        else:
            line = standardise(values[None])[0]
            shapes.append(ramps(line, np.unique(quantile_knots(line[present], n_pieces))))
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


def has_room(trial: Trial, n_shapes: int) -> bool:
    return 2 * _n_arms(trial) * n_shapes <= len(trial.rows)


def require_room(trial: Trial, n_shapes: int, index: int) -> None:
    if not has_room(trial, n_shapes):
        raise TooMuchGiven(
            Message(
                f"With {trial.covariates.name(index)!r}, ",
                Setting("given"),
                f" needs {n_shapes:,} terms in each arm, too many for {len(trial.rows):,} "
                "patients. Give fewer columns, or merge their labels.",
            )
        )
