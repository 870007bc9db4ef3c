"""Linear splines in the few covariates that clearly predict the outcome.

Each covariate has a linear term and a group of nonlinear terms, the bends. Each of the two has a
spike-and-slab prior: it is 0, or else normal with unknown variance. It is estimated by its
posterior mean, so a covariate without an effect costs almost no precision. This fit is ours; the
study of adjustment measures its level and power.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import count_pieces, quantile_knots, ramp

# These two bound the memory of the bases, which is their product times the patients.
_SHORTLIST = 40
_MAX_PIECES = 16
# Variances that a line or the first bend may have, in squared standard errors.
_SLAB_VARIANCES = 4.0 ** np.arange(1, 12)
_MAX_UPDATES = 60  # bounds the time; most fits stop far sooner
# The chi-squared that an update must gain.
_LEAST_GAIN = 0.5
_IN_CACHE = 2**15  # values


class Curve(NamedTuple):
    term: int  # among all the rows of the blocks
    knots: Floats
    heights: Floats


def _shortlist(blocks: Iterable[Floats], y: Floats) -> tuple[Floats, list[int], int]:
    """The rows with the strongest trends, their indices, and the row count."""
    rows = np.empty((0, len(y)))
    indices = np.empty(0, int)
    sums_of_squares = np.empty(0)  # of the first rows; none is needed while all are kept
    count = 0
    for block in blocks:
        rows = np.vstack([rows, block])
        indices = np.append(indices, count + np.arange(len(block)))
        count += len(block)
        if len(rows) > _SHORTLIST:
            sums_of_squares = np.append(sums_of_squares, _trends(rows[len(sums_of_squares) :], y))
            best = np.sort(np.argsort(-sums_of_squares, kind="stable")[:_SHORTLIST])
            rows, indices, sums_of_squares = rows[best], indices[best], sums_of_squares[best]
    return rows, indices.tolist(), count


def _trends(rows: Floats, y: Floats) -> Floats:
    """The sum of squares that each row explains, by a line or by a cubic in its ranks."""
    powers, shuffled = _cubics_and_shuffle(len(y))
    cubics = y[shuffled][np.argsort(rows[:, shuffled], axis=1)] @ powers
    lines = (rows @ y) ** 2 / (np.sum(rows**2, axis=1) + 1e-300)
    return np.maximum(lines, np.sum(cubics**2, axis=1))


@lru_cache(maxsize=1)
def _cubics_and_shuffle(n: int) -> tuple[Floats, Integers]:
    """Orthonormal polynomials, and an order for ties: the patients' own follows the outcome."""
    powers = np.linalg.qr(np.vander(np.linspace(-1, 1, n), 4, increasing=True))[0][:, 1:]
    return powers, np.random.default_rng(0).permutation(n)


def _batches(knots: list[Floats], n_patients: int) -> Iterator[Integers]:
    """Rows with equally many pieces, as many at a time as the cache holds."""
    n_pieces = np.array([len(own) - 1 for own in knots])
    for size in np.unique(n_pieces[n_pieces > 0]):
        alike = np.flatnonzero(n_pieces == size)
        height = max(1, _IN_CACHE // (size * n_patients))
        yield from np.split(alike, range(height, len(alike), height))


def _directions(rises: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """For the line and then the bends: orthonormal mixtures of the ramps, and their variances.

    ``rises`` is (n_rows, n_pieces, n_patients). The mixtures are (n_rows, 2, n_pieces, n_pieces),
    and are 0, as their variances are, where there is no such direction.
    """
    n_rows, n_pieces, n_patients = rises.shape
    least = 1e-9 * n_patients
    gram = rises @ rises.swapaxes(1, 2)
    line = np.diff(knots)[:, None]
    size = line @ gram @ line.swapaxes(1, 2)
    has_line = size > least
    line = line / np.sqrt(np.where(has_line, size, np.inf))
    beside = np.eye(n_pieces) - gram @ line.swapaxes(1, 2) @ line
    spread, axes = np.linalg.eigh(beside @ gram @ beside.swapaxes(1, 2))
    is_real = (spread > least) & has_line[:, 0]
    axes /= np.sqrt(np.where(is_real, spread, np.inf))[:, None]

    mixtures = np.zeros((n_rows, 2, n_pieces, n_pieces))
    variances = np.zeros((n_rows, 2, n_pieces))
    mixtures[:, 0, :1] = line
    variances[:, 0, :1] = has_line[:, 0]
    mixtures[:, 1] = axes.swapaxes(1, 2) @ beside
    variances[:, 1] = spread / np.where(is_real, spread[:, -1:], np.inf)
    return mixtures, variances


def _bases(
    rows: Floats, knots: list[Floats], n_pieces: int, residualise: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats, Integers]:
    """The `_directions` of all rows; their values at the patients; and where each is among those.

    Only the directions that exist have values, and an indicator has only one.
    """
    n_patients = rows.shape[1]
    mixtures = np.zeros((len(rows), 2, n_pieces, n_pieces))
    variances: Floats = np.zeros((len(rows), 2, n_pieces))
    bases = np.empty((sum(len(own) - 1 for own in knots), n_patients))
    places: Integers = np.zeros(variances.shape, int)
    n_bases = 0
    for batch in _batches(knots, n_patients):
        ends = np.array([knots[j] for j in batch])
        rises: Floats = ramp(rows[batch, None], ends[:, :-1, None], ends[:, 1:, None])
        rises = residualise(rises.reshape(-1, n_patients)).reshape(rises.shape)
        size = ends.shape[1] - 1
        mixtures[batch, :, :size, :size], variances[batch, :, :size] = _directions(rises, ends)
        for j, own in zip(batch, rises, strict=True):
            is_real = variances[j] > 0
            places[j, is_real] = added = n_bases + np.arange(np.count_nonzero(is_real))
            bases[added] = mixtures[j, is_real, :size] @ own
            n_bases += len(added)
    return mixtures, variances, bases[:n_bases], places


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
    mixtures, variances, bases, places = _bases(rows, knots, n_pieces, residualise)
    variances = variances.reshape(-1, n_pieces)
    places = places.reshape(-1, n_pieces)
    exists = variances > 0

    # One line or set of bends at a time: the one that is furthest from its posterior mean.
    fitted = np.zeros_like(variances)
    left = y
    for _ in range(_MAX_UPDATES):
        residual_df = max(df - int(np.count_nonzero(fitted)), df / 4, 1)
        noise = np.sqrt(left @ left / residual_df) + 1e-9 * np.abs(y).max() + 1e-300
        scores = fitted.copy()
        scores[exists] += (bases @ left)[places[exists]]
        steps = noise * _shrunk(scores / noise, variances, n_terms) - fitted
        gains = np.sum((steps / noise) ** 2, axis=1)
        if gains[best := gains.argmax()] < _LEAST_GAIN:
            break
        fitted[best] += steps[best]
        left = left - steps[best, exists[best]] @ bases[places[best, exists[best]]]
    curves = [
        Curve(index, own, np.append(0, np.cumsum(np.tensordot(weights, mixture, 2)))[: len(own)])
        for index, own, mixture, weights in zip(
            indices, knots, mixtures, fitted.reshape(-1, 2, n_pieces), strict=True
        )
        if weights.any()
    ]
    parts = (np.interp(rows[indices.index(each.term)], *each[1:]) for each in curves)
    return curves, sum(parts, np.zeros(len(y)))
