"""Covariates as bounded numbers of one size, for the models that need distances or slopes."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._bases import quantile_knots
from skcumtest._residuals.random_intercepts import largest_levels

_PIECES = 20


class _Numbers(NamedTuple):
    """A numeric covariate, mapped to the average of its standardised value and rank.

    That shortens long tails, and leaves a linear effect nearly linear.
    """

    knots: Floats
    heights: Floats
    has_gaps: bool

    @classmethod
    def of(cls, x: Floats) -> "_Numbers":
        present = x[~np.isnan(x)] if not np.isnan(x).all() else np.zeros(1)
        quantiles = quantile_knots(present / 2, _PIECES, at_values=True)
        knots, places, counts = np.unique(quantiles, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2)[places]
        # Clip each outermost piece to twice the length of all the inner pieces together.
        reach = 2 * (quantiles[-2] - quantiles[1]) or np.inf
        values = quantiles.clip(quantiles[1] - reach, quantiles[-2] + reach)
        heights = _standardised(_standardised(ranks) + _standardised(values))
        return cls(knots, heights[np.cumsum(counts) - 1], len(present) < len(x))

    @property
    def size(self) -> int:
        return 1 + self.has_gaps

    def read(self, x: Floats) -> list[Floats]:
        heights = np.nan_to_num(np.interp(x / 2, self.knots, self.heights))
        if len(self.knots) == 2:  # The rare value of a binary covariate must not be an outlier.
            heights = 2 * heights / np.ptp(self.heights)
        return [heights, 2.0 * np.isnan(x)] if self.has_gaps else [heights]


class _Labels(NamedTuple):
    """A categorical covariate, as scaled indicators of its most frequent levels.

    Two levels are as far apart as the values of a balanced, standardised binary covariate.
    """

    codes: Floats

    @property
    def size(self) -> int:
        return len(self.codes)

    def read(self, x: Floats) -> list[Floats]:
        return [np.sqrt(2) * (x == code) for code in self.codes]


def _standardised(values: Floats) -> Floats:
    values = (values - values[0]) / (np.ptp(values) or 1)
    return (values - values.mean()) / (values.std() or 1)


class Coordinates:
    """Covariates on a common bounded scale, for members that use distances or slopes.

    It is fitted to X alone, which has integer codes for levels and NaN for missing values.
    """

    def __init__(self, X: Floats, categorical: Mask) -> None:
        self.columns = [
            _Labels(largest_levels(x)) if is_categorical else _Numbers.of(x)
            for x, is_categorical in zip(X.T, categorical, strict=True)
        ]
        sizes = [each.size for each in self.columns]
        self.owners: Integers = np.repeat(np.arange(len(sizes)), sizes)

    def read(self, X: Floats) -> Floats:
        """Transform X to an array of shape (n_patients, n_coordinates)."""
        rows = [row for own, x in zip(self.columns, X.T, strict=True) for row in own.read(x)]
        return np.array(rows).reshape(len(rows), len(X)).T
