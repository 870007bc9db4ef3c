"""The numbers randomised and analysed in each arm, and the warning of unequal losses."""

import re
import warnings
from html import unescape

import numpy as np
import pytest
from scipy import stats

import skcumtest as sk
from skcumtest._diagnostics.follow_up import warn_of_differential_loss

RNG = np.random.default_rng(0)
ROWS = np.arange(400)
ARM = np.where(ROWS % 2, "drug", "placebo")
X = RNG.normal(size=(400, 1))
KEPT = (ARM == "placebo") | (ROWS >= 124)
Y = np.where(KEPT, RNG.normal(size=400), np.nan)
UNEQUAL = r"a weight of 0: 62 of 200 \(31%\) in drug, 0 of 200 \(0%\) in placebo"


def analysis(**params):
    return sk.TrialAnalysis(sk.CombinedInteractionTest(n_permutations=99), random_state=0, **params)


def is_warned(flow):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_differential_loss(flow, "a missing outcome")
    return bool(caught)


@pytest.mark.parametrize(
    "estimator",
    [
        sk.CombinedInteractionTest(n_permutations=99),
        sk.SubgroupEffects(),
        sk.SubgroupFinder(random_state=0),
        sk.ModifiedOutcomeRegressor(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_estimators_warn_of_weights_of_0_in_one_arm(estimator):
    with pytest.warns(UserWarning, match=UNEQUAL):
        estimator.fit(X, Y, ARM, weights=1.0 * KEPT)


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ({"a": (30, 22), "b": (30, 30)}, True),  # Fisher's two-sided p is 0.0046,
        ({"a": (30, 24), "b": (30, 30)}, False),  # and here 0.024.
        ({"a": (200, 120), "b": (100, 60)}, False),
        ({"a": (200, 200), "b": (200, 198), "c": (200, 170)}, True),
        ({"a": (10**6, 10**6), "b": (10**6, 10**6 - 500)}, False),
    ],
)
def test_losses_must_differ_significantly_and_materially(flow, expected):
    assert is_warned(flow) == expected


def test_losses_at_random_rarely_draw_the_warning():
    analysed = RNG.binomial(500, 0.7, (1500, 2))
    n_warned = sum(is_warned({"a": (500, a), "b": (500, b)}) for a, b in analysed)
    # The test is exact, so its rate is a little under 0.01.
    assert stats.binom.ppf(0.001, 1500, 0.007) <= n_warned <= stats.binom.ppf(0.999, 1500, 0.01)


def test_an_arm_that_is_left_out_whole_is_no_loss():
    arm = np.where(KEPT, ARM, "pilot")
    effects = sk.SubgroupEffects().fit(X, Y, arm, weights=1.0 * KEPT)
    assert effects.effect_ == sk.SubgroupEffects().fit(X[KEPT], Y[KEPT], ARM[KEPT]).effect_


def test_the_answer_and_the_report_count_each_arm():
    with pytest.warns(UserWarning, match=UNEQUAL):
        fitted = analysis().fit(X, Y, ARM, weights=1.0 * KEPT)
    assert "138 of 200 in drug (62 excluded), 200 of 200 in placebo." in str(fitted)
    page = " ".join(unescape(re.sub("<[^>]*>", " ", fitted.report().html)).split())
    assert re.search(UNEQUAL, page)
    assert "Randomised Excluded Analysed drug 200 62 138 placebo 200 0 200" in page
    assert "in 338 patients, of 400 randomised" in page


def test_continuous_doses_are_counted_in_halves():
    with pytest.warns(UserWarning, match="62 of 200 .31%. in the lower doses, 0 of 200"):
        fitted = analysis(details=False).fit(X, Y, ROWS / 10, weights=1.0 * KEPT)
    assert "138 of 200 in the lower doses (62 excluded), 200 of 200 in the higher" in str(fitted)
