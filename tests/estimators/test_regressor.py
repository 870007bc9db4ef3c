import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skcumtest import ModifiedOutcomeRegressor, survival_outcome
from tests.support import small_trial

N = 100_000


@pytest.mark.parametrize("design", ["1:1", "1:4", "strata", "pairs", "propensity", "doses"])
def test_predictions_are_the_effect_in_the_outcomes_units(design):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random(N // 2), 2)
    chance = {"1:4": 0.2, "strata": np.where(x < 0.5, 0.2, 0.6), "propensity": 0.2 + 0.6 * x}.get(
        design, 0.5
    )
    t = {"doses": 2 * rng.integers(3, size=N), "pairs": np.arange(N) % 2}.get(
        design, rng.random(N) < chance
    )
    extra = {
        "strata": {"strata": x < 0.5},
        "pairs": {"strata": np.arange(N) // 2},
        "propensity": {"propensity": chance},
    }.get(design, {})
    y = 100 + 2 * x + t * (5 + 3 * x) + rng.standard_normal(N)
    model = ModifiedOutcomeRegressor(LinearRegression()).fit(x[:, None], y, t, **extra)
    # Standard errors are at most 0.035.
    assert_allclose([*model.predict([[0], [1]]), model.average_effect_], [5, 8, 6.5], atol=0.14)


def test_control_sets_the_sign_and_is_named():
    X, y, t = small_trial()
    arms, improved = np.where(t, "Drug", "Placebo"), np.where(y > 1, "yes", "no")
    default = ModifiedOutcomeRegressor().fit(X, improved, arms)
    named = ModifiedOutcomeRegressor(control="Placebo").fit(X, improved, arms)
    assert (default.comparison_, named.comparison_, named.event_) == (
        "Placebo - Drug",
        "Drug - Placebo",
        "yes",
    )
    assert named.average_effect_ == pytest.approx(np.mean(y[t == 1] > 1) - np.mean(y[t == 0] > 1))
    assert_allclose(default.predict(X), -named.predict(X))
    assert default.score(X, improved, arms) == pytest.approx(named.score(X, improved, arms))
    with pytest.raises(ValueError, match=r"control must be None or one of \['Drug', 'Placebo'\]"):
        ModifiedOutcomeRegressor(control="placebo").fit(X, y, arms)


def test_score_is_positive_for_a_real_effect_zero_for_a_constant_and_negative_for_noise():
    train, (X, y, t) = small_trial(400), small_trial(2000, seed=1)
    model = ModifiedOutcomeRegressor().fit(*train)
    assert model.score(X, y, t) > 0 > model.score(X[::-1], y, t)
    assert (
        ModifiedOutcomeRegressor(DummyRegressor(strategy="constant", constant=0.1))
        .fit(*train)
        .score(X, y, t)
        == 0
    )


def test_no_features_predict_the_average_effect():
    X, y, t = small_trial()
    model = ModifiedOutcomeRegressor().fit(X[:, :0], y, t)
    assert_allclose(model.predict(X[:3, :0]), [y[t == 1].mean() - y[t == 0].mean()] * 3)
    assert model.score(X[:, :0], y, t) == 0


def test_labels_gaps_and_dates_mean_the_same_in_fit_and_predict():
    X, y, t = small_trial(400)
    frame = pd.DataFrame(
        {
            "site": np.array(["a", "b", "c"])[(3 * X[:, 0]).astype(int)],
            "lab": np.where(X[:, 1] < 0.2, np.nan, X[:, 1]),
            "day": pd.to_datetime((1.7e18 + 1e16 * X[:, 2]).astype(np.int64)),
        }
    )
    model = ModifiedOutcomeRegressor(LinearRegression()).fit(frame, y, t)
    rows = (frame["site"] == "c").to_numpy()
    assert_allclose(model.predict(frame[rows]), model.predict(frame)[rows])
    with pytest.warns(UserWarning, match="a level of 'site' that fit did not see"):
        assert np.isfinite(model.predict(frame.assign(site="new", lab=None))).all()
    with pytest.raises(ValueError, match="'lab' held numbers in fit"):
        model.predict(frame.assign(lab="<5"))
    own = make_pipeline(make_column_transformer((OneHotEncoder(), ["site"])), LinearRegression())
    assert ModifiedOutcomeRegressor(own).fit(frame, y, t).score(frame, y, t) > 0


def test_survival_without_a_horizon_is_refused():
    X, y, t = small_trial()
    with pytest.raises(ValueError, match=r"ModifiedOutcomeRegressor .* 'hazard' scale"):
        ModifiedOutcomeRegressor().fit(X, survival_outcome(y > 0, np.abs(y)), t)


@pytest.mark.parametrize("make", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-4, 1), (1, 1e-200), (1, 1e200)])
def test_the_default_does_not_depend_on_units(make, x_unit, y_unit):
    X, y, t = small_trial()
    plain, scaled = (make(X), y, t), (make(x_unit * X), y_unit * y, t)
    assert_allclose(
        *(ModifiedOutcomeRegressor().fit(*data).score(*data) for data in (plain, scaled))
    )


def test_huge_integers_stay_distinct_and_mean_the_same_in_predict():
    X, y, t = small_trial()
    small = (10 * X).astype(int)
    rows = small[:, 0] > 4
    assert_allclose(
        *(
            ModifiedOutcomeRegressor().fit(each, y, t).predict(each[rows])
            for each in (small, 2**60 + small)
        )
    )


def test_score_keeps_the_event_of_fit():
    X, y, t = small_trial()
    labels = pd.Categorical(np.where(y > 1, "yes", "no"))
    model = ModifiedOutcomeRegressor().fit(X, labels, t)
    assert_allclose(
        model.score(X, labels.reorder_categories(["yes", "no"]), t), model.score(X, labels, t)
    )


def test_an_index_that_may_have_moved_warns():
    X, y, _ = small_trial()
    with pytest.warns(UserWarning, match="treatment_column=1 was read as a continuous dose"):
        ModifiedOutcomeRegressor(treatment_column=1).fit(X, y)
