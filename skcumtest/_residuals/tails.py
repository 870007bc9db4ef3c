"""Measures of heavy tails and skewness, and a regression that is robust to them."""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._scales.likelihoods import weighted_products

_HEAVY_KURTOSIS = 4.5  # A normal outcome's is 3.
# Beyond this effective size, no few patients can pull an arm's mean.
_LARGE_SIZE = 300
# A total with this skewness has tails 1.5 times as heavy as the null draws', at p = 1 in 2,000.
SKEWED = 0.06
# A covariate is rare if at most this many patients differ from its most common value: beyond that,
# their total is near enough to normal.
RARE = 40
_ROBUST_STEPS = 25  # at most; the fit only centres a guard, and need not be exact
# Residuals are clipped at this many times their median size: two standard deviations, if normal.
_CLIP = 3


def effective_size(values: Floats) -> float:
    """The effective sample size: n over the kurtosis. For several rows, the smallest."""
    squares = values * values
    return float(np.min(squares.sum(axis=-1) ** 2 / (np.sum(squares * squares, axis=-1) + 1e-300)))


def skewness(values: Floats) -> float:
    """The absolute skewness of the sum of the values. For several rows, the largest."""
    squares = values * values
    cubes = np.sum(squares * values, axis=-1)
    return float(np.max(np.abs(cubes) / (squares.sum(axis=-1) ** 1.5 + 1e-300)))


def is_heavy(values: Floats) -> bool:
    return effective_size(values) < min(len(values) / _HEAVY_KURTOSIS, _LARGE_SIZE)


def robust_fit(values: Floats, terms: Floats, strata_ends: Integers) -> tuple[Floats, Floats]:
    """Huber's slopes, with an intercept for each stratum; and the residuals, clipped."""
    sizes = np.diff(strata_ends, prepend=0)
    starts = strata_ends - sizes
    columns = np.vstack([values, terms])
    centred = np.empty_like(columns)
    jitter = 1e-12 * np.eye(len(terms))
    left = values
    for _ in range(_ROBUST_STEPS):
        distances = np.abs(left)
        typical = np.partition(distances, len(left) // 2)[len(left) // 2] + 1e-9
        weights = typical / np.maximum(distances, typical)
        if len(sizes) == 1:
            np.subtract(columns, (columns @ weights / weights.sum())[:, None], out=centred)
        else:
            means = np.add.reduceat(columns * weights, starts, 1) / np.add.reduceat(weights, starts)
            np.subtract(columns, np.repeat(means, sizes, axis=1), out=centred)
        gram = weighted_products(centred, weights)
        slopes = np.linalg.solve(gram[1:, 1:] + jitter, gram[1:, 0])
        before = left
        left = centred[0] - slopes @ centred[1:]
        if np.abs(left - before).max() < 1e-3 * typical:
            break
    return slopes, np.clip(left, -_CLIP * typical, _CLIP * typical)
