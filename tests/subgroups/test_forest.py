import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcumtest import SubgroupEffects
from tests.support import simulate, small_trial

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(30, 90, 600), "sex": RNG.choice(["f", "m", None], 600)})
ARMS, DIED = np.array(list("abc"))[np.arange(600) % 3], RNG.random(600) < 0.3


def test_counts_and_effects_are_those_of_a_cross_table():
    fitted = SubgroupEffects({"age": [65], "sex": None}, control="b").fit(X, DIED, ARMS)
    table = fitted.summary()
    assert fitted.comparison_.tolist() == ["a - b", "c - b"]
    assert table["subgroup"][:5].tolist() == ["up to 65", "over 65", "f", "m", "(missing)"]
    row = table.query("comparison == 'c - b' and subgroup == 'over 65'").iloc[0]
    treated, control = (DIED[(X["age"] > 65) & (arm == ARMS)] for arm in "cb")
    counts = row[["events_treated", "n_treated", "events_control", "n_control"]].tolist()
    assert counts == [treated.sum(), len(treated), control.sum(), len(control)]
    assert row["lower"] < row["effect"] == pytest.approx(treated.mean() - control.mean())
    assert_allclose(fitted.effect_[1], DIED[ARMS == "c"].mean() - DIED[ARMS == "b"].mean())


def test_numbers_are_cut_into_thirds():
    assert SubgroupEffects().fit(*small_trial(90)).summary()["n_patients"].tolist() == [30] * 9


@pytest.mark.parametrize("step", [0, 3])
def test_shrinking_lowers_the_error_and_keeps_a_real_difference(step):
    def one_trial(rng):
        X, t = 1 * (rng.random((300, 6)) < 0.5), np.arange(300) % 2
        y = step * t * (X[:, 0] - 0.5) + rng.normal(size=300)
        found = SubgroupEffects().fit(X, y, t).summary()[["effect", "shrunken"]].to_numpy()
        return found - np.r_[-step / 2, step / 2, np.zeros(10)][:, None]

    errors = simulate(one_trial, 30)
    raw, shrunken = np.mean(errors**2, axis=(0, 1))
    assert shrunken < 0.85 * raw
    assert np.abs(errors[:, :2, 1].mean(axis=0)).max() < 0.15


@pytest.mark.parametrize(
    ("subgroups", "message"),
    [
        ([], "at least one"),
        (["weight"], "'weight'"),
        ({"sex": [1]}, "ordered column"),
        ({"age": 65}, "list of cut-points"),
    ],
)
def test_refused(subgroups, message):
    with pytest.raises(ValueError, match=message):
        SubgroupEffects(subgroups).fit(X, DIED, ARMS)


def test_a_subgroup_without_events_has_no_ratio_and_nothing_is_shrunk_around_it():
    effects, treated = SubgroupEffects({"age": [65], "sex": None}, effect_scale="odds"), ARMS == "a"
    table = effects.fit(X, DIED & ~(X["age"] > 65), treated).summary()
    assert table["effect"].isna().tolist() == [False, True, False, False, False]
    assert table["shrunken"].isna().tolist() == [True, True, False, False, False]
    with pytest.warns(UserWarning, match="0 or infinite overall"):
        effects.fit(X, DIED & ~treated, treated)


@pytest.mark.parametrize("outcome", ["risk", "rate"])
def test_risks_and_rates_shrink_towards_one_ratio_not_one_difference(outcome):
    rng, n = np.random.default_rng(0), 60_000
    X, arm = rng.integers(2, size=(n, 6)), np.arange(n) % 2
    chance = np.where(X[:, 0], 0.2, 0.01) * 0.85**arm
    design = {"exposure": np.full(n, 2)} if outcome == "rate" else {}
    y = rng.poisson(2 * chance) if design else rng.random(n) < chance
    effects = SubgroupEffects(effect_scale="difference").fit(X, y, arm, **design)
    low, high = effects.summary()["shrunken"][:2]
    assert low == pytest.approx(-0.0015, abs=0.001)
    assert high == pytest.approx(-0.03, abs=0.01)


def test_a_subgroup_without_events_in_one_arm_still_has_a_shrunken_difference():
    treated = ARMS == "a"
    died = DIED & ~(treated & (X["age"] > 85))
    row = SubgroupEffects({"age": [85]}).fit(X, died, treated).summary().iloc[1]
    assert row["effect"] < row["shrunken"] < 0.1


def test_the_new_columns_come_last():
    columns = SubgroupEffects().fit(X, DIED, ARMS).summary().columns.tolist()
    assert " ".join(columns[columns.index("comparison") + 1 :]) == (
        "std_error mean_treated mean_control contrast contrast_lower contrast_upper "
        "interaction_pvalue number_needed_to_treat number_needed_lower number_needed_upper "
        "pvalue trend_pvalue"
    )


def test_amounts_that_may_be_negative_are_shrunk_as_differences():
    effects = SubgroupEffects(effect_scale="difference")
    table = effects.fit(X, DIED - 2.0, ARMS, exposure=X["age"]).summary()
    assert table["shrunken"].notna().all()
