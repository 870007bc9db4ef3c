import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from skcumtest._residuals.ridge import principal_components
from tests.support import (
    N_TRIALS,
    as_trial,
    assert_uniform,
    fit,
    residuals_of,
    simulate,
    small_trial,
)


def residuals(X, y, treatment, adjust):
    trial = as_trial(X, y, treatment)
    return residuals_of(trial, adjust=adjust).values[np.argsort(trial.rows)]


@pytest.mark.parametrize("n_terms", [5, 50])
def test_components_keep_the_gram_matrix(n_terms):
    terms = np.random.default_rng(0).normal(size=(n_terms, 20))
    components = principal_components(np.array_split(terms, 4), 20)
    assert_allclose(components.T @ components, terms.T @ terms, atol=1e-10)


@pytest.mark.parametrize("adjust", ["linear", "smooth", LinearRegression()])
def test_main_effects_of_every_column_type_are_removed(adjust):
    rng = np.random.default_rng(0)
    x, site, is_missing, noise = (
        rng.random(500),
        rng.integers(3, size=500),
        rng.random(500) < 0.3,
        rng.normal(size=500),
    )
    frame = pd.DataFrame(
        {
            "x": 1e9 + x,
            "site": site.astype(str),
            "lab": np.where(is_missing, np.nan, rng.random(500)),
        }
    )
    left = residuals(
        frame, 20 * x + 9 * (site == 1) + 9 * is_missing + noise, np.arange(500) % 2, adjust
    )
    assert np.corrcoef(left, noise)[0, 1] > 0.95


@pytest.mark.parametrize("adjust", ["linear", "smooth", KNeighborsRegressor()])
def test_a_huge_average_effect_does_not_leak(adjust):
    X, y, t = small_trial()
    assert_allclose(residuals(X, y + 1e8 * t, t, adjust), residuals(X, y, t, adjust), atol=1e-6)


def test_smooth_removes_bends_and_costs_nothing_without_them():
    rng, t = np.random.default_rng(0), np.arange(600) % 2
    X, noise = rng.random((600, 10)), rng.normal(size=600)

    def share_of_noise(y, adjust):
        return np.corrcoef(residuals(X, y + noise, t, adjust), noise)[0, 1] ** 2

    bent, straight = 2 * np.sin(9 * X[:, 0]) + 16 * (X[:, 1] - 0.5) ** 2, X.sum(axis=1)
    assert share_of_noise(bent, "linear") < 0.4 < 0.9 < share_of_noise(bent, "smooth")
    assert share_of_noise(straight, "smooth") > share_of_noise(straight, "linear") - 0.01


def test_a_regressor_never_predicts_a_patient_it_has_seen():
    X, y, t = small_trial(400)
    noise = y - 4 * t * X[:, 0]
    # Fitted to everyone, the nearest neighbour would leave nothing; cross-fitted, it adds noise.
    assert 0.6 < np.corrcoef(residuals(X, noise, t, KNeighborsRegressor(1)), noise)[0, 1] < 0.8


def test_random_state_reaches_the_regressor():
    first, second = (fit(*small_trial(), adjust=ExtraTreesRegressor(5)) for _ in range(2))
    assert_array_equal(first.test_scores_, second.test_scores_)


def test_sparse_input_is_adjusted_like_dense():
    X, y, t = small_trial(p=200)
    assert_allclose(residuals(sparse.csr_array(X), y, t, "linear"), residuals(X, y, t, "linear"))


@pytest.mark.slow
@pytest.mark.parametrize(("p", "adjust"), [(5, "linear"), (100, "linear"), (5, "smooth")])
def test_adjusted_pvalues_are_uniform(p, adjust):
    def one_trial(rng):
        X, t = rng.normal(size=(60, p)), np.arange(60) % 2
        return fit(
            X,
            2 * (np.abs(X) if adjust == "smooth" else X)[:, :3].sum(axis=1)
            + 50 * t
            + rng.normal(size=60),
            t,
            adjust=adjust,
            n_permutations=499,
            random_state=rng,
        ).pvalues_[0]

    assert_uniform(simulate(one_trial, N_TRIALS))
