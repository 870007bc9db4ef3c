"""Compiled steps that turn shuffled columns into the modified outcomes of each draw.

``blocks`` is (n_blocks, n_columns, n_patients, LANES), and is changed in place.
"""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.lanes import if_less, load, store, zeros

TILE = 64  # So many patients' draws and basis functions stay in the cache together.


@compiled
def recentre(blocks: Floats, residuals: Floats, information: Floats, slopes: Floats) -> None:
    """Turn redrawn contrasts into modified outcomes, with residuals centred in the new arms."""
    n_blocks, n_columns, n = blocks.shape[:3]
    first_contrast = n_columns - len(residuals)
    n_terms = len(slopes)
    first_term = first_contrast - n_terms if n_terms > 1 else first_contrast
    for b in range(n_blocks):
        for c in range(first_contrast, n_columns):
            own = residuals[c - first_contrast]
            for term in range(n_terms):
                total = zeros(blocks)
                for i in range(np.uint64(n)):
                    total += load(blocks, (b, first_term + term, i)) * own[i]
                store(slopes, term, total / n)
            excess = total = information_sum = zeros(blocks)
            if len(information):
                for i in range(np.uint64(n)):
                    contrast = load(blocks, (b, c, i))
                    total += contrast * own[i]
                    information_sum += contrast * contrast * information[i]
                excess = if_less(0.0, information_sum, total / information_sum, 0.0)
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
def project(blocks: Floats, basis: Floats, variances: Floats, slopes: Floats, fit: Floats) -> None:
    """`Projection.remove`, for the modified outcomes of every draw.

    ``basis`` is what `in_tiles` gives. ``slopes`` and ``fit`` are scratch, with a row for each
    basis function and for each patient of a tile.
    """
    n_contrasts, n = variances.shape
    for b in range(len(blocks)):
        for c in range(n_contrasts):
            modified = blocks[b, blocks.shape[1] - n_contrasts + c]
            for k in range(len(slopes)):
                store(slopes, k, zeros(blocks))
            for tile, start in enumerate(range(0, n, TILE)):
                _add_product(basis[c, tile], modified[start : start + TILE], slopes)
            for tile, start in enumerate(range(0, n, TILE)):
                for i in range(TILE):
                    store(fit, i, zeros(blocks))
                _add_product(basis[c, tile].T, slopes, fit)
                for i in range(start, min(start + TILE, n)):
                    store(modified, i, load(modified, i) - load(fit, i - start) * variances[c, i])


@inlined
def _add_product(matrix: Floats, rows: Floats, sums: Floats) -> None:
    """``sums += matrix @ rows``. Four sums at a time do not wait on each other."""
    for k in range(0, len(sums), 4):
        first, second = load(sums, k), load(sums, k + 1)
        third, fourth = load(sums, k + 2), load(sums, k + 3)
        for i in range(np.uint64(len(rows))):
            row = load(rows, i)
            first += row * matrix[k, i]
            second += row * matrix[k + 1, i]
            third += row * matrix[k + 2, i]
            fourth += row * matrix[k + 3, i]
        store(sums, k, first)
        store(sums, k + 1, second)
        store(sums, k + 2, third)
        store(sums, k + 3, fourth)


def in_tiles(basis: Floats) -> Floats:
    """(n_contrasts, n_tiles, n_functions, TILE) in float32, from patients on the last axis.

    Zeros fill the last tile, and bring the functions to a multiple of four.
    """
    n_contrasts, n_functions, n = basis.shape
    tiles = np.zeros((n_contrasts, -(-n // TILE), -(-n_functions // 4) * 4, TILE), np.float32)
    for tile, start in enumerate(range(0, n, TILE)):
        part = basis[..., start : start + TILE]
        tiles[:, tile, :n_functions, : part.shape[2]] = part
    return tiles


@inlined
def _centre(column: Floats, strata_ends: Integers, weights: Floats, outside: float) -> None:
    """Centre in each stratum. Patients no further from 0 than ``outside`` have no part in it."""
    start = 0
    for end in strata_ends:
        total = total_weight = zeros(column)
        for i in range(start, end):
            total += load(column, i) * weights[i]
            total_weight += if_less(outside, abs(load(column, i)), weights[i], 0.0)
        mean = total / total_weight
        for i in range(start, end):
            value = load(column, i)
            store(column, i, if_less(outside, abs(value), value - mean, 0.0))
        start = end


@compiled
def centre_contrasts(blocks: Floats, strata_ends: Integers, weights: Floats, first: int) -> None:
    for b in range(len(blocks)):
        for c in range(first, blocks.shape[1]):
            _centre(blocks[b, c], strata_ends, weights, 0.0)


@compiled
def multiply(
    blocks: Floats, strata_ends: Integers, weights: Floats, information: Floats, n_contrasts: int
) -> None:
    """Turn the contrasts into modified outcomes, with the flipped residuals of column 0."""
    n_blocks, n_columns, n = blocks.shape[:3]
    for b in range(n_blocks):
        # Residuals sum to 0 in a stratum. Uncentred draws would vary too little in small strata.
        if len(strata_ends) > 1:
            _centre(blocks[b, 0], strata_ends, weights, -1.0)
        for c in range(n_columns - n_contrasts, n_columns):
            total = information_sum = zeros(blocks)
            for i in range(len(information)):
                contrast = load(blocks, (b, c, i))
                total += contrast * load(blocks, (b, 0, i)) * weights[i]
                information_sum += contrast * contrast * information[i]
            excess = total / information_sum
            for i in range(n):
                contrast = load(blocks, (b, c, i))
                residual = load(blocks, (b, 0, i)) * weights[i]
                if len(information):
                    residual = residual - contrast * information[i] * excess
                store(blocks, (b, c, i), residual * contrast)
