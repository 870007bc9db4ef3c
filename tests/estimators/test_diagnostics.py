import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import skcumtest as sk
from tests.support import BASELINES, fit, small_trial

X, Y, T = small_trial(200)


@pytest.mark.parametrize("test", [sk.CombinedInteractionTest, *BASELINES])
def test_covariates_with_nothing_to_test(test):
    frame = pd.DataFrame(
        {
            "real": X[:, 0],
            "flat": 0.1,
            "void": np.nan,
            "id": [f"p{i}" for i in range(200)],
            "half": np.where(T, X[:, 1], np.nan),
        }
    )
    with pytest.warns(UserWarning, match="Nothing to test") as caught:
        fitted = test(random_state=0).fit(frame, Y, T)
    [warning] = caught
    assert warning.filename == __file__
    for part in (
        "'flat' (constant)",
        "'void' (empty)",
        "'id' (a different level",
        "'half' (present in one arm",
    ):
        assert part in str(warning.message)
    assert fitted.scores_[1:].tolist() == [0] * 4
    assert fitted.pvalues_[1:].tolist() == fitted.adjusted_pvalues_[1:].tolist() == [1] * 4
    assert fitted.adjusted_pvalues_[0] == fitted.pvalues_[0] < 1


@pytest.mark.parametrize(
    "y",
    [
        np.full(200, 0.1),
        1e9 + 0.1 * T,
        0.1 * T + 0.7 * (X[:, 0] - X[:, 0] + 1),
        (0.3 * T + X[:, 0]) + 1 - X[:, 0],
        ["well"] * 200,
    ],
)
@pytest.mark.parametrize(
    "test",
    [
        sk.CombinedInteractionTest(),
        sk.MaxBridgeTest(adjust="linear"),
        sk.MaxBrownianMotionTest(null="asymptotic"),
    ],
)
def test_an_outcome_with_no_variation_within_arms(y, test):
    with pytest.warns(UserWarning, match="no variation within arms.*'x0', 'x1', 'x2'") as caught:
        test.fit(X, y, T)
    assert len(caught) == 1
    assert (test.scores_.tolist(), test.pvalues_.tolist(), test.global_pvalue_) == (
        [0] * 3,
        [1] * 3,
        1,
    )


def test_an_exact_line_is_not_an_interaction_by_rounding():
    assert (
        sk.LinearInteractionTest(null="asymptotic")
        .fit(X[:, :1], 0.3 * X[:, 0] + 0.1 * T, T)
        .pvalues_
        == 1
    )


def test_a_covariate_absent_from_one_of_three_arms_is_compared_in_the_other_two():
    arms = np.array(["a", "b", "c"])[np.arange(200) % 3]
    with pytest.warns(UserWarning, match="unbalanced"):
        test = fit(np.where(arms == "c", np.nan, X[:, 1])[:, None], 9 * X[:, 1] + X[:, 2], arms)
    assert test.summary()["contrast"].tolist() == ["b vs a"]


@pytest.mark.parametrize(
    ("column", "role"),
    [
        (Y, "outcome"),
        (np.exp(-Y), "outcome"),
        (T, "treatment"),
        (np.where(T, "Drug", "Placebo"), "treatment"),
    ],
)
def test_a_column_that_is_the_outcome_or_the_treatment(column, role):
    with pytest.warns(UserWarning, match=f"holds the {role} itself, in 'leak'") as caught:
        fit(pd.DataFrame({"fine": X[:, 0], "leak": column}), Y, T)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "column",
    [
        X[:, 1] + 0.5 * T,
        (X[:, 1] - 0.5) * (1 + 9 * T),
        np.where((T == 1) & (X[:, 2] < 0.8), np.nan, X[:, 1]),
        np.where((T == 1) & (X[:, 2] < 0.7), "b", np.where(X[:, 1] < 0.5, "a", "c")),
    ],
    ids=["shift", "spread", "missing", "levels"],
)
def test_plain_imbalance_warns(column):
    with pytest.warns(UserWarning, match="too unbalanced in 'bad'"):
        fit(pd.DataFrame({"fine": X[:, 0], "bad": column}), Y, T)


@pytest.mark.filterwarnings("ignore:Nothing to test")
def test_randomised_trials_with_rare_levels_and_unequal_arms_are_not_called_unbalanced(recwarn):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        wide = np.c_[rng.random((200, 300)) < 0.02, rng.standard_cauchy((200, 100))]
        sk.MaxBridgeTest(null="asymptotic").fit(wide, Y, rng.permutation(200) < 20)
    assert not [warning for warning in recwarn if "unbalanced" in str(warning.message)]


def test_numbers_read_as_text_warn_unless_declared():
    frame = pd.DataFrame({"lab": ["<5", *(X[1:, 0] * 30).round().astype(str)]})
    with pytest.warns(UserWarning, match="'lab' looks like numbers, with text such as '<5'"):
        warned = fit(frame, Y, T)
    assert_array_equal(fit(frame, Y, T, categorical_features=["lab"]).pvalues_, warned.pvalues_)


def test_infinite_covariates_are_ranked_but_not_regressed_on():
    infinite = np.where(X.max(axis=0) == X, np.inf, X)
    assert_array_equal(fit(infinite, Y, T).test_scores_, fit(X, Y, T).test_scores_)
    with pytest.raises(ValueError, match="infinite in 'x0', 'x1', 'x2'"):
        sk.LinearInteractionTest().fit(infinite, Y, T)


def test_random_signs_warn_of_a_small_arm():
    fit(X, Y, np.arange(200) < 40, null="sign")  # A warning would be an error.
    with pytest.warns(UserWarning, match="about 11 patients, too few for null='sign'"):
        fit(X, Y, np.arange(200) < 10, null="sign")


@pytest.mark.parametrize(
    "estimator", [sk.ModifiedOutcomeRegressor(), sk.SubgroupFinder(0, random_state=0)]
)
@pytest.mark.parametrize(
    ("column", "message"),
    [(Y, "outcome itself"), (T, "treatment itself"), (X[:, 1] + T, "unbalanced")],
)
def test_estimators_that_run_no_test_warn_too(estimator, column, message):
    with pytest.warns(UserWarning, match=message):
        estimator.fit(np.c_[X, column], Y, T)


@pytest.mark.filterwarnings("error:The finding")
def test_a_finding_that_rests_on_few_patients_is_named():
    rng, t = np.random.default_rng(0), np.arange(400) % 2
    X = np.c_[np.arange(400) < 16, rng.random(400) < 0.5]
    noise = rng.normal(size=400)
    assert fit(X, noise + t * X[:, 1], t, correction="holm").adjusted_pvalues_[1] < 0.05
    with pytest.warns(UserWarning, match="finding for 'x0' rests on fewer than 10 patients"):
        fit(X, noise + t * (X @ [4, 1]), t, correction="holm")


def test_one_class_filters_all_our_warnings():
    x = np.linspace(0, 1, 200)
    with pytest.warns(sk.SkcumtestWarning) as caught:
        fit(np.c_[x, np.ones(200)], x > 0.5, np.arange(200) % 2, effect_scale="odds")
    assert all(issubclass(each.category, sk.SkcumtestWarning) for each in caught)
    assert {issubclass(each.category, ConvergenceWarning) for each in caught} == {True, False}
