"""Grouped draws, for large trials."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skcumtest as sk
from skcumtest import plot
from skcumtest._reading import read_trial
from skcumtest._resampling.grouping import Cuts, residuals_and_grouping
from skcumtest._resampling.groups import N_GROUPS, PLAIN, bin_ends, widening_for_skew
from skcumtest._statistics.bins import CUBES, SQUARES, TOTAL
from skcumtest._statistics.definitions import bridge
from skcumtest._statistics.sorting import sort_covariates
from skcumtest._trial import DesignArguments, Trial
from tests.support import assert_at_most, model_of

CUTS = Cuts(25, is_fast=False)


def simulate(n=3000, p=4, effect=0.6, seed=0, share=0.5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    t = 1 * (rng.random(n) < share)
    return X, X[:, 1] + t * effect * (X[:, 0] > 0) + rng.normal(size=n), t


def fit(*data, test=sk.CombinedInteractionTest, design=None, **parameters):
    parameters = {"max_cuts": 40, "random_state": 0} | parameters
    return test(**parameters).fit(*data, **(design or {}))


@pytest.mark.parametrize("given", [None, [2]])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_table_gives_the_path_of_the_flipped_patients(given, weighted):
    X, y, t = simulate()
    X[:, 0] += X[:, 2]
    X[::9, 0] = np.nan
    weights = np.exp(X[:, 2] / 2) if weighted else None
    trial = read_trial(X, y, DesignArguments(t, weights=weights))
    residuals, grouping = residuals_and_grouping(
        model_of(trial, "auto"), tuple(given or ()), CUTS, 0
    )
    values = trial.covariates.read(np.array([0]))
    covariates = sort_covariates(values, np.array([False]), keep_values=True)
    binned = grouping.tabulate(values[0], covariates)
    signs = np.random.default_rng(1).choice([-1, 1], (N_GROUPS, 1)).astype(np.float32)

    flipped = residuals.modified_outcomes * signs[grouping.summands[PLAIN].groups, 0]
    if given:
        flipped = residuals.projection.remove(flipped)
    elif weighted:
        information = residuals.information * residuals.design.contrasts**2
        flipped -= information * flipped.sum() / information.sum()
    present = covariates.order[0, : covariates.n_present[0]]
    expected = bridge(flipped[:, present], binned.sizes).heights
    expected *= flipped[:, present].std() / residuals.modified_outcomes[:, present].std()
    assert len(binned.sizes) == 26
    assert_allclose(binned.table.paths(signs)[..., 0], expected, atol=2e-4)


def test_cuts_are_symmetric_finer_at_the_ends_and_never_inside_ties():
    ends = bin_ends(np.arange(1, 100_001), 101, least=50)
    sizes = np.diff(ends, prepend=0)
    assert_array_equal(sizes, sizes[::-1])
    assert (len(ends), sizes[0]) == (102, 50)
    assert sizes[1] < 30 < 1000 < sizes[50] < 2000
    assert bin_ends(np.arange(1, 1001), 1, least=5).tolist() == [500, 1000]
    assert bin_ends(np.array([3, 400, 900, 1000]), 10, least=5).tolist() == [400, 900, 1000]
    assert bin_ends(np.array([3, 1000]), 10, least=5).tolist() == [3, 1000]


@pytest.mark.parametrize(
    "test", [sk.MaxBridgeTest, sk.SquaredAreaBridgeTest, sk.QuadraticTrendTest]
)
def test_scores_are_exact_and_pvalues_near_those_of_every_cut(test):
    X, y, t = simulate(p=6, effect=0.15)
    X[:, 4] = X[:, 4] > 0
    X[:, 5] = np.digitize(X[:, 5], [-1, 0, 1])
    shared = {"test": test, "n_permutations": 4999, "categorical_features": [5]}
    grouped = fit(X, y, t, max_cuts=400, **shared)
    plain = fit(X, y, t, max_cuts=None, **shared)
    assert (grouped.max_cuts_, plain.max_cuts_) == (400, None)
    assert_array_equal(grouped.scores_, plain.scores_)
    # The groups estimate a variance to 6%, which moves a p-value of a half by up to 0.04.
    assert_allclose(grouped.pvalues_, plain.pvalues_, atol=0.08)


def test_auto_begins_after_fifty_thousand_patients():
    X, y, t = simulate(n=50_001, p=2)
    used = [
        sk.MaxBridgeTest(n_permutations=63).fit(X[:n], y[:n], t[:n]).max_cuts_
        for n in (50_000, 50_001)
    ]
    assert used == [None, 160]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_groups_cannot_do_is_left_to_the_plain_draws():
    X, y, t = simulate()
    few_clusters = {"clusters": np.arange(len(y)) // 10}
    for data, parameters in [
        ((X, y, t), {"design": few_clusters}),
        ((X, y, t), {"null": "order"}),
        ((X, y, t), {"test": sk.LinearInteractionTest}),
    ]:
        asked = fit(*data, n_permutations=99, **parameters)
        plain = fit(*data, n_permutations=99, max_cuts=None, **parameters)
        assert asked.max_cuts_ is None
        assert_array_equal(asked.pvalues_, plain.pvalues_)


@pytest.mark.parametrize("bad", [0, 2.5, "all", True])
def test_bad_cuts_are_refused(bad):
    with pytest.raises(ValueError, match="max_cuts must be 'auto', 'fast', None or an integer"):
        fit(*simulate(n=50), max_cuts=bad)


def test_row_order_and_workers_do_not_matter():
    X, y, t = simulate(n=6000, p=50, share=0.85)
    y = y > 1.2
    parameters = {"correction": "westfall_young", "n_permutations": 499}

    def results(rows=slice(None), **more):
        test = fit(X[rows], y[rows], t[rows], **parameters, **more)
        assert "arms" in test.guards_
        return [*test.pvalues_, *test.adjusted_pvalues_, *test.strengths_, test.global_pvalue_]

    expected = results()
    assert_array_equal(results(np.random.default_rng(0).permutation(len(y))), expected)
    assert_array_equal(results(n_jobs=2), expected)
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(results(n_jobs=2), expected)


@pytest.mark.parametrize(
    "kind", ["odds", "hazard", "horizon", "rate", "arms", "doses", "propensity", "extended"]
)
def test_every_scale_and_design_finds_the_modifier(kind):
    X, y, t = simulate(n=4000, p=3, effect=1)
    rng = np.random.default_rng(1)
    predictor = t * (X[:, 0] > 0)
    survival = sk.survival_outcome(rng.random(4000) < 0.9, rng.exponential(np.exp(-predictor)))
    y, t, parameters = {
        "odds": (rng.logistic(predictor) > 0, t, {"effect_scale": "odds"}),
        "hazard": (survival, t, {}),
        "horizon": (survival, t, {"horizon": 1}),
        "rate": (rng.poisson(np.exp(predictor)), t, {"effect_scale": "rate"}),
        "arms": (y, np.where(t, "a", rng.choice(["b", "c"], 4000)), {}),
        "doses": (y, t * rng.integers(1, 3, 4000), {}),
        "propensity": (y, t, {"null": "sign", "design": {"propensity": 0.5}}),
        "extended": (y, t, {"tests": "extended", "global_statistic": "adaptive"}),
    }[kind]
    test = fit(X, y, t, **parameters)
    assert test.max_cuts_ == 40
    assert test.pvalues_[0] == 1e-4
    assert test.pvalues_[1:].min() > 0.001
    assert test.global_pvalue_ < 0.01


def test_a_proxy_is_found_alone_and_not_given_its_driver():
    X, y, t = simulate(effect=2)
    X[:, 2] += X[:, 0]
    assert fit(X, y, t).pvalues_[2] == 1e-4
    assert fit(X, y, t, given=[0]).pvalues_[2] > 0.01


def test_resampling_cells_corrects_a_finding_as_resampling_patients_does(monkeypatch):
    X, y, t = simulate(n=51_000, p=2, effect=0.04)
    data = np.where(np.arange(len(y)) % 50, X[:, 0], np.nan)[:, None], y - X[:, 1], t

    def found():
        finder = sk.SubgroupFinder(holdout=None, random_state=0).fit(*data)
        return finder.difference_, finder.stability_

    by_cell = found()
    monkeypatch.setattr(Trial, "is_large", False)
    by_patient = found()
    assert by_cell != by_patient
    # Four standard errors of a difference between two means of 200 resamples.
    assert by_cell[0] == pytest.approx(by_patient[0], abs=0.4 * 0.03)
    assert by_cell[1] == pytest.approx(by_patient[1], abs=0.4 * 0.3)


def test_far_more_draws_than_can_be_kept():
    select = sk.SelectInteractingCovariates(
        sk.MaxBridgeTest(max_cuts=10), alpha=2e-5, random_state=0
    ).fit(*simulate(p=2, effect=1))
    assert select.get_support().tolist() == [True, False]
    assert select.test_.n_permutations_[0] > 2**16


@pytest.mark.parametrize(("n_levels", "max_cuts"), [(50, 40), (200, None)])
def test_patients_are_too_few_for_many_given_basis_functions(n_levels, max_cuts):
    """The draws would lose the degrees of freedom of the second column's levels twice."""
    X, y, t = simulate(n=4000, p=3)
    X[:, 1] = np.arange(len(y)) // 10
    X[:, 2] = np.arange(len(y)) % n_levels
    test = fit(X, y, t, given=[1, 2], categorical_features=[1, 2], n_permutations=31)
    assert test.max_cuts_ == max_cuts


@pytest.mark.parametrize(("n_levels", "max_cuts"), [(40, None), (300, 160)])
def test_auto_groups_a_smaller_trial_that_is_given_many_levels(n_levels, max_cuts):
    X, y, t = simulate(p=3)
    X[:, 2] = np.arange(len(y)) % n_levels
    y += t * np.random.default_rng(1).normal(size=n_levels)[X[:, 2].astype(int)]
    test = fit(X, y, t, max_cuts="auto", given=[2], categorical_features=[2], n_permutations=199)
    assert test.max_cuts_ == max_cuts
    assert test.pvalues_[0] == 1 / 200 < test.pvalues_[1]


def test_guards_keep_their_variance_given_small_levels():
    """The modified outcomes add up to 0 in each level, so its total says nothing of their size."""
    X, y, t = simulate(share=0.8)
    X[:, 2] = np.arange(len(y)) % 600
    trial = read_trial(X, y, DesignArguments(t), None, [2])
    grouping = residuals_and_grouping(model_of(trial, "auto"), (2,), CUTS, 0)[1]
    sizes = [np.linalg.norm(grouping.summands[name].values) for name in (PLAIN, "arms", "rows")]
    assert_allclose(sizes, sizes[0], rtol=1e-6)


def test_too_many_levels_for_a_table_get_the_plain_draws_unless_they_identify_rows(monkeypatch):
    monkeypatch.setattr("skcumtest._resampling.grouping.MOST_LEVELS", 100)
    X, y, t = simulate(p=2)
    shared = {"categorical_features": [1], "n_permutations": 99}
    with pytest.warns(UserWarning, match="a different level on every row"):
        assert fit(X, y, t, **shared).max_cuts_ == 40
    X[:, 1] = np.arange(len(y)) % 101
    assert fit(X, y, t, **shared).max_cuts_ is None


def test_thousands_of_levels():
    _, y, t = simulate(n=20_000, p=2, effect=0)
    rng = np.random.default_rng(1)
    levels = rng.integers(2000, size=(len(y), 2))
    y = y + t * rng.normal(size=2000)[levels[:, 0]]
    test = fit(pd.DataFrame(levels).astype("category"), y, t, n_permutations=199)
    assert test.max_cuts_ == 40
    assert test.pvalues_[0] == 1 / 200 < test.pvalues_[1]


def test_the_display_draws_the_same_path_on_the_cuts_that_were_read():
    data = simulate()
    grouped, plain = (
        plot.CumulativeProcessDisplay.from_estimator(fit(*data, max_cuts=cuts), *data, covariate=0)
        for cuts in (400, None)
    )
    assert grouped.paths.shape[1] <= 402 < plain.paths.shape[1]
    expected = np.interp(grouped.positions[0], plain.positions[0], plain.paths[0])
    assert_allclose(grouped.paths[0], expected, atol=0.05)  # The plain one is thinned.
    assert grouped.band == pytest.approx(plain.band, rel=0.1)


def test_the_report_and_the_progress_bar_say_what_was_done(capsys):
    X, y, t = simulate(n=3000, p=100, effect=0)
    test = sk.CombinedInteractionTest(max_cuts=40, correction="none", n_permutations=99, verbose=1)
    test.fit(X, y, t)
    assert "Sorting the covariates: 100%" in capsys.readouterr().err
    html = sk.TrialAnalysis(test, random_state=0).fit(X[:, :2], y, t).report().html
    assert "each covariate read at no more than 40 cut-points" in html
    assert "permutations of the treatment" not in html


def within_binomial_limits(pvalues, level):
    low, high = stats.binom.interval(0.999, len(pvalues), level)
    return low <= np.sum(pvalues <= level) <= high


@pytest.mark.parametrize("related_by", ["strata", "clusters"])
def test_patients_who_depend_on_each_other_share_a_group(related_by):
    """With a sign each, the draws would have half of the variance."""
    rng = np.random.default_rng(0)
    pairs = np.arange(2000) // 2
    X = rng.normal(size=(1000, 300))[pairs]
    t = np.arange(2000) % 2 if related_by == "strata" else pairs % 2
    y = rng.normal(size=1000)[pairs] + rng.normal(size=2000) / 3
    shared = {"correction": "none", "n_permutations": 199, "design": {related_by: pairs}}
    test = fit(X, y, t, test=sk.MaxBridgeTest, **shared)
    assert test.max_cuts_ == 40
    assert within_binomial_limits(test.pvalues_, 0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rare_group_without_events_is_no_finding():
    """Without a guard the signs find all such groups extreme, since one arm has most events."""
    rng = np.random.default_rng(0)
    t = np.arange(20_000) % 2
    y = rng.random(20_000) < 0.002 + 0.02 * t
    X = np.zeros((20_000, 1))
    X[np.flatnonzero(~y)[:100]] = 1  # One such group in three has no event.
    test = fit(X, y, t)
    assert (test.max_cuts_, test.guards_) == (40, ("arms", "rows"))
    assert test.pvalues_[0] > 0.1


@pytest.mark.parametrize("is_unordered", [False, True])
@pytest.mark.parametrize(("n_events", "variance"), [(4, 10), (25, 25)])
def test_too_few_events_get_the_variance_of_the_score_test(n_events, variance, is_unordered):
    """Ten are due among 10,000 carriers. More than that keep their own variance."""
    sizes = np.array([10**4, 10**8])
    events = np.array([n_events, 10**5])
    moments = np.zeros((1, 2, CUBES + 1))
    for power, column in enumerate([TOTAL, SQUARES, CUBES], 1):
        moments[0, :, column] = events * 0.999**power + (sizes - events) * (-0.001) ** power
    widening = widening_for_skew(sizes, is_unordered, moments)[0, 0]
    assert n_events * widening**2 == pytest.approx(variance, rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_carriers_hold_their_level_where_only_they_have_a_skewed_outcome():
    def pvalues(rng):
        t = rng.random(12_000) < 0.5
        groups = np.arange(12_000) // 300
        y = rng.normal(size=12_000) / 2
        # Half of the groups are skewed one way, so that the whole trial is not.
        y += (groups < 20) * (-1) ** groups * t * 10 * ((rng.random(12_000) < 0.05) - 0.05)
        X = groups[:, None] == np.arange(20)
        return fit(X, y, t, n_permutations=499, correction="none").pvalues_

    found = np.array([pvalues(np.random.default_rng(k)) for k in range(250)])
    assert_at_most(found <= 0.01, 0.01)


@pytest.mark.parametrize("scale", ["difference", "odds"])
def test_a_large_trial_is_adjusted_for_a_step_among_many_columns(scale):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(64_000, 5))
    t = np.arange(len(X)) % 2
    step = 1.0 * (np.abs(X[:, 3]) > 1)
    y = 3 * step + t + rng.logistic(size=len(X))
    y = y > 1 if scale == "odds" else y
    trial = read_trial(X, y, DesignArguments(t))
    left = model_of(trial, scale, "smooth").marginal.values
    # Unadjusted, this correlation is about a half. Linear splines only approximate a step.
    assert abs(np.corrcoef(left, step[trial.rows])[0, 1]) < (0.02 if scale == "odds" else 0.15)
