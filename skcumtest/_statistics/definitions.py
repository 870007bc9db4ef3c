"""The statistics in plain NumPy: the reference for the kernels, and what user statistics get."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcumtest._arrays import Floats, Integers

# A variance below this share of the mean square is float32 rounding, not variation.
FLAT = 1e-5
# So is a mean square below this, for a modified outcome whose factors have mean square 1.
NEGLIGIBLE = 1e-12
# Heights this close to the lowest point of a path are also its lowest point.
SAME_HEIGHT = 4e-6
# The scan's intervals start and end at multiples of 1 / SCAN_STEPS.
SCAN_STEPS = 20


@dataclass(frozen=True)
class Bridge:
    """The paths of one covariate, read between its distinct values."""

    heights: Floats  # (n_draws, n_cuts)
    sizes: Integers  # (n_cuts + 1,): patients who share each value

    @property
    def positions(self) -> Floats:
        """The share of patients up to each cut."""
        return np.cumsum(self.sizes)[:-1] / self.sizes.sum()

    @property
    def weights(self) -> Floats:
        """The mean size of the two groups beside each cut."""
        return (self.sizes[:-1] + self.sizes[1:]) / 2

    @property
    def closed(self) -> Floats:
        """The heights with the 0 at each end."""
        return np.pad(self.heights, [(0, 0), (1, 1)])


def bridge(modified_outcome: Floats, sizes: Integers) -> Bridge:
    """Centre, scale and sum a modified outcome (n_draws, n_patients), sorted by the covariate."""
    centred = modified_outcome - modified_outcome.mean(axis=1, keepdims=True)
    mean_square = np.mean(modified_outcome**2, axis=1)
    varies = np.mean(centred**2, axis=1) > FLAT * mean_square + NEGLIGIBLE
    scale = np.where(varies, np.sqrt(sizes.sum() * centred.var(axis=1, ddof=1)), np.inf)
    return Bridge(np.cumsum(centred, axis=1)[:, np.cumsum(sizes)[:-1] - 1] / scale[:, None], sizes)


def max_bridge(path: Bridge) -> Floats:
    return np.abs(path.heights).max(axis=1)


def normalized_max_bridge(path: Bridge) -> Floats:
    sizes = np.abs(path.heights)
    sizes /= np.sqrt(path.positions * (1 - path.positions))
    return sizes.max(axis=1)


def max_excursion(path: Bridge) -> Floats:
    return path.heights.max(axis=1, initial=0) - path.heights.min(axis=1, initial=0)


def normalized_max_excursion(path: Bridge) -> Floats:
    """Restarts at every tied minimum: picking one would depend on the covariate's direction."""
    positions = np.append(0, path.positions)
    scores = np.zeros(len(path.heights))
    for ring in (path.closed[:, :-1], -path.closed[:, :-1]):
        ring = ring - ring.min(axis=1, keepdims=True)
        for draw, start in np.argwhere(ring < SAME_HEIGHT):
            distance = np.delete(np.abs(positions - positions[start]), start)
            ratios = np.delete(ring[draw], start) / np.sqrt(distance * (1 - distance))
            scores[draw] = max(scores[draw], ratios.max())
    return scores


def area(path: Bridge) -> Floats:
    return np.abs(path.heights) @ path.weights


def squared_area(path: Bridge) -> Floats:
    return path.heights**2 @ path.weights


def multiscale_scan(path: Bridge) -> Floats:
    """The best standardised interval, less a penalty that is 0 for half of the patients."""
    ends = np.append(0, np.cumsum(path.sizes))
    steps = np.arange(SCAN_STEPS // 2 + 1)
    # Each quantile is rounded to a cut towards the median, so that reversal keeps the grid.
    lower = np.searchsorted(ends * SCAN_STEPS, steps * ends[-1])
    upper = np.searchsorted(ends * SCAN_STEPS, (SCAN_STEPS - steps) * ends[-1], "right") - 1
    heights = path.closed
    scores = np.zeros(len(path.heights))
    for start, stop in combinations(np.union1d(lower, upper), 2):
        share = (ends[stop] - ends[start]) / ends[-1]
        if share < 1:
            variance = share * (1 - share)
            penalty = np.sqrt(2 * np.log(np.e / variance)) - np.sqrt(2 * np.log(4 * np.e))
            rise = np.abs(heights[:, stop] - heights[:, start])
            scores = np.maximum(scores, rise / np.sqrt(variance) - penalty)
    return scores


def quadratic_trend(path: Bridge) -> Floats:
    """The sum of squares that a parabola in the mid-ranks explains."""
    shares = path.sizes / path.sizes.sum()
    powers = np.vander(np.cumsum(shares) - shares / 2, min(3, len(shares)), increasing=True)
    orthonormal = np.linalg.qr(powers * np.sqrt(shares)[:, None]).Q[:, 1:]
    return np.sum((np.diff(path.closed) / np.sqrt(shares) @ orthonormal) ** 2, axis=1)


def level_contrast(path: Bridge) -> Floats:
    """What every test scores for a covariate with unordered levels."""
    return np.diff(path.closed) ** 2 @ (path.sizes.sum() / path.sizes)
