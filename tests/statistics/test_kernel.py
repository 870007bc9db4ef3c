import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcumtest._statistics import definitions, kernel
from skcumtest._statistics.lanes import LANES
from skcumtest._statistics.sorting import sort_covariates
from tests.support import PATH_TESTS, bridge_of

SLOTS = np.array([test._statistic.slot for test in PATH_TESTS])
FIVE = SLOTS < kernel.SCAN


def run_kernel(draws, X, categorical=False, slots=SLOTS):
    """(n_covariates, n_statistics, n_draws), for draws (n_draws, n_patients)."""
    lanes = LANES if draws.dtype == np.float32 else 1
    blocks = draws.reshape(-1, 1, lanes, draws.shape[1]).swapaxes(2, 3).copy()
    out = np.zeros((len(X), 1, len(slots), len(blocks), lanes), draws.dtype)
    covariates = sort_covariates(X, np.full(len(X), categorical), False)
    kernel.path_statistics(blocks, covariates, slots, out, 0)
    return out.reshape(len(X), len(slots), -1)


@st.composite
def problems(draw):
    """Draws, continuous or full of ties, and covariates with ties, missing values or neither."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(4, 40) | st.integers(500, 1100))
    draws = (
        rng.normal(size=(2 * LANES, n))
        if draw(st.booleans())
        else rng.integers(-1, 2, (2 * LANES, n))
    )
    X = []
    for n_values, share_missing in draw(
        st.lists(
            st.tuples(st.sampled_from([2, 3, 10, 2**50]), st.sampled_from([0, 0.3])),
            min_size=1,
            max_size=3,
        )
    ):
        x = np.where(rng.random(n) < share_missing, np.nan, rng.integers(n_values, size=n))
        x[:2] = 0, 1
        X.append(x)
    return draws.astype(np.float32), np.array(X)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 3e-4)])
@given(problems())
def test_kernel_equals_the_numpy_definitions(dtype, tolerance, problem):
    # In float32, the variance of two or three nearly equal values is known only to about 1e-4.
    draws, X = problem
    found = run_kernel(draws.astype(dtype), X)
    for x, scores in zip(X, found, strict=True):
        path = bridge_of(draws.astype(float), x)
        present = draws[:, ~np.isnan(x)]
        clear = (present.var(axis=1) > 1e-3 * np.mean(present**2, axis=1)) | (
            np.ptp(present, axis=1) == 0
        )
        expected = np.array([definition(path) for definition in PATH_TESTS.values()])
        assert_allclose(scores[:, clear], expected[:, clear], rtol=tolerance, atol=tolerance)


@given(problems())
def test_unordered_levels_get_one_score_from_every_statistic(problem):
    draws, X = problem
    X = X % 5
    for x, scores in zip(X, run_kernel(draws.astype(float), X, categorical=True), strict=True):
        path = bridge_of(draws.astype(float), x)
        if len(path.sizes) > 2:
            assert_allclose(
                scores, np.tile(definitions.level_contrast(path), (len(SLOTS), 1)), atol=1e-9
            )
        else:
            assert_allclose(scores[0], definitions.max_bridge(path), atol=1e-9)


def test_float32_does_not_drift_over_a_million_rows():
    # Two repeated values round the same way each time, which is the worst case for a long sum.
    rng = np.random.default_rng(0)
    draws = np.where(
        rng.random((LANES, 10**6), np.float32) < 0.1, np.float32(0.9), np.float32(-0.1)
    )
    X = np.array([rng.random(10**6), rng.integers(2, size=10**6)])
    assert_allclose(
        run_kernel(draws, X)[:, :7, :4],
        run_kernel(draws[:4].astype(float), X)[:, :7],
        rtol=3e-3,
        atol=1e-3,
    )


@pytest.mark.parametrize("n", [3000, 50_000])
def test_long_paths_equal_the_definitions(n):
    rng = np.random.default_rng(0)
    draws, x = rng.standard_normal((LANES, n), np.float32), rng.random(n)
    X = np.array([x, x.round(4), np.where(x[::-1] < 0.3, np.nan, x)])
    for x, scores in zip(X, run_kernel(draws, X, slots=SLOTS[FIVE]), strict=True):
        path = bridge_of(draws.astype(float), x)
        expected = np.array(
            [definition(path) for definition in np.array([*PATH_TESTS.values()])[FIVE]]
        )
        assert_allclose(scores, expected, rtol=2e-5)


def test_draws_that_agree_on_a_few_last_patients_stay_tied():
    # A sum from the first patient would bring the rounding of 20,000 terms to the last cut.
    rng, n = np.random.default_rng(0), 20_000
    draws = np.tile(np.where(np.arange(n) % 10 == 9, 0.9, -0.13), (LANES, 1)).astype(np.float32)
    draws[:, :-3] = rng.permuted(draws[:, :-3], axis=1)
    scores = run_kernel(draws, 1.0 * (np.arange(n) >= n - 3)[None], slots=SLOTS[FIVE])
    assert np.all(np.ptp(scores, axis=2) < 2e-5 * scores.mean(axis=2))


@given(st.lists(st.floats() | st.sampled_from([1, np.nextafter(1, 2), 0.0, -0.0]), min_size=1))
def test_sorting_is_exact_for_any_floats(values):
    x = np.array([values], float)
    found = sort_covariates(x, np.array([False]), True)
    assert sorted(found.order[0]) == list(range(len(values)))
    assert np.array_equal(x[0, found.order[0]], np.sort(x[0]), equal_nan=True)
    assert found.n_values == len(np.unique(x[~np.isnan(x)]))


def test_infinite_values_sort_before_missing_ones():
    covariates = sort_covariates(np.array([[np.nan, np.inf, 1, -np.inf]]), np.array([False]), False)
    assert covariates.order.tolist() == [[3, 2, 1, 0]]
    assert (covariates.n_present, covariates.n_values) == (3, 3)
