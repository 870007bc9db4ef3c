"""The guards: when they apply, what they draw, and the failures that they mend."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.feature_selection import SelectKBest

import skcumtest as sk
from skcumtest._resampling import engine
from skcumtest._resampling.draws import FlippedContrasts
from tests.support import (
    FEW_CARRY,
    N_TRIALS,
    as_trial,
    assert_at_most,
    assert_rate,
    fit,
    is_too_frequent,
    residuals_of,
    simulate,
    small_trial,
)


def outlier(rng):
    y = rng.normal(size=100)
    y[0] = 1000
    return rng.normal(size=(100, 10)), y, np.arange(100) % 2


def skewed(rng):
    z, t = rng.normal(size=100), np.arange(100) % 2
    return 0.8 * z[:, None] + 0.6 * rng.normal(size=(100, 10)), np.exp(2 * z) + t, t


def rare_events_in_a_small_arm(rng):
    t = np.arange(400) < 40
    return rng.normal(size=(400, 10)), rng.random(400) < np.where(t, 0.06, 0.01), t


def rare_and_prognostic(rng):
    x, t = np.arange(100) < 5, rng.permutation(100) % 2
    return np.c_[x, np.roll(x, 5)], 3 * (np.arange(100) < 10) + t + rng.normal(size=100), t


def rare_beside_a_huge_effect(rng):
    t = np.arange(100) % 2
    X = rng.random((100, 2)).argsort(axis=0) < 7
    return X, rng.random(100) < np.where(t, 0.85, 0.15), t


def uneven_variance(rng):
    x, t = rng.random(200), np.arange(200) < 40
    return np.c_[x, x**2 + rng.random(200) / 5], np.where(t, 4 * x**2, 1) * rng.normal(size=200), t


@pytest.mark.slow
@pytest.mark.filterwarnings(FEW_CARRY, "ignore:The outcome has no variation")
@pytest.mark.parametrize(
    "trial",
    [
        outlier,
        skewed,
        rare_events_in_a_small_arm,
        rare_and_prognostic,
        rare_beside_a_huge_effect,
        uneven_variance,
    ],
)
def test_the_guards_mend_what_the_plain_draws_get_wrong(trial, request):
    def one_trial(rng):
        data = trial(rng)
        test = fit(*data, correction="westfall_young", random_state=rng)
        return test.pvalues_[0], test.adjusted_pvalues_.min(), test.global_pvalue_

    for pvalues in simulate(one_trial, N_TRIALS).T:
        assert_at_most(pvalues <= 0.05, 0.05)
    request.getfixturevalue("unguarded")
    assert is_too_frequent(lambda rng: np.array(one_trial(rng)) <= 0.05, N_TRIALS, 0.05)


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.slow
def test_a_small_arm_inside_clusters_holds_its_level_on_a_skewed_outcome():
    def reported(rng):
        x, rows = rng.normal(size=(400, 1)), np.arange(400)
        y = np.exp(2 * x[:, 0] + rng.normal(size=400))
        test = sk.CombinedInteractionTest(n_permutations=199, random_state=rng)
        test.fit(x, y, rows % 10 == 0, clusters=rows // 10)
        return test.pvalues_[0] <= 0.05

    assert_at_most(simulate(reported, N_TRIALS), 0.05)


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize(
    ("scale", "guard", "in_group"), [("odds", "model", 32), ("difference", "rows", 0)]
)
def test_a_group_that_lacks_a_few_expected_events_is_weak_evidence(scale, guard, in_group, request):
    """Outside the group, 0.8% of controls and 5% of the treated have the event.

    Inside it no control has. At the common odds ratio, and at the common difference if none of the
    treated has either, its 80 in an arm lack from 3 to 6 events: a probability of over 1 in 400.
    """
    patients, y = np.arange(4000), np.zeros(4000)
    y[1 : 2 * in_group : 2] = y[161::40] = y[160::258] = 1
    data = (patients < 160)[:, None], y, patients % 2
    test = fit(*data, effect_scale=scale, n_permutations=1999)
    assert guard in test.guards_
    assert test.pvalues_[0] > 0.0025
    request.getfixturevalue("unguarded")
    assert fit(*data, effect_scale=scale, n_permutations=1999).pvalues_[0] <= 0.001


@pytest.mark.parametrize(("n_treated", "least"), [(0, 1), (1, 1 / 4), (2, 1 / 16)])
def test_few_carriers_in_one_arm_are_little_evidence(n_treated, least, monkeypatch):
    """Every carrier among the controls has the event, and no treated patient does."""
    patients = np.arange(80)
    t, x = patients >= 48, (patients + n_treated) % 80 < 10
    data = x[:, None], ~t & (patients < 17), t
    test = fit(*data, n_permutations=999)
    assert test.pvalues_[0] == test.global_pvalue_ == pytest.approx(least)
    assert "floor" in test.guards_
    monkeypatch.setattr(engine, "least_pvalues", lambda support, null: 0.0 * support)
    assert fit(*data, n_permutations=999).pvalues_[0] < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize("trial", [outlier, skewed])
def test_holm_holds_through_the_stages(trial):
    def one_trial(rng):
        test = fit(*trial(rng), correction="holm", n_permutations="auto", random_state=rng)
        return test.adjusted_pvalues_.min()

    assert_at_most(simulate(one_trial, N_TRIALS) <= 0.05, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings(FEW_CARRY)
def test_a_constant_odds_ratio_in_unequal_arms():
    def one_trial(rng):
        x, t = rng.normal(size=1000), np.arange(1000) >= 250
        y = rng.random(1000) < expit(-2 + 1.5 * x - 2.3 * t)
        return fit(x[:, None], y, t, effect_scale="odds", random_state=rng).pvalues_[0]

    assert_rate(simulate(one_trial, N_TRIALS) <= 0.05, 0.05)


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize(
    ("trial", "null", "guards"),
    [
        (lambda rng: small_trial(200), "treatment", ()),
        (skewed, "treatment", ("shift", "rows")),
        (rare_and_prognostic, "treatment", ("shift", "rows", "floor")),
        (lambda rng: (*small_trial(300)[:2], np.arange(300) % 3 > 0), "treatment", ("signs",)),
        (rare_events_in_a_small_arm, "treatment", ("shift", "signs", "rows")),
        (outlier, "sign", ("rows",)),
        (outlier, "order", ()),
    ],
)
def test_a_fit_names_its_guards_which_only_raise_pvalues(trial, null, guards, monkeypatch):
    data = trial(np.random.default_rng(0))
    guarded = fit(*data, null=null)
    monkeypatch.setattr(engine, "choose_guards", lambda *arguments: [])
    plain = fit(*data, null=null)
    assert guarded.guards_ == guards
    assert np.array_equal(guarded.test_scores_, plain.test_scores_)
    assert np.all(guarded.pvalues_ >= plain.pvalues_)
    assert guarded.global_pvalue_ >= plain.global_pvalue_


def test_a_rare_covariate_costs_the_others_nothing():
    X, y, t = small_trial(200)
    beside = fit(np.c_[X, np.arange(200) < 9], y, t, n_permutations=999)
    assert beside.guards_ == ("shift", "rows")
    assert_allclose(beside.pvalues_[:3], fit(X, y, t, n_permutations=999).pvalues_)


def test_the_signs_guard_draws_every_flip_of_the_contrasts_centred_again():
    y, t = np.array([3.1, 0.4, 2.2, 5.0, 1.7]), np.array([1, 0, 0, 1, 0])
    residuals = residuals_of(as_trial(y[:, None], y, t))
    c = residuals.design.contrasts * list(product([-1, 1], repeat=5))
    c -= c.mean(axis=1, keepdims=True)
    expected = c * (residuals.values - c * (c @ residuals.values / np.sum(c**2, axis=1))[:, None])
    draws = FlippedContrasts(residuals, for_baselines=False)
    blocks = draws.fill(draws.allocate(20), 0, 0)
    distances = np.abs(np.concatenate(blocks[:, 0], axis=1).T[:, None] - expected).max(axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-5


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize("trial", [skewed, uneven_variance, rare_and_prognostic])
def test_a_real_interaction_passes_the_guards(trial):
    _, y, t = trial(np.random.default_rng(0))
    x = np.random.default_rng(1).random(len(y))
    test = fit(x[:, None], y + 8 * y.std() * t * (x > 0.5), t, n_permutations=999)
    assert test.pvalues_[0] <= 0.002


def test_strengths_rank_covariates_that_beat_every_draw():
    X, y, t = small_trial(600)
    X = np.c_[X[:, 0] > 0.8, X[:, 1], X[:, 0], X[:, 0] + X[:, 2]]
    test = fit(X, y, t, n_permutations=999)
    assert test.pvalues_[[0, 2, 3]].tolist() == [0.001] * 3
    assert test.strengths_[1] == pytest.approx(-np.log10(test.pvalues_[1]))
    assert test.summary()["covariate"].tolist() == [f"x{j}" for j in np.argsort(-test.strengths_)]
    best = SelectKBest(lambda X, y: fit(X, y, t).strengths_, k=1).fit(X, y)
    assert best.get_support(indices=True).tolist() == [2]


def test_the_rows_that_carry_the_result_are_named():
    X, y, t = small_trial(200)
    y[[17, 150]] = -900, 1000
    with pytest.warns(UserWarning, match=r"2 of 200 .* row\(s\) 150, 17 \(counting from 0\)"):
        fit(X, y, t)
    frame = pd.DataFrame(X, index=pd.Index([f"P{i}" for i in range(200)], name="patient"))
    with pytest.warns(UserWarning, match=r"patient\(s\) 'P150', 'P17'\. Check"):
        sk.SelectInteractingCovariates().fit(frame, y, t)
