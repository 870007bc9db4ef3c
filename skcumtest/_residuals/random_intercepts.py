"""Random intercepts, for categorical covariates with too many levels for an indicator each."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._bases import common_levels
from skcumtest._trial.covariates import Covariates

# The cost of indicators grows as the cube of their number.
_MOST_INDICATORS = 200
MOST_LEVELS = 30  # levels that get an indicator in a model which also has random intercepts


def are_many(codes: Floats) -> bool:
    return len(common_levels(codes, least=2)) > _MOST_INDICATORS


def largest_levels(x: Floats) -> Floats:
    codes, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    return codes[np.argsort(-sizes, kind="stable")[:MOST_LEVELS]]


def with_many_levels(covariates: Covariates) -> Mask:
    found = covariates.categorical.copy()
    for index in np.flatnonzero(found):
        found[index] = are_many(covariates.read(np.array([index]))[0])
    return found


class RandomIntercepts(NamedTuple):
    """Random intercepts, whose variance is estimated by the method of moments."""

    totals: Floats  # by code; the last is for missing values and unseen levels, and is 0
    sizes: Floats
    ratio: float  # of the variance between levels to that within them

    @classmethod
    def fit(cls, codes: Floats, y: Floats, weights: Floats) -> "RandomIntercepts":
        """``y`` has mean 0."""
        is_known = ~np.isnan(codes)
        levels = codes[is_known].astype(int)
        weights = weights[is_known]
        parts = weights * y[is_known]
        totals = np.append(np.bincount(levels, parts), 0.0)
        sizes = np.append(np.bincount(levels, weights), 0.0)
        n_pairs = float(sizes @ sizes - weights @ weights)
        between = max(0, float(totals @ totals - parts @ parts)) / max(n_pairs, 1e-300)
        variance = float(np.var(y))
        within = max(variance - between, variance / 100) * weights.mean()
        return cls(totals, sizes, between / (within + 1e-300))

    def indices(self, codes: Floats) -> np.ndarray:
        last = len(self.totals) - 1
        return np.where(codes < last, codes, last).astype(int)

    def predict(self, codes: Floats) -> Floats:
        return (self.totals * self.ratio / (self.sizes * self.ratio + 1))[self.indices(codes)]


def level_score(codes: Floats, y: Floats, weights: Floats, least: int) -> Floats:
    """For each patient, the leave-one-out estimate of their level's effect, to use as a regressor.

    It is 0 in levels of fewer than ``least`` patients.
    """
    codes = np.where(np.isin(codes, common_levels(codes, least)), codes, np.nan)
    if np.isnan(codes).all():
        return np.zeros(len(y))
    totals, sizes, ratio = effects = RandomIntercepts.fit(codes, y, weights)
    indices = effects.indices(codes)
    others = (
        (totals[indices] - weights * y) * ratio / ((sizes[indices] - weights).clip(0) * ratio + 1)
    )
    return np.where(np.isnan(codes), 0, others)
