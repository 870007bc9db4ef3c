"""A ratio metric whose denominator is 0 in most rows, such as revenue per order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcumtest as sk
from tests.support import fit, overall

N, RNG = 3000, np.random.default_rng(0)
ARM, WEALTH = RNG.integers(2, size=N), RNG.normal(size=N)
X = pd.DataFrame({"wealth": WEALTH, "app": RNG.integers(2, size=N)})
# The treatment changes who orders, so those who do are no longer comparable.
ORDERS = RNG.poisson(np.exp(-1.2 - 0.3 * ARM * WEALTH))
REVENUE = ORDERS * np.maximum(50 + 15 * WEALTH + 15 * ARM * X["app"] + RNG.normal(0, 3, N), 0)
REFUNDS = REVENUE - 5 * (np.arange(N) % 50 == 0)  # also of users without an order
BY_TOTAL = {"effect_scale": "rate_difference", "exposure": ORDERS}


@pytest.mark.parametrize("y", [REVENUE, REFUNDS])
def test_the_effect_and_its_error_are_the_delta_methods_over_all_rows(y):
    rates, variances = [], []
    for own in ARM == 1, ARM == 0:
        rates.append(y[own].sum() / ORDERS[own].sum())
        variances.append(np.var((y - rates[-1] * ORDERS)[own], ddof=1) / own.sum())
        variances[-1] /= ORDERS[own].mean() ** 2
    fitted = overall(y, ARM, **BY_TOTAL)
    assert_allclose([fitted.effect_, fitted.effect_error_**2], [-np.diff(rates)[0], sum(variances)])


def test_adjusting_keeps_the_change_that_comes_from_who_orders():
    plain = overall(REVENUE, ARM, X, **BY_TOTAL)
    adjusted = overall(REVENUE, ARM, X, adjust_for=[0], **BY_TOTAL)
    assert adjusted.effect_ == pytest.approx(7.5 - 15 * 0.3, abs=3 * adjusted.effect_error_)
    assert adjusted.effect_error_ < 1.05 * plain.effect_error_


@pytest.mark.parametrize(("y", "scale"), [(REVENUE, "rate"), (REFUNDS, "rate_difference")])
def test_the_whole_analysis_takes_such_rows(y, scale):
    analysis = sk.TrialAnalysis(effect_scale=scale, subgroups=["app"], random_state=0)
    analysis.fit(X, y, ARM, exposure=ORDERS)
    assert analysis.drivers_[0] == "app"
    assert analysis.subgroup_summary()["n_patients"].sum() == N
    assert np.isfinite(analysis.risk_[["predicted", "observed", "concordance"]]).all(axis=None)


@pytest.mark.parametrize("scale", ["rate", "rate_difference"])
def test_the_finder_takes_such_rows(scale):
    finder = sk.SubgroupFinder(effect_scale=scale, random_state=0)
    assert finder.fit(X, REVENUE, ARM, exposure=ORDERS).covariate_ == "app"


def test_predicted_effects_take_such_rows():
    model = sk.ModifiedOutcomeRegressor(effect_scale="rate_difference")
    predicted = model.fit(X, REVENUE, ARM, exposure=ORDERS).predict(X)
    gap = predicted[X["app"] == 1].mean() - predicted[X["app"] == 0].mean()
    assert gap == pytest.approx(15, abs=3)


@pytest.mark.parametrize("n_ordering", [0, 1, 2])
def test_only_rows_with_a_denominator_give_degrees_of_freedom(n_ordering):
    is_idle = (ARM == 1) & (X["app"] == 1) & (np.cumsum((ORDERS > 0) * ARM * X["app"]) > n_ordering)
    effects = sk.SubgroupEffects(["app"], effect_scale="rate_difference")
    row = effects.fit(X, REVENUE * ~is_idle, ARM, exposure=ORDERS * ~is_idle).summary().iloc[1]
    assert np.isnan(row["effect"]) == (n_ordering == 0)
    if n_ordering < 2:
        assert (row["lower"], row["upper"]) == (-np.inf, np.inf)
    else:  # Student's quantile for one degree of freedom is 12.7.
        assert row["upper"] - row["lower"] > 2 * 12 * row["std_error"]


@pytest.mark.parametrize(
    ("y", "scale", "exposure", "message"),
    [
        (REVENUE, "difference", ORDERS, "exposure is 0 in .* rows. To keep them .*rate_difference"),
        (REVENUE + 1, "rate", ORDERS, "count above 0 with an exposure of 0"),
        (REVENUE, "rate_difference", ORDERS * ARM, "exposure is 0 in every row of arm 0"),
        (REVENUE, "rate_difference", 0 * ORDERS, "exposure is 0 in every row,"),
    ],
)
def test_what_has_no_rate_is_refused(y, scale, exposure, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, ARM, effect_scale=scale, exposure=exposure)
