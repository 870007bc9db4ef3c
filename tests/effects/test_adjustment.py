import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, special

from skcumtest import (
    ModifiedOutcomeRegressor,
    PairInteractionTest,
    SubgroupEffects,
    SubgroupFinder,
    TrialAnalysis,
    datasets,
    plot,
    survival_outcome,
)
from skcumtest._effects import compare, read_adjustment
from skcumtest._scales.estimand import Estimand
from tests.support import as_trial, assert_rate, fit, overall, simulate

N, RNG = 900, np.random.default_rng(0)
X = RNG.normal(size=(N, 3))
T = 1 * (np.arange(N) % 3 == 0)
SCORE = X[:, 0] + X[:, 1] + T * (0.5 + X[:, 0] / 4)
Y = SCORE + RNG.normal(size=N) / 2
SURVIVAL = survival_outcome(RNG.random(N) < 0.8, RNG.exponential(np.exp(-SCORE)))


def widths(table):
    return table["upper"] - table["lower"]


def test_named_columns_give_lins_regression_on_a_real_trial():
    opt = datasets.load_opt()
    kept = (opt.treatment == "T") | (np.arange(659) % 2 == 0)  # The arms are then 2 to 1.
    X, y = opt.data.loc[kept, ["BL.PD.avg", "Age", "Black"]], opt.target[kept]
    arm = 1.0 * (opt.treatment[kept] == "T").to_numpy()
    table = SubgroupEffects(["Black"], adjust_for=["BL.PD.avg", "Age"]).fit(X, y, arm).summary()
    for row in table.itertuples():
        own = (X["Black"] == row.subgroup).to_numpy()
        columns = X[own].iloc[:, :2].to_numpy(float)
        columns = columns - columns.mean(axis=0)
        terms = np.c_[arm[own], np.ones(own.sum()), columns, arm[own, None] * columns]
        model = sm.OLS(y[own].to_numpy(), terms).fit(cov_type="HC2")
        assert_allclose([row.effect, row.mean_control], model.params[:2])
        # Lin takes the columns' means as known. Their error is the spread of the fitted effects.
        spread = np.var(columns @ model.params[4:]) / own.sum()
        assert row.std_error == pytest.approx(np.sqrt(model.bse[0] ** 2 + spread), rel=0.02)


@pytest.mark.parametrize(
    ("scale", "y", "family", "link"),
    [
        ("difference", 1 * (Y > 0), sm.families.Binomial(), np.positive),
        ("odds", 1 * (Y > 0), sm.families.Binomial(), special.logit),
        ("rate", np.exp(Y / 2).round(), sm.families.Poisson(), np.log),
    ],
)
def test_named_columns_give_the_standardised_means_of_each_arms_model(scale, y, family, link):
    y = np.where(np.arange(N) % 7 == 0, y[::-1], y)
    terms = np.c_[np.ones(N), X[:, :2]]
    means, influences = [], []
    for arm in T == 1, T == 0:
        predicted = sm.GLM(y[arm], terms[arm], family).fit().predict(terms)
        means.append(predicted.mean())
        gradient = (link(means[-1] + 1e-7) - link(means[-1])) / 1e-7
        influences.append(gradient * (arm * (y - predicted) / arm.mean() + predicted))
    row = overall(y, T, X, effect_scale=scale, adjust_for=[0, 1]).summary().iloc[0]
    assert_allclose(row[["mean_treated", "mean_control"]].astype(float), means, 1e-7)
    # That is RobinCar2's variance, which has no leverages.
    assert row["std_error"] == pytest.approx(np.std(influences[0] - influences[1]) / 30, rel=0.02)


def test_a_ratio_of_spend_gains_from_earlier_spend_as_a_straight_line_does():
    def errors(rng):
        habit, arm = rng.lognormal(3, 1.2, 1000), np.arange(1000) % 2
        before, spend = habit * rng.gamma(10, 0.1, (2, 1000)) * [np.ones(1000), 1 + 0.05 * arm]
        lines = [np.polyfit(before[arm == k], spend[arm == k], 1) for k in (1, 0)]
        by_lines = np.divide(*np.dot(lines, [before.mean(), 1]))
        ours = overall(spend, arm, before, effect_scale="ratio", adjust_for=[0]).effect_
        return np.log(np.array([by_lines, ours]) / 1.05)

    by_lines, ours = np.linalg.norm(simulate(errors, 20), axis=0)
    assert ours < 1.1 * by_lines


def test_a_baseline_count_enters_a_rate_model_by_its_log_in_any_units():
    rng, arm = np.random.default_rng(0), T == 1
    base, counts = rng.poisson(rng.lognormal(1, 1, N), (2, N))
    terms = np.c_[np.ones(N), np.log(base + 0.5)]
    models = [sm.GLM(counts[own], terms[own], sm.families.Poisson()).fit() for own in (arm, ~arm)]
    expected = np.divide(*(each.predict(terms).mean() for each in models))
    for column in base, 5 - base / 8:
        found = overall(counts, arm, column, effect_scale="rate", adjust_for=[0]).effect_
        assert found == pytest.approx(expected)


def test_a_skewed_column_on_which_the_rate_is_log_linear_stays_as_it_is():
    rng = np.random.default_rng(1)
    terms = np.c_[np.ones(N), rng.exponential(size=N)]
    counts = rng.poisson(np.exp(terms[:, 1] / 2))
    models = [sm.GLM(counts[k == T], terms[k == T], sm.families.Poisson()).fit() for k in (1, 0)]
    found = overall(counts, T, terms[:, 1], effect_scale="rate", adjust_for=[0]).effect_
    assert found == pytest.approx(np.divide(*(each.predict(terms).mean() for each in models)))


def test_an_exposure_that_is_the_same_for_all_changes_nothing():
    counts = np.exp(Y / 2).round()
    plain = overall(counts, T, X, effect_scale="rate", adjust_for=[0, 1])
    timed = overall(counts, T, X, exposure=np.full(N, 3), adjust_for=[0, 1])
    assert_allclose(timed.effect_ci_, plain.effect_ci_)


def test_a_trial_too_small_for_the_named_columns_says_so():
    with pytest.warns(UserWarning, match="adjust_for has too many terms for the patients"):
        overall(np.arange(N) % 25 == 0, T, X, adjust_for=[0, 1, 2])


def test_doses_give_the_analysis_of_covariance():
    doses = np.arange(N) % 4
    model = sm.OLS(Y, np.c_[doses, np.ones(N), X[:, :2]]).fit(cov_type="HC2")
    fitted = overall(Y, doses, X, adjust_for=[0, 1])
    assert_allclose([fitted.effect_, fitted.effect_error_], [model.params[0], model.bse[0]])


OUTCOMES = {
    "numbers": (Y, {}),
    "risk": (Y > 0, {}),
    "odds": (Y > 0, {"effect_scale": "odds"}),
    "grades": (np.digitize(Y, [-1, 0, 1]), {"effect_scale": "odds"}),
    "rate": (np.exp(Y / 2).round(), {"exposure": 1 + np.arange(N) % 5 / 10}),
    "hazard": (SURVIVAL, {}),
    "time": (SURVIVAL, {"horizon": 1}),
}
DESIGNS = {
    "plain": {"treatment": T},
    "strata": {"treatment": T, "strata": np.arange(N) // 300},
    "triples": {"treatment": T, "strata": np.arange(N) // 3},
    "clusters": {"treatment": T, "clusters": np.arange(N) % 150},
    "weights": {"treatment": T, "weights": 1 + np.arange(N) % 4},
    "propensity": {"treatment": T, "propensity": 0.3 + np.arange(N) % 2 / 15},
    "doses": {"treatment": np.arange(N) % 3},
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize(("y", "params"), OUTCOMES.values(), ids=OUTCOMES)
def test_adjusting_gains_precision_and_keeps_the_target(y, params, design):
    plain = overall(y, X=X, **params, **design)
    link = np.positive if plain.effect_scale_ == "difference" else np.log
    for adjust_for in [0, 1], "all":
        adjusted = overall(y, X=X, adjust_for=adjust_for, **params, **design)
        assert adjusted.effect_error_ < 0.9 * plain.effect_error_
        # The two differ by chance imbalance, whose variance is what the adjustment removes.
        by_chance = np.sqrt(plain.effect_error_**2 - adjusted.effect_error_**2)
        assert abs(link(adjusted.effect_) - link(plain.effect_)) < 4 * by_chance


def test_all_columns_narrow_opts_intervals_by_a_quarter():
    opt = datasets.load_opt()
    plain, adjusted = (
        SubgroupEffects(adjust_for=each).fit(opt.data, opt.target, opt.treatment, strata=opt.strata)
        for each in (None, "all")
    )
    assert (widths(adjusted.summary()) / widths(plain.summary())).median() < 0.75


def test_columns_that_predict_nothing_cost_next_to_nothing():
    noise = np.random.default_rng(1).normal(size=(N, 30))
    plain, adjusted = (SubgroupEffects(adjust_for=each).fit(noise, Y, T) for each in (None, "all"))
    assert (widths(adjusted.summary()) / widths(plain.summary())).mean() < 1.02


@pytest.mark.parametrize("treatment", [T, np.arange(N) % 3], ids=["arms", "doses"])
@pytest.mark.parametrize(("y", "params"), [OUTCOMES["numbers"], OUTCOMES["hazard"]])
def test_covariates_that_are_constant_in_a_subgroup_change_nothing_there(y, params, treatment):
    site = np.arange(N) // 150
    traits = np.c_[site, np.where(site == 2, np.nan, site % 2)]
    plain, adjusted = (
        SubgroupEffects([0], adjust_for=each, **params).fit(traits, y, treatment).summary()
        for each in (None, "all")
    )
    assert_allclose(adjusted[["effect", "lower"]], plain[["effect", "lower"]])


def test_a_subgroup_too_small_for_the_named_columns_uses_a_prediction_from_them():
    wide = np.c_[np.arange(N) < 60, X, np.random.default_rng(1).normal(size=(N, 20))]
    plain, adjusted = (
        SubgroupEffects([0], adjust_for=each).fit(wide, Y, T).summary()["std_error"][1]
        for each in (None, list(range(1, 24)))
    )
    assert adjusted < 0.6 * plain


def test_censoring_that_follows_the_prognosis_biases_only_the_unadjusted_time():
    def z(rng):
        frail, arm = rng.integers(2, size=(2, 600))
        death = rng.exponential(2 - 1.5 * frail)
        dropout = rng.exponential(5 - 4.3 * frail * arm)
        y = survival_outcome(death <= dropout, np.minimum(death, dropout))
        fits = (overall(y, arm, frail, horizon=1.5, adjust_for=each) for each in (None, [0]))
        return [each.effect_ / each.effect_error_ for each in fits]

    plain, adjusted = simulate(z, 64).mean(axis=0)
    assert abs(adjusted) < 4 / np.sqrt(64) < plain  # There is no effect.


@pytest.mark.parametrize("seed", [0, 4])
def test_pooled_trials_that_differ_in_dropout_lose_nothing_by_adjusting_for_noise(seed):
    # With these seeds, a censoring model without the strata finds steps in the noise.
    rng, n = np.random.default_rng(seed), 12_000
    trial = rng.integers(2, size=n)
    arm = rng.random(n) < 0.2 + 0.6 * trial
    noise = rng.normal(size=(2, n)).T
    death = rng.exponential(size=n) / ((0.1 + 0.7 * trial) * (1 - 0.4 * arm))
    dropout = np.where(trial, rng.exponential(1.5, n), rng.exponential(30, n))
    y = survival_outcome(death < dropout, np.minimum(death, dropout))
    plain, adjusted = (
        overall(y, arm, noise, strata=trial, effect_scale="risk", horizon=3, adjust_for=each)
        for each in (None, [0, 1])
    )
    assert adjusted.effect_ == pytest.approx(plain.effect_, abs=plain.effect_error_ / 5)
    assert adjusted.effect_error_ == pytest.approx(plain.effect_error_, rel=0.02)


@pytest.mark.filterwarnings("ignore:Covariate adjustment")
def test_an_outlying_covariate_never_makes_a_rate_negative_or_a_time_pass_the_horizon():
    arm, x = np.arange(N) % 2, X[:, 0].copy()
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0.1, 2, N)
    counts = rng.poisson(exposure * np.exp(x))
    death, dropout = rng.exponential([np.exp(-x), np.full(N, 0.5)])
    y = survival_outcome(death < dropout, np.minimum(death, dropout))
    for x[0] in -1500, -2500, -4000:
        rates = overall(
            counts, arm, x, exposure=exposure, effect_scale="rate_difference", adjust_for=[0]
        )
        assert rates.summary()["mean_treated"][0] > 0
        times = overall(y, arm, x, horizon=1, adjust_for=[0])
        assert 0 < times.summary()["mean_treated"][0] < 1


@pytest.mark.parametrize("design", ["plain", "strata", "triples", "clusters", "weights"])
@pytest.mark.parametrize("outcome", ["numbers", "time"])
def test_a_covariate_in_the_wrong_unit_falls_back_to_the_prediction(outcome, design):
    (y, params), wrong = OUTCOMES[outcome], X.copy()
    wrong[0, 0] = 300
    params = params | DESIGNS[design]
    with pytest.warns(UserWarning, match="would raise the standard error by over 10%") as caught:
        adjusted = overall(y, X=wrong[:, :2], adjust_for=[0, 1], **params)
    assert len(caught) == 1
    assert "the whole trial" in str(caught[0].message)
    assert adjusted.effect_error_ < 0.9 * overall(y, X=X, **params).effect_error_


def test_noise_does_not_shrink_the_error_of_a_small_trial():
    def ratio(rng):
        X, y, arm = rng.normal(size=(40, 2)), rng.normal(size=40), np.arange(40) % 2
        return overall(y, arm, X, adjust_for="all").effect_error_ / overall(y, arm).effect_error_

    # Regressing on the ten folds' means would take off about 9 / 40 of the variance.
    assert np.median(simulate(ratio, 9)) == pytest.approx(1, abs=0.01)


def test_the_report_says_that_the_adjustment_fell_back():
    wrong = X[:, :2].copy()
    wrong[0, 0] = 300
    analysis = TrialAnalysis(adjust_for=[0, 1], max_drivers=0, random_state=0)
    with pytest.warns(UserWarning, match="over 10% for the whole trial"):
        analysis.set_params(test__n_permutations=199).fit(wrong, Y, T)
    assert "over 10% for the whole trial" in analysis.report().html
    assert "only as far as that cost no precision" in str(analysis)


def test_a_rare_and_strong_risk_factor_gets_its_logistic_regression():
    """Undamped, Newton's method diverges here."""
    rng, arm = np.random.default_rng(0), np.arange(4000) % 2
    X = np.c_[rng.normal(size=4000), rng.random(4000) < 0.02]
    y = 1 * (rng.random(4000) < special.expit(X @ [0.7, 5] - 4))
    terms = sm.add_constant(X)
    models = (sm.Logit(y[arm == k], terms[arm == k]).fit(disp=0) for k in (1, 0))
    means = overall(y, arm, X, adjust_for=[0, 1]).summary()[["mean_treated", "mean_control"]]
    assert_allclose(means.iloc[0], [each.predict(terms).mean() for each in models], rtol=1e-6)


def test_censoring_weights_that_only_add_noise_fall_back_to_no_adjustment():
    def falls_back(rng):
        x, arm = rng.normal(size=300), np.arange(300) % 2
        death, dropout = rng.exponential([np.ones(300), np.exp(-1.5 * x)])
        y = survival_outcome(death < dropout, np.minimum(death, dropout))
        plain = overall(y, arm, x, effect_scale="risk", horizon=1)
        with warnings.catch_warnings(record=True, action="always") as caught:
            adjusted = overall(y, arm, x, effect_scale="risk", horizon=1, adjust_for="all")
        said = "".join(str(each.message) for each in caught)
        assert ("would raise" in said) == (adjusted.effect_ == plain.effect_)
        assert adjusted.effect_error_ <= 1.1 * plain.effect_error_ or "was kept" in said
        return "would raise" in said

    assert simulate(falls_back, 8).any()


def test_a_shift_is_judged_by_whole_clusters():
    """Thirty copies of each patient are no more evidence of a bias than one is."""
    rng, arm = np.random.default_rng(0), np.arange(200) % 2
    x = rng.normal(size=200)
    y = x + rng.normal(size=200)
    x[:2] = 100, 0
    copies = np.repeat(np.arange(200), 30)
    with pytest.warns(UserWarning, match="would raise"):
        overall(y[copies], arm[copies], x[copies], adjust_for=[0], clusters=copies)


@pytest.mark.filterwarnings("ignore:The arms are too unbalanced")
def test_an_adjustment_that_removes_a_bias_is_kept_at_any_cost():
    rng, arm = np.random.default_rng(0), np.arange(4000) % 2
    x = rng.normal(size=4000)
    y = x / 2 + rng.normal(size=4000)
    seen = x * (2 * arm - 1) > rng.normal(size=4000) / 2  # Each arm loses other patients.
    plain = overall(y[seen], arm[seen])
    with pytest.warns(UserWarning, match="It was kept, since it shifts the estimate"):
        adjusted = overall(y[seen], arm[seen], x[seen], adjust_for=[0])
    assert abs(adjusted.effect_) < 4 * adjusted.effect_error_ < plain.effect_


def test_the_finder_the_displays_and_the_regressor_adjust_alike():
    halves = np.c_[X[:, 2] > 0, X[:, :2]]
    forest = SubgroupEffects([0], adjust_for=[1, 2]).fit(halves, Y, T).summary()
    finder = SubgroupFinder(0, holdout=None, adjust_for=[1, 2]).fit(halves, Y, T)
    assert_allclose(sorted(finder.summary()["lower"][:2]), sorted(forest["lower"]))
    display = plot.TreatmentEffectDisplay.from_estimator(
        fit(halves, Y, T), halves, Y, T, covariate=0, adjust_for=[1, 2]
    )
    assert_allclose(display.effects[0], forest[["effect", "lower", "upper"]])

    pairs = PairInteractionTest([(0, 2)], n_permutations=99, random_state=0).fit(halves, Y, T)
    plain, adjusted = (
        plot.PairEffectDisplay.from_estimator(pairs, halves, Y, T, adjust_for=each).effects
        for each in (None, [1, 2])
    )
    assert np.all(np.ptp(adjusted, axis=2) < np.ptp(plain, axis=2))
    # The regressor has five folds, and so another prediction.
    average = ModifiedOutcomeRegressor(adjust="smooth").fit(X, Y, T).average_effect_
    expected = overall(Y, T, X, adjust_for="all")
    assert average == pytest.approx(expected.effect_, abs=expected.effect_error_ / 5)


@pytest.mark.parametrize("adjust_for", [[0, 1], "all"])
def test_the_order_of_the_rows_and_a_sparse_x_change_nothing(adjust_for):
    order = np.random.default_rng(1).permutation(N)
    effects = SubgroupEffects([2], adjust_for=adjust_for)
    expected = effects.fit(X, Y, T).summary()["lower"]
    assert_allclose(effects.fit(X[order], Y[order], T[order]).summary()["lower"], expected)
    assert_allclose(effects.fit(sparse.csr_array(X), Y, T).summary()["lower"], expected)


@pytest.mark.parametrize(
    ("adjust_for", "message"),
    [
        ("age", "None, 'all', or a list.*Put a single column in a list"),
        (["agee"], "Did you mean 'age'"),
        (["arm"], "names the treatment column"),
        ([True], "mask of length 1"),
    ],
)
@pytest.mark.parametrize("estimator", [SubgroupEffects, SubgroupFinder])
def test_refused(estimator, adjust_for, message):
    frame = pd.DataFrame({"age": X[:, 0], "arm": T})
    with pytest.raises(ValueError, match=message):
        estimator(adjust_for=adjust_for, treatment_column="arm").fit(frame, Y)


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["difference", "odds", "hazard"])
def test_adjusted_intervals_cover_under_unequal_allocation(scale):
    def misses(rng):
        X, site = rng.normal(size=(400, 3)), np.arange(400) % 2
        arm = rng.random(400) < 0.4 + 0.4 * site
        latent = X[:, 0] + X[:, 1] ** 2 / 2 + site + rng.gumbel(size=400) - 1.5
        y = {"difference": latent, "odds": latent > 0}.get(scale)
        if y is None:
            y = survival_outcome(latent > -1, np.exp(-np.maximum(latent, -1)))
        fitted = overall(y, arm, X, strata=site, effect_scale=scale, adjust_for=[0, 1, 2])
        return not fitted.effect_ci_[0] < (scale != "difference") < fitted.effect_ci_[1]

    assert_rate(simulate(misses, 1000), 0.05)


@pytest.mark.slow
def test_intervals_cover_though_the_data_decide_whether_to_fall_back():
    def one_trial(rng):
        x, arm = rng.normal(size=120), np.arange(120) % 2
        y = x + rng.normal(size=120)
        trial = as_trial(np.where(rng.random(120) < 0.02, 30, x)[:, None], y, arm)
        estimand = Estimand.of(trial, "difference", None)
        # A known prediction spares the cross-fitting, which would take most of the time.
        adjustment = replace(read_adjustment([0], trial, estimand), prediction=x[trial.rows] ** 2)
        effect = compare(trial, estimand, adjustment)[0].overall
        return abs(effect.z) > 1.96, effect.fell_back

    misses, fell_back = simulate(one_trial, 1000).T
    assert 0.1 < fell_back.mean() < 0.9
    assert_rate(misses, 0.05)
