"""Hypothesis weights from the outcome, and the harmonic global test."""

import html
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest._resampling import passes
from skcumtest._resampling.corrections import adjust
from tests.support import N_TRIALS, assert_at_most, assert_uniform, fit, simulate

BOTH = {"prior": "outcome", "global_statistic": "harmonic", "correction": "holm"}


def trial(prognosis, effect=lambda x: 0, n=400, p=20):
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(n, p)), np.arange(n) % 2
    return X, prognosis(X.T) + (arm - 0.5) * effect(X.T) + rng.normal(size=n), arm


def test_half_of_the_level_goes_to_main_effects_of_any_shape():
    X, y, arm = trial(lambda x: x[0] + 1.5 * abs(x[1]) + 2 * (np.digitize(x[2], [-1, 0, 1]) == 1))
    X[:, 2] = np.digitize(X[:, 2], [-1, 0, 1])
    test = fit(X, y, arm, categorical_features=[2], n_permutations=999, **BOTH)
    # The three share ten of the twenty units, less what noise in the others draws.
    assert np.all((test.prior_[:3] > 3) & (test.prior_[:3] < 0.5 + 10 / 3))
    assert test.prior_.mean() == pytest.approx(1)
    assert test.prior_.min() >= 0.5 - 1e-12
    assert_allclose(test.adjusted_pvalues_, adjust(test.pvalues_, "holm", test.prior_))
    plain = fit(X, y, arm, categorical_features=[2], n_permutations=999)
    assert plain.prior_ is None
    assert_array_equal(test.pvalues_, plain.pvalues_)
    assert_array_equal(test.strengths_, plain.strengths_)


def test_copies_share_one_weight_and_untested_columns_have_none():
    X, y, arm = trial(lambda x: x[0] + x[2] + x[3])
    X[:, 1] = X[:, 0]
    test = fit(X, y, arm, given=[3], n_permutations=999, **BOTH)
    first, copy, single, given = test.prior_[:4] - 0.5
    assert first == copy
    assert first + copy == pytest.approx(single, rel=0.15)
    assert np.isnan(given)


def test_a_pure_interaction_gets_no_weight():
    assert fit(*trial(lambda x: 0, lambda x: 4 * x[0]), n_permutations=999, **BOTH).prior_[0] < 2


@pytest.mark.parametrize("scale", ["odds", "hazard", "rate"])
def test_ratio_scales(scale):
    X, y, arm = trial(lambda x: x[4])
    outcomes = {
        "odds": y > 0,
        "hazard": sk.survival_outcome(y > -1, np.exp(-y)),
        "rate": np.exp(y / 2).round(),
    }
    assert (
        fit(X, outcomes[scale], arm, effect_scale=scale, n_permutations=999, **BOTH).prior_[4] > 8
    )


def test_a_large_trial_learns_its_weights_from_a_sample():
    test = fit(*trial(lambda x: x[1] / 10, n=60_000, p=3), **BOTH)
    assert_allclose(test.prior_, [0.5, 2, 0.5], atol=0.2)


def test_the_harmonic_mean_follows_the_weights_and_not_the_batches(monkeypatch):
    data = trial(lambda x: 0, lambda x: 0.35 * x[0], p=40)

    def global_pvalue(prior, **more):
        return fit(*data, n_permutations=1999, **BOTH | {"prior": prior}, **more).global_pvalue_

    expected = global_pvalue({0: 40})
    assert expected < global_pvalue(None) / 3
    assert global_pvalue(None) < global_pvalue({1: 400})
    monkeypatch.setattr(passes, "_TASK_POOL_BYTES", 1)
    assert global_pvalue({0: 40}, n_jobs=2) == expected


def test_a_prognostic_modifier_passes_in_a_search_and_an_analysis():
    data = trial(lambda x: x[0], lambda x: 0.25 * x[0], p=40)
    for options, expected in ({}, []), (BOTH, ["x0"]):
        test = sk.CombinedInteractionTest(adjust="linear", random_state=0, **options)
        selector = sk.SelectInteractingCovariates(test, strategy="forward").fit(*data)
        assert selector.get_feature_names_out().tolist() == expected
    analysis = sk.TrialAnalysis(test).fit(*data)
    assert analysis.steps_["covariate"].tolist() == ["x0"]
    assert "weights from the covariates' main effects" in html.unescape(analysis.report().html)


def test_a_report_shows_as_bounds_only_what_no_draw_matched():
    data = trial(lambda x: 0, lambda x: 0.35 * x[0], p=3)
    test = sk.CombinedInteractionTest(prior=[1, 4, 4])
    analysis = sk.TrialAnalysis(test, random_state=0).fit(*data)
    assert not analysis.summary()["is_bound"].any()
    assert analysis.test_.adjusted_pvalues_[0] < 1
    assert not re.search(r"&lt; 0\.", analysis.report().html)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"prior": "main"}, "prior must be None, 'outcome'"),
        ({"prior": "outcome", "null": "order"}, "favours prognostic covariates"),
        ({"prior": "outcome", "correction": "westfall_young"}, "With a prior, correction"),
        ({"global_statistic": "harmonic", "null": "order"}, "needs draws of the whole trial"),
    ],
)
def test_refusals(params, words):
    with pytest.raises(ValueError, match=words):
        fit(*trial(lambda x: 0), **{"correction": "holm"} | params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")
def test_the_level_holds_when_one_arm_is_far_noisier():
    def one_trial(rng):
        X, arm = rng.normal(size=(200, 50)), np.arange(200) % 2
        y = rng.normal(size=200) * (1 + 9 * arm)
        test = fit(X, y, arm, n_permutations=199, random_state=rng, **BOTH)
        return test.global_pvalue_, test.adjusted_pvalues_.min()

    overall, smallest = simulate(one_trial, N_TRIALS).T
    assert_uniform(overall)
    assert_at_most(smallest <= 0.05, 0.05)
