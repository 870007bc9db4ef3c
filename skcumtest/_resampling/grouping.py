"""Whether a trial's draws are grouped, and if so, what each group adds to them.

The tables that follow from that are in `groups`.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import common_levels
from skcumtest._resampling.dominant import N_DOMINANT, DominantUnits, is_dominated
from skcumtest._resampling.flipped_units import FlippedUnits
from skcumtest._resampling.groups import DOMINANT, N_GROUPS, PLAIN, Grouping
from skcumtest._resampling.summands import Constraints
from skcumtest._residuals import OutcomeModel, Residuals
from skcumtest._residuals.given import GivenProjection, Projection
from skcumtest._residuals.tails import effective_size, skewness
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._statistics.catalogue import Statistic
from skcumtest._statistics.sorting import sort_values
from skcumtest._trial import Given, Trial
from skcumtest._trial.assignment import Assignment
from skcumtest._trial.covariates import Covariates

_USUAL_CUTS = 160
MOST_LEVELS = 2**14  # Each has a row in a table.
# A smaller trial is grouped too if its given levels exceed both this number, and this number over
# that of the patients. Dense basis functions would then cost several times the rest of a draw.
_MANY_GIVEN_LEVELS = 30
_MOST_DENSE_VALUES = 200_000
# The patients that a given level needs on average, for a ratio to be fitted in pieces.
_IN_RATIO_LEVEL = 250
# With "fast", a trial is grouped beyond this many patients. Under it, that saves no time.
_FAST_BEYOND = 5_000


class Cuts(NamedTuple):
    """What the user's ``max_cuts`` means for one test, if its draws may be grouped."""

    most: int
    # "fast" also takes few units, and centres the draws of patients as those of clusters. "auto"
    # cannot, since released programs must keep their seeded p-values.
    is_fast: bool


def choose_cuts(
    max_cuts: Any,
    trial: Trial,
    tested: Covariates,
    given: Given,
    statistics: tuple[Statistic, ...],
    null: str,
) -> Cuts | None:
    """None if the draws are to visit every patient."""
    is_fast = max_cuts == "fast" and len(trial.rows) > _FAST_BEYOND
    if isinstance(max_cuts, str):
        is_costly = is_fast or trial.is_large or _has_many_given_levels(trial, given)
        max_cuts = _USUAL_CUTS if is_costly else None
    is_possible = null in ("treatment", "sign") and all(each.reads_path for each in statistics)
    if not (max_cuts and is_possible) or _has_too_many_levels(tested):
        return None
    return Cuts(int(max_cuts), is_fast)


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
    model: OutcomeModel, given: Given, cuts: Cuts | None, seed: int
) -> tuple[Residuals, Grouping | None]:
    assignment = model.trial.assignment
    if cuts and given and _suits_pieces(model, given):
        residuals = model.residuals_in_pieces(given)
        if grouping := make_grouping(residuals, assignment, cuts, seed):
            return residuals, grouping
    residuals = model.residuals(given)
    return residuals, make_grouping(residuals, assignment, cuts, seed) if cuts else None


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
    residuals: Residuals, assignment: Assignment, cuts: Cuts, seed: int
) -> Grouping | None:
    """None if there are too few independent units, or no variation."""
    design = residuals.design
    modified = residuals.modified_outcomes
    many = FlippedUnits.many(residuals, assignment)
    flipped = many or (FlippedUnits.few(residuals, assignment) if cuts.is_fast else None)
    if flipped is None or not modified.any():
        return None
    rng = np.random.default_rng([seed, N_GROUPS])
    groups = flipped.groups(rng)
    projection = _projection(residuals)
    is_centred = assignment.has_centred_clusters or (cuts.is_fast and assignment.propensity is None)
    strata = flipped.pooled_strata if is_centred else None
    constraints = Constraints(projection, strata, design.weights)
    by_group = partial(constraints.summands, groups, flipped.n_groups)
    summands = {PLAIN: by_group(modified, design.contrasts, residuals.values)}
    if not many:
        factors = flipped.leverage_factors(groups, design.weights, projection)
        if factors is None:
            return None
        enlarged = modified * factors, design.contrasts * factors
        summands["leverage"] = by_group(*enlarged, residuals.values)

    # Not by given level, in which the modified outcomes add up to 0.
    totals = _totals_by_unit(flipped.units, modified)
    size = max(1, effective_size(totals))
    dominant = None
    if is_dominated(size, residuals, assignment):
        dominant = DominantUnits.of(residuals, assignment, rng)
        contrasts = np.sqrt(design.variances) * ~dominant.others
        summands[DOMINANT] = constraints.summands(
            dominant.places, N_DOMINANT + 1, dominant.values, contrasts, dominant.residuals
        )
    for name, contrasts, sizes in _stand_ins(residuals, flipped.units, dominant, rng):
        summands[name] = by_group((contrasts * sizes).astype(np.float32), contrasts, sizes)
    return Grouping(
        max_cuts=cuts.most,
        contrasts=design.contrasts,
        variances=design.variances,
        weights=design.weights,
        size=size,
        skewness=skewness(totals),
        has_uneven_clusters=design.has_centred_clusters and design.is_uneven,
        summands=summands,
        projection=projection,
        dominant=dominant,
    )


def _projection(residuals: Residuals) -> GivenProjection | None:
    """On the given covariates; or, if patients differ in their information, on the mean."""
    projection = residuals.given_projection
    if projection is None and len(residuals.information):
        variances = residuals.information * residuals.design.contrasts**2
        return Projection.onto(residuals.design.given, variances)
    return projection


def _totals_by_unit(units: Integers, values: Floats) -> Floats:
    n_units = units.max() + 1
    return values if n_units == len(units) else totals_by_bin(units, n_units, values)


def _stand_ins(
    residuals: Residuals, units: Integers, dominant: DominantUnits | None, rng: np.random.Generator
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each guard, and what it draws in place of the modified outcomes: contrasts times sizes."""
    design = residuals.design
    modified = residuals.modified_outcomes
    signs = (2 * rng.integers(2, size=units.max() + 1, dtype=np.int8) - 1)[units]

    def like(
        modified: Floats, signs: Integers, sizes: Floats, units: Integers = units
    ) -> tuple[Floats, Floats]:
        """With totals over the ``units`` that vary as much as those of ``modified``."""
        contrasts = np.multiply(signs, np.sqrt(design.variances))
        wanted, found = (
            np.linalg.norm(_totals_by_unit(units, each), axis=1)
            for each in (modified, contrasts * sizes)
        )
        return contrasts * (wanted / (found + 1e-300))[:, None], sizes

    if residuals.spreads is not None:
        yield "model", *like(modified, signs, residuals.spreads)
    values, others = (dominant.residuals, dominant.others) if dominant else (residuals.values, True)
    if design.has_centred_clusters:
        # As if permuted: each keeps the shape of its residuals, and the patients set the scale.
        yield "arms", *like(modified * others, signs * others, values, np.arange(len(units)))
    elif dominant or residuals.spreads is None:
        yield "arms", *like(modified * others, signs * others, np.abs(values))
    if dominant or residuals.spreads is None:
        yield "rows", *like(modified, signs, design.weights)
