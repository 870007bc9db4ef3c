"""Subgroups with few events, or none in an arm: their limits, and the test of interaction."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skcumtest import SubgroupEffects, TrialAnalysis, pool_imputations, survival_outcome
from skcumtest._effects.few_events import Tables, deviance_moments, upper_tail
from skcumtest._scales.links import IDENTITY, LOG, LOGIT
from skcumtest.plot import SubgroupForestDisplay
from tests.support import N_TRIALS, assert_rate, overall, simulate

ONE_SIDED = "0 or infinite overall"
REGIONS = (30, 30), (28, 31), (0, 30)


def trial_of(events, sizes=(500, 500)):
    """X, y and the treatment, from each site's events in the treated arm and the control."""
    y = np.concatenate(
        [np.arange(n) < k for site in events for k, n in zip(site, sizes, strict=True)]
    )
    X = pd.DataFrame({"site": pd.Categorical(np.repeat(np.arange(len(events)), sum(sizes)))})
    return X, y, np.tile(np.repeat([1, 0], sizes), len(events))


def summary(events, sizes=(500, 500), **params):
    return SubgroupEffects(**params).fit(*trial_of(events, sizes)).summary()


def as_survival(y):
    return survival_outcome(y, np.where(y, np.random.default_rng(0).random(len(y)), 1))


@pytest.mark.parametrize(
    ("events", "sizes", "scale"),
    [
        ((0, 30), (500, 500), "odds"),
        ((12, 3), (12, 9), "odds"),
        ((0, 30), (500, 500), "rate"),
        ((0, 30), (500, 500), "ratio"),
        ((4, 0), (100, 300), "rate"),
    ],
)
def test_a_ratio_of_0_or_infinity_has_the_exact_limit(events, sizes, scale):
    if scale == "odds":
        table = np.transpose([events, np.subtract(sizes, events)])
        expected = stats.contingency.odds_ratio(table).confidence_interval()
    else:  # Clopper and Pearson's limits for the treated arm's share of the events.
        shares = np.array(stats.binomtest(events[0], sum(events)).proportion_ci())
        with np.errstate(divide="ignore"):
            expected = shares / (1 - shares) * sizes[1] / sizes[0]
    with pytest.warns(UserWarning, match=ONE_SIDED):
        fitted = overall(*trial_of([events], sizes)[1:], effect_scale=scale)
    assert_allclose(fitted.effect_ci_, expected, rtol=1e-6)
    assert fitted.effect_ == (np.inf if expected[0] else 0)
    assert np.isnan(fitted.effect_error_)


@pytest.mark.parametrize(("n_treated", "n_control"), [(5, 5), (8, 30), (30, 8), (100, 100)])
def test_the_lone_limit_of_a_risk_ratio_misses_no_more_than_its_share(n_treated, n_control):
    counts = np.arange(1, n_control + 1)
    sizes = np.array([[n_treated], [n_control]], float)
    tables = (Tables(np.array([[0.0], [k]]), sizes, np.ones(1), LOGIT, LOG) for k in counts)
    limits = np.exp([each.exact_limit(1.96) for each in tables])
    treated, control = np.meshgrid(*2 * [np.linspace(0.005, 0.995, 100)])
    is_missed = limits < (treated / control)[..., None]
    misses = np.sum(is_missed * stats.binom.pmf(counts, n_control, control[..., None]), axis=-1)
    assert np.max(misses * (1 - treated) ** n_treated) < 0.025


@pytest.mark.parametrize("scale", ["ratio", "odds", "rate", "hazard"])
def test_a_subgroup_without_events_in_an_arm_is_evidence_of_interaction(scale):
    X, y, arm = trial_of(REGIONS)
    y = as_survival(y) if scale == "hazard" else y
    table = SubgroupEffects(effect_scale=scale).fit(X, y, arm).summary()
    # Against chi-squared, the deviance of a logistic or a Poisson model gives about 3e-8.
    assert 2e-8 < table["interaction_pvalue"][0] < 6e-8
    last = table.iloc[2]
    assert last["effect"] == last["lower"] == last["contrast"] == last["contrast_lower"] == 0
    assert 0.12 < last["upper"] < last["contrast_upper"] < 0.15
    assert 0 < last["shrunken"] < 0.5


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds", "rate"])
def test_the_order_of_arms_and_subgroups_does_not_matter(scale):
    events = np.array([(3, 1), (0, 4), (0, 0), (6, 0), (2, 2), (1, 0)])
    first = summary(events, (40, 60), effect_scale=scale)
    second = summary(events[::-1, ::-1], (60, 40), effect_scale=scale)[::-1]
    assert_allclose(first["interaction_pvalue"], second["interaction_pvalue"], rtol=1e-5)
    with np.errstate(divide="ignore"):
        turned = -second["upper"] if scale == "difference" else 1 / second["upper"]
    assert_allclose(first["lower"], turned, rtol=1e-6)


@pytest.mark.parametrize("events", [[(30, 30), (0, 12)], [(5, 0), (0, 6)]])
def test_for_two_subgroups_the_pvalue_is_where_the_lone_limit_meets_1(events):
    pvalue = summary(events, effect_scale="odds")["interaction_pvalue"][0]
    table = summary(events, effect_scale="odds", confidence_level=1 - pvalue)
    assert table["contrast_upper"][1] == pytest.approx(1)


def test_subgroups_that_agree_on_an_infinite_ratio_do_not_differ():
    with pytest.warns(UserWarning, match=ONE_SIDED):
        table = summary([(0, 3), (0, 20), (0, 1)], effect_scale="ratio")
    assert table["interaction_pvalue"][0] > 0.5
    assert table[["contrast", "shrunken"]].isna().all(axis=None)


def test_a_subgroup_without_any_event_counts_for_a_difference():
    sites = [(30, 5), (28, 6), (33, 4)]
    assert summary(sites)["interaction_pvalue"][0] > 0.5
    assert summary([*sites, (0, 0)])["interaction_pvalue"][0] < 1e-6


def test_a_subgroup_without_any_event_says_nothing_about_a_ratio():
    table = summary([*REGIONS, (0, 0)], effect_scale="odds")
    assert (table["lower"][3], table["upper"][3]) == (0, np.inf)
    expected = summary(REGIONS, effect_scale="odds")["interaction_pvalue"][0]
    assert table["interaction_pvalue"][0] == pytest.approx(expected)


@pytest.mark.parametrize("scale", ["ratio", "hazard"])
def test_copies_of_a_patient_in_one_cluster_add_no_evidence(scale):
    X, y, arm = trial_of([(8, 8), (7, 9), (0, 9)], (200, 200))
    y = as_survival(y) if scale == "hazard" else y
    once = SubgroupEffects(effect_scale=scale).fit(X, y, arm).summary()
    rows = np.repeat(np.arange(len(X)), 3)
    thrice = SubgroupEffects(effect_scale=scale).fit(
        X.iloc[rows], y[rows], arm[rows], clusters=rows
    )
    for column in "upper", "interaction_pvalue":  # Clusters bring Student's quantiles.
        assert 0.95 < thrice.summary()[column][2] / once[column][2] < 1.4


def test_given_a_column_the_subgroup_without_events_still_counts():
    X, y, arm = trial_of(REGIONS)
    X["odd"] = np.arange(len(X)) % 2
    table = SubgroupEffects(["site"], given=["odd"], effect_scale="ratio").fit(X, y, arm).summary()
    assert table["interaction_pvalue"][0] < 1e-6
    assert table["contrast_upper"][2] < 0.15


def test_imputed_copies_keep_the_lone_limit_and_the_pvalue():
    copies = [*REGIONS[:2], (0, 30)], [*REGIONS[:2], (0, 28)], [*REGIONS[:2], (1, 30)]
    fits = [SubgroupEffects(effect_scale="ratio").fit(*trial_of(each)) for each in copies]
    for some, estimate in (fits[:2], 0), (fits, np.nan):
        row = pool_imputations(some).iloc[3]
        widest = max(each.summary()["upper"][2] for each in some)
        assert_allclose(row[["effect", "lower", "upper"]].astype(float), [estimate, 0, widest])
        assert row["interaction_pvalue"] < 1e-3


MODELS = [(LOGIT, IDENTITY), (LOGIT, LOG), (LOGIT, LOGIT), (LOG, IDENTITY), (LOG, LOG)]


@pytest.mark.parametrize(("family", "link"), MODELS)
@pytest.mark.parametrize("effect", [-0.3, 0, 0.1])
def test_the_restricted_fit_maximises_the_likelihood(family, link, effect):
    events = np.array([[0.0, 3, 0, 9, 9], [0, 0, 5, 4, 20]])
    sizes = np.array([[9.0] * 5, [20] * 5])
    found = Tables(events, sizes, np.ones(5), family, link).fitted(effect)
    for x, n, means in zip(events.T, sizes.T, found.T, strict=True):

        def loss(control, x=x, n=n):
            p = np.array([link.invert(link.apply(control) + effect), control])
            logs = (
                stats.binom.logpmf(x, n, p) if family is LOGIT else stats.poisson.logpmf(x, n * p)
            )
            return -logs.sum()

        lowest = max(0, -effect) if link is IDENTITY else 0
        highest = (
            3 if family is LOG else {IDENTITY: 1 - effect, LOG: np.exp(-effect), LOGIT: 1}[link]
        )
        bounds = lowest + 1e-9, min(highest, family.highest) - 1e-9
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8})
        assert means[1] == pytest.approx(best.x, abs=1e-5)


def test_an_odds_ratios_tables_are_noncentral_hypergeometric():
    table = Tables(np.array([[2.0], [3]]), np.array([[12.0], [30]]), np.ones(1), LOGIT, LOGIT)
    events, probabilities = table.conditional(table.fitted(0.7), np.full(1, 0.7))
    found = np.bincount(events[:, 0, 0].astype(int), probabilities[:, 0])
    expected = stats.nchypergeom_fisher.pmf(np.arange(len(found)), 42, 12, 5, np.exp(0.7))
    assert_allclose(found, expected, atol=1e-9)


def test_a_rate_ratios_tables_are_binomial():
    table = Tables(np.array([[2.0], [3]]), np.array([[12.0], [30]]), np.ones(1), LOG, LOG)
    events, probabilities = table.conditional(table.fitted(np.log(2)), np.log([2.0]))
    found = np.bincount(events[:, 0, 0].astype(int), probabilities[:, 0])
    assert_allclose(found, stats.binom.pmf(np.arange(len(found)), 5, 24 / 54), atol=1e-9)


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(("family", "link"), MODELS)
def test_the_common_effect_and_the_deviance_are_those_of_statsmodels(family, link):
    events, sizes = np.array([[9.0, 4, 14], [3, 6, 5]]), np.array([[40.0, 50, 60], [45, 70, 50]])
    links = sm.families.links
    theirs = {IDENTITY: links.Identity, LOG: links.Log, LOGIT: links.Logit}[link]()
    model = sm.GLM(
        (events / sizes).ravel(),
        np.c_[np.repeat([1, 0], 3), np.tile(np.eye(3), (2, 1))],
        (sm.families.Binomial if family is LOGIT else sm.families.Poisson)(theirs),
        var_weights=sizes.ravel(),
    ).fit(tol=1e-12)
    tables = Tables(events, sizes, np.ones(3), family, link)
    effects, _ = tables.fit()
    found = effects[0], tables.deviances(effects).sum()
    assert_allclose(found, [model.params[0], model.deviance], rtol=1e-5)


def pvalue_of_tables(events, sizes, link):
    tables = Tables(1.0 * events, 1.0 * sizes, np.ones(sizes.shape[1]), LOGIT, link)
    return upper_tail(*np.sum(deviance_moments(tables, tables.fit()[0]), axis=1))


def test_the_moments_are_near_those_of_an_enumeration():
    """Eight sites with two events each, and eight events in each arm."""
    treated = np.array([each for each in product(range(3), repeat=8) if sum(each) == 8])
    weights = np.prod(stats.binom.pmf(treated, 2, 0.5), axis=1)
    deviances = 4 * np.log(2) * np.sum(treated != 1, axis=1)
    mean = np.average(deviances, weights=weights)
    variance = np.average((deviances - mean) ** 2, weights=weights)
    tables = Tables(np.ones((2, 8)), np.ones((2, 8)), np.ones(8), LOG, LOG)
    moments = deviance_moments(tables, np.zeros(8))
    # The expansion errs by the order of 1 / 8 squared. Chi-squared has a mean of 7, not 10.4.
    assert_allclose([moments.means.sum(), moments.variances.sum()], [mean, variance], rtol=0.03)


def test_tables_that_are_nearly_alike_do_not_differ():
    """Hardly any other table has their fitted baselines, so the deviance has almost no variance."""
    table = summary([(2, 1), (3, 1), (3, 1), (3, 1), (3, 2)], (40, 160))
    assert table["interaction_pvalue"][0] > 0.2


def test_an_arm_without_events_anywhere_is_no_interaction_however_common_they_are_in_the_other():
    with pytest.warns(UserWarning, match=ONE_SIDED):
        table = summary([(k, 0) for k in (19, 16, 20, 20, 15)], (20, 20), effect_scale="ratio")
    assert table["interaction_pvalue"][0] > 0.9


def test_one_small_amount_does_not_make_a_site_precise():
    X, y, arm = trial_of([(4, 1), (3, 0), (5, 1), (4, 0), (3, 1), (1, 0)], (50, 50))
    spend = y * np.where(X["site"] == 5, 0.01, 1 + np.arange(len(y)) % 3)
    assert SubgroupEffects().fit(X, spend, arm).summary()["interaction_pvalue"][0] > 0.05


@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_well_filled_tables_get_walds_test(scale):
    events = np.array([(30, 40), (22, 51), (45, 38), (10, 20)])
    risks = events / 500
    logs = np.log(risks / (1 - risks) if scale == "odds" else risks) @ [1, -1]
    weights = 1 / np.sum(1 / events + (1 / (500 - events) if scale == "odds" else -1 / 500), axis=1)
    cochran = weights @ (logs - np.average(logs, weights=weights)) ** 2
    found = summary(events, effect_scale=scale)["interaction_pvalue"][0]
    assert found == pytest.approx(stats.chi2.sf(cochran, 3), rel=0.01)  # Hotelling's factor


def test_the_report_and_the_plot_draw_lone_limits():
    X, y, arm = trial_of([*REGIONS, (30, 0)])
    X["age"] = np.random.default_rng(0).normal(size=len(y))
    analysis = TrialAnalysis(
        effect_scale="ratio", subgroups=["site"], pairs=["site", "age"], random_state=0
    )
    analysis = pickle.loads(pickle.dumps(analysis.fit(X, y, arm)))
    page = analysis.report().html
    for start in "0.00 (0.00 to 0.1", "infinite (7.6":
        lines = [line for line in page.splitlines() if f"<td>{start}" in line]
        assert lines
        assert all("arrow" in line for line in lines)
    axes = SubgroupForestDisplay.from_estimator(analysis.effects_).ax_
    spans = [line.get_xdata() for line in axes.lines if len(line.get_xdata()) == 2]
    table = analysis.subgroup_summary()
    low, high = axes.get_xlim()
    for expected in [low, table["upper"][2]], [table["lower"][3], high]:
        assert any(np.allclose(span, expected) for span in spans)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "n_sites", "n_per_arm", "risks"),
    [
        (IDENTITY, 20, 50, [0.08, 0.01]),
        (IDENTITY, 20, 50, [0.01, 0.01]),
        (IDENTITY, 8, 20, [0.92, 0.02]),
        (LOG, 20, 100, [0.03, 0.01]),
        (LOGIT, 40, 50, [0.02, 0.02]),
    ],
)
def test_the_level_holds_over_many_sites_and_does_not_collapse(link, n_sites, n_per_arm, risks):
    def pvalue(rng):
        events = rng.binomial(n_per_arm, risks, (n_sites, 2)).T
        events = events[:, events.any(axis=0) | (link is IDENTITY)]
        return pvalue_of_tables(events, np.full(events.shape, n_per_arm), link)

    assert_rate(simulate(pvalue, N_TRIALS) <= 0.05, 0.05)
