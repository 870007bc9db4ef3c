"""Trials, references and bounds that several test files use."""

from itertools import accumulate

import numpy as np
from scipy import stats

import skcumtest
from skcumtest._reading import read_trial
from skcumtest._residuals import OutcomeModel
from skcumtest._scales import choose_scale
from skcumtest._statistics import definitions
from skcumtest._trial import DesignArguments

Y = np.array([3.1, 0.4, 2.2, 5.0, 1.7, 4.3, 0.9, 6.1, 2.8, 3.6, 7.4, 1.2])
T = np.array([1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, 0])
AGE = np.array([34.0, 51, 47, 62, 29, 58, 41, 66, 38, 55, 71, 44])
STAGE = np.array([1.0, 3, 2, 3, 1, 3, 1, 4, 2, 2, 4, 2])

# The fewest at which a rate of 0.1 fails the bounds for 0.05 nine times in ten.
N_TRIALS = 700
FEW_CARRY = "ignore:.* of the outcome's variance"

PATH_TESTS = {
    skcumtest.MaxBridgeTest: definitions.max_bridge,
    skcumtest.NormalizedMaxBridgeTest: definitions.normalized_max_bridge,
    skcumtest.MaxExcursionTest: definitions.max_excursion,
    skcumtest.AreaBridgeTest: definitions.area,
    skcumtest.SquaredAreaBridgeTest: definitions.squared_area,
    skcumtest.MultiscaleScanTest: definitions.multiscale_scan,
    skcumtest.QuadraticTrendTest: definitions.quadratic_trend,
    skcumtest.NormalizedMaxExcursionTest: definitions.normalized_max_excursion,
}
BASELINES = [
    skcumtest.MaxBrownianMotionTest,
    skcumtest.ModifiedOutcomeLinearTest,
    skcumtest.LinearInteractionTest,
]


def fit(X, y, treatment=None, strata=None, propensity=None, **params):
    """The combined test, seeded and with few draws."""
    design = {name: params.pop(name, None) for name in ("clusters", "weights", "exposure")}
    params = {"n_permutations": 199, "correction": "none", "random_state": 0} | params
    test = skcumtest.CombinedInteractionTest(**params)
    return test.fit(X, y, treatment, strata=strata, propensity=propensity, **design)


def overall(y, treatment, X=None, **params):
    """`SubgroupEffects` with one subgroup, which holds everyone. Its column is the last."""
    design = {name: params.pop(name, None) for name in DesignArguments._fields[1:]}
    X = np.column_stack([np.empty((len(y), 0)) if X is None else X, np.zeros(len(y))])
    return skcumtest.SubgroupEffects([-1], **params).fit(X, y, treatment, **design)


def as_trial(X, y, *design, **more):
    return read_trial(X, y, DesignArguments(*design, **more))


def model_of(trial, scale="difference", adjust=None):
    return OutcomeModel(trial, choose_scale(trial.outcome, scale, None), adjust=adjust)


def residuals_of(trial, scale="difference", adjust=None):
    return model_of(trial, scale, adjust).marginal


def small_trial(n=80, p=3, seed=0):
    """X, y and a treatment whose effect grows with the first covariate."""
    rng = np.random.default_rng(seed)
    X, treatment = rng.random((n, p)), rng.permutation(n) % 2
    return X, 4 * treatment * X[:, 0] + rng.standard_normal(n) / 2, treatment


def bridge_of(modified_outcomes, x):
    """The NumPy path of modified outcomes (n_draws, n_patients) along x."""
    present = np.flatnonzero(~np.isnan(x))
    order = present[np.argsort(x[present])]
    sizes = np.unique(x[present], return_counts=True)[1]
    return definitions.bridge(np.atleast_2d(modified_outcomes)[:, order], sizes)


def least_squares_residuals(y, *factors):
    design = np.column_stack([factor == level for factor in factors for level in np.unique(factor)])
    return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]


def simulate(one_trial, n_trials):
    return np.array([one_trial(np.random.default_rng(seed)) for seed in range(n_trials)])


def is_too_frequent(one_trial, n_trials, rate):
    """Whether some event of a trial has a count above the bounds. It stops as soon as one has."""
    high = binomial_bounds(n_trials, rate)[1]
    events = (one_trial(np.random.default_rng(seed)) for seed in range(n_trials))
    return any(np.max(counts) > high for counts in accumulate(events, np.add, initial=0))


def binomial_bounds(n, rate):
    """Counts that a correct rate falls outside of once in 10,000 runs."""
    return stats.binom.interval(1 - 1e-4, n, rate)


def _require_power(n, rate):
    """Refuse a test that a doubled rate would pass more than one time in ten."""
    assert stats.binom.cdf(binomial_bounds(n, rate)[1], n, min(1, 2 * rate)) <= 0.1, (
        "Too few trials"
    )


def assert_rate(events, rate):
    _require_power(np.size(events), rate)
    low, high = binomial_bounds(np.size(events), rate)
    assert low <= np.sum(events) <= high, f"{np.mean(events):.4f} of {np.size(events)}, not {rate}"


def assert_at_most(events, rate):
    """For what is conservative by design, as a guarded p-value is."""
    _require_power(np.size(events), rate)
    high = binomial_bounds(np.size(events), rate)[1]
    assert np.sum(events) <= high, f"{np.mean(events):.4f} of {np.size(events)}, over {rate}"


def assert_uniform(pvalues):
    for level in 0.05, 0.2, 0.5:
        assert_rate(pvalues <= level, level)
    # So few trials show only a gross fault in the tail.
    low, high = binomial_bounds(len(pvalues), 0.01)
    assert low <= np.sum(pvalues <= 0.01) <= high
