import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skcumtest import SubgroupEffects, survival_outcome
from skcumtest._effects import Effect
from skcumtest._effects.score_limits import VarianceFunction, distance_to_limit, z_at
from tests.support import N_TRIALS, assert_at_most, binomial_bounds, overall, simulate


def two_by_two(events_treated, n_treated, events_control, n_control):
    y = np.r_[np.arange(n_treated) < events_treated, np.arange(n_control) < events_control]
    return y, np.repeat([1, 0], [n_treated, n_control])


def miettinen_nurminen(x1, n1, x0, n0):
    """From the definition: the score statistic at the restricted maximum of the likelihood."""
    estimate = x1 / n1 - x0 / n0

    def score(d):
        p = optimize.minimize_scalar(
            lambda p: -stats.binom.logpmf([x1, x0], [n1, n0], [p + d, p]).sum(),
            bounds=(max(0, -d) + 1e-9, min(1, 1 - d) - 1e-9),
            options={"xatol": 1e-10},
        ).x
        variance = (p + d) * (1 - p - d) / n1 + p * (1 - p) / n0
        return abs(estimate - d) / np.sqrt(variance * (n1 + n0) / (n1 + n0 - 1))

    ranges = (-0.9, estimate), (estimate, 0.9)
    return np.array([optimize.brentq(lambda d: score(d) - 1.959964, *each) for each in ranges])


@pytest.mark.parametrize("counts", [(56, 70, 48, 80), (30, 200, 10, 200), (6, 700, 30, 700)])
def test_a_risk_difference_has_miettinen_and_nurminens_limits_or_slightly_wider(counts):
    expected = miettinen_nurminen(*counts)
    found = overall(*two_by_two(*counts)).effect_ci_
    widening = np.array([-1, 1]) * (found - expected) / np.ptp(expected)
    # The correction for skewness moves one limit. Welch's n - 1 moves both, by under 1 / n.
    assert abs(widening.min()) < 0.25 / counts[1]
    assert 0 < widening.max() < 0.02


def test_no_events_is_not_certainty_of_no_effect():
    # Each limit is then Wilson's for one arm.
    square = stats.norm.isf(0.025) ** 2
    expected = -square / (60 + square), square / (30 + square)
    assert_allclose(overall(*two_by_two(0, 30, 0, 60)).effect_ci_, expected, rtol=1e-5)


@pytest.mark.parametrize("counts", [(3, 3, 1, 3), (1, 2, 5, 5), (1, 2, 1, 2), (9, 10, 0, 3)])
@pytest.mark.parametrize("weights", [False, True])
def test_limits_stay_within_what_is_possible(counts, weights):
    y, arms = two_by_two(*counts)
    design = {"weights": 1 + np.arange(len(y)) % 2} if weights else {}
    for outcome, params, largest in (
        (y, {}, 1),
        (pd.Categorical.from_codes(2 * y, list("abc"), ordered=True), {}, 2),
        (survival_outcome(y, np.where(y, np.arange(len(y)) / 20, 9)), {"horizon": 5}, 5),
    ):
        fitted = overall(outcome, arms, **params, **design, confidence_level=0.99)
        assert -largest <= fitted.effect_ci_[0] <= fitted.effect_ <= fitted.effect_ci_[1] <= largest


def test_unknown_limits_of_a_risk_difference_are_all_that_is_possible():
    country = np.r_[np.zeros(200), 1, 1, 2]  # one patient in each arm, and one alone
    y = np.r_[np.arange(200) % 3 == 0, 1, 0, 1]
    fitted = SubgroupEffects([0], categorical_features=[0])
    table = fitted.fit(country[:, None], y, np.arange(203) % 2).summary()[1:]
    assert_allclose(table[["effect", "lower", "upper"]], [[-1, -1, 1], [np.nan, -1, 1]])
    assert_allclose(table[["contrast_lower", "contrast_upper"]], [[-2, 2]] * 2)


def test_a_subgroup_without_large_outcomes_borrows_their_size_from_the_trial():
    arms, rich = np.arange(2000) % 2, np.arange(2000) < 1800
    spend = 50.0 * rich * (np.arange(2000) % 21 == 0) * (1 + np.arange(2000) % 4 / 10)
    poor = SubgroupEffects().fit(rich[:, None], spend, arms).summary().iloc[0]
    assert poor["effect"] == poor["std_error"] == 0
    assert 3 * 50 / 100 < poor["upper"] < 4 * 65 / 100  # A few of its 100 treated might spend.


@pytest.mark.parametrize("freedom", [1, 2.5, 30, np.inf])
@pytest.mark.parametrize("z", [0.5, 2, 5])
def test_z_is_the_inverse_of_a_limit(z, freedom):
    terms = [VarianceFunction(1, 0.7), VarianceFunction(0.3, -2)]
    assert z_at(terms, distance_to_limit(terms, z, freedom), freedom) == pytest.approx(z)
    assert np.isfinite(Effect(1e9, 1, freedom, (VarianceFunction(1),)).z)


@pytest.mark.slow
def test_a_sparse_outcome_in_a_small_arm_is_covered():
    def misses(rng):
        y = (rng.random(1000) < 0.02) * rng.lognormal(4, 1, 1000)
        arms = np.arange(1000) < 80
        welch = stats.ttest_ind(y[arms], y[~arms], equal_var=False).pvalue < 0.05
        return np.prod(overall(y, arms).effect_ci_) > 0, welch

    ours, welchs = simulate(misses, N_TRIALS).T
    assert_at_most(ours, 0.05)
    assert welchs.sum() > binomial_bounds(N_TRIALS, 0.05)[1]


@pytest.mark.slow
@pytest.mark.parametrize("n_control", [200, 1800])
def test_a_log_normal_outcome_is_covered_but_not_always(n_control):
    def misses(rng):
        arms = np.arange(200 + n_control) < 200
        return np.prod(overall(rng.lognormal(0, 1.5, len(arms)), arms).effect_ci_) > 0

    assert 0.015 * 2000 < simulate(misses, 2000).sum() <= binomial_bounds(2000, 0.05)[1]
