"""Arguments with a value for each row are matched to the arms by name, and to X by index."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import skcumtest as sk

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(300), "b": RNG.random(300)}, index=RNG.permutation(300))
ARM = RNG.choice(["none", "email", "voucher"], 300)
Y = RNG.normal(size=300) + 2 * (ARM != "none")
MODEL = sk.ModifiedOutcomeRegressor(control="none").fit(X, Y, ARM)
COSTS = pd.DataFrame({"voucher": 9 + X["b"], "email": X["a"] / 10})


@pytest.mark.parametrize(
    "cost",
    [
        COSTS,
        pl.from_pandas(COSTS),
        dict(COSTS.items()),
        lambda X: {"voucher": 9 + X["b"].to_numpy(), "email": X["a"] / 10},
        COSTS[["email", "voucher"]].add_prefix("cost of "),
    ],
)
def test_every_form_of_the_same_costs_agrees(cost):
    expected = sk.PolicyScorer(COSTS[["email", "voucher"]].to_numpy())(MODEL, X, Y, ARM)
    assert sk.PolicyScorer(cost)(MODEL, X, Y, ARM) == pytest.approx(expected)
    assert_array_equal(MODEL.recommend(X, cost), "email")


@pytest.mark.parametrize("cost", [COSTS.rename(columns={"email": "post"}), COSTS.assign(none=0)])
def test_columns_that_only_partly_name_the_arms_are_refused(cost):
    with pytest.raises(ValueError, match="cost must have a column for each of the arms"):
        MODEL.recommend(X, cost)


@pytest.mark.parametrize(
    "call",
    [
        lambda values: MODEL.recommend(X, values),
        lambda values: MODEL.recommend(X, {"email": values, "voucher": 1}),
        lambda values: MODEL.recommend(X, COSTS.loc[values.index]),
        lambda values: MODEL.score(X, Y, ARM, sample_weight=values),
        lambda values: sk.PolicyScorer(values)(MODEL, X, Y, ARM),
        lambda values: sk.TargetingScorer()(MODEL, X, Y, ARM, sample_weight=values),
        lambda values: sk.targeting_curve(Y, ARM, values, X=X, arm="voucher"),
    ],
)
def test_a_series_in_another_order_is_refused(call):
    call(X["a"])
    with pytest.raises(ValueError, match=r"pandas index of .* does not match that of X"):
        call(X["a"].sort_index())
