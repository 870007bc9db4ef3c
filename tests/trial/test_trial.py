import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest._statistics.definitions import max_bridge
from tests.support import bridge_of, fit, small_trial

X, Y, T = small_trial(90)
THREE = np.arange(90) % 3
WHOLE = (10 * Y).astype(int)


def assert_same(first, second):
    assert_allclose(first.test_scores_, second.test_scores_)
    assert_array_equal(first.pvalues_, second.pvalues_)


@pytest.mark.parametrize(
    "y",
    [
        1e15 + WHOLE,
        2**62 + WHOLE,
        WHOLE.tolist(),
        WHOLE[:, None],
        pd.DataFrame({"y": WHOLE}),
        pl.Series(WHOLE),
        pd.Series(WHOLE, dtype="Int16"),
        pd.Categorical(WHOLE),
        WHOLE.astype("m8[D]"),
        WHOLE + 1e12 * T,
    ],
)
def test_outcomes(y):
    assert_allclose(fit(X, y, T).test_scores_, fit(X, WHOLE, T).test_scores_)


def test_an_outcome_with_two_labels():
    assert_same(fit(X, np.where(Y > 1, "better", "worse"), T), fit(X, Y > 1, T))


@pytest.mark.parametrize(
    "treatment",
    [
        T == 0,
        2 * T - 1,
        np.where(T, "Drug", "Placebo"),
        pd.Categorical.from_codes(2 * T, ["a", "unused", "b"]),
        pl.Series(T.astype(str)),
        pd.Index(T),
        2**62 + T,
    ],
)
def test_two_arms_with_any_labels(treatment):
    test = fit(X, Y, treatment)
    assert_same(test, fit(X, Y, T))
    assert test.treatment_kind_ == "binary"


def test_an_ordered_categorical_is_doses_in_its_own_order():
    test = fit(
        X,
        Y,
        pd.Categorical.from_codes(
            THREE + (THREE > 0), ["none", "unused", "low", "high"], ordered=True
        ),
    )
    assert_same(test, fit(X, Y, THREE))
    assert test.treatment_kind_ == "dose"


def test_a_continuous_dose_is_centred_by_regression():
    dose = X[:, 2]
    residuals = Y - np.polyval(np.polyfit(dose, Y, 1), dose)
    assert_allclose(
        fit(X[:, :1], Y, dose).test_scores_[0],
        max_bridge(bridge_of(residuals * (dose - dose.mean()), X[:, 0])),
    )


def test_unordered_arms_do_not_depend_on_their_names_and_name_the_contrast():
    y = Y - 4 * T * X[:, 0] + 6 * X[:, 0] * np.array([0, 1, -1])[THREE]
    test = fit(X, y, np.array(["a", "b", "c"])[THREE])
    assert_same(test, fit(X, y, np.array(["z", "x", "y"])[THREE]))
    assert_same(test, fit(X, y, pd.Categorical(THREE)))
    assert test.treatment_kind_ == "multi_arm"
    assert test.summary().loc[0, ["covariate", "contrast"]].tolist() == ["x0", "c vs b"]


def test_a_numeric_treatment_column_can_be_declared_unordered():
    assert (
        fit(np.c_[X, THREE], Y, treatment_column=3, categorical_features=[3]).treatment_kind_
        == "multi_arm"
    )


def test_several_strata_columns_stand_for_their_combinations():
    sex, site = X[:, 1] < 0.5, X[:, 2] < 0.5
    assert_same(
        fit(X, Y, T, pd.DataFrame({"sex": sex, "site": site})), fit(X, Y, T, 2 * sex + site)
    )


def test_a_constant_propensity_equal_to_the_allocation_changes_no_score():
    assert_allclose(
        fit(X, Y, T, propensity=0.5, null="sign").test_scores_, fit(X, Y, T).test_scores_
    )


def spoiled(values, bad):
    return np.where(np.arange(90) < 3, bad, values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treatment": None}, "needs the treatment"),
        ({"treatment": "arm"}, "set treatment_column"),
        ({"treatment_column": 0}, "arrived twice"),
        ({"treatment": ["a"] * 90}, "one arm, 'a'"),
        ({"treatment": ["rare", *"ab" * 44, "a"]}, "Arm 'rare' .* 1 patient, too small"),
        ({"treatment": spoiled(T.astype(str), " ")}, "treatment is missing in 3 of 90 rows"),
        ({"treatment": spoiled(T.astype(str), "1 ")}, "differ only in spaces"),
        ({"treatment": T[1:]}, "X has 90, y has 90, treatment has 89"),
        ({"strata": T[1:]}, "strata has 89"),
        ({"X": pd.DataFrame(X), "y": pd.Series(Y)[::-1]}, "index of y does not match that of X"),
        (
            {"y": pd.Series(Y), "treatment": pd.Series(T, range(1, 91))},
            "index of treatment does not match",
        ),
        ({"y": spoiled(Y, np.nan)}, "y is missing in 3 of 90 rows"),
        ({"y": spoiled(Y, np.inf)}, "y is infinite in 3 of 90 rows"),
        ({"y": spoiled("yes", None)}, "y is missing in 3 of 90 rows"),
        ({"treatment": spoiled(T, np.nan)}, "treatment is missing in 3 of 90 rows"),
        ({"treatment": spoiled(T, -np.inf)}, "treatment is infinite in 3 of 90 rows"),
        ({"strata": spoiled(THREE, np.nan)}, "strata is missing in 3"),
        ({"y": THREE.astype(str)}, "y has 3 unordered text levels"),
        ({"y": np.c_[Y, Y]}, "y must be one column.*survival_outcome"),
        ({"y": pd.DataFrame({"a": Y, "b": Y})}, "y must be one column"),
        ({"strata": T}, "Every stratum holds a single arm"),
        ({"propensity": 0.5}, "propensity needs null='sign'"),
        ({"propensity": spoiled(0.5, 1), "null": "sign"}, "strictly between 0 and 1; 3 rows"),
        ({"propensity": spoiled(0.5, np.nan), "null": "sign"}, "strictly between 0 and 1; 3 rows"),
        ({"propensity": 0.5, "treatment": THREE, "null": "sign"}, "propensity needs two arms"),
        ({"propensity": 0.2, "treatment": THREE > 0, "null": "sign"}, "Pass 1 - propensity"),
        ({"effect_scale": "rate"}, "y is negative"),
        ({"effect_scale": "hazard"}, "needs a survival outcome"),
        (
            {"y": sk.survival_outcome(T, abs(Y)), "effect_scale": "difference"},
            "cannot take a survival outcome",
        ),
        ({"y": sk.survival_outcome(0 * T, abs(Y))}, "no events"),
        ({"y": np.rec.fromarrays([Y > 0, Y])}, "time is negative"),
        ({"y": np.rec.fromarrays([T, Y])}, "boolean event and a time"),
    ],
)
def test_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"X": X, "y": Y, "treatment": T} | changes)


def test_survival_fields_may_have_any_names_and_order():
    event, time = THREE > 0, np.abs(Y)
    swapped = np.rec.fromarrays([time, event], names="days,Status")
    assert_same(fit(X[:, 1:], swapped, T), fit(X[:, 1:], sk.survival_outcome(event, time), T))


@pytest.mark.parametrize(
    ("event", "time", "message"),
    [
        ([1, 2], [1, 1], "event must be True or 1"),
        (["dead"], [1], "status == 'dead'"),
        ([1], [-1], "negative in 1 rows"),
        ([1], [np.nan], "missing"),
        ([1, 0], [1], "event has 2, time has 1"),
    ],
)
def test_survival_outcome_refuses(event, time, message):
    with pytest.raises(ValueError, match=message):
        sk.survival_outcome(event, time)
