"""Whether a trial's draws are grouped, and if so, who is in which group.

The tables that follow from that are in `groups`.
"""

from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import common_levels
from skcumtest._resampling.dominant import N_DOMINANT, DominantUnits, is_dominated
from skcumtest._resampling.groups import DOMINANT, N_GROUPS, PLAIN, Grouping
from skcumtest._residuals import OutcomeModel, Residuals
from skcumtest._residuals.given import Projection
from skcumtest._residuals.tails import effective_size, skewness
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._statistics.catalogue import Statistic
from skcumtest._statistics.sorting import sort_values
from skcumtest._trial import Given, Trial
from skcumtest._trial.assignment import Assignment, is_constant_within, joined, renumbered
from skcumtest._trial.covariates import Covariates

_USUAL_CUTS = 160
MOST_LEVELS = 2**14  # Each has a row in a table.
# Small given levels are flipped whole, and so may leave fewer groups; but at least this many.
_LEAST_GROUPS = 100
# A smaller trial is grouped too if its given levels exceed both this number, and this number over
# that of the patients. Dense basis functions would then cost several times the rest of a draw.
_MANY_GIVEN_LEVELS = 30
_MOST_DENSE_VALUES = 200_000
# The patients that a given level needs on average, for a ratio to be fitted in pieces.
_IN_RATIO_LEVEL = 250
# In a smaller stratum or given level the modified outcomes depend on each other, so it stays in one
# group.
_SMALL_SET = 100
# Null draws are residualised on the given basis twice, and the data once. That lowers the draws'
# variance by up to the number of basis functions over the number of units, so each function needs
# this many units.
_UNITS_PER_BASIS_FUNCTION = 50


def choose_cuts(
    max_cuts: Any,
    trial: Trial,
    tested: Covariates,
    given: Given,
    statistics: tuple[Statistic, ...],
    null: str,
) -> int | None:
    """What the user's ``max_cuts`` means here. None if the draws are to visit every patient."""
    if isinstance(max_cuts, str):
        is_costly = trial.is_large or _has_many_given_levels(trial, given)
        max_cuts = _USUAL_CUTS if is_costly else None
    is_possible = null in ("treatment", "sign") and all(each.reads_path for each in statistics)
    return int(max_cuts) if max_cuts and is_possible and not _has_too_many_levels(tested) else None


def _count_given_levels(trial: Trial, given: Given, least: int = 1) -> list[int]:
    """For each categorical covariate that is given, those of ``least`` patients or more."""
    covariates = trial.covariates.at(given)
    blocks = covariates.only(covariates.categorical).blocks()
    return [len(common_levels(codes, least)) for _, block in blocks for codes in block]


def _has_many_given_levels(trial: Trial, given: Given) -> bool:
    most = max(_MANY_GIVEN_LEVELS, _MOST_DENSE_VALUES / len(trial.rows))
    return sum(_count_given_levels(trial, given)) > most


def _has_too_many_levels(covariates: Covariates) -> bool:
    """A column with a different level on every row is not tested, and so needs no table."""
    for _, block in covariates.only(covariates.categorical).blocks():
        levels = sort_values(block, np.ones(len(block), bool))
        if np.any((levels.n_values > MOST_LEVELS) & (levels.n_values < levels.n_present)):
            return True
    return False


def residuals_and_grouping(
    model: OutcomeModel, given: Given, max_cuts: int | None, seed: int
) -> tuple[Residuals, Grouping | None]:
    """``max_cuts`` is what `choose_cuts` gives."""
    assignment = model.trial.assignment
    if max_cuts and given and _suits_pieces(model, given):
        residuals = model.residuals_in_pieces(given)
        if grouping := make_grouping(residuals, assignment, max_cuts, seed):
            return residuals, grouping
    residuals = model.residuals(given)
    return residuals, make_grouping(residuals, assignment, max_cuts, seed) if max_cuts else None


def _suits_pieces(model: OutcomeModel, given: Given) -> bool:
    """Without adjustment, or given small levels, a ratio model needs the dense basis itself."""
    trial = model.trial
    if not (trial.is_large or _has_many_given_levels(trial, given)):
        return False
    if not model.scale.is_ratio:
        return True
    most_levels = max(_count_given_levels(trial, given, least=2), default=1)
    return model.adjust is not None and len(trial.rows) >= _IN_RATIO_LEVEL * most_levels


def make_grouping(
    residuals: Residuals, assignment: Assignment, max_cuts: int, seed: int
) -> Grouping | None:
    """None if there are too few independent units, or no variation."""
    units = assignment.independent_units(_SMALL_SET)
    modified = residuals.modified_outcomes
    if units is None or not modified.any():
        return None
    flipped_together, n_basis = _with_given_levels(units, residuals, assignment)
    n_flipped = flipped_together.max() + 1
    # A few clusters would count as dominant, and their guards would cost much power.
    least_units = max(N_GROUPS, _UNITS_PER_BASIS_FUNCTION * n_basis)
    if units.max() + 1 < least_units or n_flipped < _LEAST_GROUPS:
        return None
    rng = np.random.default_rng([seed, N_GROUPS])
    n_groups = min(int(n_flipped), N_GROUPS)
    groups: Integers = np.arange(n_groups)
    if n_flipped >= N_GROUPS:
        groups = rng.integers(N_GROUPS, size=n_flipped, dtype=np.int16)
    groups = groups.astype(np.uint16)[flipped_together]
    # Not by given level, in which the modified outcomes add up to 0.
    totals = _totals_by_unit(units, modified)
    size = max(1, effective_size(totals))
    dominant = None
    if is_dominated(size, residuals, assignment):
        dominant = DominantUnits.of(residuals, assignment, rng)
    stand_ins = _stand_ins(residuals, units, dominant, rng)
    projection = residuals.pieces or residuals.projection
    if projection is None and len(residuals.information):
        variances = residuals.information * residuals.design.contrasts**2
        projection = Projection.onto(residuals.design.given, variances)
    slopes = {}
    if projection is not None:
        for name, outcomes in ({PLAIN: modified} | stand_ins).items():
            slopes[name] = projection.slopes_by(groups, n_groups, outcomes)
        if dominant:
            values = dominant.values
            slopes[DOMINANT] = projection.slopes_by(dominant.places, N_DOMINANT + 1, values)
    design = residuals.design
    return Grouping(
        max_cuts=max_cuts,
        groups=groups,
        n_groups=n_groups,
        contrasts=design.contrasts,
        variances=design.variances,
        weights=design.weights,
        size=size,
        skewness=skewness(totals),
        modified=modified,
        stand_ins=stand_ins,
        projection=projection,
        slopes=slopes,
        dominant=dominant,
    )


def _totals_by_unit(units: Integers, values: Floats) -> Floats:
    n_units = units.max() + 1
    return values if n_units == len(units) else totals_by_bin(units, n_units, values)


def _stand_ins(
    residuals: Residuals, units: Integers, dominant: DominantUnits | None, rng: np.random.Generator
) -> dict[str, Floats]:
    """What each guard draws in place of the modified outcomes."""
    signs = (2 * rng.integers(2, size=units.max() + 1, dtype=np.int8) - 1)[units]

    def spread(values: Floats) -> Floats:
        return np.linalg.norm(_totals_by_unit(units, values), axis=1)

    def like(modified: Floats, sizes: Floats) -> Floats:
        """With random signs, and a total as variable as that of ``modified``."""
        values = signs * sizes * np.sqrt(residuals.design.variances)
        values *= (spread(modified) / (spread(values) + 1e-300))[:, None]
        return values.astype(np.float32)

    modified = residuals.modified_outcomes
    stand_ins = {}
    if residuals.spreads is not None:
        stand_ins["model"] = like(modified, residuals.spreads)
    if dominant:
        others = dominant.others
        stand_ins["arms"] = like(modified * others, np.abs(dominant.residuals) * others)
    elif residuals.spreads is None:
        stand_ins["arms"] = like(modified, np.abs(residuals.values))
    if dominant or residuals.spreads is None:
        stand_ins["rows"] = like(modified, residuals.design.weights)
    return stand_ins


def _with_given_levels(
    units: Integers, residuals: Residuals, assignment: Assignment
) -> tuple[Integers, int]:
    """With each small given level as one unit; and the basis functions that cut across units."""
    n_basis = len(residuals.design.given)
    for codes, n_pieces, offsets in residuals.pieces.columns if residuals.pieces else ():
        if offsets is not None or not is_constant_within(units, codes):
            n_basis += n_pieces if offsets is None else 2 * n_pieces
        elif (is_small := assignment.count_randomised(codes) < _SMALL_SET)[codes].any():
            units = renumbered(joined(units, codes, is_small))
    return units, n_basis
