"""The modified outcomes of the observed trial and of its null draws."""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling import shuffles
from skcumtest._residuals import Residuals
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.lanes import LANES, empty_lanes, load, store, zeros

NULLS = ("treatment", "sign", "order", "asymptotic")


class NullDraws:
    """Makes blocks (n_blocks, n_columns, n_patients, LANES) for the kernels.

    A block ends with one modified outcome for each contrast. For the baselines it starts with
    the part of the outcome that a draw changes, then the contrasts; the rest of the outcome is
    ``fixed``. The first lane of block 0 is the observed trial, so that it meets the same
    arithmetic as the draws it is compared with.
    """

    def __init__(self, residuals: Residuals, null: str, for_baselines: bool) -> None:
        design = residuals.design
        self.null = null
        self.n_contrasts, self.n_patients = design.contrasts.shape
        self.residuals = residuals.values.astype(np.float32)
        self.information = residuals.information.astype(np.float32)
        self.strata_ends = design.strata_ends
        # The arms' means are fitted again in each draw, unless the tie-down stands in for that.
        refits = null == "treatment" and not len(self.information)
        self.n_terms = len(design.terms) if refits else 0
        # With two arms the one term is the contrast.
        terms = design.terms[: self.n_terms if len(design.terms) > 1 else 0]
        last = design.contrasts

        if null == "treatment":
            moved = residuals.arm_effect
            self.shuffle = shuffles.permute_two_arms if design.two_arms else shuffles.permute
        elif null == "sign":
            moved = residuals.values
            self.shuffle = shuffles.flip_signs
        else:
            moved, last = residuals.outcome - residuals.outcome.mean(), residuals.modified_outcomes
            self.shuffle = shuffles.permute
            self.strata_ends = design.strata_ends[-1:]

        first = [moved, *design.contrasts] if for_baselines else [moved] if null == "sign" else []
        self.fixed = residuals.outcome - moved if for_baselines else np.empty(0)
        self.columns = np.array([*first, *terms, *last], dtype=np.float32)
        self.block_bytes = self.columns.nbytes * LANES

    @staticmethod
    def observed(residuals: Residuals, for_baselines: bool) -> Floats:
        """The trial itself as one float64 block of one lane, with the whole outcome fixed."""
        first = [np.zeros_like(residuals.values), *residuals.design.contrasts]
        columns = [*(first if for_baselines else []), *residuals.modified_outcomes]
        return np.array(columns)[None, :, :, None]

    def allocate(self, n_blocks: int) -> Floats:
        rows = empty_lanes(n_blocks * self.columns.size, np.empty((0, LANES), np.float32))
        return rows.reshape(n_blocks, *self.columns.shape, LANES)

    def fill(self, blocks: Floats, key: int, first_block: int) -> None:
        self.shuffle(blocks, self.columns, self.strata_ends, np.uint64(key), first_block)
        if first_block == 0:
            blocks[0, :, :, 0] = self.columns
        if self.null == "treatment":
            _recentre(blocks, self.residuals, self.information, self.n_terms, self.n_contrasts)
        elif self.null == "sign":
            _multiply(blocks, self.strata_ends, self.information, self.n_contrasts)


@compiled
def _recentre(
    blocks: Floats, residuals: Floats, information: Floats, n_terms: int, n_contrasts: int
) -> None:
    """Turn permuted contrasts into modified outcomes, with residuals centred in the new arms."""
    n_blocks, n_columns, n = blocks.shape[:3]
    first_contrast = n_columns - n_contrasts
    first_term = first_contrast - n_terms if n_terms > 1 else first_contrast
    slopes = empty_lanes(n_terms, blocks)
    for b in range(n_blocks):
        for term in range(n_terms):
            total = zeros(blocks)
            for i in range(np.uint64(n)):
                total += load(blocks, (b, first_term + term, i)) * residuals[i]
            store(slopes, term, total / n)
        for c in range(first_contrast, n_columns):
            excess = total = weight = zeros(blocks)
            if len(information):
                for i in range(np.uint64(n)):
                    contrast = load(blocks, (b, c, i))
                    total += contrast * residuals[i]
                    weight += contrast * contrast * information[i]
                excess = total / weight
            for i in range(np.uint64(n)):
                contrast = load(blocks, (b, c, i))
                residual = zeros(blocks) + residuals[i]
                for term in range(n_terms):
                    residual = residual - load(blocks, (b, first_term + term, i)) * load(
                        slopes, term
                    )
                if len(information):
                    residual = residual - contrast * information[i] * excess
                store(blocks, (b, c, i), residual * contrast)


@inlined
def _centre_in_strata(column: Floats, strata_ends: Integers) -> None:
    start = 0
    for end in strata_ends:
        total = zeros(column)
        for i in range(start, end):
            total += load(column, i)
        mean = total / (end - start)
        for i in range(start, end):
            store(column, i, load(column, i) - mean)
        start = end


@compiled
def _multiply(blocks: Floats, strata_ends: Integers, information: Floats, n_contrasts: int) -> None:
    """Turn the contrasts into modified outcomes, with the flipped residuals of column 0."""
    n_blocks, n_columns, n = blocks.shape[:3]
    for b in range(n_blocks):
        # Residuals sum to 0 in a stratum. Draws that forgot it would vary too little in small ones.
        if len(strata_ends) > 1:
            _centre_in_strata(blocks[b, 0], strata_ends)
        for c in range(n_columns - n_contrasts, n_columns):
            total = weight = zeros(blocks)
            for i in range(len(information)):
                contrast = load(blocks, (b, c, i))
                total += contrast * load(blocks, (b, 0, i))
                weight += contrast * contrast * information[i]
            excess = total / weight
            for i in range(n):
                contrast, residual = load(blocks, (b, c, i)), load(blocks, (b, 0, i))
                if len(information):
                    residual = residual - contrast * information[i] * excess
                store(blocks, (b, c, i), residual * contrast)
