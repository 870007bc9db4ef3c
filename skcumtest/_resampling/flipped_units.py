"""The sets of patients that share a sign in grouped draws, if a trial has enough of them."""

from dataclasses import dataclass

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling.groups import N_GROUPS
from skcumtest._residuals import Residuals
from skcumtest._residuals.given import GivenProjection
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._trial.assignment import Assignment, is_constant_within, joined, renumbered

# In a smaller stratum or given level the modified outcomes depend on each other, so it stays in one
# group.
_SMALL_SET = 100
# Small given levels are flipped whole, and so may leave fewer groups; but at least this many.
_LEAST_GROUPS = 100
# Null draws are residualised on the given basis twice, and the data once. That lowers the draws'
# variance by up to the number of basis functions over the number of units, so each function needs
# this many units.
_UNITS_PER_BASIS_FUNCTION = 50

# With few units a guard puts that variance back, and these bounds hold instead. The search of
# designs for "fast" measures the level.
_SMALL_AMONG_FEW = 8
_FEWEST_GROUPS = 20
_MOST_MEAN_LEVERAGE = 1 / 3
_MOST_LEVERAGE = 3 / 4  # A unit that is fitted almost exactly has only rounding left to enlarge.


@dataclass(frozen=True)
class FlippedUnits:
    """Each array has a code from 0 for each patient."""

    assignment: Assignment
    small: int  # A stratum or given level with fewer randomised units has one sign.
    units: Integers  # independent of each other
    together: Integers  # those, with each small given level as one
    n_basis: int  # the given basis functions that cut across units

    @classmethod
    def many(cls, residuals: Residuals, assignment: Assignment) -> "FlippedUnits | None":
        """None unless there are so many that none weighs much in any fit."""
        found = cls._of(residuals, assignment, _SMALL_SET)
        if found is None or found.count < _LEAST_GROUPS:
            return None
        least = max(N_GROUPS, _UNITS_PER_BASIS_FUNCTION * found.n_basis)
        return found if found.units.max() + 1 >= least else None

    @classmethod
    def few(cls, residuals: Residuals, assignment: Assignment) -> "FlippedUnits | None":
        """Their draws need a guard with the `leverage_factors`."""
        found = cls._of(residuals, assignment, _SMALL_AMONG_FEW)
        return found if found and found.count >= _FEWEST_GROUPS else None

    @classmethod
    def _of(cls, residuals: Residuals, assignment: Assignment, small: int) -> "FlippedUnits | None":
        units = assignment.independent_units(small)
        if units is None:
            return None
        together = units
        n_basis = len(residuals.design.given)
        for codes, n_pieces, offsets in residuals.pieces.columns if residuals.pieces else ():
            if offsets is not None or not is_constant_within(together, codes):
                n_basis += n_pieces if offsets is None else 2 * n_pieces
            elif (is_small := assignment.count_randomised(codes) < small)[codes].any():
                together = renumbered(joined(together, codes, is_small))
        return cls(assignment, small, units, together, n_basis)

    @property
    def count(self) -> int:
        return int(self.together.max()) + 1

    @property
    def n_groups(self) -> int:
        return min(self.count, N_GROUPS)

    def groups(self, rng: np.random.Generator) -> Integers:
        """Of each patient: random ones, or one for each unit if those are fewer."""
        groups: Integers = np.arange(self.count)
        if len(groups) >= N_GROUPS:
            groups = rng.integers(N_GROUPS, size=len(groups), dtype=np.int16)
        return groups.astype(np.uint16)[self.together]

    @property
    def pooled_strata(self) -> Integers:
        """With one code for all the small ones."""
        assignment = self.assignment
        is_small = assignment.small_strata(self.small)
        return renumbered(np.where(is_small, -1, np.arange(len(is_small))))[assignment.strata]

    def leverage_factors(
        self, groups: Integers, weights: Floats, projection: GivenProjection | None
    ) -> Floats | None:
        """What gives each modified outcome back the variance that the fits took, as in HC2.

        It is (n_contrasts or 1, n_patients), or None if they took too much.
        """
        assignment = self.assignment
        leverages = np.zeros((1, len(groups)))
        if assignment.is_stratified:
            units, strata = assignment.randomised_units, assignment.strata
            shares = np.bincount(units, weights)[units] / np.bincount(strata, weights)[strata]
            leverages += shares * ~assignment.small_strata(self.small)[strata]
        if projection is not None:  # Of a shift of the whole group, the share that it would fit.
            slopes = projection.slopes_by(groups, self.n_groups, projection.variances)
            fitted = np.sum(projection.fitted_by(groups, self.n_groups) * slopes, axis=1)
            shifts = totals_by_bin(groups, self.n_groups, projection.variances)
            leverages = leverages + (fitted / (shifts + 1e-300))[:, groups]
        if leverages.mean(axis=1).max() > _MOST_MEAN_LEVERAGE:
            return None
        return 1 / np.sqrt(1 - leverages.clip(0, _MOST_LEVERAGE))
