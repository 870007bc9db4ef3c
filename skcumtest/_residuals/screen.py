"""In a large trial: which covariates are worth a search for a missing main effect."""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._bases import quantile_knots, standardise
from skcumtest._residuals.steps import StepSearch
from skcumtest._scales.likelihoods import State
from skcumtest._statistics.bins import locate, totals_by_bin
from skcumtest._trial.covariates import LARGE, Covariates

_KEPT = 2
# Quantiles at which to cut: even ones, and finer ones towards the ends.
_PIECES = 4096
_TAIL = np.array([1, 2, 4, 8, 16, 32])
_CUTS = np.concatenate([_TAIL, np.arange(64, _PIECES, 64), _PIECES - _TAIL[::-1]])
_GAPS = len(_CUTS) + 1  # their bin


class Screen:
    """It sorts each covariate into bins once, so that each later look is only a total by bin."""

    def __init__(self, covariates: Covariates) -> None:
        self.covariates = covariates
        self.binned: dict[int, tuple[np.ndarray, Floats]] = {}
        if covariates.n_patients > LARGE and len(covariates) > _KEPT:
            for j in np.flatnonzero(~covariates.categorical).tolist():
                self.binned[j] = _bin(covariates.read(np.array([j]))[0])

    def shortlist(self, state: State, lines_only: bool) -> Covariates:
        """The labels, and the others whose line, gaps or best step the residuals call for most."""
        if not self.binned:
            return self.covariates
        merits = {j: _merit(*each, state, lines_only) for j, each in self.binned.items()}
        kept = self.covariates.categorical.copy()
        kept[sorted(merits, key=merits.__getitem__)[-_KEPT:]] = True
        return self.covariates.only(kept)


def _bin(x: Floats) -> tuple[np.ndarray, Floats]:
    """Each patient's bin, and the mean of the standardised covariate in each."""
    gaps = np.isnan(x)
    line = standardise(x[None])[0]
    sample = line[:: len(line) // LARGE]
    cuts = quantile_knots(np.sort(sample), _PIECES, at_values=True)[_CUTS]
    bins = locate(np.where(gaps, np.nan, line) if gaps.any() else line, np.append(cuts, np.inf))
    sizes, totals = totals_by_bin(bins, _GAPS + 1, [np.ones(len(x)), line])
    return bins, totals / sizes.clip(1)


def _merit(bins: np.ndarray, means: Floats, state: State, lines_only: bool) -> float:
    """The largest chi-squared, up to the dispersion. A step is judged beside the line."""
    scores, variances = totals_by_bin(bins, len(means), [state.residuals, state.variances])
    line = means - means @ variances / variances.sum()
    line /= np.sqrt(line**2 @ variances + 1e-300)
    slope = line @ scores
    if lines_only:
        return float(slope**2)
    # The bins stand for patients. The last cut separates the missing values from the rest.
    search = StepSearch(np.arange(len(means), dtype=float), variances, intercept=True)
    search.adjust_for(line)
    left = scores - variances * (scores.sum() / variances.sum() + slope * line)
    return float(max(slope**2 / (line**2 @ variances + 0.5), search.chi2(left, 0.5).max()))
