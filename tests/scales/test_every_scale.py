"""Ratios, landmark risks, competing events and ratio metrics, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import skcumtest as sk
from skcumtest import plot
from tests.documents import lines_of
from tests.support import FEW_CARRY, N_TRIALS, assert_at_most, assert_rate, fit, overall, simulate

pytestmark = pytest.mark.filterwarnings(FEW_CARRY)

N, RNG = 1600, np.random.default_rng(0)
X, T = RNG.random((N, 2)), np.arange(N) % 2
HELPED = T * (X[:, 0] > 0.5)  # The second covariate is only prognostic.
RISK = (0.4 + 0.5 * X[:, 1]) * 0.25**HELPED
EVENT = RNG.random(N) < RISK
EXPOSURE = RNG.uniform(0.5, 2, N)
COUNTS = RNG.poisson(EXPOSURE * (2 + X[:, 1] - 1.5 * HELPED))
ENDS = RNG.exponential([1 / RISK, np.full(N, 4), np.full(N, 5)])
TIME = ENDS.min(axis=0)
SURVIVAL = sk.survival_outcome(ENDS[0] == TIME, TIME)
COMPETING = sk.survival_outcome(ENDS[0] == TIME, TIME, competing=ENDS[1] == TIME)
CASES = {
    "risk ratio": (EVENT, {"effect_scale": "ratio"}, {}),
    "lift": (RNG.gamma(2, RISK), {"effect_scale": "ratio"}, {}),
    "landmark": (SURVIVAL, {"effect_scale": "risk", "horizon": 1.5}, {}),
    "incidence": (COMPETING, {"effect_scale": "risk", "horizon": 1.5}, {}),
    "time without": (COMPETING, {"horizon": 2}, {}),
    "cause-specific": (COMPETING, {}, {}),
    "ratio metric": (COUNTS, {"effect_scale": "rate_difference"}, {"exposure": EXPOSURE}),
}
DESIGN = {
    "strata": np.arange(N) // 400,
    "clusters": np.arange(N) // 4,
    "weights": RNG.uniform(0.5, 1.5, N),
}


@pytest.mark.parametrize("design", [{}, DESIGN], ids=["plain", "design"])
@pytest.mark.parametrize(("y", "scale", "more"), CASES.values(), ids=CASES)
def test_every_estimator_finds_the_modifier(y, scale, more, design):
    design = design | more
    test = sk.CombinedInteractionTest(adjust="smooth", n_permutations=999, random_state=0, **scale)
    selector = sk.SelectInteractingCovariates(test, alpha=0.01).fit(X, y, T, **design)
    assert selector.get_support().tolist() == [True, False]
    finder = sk.SubgroupFinder(holdout=None, adjust_for="all", random_state=0, **scale)
    finder.fit(X, y, T, **design)
    assert np.mean(finder.predict(X) == (X[:, 0] > 0.5)) > 0.85
    effects = sk.SubgroupEffects({0: [0.5]}, adjust_for=[1], **scale).fit(X, y, T, **design)
    assert effects.summary()["interaction_pvalue"][0] < 0.001
    label = plot.SubgroupForestDisplay.from_estimator(effects).ax_.get_xlabel()
    along = plot.TreatmentEffectDisplay.from_estimator(selector, X, y, T, **design)
    assert along.ax_.get_ylabel() == label
    assert effects.comparison_ in label
    assert ("Risk difference by 1.5" in label) == (scale.get("effect_scale") == "risk")


@pytest.mark.parametrize("case", ["landmark", "incidence", "time without", "ratio metric"])
@pytest.mark.parametrize("is_blend", [False, True])
def test_the_regressors_predict_each_difference(case, is_blend):
    y, scale, design = CASES[case]
    select = sk.SelectInteractingCovariates(random_state=0)
    model = (
        sk.TreatmentEffectRegressor() if is_blend else sk.ModifiedOutcomeRegressor(select=select)
    )
    model.set_params(**scale).fit(X, y, T, **design)
    table = sk.SubgroupEffects({0: [0.5]}, **scale).fit(X, y, T, **design).summary()
    gaps = model.predict([[0.25, 0.5], [0.75, 0.5]]) - table["effect"]
    assert np.all(np.abs(gaps) < 2 * table["std_error"])
    assert model.score(X, y, T, **design) > 0


def test_predicted_rate_differences_are_each_patients_whatever_their_exposure():
    rng = np.random.default_rng(1)
    heavy, arm = np.arange(20_000) % 4 < 2, np.arange(20_000) % 2
    exposure = np.where(heavy, 9.0, 1) * rng.uniform(0.5, 1.5, 20_000)
    y = rng.poisson(exposure * (3 + arm * np.where(heavy, -1, 1)))
    model = sk.ModifiedOutcomeRegressor(effect_scale="rate_difference")
    model.fit(1.0 * heavy[:, None], y, arm, exposure=exposure)
    assert_allclose(model.predict([[0], [1]]), [1, -1], atol=0.12)  # three errors
    assert model.average_effect_ == pytest.approx(0.1 - 0.9, abs=0.06)


def test_without_censoring_a_landmark_risk_is_a_plain_one():
    times = np.ceil(ENDS[0])  # Some fall on the horizon itself.
    y = sk.survival_outcome(np.ones(N), times)
    by_horizon, plain = overall(y, T, effect_scale="risk", horizon=2), overall(times <= 2, T)
    assert by_horizon.effect_ == pytest.approx(plain.effect_)
    assert_allclose(by_horizon.effect_ci_, plain.effect_ci_, atol=1e-4)  # n against n - 1


def test_the_causes_and_the_survivors_add_up_to_everyone():
    def risks(event, competing=None):
        y = sk.survival_outcome(event, TIME.round(1), competing)  # with ties of every kind
        return overall(y, T, effect_scale="risk", horizon=2).summary()["mean_control"][0]

    first, second = COMPETING["event"], COMPETING["competing"]
    assert risks(first, second) + risks(second, first) == pytest.approx(risks(first | second))
    assert risks(first) > risks(first, second)


def test_the_number_needed_to_treat_stands_only_beside_a_clear_risk_difference():
    effects = sk.SubgroupEffects({0: [0.5]}).fit(X, 100 * EVENT, T)
    idle, helped = effects.summary().itertuples()
    assert np.isnan([idle.number_needed_to_treat, idle.number_needed_upper]).all()
    needed = [helped.number_needed_to_treat, helped.number_needed_lower, helped.number_needed_upper]
    assert_allclose(needed, -100 / np.array([helped.effect, helped.lower, helped.upper]))
    lines = lines_of(plot.SubgroupForestDisplay.from_estimator(effects)).values()
    assert ["NNT" in cells[-1] for cells in lines][-4:] == [True, False, False, True]
    finder = sk.SubgroupFinder(0, holdout=None, random_state=0).fit(X, EVENT, T)
    assert finder.summary()["number_needed_to_treat"].notna().tolist() == [True, False, False]
    assert np.isnan(overall(EVENT, T, effect_scale="ratio").number_needed_to_treat_)
    assert "number_needed_to_treat" not in overall(COUNTS, T).summary()


def test_an_arm_in_which_everyone_has_the_event_has_a_risk_ratio():
    fitted = overall(np.arange(40) < 35, np.arange(40) < 20, effect_scale="ratio")
    assert fitted.effect_ == pytest.approx(20 / 15)
    katz = 20 / 15 * np.exp(-1.96 * np.sqrt(1 / 15 - 1 / 20))
    assert 1 < fitted.effect_ci_[0] < katz


def test_two_differences_of_rates_that_disagree_draw_a_warning():
    is_heavy = X[:, 1] > 0.8
    sessions = np.where(is_heavy, 50, 2)
    clicks = RNG.binomial(sessions, 0.3 + T * np.where(is_heavy, -0.1, 0.1))
    for estimator in sk.SubgroupEffects, sk.MaxBridgeTest, sk.ModifiedOutcomeRegressor:
        with pytest.warns(UserWarning, match=r"own rate differs by \+0.0.*differs by -0.0"):
            estimator(effect_scale="difference").fit(X, clicks, T, exposure=sessions)
    by_total = overall(clicks, T, exposure=sessions, effect_scale="rate_difference")
    totals = pd.DataFrame({"clicks": clicks, "sessions": sessions}).groupby(T).sum()
    assert by_total.effect_ == pytest.approx(totals.eval("clicks / sessions").diff()[1])


GRADES = pd.Categorical.from_codes(COUNTS.clip(0, 2), list("abc"), ordered=True)


@pytest.mark.parametrize(
    ("y", "params", "message"),
    [
        (COUNTS - 1, {"effect_scale": "ratio"}, "'ratio' needs amounts, but y is negative"),
        (GRADES, {"effect_scale": "ratio"}, "'ratio' cannot take an ordinal outcome"),
        (
            COUNTS,
            {"effect_scale": "ratio", "exposure": EXPOSURE},
            "'ratio' cannot take an exp",
        ),
        (EVENT, {"effect_scale": "ratio", "exposure": EXPOSURE}, "'ratio' cannot take an exp"),
        (SURVIVAL, {"effect_scale": "ratio", "horizon": 1}, "'ratio' cannot take a survival"),
        (SURVIVAL, {"effect_scale": "risk"}, "'risk' needs a horizon"),
        (EVENT, {"effect_scale": "risk"}, "'risk' needs a survival outcome"),
        (COUNTS, {"effect_scale": "rate_difference"}, "'rate_difference' needs an exposure"),
        (SURVIVAL, {"effect_scale": "rate_difference"}, "'rate_difference' cannot take a survival"),
    ],
)
def test_a_combination_with_no_meaning_is_refused_by_name(y, params, message):
    for run in lambda: fit(X, y, T, **params), lambda: overall(y, T, **params):
        with pytest.raises(ValueError, match=message):
            run()


def test_other_refusals():
    with pytest.raises(ValueError, match="a continuous dose has no arms"):
        fit(X, COUNTS, X[:, 0], exposure=EXPOSURE, effect_scale="rate_difference")
    with pytest.raises(ValueError, match=r"predicts differences.*got 'ratio'"):
        sk.ModifiedOutcomeRegressor(effect_scale="ratio").fit(X, EVENT, T)
    with pytest.raises(ValueError, match=r"1 patient\(s\) are marked with both"):
        sk.survival_outcome([1, 1, 0], [1, 2, 3], competing=[1, 0, 1])
    edited = COMPETING.copy()
    edited["competing"] = True
    with pytest.raises(ValueError, match="marked with both"):
        fit(X, edited, T)
    with pytest.raises(ValueError, match="competing must be True or 1"):
        sk.survival_outcome([1, 0], [1, 2], competing=[0, 2])
    with pytest.raises(ValueError, match="competing has 1"):
        sk.survival_outcome([1, 0], [1, 2], competing=[0])


def constant_risk_ratio(rng, x, t):
    return rng.random(len(x)) < 0.9 * expit(3 * x) * 0.6**t, {"effect_scale": "ratio"}


def constant_lift(rng, x, t):
    return np.exp(x + t / 2) * rng.gamma(2, size=len(x)), {"effect_scale": "ratio"}


def constant_incidence(rng, x, t):
    """The competing event follows x in one arm, so a risk that censored there would too."""
    is_fated = rng.random(len(x)) < 0.3 + 0.1 * t + 0.2 * (x > 0)
    ending = np.where(is_fated, rng.random(len(x)), rng.exponential(np.exp(2 * t * np.sign(x))))
    time = np.minimum(ending, rng.uniform(0.5, 3, len(x)))
    seen = ending == time
    y = sk.survival_outcome(seen & is_fated, time, competing=seen & ~is_fated)
    return y, {"effect_scale": "risk", "horizon": 1}


def constant_rate_difference(rng, x, t):
    """The treatment lengthens the exposure of those with a high rate."""
    exposure = np.exp(t * (x > 0)) * rng.uniform(0.5, 1.5, len(x))
    counts = rng.poisson(exposure * (1 + 3 * (x > 0) + t))
    return counts, {"effect_scale": "rate_difference", "exposure": exposure}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Separation", "ignore:Some values of .* was followed")
@pytest.mark.parametrize(
    "design", [constant_risk_ratio, constant_lift, constant_incidence, constant_rate_difference]
)
def test_a_constant_effect_beside_a_prognostic_covariate_is_no_interaction(design):
    def one_trial(rng):
        x, t = rng.normal(size=400), np.arange(400) % 2
        y, params = design(rng, x, t)
        return fit(x[:, None], y, t, random_state=rng, **params).pvalues_[0]

    pvalues = simulate(one_trial, N_TRIALS)
    assert_at_most(pvalues <= 0.05, 0.05)
    assert_rate(pvalues <= 0.5, 0.5)  # Guards make only the small ones conservative.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Separation")
def test_a_few_large_spenders_in_a_rare_group_are_no_interaction():
    def one_trial(rng):
        is_rare, t = np.arange(400) < 16, rng.permutation(400) % 2
        y = (rng.random(400) < 0.1 + 0.1 * is_rare) * rng.lognormal(4 * is_rare + 0.3 * t)
        return fit(1.0 * is_rare[:, None], y, t, effect_scale="ratio", random_state=rng).pvalues_[0]

    assert_at_most(simulate(one_trial, N_TRIALS) <= 0.05, 0.05)


def test_a_ratio_of_means_has_no_units():
    y, scale, _ = CASES["lift"]
    assert_allclose(fit(X, 1e9 * y, T, **scale).pvalues_, fit(X, y, T, **scale).pvalues_)


def test_a_last_event_just_before_the_horizon_does_not_make_the_risk_1():
    times = np.append(np.linspace(1, 9.95, 40), np.linspace(1, 30, 200))
    events = np.arange(240) % 13 == 0  # of the first 40, the last and three more
    times[38] = 20  # Their control arm is followed.
    y, arms, is_late = sk.survival_outcome(events, times), np.arange(240) % 2, np.arange(240) < 40
    with pytest.warns(UserWarning, match="There is no estimate for 'x0', 1"):
        effects = sk.SubgroupEffects(effect_scale="risk", horizon=10).fit(is_late[:, None], y, arms)
    assert effects.summary()["effect"].isna().tolist() == [False, True]
