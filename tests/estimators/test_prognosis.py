"""The column that the selector hands on for the next step to adjust for."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skcumtest as sk
from tests.support import FEW_CARRY

N = 240
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 4))
FRAME = pd.DataFrame(X, columns=list("abcd"))
ARM = np.arange(N) // 4 % 2
MAIN = 1.5 * X[:, 1] - X[:, 2]
Y = 10 + MAIN + (2 * ARM - 1) * X[:, 0] + RNG.normal(size=N)
TIMES = RNG.exponential(np.exp(-MAIN / 2))
ENDS = RNG.uniform(0.5, 4, N)
EXPOSURE = RNG.uniform(1, 3, N)
SURVIVAL = sk.survival_outcome(TIMES < ENDS, np.minimum(TIMES, ENDS))
COUNTS = RNG.poisson(EXPOSURE * np.exp(MAIN / 2))

# The outcome, the test's settings, more of the design, and which way it goes with `MAIN`.
OUTCOMES = {
    "mean": (Y, {}, {}, 1),
    "event": (Y > 10, {}, {}, 1),
    "odds": (Y > 10, {"effect_scale": "odds"}, {}, 1),
    "rate": (COUNTS, {}, {"exposure": EXPOSURE}, 1),
    "rate difference": (COUNTS, {"effect_scale": "rate_difference"}, {"exposure": EXPOSURE}, 1),
    "hazard": (SURVIVAL, {}, {}, 1),
    "risk": (SURVIVAL, {"effect_scale": "risk", "horizon": 1}, {}, 1),
    "restricted mean": (SURVIVAL, {"horizon": 1}, {}, -1),
}


def selector(test=None, **parameters):
    test = sk.MaxBridgeTest(n_permutations=199, **test or {})
    return sk.SelectInteractingCovariates(test, prognosis=True, random_state=0, **parameters)


@pytest.mark.filterwarnings(FEW_CARRY)
@pytest.mark.parametrize("name", OUTCOMES)
@pytest.mark.parametrize("cluster_size", [1, 4])
def test_it_follows_the_main_effects_and_not_the_patients_own_outcome(name, cluster_size):
    y, test, design, sign = OUTCOMES[name]
    design = design | {"clusters": np.arange(N) // cluster_size}
    before = selector(test).fit_transform(X, y, ARM, **design)[:, -1]
    assert sign * np.corrcoef(before, MAIN)[0, 1] > 0.8

    changed = y.copy()
    changed[:cluster_size] = y[np.argmax(MAIN) if MAIN[0] < 0 else np.argmin(MAIN)]
    after = selector(test).fit_transform(X, changed, ARM, **design)[:, -1]
    assert_allclose(after[:cluster_size], before[:cluster_size], rtol=1e-12)
    assert np.mean(after != before) > 0.7


def test_new_patients_get_the_fit_to_everyone_with_the_arms_means_taken_out():
    fitted = selector({"adjust": LinearRegression()}).fit(X, Y + 50 * ARM, ARM)
    target = Y - np.where(ARM, Y[ARM == 1].mean(), Y[ARM == 0].mean()) + Y.mean() + 25
    assert_allclose(
        fitted.transform(X[:9])[:, -1], LinearRegression().fit(X, target).predict(X[:9])
    )
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X), fitted.transform(X))


def test_matched_pairs_do_not_shrink_it():
    prognosis = selector().fit_transform(X, Y, np.arange(N) % 2, strata=np.arange(N) // 2)[:, -1]
    assert np.polyfit(MAIN, prognosis, 1)[0] == pytest.approx(1, abs=0.15)


def test_the_order_of_rows_and_of_unnamed_columns_changes_nothing():
    rows = np.random.default_rng(1).permutation(N)
    moved = selector().fit_transform(X[rows, ::-1], Y[rows], ARM[rows])[:, -1]
    assert_allclose(moved, selector().fit_transform(X, Y, ARM)[rows, -1])


@pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")
def test_a_row_of_weight_0_needs_no_outcome():
    weights = 1.0 * (np.arange(N) > 2)
    fitted = selector()
    output = fitted.fit_transform(X, np.where(weights, Y, np.nan), ARM, weights=weights)
    assert_array_equal(output[:3], fitted.transform(X[:3]))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("table", [FRAME, pl.from_pandas(FRAME)], ids=["pandas", "polars"])
@pytest.mark.parametrize("names", [["a", "prognosis"], ["prognosis"]])
def test_names_and_containers(output, table, names):
    expected = selector(max_features=len(names) - 1).fit_transform(X, Y, ARM)
    fitted = selector(max_features=len(names) - 1).set_output(transform=output)
    first = fitted.fit_transform(table, Y, ARM)
    assert_allclose(np.asarray(first), expected)
    assert fitted.get_feature_names_out().tolist() == names
    for each in first, fitted.transform(table):
        assert list(getattr(each, "columns", names)) == names
        assert isinstance(each, np.ndarray) == (output == "default")


@pytest.mark.parametrize(
    ("table", "dtype"),
    [(X.astype("f4"), "f4"), ((3 * X).astype(int), "f8"), (sparse.csr_array(X), "f8")],
)
def test_types_that_can_hold_it_are_kept(table, dtype):
    output = selector().fit_transform(table, Y, ARM)
    assert (output.dtype, type(output), output.shape) == (dtype, type(table), (N, 2))


def test_inverse_transform_drops_it():
    fitted = selector()
    assert_array_equal(fitted.inverse_transform(fitted.fit_transform(X, Y, ARM)), X * [1, 0, 0, 0])


@pytest.mark.parametrize(
    ("table", "column", "new"),
    [
        (FRAME.assign(arm=ARM), "arm", FRAME),
        (np.column_stack([ARM, X]), 0, X),
        (np.column_stack([X, ARM]), -1, X),
        (pd.DataFrame(np.column_stack([X, ARM])), -1, pd.DataFrame(X)),
    ],
)
def test_the_next_step_still_finds_the_treatment_column(table, column, new):
    model = sk.ModifiedOutcomeRegressor(adjust="prognosis")
    reduced = selector().fit_transform(X, Y, ARM)
    expected = model.fit(reduced, Y, ARM).predict(selector().fit(X, Y, ARM).transform(X))
    pipeline = make_pipeline(
        selector(treatment_column=column), model.set_params(treatment_column=column)
    )
    pipeline.fit(table, Y)
    assert_allclose(pipeline.predict(table), expected)
    assert_allclose(pipeline.predict(new), expected)


def test_in_a_routed_pipeline_it_adjusts_nearly_as_well_as_the_true_main_effects():
    model = sk.ModifiedOutcomeRegressor(adjust="linear")
    clusters = np.arange(N) // 4
    design = {"treatment": ARM, "clusters": clusters}
    best = np.ptp(model.fit(np.column_stack([X[:, 0], MAIN]), Y, **design).average_effect_ci_)
    widths = []
    with sklearn.config_context(enable_metadata_routing=True):
        for prognosis in False, True:
            pipeline = make_pipeline(selector().set_params(prognosis=prognosis), model)
            widths.append(np.ptp(pipeline.fit(X, Y, **design)[-1].average_effect_ci_))
        params = design | {"groups": clusters}
        assert cross_val_score(pipeline, X, Y, cv=GroupKFold(3), params=params).min() > 0
    assert widths[1] < 1.1 * best < widths[0]


def test_the_next_step_adjusts_for_it_and_takes_the_columns_as_selected():
    reduced = selector().fit_transform(X, Y, ARM)
    model = sk.ModifiedOutcomeRegressor(adjust="prognosis").fit(reduced, Y, ARM)
    assert "sparse basis expansion" in " ".join(model.summary().split())
    linear = sk.ModifiedOutcomeRegressor(adjust="linear").fit(reduced, Y, ARM)
    assert model.average_effect_ci_ == linear.average_effect_ci_
    for table in reduced, reduced[:, ::-1], reduced[:, :1]:
        assert np.corrcoef(model.fit(table, Y, ARM).predict(table), X[:, 0])[0, 1] > 0.95
    with pytest.raises(ValueError, match="Drop select"):
        model.set_params(select=sk.SelectInteractingCovariates()).fit(reduced, Y, ARM)


def test_only_the_default_test_is_adjusted():
    select = sk.SelectInteractingCovariates(prognosis=True)
    assert select.fit(X, Y, ARM).test_.adjust == "smooth"
    assert select.set_params(test__n_permutations=99).test.adjust == "smooth"
    assert selector().fit(X, Y, ARM).test_.adjust == "auto"


def test_refusals():
    with pytest.raises(ValueError, match="already has a column named 'prognosis'"):
        selector().fit(FRAME.assign(prognosis=1), Y, ARM)
    with pytest.raises(ValueError, match="prognosis must be True or False"):
        selector().set_params(prognosis="yes").fit(X, Y, ARM)
    with pytest.raises(ValueError, match="Inside a regressor, set adjust"):
        sk.ModifiedOutcomeRegressor(select=selector()).fit(X, Y, ARM)
