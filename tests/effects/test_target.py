"""An effect is the average over the group's patients, under any allocation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skcumtest import (
    CombinedInteractionTest,
    ModifiedOutcomeRegressor,
    SubgroupEffects,
    SubgroupFinder,
    plot,
    survival_outcome,
)
from tests.support import overall

N, RNG = 6000, np.random.default_rng(0)
SITE = np.arange(N) % 3
CHANCE = np.array([0.5, 0.7, 0.95])[SITE]
T = 1 * (RNG.random(N) < CHANCE)
# The average is -0.2. Regression on arm and site, which counts a site by p (1 - p), gives 0.4.
GAIN = np.array([1.0, 0.2, -1.8])[SITE]
Y = SITE + T * GAIN + RNG.normal(size=N)
X = pd.DataFrame({"sex": RNG.integers(2, size=N)})


def post_stratified(y, among=True):
    """The means of the treated arm and the control."""
    table = pd.DataFrame({"y": y, "site": SITE, "arm": T})[among & (SITE >= 0)]
    means = table.groupby(["site", "arm"])["y"].mean().unstack()
    return table["site"].value_counts(normalize=True).sort_index() @ means[[1, 0]]


def test_every_estimator_gives_the_mean_of_the_strata_by_their_sizes():
    treated, control = post_stratified(Y)
    forest = SubgroupEffects().fit(X, Y, T, strata=SITE)
    regressor = ModifiedOutcomeRegressor().fit(X, Y, T, strata=SITE)
    test = CombinedInteractionTest(n_permutations=99).fit(X, Y, T, strata=SITE)
    display = plot.TreatmentEffectDisplay.from_estimator(test, X, Y, T, strata=SITE)
    found = [forest.effect_, regressor.average_effect_, display.overall[0]]
    assert_allclose(found, treated - control)
    assert forest.effect_ci_[0] < -0.2 < forest.effect_ci_[1] < 0

    table = forest.summary()
    means = [post_stratified(Y, X["sex"] == sex) for sex in (0, 1)]
    assert_allclose(table[["mean_treated", "mean_control"]], means)
    assert_allclose(display.effects[0], table[["effect", "lower", "upper"]])
    finder = SubgroupFinder(holdout=None, random_state=0).fit(X, Y, T, strata=SITE)
    assert_allclose(sorted(finder.summary()["effect"][:2]), sorted(table["effect"]))


@pytest.mark.parametrize(("scale", "link"), [("odds", special.logit), ("rate", np.log)])
def test_a_ratio_is_that_of_the_same_means(scale, link):
    treated, control = link(post_stratified(Y > 1))
    fitted = overall(Y > 1, T, strata=SITE, effect_scale=scale)
    assert np.log(fitted.effect_) == pytest.approx(treated - control)


@pytest.mark.parametrize("control", [0, 1])
def test_a_propensity_gives_the_inverse_probability_weighted_means(control):
    treated = np.average(Y, weights=T / CHANCE)
    untreated = np.average(Y, weights=(1 - T) / (1 - CHANCE))
    fitted = overall(Y, T, propensity=CHANCE, control=control)
    assert fitted.effect_ == pytest.approx((1 - 2 * control) * (treated - untreated))


@pytest.mark.parametrize("design", [{"strata": SITE}, {"propensity": CHANCE}])
@pytest.mark.parametrize("scale", ["hazard", "odds"])
def test_a_models_ratio_is_that_of_an_evenly_allocated_trial(scale, design):
    def outcome(arm):
        latent = arm * GAIN + np.random.default_rng(1).gumbel(size=N)
        if scale == "odds":
            return np.digitize(latent, [-1, 0, 1])
        return survival_outcome(latent > 0, np.exp(-np.maximum(latent, 0)))

    even = np.arange(N) % 2
    expected = overall(outcome(even), even, effect_scale=scale, strata=design.get("strata"))
    found = overall(outcome(T), T, effect_scale=scale, **design)
    # Counting the sites by p (1 - p) is ten of these errors away.
    assert abs(np.log(found.effect_ / expected.effect_)) < 3 * found.effect_error_


def test_the_slope_on_doses_counts_each_stratum_by_its_size():
    doses = (1 + 3 * (SITE == 0)) * (np.arange(N) // 3 % 4)
    fitted = overall(doses * GAIN + SITE + (Y - Y.round()) / 100, doses, strata=SITE)
    assert fitted.effect_ == pytest.approx(GAIN.mean(), abs=0.001)


def test_a_stratum_with_one_arm_is_outside_the_target_and_is_counted():
    arms = np.where(SITE == 2, 1, T)
    with pytest.warns(UserWarning, match="2,000 of 6,000 patients are in strata that lack an arm"):
        fitted = overall(Y, arms, strata=SITE)
    kept = SITE < 2
    assert_allclose(fitted.effect_ci_, overall(Y[kept], T[kept], strata=SITE[kept]).effect_ci_)


def test_a_subgroup_that_splits_pairs_has_a_difference_and_says_when_that_costs_much():
    pair, arms = np.arange(400) // 2, np.arange(400) % 2
    side = pd.DataFrame({"left": arms == pair % 2})
    y = Y[:400]
    table = SubgroupEffects().fit(side, y, arms, strata=pair).summary()
    assert_allclose(table["effect"], SubgroupEffects().fit(side, y, arms).summary()["effect"])
    assert np.isfinite(table["upper"]).all()

    side.loc[:59, "left"] = pair[:60] % 2 == 0
    with pytest.warns(UserWarning, match="Small strata leave little information on 'left', 0; "):
        SubgroupEffects().fit(side, y + pair, arms, strata=pair)
    survival = survival_outcome(y > 0, np.abs(y))
    with pytest.warns(UserWarning, match="Small strata leave little information on 'left', 0; "):
        SubgroupEffects().fit(side, survival, arms, strata=pair)


def test_large_strata_are_not_blamed_for_a_subgroup_of_a_few_patients(recwarn):
    site, arms = np.arange(400) // 100, np.arange(400) % 2
    rare = pd.DataFrame({"rare": np.isin(np.arange(400), [0, 101, 202, 303])})
    survival = survival_outcome(Y[:400] > 0, np.abs(Y[:400]))
    SubgroupEffects().fit(rare, survival, arms, strata=site)
    assert not any("Small strata" in str(each.message) for each in recwarn)


def test_an_exposure_of_durations_names_its_unit():
    days = 1 + np.arange(N) % 5
    counts = np.abs(Y).round()
    plain = overall(counts, T, exposure=days, effect_scale="difference")
    timed = overall(counts, T, exposure=days.astype("m8[D]"), effect_scale="difference")
    assert (plain.comparison_, timed.comparison_) == ("arm 1 - arm 0", "arm 1 - arm 0, per second")
    assert timed.effect_ * 86_400 == pytest.approx(plain.effect_)
    assert overall(counts, T, exposure=days.astype("m8[D]")).comparison_ == "arm 1 / arm 0"


@pytest.mark.parametrize("grades", [["a", "b", "c", "d"], ["0", "1", "2", "dead"], [0, 1, 2, 3]])
def test_an_ordered_outcome_keeps_its_scores_whichever_grades_occur(grades):
    for used in [0, 3], [0, 2], [0, 2, 3]:
        codes = np.array(used)[np.digitize(Y, [1, 2]) % len(used)]
        y = pd.Categorical.from_codes(codes, grades, ordered=True)
        assert overall(y, T).effect_ == pytest.approx(overall(codes, T).effect_)
