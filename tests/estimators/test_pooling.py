"""Evidence summed over covariates, and weights given to them beforehand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcumtest._resampling.corrections import WEIGHTED, adjust
from tests.support import N_TRIALS, assert_rate, fit, simulate, small_trial

X, Y, T = small_trial(100, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))


def global_rejections(slope, statistics, n_trials):
    def one_trial(rng):
        X, t = rng.random((200, 12)) + rng.random((200, 1)) * (not slope), np.arange(200) % 2
        y = X[:, 0] + (t - 0.5) * slope * X.sum(axis=1) + rng.normal(size=200)
        tests = (fit(X, y, t, global_statistic=each, random_state=rng) for each in statistics)
        return [test.global_pvalue_ <= 0.05 for test in tests]

    return simulate(one_trial, n_trials).T


@pytest.mark.parametrize("statistic", ["sum", "adaptive"])
@pytest.mark.slow
def test_the_level_holds_with_correlated_covariates(statistic):
    assert_rate(global_rejections(0, [statistic], N_TRIALS), 0.05)


def test_a_sum_finds_many_weak_modifiers():
    best, total, either = global_rejections(0.8, ["max", "sum", "adaptive"], 100).mean(axis=1)
    assert min(total, either) > best + 0.15


def test_the_global_statistic_changes_nothing_else():
    assert_array_equal(fit(X, Y, T, global_statistic="sum").pvalues_, fit(X, Y, T).pvalues_)


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        ("bonferroni", [0.06, 0.04, 1]),
        ("holm", [0.04, 0.04, 0.3]),
        ("fdr_bh", [0.03, 0.03, 0.6]),
        ("fdr_by", [0.055, 0.055, 1]),
    ],
)
def test_weighted_corrections(correction, expected):
    pvalues = np.array([0.01, 0.08 / 3, 0.3])
    assert_allclose(adjust(pvalues, correction, np.array([1.0, 4, 1])), expected)


@pytest.mark.parametrize("correction", WEIGHTED)
def test_equal_weights_are_no_weights(correction):
    weighted = fit(X, Y, T, correction=correction, prior=[3] * 4)
    assert_allclose(
        weighted.adjusted_pvalues_, fit(X, Y, T, correction=correction).adjusted_pvalues_
    )


@pytest.mark.parametrize("prior", [[5, 1, 1, 1], {"a": 5}, {0: 5}, pd.Series({"b": 1, "a": 5})])
def test_a_prior_shares_out_the_level(prior):
    test = fit(FRAME, Y, T, correction="bonferroni", prior=prior)
    assert_allclose(test.adjusted_pvalues_, np.minimum(test.pvalues_ * [1.6, 8, 8, 8], 1))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"global_statistic": "mean"}, "global_statistic must be one of"),
        ({"global_statistic": "sum", "null": "order"}, "needs draws of the whole trial"),
        ({"prior": [1, 2]}, "4 numbers"),
        ({"prior": [1, 0, 1, 1]}, "above 0"),
        ({"prior": {"e": 2}}, "'e'"),
        ({"prior": [1] * 4, "correction": "westfall_young"}, "With a prior, correction"),
    ],
)
def test_errors(params, message):
    with pytest.raises(ValueError, match=message):
        fit(FRAME, Y, T, **{"correction": "holm"} | params)
