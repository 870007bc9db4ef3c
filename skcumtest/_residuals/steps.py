"""The search for a step in an ordered covariate, beside basis functions that are already fitted.

A step is the indicator of lying at or below a cut. Its score is a running sum of the residuals in
the covariate's order, and its variance is made of running sums too, so one pass tests every cut.
The main effects of a ratio scale and both fits of the given covariates search this way. The search
is ours; the calibration study and the tests of `given` measure its level.
"""

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._trial import Trial

# The chi-squared that a step in a given covariate must reach. It is low for the best of many cuts,
# since a missed step gives false findings for a proxy, and a needless one costs only a degree of
# freedom.
GIVEN_STEP_CHI2 = 6.0
MAX_GIVEN_STEPS = 5  # for each covariate; an interval takes two
# The share of outcomes that are winsorised in that search, so that outliers cannot hide a step.
_WINSORISED = 0.02


class StepSearch:
    """Score tests for a step after each patient.

    Every array has the patients on its last axis, sorted by the covariate. Its rows are the
    contrasts of one covariate, or else several covariates, each in its own order. Memory is a few
    such arrays, however many basis functions there are.
    """

    def __init__(self, ascending: Floats, variances: Floats, *, intercept: bool) -> None:
        """``variances`` are the residuals'. ``intercept`` adjusts for a constant function."""
        self._is_cut = np.zeros(ascending.shape, bool)  # never inside a tie, or at a missing value
        self._is_cut[..., :-1] = ascending[..., 1:] > ascending[..., :-1]
        self._variances = variances
        self._score_variances = below = np.cumsum(variances, axis=-1)
        if intercept:
            explained = below**2
            explained /= below[..., -1:] + 1e-300
            below -= explained

    def adjust_for(self, function: Floats) -> Floats:
        """Allow for one more fitted basis function, and return each step's coefficient on it.

        The functions, with any intercept, must be orthonormal when weighted by the variances.
        """
        coefficients = self._variances * function
        np.cumsum(coefficients, axis=-1, out=coefficients)
        self._score_variances -= coefficients**2
        return coefficients

    def chi2(
        self, residuals: Floats, added_variance: Floats | float, explained: Floats | None = None
    ) -> Floats:
        """Of the step after each patient, or -1 where there is no cut.

        ``residuals`` are those of the fit to the basis functions; or else ``explained`` is the part
        of each step's score that this fit would remove. ``added_variance`` keeps a step from
        winning on a few patients at an end, or when the basis nearly spans it.
        """
        variances = np.abs(self._score_variances)
        variances += added_variance
        chi2 = np.cumsum(residuals, axis=-1)
        if explained is not None:
            chi2 -= explained
        chi2 *= chi2
        chi2 /= variances
        np.copyto(chi2, -1, where=~self._is_cut)
        return chi2


def robust_chi2(step: Floats, residuals: Floats) -> float:
    """The score test of a residualised step with a sandwich variance, in its strongest contrast.

    A few extreme patients cannot make it large, because they raise its variance too.
    """
    scores = step * residuals
    return float(np.max(scores.sum(axis=1) ** 2 / (np.sum(scores**2, axis=1) + 1e-300)))


def share_to_winsorise(trial: Trial) -> float:
    """As a share of all patients. Those whose outcome equals the median do not count.

    Otherwise every event of a rare outcome would be winsorised, and its steps hidden.
    """
    y = trial.outcome.values
    return _WINSORISED * float(np.mean(y != np.median(y)))


def winsorised(modified: Floats, share: float) -> Floats:
    most = np.quantile(np.abs(modified), 1 - share, axis=1, keepdims=True)
    return np.clip(modified, -most, most)
