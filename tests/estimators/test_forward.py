import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import skcumtest as sk
from skcumtest._testing.forward import ForwardSearch
from tests.support import N_TRIALS, assert_at_most, binomial_bounds, fit, simulate

RNG = np.random.default_rng(0)
N = 600
X = pd.DataFrame(RNG.normal(size=(N, 5)), columns=["noise", "weak", "strong", "proxy", "risk"])
X["proxy"] = 0.7 * X["strong"] + 0.7 * X["proxy"]
T = np.arange(N) % 2
Y = X["risk"] + T * (2 * X["strong"] + 1.5 * (X["weak"] > 0)) + RNG.normal(size=N)


def forward(X=X, y=Y, t=T, **params):
    selector = sk.SelectInteractingCovariates(strategy="forward", random_state=0)
    return selector.set_params(**{"test__n_permutations": 499} | params).fit(X, y, t)


def test_a_far_weaker_covariate_is_not_tried_in_a_drivers_place(monkeypatch):
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(3000, 3)), np.arange(3000) % 2
    X[:, 1] = X[:, 0] + X[:, 1] / 20
    X[:, 2] += X[:, 0] / 5
    y = t * X[:, 0] + rng.normal(size=3000)
    tried = []
    pvalue = ForwardSearch._pvalue
    monkeypatch.setattr(
        ForwardSearch, "_pvalue", lambda *each: tried.append(each[2]) or pvalue(*each)
    )
    search = sk.SelectInteractingCovariates(strategy="forward", random_state=0).fit(X, y, t)
    assert search.test_.pvalues_[2] < 0.01
    assert tried in ([[0]], [[1]])
    assert search.steps_["alternatives"][0] == [f"x{tried[0][0]}"]


def test_it_keeps_the_drivers_and_not_their_proxies():
    selector = forward()
    assert selector.adjusted_pvalues_[3] <= 0.05
    assert selector.get_feature_names_out().tolist() == ["weak", "strong"]
    steps = pickle.loads(pickle.dumps(selector)).steps_
    assert steps["covariate"].tolist() == ["strong", "weak"]
    assert steps["alternatives"].tolist() == [[], []]
    by_hand = fit(X, Y, T, given=["strong"], n_permutations=499, correction="holm")
    assert steps["adjusted_pvalue"][1] == by_hand.adjusted_pvalues_[1]


def test_a_near_copy_is_an_alternative():
    copy = X["weak"] * 2 + 1e-3 * np.random.default_rng(1).normal(size=N)
    last = forward(X.assign(copy=copy)).steps_.iloc[-1]
    assert sorted([last["covariate"], *last["alternatives"]]) == ["copy", "weak"]


def test_a_first_choice_that_later_ones_make_redundant_is_dropped():
    rng = np.random.default_rng(0)
    parts, t = rng.normal(size=(2000, 2)), np.arange(2000) % 2
    table = np.c_[parts.sum(axis=1) + 0.6 * rng.normal(size=2000), parts]
    y = t * parts.sum(axis=1) + rng.normal(size=2000)
    assert forward(table, y, t, max_features=1).get_support().tolist() == [True, False, False]
    assert forward(table, y, t).get_support().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("params", "count"),
    [({"max_features": 0}, 0), ({"max_features": 1}, 1), ({"min_features": 4}, 4)],
)
def test_the_limits_on_features(params, count):
    selector = forward(**params)
    assert selector.steps_["covariate"].tolist()[:2] == ["strong", "weak"][:count]
    assert selector.transform(X).shape[1] == len(selector.steps_) == count


def test_it_starts_from_what_the_test_is_given():
    selector = forward(X.assign(arm=T), Y, None, test__given=["strong"], treatment_column="arm")
    assert selector.steps_["covariate"].tolist() == ["weak"]
    assert selector.get_feature_names_out().tolist() == ["weak", "strong", "arm"]


@pytest.mark.slow
def test_on_the_odds_scale_a_modifier_does_not_bring_a_prognostic_covariate_along():
    def reported(rng):
        X, t = rng.normal(size=(2000, 2)), np.arange(2000) % 2
        y = rng.random(2000) < expit(1.5 * X[:, 1] + 1.5 * t * X[:, 0])
        selector = forward(X, y, t, test__effect_scale="odds", test__n_permutations=99)
        return *selector.get_support(), selector.adjusted_pvalues_[1] <= 0.05

    modifier, prognostic, marginally = simulate(reported, N_TRIALS).T
    assert modifier.all()
    assert_at_most(prognostic, 0.05)
    assert marginally.sum() > binomial_bounds(N_TRIALS, 0.05)[1]


def test_it_stops_with_a_warning_when_too_few_patients_are_left():
    rng = np.random.default_rng(0)
    site, t = np.arange(180) // 2 % 50, np.arange(180) % 2
    y = (2 * t - 1) * 10 * rng.normal(size=50)[site] + rng.normal(size=180)
    table = pd.DataFrame({"site": pd.Categorical([f"s{k}" for k in site]), "age": rng.random(180)})
    with pytest.warns(UserWarning, match="stopped at 1 covariate|rests on fewer") as caught:
        assert forward(table, y, t).steps_["covariate"].tolist() == ["site"]
    assert any("stopped at 1" in str(each.message) for each in caught)


def test_a_search_that_cannot_go_on_keeps_its_pvalues_and_says_so():
    rng = np.random.default_rng(0)
    site, x = np.arange(N) // 2 % 150, X["strong"]
    y = T * (3 * (x > 0) + 1.5 * rng.normal(size=150)[site]) + rng.normal(size=N)
    table = X[["strong", "noise"]].assign(site=pd.Categorical(site))
    with pytest.warns(UserWarning, match="stopped at 2 .* says nothing about the others"):
        steps = forward(table, y).steps_
    assert steps["covariate"].tolist() == ["strong", "site"]
    assert steps["pvalue"][0] == fit(table, y, T, n_permutations=499).pvalues_[0]


@pytest.mark.parametrize("y", [Y, X["risk"] + RNG.normal(size=N)], ids=["signal", "noise"])
@pytest.mark.parametrize("test", [sk.MaxBridgeTest(null="asymptotic"), sk.LinearInteractionTest()])
def test_a_test_that_takes_nothing_given_is_refused_whatever_the_data(test, y):
    with pytest.raises(ValueError, match="strategy='forward', which tests given other covariates"):
        sk.SelectInteractingCovariates(test, strategy="forward").fit(X, y, T)


def test_errors():
    with pytest.raises(ValueError, match="strategy must be one of"):
        forward(strategy="backward")
    with pytest.raises(ValueError, match="cannot test pairs"):
        forward(test=sk.PairInteractionTest())
    assert not hasattr(forward(strategy="marginal"), "steps_")
