"""The regressor with `adjust` and `select`, and its scorers."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skcumtest import (
    ModifiedOutcomeRegressor,
    PolicyScorer,
    SelectInteractingCovariates,
    survival_outcome,
)
from tests.support import simulate, small_trial

SHAPES = {
    "line": lambda X: 2 * X["a"],
    "step": lambda X: 1.2 * (X["a"] > 0.4),
    "interval": lambda X: 1.2 * X["a"].between(0.3, 0.7),
    "corner": lambda X: 2.0 * (X["a"] > 0.5) * (X["b"] > 0.4),
    "label and step": lambda X: 2.5 * (X["a"] > 0.3) * (X["site"] == "s"),
    "labels": lambda X: X["site"].map({"n": -1, "s": 0, "e": 1}),
    "gaps": lambda X: 2 * X["lab"].fillna(-0.2),
}


def recommended(**params):
    select = SelectInteractingCovariates(random_state=0)
    return ModifiedOutcomeRegressor(adjust="smooth", select=select).set_params(**params)


def trial(effect, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((n, 5)), columns=["a", "b", "c", "d", "lab"])
    X["site"], t = rng.choice(list("nse"), n), np.arange(n) % 2
    X.loc[rng.random(n) < 0.3, "lab"] = np.nan
    return X, 4 * X["c"] + 2 * np.sin(6 * X["d"]) + t * effect(X) + rng.normal(size=n), t


@pytest.mark.parametrize("shape", SHAPES)
def test_it_learns_the_shape_far_better_than_the_defaults(shape):
    data, new = trial(SHAPES[shape]), trial(SHAPES[shape], seed=1)[0]
    ours, plain = (
        np.mean((model.fit(*data).predict(new) - SHAPES[shape](new)) ** 2)
        for model in (recommended(), ModifiedOutcomeRegressor())
    )
    assert ours < min(plain / 2, 0.25 * SHAPES[shape](new).var())


@pytest.mark.parametrize(("least", "spread"), [(0, 0), (5, 0.05)])
def test_without_heterogeneity_it_predicts_the_average(least, spread):
    X, y, t = trial(lambda X: 1)
    model = recommended(select__min_features=least).fit(X, y, t)
    assert model.selector_.get_support().sum() == least
    assert np.sqrt(np.mean((model.predict(X) - model.average_effect_) ** 2)) <= spread
    assert model.average_effect_ == pytest.approx(1, abs=0.2)


def test_the_selector_gets_the_design_and_the_users_stays_as_it_was():
    X, y, t = trial(SHAPES["step"], 400)
    model = recommended(treatment_column="arm", horizon=1)
    alive = survival_outcome(np.ones(400, bool), np.exp(y - y.mean()))
    model.fit(X.assign(arm=t), alive, propensity=0.5)
    test = model.selector_.test_
    assert (test.adjust, test.horizon, test.null) == ("smooth", 1, "sign")
    assert model.select.test is None
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.predict(X.assign(arm=0)), model.predict(X.assign(arm=1)))


def test_sparse_input_and_any_order_of_rows_give_the_same_model():
    X, y, t = small_trial(300)
    expected = recommended().fit(X, y, t).predict(X)
    assert_allclose(recommended().fit(X[::-1], y[::-1], t[::-1]).predict(X), expected)
    assert_allclose(
        recommended().fit(sparse.csr_array(X), y, t).predict(sparse.csr_array(X)), expected
    )


@pytest.mark.filterwarnings("ignore::UserWarning")  # of imbalance, when it is not told
def test_noise_that_clusters_share_is_not_taken_for_a_shape():
    def spreads(rng):
        clusters = np.arange(600) // 20
        X, y = rng.random((30, 2))[clusters], rng.normal(size=30)[clusters] + rng.normal(size=600)
        model = recommended(adjust=None, select__min_features=2)
        return [
            model.fit(X, y, clusters % 2, clusters=each).predict(X).std()
            for each in (clusters, None)
        ]

    told, untold = simulate(spreads, 6).mean(axis=0)
    assert told < untold / 2


def test_each_arm_gets_a_column():
    X, y, _ = trial(lambda X: 0, 3000)
    arms = np.array(["high", "low", "none"])[np.arange(3000) % 3]
    truth = np.column_stack([3 * X["a"] - 1, np.ones(3000)])
    y = y + np.sum(truth * (arms[:, None] == ["high", "low"]), axis=1)
    model = recommended(control="none").fit(X, y, arms)
    assert model.comparison_.tolist() == ["high - none", "low - none"]
    assert np.mean((model.predict(X) - truth) ** 2, axis=0).max() < 0.06
    assert model.score(X, y, arms) > 0
    # The better of 3a - 1 and 1 has a mean of 7 / 6.
    assert PolicyScorer()(model, X, y, arms) == pytest.approx(7 / 6, abs=0.15)
    with pytest.raises(ValueError, match="as in fit"):
        model.score(X[arms != "low"], y[arms != "low"], arms[arms != "low"])


def test_the_adjustment_steadies_the_score_and_keeps_its_mean():
    model = recommended().fit(*trial(SHAPES["step"]))
    bare = pickle.loads(pickle.dumps(model))
    models = [each._replace(main_effects=None) for each in model._result.models]
    bare._result = replace(model._result, models=models)
    held_out = (trial(SHAPES["step"], 500, seed) for seed in range(1, 61))
    scores = np.array([[each.score(*data) for each in (model, bare)] for data in held_out])
    assert scores[:, 0].std() < 0.75 * scores[:, 1].std()
    gaps = scores[:, 0] - scores[:, 1]
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(60) < scores.mean()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_policys_value(sign):
    (X, y, t), (new, new_y, new_t) = (trial(SHAPES["line"], n, n) for n in (1500, 20_000))
    model = recommended().fit(X, sign * y, t)
    expected = np.mean((sign * model.predict(new) > 1) * (2 * new["a"] - 1))
    value = PolicyScorer(1, greater_is_better=sign > 0)(model, new, sign * new_y, new_t)
    assert value == pytest.approx(expected, abs=0.045)  # four standard errors
    assert expected > 0.2
    is_treated = sign * model.predict(new) > 1
    scorer = PolicyScorer(1, greater_is_better=sign > 0)
    among_treated = scorer(model, new, sign * new_y, new_t, sample_weight=is_treated)
    assert among_treated == pytest.approx(value / is_treated.mean())


@pytest.mark.parametrize("routed", [True, False])
@pytest.mark.filterwarnings("ignore:No covariate was selected")
def test_a_search_can_tune_on_the_policys_value(routed):
    X, y, t = small_trial(300)
    column = None if routed else -1
    pipe = make_pipeline(
        SelectInteractingCovariates(treatment_column=column, random_state=0),
        ModifiedOutcomeRegressor(treatment_column=column),
    )
    grid = {"selectinteractingcovariates__max_features": [0, 1]}
    search = GridSearchCV(pipe, grid, scoring=PolicyScorer(cost=2), cv=2, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=routed):
        search.fit(X, y, treatment=t) if routed else search.fit(np.c_[X, t], y)
    assert search.best_index_ == 1
    assert search.best_score_ == pytest.approx(0.5, abs=0.25)


def test_refused():
    X, y, t = small_trial()
    for params, message in [({"adjust": "auto"}, "adjust must"), ({"select": 3}, "select must")]:
        with pytest.raises(ValueError, match=message):
            ModifiedOutcomeRegressor(**params).fit(X, y, t)
    doses = np.arange(80) % 3
    with pytest.raises(ValueError, match="not doses"):
        PolicyScorer()(ModifiedOutcomeRegressor().fit(X, y, doses), X, y, doses)
