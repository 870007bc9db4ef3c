import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.linalg import fractional_matrix_power

from skcumtest import survival_outcome
from tests.support import overall, small_trial

X, Y, _ = small_trial(90)
T = 1 * (np.arange(90) % 3 == 0)


def effect(y, scale, treatment=T, **design):
    """The estimate, or its log, and the standard error."""
    fitted = overall(y, treatment, effect_scale=scale, **design)
    link = np.positive if scale == "difference" else np.log
    return link(fitted.effect_), fitted.effect_error_


def test_a_difference_is_welchs():
    fitted = overall(Y, T)
    welch = stats.ttest_ind(Y[T == 1], Y[T == 0], equal_var=False)
    assert_allclose(fitted.effect_ / fitted.effect_error_, welch.statistic)
    assert_allclose(fitted.effect_ci_, welch.confidence_interval())


def test_an_odds_ratio_is_woolfs():
    table = sm.stats.Table2x2(stats.contingency.crosstab(T, Y > 1).count)
    fitted = overall(Y > 1, T, effect_scale="odds")
    assert_allclose(fitted.effect_, table.oddsratio)
    assert_allclose(fitted.effect_error_, table.log_oddsratio_se)
    assert_allclose(fitted.effect_ci_, table.oddsratio_confint())


def test_a_hazard_ratio_is_coxs():
    event, time = X[:, 1] < 0.7, np.abs(Y).round(1)
    model = sm.PHReg(time, T[:, None], event, ties="efron").fit()
    assert_allclose(
        effect(survival_outcome(event, time), "hazard"),
        [model.params[0], model.bse[0]],
        rtol=1e-5,
    )


def test_a_rate_ratio_has_the_robust_poisson_error():
    counts = (Y**2).round()
    model = sm.GLM(counts, np.c_[T, np.ones(90)], sm.families.Poisson()).fit(cov_type="HC0")
    estimate, error = effect(counts, "rate")
    assert estimate == pytest.approx(model.params[0])
    # Each arm's part is multiplied by n / (n - 1).
    assert np.sqrt(60 / 59) < error / model.bse[0] < np.sqrt(30 / 29)


@pytest.mark.parametrize("scale", ["odds", "rate"])
def test_an_arm_without_events_gives_an_infinite_ratio(scale):
    with pytest.warns(UserWarning, match="0 or infinite overall"):
        fitted = overall((Y > 1) * T, T, effect_scale=scale)
    assert 1 < fitted.effect_ci_[0] < fitted.effect_ == fitted.effect_ci_[1] == np.inf
    assert fitted.summary()["mean_control"][0] == 0


@pytest.mark.parametrize("size", [2, 10])
def test_small_strata_do_not_inflate_an_odds_ratio(size):
    arms = np.arange(600) % 2
    y = np.random.default_rng(0).random(600) < 0.4 + 0.25 * arms
    plain = effect(y, "odds", arms)
    stratified = effect(y, "odds", arms, strata=np.arange(600) // size)
    assert stratified[0] == pytest.approx(plain[0])
    # The strata tell nothing, so the errors differ by chance: by 4% for 300 pairs.
    assert stratified[1] == pytest.approx(plain[1], rel=0.12)


@pytest.mark.parametrize("unit", [1e-200, 1e-6, 1e200])
@pytest.mark.parametrize("treatment", [T, np.arange(90) % 4], ids=["arms", "doses"])
def test_any_units(unit, treatment):
    y = np.exp(Y)
    scaled, plain = (overall(each, treatment).effect_ci_ for each in (unit * y, y))
    assert_allclose(np.divide(scaled, unit), plain)
    assert_allclose(effect(unit * y, "rate", treatment), effect(y, "rate", treatment), rtol=1e-6)


def test_doses_give_the_slope_with_hc2_errors():
    doses = np.arange(90) % 4
    model = sm.OLS(Y, np.c_[doses, np.ones(90)]).fit(cov_type="HC2")
    assert_allclose(effect(Y, "difference", doses), [model.params[0], model.bse[0]])


CLUSTERS, WEIGHTS = np.sqrt(4 * np.arange(90)).astype(int), 0.2 + X[:, 2]


def test_whole_clusters_give_bell_and_mccaffreys_error():
    arms = 1 * (CLUSTERS % 3 == 0)
    model = sm.OLS(Y, np.c_[arms, np.ones(90)]).fit()
    pulls, variance = np.linalg.pinv(model.model.exog), 0
    for own in np.unique(CLUSTERS)[:, None] == CLUSTERS:
        spare = np.eye(own.sum()) - model.model.exog[own] @ pulls[:, own]
        variance += (pulls[0, own] @ fractional_matrix_power(spare, -0.5) @ model.resid[own]) ** 2
    found = effect(Y, "difference", arms, clusters=CLUSTERS)
    assert_allclose(found, [model.params[0], np.sqrt(variance)])


@pytest.mark.parametrize("argument", ["clusters", "strata"])
def test_pairs_give_the_paired_t_test(argument):
    y = np.random.default_rng(0).normal(size=90) + np.arange(90) // 2
    fitted = overall(y, np.arange(90) % 2, **{argument: np.arange(90) // 2})
    assert_allclose(fitted.effect_ci_, stats.ttest_rel(y[1::2], y[::2]).confidence_interval())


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
    found = effect(y, scale, weights=WEIGHTS, exposure=exposure)
    assert found[0] == pytest.approx(model.params[0], rel=1e-4)
    # That error is HC0. Ours adds for leverage, which is at most 0.06 here.
    assert 0.999 * error < found[1] < 1.03 * error


def test_a_hazard_ratio_within_clusters_has_the_robust_error():
    event, time, arms = X[:, 1] < 0.7, np.abs(Y), np.arange(90) % 2
    pairs = np.arange(90) // 2
    model = sm.PHReg(time, arms[:, None], event).fit()
    influences = model.score_residuals[:, 0] * model.cov_params()[0, 0]
    error = np.linalg.norm(np.bincount(pairs, np.nan_to_num(influences))) * np.sqrt(45 / 44)
    found = effect(survival_outcome(event, time), "hazard", arms, clusters=pairs)
    assert_allclose(found, [model.params[0], error], 1e-4)


@pytest.mark.parametrize("n_doses", [2, 3])
def test_an_odds_ratio_does_not_turn_on_a_few_patients_of_a_stratum(n_doses):
    rng, strata, doses = np.random.default_rng(0), np.arange(1200) // 600, np.arange(1200) % n_doses
    y = rng.random(1200) < special.expit(3 * strata + doses - 2)
    crude = sm.Logit(y, np.c_[doses, np.ones(1200)]).fit(disp=False).params[0]
    for n_lost in 0, 1, 5, 21:
        kept = np.delete(np.arange(1200), n_doses * np.arange(n_lost))
        estimate, error = effect(y[kept], "odds", doses[kept], strata=strata[kept])
        assert estimate == pytest.approx(crude, abs=error / 2 if n_lost else 1e-6)
