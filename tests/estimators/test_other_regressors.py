"""Other people's regressors as parts of ours, and the errors of a pipeline."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
)
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skcumtest as sk

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 3)), columns=list("abc"))
ARM = np.arange(200) % 2
Y = 2 * X["b"] + (2 * ARM - 1) * X["a"] + RNG.normal(size=200)
STACK = StackingRegressor([("ridge", Ridge())], cv=2)


@pytest.mark.parametrize("model", [STACK, make_pipeline(STACK), GridSearchCV(STACK, {}, cv=2)])
def test_a_regressor_that_cannot_predict_before_it_is_fitted(model):
    assert not hasattr(model, "predict")
    fitted = sk.ModifiedOutcomeRegressor(model, adjust=model).fit(X, Y, ARM)
    assert np.corrcoef(fitted.predict(X), X["a"])[0, 1] > 0.9
    assert sk.MaxBridgeTest(adjust=model, n_permutations=99).fit(X, Y, ARM).pvalues_[0] == 0.01


@pytest.mark.parametrize(
    "model",
    [
        clone(STACK).set_params(final_estimator=GradientBoostingRegressor(n_estimators=20)),
        make_pipeline(PoissonRegressor()),
    ],
    ids=["an ensemble on top", "only positive targets"],
)
def test_awkward_regressors_get_the_weights_and_the_right_level(model):
    fitted = sk.ModifiedOutcomeRegressor(model, adjust=model)
    predictions = fitted.fit(X, Y, ARM, weights=1 + np.arange(200) % 3).predict(X)
    assert np.corrcoef(predictions, X["a"])[0, 1] > 0.8
    assert predictions.mean() == pytest.approx(fitted.average_effect_, abs=0.3)


def test_a_classifier_that_cannot_either():
    adjust = StackingClassifier([("logistic", LogisticRegression())], cv=2)
    assert sk.MaxBridgeTest(adjust=adjust, n_permutations=99).fit(X, Y > 0, ARM).pvalues_[0] == 0.01


@pytest.mark.parametrize("n_present", [0, 1])
@pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")
def test_a_booster_gets_no_empty_column(n_present):
    table = X.assign(rare=np.where(np.arange(200) < n_present, 1, np.nan))
    booster = HistGradientBoostingRegressor(max_iter=3, monotonic_cst={"a": 1})
    model = sk.ModifiedOutcomeRegressor(booster, adjust=booster).fit(table, Y, ARM)
    assert_allclose(model.predict(table), model.predict(table.assign(rare=2.0)))


class Slope(RegressorMixin, BaseEstimator):
    def __init__(self, needs_array_in=None):
        self.needs_array_in = needs_array_in

    def _first(self, X, method):
        return (X if method == self.needs_array_in else np.asarray(X))[:, 0]

    def fit(self, X, y):
        self.names_ = list(getattr(X, "columns", []))
        self.slope_ = np.polyfit(self._first(X, "fit"), y, 1)[0]
        return self

    def predict(self, X):
        return self.slope_ * self._first(X, "predict")


@pytest.mark.parametrize(("method", "names"), [(None, list("abc")), ("fit", []), ("predict", [])])
def test_another_librarys_model_gets_the_names_unless_it_needs_an_array(method, names):
    model = sk.ModifiedOutcomeRegressor(Slope(method)).fit(X, Y, ARM)
    assert model.estimator_.names_ == names
    unnamed = sk.ModifiedOutcomeRegressor(Slope()).fit(X.to_numpy(), Y, ARM)
    assert_allclose(model.predict(X), unnamed.predict(X.to_numpy()))


@pytest.mark.parametrize(
    "kind",
    [each for name in sk.__all__ if hasattr(each := getattr(sk, name), "fit")],
)
def test_an_error_names_the_step_and_the_argument_to_use(kind):
    required = {sk.CumulativeProcessTest: [np.max], sk.CovariateSetTest: [{"all": ["a"]}]}
    step = kind(*required.get(kind, []))
    with pytest.raises(ValueError, match=rf"^{kind.__name__}\.fit needs the treatment"):
        step.fit(X, Y)
    with pytest.raises(TypeError, match=r"takes no sample_weight.* weights="):
        step.fit(X, Y, ARM, sample_weight=np.ones(200))


def test_an_empty_selection_names_min_features():
    select = sk.SelectInteractingCovariates(max_features=0)
    with pytest.warns(sk.SkcumtestWarning, match="set min_features"):
        assert select.fit_transform(X, Y, ARM).shape == (200, 0)
