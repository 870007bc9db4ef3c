"""One future trial: who joins it, who is treated, what happens, and what the test finds."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._planning.clustering import draw_quantiles
from skcumtest._planning.laws import Events, Law, ScaledAmounts, ShiftedAmounts
from skcumtest._planning.survival import SurvivalTimes
from skcumtest._resampling.corrections import multiplicity
from skcumtest._scales import Scale
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.frames import take_rows
from skcumtest._warnings import gathered

# A first look makes so many draws. It settles the decision if the adjusted p-value is this many
# times off the level, which the full draws then overturn in under 1 trial of 100.
_FIRST_DRAWS = 999
_FAR_BELOW = 4
_FAR_ABOVE = 2.5


def choose_law(pilot: Trial, effects: Floats, scale: Scale) -> Law:
    """``effects`` are in the order of the pilot's patients."""
    if pilot.outcome.times is not None:
        return SurvivalTimes(pilot, effects, scale)
    if pilot.outcome.has_two_values:
        return Events(pilot, effects, scale)
    if not scale.has_arm_means:
        raise ValueError(
            "Proportional odds cannot be simulated. Plan for a difference in the mean grade, or "
            "for the odds of one cut."
        )
    return ScaledAmounts(pilot, effects) if scale.is_ratio else ShiftedAmounts(pilot, effects)


class Count(NamedTuple):
    n_found: int
    refusals: list[str]  # of trials that the test could not analyse


@dataclass(frozen=True)
class Simulation:
    pilot: Trial
    law: Law
    latent_correlation: float
    allocation: float
    cluster_randomized: bool
    test: BaseInteractionTest
    alpha: float
    modifiers: Mask  # by column of X. If there are none, any finding counts.
    seed: int

    def run(self, n_patients: int, trials: range) -> Count:
        """Each trial has its own seed, so that no result depends on the workers or other sizes."""
        n_found = 0
        refusals = []
        for number in trials:
            rng = np.random.default_rng([self.seed, n_patients, number])
            X, y, design = self.draw(n_patients, rng)
            test = _changed(self.test, random_state=int(rng.integers(2**63)))
            try:
                with gathered(muted=True):
                    n_found += self._finds(test, test._read(X, y, design))
            except ValueError as error:
                refusals.append(str(error))
        return Count(n_found, refusals)

    def draw(self, n_patients: int, rng: np.random.Generator) -> tuple[Any, Any, DesignArguments]:
        pilot = self.pilot
        patients, clusters = self._recruit(n_patients, rng)
        strata = pilot.strata[patients]
        if self.cluster_randomized:
            first = np.flatnonzero(np.diff(clusters, prepend=-1))
            treated = _randomise(strata[first], self.allocation, rng)[clusters]
        else:
            treated = _randomise(clusters, self.allocation, rng)
        quantiles = draw_quantiles(clusters, self.latent_correlation, rng)
        design = DesignArguments(
            treatment=1 * treated,
            strata=strata if pilot.strata[-1] else None,
            clusters=None if pilot.clusters is None else clusters,
        )
        y = self.law.draw(patients, treated, quantiles, rng)
        return take_rows(pilot.X, pilot.rows[patients]), y, design

    @cached_property
    def _members(self) -> tuple[Integers, Integers]:
        """The pilot's patients cluster by cluster, and the size of each."""
        units = self.pilot.units
        return np.argsort(units, kind="stable"), np.bincount(units)

    def _recruit(self, n_patients: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Whole clusters with replacement, but for the last: the patients and their new cluster."""
        members, sizes = self._members
        chosen = rng.integers(len(sizes), size=-(-n_patients // sizes.min()))
        ends = np.cumsum(sizes[chosen])
        places = np.arange(n_patients)
        clusters = np.searchsorted(ends, places, side="right")
        return members[np.cumsum(sizes)[chosen[clusters]] - ends[clusters] + places], clusters

    def _finds(self, test: BaseInteractionTest, trial: Trial) -> bool:
        if self._can_look_first:
            first = self._best_pvalue(_changed(test, n_permutations=_FIRST_DRAWS), trial)
            if not self.alpha / _FAR_BELOW < first < self.alpha * _FAR_ABOVE:
                return first <= self.alpha
        return self._best_pvalue(test, trial) <= self.alpha

    @cached_property
    def _can_look_first(self) -> bool:
        """Whether a strong signal can be far below the level with so few draws."""
        test = self.test
        is_usual = test.n_permutations == "auto" and test.prior is None
        floor = multiplicity(test.correction, len(self.modifiers)) / (_FIRST_DRAWS + 1)
        return is_usual and test._subject == "covariate" and floor <= self.alpha / _FAR_BELOW

    def _best_pvalue(self, test: BaseInteractionTest, trial: Trial) -> float:
        """Adjusted, among the results that count. A pair counts if both its members do."""
        pvalues = test._fit(trial, self.alpha, checks_data=False).adjusted_pvalues_
        counts = self.modifiers[test._sources()].all(axis=1) | ~self.modifiers.any()
        return float(np.fmin.reduce(pvalues[counts], initial=1))


def _changed(test: BaseInteractionTest, **parameters: Any) -> BaseInteractionTest:
    """Of a test that is not fitted. `clone` would take a tenth of a small trial's time."""
    changed = copy(test)
    for name, value in parameters.items():
        setattr(changed, name, value)
    return changed


def _randomise(strata: Integers, allocation: float, rng: np.random.Generator) -> Mask:
    """Who is treated: in each stratum, as nearly that share as can be."""
    order = np.lexsort((rng.random(len(strata)), strata))
    due = np.floor(rng.random() + allocation * np.arange(len(strata) + 1))
    treated = np.empty(len(strata), bool)
    treated[order] = np.diff(due) > 0
    return treated
