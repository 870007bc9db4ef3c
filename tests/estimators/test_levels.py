"""Levels with few patients each, and levels that coincide with strata or clusters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcumtest as sk
from tests.support import N_TRIALS, assert_at_most, fit, simulate

N = 240
PATIENTS = np.arange(N)
UNTESTABLE = "Nothing to test in 'label' .each level holds too few clusters or matched sets"
# The label, the arms and the design.
SINGLE = {
    "matched pairs": (PATIENTS // 2, PATIENTS % 2, {"strata": PATIENTS // 2}),
    "matched triples": (PATIENTS // 3, (PATIENTS % 3).astype(str), {"strata": PATIENTS // 3}),
    "weighted pairs, two a level": (
        PATIENTS // 4,
        PATIENTS % 2,
        {"strata": PATIENTS // 2, "weights": 1 + PATIENTS % 3},
    ),
    "clusters": (PATIENTS // 8, PATIENTS % 2, {"clusters": PATIENTS // 8}),
    "parts of clusters": (PATIENTS // 4, PATIENTS % 2, {"clusters": PATIENTS // 8}),
    "whole clusters": (PATIENTS // 4, PATIENTS // 4 % 2, {"clusters": PATIENTS // 4}),
    "pairs of clusters": (
        PATIENTS // 8,
        PATIENTS // 4 % 2,
        {"clusters": PATIENTS // 4, "strata": PATIENTS // 8},
    ),
}


def table(rng, labels):
    return pd.DataFrame({"x": rng.normal(size=N), "label": pd.Categorical(labels)})


@pytest.mark.parametrize("given", [None, ["x"]])
@pytest.mark.parametrize(("labels", "arms", "design"), SINGLE.values(), ids=SINGLE)
def test_a_covariate_with_too_few_comparisons_a_level_is_not_tested(labels, arms, design, given):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match=UNTESTABLE):
        test = fit(table(rng, labels), rng.normal(size=N), arms, given=given, **design)
    assert (test.pvalues_[1], test.n_permutations_[1]) == (1, 0)


def test_only_the_levels_with_several_pairs_are_tested():
    rng, pairs, arms = np.random.default_rng(0), PATIENTS // 2, PATIENTS % 2
    X = table(rng, np.where(pairs < 60, pairs // 20, pairs))
    y = 3 * arms * (pairs < 20) + rng.normal(size=N)
    with pytest.warns(UserWarning, match="Some levels of 'label' cannot be tested"):
        test = fit(X, y, arms, strata=pairs)
    by_hand = fit(X.assign(label=X["label"].where(pairs < 60)), y, arms, strata=pairs)
    assert_allclose(test.test_scores_, by_hand.test_scores_)
    assert test.pvalues_[1] == 1 / 200


def test_neither_search_chooses_the_label_of_matched_pairs():
    rng, pairs, arms = np.random.default_rng(0), PATIENTS // 2, PATIENTS % 2
    X = table(rng, pairs)
    y = 1.5 * arms * (X["x"] > 0) + rng.normal(size=N)
    selector = sk.SelectInteractingCovariates(strategy="forward", random_state=0)
    with pytest.warns(UserWarning, match=UNTESTABLE):
        assert selector.fit(X, y, arms, strata=pairs).steps_["covariate"].tolist() == ["x"]
    finder = sk.SubgroupFinder(holdout=None, random_state=0)
    assert finder.fit(X, y, arms, strata=pairs).covariate_ == "x"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some levels of")
@pytest.mark.parametrize("given", [None, ["x"]])
@pytest.mark.parametrize("n_merged", [8, N], ids=["two sets of four", "all in fours"])
def test_matched_sets_of_mixed_sizes_hold_the_level(n_merged, given):
    sets = np.where(n_merged > PATIENTS, PATIENTS // 4 * 2, PATIENTS // 2)

    def reported(rng):
        X, y = table(rng, sets), rng.normal(size=N)
        return fit(X, y, PATIENTS % 2, sets, given=given, random_state=rng).pvalues_[1] <= 0.05

    assert_at_most(simulate(reported, N_TRIALS), 0.05)


def pooled(effect):
    """Ten trials, of which the later have older patients. Weight is alike in all."""
    rng, trial, arm = np.random.default_rng(0), np.arange(3000) // 300, np.arange(3000) % 2
    X = pd.DataFrame({"age": trial / 4 + rng.normal(size=3000), "weight": rng.normal(size=3000)})
    return X, arm * effect(X, trial) + rng.normal(size=3000), arm, trial


@pytest.mark.filterwarnings("error:The finding for .* disappears among")
def test_a_finding_that_belongs_to_the_strata_draws_a_warning_with_the_remedy():
    X, y, arm, trial = pooled(lambda X, trial: trial / 4 + X["weight"])
    message = "finding for 'age' disappears .* name them in given"
    for estimator in sk.MaxBridgeTest(), sk.SelectInteractingCovariates(strategy="forward"):
        with pytest.warns(UserWarning, match=message):
            estimator.set_params(random_state=0).fit(X, y, arm, strata=trial)

    X["trial"] = pd.Categorical(trial)
    assert fit(X, y, arm, trial, given=["trial"]).pvalues_[0] > 0.05
    search = sk.SelectInteractingCovariates(strategy="forward", random_state=0)
    assert search.fit(X, y, arm, strata=trial).get_support().tolist() == [False, True, True]


@pytest.mark.filterwarnings("error:The finding for .* disappears among")
def test_a_finding_that_holds_within_strata_draws_none():
    X, y, arm, trial = pooled(lambda X, trial: X["age"])
    assert fit(X, y, arm, trial).pvalues_[0] == 1 / 200
