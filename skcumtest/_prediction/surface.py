"""Gaussian process regression in a few covariates, averaged over subsets and length scales.

The kernel is Gaussian, and is approximated on inducing points (the subset of regressors, in
Rasmussen and Williams, 2006, "Gaussian Processes for Machine Learning", section 8.3).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers
from skcumtest._prediction.bayesian_ridge import fit_ridge

_LENGTHS = 0.8, 1.6, 4.0  # in standard deviations
_PRIOR_ODDS = 0.4  # of each size of subset, against a constant
_CENTRES_BY_AXIS = 20
_MOST_CENTRES = 70
_MOST_CELLS = 4096  # More patients than this are pooled with their neighbours.
_NEGLIGIBLE = 0.01  # Processes with a smaller posterior probability are dropped.
_ROWS = 2**13  # that are predicted at a time


class _Process(NamedTuple):
    axes: Integers
    length: float
    centres: Floats
    intercept: float
    heights: Floats


class Surface(NamedTuple):
    constant: float
    processes: list[_Process]
    chances: Floats  # the posterior probability of each process
    log_evidence: float = np.nan  # against a constant; earlier pickles lack it

    def predict(self, coordinates: Floats) -> Floats:
        effects = np.full(len(coordinates), (1 - self.chances.sum()) * self.constant)
        for each, probability in zip(self.processes, self.chances, strict=True):
            for start in range(0, len(effects), _ROWS):
                rows = slice(start, start + _ROWS)
                kernels = _kernels(coordinates[rows, each.axes], each.centres, each.length)
                effects[rows] += probability * (each.intercept + kernels @ each.heights)
        return effects


def _kernels(points: Floats, centres: Floats, length: float) -> Floats:
    exponents = points @ centres.T
    exponents -= np.sum(points**2, axis=1, keepdims=True) / 2
    exponents -= np.sum(centres**2, axis=1) / 2
    exponents /= length**2
    return np.exp(exponents, out=exponents)


def fit_surface(
    coordinates: Floats,
    y: Floats,
    weights: Floats,
    noise: float,
    candidates: list[tuple[Integers, float]],
) -> Surface:
    """Each candidate is a subset of the coordinates, with the log number of subsets of its size.

    That number is the penalty of an exhaustive search. The fit pays half of it, which predicts
    better. The evidence pays it all, to be comparable with that of a model that selects nothing.
    """
    processes = []
    logs = []
    for axes, _ in candidates:
        points, means, sizes = _pooled(coordinates[:, axes], y, weights)
        centres = _spread_over(points, min(_CENTRES_BY_AXIS * len(axes), _MOST_CENTRES))
        for length in _LENGTHS:
            eigenvalues, directions = np.linalg.eigh(_kernels(centres, centres, length))
            is_positive = eigenvalues > 1e-6 * eigenvalues[-1]
            whitening = directions[:, is_positive] / np.sqrt(eigenvalues[is_positive])
            ridge = fit_ridge(_kernels(points, centres, length) @ whitening, means, sizes, noise)
            heights = whitening @ ridge.slopes
            processes.append(_Process(axes, length, centres, ridge.intercept, heights))
            logs.append(ridge.log_evidence + np.log(_PRIOR_ODDS / len(_LENGTHS)))
    penalties = np.repeat([penalty for _, penalty in candidates], len(_LENGTHS))
    posterior = special.softmax([*(logs - penalties / 2), 0])[:-1]
    likely = np.flatnonzero(posterior > _NEGLIGIBLE)
    constant = float(np.average(y, weights=weights))
    log_evidence = float(np.logaddexp.reduce(logs - penalties))
    return Surface(constant, [processes[k] for k in likely], posterior[likely], log_evidence)


def _pooled(points: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean point and target in each cell of a grid, and its total weight."""
    if len(points) <= _MOST_CELLS:
        return points, y, weights
    axes = points.T
    n_steps = max(2, min(64, int(_MOST_CELLS ** (1 / len(axes)))))
    cells = np.zeros(len(points), int)
    for axis in axes:
        steps = (axis - axis.min()) * (0.999 * n_steps / (np.ptp(axis) or 1))
        cells = cells * n_steps + steps.astype(int)
        if cells.max() > _MOST_CELLS:  # Indicators of levels leave most cells empty.
            cells = np.unique(cells, return_inverse=True)[1]
    sizes = np.bincount(cells, weights).astype(float)
    totals = np.array([np.bincount(cells, weights * each) for each in (y, *axes)])
    means = totals[:, sizes > 0] / sizes[sizes > 0]
    return means[1:].T, means[0], sizes[sizes > 0]


def _spread_over(points: Floats, count: int) -> Floats:
    """Choose inducing points by farthest-point sampling."""
    distances = np.sum((points - points.mean(axis=0)) ** 2, axis=1)
    chosen = [distances.argmin()]
    distances[:] = np.inf
    while len(chosen) < count:
        offsets = points - points[chosen[-1]]
        distances = np.minimum(distances, np.einsum("ij,ij->i", offsets, offsets))
        if not distances.any():
            break
        chosen.append(distances.argmax())
    return points[chosen]
