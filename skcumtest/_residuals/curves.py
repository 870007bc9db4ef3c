"""Linear splines in the few covariates that clearly predict the outcome.

Each covariate has a linear term and a group of nonlinear terms, the bends. Each of the two has a
spike-and-slab prior: it is 0, or else normal with unknown variance. It is estimated by its
posterior mean, so a covariate without an effect costs almost no precision. This fit is ours; the
study of adjustment measures its level and power.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._bases import count_pieces, quantile_knots, ramps

# These two bound the memory of the bases, which is their product times the patients.
_SHORTLIST = 40
_MAX_PIECES = 16
# Variances that a line or the first bend may have, in squared standard errors.
_SLAB_VARIANCES = 4.0 ** np.arange(1, 12)
_MAX_UPDATES = 60  # bounds the time; most fits stop far sooner
# The chi-squared that an update must gain.
_LEAST_GAIN = 0.5


class Curve(NamedTuple):
    term: int  # among all the rows of the blocks
    knots: Floats
    heights: Floats


def _shortlist(blocks: Iterable[Floats], y: Floats) -> tuple[Floats, list[int], int]:
    """The rows with the strongest cubic trend in their ranks, their indices, and the row count."""
    rows = np.empty((0, len(y)))
    indices = np.empty(0, int)
    sums_of_squares = np.empty(0)
    count = 0
    powers = np.linalg.qr(np.vander(np.linspace(-1, 1, len(y)), 4, increasing=True))[0][:, 1:]
    # Ties must not keep the patients' order, which follows the outcome.
    shuffled = np.random.default_rng(0).permutation(len(y))
    for block in blocks:
        trends = y[shuffled][np.argsort(block[:, shuffled], axis=1)] @ powers
        lines = (block @ y) ** 2 / (np.sum(block**2, axis=1) + 1e-300)
        sums_of_squares = np.append(sums_of_squares, np.maximum(lines, np.sum(trends**2, axis=1)))
        best = np.sort(np.argsort(-sums_of_squares, kind="stable")[:_SHORTLIST])
        indices = np.append(indices, count + np.arange(len(block)))[best]
        rows = np.vstack([rows, block])[best]
        sums_of_squares = sums_of_squares[best]
        count = count + len(block)
    return rows, indices.tolist(), count


def _directions(rises: Floats, knots: Floats, n_pieces: int) -> tuple[Floats, Floats]:
    """For the line and then the bends: orthonormal mixtures of the ramps, and their variances."""
    mixtures = np.zeros((2, n_pieces, len(rises)))
    variances = np.zeros((2, n_pieces))
    gram = rises @ rises.T
    line = np.diff(knots)
    if (size := line @ gram @ line) > 1e-9 * rises.shape[1]:
        mixtures[0, 0] = line / np.sqrt(size)
        variances[0, 0] = 1
        beside = np.eye(len(line)) - np.outer(gram @ line, line) / size
        spread, axes = np.linalg.eigh(beside @ gram @ beside.T)
        real = np.flatnonzero(spread > 1e-9 * rises.shape[1])
        mixtures[1, : len(real)] = (axes[:, real] / np.sqrt(spread[real])).T @ beside
        variances[1, : len(real)] = spread[real] / spread[-1]
    return mixtures, variances


def _shrunk(scores: Floats, variances: Floats, n_terms: int) -> Floats:
    """Posterior means of standardised ``scores`` (n_groups, n_directions)."""
    kept = 1 - 1 / (1 + _SLAB_VARIANCES[:, None, None] * variances)
    log_prior = -np.log(n_terms * len(_SLAB_VARIANCES))
    logs = np.sum(kept * scores**2 + np.log1p(-kept), axis=2) / 2 + log_prior
    top = np.maximum(logs.max(axis=0), 0)
    odds = np.exp(logs - top)
    return scores * np.einsum("sg,sgk->gk", odds / (odds.sum(axis=0) + np.exp(-top)), kept)


def fit_curves(
    y: Floats, blocks: Iterable[Floats], residualise: Callable[[Floats], Floats], df: int
) -> tuple[list[Curve], Floats]:
    """The curves in the standardised rows of ``blocks``, and their sum for each patient.

    ``residualise`` weights rows and removes what the rest of the model fits, as was done to y.
    """
    rows, indices, n_terms = _shortlist(blocks, y)
    if not len(rows):
        return [], np.zeros(len(y))
    n_pieces = count_pieces(len(y), most=_MAX_PIECES)
    quantiles = quantile_knots(rows, n_pieces, at_values=True).T
    knots = [*map(np.unique, quantiles)]
    mixtures = []
    # Only the directions that exist have a row, which for an indicator is one.
    bases = np.empty((sum(len(own) - 1 for own in knots), len(y)))
    variances: Floats = np.zeros((len(rows), 2, n_pieces))
    for j, (x, own) in enumerate(zip(rows, knots, strict=True)):
        rises = residualise(ramps(x, own))
        mixture, variances[j] = _directions(rises, own, n_pieces)
        start = np.count_nonzero(variances[:j])
        directions = mixture[variances[j] > 0]
        bases[start : start + len(directions)] = directions @ rises
        mixtures.append(mixture)
    variances = variances.reshape(-1, n_pieces)
    exists = variances > 0
    starts = np.append(0, np.cumsum(exists.sum(axis=1)))
    bases = bases[: starts[-1]]

    # One line or set of bends at a time: the one that is furthest from its posterior mean.
    fitted = np.zeros_like(variances)
    left = y
    for _ in range(_MAX_UPDATES):
        residual_df = max(df - int(np.count_nonzero(fitted)), df / 4, 1)
        noise = np.sqrt(left @ left / residual_df) + 1e-9 * np.abs(y).max() + 1e-300
        scores = fitted.copy()
        scores[exists] += bases @ left
        steps = noise * _shrunk(scores / noise, variances, n_terms) - fitted
        gains = np.sum((steps / noise) ** 2, axis=1)
        if gains[best := gains.argmax()] < _LEAST_GAIN:
            break
        fitted[best] += steps[best]
        left = left - steps[best, exists[best]] @ bases[starts[best] : starts[best + 1]]
    curves = [
        Curve(index, own, np.append(0, np.cumsum(np.tensordot(weights, mixture, 2))))
        for index, own, mixture, weights in zip(
            indices, knots, mixtures, fitted.reshape(-1, 2, n_pieces), strict=True
        )
        if weights.any()
    ]
    parts = (np.interp(rows[indices.index(each.term)], *each[1:]) for each in curves)
    return curves, sum(parts, np.zeros(len(y)))
