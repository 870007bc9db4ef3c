"""The regressor with new patients, inside searches, and around other models."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import skcumtest as sk
from skcumtest import (
    MaxBridgeTest,
    ModifiedOutcomeRegressor,
    PolicyScorer,
    SelectInteractingCovariates,
    SubgroupFinder,
)
from tests.support import FEW_CARRY, fit, small_trial


def select(**params):
    test = MaxBridgeTest(n_permutations=99, **params)
    return SelectInteractingCovariates(test, min_features=2, random_state=0)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, np.array, sparse.csr_array])
def test_new_patients_need_no_arm(kind):
    X, y, t = small_trial(200)
    columns = {"arm": t, "a": X[:, 0], "b": X[:, 1], "c": X[:, 2]}
    if kind in (pd.DataFrame, pl.DataFrame):
        old, new, column = kind(columns), kind({name: columns[name] for name in "abc"}), "arm"
    else:
        old, new, column = kind(np.column_stack([t, X])), kind(X), 0
    regressor = ModifiedOutcomeRegressor(treatment_column=column)
    finder = SubgroupFinder(treatment_column=column, random_state=0)
    for model in regressor, finder, make_pipeline(select(treatment_column=column), regressor):
        assert_array_equal(model.fit(old, y).predict(new), model.predict(old))


def test_a_missing_covariate_is_not_taken_for_the_arm():
    X, y, t = small_trial()
    X = pd.DataFrame(X, columns=list("abc")).assign(arm=t)
    model = ModifiedOutcomeRegressor(treatment_column="arm").fit(X, y)
    with pytest.raises(ValueError, match="missing"):
        model.predict(X.drop(columns="b"))


@pytest.mark.filterwarnings(FEW_CARRY)
def test_the_top_of_a_skewed_covariate():
    rng = np.random.default_rng(0)
    X, t = rng.lognormal(5, 0.9, (8000, 2)), np.arange(8000) % 2
    y = t * X[:, 0] / 100 + rng.normal(size=8000)
    model = ModifiedOutcomeRegressor(adjust="smooth", select=select()).fit(X, y, t)
    assert_allclose(model.predict([[500, 100], [1000, 100], [2000, 100]]), [5, 10, 20], rtol=0.1)
    assert model.predict([[1e9, 100]]) == pytest.approx(X[:, 0].max() / 100, rel=0.1)


def test_a_risk_difference_is_possible():
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(2000, 2)), np.arange(2000) % 2
    y = rng.random(2000) < special.expit((2 * t - 1) * 3 * X.sum(axis=1))
    effects = ModifiedOutcomeRegressor(Ridge()).fit(X, y, t).predict(X)
    assert (effects.min(), effects.max()) == (-1, 1)


def test_a_search_whose_scorer_lacks_the_design():
    rng = np.random.default_rng(0)
    strata = rng.integers(2, size=3000)
    t = 1 * (rng.random(3000) < 0.25 + strata / 2)
    X, y = np.c_[rng.normal(size=3000), t], 3 * strata + t / 2 + rng.normal(size=3000)
    model = ModifiedOutcomeRegressor(treatment_column=-1)
    search = GridSearchCV(model, {"adjust": [None]}, cv=2, scoring=PolicyScorer())
    with pytest.warns(UserWarning, match="fit had strata, but the score has not"):
        search.fit(X, y, strata=strata)
    with sklearn.config_context(enable_metadata_routing=True):
        assert search.fit(X, y, strata=strata).best_score_ == pytest.approx(0.5, abs=0.15)


WEIGHTED = []


class Spy(Ridge):
    def fit(self, X, y, sample_weight=None):
        WEIGHTED.append(sample_weight is not None)
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("argument", ["estimator", "adjust"])
@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(Spy(), {"alpha": [1.0]}, cv=2),
        GridSearchCV(make_pipeline(Spy()), {"spy__alpha": [1.0]}, cv=2),
        VotingRegressor([("a", Spy()), ("b", Spy())]),
        StackingRegressor([("a", Spy())], Spy(), cv=2),
    ],
    ids=["search", "search of a pipeline", "voting", "stacked"],
)
@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_weights_reach_every_fit(model, argument):
    WEIGHTED.clear()
    ModifiedOutcomeRegressor(**{argument: model}).fit(*small_trial(), weights=1 + np.arange(80) % 3)
    assert set(WEIGHTED) == {True}


@pytest.mark.parametrize("argument", ["estimator", "adjust"])
@pytest.mark.parametrize(
    "model",
    [KNeighborsRegressor(), VotingRegressor([("a", Ridge()), ("b", KNeighborsRegressor())])],
)
def test_weights_that_cannot_reach(model, argument):
    regressor = ModifiedOutcomeRegressor(**{argument: model})
    with pytest.warns(UserWarning, match=f"weights do not reach {argument}"):
        regressor.fit(*small_trial(), weights=1 + np.arange(80) % 3)


def test_frozen_models():
    X, y, t = small_trial(400)
    effect = FrozenEstimator(Ridge(1e-9).fit(X, 4 * X[:, 0]))
    assert_allclose(ModifiedOutcomeRegressor(effect).fit(X, y, t).predict(X), 4 * X[:, 0], atol=0.3)
    prognosis = FrozenEstimator(Ridge(1e-9).fit(X, 100 * X[:, 1]))
    assert fit(X, y + 100 * X[:, 1], t).pvalues_[0] > 0.05
    assert fit(X, y + 100 * X[:, 1], t, adjust=prognosis).pvalues_[0] < 0.01


def test_a_classifier_adjusts_an_event():
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(2000, 2)), np.arange(2000) % 2
    y = rng.random(2000) < special.expit(8 * X[:, 1] + t)
    plain, adjusted = (
        ModifiedOutcomeRegressor(KNeighborsRegressor(), adjust=adjust).fit(X, y, t).predict(X)
        for adjust in (None, LogisticRegression())
    )
    assert adjusted.std() < 0.6 * plain.std()
    with pytest.raises(ValueError, match="unless the outcome is an event"):
        fit(X, X[:, 0], t, adjust=LogisticRegression())


def test_a_control_among_doses():
    X, y, _ = small_trial()
    with pytest.warns(UserWarning, match="taken as doses"):
        ModifiedOutcomeRegressor(control=0).fit(X, y, np.arange(80) % 3)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_a_pipeline_predicts_for_patients_without_an_arm_whatever_its_output(output):
    rng = np.random.default_rng(0)
    X, arm = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"]), np.arange(200) % 2
    select = sk.SelectInteractingCovariates(treatment_column="arm", random_state=0)
    pipeline = make_pipeline(select, sk.ModifiedOutcomeRegressor(treatment_column="arm"))
    pipeline.set_output(transform=output).fit(
        X.assign(arm=arm), arm * X["a"] + rng.normal(size=200)
    )
    assert np.array_equal(pipeline.predict(X), pipeline.predict(X.assign(arm=arm)))
