"""How the treatment was assigned. This module decides the independent unit, and the folds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.confounding import Confounding, Overlap
from skcumtest._trial.treatment import Treatment

# A stratum of fewer units is a matched set or a block: its mean holds so much of each member that
# their estimated effects would blur together.
SMALL_STRATUM = 20
# Strata with fewer units than this are held out whole. A half would hold too little.
_LEAST_TO_HALVE = 8
# If crossed clusters chain more than this share of the patients together, too few sets are left.
_ENTANGLED = 0.1


class Factor(NamedTuple):
    """One of the columns that were passed as the strata."""

    name: str
    levels: Integers  # for each block: a position in ``labels``
    labels: tuple[Any, ...]


@dataclass(frozen=True)
class Assignment:
    """Who received what, and how it was randomised. Arrays have an entry for each patient."""

    treatment: Treatment
    strata: Integers  # codes from 0, ascending once the trial is in canonical order
    clusters: Integers | None = None  # codes from 0, which a part of the trial keeps
    propensity: Floats | None = None  # the assignment probability of the second arm
    blocks: Integers | None = None  # the strata as passed, whose codes a part of the trial keeps
    factors: tuple[Factor, ...] = ()
    is_pooled: bool = False  # whether `pool_small_strata` joined the blocks into fewer strata
    confounding: Confounding | None = None  # if it was not randomised, and the propensity estimated

    @property
    def is_observational(self) -> bool:
        return self.confounding is not None

    @property
    def overlap(self) -> Overlap | None:
        return self.confounding and self.confounding.overlap

    def take(self, patients: Integers) -> "Assignment":
        """Some of the patients, in an order that keeps the strata ascending."""
        strata = np.zeros(len(patients), int)
        if self.strata.any():
            strata = np.cumsum(np.diff(self.strata[patients], prepend=-1) > 0) - 1
        return replace(
            self,
            treatment=self.treatment.take(patients),
            strata=strata,
            clusters=None if self.clusters is None else self.clusters[patients],
            propensity=None if self.propensity is None else self.propensity[patients],
            blocks=None if self.blocks is None else self.blocks[patients],
            confounding=self.confounding and self.confounding.take(patients),
        )

    def with_control(self, control: Any) -> "Assignment":
        """Of two arms, with ``control`` first."""
        treatment = self.treatment.with_control(control)
        if treatment is self.treatment:
            return self
        propensity = None if self.propensity is None else 1 - self.propensity
        return replace(self, treatment=treatment, propensity=propensity)

    # The strata

    @property
    def n_strata(self) -> int:
        return int(self.strata[-1]) + 1

    @property
    def is_stratified(self) -> bool:
        return self.n_strata > 1

    def named_strata(self) -> Iterator[tuple[str, Integers, tuple[Any, ...]]]:
        """Each column of the strata: its name, each patient's level, and the levels' labels."""
        for name, levels, labels in self.factors:
            yield name, levels[self.blocks], labels

    # The units

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None

    @cached_property
    def units(self) -> Integers:
        """Each patient's cluster, or else the patient: numbered from 0 in order of appearance."""
        if self.clusters is None:
            return np.arange(len(self.strata))
        _, first, codes = np.unique(self.clusters, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[codes]

    @property
    def n_units(self) -> int:
        return len(self.strata) if self.clusters is None else int(self.units.max()) + 1

    @property
    def unit_noun(self) -> str:
        return "clusters" if self.is_clustered else "patients"

    def clusters_of(self, patients: Integers) -> Integers | None:
        """For a model that allows for clusters; None if there are none."""
        return self.units[patients] if self.is_clustered else None

    @cached_property
    def arm_varies_in_clusters(self) -> bool:
        clusters = self.clusters
        return clusters is not None and not is_constant_within(clusters, self.treatment.codes)

    @property
    def has_whole_clusters(self) -> bool:
        """Whether clusters were randomised, and not patients."""
        return self.is_clustered and not self.arm_varies_in_clusters

    @property
    def has_centred_clusters(self) -> bool:
        """Whether whole clusters' contrasts are centred on their own mean, and not by a propensity.

        A variance that ignores this counts a covariate's main effect as noise, once for each
        patient of a cluster.
        """
        return self.has_whole_clusters and self.propensity is None

    @property
    def randomised_units(self) -> Integers:
        """Each patient's cluster if it was randomised whole, or else the patient."""
        return self.units if self.has_whole_clusters else np.arange(len(self.strata))

    def first_randomised(self, patients: Integers) -> Integers | slice:
        """The places among these patients of one from each of their `randomised_units`."""
        if not self.has_whole_clusters:
            return slice(None)
        return np.unique(self.units[patients], return_index=True)[1]

    def count_randomised(self, groups: Integers) -> Integers:
        """For each group of patients, such as a stratum: how many units were randomised in it.

        A cluster with one arm there counts once, and one with several counts by its patients.
        """
        if not self.is_clustered:
            return np.bincount(groups)
        cells = renumbered(self.units * (groups.max() + 1) + groups)
        codes = self.treatment.codes
        is_mixed = np.bincount(cells, codes != _one_of_each(cells, codes)[cells]) > 0
        shares = np.where(is_mixed, 1, 1 / np.bincount(cells))
        return np.bincount(groups, shares[cells]).round().astype(int)

    def small_strata(self, least: int) -> Mask:
        """Which strata have fewer than ``least`` randomised units. A lone one never has."""
        if not self.is_stratified:
            return np.zeros(1, dtype=bool)
        return self.count_randomised(self.strata) < least

    def independent_units(self, least: int) -> Integers | None:
        """Codes from 0 for sets of patients that are independent of each other.

        A cluster is one set, and so is a stratum of fewer than ``least`` units, whose arms were
        assigned together. None if clusters that cross those strata leave no such sets.
        """
        units = self.units_joining(self.small_strata(least))
        return units if units is None or units is self.units else renumbered(units)

    def units_joining(self, strata: Mask) -> Integers | None:
        """As `independent_units`, but for these strata, and not renumbered."""
        if not strata.any():
            return self.units
        if is_constant_within(self.units, self.strata):
            return joined(self.units, self.strata, strata)
        # Clusters that cross strata chain them: the sets are the components of that graph.
        is_tied = strata[self.strata]
        edges = self.units[is_tied], self.n_units + self.strata[is_tied]
        n_nodes = self.n_units + self.n_strata
        graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(n_nodes, n_nodes))
        components = csgraph.connected_components(graph, directed=False)[1][self.units]
        most = max(np.bincount(self.units).max(), _ENTANGLED * len(components))
        return components if np.bincount(components).max() <= most else None

    @property
    def units_for_scores(self) -> Integers:
        """Those over which patients' own estimated effects are summed, and split into folds.

        A few small strata would leave hardly any degrees of freedom. Their members, like those of
        strata that clusters entangle, count as independent, which is conservative.
        """
        units = self.independent_units(SMALL_STRATUM) if self.n_strata > SMALL_STRATUM else None
        return self.units if units is None else units

    def scored_together(self, patients: Integers) -> Integers | None:
        """Their `units_for_scores`, for a model of the effect; None if each patient is alone."""
        units = self.units_for_scores
        return units[patients] if self.is_clustered or units.max() + 1 < len(units) else None

    @property
    def replicates(self) -> Integers:
        """Each patient's cluster, or matched set: a stratum with no two units in one arm."""
        units = self.units
        # A cluster with several arms is a comparison of its own.
        if not self.is_stratified or self.arm_varies_in_clusters:
            return units
        first = self._first_in_unit
        strata = self.strata[first]
        if self.treatment.kind == "dose":  # Three doses leave a residual beside the slope.
            is_matched = np.bincount(strata) == 2
        else:
            counts = np.zeros((self.n_strata, len(self.treatment.labels)), int)
            np.add.at(counts, (strata, self.treatment.codes[first]), 1)
            is_matched = counts.max(axis=1) == 1
        return renumbered(joined(units, self.strata, is_matched))

    @property
    def _first_in_unit(self) -> Integers:
        return np.unique(self.units, return_index=True)[1]

    # The folds. All keep a cluster whole, and depend only on the seed and on the canonical order.
    # Each draws its random numbers in its own way, on which released seeded results rest.
    # ``control`` is the code of that arm.

    def folds(self, n_folds: int, seed: int, control: int = 0) -> Integers:
        """Folds to evaluate a model on: balanced by arm and stratum, and blind to the outcome.

        Each of the `units_for_scores` stays whole.
        """
        units = self.units_for_scores
        first = np.unique(units, return_index=True)[1]
        arms = _control_first(self.treatment.arms, control)
        arms = arms[first] * is_constant_within(units, arms)
        # A stratum that is one unit must not fix its own turn.
        sizes = np.bincount(self.strata[first], minlength=self.n_strata)
        strata = np.where(sizes > 1, np.arange(self.n_strata), -1)[self.strata[first]]
        order = np.lexsort((np.random.default_rng(seed).random(len(first)), arms, strata))
        return (np.argsort(order) % n_folds)[units]

    def holdout(self, share: float, seed: int, control: int = 0) -> Mask:
        """The same share of each arm in each stratum. Blind to the outcome, or it would leak.

        If the typical stratum is too small to halve, the share is of whole strata instead.
        """
        rng = np.random.default_rng(seed)
        first = self._first_in_unit
        n = len(first)
        strata = self.strata[first]
        arms = _control_first(self.treatment.codes[first], control) * (
            not self.arm_varies_in_clusters
        )
        order = np.lexsort((rng.random(n), arms, strata))
        held_out = np.empty(n, dtype=bool)
        held_out[order] = np.diff(np.floor(share * np.arange(n + 1) + rng.random())) > 0
        if strata[-1] and np.median(np.bincount(strata)) < _LEAST_TO_HALVE:
            turns = rng.permutation(strata[-1] + 1)
            held_out = turns[strata] < share * len(turns)
        return held_out[self.units]

    def cross_fitting_splits(
        self, n_folds: int, rng: np.random.Generator
    ) -> Iterator[tuple[Integers, Integers]]:
        """For each fold, the patients to train on and those to predict, blind to their arms.

        Both are shuffled: the canonical order follows the outcome, which a model's own folds must
        not see.
        """
        units = self.units
        turns = rng.permutation(self.n_units)
        shuffled = np.argsort(np.argsort(turns)[units] + rng.random(len(units)) / 2)
        for fold in np.array_split(turns, min(n_folds, len(turns))):
            is_held_out = np.isin(units, fold)[shuffled]
            yield shuffled[~is_held_out], shuffled[is_held_out]


def _control_first(codes: Integers, control: int) -> Integers:
    """Keys by which to sort the arms, so that what the control is called does not matter."""
    return np.where(codes == control, -1, codes)


def random_folds(units: Integers, n_folds: int, rng: np.random.Generator) -> Integers:
    """Inside a model, which is told only each row's unit."""
    return (rng.permutation(units.max() + 1) % n_folds)[units]


def joined(units: Integers, groups: Integers, is_joined: Mask) -> Integers:
    """New codes, in which each of the groups that ``is_joined`` is one unit."""
    return np.where(is_joined[groups], len(units) + groups, units)


def renumbered(codes: Integers) -> Integers:
    """From 0, without a break."""
    return np.unique(codes, return_inverse=True)[1]


def is_constant_within(groups: Integers, values: Integers | Floats) -> bool:
    return np.array_equal(_one_of_each(groups, values)[groups], values)


def _one_of_each(groups: Integers, values: np.ndarray) -> np.ndarray:
    """For each group, the value of one of its members."""
    one_value = np.empty(groups.max() + 1, values.dtype)
    one_value[groups] = values
    return one_value
