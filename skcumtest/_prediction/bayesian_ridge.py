"""Ridge regression, averaged over its penalty by the evidence for each.

scikit-learn's `BayesianRidge` takes the single best penalty, which is erratic when there is little
to find, and knows nothing of clusters.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcumtest._arrays import Floats, Integers

# The prior variance of the strongest direction, in its squared standard errors.
_SIZES = np.logspace(-1, 6, 29)[:, None]


class Ridge(NamedTuple):
    intercept: float
    slopes: Floats
    log_evidence: float  # against a constant

    def predict(self, terms: Floats) -> Floats:
        return self.intercept + terms @ self.slopes


def noise_of(y: Floats, weights: Floats, terms: Floats, clusters: Integers | None) -> float:
    """The variance of a term's score, over its weighted sum of squares: a sandwich estimate.

    That rests on the small arm, whose few patients may by chance be alike. So it is at least what
    all patients show, if their weights are precisions.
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


def fit_ridge(terms: Floats, y: Floats, weights: Floats, noise: float) -> Ridge:
    """``terms`` is (n_patients, n_terms), and all have the same prior."""
    centres = weights @ terms / weights.sum()
    mean = float(np.average(y, weights=weights))
    root = np.sqrt(weights)
    scaled = terms - centres
    scaled *= root[:, None]
    is_wide = scaled.shape[1] > len(scaled)
    spreads, axes = np.linalg.eigh(scaled @ scaled.T if is_wide else scaled.T @ scaled)
    is_real = spreads > 1e-9 * spreads.max(initial=1e-9 * weights.sum())
    if not is_real.any():
        return Ridge(mean, np.zeros(terms.shape[1]), 0.0)
    spreads = spreads[is_real]
    axes = scaled.T @ axes[:, is_real] / np.sqrt(spreads) if is_wide else axes[:, is_real]

    scores = (root * (y - mean)) @ scaled @ axes
    sizes = _SIZES * spreads / spreads[-1]
    kept = sizes / (1 + sizes)
    logs = np.sum(kept * scores**2 / (noise * spreads) - np.log1p(sizes), axis=1) / 2
    slopes = axes @ (special.softmax(logs) @ kept * scores / spreads)
    log_evidence = special.logsumexp(logs) - np.log(len(logs))
    return Ridge(mean - centres @ slopes, slopes, float(log_evidence))
