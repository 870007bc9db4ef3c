"""Bayesian ridge regression, averaged over penalties by their marginal likelihood.

scikit-learn's `BayesianRidge` takes the single best penalty, which is unstable when the signal is
weak, and does not allow for clusters.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers

# Grid of prior variances of the leading principal component's slope, in squared standard errors.
_SIZES = np.logspace(-1, 6, 29)[:, None]


class Ridge(NamedTuple):
    intercept: float
    slopes: Floats
    log_evidence: float  # log Bayes factor against a constant

    def predict(self, terms: Floats) -> Floats:
        return self.intercept + terms @ self.slopes


def noise_of(y: Floats, weights: Floats, terms: Floats, clusters: Integers | None) -> float:
    """Sandwich estimate of the variance of a term's score, over its weighted sum of squares.

    The sandwich depends mostly on the smaller arm, whose few outcomes may happen to be similar. So
    it is bounded below by the model-based estimate, which treats the weights as precisions.
    """
    centred = y - np.average(y, weights=weights)
    scores = weights * centred
    noise = float(max(scores @ scores / weights.sum(), scores @ centred / len(y))) + 1e-300
    if clusters is None:
        return noise
    parts = (scores * (term - np.average(term, weights=weights)) for term in terms.T)
    totals, alone = np.sum([[_squares(np.bincount(clusters, p)), _squares(p)] for p in parts], 0)
    return noise * max(1.0, totals / (alone + 1e-300))


def _squares(values: np.ndarray) -> float:
    return float(values @ values)


def fit_ridge(
    terms: Floats, y: Floats, weights: Floats, noise: float, powers: tuple[int, ...] = (1,)
) -> Ridge:
    """Fit y on ``terms``, of shape (n_patients, n_terms).

    The prior variance that a principal component explains is proportional to a power of its
    eigenvalue, and the fit averages over ``powers``. With 1, all slopes have one prior. A higher
    power favours the leading components, as principal component regression does.
    """
    centres = weights @ terms / weights.sum()
    mean = float(np.average(y, weights=weights))
    root = np.sqrt(weights)
    scaled = terms - centres
    scaled *= root[:, None]
    is_wide = scaled.shape[1] > len(scaled)
    eigenvalues, axes = np.linalg.eigh(scaled @ scaled.T if is_wide else scaled.T @ scaled)
    is_positive = eigenvalues > 1e-9 * eigenvalues.max(initial=1e-9 * weights.sum())
    if not is_positive.any():
        return Ridge(mean, np.zeros(terms.shape[1]), 0.0)
    eigenvalues = eigenvalues[is_positive]
    axes = (
        scaled.T @ axes[:, is_positive] / np.sqrt(eigenvalues) if is_wide else axes[:, is_positive]
    )

    scores = (root * (y - mean)) @ scaled @ axes
    sizes = np.vstack([_SIZES * eigenvalues**k / eigenvalues[-1] ** k for k in powers])
    shrinkage = sizes / (1 + sizes)
    logs = np.sum(shrinkage * scores**2 / (noise * eigenvalues) - np.log1p(sizes), axis=1) / 2
    slopes = axes @ (special.softmax(logs) @ shrinkage * scores / eigenvalues)
    log_evidence = special.logsumexp(logs) - np.log(len(logs))
    return Ridge(mean - centres @ slopes, slopes, float(log_evidence))
