import re

import numpy as np
import pytest
from scipy import stats

from skcumtest import SelectInteractingCovariates
from skcumtest._resampling.stages import (
    deciding_draws,
    global_draws,
    is_near,
    plan_stages,
    refined_global,
    work_of,
)
from tests.support import assert_rate, binomial_bounds, fit, small_trial


@pytest.mark.parametrize("multiplicity", [1, 30, 101, 20_000])
def test_a_plan_is_valid_at_every_level_and_goes_far_enough(multiplicity):
    stages = plan_stages(multiplicity, 0.05, one_stage=False)
    assert 25 * multiplicity <= stages[-1].n_draws + 1 <= max(10_000, 25 * multiplicity + 1000)
    # Integrate over the p-value that endless draws would give, which is uniform.
    edges = np.append(0, np.geomspace(1e-9, 1, 20_000))
    ideal = (edges[1:] + edges[:-1]) / 2
    for level in 0.2, 0.05, 0.01, 0.001, 1e-5:
        reaches, rejected = 1, 0
        for stage in stages:
            under, goes_on = (
                stats.binom.cdf(
                    np.floor(bound * (stage.n_draws + 1) + 1e-9) - 1, stage.n_draws, ideal
                )
                for bound in (level, stage.threshold * (stage is not stages[-1]))
            )
            rejected += reaches * np.maximum(under - goes_on, 0)
            reaches *= goes_on
        assert rejected @ np.diff(edges) <= level * 1.001


@pytest.mark.slow
def test_staged_pvalues_are_valid_by_simulation():
    # Given y and the treatment, independent covariates have independent and exact p-values.
    rng = np.random.default_rng(0)
    test = fit(
        rng.random((60, 40_000)),
        rng.normal(size=60),
        np.arange(60) % 2,
        n_permutations="auto",
        null="order",
        correction="holm",
    )
    assert len(np.unique(test.n_permutations_)) >= 3
    for level in 0.05, 0.01, 0.001:
        assert_rate(test.pvalues_ <= level, level)


@pytest.mark.slow
def test_defaults_select_one_strong_covariate_among_20000():
    X, y, treatment = small_trial(200, 20_000)
    assert SelectInteractingCovariates(random_state=0).fit(X, y, treatment).get_support(
        True
    ).tolist() == [0]


def test_a_selector_draws_enough_for_its_own_alpha():
    assert (
        SelectInteractingCovariates(alpha=1e-4, random_state=0)
        .fit(*small_trial(200))
        .get_support()[0]
    )


@pytest.mark.parametrize("correction", ["holm", "westfall_young"])
def test_a_level_out_of_reach_warns_and_draws_as_usual(correction):
    params = {"correction": correction, "random_state": 0}
    with pytest.warns(UserWarning, match="No feasible number of draws can reach .* 1e-12"):
        selector = SelectInteractingCovariates(alpha=1e-12, **params).fit(*small_trial(200))
    assert not selector.get_support().any()
    usual = SelectInteractingCovariates(**params).fit(*small_trial(200))
    assert np.array_equal(selector.pvalues_, usual.pvalues_)


def test_too_few_draws_warn_with_the_number_needed():
    with pytest.warns(UserWarning, match="no covariate can reach .* at least 199 draws"):
        fit(*small_trial(p=10), n_permutations=198, correction="holm")
    test = fit(*small_trial(200, 10), n_permutations=199, correction="holm")
    assert test.adjusted_pvalues_[0] == pytest.approx(0.05)


def pathway():
    """Sixty genes, whose p-values are spread around Holm's threshold among 150."""
    rng = np.random.default_rng(0)
    z, arm = rng.normal(size=100), np.arange(100) % 2
    X = rng.normal(size=(100, 150))
    X[:, :60] += z[:, None]
    return X, (arm - 0.5) * 1.3 * z + rng.normal(size=100), arm


def test_genes_near_the_threshold_get_more_draws_and_a_warning_counts_those_left_in_doubt():
    with pytest.warns(UserWarning, match=r"within Monte Carlo error for \d+ covariate") as caught:
        test = fit(*pathway(), n_permutations="auto", correction="holm")
    went_on = test.n_permutations_ > 9999
    assert went_on[test.adjusted_pvalues_ <= 0.05].all()
    assert test.pvalues_[went_on].max() < 0.005
    # It costs no more than the stages before it, rounded up to a thousand draws.
    work = work_of(999, 150) + work_of(9999, np.sum(test.n_permutations_ > 999))
    assert work / 2 < work_of(test.n_permutations_.max() - 1000, went_on.sum()) <= work
    named = [int(each) for each in re.findall(r"'x(\d+)'", str(caught[0].message))]
    assert np.all(np.abs(np.log(test.adjusted_pvalues_[named] / 0.05)) < 1.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("correction", ["fdr_bh", "holm"])
def test_an_overwhelming_gene_passes_at_one_percent_with_no_warning(correction):
    test = fit(*small_trial(100, 300), n_permutations="auto", correction=correction)
    assert test.adjusted_pvalues_[0] < 0.01


def test_the_lowest_prior_weight_can_still_pass():
    test = fit(*small_trial(100, 100), n_permutations="auto", correction="holm", prior={0: 0.06})
    assert test.adjusted_pvalues_[0] <= 0.05


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_deciding_stage_keeps_the_level_though_its_length_depends_on_the_data(correlation):
    """Null draws are stood in for by binomial counts. Beside each null gene are 30 others."""
    rng = np.random.default_rng(0)
    n_trials, threshold, n_draws = 40_000, 1e-4, 12_999
    # Importance sampling: the ideal p-value is uniform, and one over ten thresholds never passes.
    ideal = rng.uniform(0, 10 * threshold, n_trials)
    z = correlation * stats.norm.isf(ideal)[:, None]
    others = stats.norm.sf(z + np.sqrt(1 - correlation**2) * rng.normal(size=(n_trials, 30)))
    first = (1 + rng.binomial(n_draws, np.column_stack([ideal, others]))) / (n_draws + 1)
    near = is_near(first, np.array(threshold), n_draws)
    passed = 0
    for p, own, going in zip(ideal[near[:, 0]], first[near[:, 0]], near[near[:, 0]], strict=True):
        multiplicities = np.full(going.sum(), 0.05 / threshold)
        more = deciding_draws(multiplicities, own[going] > threshold, 0.05, n_draws, 10**6)
        passed += (1 + rng.binomial(more, p)) / (more + 1) <= threshold
    assert 0.8 * n_trials / 10 < passed <= binomial_bounds(n_trials, 0.1)[1]


def test_a_second_global_pass_keeps_the_level():
    ideal = (np.arange(2000) + 0.5) / 2000 * 0.3
    first = np.arange(1, 1001) / 1000
    chances = stats.binom.pmf(np.arange(1000), 999, ideal[:, None])
    for n_covariates in 2, 20_000:
        n_draws = np.array([global_draws(each, n_covariates) for each in first])
        most = n_draws.max()
        for level in 0.005, 0.01, 0.012, 0.02, 0.03, 0.031, 0.05, 0.1, 0.12:
            second = stats.binom.cdf(np.floor(level * (most + 1) + 1e-9) - 1, most, ideal)
            may_pass = np.array([refined_global(each, 0) for each in first]) <= level
            passes = np.where(n_draws > 0, second[:, None] * may_pass, first <= level)
            assert np.sum(chances * passes) * 0.3 / 2000 <= level * 1.001


def test_a_global_pvalue_near_the_level_hardly_depends_on_the_seed():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(100, 2)), np.arange(100) % 2
    y = rng.normal(size=100) + 0.33 * arm * X[:, 0]
    staged, plain = (
        [
            fit(X, y, arm, n_permutations=draws, random_state=seed).global_pvalue_
            for seed in range(20)
        ]
        for draws in ("auto", 999)
    )
    assert 0.03 < np.mean(staged) < 0.08
    assert np.std(staged) < np.std(plain) / 1.5
