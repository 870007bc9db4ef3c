"""The last three columns of a test's summary."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from tests.support import fit, least_squares_residuals, small_trial


def by_column(estimator, name):
    return estimator.summary().sort_values("covariate")[name].to_numpy()


@pytest.mark.parametrize("clusters", [None, np.arange(240) % 50])
def test_trend_is_the_robust_score_z_of_a_line_in_the_ranks(clusters):
    rng = np.random.default_rng(0)
    X, arm = pd.DataFrame(rng.lognormal(size=(240, 4)).round(1)), 1 * (np.arange(240) // 4 % 3 == 0)
    y = arm * (np.log1p(X[0]) - 2 * (X[1] > 1)) + rng.normal(size=240)
    X.loc[::5, 1], X[3] = np.nan, np.arange(240) % 7
    modified = least_squares_residuals(y, arm) * (arm - arm.mean())
    expected = []
    for x in (X[j].dropna() for j in range(3)):
        groups = x.index if clusters is None else clusters[x.index]
        own = modified[x.index]
        scores = ((x.rank() - x.rank().mean()) * (own - own.mean())).groupby(groups).sum()
        # The robust score statistic is what a regression of ones on the scores explains.
        explained = len(scores) - sm.OLS(np.ones(len(scores)), scores.to_numpy()).fit().ssr
        expected.append(np.sign(scores.sum()) * np.sqrt(explained))
    test = fit(X, y, arm, clusters=clusters, categorical_features=[3])
    assert_allclose(by_column(test, "trend"), [*expected, np.nan])


def test_in_whole_clusters_the_trend_is_the_z_of_a_difference_in_covariances():
    """So a main effect, which is in both arms, adds nothing for the clusters' size."""
    rng = np.random.default_rng(0)
    clusters = np.arange(6000) // 60
    arm, x = clusters % 2, rng.normal(size=6000)
    y = x + 0.2 * arm * x + rng.normal(size=6000)
    ranks = pd.Series(x).rank().to_numpy() - 3000.5
    products = ranks * least_squares_residuals(y, arm)
    null_model = sm.OLS(products, np.ones(6000)).fit()
    scores = np.bincount(clusters, (arm - 0.5) * null_model.resid)
    test = fit(x[:, None], y, arm, clusters=clusters)
    assert_allclose(by_column(test, "trend"), scores.sum() / np.linalg.norm(scores))


@pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")
def test_two_carriers_cannot_make_a_large_trend():
    rng = np.random.default_rng(0)
    X = rng.permuted(np.tile(np.arange(300) < 2, (100, 1)), axis=1).T
    assert (
        np.nanmax(np.abs(by_column(fit(X, rng.normal(size=300), np.arange(300) % 2), "trend")))
        < 1.5
    )


def test_grouped_draws_give_nearly_the_same_trend():
    X, y, arm = small_trial(5000)
    y = y + 10 * np.random.default_rng(1).normal(size=5000)
    exact, grouped = (by_column(fit(X, y, arm, max_cuts=cuts), "trend") for cuts in (None, 160))
    # The variance comes from 512 groups, so the error has a relative error of 3%.
    assert_allclose(grouped, exact, rtol=0.1, atol=0.03)


def test_the_trend_of_an_analysis_is_against_its_control():
    X, y, arm = small_trial()
    trends = [
        by_column(sk.TrialAnalysis(control=control, details=False).fit(X, y, arm), "trend")[0]
        for control in (0, 1)
    ]
    assert trends[0] == pytest.approx(-trends[1])
    assert trends[0] > 4


def test_the_new_columns_come_last_and_mark_bounds():
    selector = sk.SelectInteractingCovariates(random_state=0).fit(*small_trial())
    assert [*selector.summary()][-4:] == ["selected", "strength", "trend", "is_bound"]
    assert by_column(selector, "is_bound").tolist() == [True, False, False]
    assert_array_equal(by_column(selector, "strength"), selector.strengths_)
