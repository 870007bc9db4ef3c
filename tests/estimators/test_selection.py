import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

from skcumtest import MaxBridgeTest, SelectInteractingCovariates
from tests.support import small_trial

X, Y, T = small_trial(200, 4)
COLUMNS = {
    "age": X[:, 0],
    "site": np.where(X[:, 1] < 0.5, "a", "b"),
    "count": (9 * X[:, 2]).astype(int),
    "flag": X[:, 3] < 0.5,
}


def selector(**params):
    return SelectInteractingCovariates(**{"random_state": 0} | params)


def test_selects_and_names_the_interacting_covariate():
    fitted = selector().fit(pd.DataFrame(COLUMNS), Y, T)
    assert fitted.get_feature_names_out().tolist() == ["age"]
    assert fitted.summary()["selected"].tolist() == [True, False, False, False]
    assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).transform(pd.DataFrame(COLUMNS)), X[:, :1]
    )
    assert_array_equal(selector().fit_transform(sparse.coo_array(X), Y, T).toarray(), X[:, :1])


@pytest.mark.parametrize(
    ("params", "n_kept"),
    [
        ({"min_features": 3}, 3),
        ({"min_features": 9}, 4),
        ({"alpha": 1, "max_features": 2}, 2),
        ({"max_features": 0}, 0),
    ],
)
def test_min_and_max_features_follow_the_summary(params, n_kept):
    assert selector(**params).fit(X, Y, T).summary()["selected"].tolist() == [True] * n_kept + [
        False
    ] * (4 - n_kept)


@pytest.mark.parametrize(
    "params",
    [
        {"alpha": 0},
        {"alpha": "5%"},
        {"min_features": -1},
        {"max_features": 1, "min_features": 2},
        {"test": "MaxB"},
        {"correction": "sidak"},
    ],
)
def test_an_invalid_parameter_is_named(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        selector(**params).fit(X, Y, T)


def test_overrides_reach_a_copy_of_the_test():
    test = MaxBridgeTest(correction="bonferroni", n_jobs=2)
    fitted = selector(test=test, correction="none").fit(X, Y, T).test_
    assert (fitted.correction, fitted.n_jobs, fitted.random_state, test.correction) == (
        "none",
        2,
        0,
        "bonferroni",
    )


def test_the_default_tests_parameters_can_be_set():
    assert (
        selector().set_params(test__n_permutations=499).fit(X, Y, T).test_.n_permutations_[0] == 499
    )


def test_the_treatment_column_is_kept_and_not_counted():
    frame = pd.DataFrame(COLUMNS | {"arm": np.where(T, "Drug", "Placebo")})
    fitted = selector(treatment_column="arm", max_features=1).fit(frame, Y)
    assert fitted.transform(frame).equals(frame[["age", "arm"]])
    assert_array_equal(
        fitted.pvalues_, [*selector().fit(pd.DataFrame(COLUMNS), Y, T).pvalues_, np.nan]
    )


@pytest.mark.parametrize("source", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_set_output_keeps_column_types(source, output):
    expected = (pd if output == "pandas" else pl).DataFrame(COLUMNS)
    local = clone(selector(alpha=1).set_output(transform=output)).fit_transform(
        source(COLUMNS), Y, T
    )
    with config_context(transform_output=output):
        assert selector(alpha=1).fit_transform(source(COLUMNS), Y, T).equals(expected)
    assert local.equals(expected)
    assert list(local.dtypes) == list(expected.dtypes)


def test_transform_refuses_other_columns():
    fitted = selector().fit(pd.DataFrame(COLUMNS), Y, T)
    with pytest.raises(ValueError, match="same order"):
        fitted.transform(pd.DataFrame(COLUMNS).iloc[:, ::-1])
