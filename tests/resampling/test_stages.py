import numpy as np
import pytest
from scipy import stats

from skcumtest import SelectInteractingCovariates
from skcumtest._resampling.stages import plan_stages
from tests.support import assert_rate, fit, small_trial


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
