"""The given covariates of a large trial."""

import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest._reading import read_trial
from skcumtest._resampling.grouping import Cuts, residuals_and_grouping
from skcumtest._residuals.given import Projection
from skcumtest._residuals.pieces import PiecewiseProjection, order_given
from skcumtest._trial import DesignArguments
from tests.support import as_trial, assert_at_most, model_of

N = 51_000


def with_proxies(rng, n_proxies):
    """Given the driver they are independent, so each counts as a trial."""
    driver = rng.normal(size=N)
    X = np.c_[driver, driver[:, None] + rng.normal(size=(N, n_proxies)) / 10]
    return X, 1 * (rng.random(N) < 0.85)


def test_pieces_project_as_their_dense_basis_functions_do():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4))
    X[:, 1] = np.round(X[:, 0] + X[:, 1])
    X[:, 2] += X[:, 0]
    X[::7, 2] = np.nan
    X[1, 2] = np.inf
    trial = read_trial(X, X[:, 3], DesignArguments(np.arange(3000) % 2), None, [1])
    columns = [each.pieces(3000) for each in order_given(trial, (0, 1, 2))]
    basis = [
        shape
        for each in columns
        for code in range(each.n_pieces)
        for shape in each.products(1.0 * (each.codes == code))
    ]
    variances = rng.uniform(0.5, 2, (2, 3000))
    modified = rng.normal(size=(2, 3000))
    groups, bins = rng.integers(9, size=(2, 3000))

    def results(projection):
        slopes = projection.slopes_by(groups, 9, modified)
        return projection.remove(modified), projection.fitted_by(bins, 9).swapaxes(1, 2) @ slopes

    found = results(PiecewiseProjection.onto(columns, variances))
    expected = results(Projection.onto(np.array(basis), variances))
    assert_allclose(found[0], expected[0], atol=1e-6)
    assert_allclose(found[1], expected[1], atol=1e-6)


@pytest.mark.parametrize("is_rare", [False, True])
def test_a_piece_is_cut_at_a_step_even_in_a_rare_event(is_rare):
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(4 * N, 2)), np.arange(4 * N) % 2
    responds = t * (X[:, 0] > 1.55)
    y = rng.random(4 * N) < 0.002 + 0.2 * responds if is_rare else X[:, 1] + 3 * responds
    trial = as_trial(X, y, t)
    residuals = model_of(trial, "auto").residuals_in_pieces((0,))
    x, codes = X[trial.rows, 0], residuals.pieces.columns[0].codes
    tops = np.array([x[codes == code].max() for code in range(codes.max() + 1)])
    assert np.abs(tops - 1.55).min() < 0.005  # The nearest quantile is over 0.15 away.


def test_a_large_step_in_the_odds_ratio_leaves_no_trace_in_a_prognostic_covariate():
    """The projection alone would leave opposite slopes on the two sides of the step."""
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(2 * N, 2)), np.arange(2 * N) % 2
    y = 1.5 * X[:, 1] + 4 * t * (X[:, 0] > 0.37) > rng.logistic(size=2 * N)
    trial = as_trial(X, y, t)
    residuals = model_of(trial, "odds", "auto").residuals_in_pieces((0,))
    x, prognosis = X[trial.rows].T
    for side in x > 0.37, x <= 0.37:
        parts = (residuals.modified_outcomes[0] * prognosis)[side]
        assert abs(parts.sum()) < 4 * np.linalg.norm(parts)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["three arms", "survival in strata", "weighted counts"])
def test_a_ratios_second_driver_is_found_given_the_first(kind):
    rng = np.random.default_rng(0)
    X, t = with_proxies(rng, 1)
    X = np.c_[X, rng.normal(size=N), rng.integers(3, size=N)]
    score = t * (1.0 * (X[:, 0] > 0) + 0.3 * X[:, 2]) + X[:, 3] / 2 - 1
    y, t, scale, design = {
        "three arms": (
            score > rng.logistic(size=N),
            np.where(t, rng.choice(["b", "c"], N), "a"),
            "odds",
            {},
        ),
        "survival in strata": (
            sk.survival_outcome(rng.random(N) < 0.9, rng.exponential(np.exp(-score))),
            t,
            "auto",
            {"strata": np.arange(N) % 3},
        ),
        "weighted counts": (rng.poisson(np.exp(score)), t, "rate", {"weights": 1 + rng.random(N)}),
    }[kind]
    test = sk.MaxBridgeTest(given=[0, 3], effect_scale=scale, n_permutations=999, random_state=0)
    test.fit(X, y, t, **design)
    assert test.max_cuts_ == 160
    assert test.pvalues_[2] == 0.001 < test.pvalues_[1]


def test_the_search_finds_the_driver_whatever_the_row_order_and_the_workers():
    rng = np.random.default_rng(0)
    X, t = with_proxies(rng, 2)
    y = X[:, 1] + t * (5 * (X[:, 0] > 0.37) + X[:, 0]) + rng.normal(size=N)
    test = sk.CombinedInteractionTest(adjust="linear", n_permutations=199, random_state=0)

    def given_driver(rows=slice(None), **parameters):
        fitted = sk.CombinedInteractionTest(**test.get_params() | {"given": [0]} | parameters)
        return fitted.fit(X[rows], y[rows], t[rows])

    expected = given_driver()
    assert expected.max_cuts_ == 160
    assert expected.pvalues_[1:].min() > 0.01
    assert_array_equal(given_driver(rng.permutation(N)).strengths_, expected.strengths_)
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(given_driver(n_jobs=2).strengths_, expected.strengths_)
    search = sk.SelectInteractingCovariates(test, strategy="forward").fit(X, y, t)
    assert search.get_support().tolist() == [True, False, False]


def test_a_covariate_that_the_given_ones_determine_is_not_tested():
    rng = np.random.default_rng(0)
    X = rng.integers(4, size=(N, 4))
    X[:, 2] = X[:, 0] > 1
    test = sk.MaxBridgeTest(given=[0, 1], n_permutations=99)
    with pytest.warns(UserWarning, match="'x2' .determined by what is given"):
        test.fit(X, rng.normal(size=N), np.arange(N) % 2)
    assert (test.max_cuts_, test.n_permutations_[2:].tolist()) == (160, [0, 99])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_array_has_a_value_for_each_given_level_and_patient():
    rng = np.random.default_rng(0)
    X, t = with_proxies(rng, 1)
    X[:, 0] = np.arange(N) % 2000
    test = sk.MaxBridgeTest(given=[0], categorical_features=[0], n_permutations=31)
    test.fit(X, rng.normal(size=N), t)  # Compiling takes memory too.
    tracemalloc.start()
    test.fit(X, rng.normal(size=N), t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert test.max_cuts_ == 160
    assert peak < 2000 * N  # bytes: an eighth of one such array


@pytest.mark.parametrize(("n_levels", "is_in_pieces"), [(32, True), (40, False)])
def test_a_ratio_is_fitted_in_pieces_only_given_large_levels(n_levels, is_in_pieces):
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(8000) % n_levels, rng.normal(size=8000)]
    y, t = rng.random((2, 8000)) < 0.4
    trial = read_trial(X, y, DesignArguments(t), None, [0])
    residuals, _ = residuals_and_grouping(
        model_of(trial, "odds", "auto"), (0,), Cuts(160, False), 0
    )
    assert (residuals.pieces is not None) == is_in_pieces


def test_given_levels_that_cannot_fit_in_memory_are_named(monkeypatch):
    monkeypatch.setattr("skcumtest._memory.memory_limit", lambda: 2**30)
    rng = np.random.default_rng(0)
    X, t = with_proxies(rng, 1)
    X[:, 0] = np.arange(N) % 2000
    test = sk.MaxBridgeTest(given=[0], categorical_features=[0], effect_scale="odds")
    with pytest.raises(MemoryError, match="Testing given 'x0', with 1,999 terms"):
        test.fit(X, rng.random(N) < 0.3, t)


def pvalues_given_the_first(X, y, t, rng, **parameters):
    test = sk.CombinedInteractionTest(given=[0], n_permutations=199, correction="none")
    return test.set_params(random_state=rng, **parameters).fit(X, y, t).pvalues_[1:]


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [lambda x: 5.0 * (x > 0.37), lambda x: 0.3 * (abs(x) < 0.3), lambda x: 2 * np.exp(x)]
)
def test_proxies_hold_their_level_beside_a_step_or_a_steep_curve(shape):
    def pvalues(rng):
        X, t = with_proxies(rng, 20)
        return pvalues_given_the_first(X, X[:, 0] + t * shape(X[:, 0]) + rng.normal(size=N), t, rng)

    assert_at_most(np.array([pvalues(np.random.default_rng(k)) for k in range(40)]) <= 0.05, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_covariates_hold_their_level_given_levels_of_four_patients():
    """With a sign for each patient, the draws would have three quarters of the variance."""

    def pvalues(rng):
        levels = np.arange(N) // 4
        effects = rng.normal(size=N // 4)[levels]
        X = np.c_[levels, effects[:, None] + 3 * rng.normal(size=(N, 200))]
        t = 1 * (rng.random(N) < 0.5)
        y = 2 * t * effects + rng.normal(size=N)
        return pvalues_given_the_first(X, y, t, rng, categorical_features=[0], max_cuts=10)

    assert_at_most(np.array([pvalues(np.random.default_rng(k)) for k in range(4)]) <= 0.05, 0.05)
