"""`targeting_curve`, its display and scorer, and `TargetingTest`."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skcumtest as sk
from skcumtest import (
    ModifiedOutcomeRegressor,
    TargetingScorer,
    TargetingTest,
    datasets,
    survival_outcome,
    targeting_curve,
)
from skcumtest.plot import TargetingCurveDisplay
from tests.support import N_TRIALS, assert_at_most, overall, simulate, small_trial

# grf 2.6.1, on the trial in `test_areas_are_those_of_grf`, with weights k:
#   m <- lm(y ~ w, weights = k); e <- weighted.mean(w, k)
#   scores <- coef(m)[2] + resid(m) * (w - e) / (e * (1 - e))
#   rank_average_treatment_effect.fit(scores, priorities, target = "QINI", R = 1000,
#                                     sample.weights = k, clusters = clusters)  # and "AUTOC"
GRF = {
    "plain": (-0.061248936, 0.013133, -0.20377761, 0.080204),
    "ties": (-0.014451326, 0.010274, -0.04309667, 0.041962),
    "3:1": (-0.090111597, 0.024024, -0.33453678, 0.147284),
    "weights": (-0.057836222, 0.013781, -0.15944818, 0.085185),
    "clusters": (-0.061248936, 0.012425, -0.20377761, 0.075688),
}


@pytest.mark.parametrize("case", GRF)
def test_areas_are_those_of_grf(case):
    opt = datasets.load_opt()
    rows, w = np.arange(len(opt.target)), np.asarray(opt.treatment == "T")
    priorities = opt.data["Age"] // 5 if case == "ties" else opt.data["BL.PD.avg"]
    kept = w | (rows % 3 == 0) | (case != "3:1")
    design = {"weights": {"weights": 1 + rows % 3}, "clusters": {"clusters": rows // 4}}
    data = (np.asarray(each)[kept] for each in (opt.target, w, priorities))
    curve = targeting_curve(*data, **design.get(case, {}))
    assert_allclose([curve.qini, curve.autoc], GRF[case][::2], rtol=1e-6)
    # grf's errors are from 1,000 draws, and so are themselves uncertain by 2.2%.
    assert_allclose([curve.qini_error, curve.autoc_error], GRF[case][1::2], rtol=0.07)


def step_trial(n=20_000, seed=0, share=0.5):
    """The top half of the first column gains 2."""
    rng = np.random.default_rng(seed)
    X, t = rng.random((n, 3)), 1 * (rng.random(n) < share)
    return X, 5 * X[:, 1] + 2 * t * (X[:, 0] > 0.5) + rng.normal(size=n), t


@pytest.mark.parametrize("sign", [1, -1])
def test_the_curve_of_a_step(sign):
    X, y, t = step_trial(share=0.75)
    curve = targeting_curve(sign * y, t, sign * X[:, 0], greater_is_better=sign > 0)
    truth = 2 * np.minimum(curve.shares, 0.5)
    assert np.all((curve.lower <= truth) & (truth <= curve.upper))
    assert np.max(curve.upper - curve.lower) < 0.25
    assert curve.gains[-1] == pytest.approx(overall(y, t).effect_)
    assert curve.qini_ci[0] < 1 / 4 < curve.qini_ci[1] < 0.3
    assert 0.55 < curve.autoc_ci[0] < np.log(2) < curve.autoc_ci[1]
    assert curve.pvalue < 1e-10
    assert targeting_curve(y, t, -X[:, 0]).pvalue > 0.99
    assert_allclose(sign * curve.calibration["effect"][::sign], [0, 0, 1, 2, 2], atol=0.2)
    assert pickle.loads(pickle.dumps(curve)).qini == curve.qini


def test_adjustment_narrows_the_limits():
    X, y, t = step_trial(2000)
    plain, adjusted = (targeting_curve(y, t, X[:, 0], X=X, adjust_for=k) for k in (None, "all"))
    assert adjusted.qini_error < 0.7 * plain.qini_error


def test_ties_are_not_ordered_by_row():
    X, y, t = step_trial(400)
    order, groups = np.argsort(y), X[:, 0].round()
    first, second = (
        targeting_curve(y, t, groups),
        targeting_curve(y[order], t[order], groups[order]),
    )
    assert len(first.shares) == 3
    assert_allclose([first.qini, first.autoc], [second.qini, second.autoc])
    constant = targeting_curve(y, t, np.ones(400))
    assert (constant.qini, constant.qini_ci, constant.pvalue) == (0, (0, 0), 1)


@pytest.mark.parametrize("argument", ["strata", "propensity"])
def test_allocation_is_no_gain(argument):
    rng = np.random.default_rng(0)
    strata = rng.integers(2, size=20_000)
    propensity = 0.2 + 0.6 * strata
    t = 1 * (rng.random(20_000) < propensity)
    y = 3 * strata + t + rng.normal(size=20_000)
    design = {argument: strata if argument == "strata" else propensity}
    assert_allclose(targeting_curve(y, t, strata, **design).gains, [0, 0.5, 1], atol=0.08)


def test_survival_and_one_arm_of_three():
    rng = np.random.default_rng(0)
    x, arms = rng.random(15_000), rng.choice(["a", "b", "c"], 15_000)
    death = rng.exponential(np.where((arms == "c") & (x > 0.5), 2, 1))
    end = rng.uniform(0, 3, 15_000)
    y = survival_outcome(death < end, np.minimum(death, end))
    options = {"effect_scale": "risk", "horizon": 1, "greater_is_better": False}
    curve = targeting_curve(y, arms, -x, arm="c", **options)
    assert curve.qini_ci[0] < (np.exp(-0.5) - np.exp(-1)) / 8 < curve.qini_ci[1] < 0.05
    with pytest.raises(ValueError, match="Set arm to one of"):
        targeting_curve(y, arms, x, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"predictions": np.ones(79)}, "79"),
        ({"predictions": np.full(80, np.nan)}, "predictions"),
        ({"predictions": ["a", "b"] * 40}, "must be numeric"),
        ({"adjust_for": "all"}, "Pass X too"),
        ({"effect_scale": "odds"}, "differences"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"greater_is_better": "no"}, "True or False"),
    ],
)
def test_refused(change, message):
    X, y, t = small_trial()
    with pytest.raises(ValueError, match=message):
        targeting_curve(y, t, **{"predictions": X[:, 0]} | change)


def test_the_display_and_the_scorer_agree_with_the_curve():
    model = ModifiedOutcomeRegressor(control=1).fit(*step_trial(600, seed=1))
    X, y, t = step_trial(600)
    curve = targeting_curve(y, t, model.predict(X), control=1)
    display = TargetingCurveDisplay.from_estimator(model, X, y, t)
    assert_allclose(display.ax_.lines[0].get_ydata(), curve.gains)
    assert TargetingScorer()(model, X, y, t) == pytest.approx(curve.qini)
    assert TargetingScorer("autoc")(model, X, y, t) == pytest.approx(curve.autoc)


def models():
    ours = ModifiedOutcomeRegressor()
    return [
        None,
        LinearRegression(),
        ours,
        make_pipeline(StandardScaler(), ours),
        GridSearchCV(ours, {"adjust": [None, "linear"]}, cv=2, scoring=TargetingScorer()),
    ]


@pytest.mark.parametrize("model", models(), ids=lambda model: type(model).__name__)
def test_one_trial_shows_who_benefits(model):
    X, y, t = step_trial(800)
    test = TargetingTest(model, random_state=0).fit(X, y, t)
    assert test.pvalue_ < 1e-4
    assert test.curve_.qini == pytest.approx(0.25, abs=0.1)
    assert TargetingCurveDisplay.from_estimator(test).curve.pvalue == test.pvalue_


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_and_a_treatment_column(library):
    X, y, t = step_trial(400)
    frame = library.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "arm": t})
    test = TargetingTest(LinearRegression(), random_state=0)
    expected = test.fit(X, y, t).pvalue_
    test.set_params(treatment_column="arm").fit(frame, library.Series(y))
    assert test.pvalue_ == pytest.approx(expected)
    assert isinstance(test.curve_.calibration, library.DataFrame)


def test_no_model_judges_a_cluster_that_it_saw():
    fits = []

    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, X, y, treatment, clusters):
            self.seen_ = set(clusters)
            return self

        def predict(self, X):
            fits.append((self.seen_, set(X[:, 0])))
            return X[:, 1]

    X, y, _ = small_trial(200)
    X[:, 0] = clusters = np.arange(200) // 5
    TargetingTest(Spy(), random_state=0).fit(X, y, clusters % 2, clusters=clusters)
    assert [len(seen) for seen, _ in fits] == [8, 16, 24, 32]
    assert not any(seen & judged for seen, judged in fits)


def test_the_models_own_control_is_used():
    X, y, t = step_trial(600)
    arms = np.where(t, "Drug", "Placebo")
    model = make_pipeline(StandardScaler(), ModifiedOutcomeRegressor(control="Placebo"))
    test = TargetingTest(model, random_state=0).fit(X, y, arms)
    assert test.curve_.comparison == "Drug - Placebo"
    assert test.pvalue_ < 1e-4
    with pytest.raises(ValueError, match="Set it on the estimator only"):
        test.set_params(control="Drug").fit(X, y, arms)


def test_too_small_for_its_folds():
    with pytest.raises(ValueError, match="Use fewer folds"):
        TargetingTest().fit(*small_trial(30))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_that_overfits_holds_the_level():
    def pvalue(rng):
        X, t = rng.normal(size=(200, 3)), np.arange(200) % 2
        y = X[:, 0] + t + rng.normal(size=200)
        model = ModifiedOutcomeRegressor(DecisionTreeRegressor(random_state=0))
        test = TargetingTest(model, adjust_for=None, random_state=rng)
        return test.fit(X, y, t).pvalue_

    assert_at_most(simulate(pvalue, N_TRIALS) <= 0.05, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_limits_hold_when_a_small_arm_lacks_the_large_outcomes():
    def misses(rng):
        x, t = rng.normal(size=400), np.arange(400) < 40
        curve = targeting_curve(rng.lognormal(x), t, x)
        limits = curve.qini_ci, curve.autoc_ci, (curve.lower.max(), curve.upper.min())
        return [not lower <= 0 <= upper for lower, upper in limits]

    for each in simulate(misses, N_TRIALS).T:
        assert_at_most(each, 0.05)


@pytest.mark.filterwarnings("ignore:Covariate adjustment would raise")  # in a small group
def test_the_test_hands_on_a_treatment_that_it_read_from_a_column():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(300, 2)), np.arange(300) % 2
    y = arm * X[:, 0] + rng.normal(size=300)
    test = sk.TargetingTest(sk.ModifiedOutcomeRegressor(), random_state=0)
    expected = test.fit(X, y, arm).pvalue_
    assert test.set_params(treatment_column=1).fit(np.insert(X, 1, arm, 1), y).pvalue_ == expected
