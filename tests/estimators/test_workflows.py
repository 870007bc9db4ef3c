"""The treatment reaches every fold, in each of the three ways."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline

import skcumtest as sk
from tests.support import small_trial

X, Y, T = small_trial(300, 5)
FRAME = pd.DataFrame(X, columns=list("abcde")).assign(arm=T)
GRID = {"select__alpha": [0.01, 1], "select__test__tests": [None, "extended"]}


def pipeline(column=None, memory=None, **params):
    select = sk.SelectInteractingCovariates(treatment_column=column, random_state=0, **params)
    return Pipeline(
        [("select", select), ("effect", sk.ModifiedOutcomeRegressor(treatment_column=column))],
        memory=memory,
    )


def by_hand():
    scores = []
    for train, test in KFold(3).split(X):
        select = sk.SelectInteractingCovariates(random_state=0).fit(X[train], Y[train], T[train])
        effect = sk.ModifiedOutcomeRegressor().fit(select.transform(X[train]), Y[train], T[train])
        scores.append(effect.score(select.transform(X[test]), Y[test], T[test]))
    return scores


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def test_routing(routing):
    assert_allclose(
        cross_validate(pipeline(), X, Y, cv=3, params={"treatment": T})["test_score"], by_hand()
    )


def test_routing_carries_strata_and_propensity(routing):
    design = {"treatment": T, "strata": X[:, 4] < 0.5, "propensity": np.full(300, 0.5)}
    search = GridSearchCV(pipeline(), {"select__test__null": ["sign"]}, cv=3).fit(X, Y, **design)
    alone = sk.CombinedInteractionTest(null="sign", random_state=0).fit(X, Y, **design)
    assert_allclose(search.best_estimator_["select"].test_.test_scores_, alone.test_scores_)
    assert search.best_score_ > 0


@pytest.mark.parametrize(
    ("data", "column"), [(FRAME, "arm"), (pl.DataFrame(FRAME), "arm"), (FRAME.to_numpy(), -1)]
)
def test_treatment_column(data, column):
    assert_allclose(cross_validate(pipeline(column), data, Y, cv=3)["test_score"], by_hand())


def test_step_parameters():
    params = {"select__treatment": T, "effect__treatment": T}
    assert pipeline().fit(X, Y, **params)["select"].get_support(True) == [0]
    ordinary = Pipeline(
        [("select", sk.SelectInteractingCovariates(min_features=1)), ("model", Ridge())]
    )
    search = GridSearchCV(ordinary, {"select__alpha": [0.01, 1]}, cv=2, error_score="raise")
    assert np.all(
        cross_validate(search, X, Y, cv=2, params={"select__treatment": T})["test_score"] > 0
    )


@pytest.mark.parametrize("way", ["routing", "column"])
def test_nested_cross_validation(way):
    with config_context(enable_metadata_routing=way == "routing"):
        data, column, params = (
            (X, None, {"treatment": T}) if way == "routing" else (FRAME, "arm", None)
        )
        search = GridSearchCV(pipeline(column), GRID, cv=2, error_score="raise")
        assert np.all(cross_validate(search, data, Y, cv=2, params=params)["test_score"] > 0)


def test_column_transformer(routing):
    routed = ColumnTransformer(
        [("select", sk.SelectInteractingCovariates(random_state=0), ["a", "b"])]
    )
    assert routed.fit(FRAME, Y, treatment=T).get_feature_names_out().tolist() == ["select__a"]
    own = ColumnTransformer(
        [
            (
                "select",
                sk.SelectInteractingCovariates(treatment_column="arm", random_state=0),
                ["a", "b", "arm"],
            )
        ]
    )
    assert_allclose(own.fit_transform(FRAME, Y), FRAME[["a", "arm"]])


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.filterwarnings("ignore:No covariate was selected")
def test_a_fold_that_selects_nothing_scores_zero(routing, output, make):
    pipe, data = pipeline(max_features=0).set_output(transform=output), make(FRAME[list("abc")])
    assert cross_validate(pipe, data, Y, cv=2, params={"treatment": T}, error_score="raise")[
        "test_score"
    ].tolist() == [0, 0]


def test_a_member_of_the_combined_test_is_searchable():
    def flat(paths, positions):
        return np.zeros(len(paths))

    def peak(paths, positions):
        return np.abs(paths).max(axis=1)

    pipe = pipeline(
        "arm", test=sk.CombinedInteractionTest([("own", sk.CumulativeProcessTest(flat))])
    )
    search = GridSearchCV(pipe, {"select__test__own__statistic": [flat, peak]}, cv=2).fit(FRAME, Y)
    assert search.best_params_ == {"select__test__own__statistic": peak}


@pytest.mark.filterwarnings("ignore:No covariate was selected")
def test_memory_caches_by_treatment(tmp_path, routing):
    pipe = pipeline(memory=str(tmp_path))
    first = pipe.fit(X, Y, treatment=T)["select"].pvalues_
    assert_allclose(pipe.fit(X, Y, treatment=T)["select"].pvalues_, first)
    assert len(list(tmp_path.rglob("output.pkl"))) == 1
    assert pipe.fit(X, Y, treatment=T[::-1])["select"].pvalues_[0] > first[0]


def test_a_treatment_that_did_not_arrive_shows_the_three_ways():
    ways = (
        "(?s)needs the treatment.*stepname__treatment=.*enable_metadata_routing.*treatment_column"
    )
    with pytest.raises(ValueError, match=ways):
        pipeline().fit(X, Y)
    with pytest.raises(ValueError, match=ways):
        pipeline().fit(X, Y, select__treatment=T, effect__treatment=T).score(X, Y)
