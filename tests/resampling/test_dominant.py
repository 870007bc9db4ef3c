"""Grouped draws of an outcome that a few patients dominate."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest import plot
from skcumtest._reading import read_trial
from skcumtest._resampling.grouped_signs import draw_signs
from skcumtest._resampling.grouping import Cuts, residuals_and_grouping
from skcumtest._resampling.groups import PLAIN
from skcumtest._statistics.definitions import bridge
from skcumtest._statistics.sorting import sort_covariates
from skcumtest._trial import DesignArguments
from tests.support import N_TRIALS, assert_at_most, model_of

CUTS = Cuts(25, is_fast=False)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 4000


def with_whales(rng, n_whales, share):
    """They have the largest values of the first covariate."""
    X = rng.normal(size=(N, 2))
    y = (rng.random(N) < 0.2) * rng.lognormal(sigma=0.5, size=N)
    y[np.argsort(X[:, 0])[-n_whales:]] = 200
    return X, y, 1 * (rng.random(N) < share)


def fit(*data, **parameters):
    parameters = {"max_cuts": 40, "n_permutations": 999, "random_state": 0} | parameters
    test = sk.CombinedInteractionTest(**parameters).fit(*data)
    assert test.max_cuts_ == 40
    return test


def test_a_redrawn_table_gives_the_path_of_patients_with_new_arms():
    X, y, t = with_whales(np.random.default_rng(0), 5, 0.8)
    X[::3, 0] = np.nan
    trial = read_trial(X, y, DesignArguments(t))
    grouping = residuals_and_grouping(model_of(trial, "auto"), (), CUTS, 0)[1]
    values = trial.covariates.read(np.array([0]))
    covariate = sort_covariates(values, np.array([False]), keep_values=True)
    binned = grouping.tabulate(values[0], covariate)
    signs = draw_signs(0, range(1))

    dominant = grouping.dominant
    contrasts = dominant.randomisation.draw(signs)[0]
    redrawn = dominant.values.T * contrasts.take(dominant.places, axis=0, mode="clip")
    drawn = redrawn + grouping.summands["arms"].values.T * signs[grouping.summands[PLAIN].groups]
    expected = bridge(drawn[covariate.order[0, : covariate.n_present[0]]].T, binned.sizes).heights
    # The table does not centre a draw's variance afresh, which changes it by 5 whales in N.
    assert_allclose(binned.guards["arms"].paths(signs)[0].T, expected, rtol=0.005, atol=1e-4)


@pytest.mark.parametrize("passed_as", ["strata", "propensity"])
def test_each_is_randomised_again_with_its_own_probability(passed_as):
    rng = np.random.default_rng(0)
    X, y, _ = with_whales(rng, 5, 0.5)
    shares = np.where(X[:, 1] > 0, 0.9, 0.3)
    design = DesignArguments(rng.random(N) < shares, **{passed_as: shares})
    trial = read_trial(X, y, design)
    dominant = residuals_and_grouping(model_of(trial, "auto"), (), CUTS, 0)[1].dominant
    is_treated = dominant.randomisation.draw(draw_signs(0, range(100)))[0] > 0
    own = ~dominant.others
    found = is_treated.mean(axis=1)[dominant.places[own]]
    assert_allclose(found, shares[trial.rows][own], atol=0.06)
    assert np.abs(np.corrcoef(is_treated) - np.eye(len(is_treated))).max() < 0.15


@pytest.mark.parametrize("n_whales", [12, 40])
def test_whales_who_are_all_in_the_large_arm_are_no_finding(n_whales):
    """The draws that also have them there tie with the trial, so about half of those exceed it.

    Signs alone find them extreme. Forty look like a modified outcome that none dominates.
    """
    X, y, t = with_whales(np.random.default_rng(0), n_whales, 0.95)
    t[y == 200] = 1
    y[y == 200] = 1e6
    assert fit(X, y, t).pvalues_[0] > t.mean() ** n_whales / 4


def test_a_modifier_is_found_beside_whales_whatever_the_row_order_and_the_workers():
    rng = np.random.default_rng(0)
    X, y, t = with_whales(rng, 5, 0.85)
    t[y == 200] = 1
    y += 2 * t * (X[:, 1] > 0)
    test = fit(X, y, t)
    assert test.pvalues_[1] < 0.01 < 0.05 < test.pvalues_[0]
    rows = rng.permutation(N)
    assert_array_equal(fit(X[rows], y[rows], t[rows]).strengths_, test.strengths_)
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(fit(X, y, t, n_jobs=2).strengths_, test.strengths_)
    display = plot.CumulativeProcessDisplay.from_estimator(test, X, y, t, covariate=1)
    assert np.abs(display.paths[0]).max() > display.band[1]


@pytest.mark.slow
@pytest.mark.parametrize(("n_whales", "share"), [(8, 0.5), (25, 0.9)])
def test_a_covariate_that_only_predicts_the_whales_holds_its_level(n_whales, share):
    def pvalue(rng):
        X, y, t = with_whales(rng, n_whales, share)
        return fit(X[:, :1], y, t, n_permutations=199, random_state=rng).pvalues_[0]

    pvalues = np.array([pvalue(np.random.default_rng(k)) for k in range(N_TRIALS)])
    assert_at_most(pvalues <= 0.05, 0.05)
