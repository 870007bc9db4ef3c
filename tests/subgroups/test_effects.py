import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.linalg import fractional_matrix_power

from skcumtest import survival_outcome
from skcumtest._subgroups.effects import estimate_effect
from skcumtest._subgroups.intervals import Effect
from tests.support import as_trial, binomial_bounds, simulate, small_trial

X, Y, _ = small_trial(90)
T = 1 * (np.arange(90) % 3 == 0)
EVERYONE = np.ones(90, dtype=bool)


def effect(y, scale, strata=None):
    return estimate_effect(as_trial(X, y, T, strata), EVERYONE, scale)


def test_a_difference_is_welchs():
    found = effect(Y, "difference")
    assert_allclose(
        found.estimate / found.error,
        stats.ttest_ind(Y[T == 1], Y[T == 0], equal_var=False).statistic,
    )


def test_strata_give_the_regression_with_hc2_errors():
    strata = X[:, 0] < 0.4
    model = sm.OLS(Y, np.c_[T, strata, ~strata]).fit(cov_type="HC2")
    assert_allclose(effect(Y, "difference", strata)[:2], [model.params[0], model.bse[0]])


def test_an_odds_ratio_is_woolfs():
    table = sm.stats.Table2x2(stats.contingency.crosstab(T, Y > 1).count)
    assert_allclose(
        effect(Y > 1, "odds").interval("odds", 0.95), [table.oddsratio, *table.oddsratio_confint()]
    )


def test_a_hazard_ratio_is_coxs():
    event, time = X[:, 1] < 0.7, np.abs(Y).round(1)
    model = sm.PHReg(time, T[:, None], event, ties="efron").fit()
    assert_allclose(
        effect(survival_outcome(event, time), "hazard")[:2],
        [model.params[0], model.bse[0]],
        rtol=1e-5,
    )


def test_a_rate_ratio_allows_for_overdispersion():
    counts = (Y**2).round()
    model = sm.GLM(counts, np.c_[T, np.ones(90)], sm.families.Poisson()).fit(cov_type="HC0")
    found = effect(counts, "rate")
    assert found.estimate == pytest.approx(model.params[0])
    assert 0.999 * model.bse[0] <= found.error < 1.3 * model.bse[0]


@pytest.mark.parametrize("scale", ["odds", "rate"])
def test_an_arm_without_events_gives_no_estimate(scale):
    assert_allclose(effect((Y > 1) * T, scale).interval(scale, 0.95), [np.nan, 0, np.inf])


@pytest.mark.parametrize("size", [2, 10])
def test_small_strata_do_not_inflate_an_odds_ratio(size):
    rng, arms = np.random.default_rng(0), np.arange(600) % 2
    y, everyone = rng.random(600) < 0.4 + 0.25 * arms, np.ones(600, dtype=bool)
    plain, stratified = (
        as_trial(rng.random((600, 1)), y, arms, each) for each in (None, np.arange(600) // size)
    )
    assert_allclose(*(estimate_effect(each, everyone, "odds")[:3] for each in (stratified, plain)))


def test_an_odds_ratio_allows_for_allocation_that_differs_by_stratum():
    rng, strata = np.random.default_rng(0), np.arange(2000) % 2
    arms = rng.random(2000) < 0.2 + 0.6 * strata
    y = rng.random(2000) < 0.2 + 0.5 * strata
    overlap = np.abs(arms - np.bincount(strata, arms)[strata] / 1000)
    terms = np.c_[arms, np.ones(2000)]
    model = sm.GLM(y, terms, sm.families.Binomial(), var_weights=overlap).fit(cov_type="HC0")
    found = estimate_effect(
        as_trial(rng.random((2000, 1)), y, arms, strata), np.ones(2000, dtype=bool), "odds"
    )
    assert found.estimate == pytest.approx(model.params[0])
    assert model.bse[0] < found.error < 1.01 * model.bse[0]  # The leverage adds a little.


def test_no_events_is_not_certainty_of_no_effect():
    trial = as_trial(X, np.arange(90) == 0, T)
    found = estimate_effect(trial, trial.outcome.values == 0, "difference")
    # The exact limit for a Poisson count of 0 is 3.69, which few patients widen as they do a t.
    reach = stats.gamma.ppf(0.975, 1) * stats.t.ppf(0.975, found.freedom) / 1.96
    assert_allclose(found.interval("difference", 0.95), [0, -reach / 60, reach / 29], rtol=0.01)


def test_a_sparse_outcome_in_a_small_arm_is_covered():
    def misses(rng):
        y = (rng.random(1000) < 0.02) * rng.lognormal(4, 1, 1000)
        arms = np.arange(1000) < 80
        found = estimate_effect(as_trial(y[:, None], y, arms), np.ones(1000, bool), "difference")
        welch = stats.ttest_ind(y[arms], y[~arms], equal_var=False).pvalue < 0.05
        return np.prod(found.interval("difference", 0.95)[1:]) > 0, welch

    ours, welchs = simulate(misses, 300).sum(axis=0)
    assert ours <= binomial_bounds(300, 0.05)[1] < welchs


def test_z_is_finite_at_any_freedom():
    assert all(0 < Effect(5, 1, freedom).z < 5 for freedom in np.linspace(1, 3, 30))
    assert np.isfinite(
        special.stdtrit(np.linspace(1, 3, 9999), special.ndtr(-Effect(99, 1).z))
    ).all()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_units(unit):
    assert_allclose(
        np.array(effect(unit * Y, "difference")[:2]) / unit, effect(Y, "difference")[:2]
    )


CLUSTERS, WEIGHTS = np.sqrt(4 * np.arange(90)).astype(int), 0.2 + X[:, 2]


def test_whole_clusters_give_bell_and_mccaffreys_error():
    arms = 1 * (CLUSTERS % 3 == 0)
    model = sm.OLS(Y, np.c_[arms, np.ones(90)]).fit()
    pulls, variance = np.linalg.pinv(model.model.exog), 0
    for own in np.unique(CLUSTERS)[:, None] == CLUSTERS:
        spare = np.eye(own.sum()) - model.model.exog[own] @ pulls[:, own]
        variance += (pulls[0, own] @ fractional_matrix_power(spare, -0.5) @ model.resid[own]) ** 2
    found = estimate_effect(as_trial(X, Y, arms, clusters=CLUSTERS), EVERYONE, "difference")
    assert_allclose(found[:2], [model.params[0], np.sqrt(variance)])


def test_pairs_give_the_paired_t_test():
    trial = as_trial(X, Y, np.arange(90) % 2, clusters=np.arange(90) // 2)
    found, paired = estimate_effect(trial, EVERYONE, "difference"), stats.ttest_rel(Y[1::2], Y[::2])
    assert_allclose([found.estimate / found.error, found.freedom], [paired.statistic, paired.df])


@pytest.mark.parametrize(
    ("scale", "y", "family"),
    [
        ("difference", Y, sm.families.Gaussian()),
        ("odds", 1 * (Y > 1), sm.families.Binomial()),
        ("rate", (Y**2).round(), sm.families.Poisson()),
    ],
)
def test_weights_give_the_weighted_regression_with_robust_errors(scale, y, family):
    exposure = 1 + X[:, 1] if scale == "rate" else None
    model = sm.GLM(y, np.c_[T, np.ones(90)], family, var_weights=WEIGHTS, exposure=exposure).fit()
    error = np.linalg.norm(
        model.normalized_cov_params[0] @ model.model.score_obs(model.params, 1).T
    )
    trial = as_trial(X, y, T, weights=WEIGHTS, exposure=exposure)
    found = estimate_effect(trial, EVERYONE, scale)
    assert found.estimate == pytest.approx(model.params[0], rel=1e-4)
    # That error is HC0. Ours adds for leverage, and is never under the model's.
    assert error < found.error < 1.3 * error


def test_a_hazard_ratio_within_clusters_has_the_robust_error():
    event, time, arms = X[:, 1] < 0.7, np.abs(Y), np.arange(90) % 2
    pairs = np.arange(90) // 2
    model = sm.PHReg(time, arms[:, None], event).fit()
    influences = model.score_residuals[:, 0] * model.cov_params()[0, 0]
    error = np.linalg.norm(np.bincount(pairs, np.nan_to_num(influences))) * np.sqrt(45 / 44)
    trial = as_trial(X, survival_outcome(event, time), arms, clusters=pairs)
    assert_allclose(estimate_effect(trial, EVERYONE, "hazard")[:2], [model.params[0], error], 1e-4)


@pytest.mark.parametrize("n_doses", [2, 3])
def test_an_odds_ratio_does_not_turn_on_a_few_patients_of_a_stratum(n_doses):
    rng, strata, doses = np.random.default_rng(0), np.arange(1200) // 600, np.arange(1200) % n_doses
    y = rng.random(1200) < special.expit(3 * strata + doses - 2)
    crude = sm.Logit(y, np.c_[doses, np.ones(1200)]).fit(disp=False).params[0]
    for n_lost in 0, 1, 5, 21:
        kept = np.delete(np.arange(1200), n_doses * np.arange(n_lost))
        trial = as_trial(kept[:, None], y[kept], doses[kept], strata[kept])
        found = estimate_effect(trial, kept >= 0, "odds")
        assert found.estimate == pytest.approx(crude, abs=found.error / 2 if n_lost else 1e-6)


def test_an_odds_ratio_compares_arms_with_the_same_mix_of_strata():
    # Events and patients by stratum and arm. The last stratum holds one arm, and tells nothing.
    cells = {(0, 0): (9, 90), (0, 1): (2, 10), (1, 0): (6, 10), (1, 1): (72, 90), (2, 1): (1, 30)}
    rows = [(*cell, k < events) for cell, (events, n) in cells.items() for k in range(n)]
    strata, arms, y = np.transpose(rows)
    found = estimate_effect(as_trial(y[:, None], y, arms, strata), y >= 0, "odds")
    assert found.estimate == pytest.approx(special.logit(0.5) - special.logit(0.35))
