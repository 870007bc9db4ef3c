import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from skcumtest import SubgroupEffects, SubgroupFinder
from tests.support import assert_rate, is_too_frequent, simulate

N, RNG = 1200, np.random.default_rng(0)
DATA = pd.DataFrame({"site": RNG.choice(list("abcd"), N), "t": 1 * (np.arange(N) % 3 == 0)})
DATA["y"] = 0.3 * DATA["t"] * (DATA["site"] == "b") + RNG.normal(size=N)
DATA["event"] = 1 * (DATA["y"] > 0)
PRODUCTS = [f"t:site[T.{level}]" for level in "bcd"]


def summary(outcome, **params):
    return SubgroupEffects(**params).fit(DATA[["site"]], DATA[outcome], DATA["t"]).summary()


def wald_pvalue(model):
    return model.wald_test(", ".join(PRODUCTS), use_f=False, scalar=True).pvalue


def test_contrasts_of_means_are_the_regressions_interactions():
    model = smf.ols("y ~ t * site", DATA).fit(cov_type="HC2")
    table = summary("y")
    assert table.loc[0, ["contrast", "contrast_lower", "contrast_upper"]].isna().all()
    assert_allclose(table["contrast"][1:], model.params[PRODUCTS])
    # Ours are Student's limits, on about 400 degrees of freedom, and those are normal.
    assert_allclose(table.loc[1:, "contrast_lower"], model.conf_int().loc[PRODUCTS, 0], atol=0.002)
    assert_allclose(table["interaction_pvalue"], wald_pvalue(model), rtol=0.05)


def test_contrasts_of_odds_ratios_are_the_logistic_regressions():
    model = smf.logit("event ~ t * site", DATA).fit(disp=False)
    table = summary("event", effect_scale="odds")
    assert_allclose(np.log(table["contrast"][1:]), model.params[PRODUCTS])
    limits = np.log(table.loc[1:, ["contrast_lower", "contrast_upper"]])
    assert_allclose(limits, model.conf_int().loc[PRODUCTS])
    assert_allclose(table["interaction_pvalue"], wald_pvalue(model), rtol=0.01)


def test_subgroups_that_share_clusters_have_the_clustered_error():
    clusters = np.arange(N) // 6
    y = DATA["y"] + 2 * DATA["t"] * np.random.default_rng(1).normal(size=N // 6)[clusters]
    model = smf.ols("y ~ t * site", DATA.assign(y=y))
    model = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
    table = SubgroupEffects().fit(DATA[["site"]], y, DATA["t"], clusters=clusters).summary()
    widths = table["contrast_upper"] - table["contrast_lower"]
    assert_allclose(widths[1:] / 2 / 1.96, model.bse[PRODUCTS], rtol=0.05)


def test_for_two_subgroups_the_pvalue_is_where_the_limit_meets_no_difference():
    X, y = (DATA[["site"]] == "b"), np.exp(DATA["y"])
    pvalue = SubgroupEffects().fit(X, y, DATA["t"]).summary()["interaction_pvalue"][0]
    table = SubgroupEffects(confidence_level=1 - pvalue).fit(X, y, DATA["t"]).summary()
    assert table["contrast_lower"][1] == pytest.approx(0, abs=1e-6)


def test_patients_without_a_value_have_a_contrast_but_no_part_in_the_test():
    gaps = DATA[["site"]].mask(DATA["site"] == "b")
    table = SubgroupEffects().fit(gaps, DATA["y"], DATA["t"]).summary()
    rest = DATA.query("site != 'b'")
    expected = SubgroupEffects().fit(rest[["site"]], rest["y"], rest["t"]).summary()
    assert table["contrast"].iloc[-1] == pytest.approx(summary("y")["contrast"][1])
    assert_allclose(table["interaction_pvalue"], expected["interaction_pvalue"][0])


def test_one_mistyped_outcome_is_no_interaction():
    def pvalue(rng):
        y = rng.normal(size=44) + 1000 * (np.arange(44) == 0)
        X = rng.permutation(np.arange(44) // 11 + (np.arange(44) % 11 > 7))[:, None] % 4
        return SubgroupEffects().fit(X, y, np.arange(44) % 2).summary()["interaction_pvalue"][0]

    assert np.nanmin(simulate(pvalue, 60)) > 0.05


def pooled(rng, n=3000):
    """Trials of older patients have larger effects, and age changes the effect in none."""
    trial, arm = rng.integers(10, size=n), rng.integers(2, size=n)
    X = pd.DataFrame({"old": rng.random(n) < 0.1 + trial / 12, "trial": pd.Categorical(trial)})
    return {"X": X, "y": arm * trial / 4 + rng.normal(size=n), "treatment": arm, "strata": trial}


def test_given_the_trial_a_contrast_is_the_within_trial_interaction():
    data = pooled(np.random.default_rng(0))
    plain, given = (SubgroupEffects(given=each).fit(**data).summary() for each in (None, ["trial"]))
    assert_allclose(given["effect"], plain["effect"])
    assert plain["interaction_pvalue"][0] < 1e-6
    assert given[["contrast", "interaction_pvalue"]][2:].isna().all(axis=None)

    table = data["X"].assign(y=data["y"], t=data["treatment"], old=1 * data["X"]["old"])
    model = sm.OLS.from_formula("y ~ trial * (t + old) + t:old", table).fit(cov_type="HC2")
    # The regression also weighs each trial by its chance imbalance.
    error = model.bse["t:old"]
    assert given["contrast"][1] == pytest.approx(model.params["t:old"], abs=error / 5)
    width = given["contrast_upper"][1] - given["contrast_lower"][1]
    assert width == pytest.approx(2 * 1.96 * error, rel=0.03)

    finder = SubgroupFinder(holdout=None, given=["trial"]).fit(**data)
    assert finder.covariate_ == "old"
    assert abs(finder.difference_) == pytest.approx(abs(given["contrast"][1]))
    with pytest.raises(ValueError, match="'trial' is also given"):
        SubgroupFinder("trial", given=["trial"]).fit(**data)


def test_a_covariate_that_the_given_ones_determine_has_no_contrast():
    data = pooled(np.random.default_rng(0))
    data["X"]["late"] = data["strata"] > 4
    table = SubgroupEffects(["late"], given=["trial"]).fit(**data).summary()
    assert table[["contrast", "interaction_pvalue"]].isna().all(axis=None)


@pytest.mark.slow
def test_given_the_trial_the_test_holds_its_level():
    def reported(rng, given=None):
        effects = SubgroupEffects(["old"], given=given).fit(**pooled(rng, 600))
        return effects.summary()["interaction_pvalue"][0] <= 0.05

    assert_rate(simulate(lambda rng: reported(rng, ["trial"]), 1000), 0.05)
    assert is_too_frequent(reported, 1000, 0.5)
