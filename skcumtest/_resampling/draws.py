"""The resampling schemes for the null hypothesis of no interaction: one class for each.

A class says which columns a draw shuffles, how it shuffles them, and how it then recomputes the
modified outcome. Shuffling the modified outcome itself is the paper's scheme. The others are ours,
and the study of nulls compares them.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._resampling import recompute, shuffles
from skcumtest._residuals import Residuals
from skcumtest._statistics.catalogue import Statistic, evaluate
from skcumtest._statistics.lanes import LANES, empty_lanes
from skcumtest._statistics.sorting import SortedCovariates

NULLS = ("treatment", "sign", "order", "asymptotic")
_BLOCK_BYTES = 2**21  # of the blocks that are made at once


class NullDraws(ABC):
    """Makes blocks (n_blocks, n_columns, n_patients, LANES) for the kernels.

    A block ends with one modified outcome for each contrast. For the baselines it starts with
    ``moved``, the part of the outcome that a draw changes, and then the contrasts. ``fixed`` holds
    the rest of the outcome, the weights, and the modified outcomes' variances. The first lane of
    block 0 is the observed trial, so that it has the same rounding errors as the draws.
    """

    def __init__(
        self, residuals: Residuals, for_baselines: bool, moved: Floats, columns: list[Floats]
    ) -> None:
        """``columns`` are those to shuffle, apart from what the baselines add before them."""
        design = residuals.design
        if for_baselines:
            columns = [moved, *design.contrasts, *columns]
        self.columns = np.array(columns, dtype=np.float32)
        self.fixed = np.array([residuals.outcome - moved, design.weights, *residuals.variances])
        self.n_contrasts, self.n_patients = design.contrasts.shape
        self.block_bytes = self.columns.nbytes * shuffles.BLOCK
        self._for_baselines = for_baselines
        self._strata_ends = design.strata_ends
        self._weights = design.weights.astype(np.float32)
        self._information = residuals.information.astype(np.float32)
        self._projection = None
        if residuals.projection is not None:
            basis, variances = residuals.projection
            self._projection = recompute.in_tiles(basis), variances.astype(np.float32)
        self._observed = residuals.modified_outcomes.astype(np.float32)

    @abstractmethod
    def _shuffle(self, memory: Floats, key: np.uint64, first_block: int) -> None:
        """Fill ``memory`` with shuffled columns."""

    @abstractmethod
    def _recompute(self, blocks: Floats) -> None:
        """Turn the last columns into modified outcomes."""

    @staticmethod
    def observed(residuals: Residuals, for_baselines: bool) -> tuple[Floats, Floats]:
        """The trial itself as one float64 block of one lane, and ``fixed`` for it."""
        columns = [*residuals.modified_outcomes]
        if for_baselines:
            columns = [np.zeros_like(residuals.values), *residuals.design.contrasts, *columns]
        fixed = np.array([residuals.outcome, residuals.design.weights, *residuals.variances])
        return np.array(columns)[None, :, :, None], fixed

    def score(
        self,
        statistics: tuple[Statistic, ...],
        covariates: SortedCovariates,
        key: int,
        blocks: range,
        pool: Floats,
    ) -> None:
        """Fill ``pool`` (n_covariates, n_contrasts, n_statistics, len(blocks), BLOCK)."""
        at_once = min(len(blocks), max(1, _BLOCK_BYTES // self.block_bytes))
        memory = self.allocate(at_once)
        out = pool.reshape(*pool.shape[:3], -1, LANES)
        for start in range(0, len(blocks), at_once):
            made = self.fill(memory[: len(blocks) - start], key, blocks[start])
            evaluate(statistics, made, self.fixed, covariates, out, start * shuffles.PARTS)

    def allocate(self, n_blocks: int) -> Floats:
        """Memory for ``n_blocks`` of ``shuffles.BLOCK`` draws, each in parts of ``LANES`` draws."""
        rows = empty_lanes(n_blocks * shuffles.PARTS * self.columns.size)
        return rows.reshape(n_blocks, shuffles.PARTS, *self.columns.shape, LANES)

    def fill(self, memory: Floats, key: int, first_block: int) -> Floats:
        self._shuffle(memory, np.uint64(key), first_block)
        blocks = memory.reshape(-1, *memory.shape[2:])
        self._recompute(blocks)
        if self._projection:
            basis, variances = self._projection
            scratch = empty_lanes(basis.shape[2]), empty_lanes(recompute.TILE)
            recompute.project(blocks, basis, variances, *scratch)
        if first_block == 0:
            blocks[0, :, :, 0] = self.columns
            blocks[0, -self.n_contrasts :, :, 0] = self._observed
        return blocks


class _RedrawnTreatment(NullDraws):
    """Each patient keeps their residual, and gets the fitted effect of a new contrast.

    ``shifts`` (n_contrasts, n_patients) is a part of that effect which stays with the patients.
    """

    def __init__(
        self, residuals: Residuals, for_baselines: bool, shifts: Floats | None, refitted: Floats
    ) -> None:
        """``refitted`` are the arms' terms, if each draw fits the arms' means again."""
        design = residuals.design
        if shifts is None:
            shifts = np.zeros_like(design.contrasts)
        moved = residuals.arm_effect - shifts.mean(axis=0) / design.weights
        # With two arms the one term is the contrast, and needs no column of its own.
        terms = [*refitted] if len(refitted) > 1 else []
        super().__init__(residuals, for_baselines, moved, [*terms, *design.contrasts])
        self._residuals = (residuals.values + shifts).astype(np.float32)
        self._n_refitted = len(refitted)
        self._units = design.units
        self._stays_centred = False  # whether the new contrasts sum to 0 in each stratum

    def _recompute(self, blocks: Floats) -> None:
        if not self._stays_centred:
            first = int(self._for_baselines)
            recompute.centre_contrasts(blocks, self._strata_ends, self._weights, first)
        slopes = empty_lanes(self._n_refitted)
        recompute.recentre(blocks, self._residuals, self._information, slopes)


class PermutedTreatment(_RedrawnTreatment):
    """Treatment is re-randomised within strata: to patients, or to whole clusters."""

    def __init__(
        self, residuals: Residuals, for_baselines: bool, shifts: Floats | None = None
    ) -> None:
        design = residuals.design
        # Tying the path down in proportion to the information replaces refitting the arms' means.
        refitted = design.terms[:0] if len(residuals.information) else design.terms
        super().__init__(residuals, for_baselines, shifts, refitted)
        self._stays_centred = design.is_plain
        self._has_two_arms = design.two_arms
        self._first_in_cluster = None
        if design.is_clustered:
            self._first_in_cluster = np.unique(design.units, return_index=True)[1]

    def _shuffle(self, memory: Floats, key: np.uint64, first_block: int) -> None:
        arguments = memory, self.columns, self._strata_ends, key, first_block
        if self._first_in_cluster is not None:
            shuffles.permute_clusters(self._units, self._first_in_cluster, *arguments)
        elif self._has_two_arms:
            shuffles.permute_two_arms(*arguments)
        else:
            shuffles.permute(*arguments)


class PermutedPatients(PermutedTreatment):
    """Treatment is re-randomised to individual patients, ignoring their clusters."""

    def __init__(self, residuals: Residuals, for_baselines: bool) -> None:
        design = replace(residuals.design, units=np.arange(len(residuals.values)))
        super().__init__(replace(residuals, design=design), for_baselines)


class FlippedContrasts(_RedrawnTreatment):
    """The contrasts of each patient or cluster keep their sizes, and get one random sign."""

    def __init__(
        self, residuals: Residuals, for_baselines: bool, shifts: Floats | None = None
    ) -> None:
        super().__init__(residuals, for_baselines, shifts, residuals.design.terms[:0])
        if not len(self._information):
            self._information = self._weights

    def _shuffle(self, memory: Floats, key: np.uint64, first_block: int) -> None:
        arguments = memory, self.columns, self._strata_ends, key, first_block
        shuffles.flip_signs(len(self.columns), self._units, *arguments)


class FlippedResiduals(NullDraws):
    """The residuals of each patient or cluster get one random sign: a wild bootstrap."""

    def __init__(self, residuals: Residuals, for_baselines: bool) -> None:
        design = residuals.design
        moved = self._sizes(residuals) / design.weights
        first = [] if for_baselines else [moved]  # The residuals must be column 0.
        super().__init__(residuals, for_baselines, moved, [*first, *design.contrasts])
        self._units = design.units

    @staticmethod
    def _sizes(residuals: Residuals) -> Floats:
        return residuals.values

    def _shuffle(self, memory: Floats, key: np.uint64, first_block: int) -> None:
        arguments = memory, self.columns, self._strata_ends, key, first_block
        shuffles.flip_signs(1, self._units, *arguments)

    def _recompute(self, blocks: Floats) -> None:
        recompute.multiply(
            blocks, self._strata_ends, self._weights, self._information, self.n_contrasts
        )


class FlippedModelResiduals(FlippedResiduals):
    """Each patient's residual is the ratio model's standard deviation, with a random sign."""

    def __init__(self, residuals: Residuals, for_baselines: bool) -> None:
        super().__init__(residuals, for_baselines)
        self._units = np.arange(self.n_patients)

    @staticmethod
    def _sizes(residuals: Residuals) -> Floats:
        assert residuals.spreads is not None
        return residuals.spreads


class FlippedExpectedContrasts(FlippedResiduals):
    """Each patient's contrast is the standard deviation of their arm, with a random sign."""

    def __init__(self, residuals: Residuals, for_baselines: bool) -> None:
        super().__init__(residuals, for_baselines)
        self.columns[-self.n_contrasts :] = np.sqrt(residuals.design.variances)
        self._units = np.arange(self.n_patients)


class ShuffledOutcomes(NullDraws):
    """The modified outcomes are shuffled over all patients, as in the paper's algorithms."""

    def __init__(self, residuals: Residuals, for_baselines: bool) -> None:
        moved = residuals.outcome - residuals.outcome.mean()
        super().__init__(residuals, for_baselines, moved, [*residuals.modified_outcomes])

    def _shuffle(self, memory: Floats, key: np.uint64, first_block: int) -> None:
        shuffles.permute(memory, self.columns, self._strata_ends[-1:], key, first_block)

    def _recompute(self, blocks: Floats) -> None:
        """They are modified outcomes already."""


def redrawn_treatment(
    residuals: Residuals, for_baselines: bool, shifts: Floats | None = None
) -> NullDraws:
    """Permuting inside a cluster would lose what its patients' effects have in common."""
    scheme = FlippedContrasts if residuals.design.arm_varies_in_clusters else PermutedTreatment
    return scheme(residuals, for_baselines, shifts)


def plain_draws(residuals: Residuals, null: str, for_baselines: bool) -> NullDraws:
    """The draws that the user's ``null`` names, without any guard."""
    if null == "treatment":
        return redrawn_treatment(residuals, for_baselines)
    scheme = FlippedResiduals if null == "sign" else ShuffledOutcomes
    return scheme(residuals, for_baselines)
