"""Compiled steps that turn shuffled columns into the modified outcomes of each draw.

``blocks`` is (n_blocks, n_columns, n_patients, LANES), and is changed in place.
"""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.lanes import if_less, load, store, zeros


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
def project(blocks: Floats, basis: Floats, variances: Floats, slopes: Floats) -> None:
    """`Projection.remove`, for the modified outcomes of every draw."""
    n_contrasts, n_basis, n = basis.shape
    for b in range(len(blocks)):
        for c in range(n_contrasts):
            modified = blocks[b, blocks.shape[1] - n_contrasts + c]
            for k in range(n_basis):
                total = zeros(blocks)
                for i in range(np.uint64(n)):
                    total += load(modified, i) * basis[c, k, i]
                store(slopes, k, total)
            for i in range(np.uint64(n)):
                fitted = zeros(blocks)
                for k in range(np.uint64(n_basis)):
                    fitted += load(slopes, k) * basis[c, k, i]
                store(modified, i, load(modified, i) - fitted * variances[c, i])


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
