import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skcumtest as sk
from skcumtest import plot
from skcumtest._reading import read_trial
from skcumtest._trial import DesignArguments
from tests.support import (
    FEW_CARRY,
    N_TRIALS,
    assert_at_most,
    assert_rate,
    fit,
    model_of,
    simulate,
    small_trial,
)

X, Y, T = small_trial(200, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))


def with_proxy(rng, n=400, share=0.5):
    """A driver and a proxy that is correlated 0.95 with it, and the arms."""
    driver, other = rng.normal(size=(2, n))
    return np.c_[driver, 0.95 * driver + 0.312 * other], 1 * (rng.permutation(n) < share * n)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [np.square, lambda z: 2 * (abs(z - 0.2) < 0.6)])
@pytest.mark.parametrize("scale", ["difference", "odds"])
def test_a_proxy_is_reported_alone_but_not_given_its_driver(shape, scale):
    def reported(rng, given):
        X, t = with_proxy(rng)
        y = X[:, 0] / 2 + t * (shape(X[:, 0]) - 1) + rng.logistic(size=len(t))
        y = y > 0 if scale == "odds" else y
        return fit(X, y, t, given=given, effect_scale=scale, random_state=rng).pvalues_[1] <= 0.05

    assert simulate(lambda rng: reported(rng, None), 20).mean() > 0.5
    assert_rate(simulate(lambda rng: reported(rng, [0]), N_TRIALS), 0.05)


@pytest.mark.filterwarnings("ignore:The finding for")
@pytest.mark.slow
def test_a_prognostic_covariate_holds_its_level_with_a_small_arm():
    def reported(rng):
        X, t = rng.normal(size=(200, 4)), 1 * (rng.permutation(200) < 20)
        y = 3 * X[:, 3] + rng.normal(size=200)
        return fit(X, y, t, given=[0, 1, 2], random_state=rng).pvalues_[3] <= 0.05

    assert_at_most(simulate(reported, N_TRIALS), 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize("effect", [0, 300])
def test_a_prognostic_proxy_holds_its_level_on_a_skewed_outcome(effect):
    def reported(rng):
        X, t = with_proxy(rng)
        y = np.exp(1.5 * (X[:, 1] + rng.normal(size=len(t)))) + effect * t * (X[:, 0] > 0.3)
        return fit(X, y, t, given=[0], random_state=rng).pvalues_[1] <= 0.05

    assert_at_most(simulate(reported, N_TRIALS), 0.05)


def with_close_proxy(rng, n, share):
    """At r = 0.995."""
    driver = rng.normal(size=n)
    return np.c_[driver, driver + rng.normal(size=n) / 10], rng.random(n) < share


@pytest.mark.slow
@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize(("n", "share"), [(150, 0.5), (500, 0.15), (2000, 0.5)])
@pytest.mark.parametrize("curve", [lambda x: 2 * np.exp(x), lambda x: x**3])
def test_a_close_proxy_holds_its_level_beside_a_steep_curve(curve, n, share):
    def pvalue(rng):
        X, t = with_close_proxy(rng, n, share)
        return fit(X, t * curve(X[:, 0]) + rng.normal(size=n), t, given=[0]).pvalues_[1]

    assert_at_most(simulate(pvalue, N_TRIALS) <= 0.05, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_close_proxy_holds_its_level_beside_a_step_in_a_rare_event():
    def pvalue(rng):
        X, t = with_close_proxy(rng, 5000, 0.5)
        y = rng.random(5000) < 0.002 + 0.15 * t * (X[:, 0] > 1.3)
        return fit(X, y, t, given=[0]).pvalues_[1]

    assert_at_most(simulate(pvalue, N_TRIALS) <= 0.05, 0.05)


def shapes_for(curve, n=2000):
    """The effect at each patient, and the shapes that are fitted to it."""
    rng = np.random.default_rng(0)
    X, t = with_close_proxy(rng, n, 0.5)
    y = t * curve(X[:, 0]) + rng.normal(size=n)
    trial = read_trial(X, y, DesignArguments(t))
    residuals = model_of(trial, "auto").residuals((0,))
    return curve(X[trial.rows, 0]), residuals.design.given


def test_a_steep_curve_leaves_less_than_the_noise_in_its_tail():
    effects, shapes = shapes_for(lambda x: 2 * np.exp(x))
    effects -= effects.mean()
    assert np.abs(effects - np.linalg.lstsq(shapes.T, effects, rcond=None)[0] @ shapes).max() < 1


def test_a_straight_effect_is_spared_the_curved_ends():
    assert len(shapes_for(lambda x: 2 * x)[1]) < 8 + 6  # the pieces, and the shapes of the ends


def test_a_proxy_with_an_effect_of_its_own_is_found():
    rng = np.random.default_rng(0)
    X, t = with_proxy(rng, 2000)
    y = t * (np.abs(X[:, 0]) + 2 * (X[:, 1] > 0)) + rng.normal(size=2000)
    assert fit(X, y, t, given=[0]).pvalues_[1] == 1 / 200


def test_labels_and_gaps_can_be_given():
    rng = np.random.default_rng(0)
    site, t = rng.integers(4, size=800), np.arange(800) % 2
    table = pd.DataFrame({"site": np.array(["a", "b", "c", None])[site]})
    table = table.assign(second=site == 1, unknown=site == 3, noise=rng.random(800))
    y = 30 * t * (site % 2) + rng.normal(size=800)
    assert_array_equal(fit(table, y, t).pvalues_[1:3], 1 / 200)
    with pytest.warns(UserWarning, match="'second', 'unknown' .determined by what is given"):
        assert_array_equal(fit(table, y, t, given=["site"]).pvalues_[1:3], 1)


@pytest.mark.parametrize("given", [["a"], [0], [True, False, False, False], [0, "a"]])
def test_given_columns_are_named_in_any_way_and_not_tested(given):
    test = fit(FRAME, Y, T, given=given, correction="bonferroni")
    assert_array_equal(test.pvalues_, fit(X, Y, T, given=[0]).pvalues_)
    assert_array_equal(test.adjusted_pvalues_, np.minimum(3 * test.pvalues_, 1))
    assert np.isnan(test.pvalues_[0])
    assert sorted(test.summary()["covariate"]) == ["b", "c", "d"]


def test_nothing_given_is_the_marginal_test():
    assert_array_equal(fit(X, Y, T, given=[]).pvalues_, fit(X, Y, T).pvalues_)


def test_the_order_of_the_rows_and_the_workers_do_not_matter():
    order = np.random.default_rng(0).permutation(len(Y))
    shuffled = fit(X[order], Y[order], T[order], given=[0], n_jobs=2)
    assert_array_equal(shuffled.pvalues_, fit(X, Y, T, given=[0]).pvalues_)


def test_the_selector_keeps_what_is_given_without_counting_it():
    y = Y + 3 * T * X[:, 2]
    selector = sk.SelectInteractingCovariates(max_features=1, random_state=0)
    selector.set_params(test__given=["a"]).fit(FRAME, y, T)
    assert selector.get_feature_names_out().tolist() == ["a", "c"]


def test_the_path_is_the_conditional_one():
    test = fit(X, Y, T, given=[0])
    display = plot.CumulativeProcessDisplay.from_estimator(test, X, Y, T, covariate=1)
    assert np.abs(display.paths[0]).max() == pytest.approx(test.test_scores_[0, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (sk.MaxBridgeTest(given=["e"]), "given.*'e'"),
        (sk.MaxBridgeTest(given=list("abcd")), "leaves none to test"),
        (sk.MaxBridgeTest(given=["a"], null="asymptotic"), "not possible with null='asymptotic'"),
        (sk.LinearInteractionTest(given=["a"]), "not possible with the baseline"),
        (sk.MaxBridgeTest(given=["a"], categorical_features=["a"]), "'a', given needs 199 terms"),
    ],
)
def test_errors(test, message):
    with pytest.raises(ValueError, match=message):
        test.fit(FRAME, Y, T)
