"""Grouped draws of whole clusters, and of few."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest import plot
from skcumtest._reading import read_trial
from skcumtest._resampling.grouping import Cuts, residuals_and_grouping
from skcumtest._resampling.groups import N_GROUPS, PLAIN
from skcumtest._statistics.definitions import bridge
from skcumtest._statistics.sorting import sort_covariates
from skcumtest._trial import DesignArguments
from tests.support import assert_at_most, model_of


def simulate(rng, n_clusters, n=6000, p=3, effect=0.0, in_stratum=None):
    """The first covariate is prognostic, and ``effect`` is its interaction."""
    clusters = np.sort(np.arange(n) % n_clusters)
    size = in_stratum or n_clusters
    arms = rng.permuted(np.tile(np.arange(size) % 2, (n_clusters // size, 1)), axis=1).ravel()
    X = rng.normal(size=(n, p))
    noise = rng.normal(size=n) + 0.3 * rng.normal(size=n_clusters)[clusters]
    y = X[:, 0] + effect * arms[clusters] * (X[:, 0] > 0) + noise
    strata = clusters // size if in_stratum else None
    return {"X": X, "y": y, "treatment": arms[clusters], "clusters": clusters, "strata": strata}


def fit(data, test=sk.CombinedInteractionTest, **parameters):
    return test(**{"max_cuts": "fast", "random_state": 0} | parameters).fit(**data)


def band(data, max_cuts):
    test = fit(data, max_cuts=max_cuts, n_permutations=99)
    return plot.CumulativeProcessDisplay.from_estimator(test, covariate=0, **data).band[1]


def tabulated(data, given=()):
    design = DesignArguments(data["treatment"], data["strata"], clusters=data["clusters"])
    trial = read_trial(data["X"], data["y"], design)
    return trial, *residuals_and_grouping(model_of(trial, "auto"), given, Cuts(25, True), 0)


@pytest.mark.parametrize("given", [(), (2,)])
@pytest.mark.parametrize(("n_clusters", "in_stratum"), [(1200, None), (1200, 300), (60, 20)])
def test_a_table_gives_the_path_with_contrasts_centred_again(n_clusters, in_stratum, given):
    data = simulate(np.random.default_rng(0), n_clusters, in_stratum=in_stratum)
    trial, residuals, grouping = tabulated(data, given)
    values = trial.covariates.read(np.array([0]))
    covariate = sort_covariates(values, np.array([False]), keep_values=True)
    binned = grouping.tabulate(values[0], covariate)
    signs = np.random.default_rng(1).choice([-1, 1], (N_GROUPS, 1)).astype(np.float32)

    own = signs[grouping.summands[PLAIN].groups, 0]
    strata = trial.assignment.strata
    means = np.bincount(strata, own * residuals.design.contrasts[0]) / np.bincount(strata)
    drawn = own * residuals.modified_outcomes - means[strata] * residuals.values
    drawn = grouping.projection.remove(drawn)
    expected = bridge(drawn[:, covariate.order[0]], binned.sizes).heights
    expected *= drawn.std() / residuals.modified_outcomes.std()
    assert_allclose(binned.table.paths(signs)[..., 0], expected, atol=2e-4)


@pytest.mark.parametrize(("n_clusters", "max_cuts"), [(600, "auto"), (60, "fast")])
def test_a_main_effect_does_not_hide_an_interaction(n_clusters, max_cuts):
    """It is six standard errors. Draws that are not centred again give it p = 0.1 or more."""
    data = simulate(np.random.default_rng(0), n_clusters, n=54_000, effect=0.14)
    test = fit(data, max_cuts=max_cuts, n_permutations=999)
    assert test.max_cuts_ == 160
    assert test.pvalues_[0] <= 0.005


@pytest.mark.parametrize(
    ("n", "n_clusters", "max_cuts", "used"),
    [
        (5001, 20, "fast", 160),
        (5000, 20, "fast", None),
        (5001, 18, "fast", None),
        (5001, 20, 160, None),
        (50_001, 20, "auto", None),
    ],
)
def test_only_fast_groups_few_clusters(n, n_clusters, max_cuts, used):
    data = simulate(np.random.default_rng(0), n_clusters, n=n, p=1)
    test = fit(data, max_cuts=max_cuts, n_permutations=31)
    assert test.max_cuts_ == used
    assert ("leverage" in test.guards_) == bool(used)


def test_fast_is_the_usual_grouping_among_many_clusters():
    data = simulate(np.random.default_rng(0), 600)
    assert_array_equal(fit(data).pvalues_, fit(data, max_cuts=160).pvalues_)


@pytest.mark.parametrize("in_stratum", [None, 2, 20])
def test_fast_has_the_band_of_the_plain_draws_beside_a_main_effect(in_stratum):
    """In clusters of many sizes. Draws that are not centred again are several times as wide."""
    rng = np.random.default_rng(0)
    data = simulate(rng, 100, n=20_000, in_stratum=in_stratum)
    is_kept = rng.random(20_000) < rng.uniform(0.05, 1, 100)[data["clusters"]]
    data = {name: each[is_kept] for name, each in data.items() if each is not None}
    fast, plain = (band(data, max_cuts) for max_cuts in ("fast", None))
    assert fast == pytest.approx(plain, rel=0.25)


def test_fast_centres_the_draws_of_patients_too():
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(6000, 1)), rng.integers(2, size=6000)
    data = {"X": X, "y": 1.0 * (X[:, 0] > 0) + 0.2 * rng.normal(size=6000), "treatment": t}
    fast, grouped, plain = (band(data, max_cuts) for max_cuts in ("fast", 160, None))
    assert fast == pytest.approx(plain, rel=0.1)
    assert grouped > 1.1 * plain


def test_leverages_are_the_clusters_hat_values():
    data = simulate(np.random.default_rng(0), 60)
    data["X"][:, 2] = data["clusters"] < 10
    trial, residuals, grouping = tabulated(data, (2,))
    factors = grouping.summands["leverage"].values / residuals.modified_outcomes
    expected = np.where(data["X"][trial.rows, 2], 1 / 10, 1 / 50)
    assert_allclose(1 - factors[0] ** -2, expected)


def test_a_stratum_adds_the_leverage_of_its_mean():
    _, residuals, grouping = tabulated(simulate(np.random.default_rng(0), 40, in_stratum=10))
    factors = grouping.summands["leverage"].values / residuals.modified_outcomes
    assert_allclose(1 - factors**-2, 1 / 10 + 1 / 40)


def test_too_much_leverage_is_left_to_the_plain_draws():
    data = simulate(np.random.default_rng(0), 40)
    data["X"][:, 1] = data["clusters"] // 5
    data["X"][:, 2] = data["clusters"] % 8
    shared = {"categorical_features": [1, 2], "n_permutations": 99}
    assert fit(data, given=[1], **shared).max_cuts_ == 160
    assert fit(data, given=[1, 2], **shared).max_cuts_ is None


def test_few_clusters_in_strata_hold_the_level():
    rng = np.random.default_rng(0)
    trials = (simulate(rng, 32, n=5024, p=20, in_stratum=8) for _ in range(60))
    options = {"n_permutations": 199, "correction": "none", "random_state": rng}
    pvalues = [fit(data, **options).pvalues_ for data in trials]
    assert_at_most(np.ravel(pvalues) <= 0.05, 0.05)


def test_sets_the_display_and_the_report_take_few_clusters():
    data = simulate(np.random.default_rng(0), 40, effect=0.8)
    sets = fit(data, sk.CovariateSetTest, sets={"first": [0, 1], "second": [2]})
    assert sets.max_cuts_ == 160
    assert sets.pvalues_[0] < 0.01 < sets.pvalues_[1]

    analysis = sk.TrialAnalysis(sk.CombinedInteractionTest(max_cuts="fast"), random_state=0)
    analysis.fit(**data)
    assert analysis.drivers_ == ["x0"]
    assert "few clusters" in analysis.report().html
    display = plot.CumulativeProcessDisplay.from_estimator(analysis.test_, covariate=0, **data)
    assert display.paths.shape[1] == 162


@pytest.mark.parametrize(
    ("parameters", "design"), [({"max_cuts": None}, {}), ({}, {"propensity": 0.5})]
)
def test_signs_that_cannot_be_centred_ask_for_an_adjustment(parameters, design):
    data = simulate(np.random.default_rng(0), 100, effect=0.4) | design
    with pytest.warns(sk.SkcumtestWarning, match="little power"):
        unadjusted = fit(data, null="sign", **parameters)
    adjusted = fit(data, null="sign", adjust="linear", **parameters)
    assert adjusted.pvalues_[0] < 0.001 < 0.05 < unadjusted.pvalues_[0]


@pytest.mark.parametrize("n_treated", [30, 200])
def test_a_small_arm_is_judged_by_the_slopes_of_all_clusters(n_treated):
    """Its own clusters happen to agree, and differ from the mean by one standard error."""
    rng = np.random.default_rng(0)
    clusters = np.arange(24_000) // 20
    is_treated = np.arange(1200) < n_treated
    slopes = rng.choice([-3, 3], 1200).astype(float)
    slopes[is_treated] = slopes[~is_treated].mean() + 3 / np.sqrt(n_treated)
    X = rng.normal(size=(24_000, 1))
    noise = np.where(is_treated, 3, 0.1)[clusters]  # so that the arms' patients vary alike
    y = slopes[clusters] * X[:, 0] + noise * rng.normal(size=24_000)
    data = {"X": X, "y": y, "treatment": is_treated[clusters], "clusters": clusters}
    grouped, plain = (fit(data, max_cuts=cuts, n_permutations=399) for cuts in (160, None))
    assert grouped.pvalues_[0] > 0.2
    assert plain.pvalues_[0] > 0.2
