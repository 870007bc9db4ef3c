"""False positives and power, by simulation."""

import numpy as np
import pytest

import skcumtest as sk
from tests.support import (
    FEW_CARRY,
    N_TRIALS,
    assert_rate,
    assert_uniform,
    binomial_bounds,
    fit,
    simulate,
)

pytestmark = pytest.mark.slow

N = 200
OUTCOMES = {
    "constant effect": lambda x, t, noise: 3 * t + noise,
    "prognostic": lambda x, t, noise: 5 * x + t + noise,
    "skewed": lambda x, t, noise: np.exp(3 * x**2 + 0.7 * noise) + t,
}


def pvalues(outcome, treatment, n_trials=1000, covariate=lambda x: x, **params):
    def one_trial(rng):
        x, t = rng.random(N), rng.permutation(treatment)
        y = OUTCOMES[outcome](x, t, rng.standard_normal(N))
        return fit(
            covariate(x)[:, None], y, t, n_permutations=999, random_state=rng, **params
        ).pvalues_[0]

    return simulate(one_trial, n_trials)


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_plain_draws_give_uniform_pvalues(outcome, unguarded):
    assert_uniform(pvalues(outcome, np.arange(N) % 2))


def test_the_papers_null_holds_for_noise_but_fails_for_a_prognostic_covariate():
    assert_uniform(pvalues("constant effect", np.arange(N) % 2, null="order"))
    false_positives = pvalues("prognostic", np.arange(N) % 2, 100, null="order") <= 0.05
    assert false_positives.sum() > binomial_bounds(len(false_positives), 0.05)[1]


@pytest.mark.parametrize(
    "treatment",
    [1 * (np.arange(N) % 4 > 0), np.arange(N) % 4, np.linspace(0, 2, N)],
    ids=["3:1", "doses", "continuous dose"],
)
def test_the_plain_draws_of_other_treatments(treatment, unguarded):
    assert_uniform(pvalues("prognostic", treatment, N_TRIALS))


@pytest.mark.parametrize(
    "covariate",
    [
        lambda x: x > 0.8,
        lambda x: np.maximum(x - 0.75, 0),
        lambda x: np.where(np.arange(N) < 150, np.nan, x),
        lambda x: (5 * x).astype(int).astype(str),
    ],
    ids=["binary", "three-quarters zeros", "mostly missing", "unordered"],
)
def test_other_covariates(covariate):
    assert_uniform(pvalues("prognostic", np.arange(N) % 2, N_TRIALS, covariate))


def test_unordered_arms():
    def one_trial(rng):
        x, arm = rng.random(N), np.arange(N) % 3
        y = 5 * x + arm**2 + rng.standard_normal(N)
        return fit(x[:, None], y, arm.astype(str), n_permutations=999, random_state=rng).pvalues_[0]

    assert_uniform(simulate(one_trial, N_TRIALS))


@pytest.mark.parametrize("null", ["treatment", "sign"])
@pytest.mark.parametrize("size", [4, 50])
def test_strata_that_differ_in_allocation_and_outcome(null, size):
    strata = np.arange(N) // size
    share = np.select([strata == 0, strata < N / size / 2], [0, 0.25], 0.5)

    def one_trial(rng):
        x, t = strata * size / N + rng.random(N) / 10, np.arange(N) % size < share * size
        y = 5 * x + 3 * t + rng.standard_normal(N)
        return fit(
            x[:, None], y, t, strata, null=null, n_permutations=999, random_state=rng
        ).pvalues_[0]

    assert_uniform(simulate(one_trial, N_TRIALS))


def test_propensity_that_varies_with_the_tested_covariate():
    def one_trial(rng):
        x = rng.random(2 * N)
        propensity = 0.1 + 0.6 * x
        t = rng.random(2 * N) < propensity
        y = 5 * x + 3 * t + rng.standard_normal(2 * N)
        return fit(
            x[:, None],
            y,
            t,
            propensity=propensity,
            null="sign",
            n_permutations=999,
            random_state=rng,
        ).pvalues_[0]

    assert_rate(simulate(one_trial, 1000) <= 0.05, 0.05)


def test_the_combined_test_finds_an_interval_that_both_linear_tests_miss():
    def one_trial(rng):
        trial = sk.datasets.make_trial("PC-Int1", w2=0.6, random_state=rng)
        arguments = trial.data, trial.target, trial.treatment
        linear = sk.LinearInteractionTest, sk.ModifiedOutcomeLinearTest
        return fit(*arguments).pvalues_[0], *(
            test(null="asymptotic").fit(*arguments).pvalues_[0] for test in linear
        )

    combined, *linear = np.sum(simulate(one_trial, 200) <= 0.05, axis=0)
    assert combined >= binomial_bounds(200, 0.99)[0]
    assert max(linear) <= binomial_bounds(200, 0.05)[1]
