"""Each patient's chance of each arm, and what the strata become inside a group of patients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals.design import dose_contrast, stratum_means
from skcumtest._trial import Trial
from skcumtest._trial.assignment import is_constant_within
from skcumtest._trial.treatment import MIN_ARM

# A stratum gets arm means of its own if the group can expect this many of its patients in each
# arm. The rule rests on the expected count, since choosing by the actual one would bias the rest.
_EXPECTED_IN_CELL = 5
# A stratum that lies wholly in the group has its counts by design, and needs only this many.
_IN_WHOLE_CELL = 3
# Smaller strata are independent units if there are this many. Fewer would leave hardly any degrees
# of freedom, so their patients then count as independent, which errs on the safe side.
_FEWEST_BLOCKS = 10
# Strata are taken to have one allocation unless a chi-squared test of that has a smaller p-value.
_UNEQUAL_ALLOCATION = 0.01


class Group(NamedTuple):
    """Some patients who could have had either arm. Each array has an entry for each."""

    patients: Integers  # their places in the whole trial, ascending
    weights: Floats  # how much each counts in the target, with a sum of 1
    cells: Integers  # from 0: the strata that are large here, and one cell for all the others
    units: Integers  # independent of each other, with the same codes in every group
    is_grouped: bool  # whether a unit may hold several patients


class Tilting(NamedTuple):
    """Towards the treated, or the overlap (Li, Morgan and Zaslavsky, 2018)."""

    weights: Floats  # in that population
    # The weights are estimated. These factors, of expectation 1, allow for that in an influence.
    realised: Floats

    @classmethod
    def of(cls, population: str, treated: Floats, propensity: Floats) -> "Tilting | None":
        if population == "all":
            return None
        if population == "treated":
            return cls(propensity, treated / propensity)
        variances = propensity * (1 - propensity)
        return cls(variances, (treated - propensity) ** 2 / variances)


@dataclass(frozen=True)
class Allocation:
    """How two arms, or doses, were dealt out. Arrays end with (n_patients,) of the whole trial."""

    trial: Trial
    doses: Floats  # for two arms: 1 for the treated, 0 for the control, NaN for any other arm
    contrast: Floats  # the dose less its expectation
    variance: Floats  # of that, over randomisations; 0 for a patient who had no choice of arm
    sides: Mask  # (2, n_patients): the treated and the control; of doses, the higher and lower
    chances: Floats  # (2, n_patients): of being on each side
    tilting: Tilting | None = None

    @classmethod
    def of_arms(
        cls, trial: Trial, control: int, treated: int, population: str = "all"
    ) -> "Allocation":
        """For two codes of the treatment."""
        arms = np.array([[treated], [control]])
        sides = trial.treatment.codes == arms
        assignment = trial.assignment
        if assignment.propensity is not None:
            chances = np.where(arms == 1, assignment.propensity, 1 - assignment.propensity)
        elif assignment.has_whole_clusters:  # Each counts once, whatever its size.
            shares = 1 / np.bincount(assignment.units)[assignment.units]
            counts = np.array([np.bincount(assignment.strata, shares * side) for side in sides])
            chances = (counts / np.bincount(assignment.strata, shares))[:, assignment.strata]
        else:
            chances = stratum_means(1.0 * sides, trial)
        doses = np.where(sides.any(axis=0), sides[0], np.nan)
        expected = chances[0] / np.maximum(chances.sum(axis=0), 1e-300)
        variance = expected * (1 - expected)
        tilting = Tilting.of(population, doses, expected)
        return cls(trial, doses, doses - expected, variance, sides, chances, tilting)

    @classmethod
    def of_doses(cls, trial: Trial) -> "Allocation":
        contrast, variance = dose_contrast(trial)
        sides = np.array([contrast > 0, contrast <= 0])
        return cls(
            trial,
            trial.treatment.received,
            contrast,
            variance,
            sides,
            chances=np.full(sides.shape, 0.5),
        )

    def varies(self) -> bool:
        """Whether some patients had other chances than others, by design."""
        assignment = self.trial.assignment
        if assignment.propensity is not None:
            return bool(np.ptp(assignment.propensity))
        dealt = np.flatnonzero((self.variance > 0) & ~np.isnan(self.doses))
        dealt = dealt[assignment.first_randomised(dealt)]
        counts = stats.contingency.crosstab(
            assignment.strata[dealt], assignment.treatment.arms[dealt]
        ).count
        return bool(stats.chi2_contingency(counts).pvalue < _UNEQUAL_ALLOCATION)

    def group(self, patients: Integers, weights: Floats) -> Group:
        assignment = self.trial.assignment
        weights = weights / weights.sum()
        units = assignment.units[patients]
        is_grouped = assignment.is_clustered
        if assignment.strata[patients[0]] == assignment.strata[patients[-1]]:
            return Group(patients, weights, np.zeros_like(patients), units, is_grouped)
        present, strata = np.unique(assignment.strata[patients], return_inverse=True)
        sides = self.sides[:, patients]
        counts = np.array([self._count(strata[side], patients[side], strata[-1]) for side in sides])
        is_large = self._is_large(patients, weights, strata, counts)
        if np.sum(~is_large) >= _FEWEST_BLOCKS:
            is_block = np.isin(np.arange(assignment.n_strata), present[~is_large])
            if (with_blocks := assignment.units_joining(is_block)) is not None:
                units = with_blocks[patients]
                is_grouped = True
        # The small strata need both arms between them, or else join the least of the large.
        if not is_large.all() and counts[:, ~is_large].sum(axis=1).min() < MIN_ARM:
            is_large[np.where(is_large, counts.sum(axis=0), np.inf).argmin()] = False
        cells = np.where(is_large, np.cumsum(is_large) - 1, is_large.sum())
        return Group(patients, weights, cells[strata], units, is_grouped)

    def _count(self, strata: Integers, patients: Integers, last: int) -> Integers:
        """What was randomised in each stratum: patients, or whole clusters."""
        first = self.trial.assignment.first_randomised(patients)
        return np.bincount(strata[first], minlength=last + 1)

    def _is_large(
        self, patients: Integers, weights: Floats, strata: Integers, counts: Integers
    ) -> Mask:
        """Which of the group's strata can have arm means of their own."""
        sizes = np.bincount(strata)
        chances = self.chances[:, patients]
        # Kish's effective size, as it is expected to be in each arm.
        squares = np.array([np.bincount(strata, weights**2 / chance) for chance in chances])
        expected = np.bincount(strata, weights) ** 2 / squares.max(axis=0)
        expected *= self._count(strata, patients, strata[-1]) / sizes  # in units, not patients
        has_both = counts.min(axis=0) >= MIN_ARM
        relative = weights / chances[0]
        if not is_constant_within(strata, (relative / relative.max()).round(9)):
            # A weighted mean of a few patients is biased, and over many strata that adds up.
            return has_both & (expected >= max(_EXPECTED_IN_CELL, np.sqrt(len(patients)) / 2))
        in_trial = np.bincount(self.trial.assignment.strata)[
            np.unique(self.trial.assignment.strata[patients])
        ]
        is_whole = (sizes == in_trial) & (counts.min(axis=0) >= _IN_WHOLE_CELL)
        return has_both & (is_whole | (expected.round(9) >= _EXPECTED_IN_CELL))
