"""A value means what it was typed as, whatever rounding its storage or its arithmetic added."""

from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import skcumtest as sk

BMI = np.repeat([24.9, 25.1, 25.2, 26.0], 50).astype(np.float32)
ARM = np.arange(200) % 2
NOISE = np.random.default_rng(0).normal(size=200)
TABLES = [
    BMI[:, None],
    pd.DataFrame({"x0": BMI, "site": "north"}),
    pd.DataFrame({"x0": pd.array(BMI, "Float32")}),
    pl.DataFrame({"x0": BMI}),
]


@pytest.mark.parametrize("X", TABLES)
@pytest.mark.parametrize(("cut", "closed"), [(25.1, "right"), (25.2, "left")])
def test_a_float32_value_at_the_cut_point_is_on_the_side_that_its_label_says(X, cut, closed):
    effects = sk.SubgroupEffects({"x0": [cut]}, closed=closed).fit(X, NOISE, ARM)
    assert list(effects.summary()["n_patients"]) == [100, 100]


@pytest.mark.parametrize("X", TABLES)
def test_a_rule_is_stated_in_the_values_as_typed(X):
    finder = sk.SubgroupFinder("x0", holdout=None, random_state=0)
    finder.fit(X, NOISE + 5 * ARM * (BMI < 25.15), ARM)
    assert finder.rule_ == "x0 <= 25.1"
    assert_array_equal(finder.predict(X), BMI < 25.15)


@pytest.mark.parametrize(
    ("scale", "horizon"), [("risk", 0.3), ("risk", 0.8), ("difference", 0.8), ("hazard", None)]
)
def test_times_that_differ_by_rounding_are_tied_with_each_other_and_the_horizon(scale, horizon):
    rng = np.random.default_rng(0)
    visit = np.ceil(rng.exponential(4 + 3 * ARM)).clip(max=8)
    event = rng.random(200) < 0.7
    entry = rng.uniform(40, 80, 200).round(1)
    exact, subtracted = visit / 10, np.round(entry + visit / 10, 1) - entry
    assert len(np.unique(subtracted)) > len(np.unique(exact))
    effects = sk.SubgroupEffects(effect_scale=scale, horizon=horizon)
    expected = effects.fit(np.zeros((200, 1)), sk.survival_outcome(event, exact), ARM).effect_ci_
    for times in subtracted, exact.astype(np.float32):
        effects.fit(np.zeros((200, 1)), sk.survival_outcome(event, times), ARM)
        assert effects.effect_ci_ == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "model", [sk.ModifiedOutcomeRegressor(), sk.SubgroupFinder(holdout=None, random_state=0)]
)
@pytest.mark.parametrize("n_values", [2, 100])
def test_a_column_keeps_its_kind_between_fit_and_predict(model, n_values):
    days = np.arange(200) // 2 % n_values
    y = NOISE + 3 * ARM * (days >= n_values / 2)
    durations = pd.to_timedelta(days, unit="D")
    tables = [
        pd.DataFrame({"ill": each}) for each in (days, durations, pd.Timestamp(0) + durations)
    ]
    for fitted, new in permutations(tables, 2):
        with pytest.raises(ValueError, match=r"Column 'ill' held \w+ in the earlier data, but now"):
            model.fit(fitted, y, ARM).predict(new)
