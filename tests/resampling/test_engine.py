"""Error rates over families of covariates."""

import numpy as np
import pytest
from scipy import stats

from skcumtest._resampling.corrections import adjust
from tests.support import (
    N_TRIALS,
    assert_rate,
    assert_uniform,
    binomial_bounds,
    fit,
    simulate,
)


def family(rng, correlation, p=10, effect=0.0, n=100):
    X = np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(n, p)
    )
    treatment = np.arange(n) % 2
    return X, X[:, -1] + treatment * (1 + effect * X[:, 0]) + rng.normal(size=n), treatment


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.slow
def test_family_wise_error_and_the_global_pvalue(correlation):
    def one_trial(rng):
        test = fit(
            *family(rng, correlation),
            correction="westfall_young",
            n_permutations=499,
            random_state=rng,
        )
        others = [adjust(test.pvalues_, name).min() for name in ("holm", "fdr_bh")]
        return test.global_pvalue_, test.adjusted_pvalues_.min(), *others

    overall, step_down, holm, fdr = simulate(one_trial, 1000).T
    assert_uniform(overall)
    assert_rate(step_down <= 0.05, 0.05)
    # With no true signal the false discovery rate is the probability of any discovery.
    for smallest in holm, fdr:
        assert 0 < np.sum(smallest <= 0.05) <= binomial_bounds(1000, 0.05)[1]


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.slow
def test_error_is_held_beside_true_signals(correlation):
    def one_trial(rng):
        X, y, treatment = family(rng, correlation)
        signals = rng.normal(size=(100, 2))
        y = y + 3 * treatment * signals.sum(axis=1)
        test = fit(
            np.c_[signals, X],
            y,
            treatment,
            correction="westfall_young",
            n_permutations=999,
            random_state=rng,
        )
        found = adjust(test.pvalues_, "fdr_bh") <= 0.05
        wrong = [test.adjusted_pvalues_[2:].min(), adjust(test.pvalues_, "holm")[2:].min()]
        return *np.less_equal(wrong, 0.05), found[2:].sum() / max(1, found.sum()), found[0]

    step_down, holm, false_share, power = simulate(one_trial, N_TRIALS).T
    assert power.mean() > 0.5
    assert_rate(step_down, 0.05)
    assert max(holm.sum(), false_share.sum()) <= binomial_bounds(N_TRIALS, 0.05)[1]


def assert_mostly_wins(first, second):
    wins, losses = np.sum(first & ~second), np.sum(second & ~first)
    assert stats.binomtest(wins, wins + losses, alternative="greater").pvalue < 1e-3


def test_westfall_young_beats_holm_on_correlated_covariates():
    def one_trial(rng):
        test = fit(
            *family(rng, 0.9, p=20, effect=0.8),
            correction="westfall_young",
            n_permutations=1999,
            random_state=rng,
        )
        return test.adjusted_pvalues_[0], adjust(test.pvalues_, "holm")[0]

    assert_mostly_wins(*(simulate(one_trial, 200).T <= 0.05))


@pytest.mark.parametrize("signal", ["binary", "continuous"])
def test_power_survives_more_covariates_than_draws_and_mixed_kinds(signal):
    def one_trial(rng):
        X, treatment = rng.random((200, 1000)), np.arange(200) % 2
        X[:, 500:] = X[:, 500:] < 0.3
        j = -1 if signal == "binary" else 0
        test = fit(
            X,
            2.2 * treatment * (X[:, j] > 0.7) + rng.normal(size=200),
            treatment,
            correction="westfall_young",
            random_state=rng,
        )
        return test.adjusted_pvalues_[j], test.global_pvalue_

    # The signal is 6.4 standard errors and Bonferroni's bar about 4.5, so power is above 0.9.
    assert np.sum(simulate(one_trial, 30) <= 0.05, axis=0).min() >= binomial_bounds(30, 0.9)[0]


def test_the_global_pvalue_is_bonferronis_under_the_papers_null():
    test = fit(*family(np.random.default_rng(0), 0, effect=2), null="order")
    assert test.global_pvalue_ == pytest.approx(10 * test.pvalues_.min())
