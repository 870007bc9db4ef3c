"""The modified outcomes of the observed trial and of its null draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling import shuffles
from skcumtest._residuals import Residuals
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.lanes import LANES, empty_lanes, if_less, load, store, zeros

NULLS = ("treatment", "sign", "order", "asymptotic")


class NullDraws:
    """Makes blocks (n_blocks, n_columns, n_patients, LANES) for the kernels.

    A block ends with one modified outcome for each contrast. For the baselines it starts with
    the part of the outcome that a draw changes, then the contrasts; the rest of the outcome is
    the first row of ``fixed``; the weights and the modified outcomes' variances follow it. The
    first lane of block 0 is the observed trial, so that it meets the same arithmetic as the draws.

    Besides the public nulls there is "contrast_sign", which gives the contrasts random signs. It
    stands in for "treatment" where the arm varies inside clusters, each of which gets one sign.
    "patients" is "treatment" as if there were no clusters, and "model" is "sign" for residuals as
    large as a model expects them, each on its own.
    ``shifts`` (n_contrasts, n_patients) is a part of the fitted effect that the draws leave with
    the patients instead of moving it with the treatment.
    """

    shuffle: Callable[..., None]

    def __init__(
        self, residuals: Residuals, null: str, for_baselines: bool, shifts: Floats | None = None
    ) -> None:
        design = residuals.design
        if null == "treatment" and design.arm_varies_in_clusters:
            null = "contrast_sign"
        elif null == "patients":
            null, design = "treatment", replace(design, units=np.arange(len(design.units)))
        self.null = "sign" if null == "model" else null
        self.weights = design.weights.astype(np.float32)
        # Only a permutation of like patients leaves the contrasts centred.
        self.centres = null == "contrast_sign" or (null == "treatment" and not design.is_plain)
        self.n_contrasts, self.n_patients = design.contrasts.shape
        shifts = np.zeros_like(design.contrasts) if shifts is None else shifts
        self.residuals = (residuals.values + shifts).astype(np.float32)
        self.projection = [each.astype(np.float32) for each in residuals.projection or ()]
        self.observed_outcomes = residuals.modified_outcomes.astype(np.float32)
        self.information = residuals.information.astype(np.float32)
        self.strata_ends = design.strata_ends
        # The arms' means are fitted again in each draw, unless the tie-down stands in for that.
        refits = null == "treatment" and not len(self.information)
        self.n_terms = len(design.terms) if refits else 0
        # With two arms the one term is the contrast.
        terms = design.terms[: self.n_terms if len(design.terms) > 1 else 0]
        moved, last = residuals.arm_effect - shifts.mean(axis=0) / design.weights, design.contrasts

        if null == "treatment" and design.is_clustered:
            leaders = np.unique(design.units, return_index=True)[1]
            self.shuffle = partial(shuffles.permute_clusters, design.units, leaders)
        elif null == "treatment":
            self.shuffle = shuffles.permute_two_arms if design.two_arms else shuffles.permute
        elif null == "contrast_sign":
            self.shuffle = partial(shuffles.flip_signs, 2 * self.n_contrasts + 1, design.units)
            if not len(self.information):
                self.information = self.weights
        elif null == "sign":
            moved = residuals.values / design.weights
            self.shuffle = partial(shuffles.flip_signs, 1, design.units)
        elif null == "model":
            assert residuals.spreads is not None
            moved = residuals.spreads / design.weights
            self.shuffle = partial(shuffles.flip_signs, 1, np.arange(self.n_patients))
        else:
            moved, last = residuals.outcome - residuals.outcome.mean(), residuals.modified_outcomes
            self.shuffle = shuffles.permute
            self.strata_ends = design.strata_ends[-1:]

        first = [moved, *design.contrasts] if for_baselines else [moved] * (self.null == "sign")
        self.fixed = np.array([residuals.outcome - moved, design.weights, *residuals.variances])
        self.for_baselines = for_baselines
        self.columns = np.array([*first, *terms, *last], dtype=np.float32)
        self.block_bytes = self.columns.nbytes * shuffles.BLOCK

    @staticmethod
    def observed(residuals: Residuals, for_baselines: bool) -> tuple[Floats, Floats]:
        """The trial itself as one float64 block of one lane, and ``fixed`` for it."""
        first = [np.zeros_like(residuals.values), *residuals.design.contrasts]
        columns = [*(first if for_baselines else []), *residuals.modified_outcomes]
        fixed = np.array([residuals.outcome, residuals.design.weights, *residuals.variances])
        return np.array(columns)[None, :, :, None], fixed

    def allocate(self, n_blocks: int) -> Floats:
        """For so many times ``shuffles.BLOCK`` draws, which narrower lanes take in parts."""
        rows = empty_lanes(n_blocks * shuffles.PARTS * self.columns.size)
        return rows.reshape(n_blocks, shuffles.PARTS, *self.columns.shape, LANES)

    def fill(self, memory: Floats, key: int, first_block: int) -> Floats:
        self.shuffle(memory, self.columns, self.strata_ends, np.uint64(key), first_block)
        blocks = memory.reshape(-1, *memory.shape[2:])
        if self.centres:
            _centre_contrasts(blocks, self.strata_ends, self.weights, int(self.for_baselines))
        if self.null == "sign":
            _multiply(blocks, self.strata_ends, self.weights, self.information, self.n_contrasts)
        elif self.null != "order":
            _recentre(blocks, self.residuals, self.information, empty_lanes(self.n_terms))
        if self.projection:
            _project(blocks, *self.projection, empty_lanes(self.projection[0].shape[1]))
        if first_block == 0:
            blocks[0, :, :, 0] = self.columns
            blocks[0, -self.n_contrasts :, :, 0] = self.observed_outcomes
        return blocks


@compiled
def _recentre(blocks: Floats, residuals: Floats, information: Floats, slopes: Floats) -> None:
    """Turn redrawn contrasts into modified outcomes, with residuals centred in the new arms."""
    n_blocks, n_columns, n = blocks.shape[:3]
    first_contrast, n_terms = n_columns - len(residuals), len(slopes)
    first_term = first_contrast - n_terms if n_terms > 1 else first_contrast
    for b in range(n_blocks):
        for c in range(first_contrast, n_columns):
            own = residuals[c - first_contrast]
            for term in range(n_terms):
                total = zeros(blocks)
                for i in range(np.uint64(n)):
                    total += load(blocks, (b, first_term + term, i)) * own[i]
                store(slopes, term, total / n)
            excess = total = weight = zeros(blocks)
            if len(information):
                for i in range(np.uint64(n)):
                    contrast = load(blocks, (b, c, i))
                    total += contrast * own[i]
                    weight += contrast * contrast * information[i]
                excess = if_less(0.0, weight, total / weight, 0.0)
            for i in range(np.uint64(n)):
                contrast = load(blocks, (b, c, i))
                residual = zeros(blocks) + own[i]
                for term in range(n_terms):
                    residual = residual - load(blocks, (b, first_term + term, i)) * load(
                        slopes, term
                    )
                if len(information):
                    residual = residual - contrast * information[i] * excess
                store(blocks, (b, c, i), residual * contrast)


@compiled
def _project(blocks: Floats, shapes: Floats, variances: Floats, slopes: Floats) -> None:
    """`Projection.remove`, for the modified outcomes of every draw."""
    n_contrasts, n_shapes, n = shapes.shape
    for b in range(len(blocks)):
        for c in range(n_contrasts):
            modified = blocks[b, blocks.shape[1] - n_contrasts + c]
            for k in range(n_shapes):
                total = zeros(blocks)
                for i in range(np.uint64(n)):
                    total += load(modified, i) * shapes[c, k, i]
                store(slopes, k, total)
            for i in range(np.uint64(n)):
                fitted = zeros(blocks)
                for k in range(np.uint64(n_shapes)):
                    fitted += load(slopes, k) * shapes[c, k, i]
                store(modified, i, load(modified, i) - fitted * variances[c, i])


@inlined
def _centre(column: Floats, strata_ends: Integers, weights: Floats, outside: float) -> None:
    """Centre in each stratum. Patients no further from 0 than ``outside`` have no part in it."""
    start = 0
    for end in strata_ends:
        total = mass = zeros(column)
        for i in range(start, end):
            total += load(column, i) * weights[i]
            mass += if_less(outside, abs(load(column, i)), weights[i], 0.0)
        mean = total / mass
        for i in range(start, end):
            value = load(column, i)
            store(column, i, if_less(outside, abs(value), value - mean, 0.0))
        start = end


@compiled
def _centre_contrasts(blocks: Floats, strata_ends: Integers, weights: Floats, first: int) -> None:
    for b in range(len(blocks)):
        for c in range(first, blocks.shape[1]):
            _centre(blocks[b, c], strata_ends, weights, 0.0)


@compiled
def _multiply(
    blocks: Floats, strata_ends: Integers, weights: Floats, information: Floats, n_contrasts: int
) -> None:
    """Turn the contrasts into modified outcomes, with the flipped residuals of column 0."""
    n_blocks, n_columns, n = blocks.shape[:3]
    for b in range(n_blocks):
        # Residuals sum to 0 in a stratum. Draws that forgot it would vary too little in small ones.
        if len(strata_ends) > 1:
            _centre(blocks[b, 0], strata_ends, weights, -1.0)
        for c in range(n_columns - n_contrasts, n_columns):
            total = weight = zeros(blocks)
            for i in range(len(information)):
                contrast = load(blocks, (b, c, i))
                total += contrast * load(blocks, (b, 0, i)) * weights[i]
                weight += contrast * contrast * information[i]
            excess = total / weight
            for i in range(n):
                contrast, residual = load(blocks, (b, c, i)), load(blocks, (b, 0, i)) * weights[i]
                if len(information):
                    residual = residual - contrast * information[i] * excess
                store(blocks, (b, c, i), residual * contrast)
