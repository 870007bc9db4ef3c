"""How the columns of X reach a regressor."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression

from skcumtest import ModifiedOutcomeRegressor, SelectInteractingCovariates
from tests.support import fit, small_trial

RNG, N = np.random.default_rng(0), 600
X = pd.DataFrame({"sex": RNG.choice(["f", "m"], N), "visits": RNG.integers(10, size=N)})
X["lab"], T = np.where(RNG.random(N) < 0.2, np.nan, RNG.random(N)), np.arange(N) % 2
Y = T * np.abs(X["visits"] - 5) + RNG.normal(size=N)


@pytest.mark.parametrize("setting", [[0, 1, 0], {"visits": 1}])
def test_a_setting_lands_on_its_own_covariate(setting):
    booster = HistGradientBoostingRegressor(monotonic_cst=setting, max_iter=20)
    model = ModifiedOutcomeRegressor(booster).fit(X, Y, T)
    steps = np.diff(model.predict(X.iloc[[0] * 10].assign(visits=range(10))))
    assert steps.min() >= 0 < steps.max()


@pytest.mark.parametrize(
    "settings",
    [
        {"monotonic_cst": [0, 1, 0], "categorical_features": [0]},
        {"monotonic_cst": {"visits": 1, "lab": -1}, "categorical_features": ["sex"]},
        {"monotonic_cst": [0, 1, 0], "interaction_cst": [{0, 2}, {1, 2}]},
    ],
)
def test_settings_follow_their_columns_through_selection(settings):
    booster = HistGradientBoostingRegressor(max_iter=20, **settings)
    select = SelectInteractingCovariates(max_features=1, random_state=0)
    model = ModifiedOutcomeRegressor(booster, select=select).fit(X, Y, T)
    steps = np.diff(model.predict(X.iloc[[0] * 10].assign(visits=range(10))))
    assert model.estimator_.feature_names_in_.tolist() == ["visits"]
    assert steps.min() >= 0 < steps.max()


def test_covariates_keep_their_places_and_names():
    names = ModifiedOutcomeRegressor(LinearRegression()).fit(X, Y, T).estimator_.feature_names_in_
    assert names.tolist() == ["sex=f", "visits", "lab", "sex=m", "lab is missing"]


def test_a_regressor_that_indexes_an_array_still_gets_one():
    class Own(LinearRegression):
        def fit(self, X, y):
            self.second_ = X[:, 1]
            return super().fit(X, y)

    assert np.array_equal(
        ModifiedOutcomeRegressor(Own()).fit(X, Y, T).estimator_.second_, X["visits"]
    )


def test_a_label_costs_two_columns():
    stores = pd.DataFrame({"store": (np.arange(N) // 2 % 50).astype(str)})
    assert ModifiedOutcomeRegressor().fit(stores, Y, T).estimator_.ridge_.n_features_in_ == 100


def test_sparse_input_ignores_the_global_output_setting():
    X, y, t = small_trial()
    expected = ModifiedOutcomeRegressor().fit(X := sparse.csr_array(X), y, t).predict(X)
    with sklearn.config_context(transform_output="pandas"):
        assert np.array_equal(ModifiedOutcomeRegressor().fit(X, y, t).predict(X), expected)


def test_only_text_is_suspected_of_being_numbers():
    codes = pd.DataFrame({"site": np.arange(N) // 2 % 15})
    fit(codes.astype("category"), Y, T)
    with pytest.warns(UserWarning, match="looks like numbers"):
        fit(codes.astype(str), Y, T)
