import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import PATH_TESTS, as_trial, fit

pytestmark = pytest.mark.filterwarnings(
    "ignore:Nothing to test", "ignore:The outcome has no", "ignore:X holds"
)


@st.composite
def trials(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(12, 60))
    X = np.c_[
        rng.integers(4, size=n), np.where(rng.random(n) < 0.2, np.nan, rng.random(n)), rng.random(n)
    ]
    y = rng.normal(size=n) if draw(st.booleans()) else 1.0 * rng.integers(2, size=n)
    strata = rng.integers(draw(st.integers(1, 2)), size=n)
    return X, y, rng.permutation(n) % draw(st.integers(2, 3)), strata


def scores(*trial):
    return fit(*trial, tests=[test() for test in PATH_TESTS]).test_scores_


def assert_same(first, second):
    assert_allclose(scores(*first), scores(*second), rtol=1e-7, atol=1e-7)


@given(trials(), st.sampled_from(["y", "treatment", "x"]))
def test_row_order_changes_neither_scores_nor_pvalues(trial, key):
    order = np.argsort({"y": trial[1], "treatment": trial[2], "x": trial[0][:, 2]}[key])
    resorted = [each[order] for each in trial]
    assert_same(trial, resorted)
    assert_array_equal(fit(*trial).pvalues_, fit(*resorted).pvalues_)
    assert_array_equal(fit(*trial).scores_, fit(*resorted).scores_)


@given(trials())
def test_which_arm_is_treated(trial):
    X, y, treatment, strata = trial
    assert_same(trial, (X, y, -treatment, strata))


@given(trials(), st.sampled_from([1e-300, -3.0, 1e300]), st.sampled_from([0, 1e6]))
def test_units_of_the_outcome(trial, unit, origin):
    X, y, treatment, strata = trial
    assert_same(trial, (X, unit * (y + origin), treatment, strata))


@given(trials(), st.sampled_from([np.exp, np.negative, lambda x: 1 / (1 + x)]))
def test_monotone_change_of_the_covariate(trial, change):
    assert_same(trial, (change(trial[0]), *trial[1:]))


@given(st.integers(0, 2**32), st.sampled_from([2, 3, 1000]), st.sampled_from([2, 5]))
def test_neither_the_order_of_columns_nor_their_units_move_a_patient(seed, n_values, n_outcomes):
    rng = np.random.default_rng(seed)
    X = rng.integers(n_values, size=(60, 7)) * np.where(rng.random((60, 7)) < 0.05, np.nan, 1)
    y, treatment = rng.integers(n_outcomes, size=60), np.arange(60) % 2
    rows, columns = rng.permutation(60), rng.permutation(7)
    first = as_trial(X, y, treatment).rows
    second = rows[as_trial(np.sqrt(X[rows][:, columns]), y[rows], treatment[rows]).rows]
    for data in X, y, treatment:
        assert_array_equal(data[first], data[second])
