"""The basis functions from which every model is built: linear terms, ramps, indicators and bins.

The adjustment, `given`, the ratio models and the models of the effect all take them from here, and
where they differ it is by a named argument. A linear spline is a sum of ramps, not of the B-splines
of scikit-learn's `SplineTransformer`: the span is the same, but a penalty on the ramps'
coefficients penalises the slopes, and so smooths the curve.
"""

from typing import Literal

import numpy as np

from skcumtest._arrays import Floats, Integers


def standardise(values: Floats) -> Floats:
    """Give each row mean 0 and variance 1.

    A missing value gets the mean, and an infinite one the nearest finite value.
    """
    finite = np.isfinite(values)
    is_complete = finite.all()
    known = True if is_complete else finite
    lowest = np.min(values, axis=1, keepdims=True, where=known, initial=np.finfo(float).max)
    highest = np.max(values, axis=1, keepdims=True, where=known, initial=np.finfo(float).min)
    # Halves cannot overflow.
    extent = highest / 2 - lowest / 2
    within = values if is_complete else np.minimum(np.maximum(values, lowest), highest)
    rows = np.divide(within, 2, dtype=float)
    rows -= lowest / 2
    rows /= np.where(extent > 0, extent, np.inf)
    if is_complete:
        rows -= rows.mean(axis=1, keepdims=True)
    else:
        n_present = np.maximum(1, np.sum(~np.isnan(rows), axis=1, keepdims=True))
        rows = np.nan_to_num(rows - np.nansum(rows, axis=1, keepdims=True) / n_present)
    spread = np.sqrt(np.mean(rows**2, axis=1, keepdims=True))
    rows /= np.where(spread > 0, spread, 1)
    return rows


def level_indicators(codes: Floats, least: int = 1) -> Floats:
    """(n_levels, n_patients), for the levels that have at least ``least`` patients."""
    return 1.0 * (codes == common_levels(codes, least)[:, None])


def common_levels(codes: Floats, least: int) -> Floats:
    levels, sizes = np.unique(codes[~np.isnan(codes)], return_counts=True)
    return levels[sizes >= least]


def count_pieces(n: int, coarseness: float = 1, most: float = np.inf) -> int:
    """The pieces of a linear spline for n patients, which grow at the usual cube-root rate."""
    return int(min(most, max(2, round(n ** (1 / 3) / coarseness))))


def quantile_knots(values: Floats, n_pieces: int, at_values: bool = False) -> Floats:
    """(n_pieces + 1, ...), with both ends. Patients are on the last axis, and knots may tie.

    Knots are interpolated between observed values, unless ``at_values``.
    """
    shares = np.linspace(0, 1, n_pieces + 1)
    ascending = np.sort(values)  # NumPy sorts several times as fast as it selects many quantiles.
    if at_values:
        return ascending.T[np.rint(shares * (len(ascending.T) - 1)).astype(int)]
    return np.quantile(ascending, shares, axis=-1, overwrite_input=True)


def ramp(x: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Floats:
    """Rises linearly from 0 at ``start`` to 1 at ``stop``. It is 0 throughout if they are equal."""
    rises = (x - start) / np.where(stop > start, stop - start, np.inf)
    return np.clip(rises, 0, 1, out=rises)


def ramps(x: Floats, knots: Floats) -> Floats:
    """(len(knots) - 1, len(x)): one between each two neighbouring knots."""
    return ramp(x, knots[:-1, None], knots[1:, None])


def equal_bins(sizes: Integers, n_bins: int, rounding: Literal["nearest", "up"]) -> Integers:
    """The groups of tied patients after which to cut, for bins of about equal size.

    A quantile that falls inside a group moves to the nearest end of it, or up to its last patient.
    """
    aims = np.arange(1, n_bins) * sizes.sum() / n_bins
    ends = np.cumsum(sizes[:-1])
    if rounding == "nearest":
        return np.unique(np.abs(ends - aims[:, None]).argmin(axis=1))
    return np.unique(np.minimum(np.searchsorted(ends, aims), len(ends) - 1))
