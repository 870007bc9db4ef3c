"""Main effects of more levels or strata than can have an indicator each."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcumtest as sk
from skcumtest._reading import read_trial
from skcumtest._residuals.random_intercepts import RandomIntercepts, level_score
from skcumtest._testing import selection
from skcumtest._trial import DesignArguments
from tests.support import model_of


def test_equal_levels_are_shrunk_as_the_analysis_of_variance_says():
    rng = np.random.default_rng(0)
    y = 2 * rng.normal(size=(2000, 1)) + 3 * rng.normal(size=(2000, 5))
    y -= y.mean()
    effects = RandomIntercepts.fit(np.repeat(np.arange(2000.0), 5), y.ravel(), np.ones(y.size))
    kept = 1 - y.var(axis=1, ddof=1).mean() / (5 * np.mean(y.mean(axis=1) ** 2))
    np.testing.assert_allclose(effects.predict(np.arange(2000.0)), kept * y.mean(axis=1))
    assert effects.predict(np.array([np.nan, 5000])).tolist() == [0, 0]


def test_a_score_leaves_out_the_patient_and_small_levels():
    codes = np.append(np.repeat([0.0, 1.0], 10), [2, 2, np.nan])
    y = np.append(np.repeat([1.0, -1.0], 10), [5, 5, 5])
    y[0] = 3
    score = level_score(codes, y, np.ones(len(y)), least=10)
    assert 0 < score[0] < score[1]
    assert not score[-3:].any()


def sites(n_sites, size, seed=0):
    rng = np.random.default_rng(seed)
    levels = np.arange(n_sites * size) // size
    X = pd.DataFrame({"x": rng.normal(size=len(levels)), "site": pd.Categorical(levels)})
    site_effects = 2 * rng.normal(size=n_sites)[levels]
    t = np.arange(len(levels)) % 2
    return X, site_effects, site_effects + t + rng.logistic(size=len(levels)), t


@pytest.mark.filterwarnings("ignore:Separation")  # In some sites everyone has the event.
@pytest.mark.parametrize(
    ("scale", "as_strata"), [("difference", False), ("odds", False), ("odds", True)]
)
def test_the_tests_take_out_the_main_effect_of_each_site(scale, as_strata):
    X, site_effects, y, t = sites(300, 30)
    design = DesignArguments(t, X.pop("site") if as_strata else None)
    trial = read_trial(X, y > 0 if scale == "odds" else y, design)
    left = model_of(trial, scale, "linear").marginal.values
    # Unadjusted it is over a half. The noise in each site's mean leaves a little.
    assert abs(np.corrcoef(left, site_effects[trial.rows])[0, 1]) < 0.15


@pytest.mark.parametrize("adjust", ["linear", "smooth"])
def test_the_regressor_learns_the_effect_in_each_site(adjust):
    X, site_effects, y, t = sites(300, 30)
    y = y + t * site_effects[::-1]
    predictions = sk.ModifiedOutcomeRegressor(adjust=adjust).fit(X, y, t).predict(X)
    assert np.mean((predictions - 1 - site_effects[::-1]) ** 2) < 0.2 * site_effects.var()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "fit",
    [
        lambda X, y, t: sk.MaxBridgeTest(effect_scale="odds", n_permutations=31).fit(
            X[["x"]], y > 0, t, strata=X["site"]
        ),
        lambda X, y, t: sk.MaxBridgeTest(adjust="smooth", n_permutations=31).fit(X, y, t),
        lambda X, y, t: sk.MaxBridgeTest(effect_scale="odds", n_permutations=31).fit(X, y > 0, t),
        lambda X, y, t: sk.ModifiedOutcomeRegressor(adjust="smooth").fit(X, y, t),
        lambda X, y, t: sk.SubgroupEffects({"x": None}, adjust_for="all").fit(X, y, t),
    ],
)
def test_no_array_has_a_value_for_each_level_and_patient(fit):
    X, _, y, t = sites(4000, 2)
    fit(X[:500], y[:500], t[:500])  # Compiling takes memory too.
    tracemalloc.start()
    fit(X, y, t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 4000 * 8000  # bytes: a quarter of one such array


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("size", "share"), [(2, 2), (12, 4)])
def test_a_covariate_that_follows_the_strata_keeps_its_level_on_the_odds_scale(
    size, share, monkeypatch
):
    # This warning's own test, given 250 strata, would take most of the time.
    monkeypatch.setattr(selection, "warn_of_findings_between_strata", lambda *arguments: None)

    def pvalue(seed):
        rng = np.random.default_rng(seed)
        strata = np.arange(250 * size) // size
        site_effects = rng.normal(size=250)[strata]
        x = site_effects + rng.normal(size=len(strata))
        t = 1 * (np.arange(len(strata)) % share == 0)
        y = rng.logistic(site_effects + x / 2 + t - 1.5) > 0
        test = sk.CombinedInteractionTest(effect_scale="odds", n_permutations=99, random_state=seed)
        return test.fit(x[:, None], y, t, strata=strata).pvalues_[0]

    low, high = stats.binom.interval(0.999, 500, 0.1)
    assert low / 2 <= sum(pvalue(seed) <= 0.1 for seed in range(500)) <= high  # Guards lower it.
