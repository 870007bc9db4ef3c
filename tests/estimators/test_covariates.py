"""Testing some columns, and adjusting for all."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

import skcumtest as sk
from tests.support import N_TRIALS, assert_rate, simulate

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 5)), columns=list("abcde"))
ARM = np.arange(200) % 2
Y = 3 * X["c"] + (2 * ARM - 1) * (X["a"] + X["e"]) / 2 + RNG.normal(size=200)


def fit(kind=sk.CombinedInteractionTest, **parameters):
    return kind(n_permutations=499, random_state=0, **parameters).fit(X, Y, ARM)


@pytest.mark.parametrize("covariates", [["a", "b"], [1, 0], [True, True, False, False, False]])
def test_the_pvalues_are_those_of_the_adjusted_test_and_only_they_are_corrected(covariates):
    test, everything = fit(covariates=covariates), fit(adjust="smooth")
    assert_array_equal(test.pvalues_[:2], everything.pvalues_[:2])
    assert np.isnan(test.pvalues_[2:]).all()
    assert_allclose(test.adjusted_pvalues_[:2], multipletests(test.pvalues_[:2], method="holm")[1])
    assert test.summary()["covariate"].tolist() == ["a", "b"]


@pytest.mark.parametrize("strategy", ["marginal", "forward"])
def test_a_selector_drops_the_others_but_keeps_what_is_given(strategy):
    test = sk.MaxBridgeTest(covariates=["a", "b", "d"], given=["d"])
    select = sk.SelectInteractingCovariates(test, strategy=strategy, min_features=4, random_state=0)
    assert select.fit(X, Y, ARM).get_feature_names_out().tolist() == ["a", "b", "d"]


def test_pairs_are_made_of_them():
    assert fit(sk.PairInteractionTest, covariates=["a", "d"]).pairs_.tolist() == [[0, 3]]
    with pytest.raises(ValueError, match="pairs names a column that covariates leaves out"):
        fit(sk.PairInteractionTest, covariates=["a", "d"], pairs=[("a", "b")])


def test_a_column_that_only_adjusts_is_still_checked():
    with pytest.warns(sk.SkcumtestWarning, match="the outcome itself, in 'copy'"):
        sk.MaxBridgeTest(covariates=["a"], n_permutations=99).fit(X.assign(copy=Y), Y, ARM)


def test_refusals():
    with pytest.raises(ValueError, match=r"covariates .*'z'"):
        fit(covariates=["z"])
    with pytest.raises(ValueError, match="Put a single column in a list"):
        fit(covariates="a")
    with pytest.raises(ValueError, match="leaves no column to test"):
        fit(covariates=["a"], given=["a"])
    test = sk.MaxBridgeTest(covariates=["a"])
    with pytest.raises(ValueError, match="Set them on the TrialAnalysis"):
        sk.TrialAnalysis(test).fit(X, Y, ARM)
    with pytest.raises(ValueError, match="only on columns that the test's covariates leave out"):
        sk.power_curve(X, Y, X["b"], 100, test=test, modifiers=["b"])


@pytest.mark.slow
def test_the_level_holds_beside_a_prognostic_proxy_and_an_untested_modifier():
    def one_trial(rng):
        X, arm = rng.normal(size=(150, 12)), rng.permutation(150) % 3 == 0
        X[:, 0] += X[:, 1]
        y = 2 * np.exp(X[:, 1] / 2) + arm * (5 + X[:, 2]) + rng.normal(size=150)
        test = sk.CombinedInteractionTest(covariates=[0], n_permutations=99, random_state=0)
        return test.fit(X, y, arm).pvalues_[0]

    assert_rate(simulate(one_trial, N_TRIALS) <= 0.05, 0.05)
