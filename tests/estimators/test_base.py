import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

import skcumtest as sk
from tests.support import BASELINES, PATH_TESTS, fit, small_trial


def test_the_main_job():
    opt = sk.datasets.load_opt()
    test = sk.CombinedInteractionTest(random_state=0).fit(
        opt.data, opt.target, opt.treatment, strata=opt.strata
    )
    table = test.summary().set_index("covariate")
    assert table.loc["BL.PD.avg", "adjusted_pvalue"] < 0.01 < 0.05 < table.loc["Age", "pvalue"]
    assert table["pvalue"].is_monotonic_increasing
    assert table.loc["BMI", "n_patients"] == 659 - 63
    assert_allclose(
        table["mc_error"] ** 2 * table["n_permutations"], table["pvalue"] * (1 - table["pvalue"])
    )
    assert test.global_pvalue_ == 0.001


@pytest.mark.parametrize(
    ("library", "make"), [(pd, np.asarray), (pd, pd.DataFrame), (pl, pl.DataFrame)]
)
def test_summary_is_polars_only_if_x_was(library, make):
    X, y, treatment = small_trial()
    assert isinstance(fit(make(X), y, treatment).summary(), library.DataFrame)


def test_covariates_tied_at_the_smallest_pvalue_rank_by_strength():
    rng = np.random.default_rng(0)
    X, treatment = rng.random((5000, 3)), np.arange(5000) % 2
    y = treatment * (X @ [1.5, 6, 3]) + rng.standard_normal(5000)
    test = fit(X, y, treatment, n_permutations=999)
    assert test.pvalues_.tolist() == [0.001] * 3
    assert test.summary()["covariate"].tolist() == ["x1", "x2", "x0"]
    assert sk.SelectInteractingCovariates(test, max_features=1).fit(X, y, treatment).get_support(
        True
    ) == [1]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_permutations", 0),
        ("n_permutations", 99.0),
        ("n_permutations", "many"),
        ("n_permutations", True),
        ("null", "permutation"),
        ("correction", None),
        ("adjust", "ridge"),
        ("adjust", Ridge),
        ("adjust", LogisticRegression()),
        ("effect_scale", "logit"),
        ("categorical_features", "x0"),
        ("categorical_features", [True]),
        ("categorical_features", [7]),
        ("categorical_features", [0.5]),
        ("random_state", -1),
        ("random_state", "0"),
        ("n_jobs", 0),
        ("n_jobs", 1.5),
        ("verbose", "yes"),
        ("tests", []),
        ("tests", "all"),
        ("tests", [Ridge()]),
        ("tests", [sk.MaxBridgeTest]),
        ("tests", [sk.CombinedInteractionTest()]),
    ],
)
def test_an_invalid_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fit(*small_trial(), **{name: value})


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (sk.CombinedInteractionTest(null="asymptotic"), "no limiting distribution"),
        (sk.AreaBridgeTest(null="asymptotic"), "AreaBridgeTest has no limiting distribution"),
        (
            sk.MaxBridgeTest(null="order", correction="westfall_young"),
            "needs draws of the whole trial",
        ),
        (
            sk.MaxBridgeTest(null="asymptotic", correction="westfall_young"),
            "needs draws of the whole trial",
        ),
        (sk.CumulativeProcessTest("max"), "statistic must be a function"),
        (sk.CumulativeProcessTest(lambda paths, _: paths), r"one number for each path.*axis=1"),
        (sk.CumulativeProcessTest(lambda paths, _: paths.max()), "one number for each path"),
        (sk.CumulativeProcessTest(lambda paths, _: paths[:, 0] * np.nan), "statistic returned NaN"),
        (
            sk.CombinedInteractionTest([sk.MaxBridgeTest(null="sign")]),
            "'MaxB' of tests sets null='sign', which would be ignored",
        ),
        (sk.CombinedInteractionTest([("a", sk.MaxBridgeTest())] * 2), "unique"),
        (sk.CombinedInteractionTest([("null", sk.MaxBridgeTest())]), "not a parameter"),
    ],
)
def test_what_cannot_be_done_is_refused(test, message):
    with pytest.raises(ValueError, match=message):
        test.fit(*small_trial())
    assert not hasattr(test, "n_features_in_")


def test_a_failed_refit_keeps_the_last_fit_whole():
    X, y, treatment = small_trial()
    test = fit(pd.DataFrame(X, columns=list("abc")), y, treatment)
    with pytest.raises(ValueError, match="one arm"):
        test.fit(X[:, :2], y, 0 * treatment)
    assert test.n_features_in_ == len(test.feature_names_in_) == len(test.summary()) == 3
    assert not hasattr(test.fit(X, y, treatment), "feature_names_in_")


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_random_state(make):
    first, again, other = (
        fit(*small_trial(p=8), random_state=make(seed)).pvalues_ for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("test", [*PATH_TESTS, *BASELINES])
def test_a_member_gives_what_it_gives_alone(test):
    combined = fit(*small_trial(), tests=[sk.AreaBridgeTest(), ("mine", test())])
    alone = test(n_permutations=199, random_state=0).fit(*small_trial())
    assert combined.test_names_ == ["AreaB", "mine"]
    assert_array_equal(combined.test_pvalues_[1], alone.pvalues_)
    assert_array_equal(combined.test_scores_[1], alone.scores_)
    assert_allclose(combined.scores_, -np.log10(combined.test_pvalues_.min(axis=0)))


def test_members_are_reachable_by_name():
    test = sk.CombinedInteractionTest([sk.MaxBridgeTest(), ("own", sk.CumulativeProcessTest(min))])
    changed = clone(test).set_params(own__statistic=max, MaxB=sk.AreaBridgeTest())
    assert changed.get_params()["own__statistic"] is max
    assert isinstance(changed.get_params()["MaxB"], sk.AreaBridgeTest)
    assert test.get_params()["own__statistic"] is min


def test_pickle_keeps_the_summary():
    test = fit(*small_trial(), tests="extended")
    assert pickle.loads(pickle.dumps(test)).summary().equals(test.summary())
    assert test.test_names_ == ["MaxB", "MaxB_N", "MaxBE", "AreaB", "SAreaB", "Scan", "Trend"]


@pytest.mark.parametrize("test", [sk.CombinedInteractionTest, sk.CumulativeProcessTest])
def test_tests_with_a_parameter_of_their_own_share_all_the_others(test):
    assert list(inspect.signature(test).parameters.values())[1:] == list(
        inspect.signature(sk.MaxBridgeTest).parameters.values()
    )
