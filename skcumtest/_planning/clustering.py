"""Outcomes that are alike within clusters, by a Gaussian copula.

A copula leaves each patient's own law as it is, so the effect stays the supposed one.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from skcumtest._arrays import Floats, Integers
from skcumtest._planning.laws import Law

_N_QUANTILES = 500
_N_PATIENTS = 200  # over whom a residual is averaged at each quantile
_HIGHEST = 0.999


def intracluster_correlation(residuals: Floats, clusters: Integers) -> float:
    """The ANOVA estimate (Donner, 1986, doi:10.2307/1403259), truncated at 0."""
    sizes = np.bincount(clusters)
    n = len(residuals)
    means = np.bincount(clusters, residuals) / sizes
    between = sizes @ (means - residuals.mean()) ** 2 / (len(sizes) - 1)
    within = np.sum((residuals - means[clusters]) ** 2) / (n - len(sizes))
    size = (n - sizes @ sizes / n) / (len(sizes) - 1)
    return max(0.0, float((between - within) / (between + (size - 1) * within + 1e-300)))


def latent_correlation(law: Law, icc: float) -> float:
    """The correlation of a Gaussian copula that gives the residuals the correlation ``icc``.

    A copula leaves each patient's marginal distribution, and so the assumed effect, unchanged.
    """
    rng = np.random.default_rng(0)
    quantiles = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    normal = ndtri(quantiles)
    patients = np.repeat(rng.integers(len(law.observed), size=_N_PATIENTS), _N_QUANTILES)
    y = law.draw(patients, np.zeros(len(patients), bool), np.tile(quantiles, _N_PATIENTS), rng)
    residuals = law.residuals(patients, y).reshape(_N_PATIENTS, _N_QUANTILES)

    def excess(latent: float) -> float:
        mixed = np.sqrt(latent) * normal[:, None] + np.sqrt(1 - latent) * normal
        cluster_means = np.interp(mixed, normal, residuals.mean(axis=0)).mean(axis=1)
        return float(cluster_means.var() - icc * residuals.var())

    if excess(0) >= 0:
        return 0.0
    return _HIGHEST if excess(_HIGHEST) <= 0 else float(brentq(excess, 0, _HIGHEST, xtol=1e-5))


def draw_quantiles(clusters: Integers, latent: float, rng: np.random.Generator) -> Floats:
    """A uniform number in [0, 1) for each patient, correlated within clusters by the copula."""
    shared = rng.standard_normal(clusters.max() + 1)[clusters]
    own = rng.standard_normal(len(clusters))
    return np.minimum(ndtr(np.sqrt(latent) * shared + np.sqrt(1 - latent) * own), 1 - 1e-12)
