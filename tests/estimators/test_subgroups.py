import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcumtest import SubgroupFinder
from skcumtest.datasets import make_trial
from tests.support import (
    N_TRIALS,
    assert_rate,
    is_too_frequent,
    simulate,
    small_trial,
)

N = 2000
rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": rng.integers(30, 90, N),
        "site": rng.choice(list("abcde"), N),
        "smoker": rng.random(N) < 0.3,
        "grade": pd.Categorical.from_codes(
            rng.integers(3, size=N), ["mild", "moderate", "severe"], ordered=True
        ),
        "day": np.datetime64("2020-01-01") + rng.integers(20, size=N),
        "lab": np.where(rng.random(N) < 0.2, np.nan, rng.integers(20, size=N) / 10),
    }
)
ARMS, NOISE = np.array(["Drug", "Placebo"])[np.arange(N) % 2], rng.standard_normal(N) / 10


@pytest.mark.parametrize(
    "rule",
    [
        "age <= 64",
        "age > 70",
        "50 < age <= 65",
        "site in ['b', 'e']",
        "site == 'c'",
        "smoker == 1",
        "grade > 'mild'",
        "lab > 1.2",
    ],
)
def test_the_rule_is_found_and_reads_as_it_acts(rule):
    inside = FRAME.eval(rule).to_numpy()
    finder = SubgroupFinder(control="Placebo", random_state=0).fit(
        FRAME, NOISE + 2 * inside * (ARMS == "Drug"), ARMS
    )
    assert (finder.rule_, finder.comparison_) == (rule, "Drug - Placebo")
    assert_array_equal(finder.predict(FRAME), inside)
    assert [finder.effect_inside_, finder.effect_outside_, finder.difference_] == pytest.approx(
        [2, 0, 2], abs=0.06
    )
    assert finder.summary()["n_patients"].tolist()[::2] == [
        inside.sum(),
        FRAME[finder.covariate_].notna().sum(),
    ]


STEPS = np.arange(N) // 2 % 10


@pytest.mark.parametrize(
    ("column", "rule"),
    [
        (np.datetime64("2020-01-01") + STEPS, "v > 2020-01-05"),
        (pd.period_range("2020-01", periods=10, freq="M")[STEPS], "v > 2020-05-01"),
        (STEPS.astype("m8[D]"), "v > 4 days"),
        ([datetime.time(hour) for hour in STEPS], "v > 4:00:00"),
        (pd.cut(STEPS, range(-1, 10)), "v > '(3, 4]'"),
        (2**60 + STEPS, f"v > {2**60 + 4}"),
    ],
)
def test_a_rule_is_in_the_covariates_own_terms(column, rule):
    frame = pd.DataFrame({"v": column})
    finder = SubgroupFinder(random_state=0).fit(frame, NOISE + (STEPS > 4) * (ARMS == "Drug"), ARMS)
    assert finder.rule_ == rule
    assert_array_equal(finder.predict(frame[STEPS > 2]), STEPS[STEPS > 2] > 4)


def test_outcomes_that_leave_nothing_to_search_are_reported():
    with pytest.warns(UserWarning, match="no variation within arms"):
        SubgroupFinder().fit(FRAME, np.ones(N), ARMS)
    with pytest.raises(ValueError, match="arm 'Drug' that was not held out has the event"):
        SubgroupFinder(effect_scale="odds", holdout=0.99, random_state=0).fit(
            FRAME, (np.arange(N) == 0) | (ARMS != "Drug") & (NOISE > 0), ARMS
        )


@pytest.mark.parametrize("min_size", [0.3, 600])
def test_a_named_covariate_and_a_minimum_size(min_size):
    y = NOISE + (ARMS == "Drug") * ((FRAME["age"] > 85) + 5 * FRAME["smoker"])
    finder = SubgroupFinder("age", min_size=min_size, random_state=0).fit(FRAME, y, ARMS)
    assert finder.covariate_ == "age"
    assert 600 <= finder.predict(FRAME).sum() <= N - 600


@pytest.mark.parametrize(("outcome", "scale"), [("binary", "odds"), ("survival", "hazard")])
def test_ratio_scales_report_ratios(outcome, scale):
    trial = make_trial("PC-Th1", n_samples=8000, w1=0, w2=0.5, outcome=outcome, random_state=0)
    finder = SubgroupFinder(effect_scale=scale, confidence_level=0.9999, random_state=0).fit(
        trial.data, trial.target, trial.treatment
    )
    assert finder.effect_inside_ci_[0] < np.e < finder.effect_inside_ci_[1] < 5
    assert finder.difference_ == pytest.approx(finder.effect_inside_ / finder.effect_outside_)
    assert finder.comparison_ == "arm 1 / arm 0"


@pytest.mark.slow
@pytest.mark.parametrize("pairs", [False, True])
def test_intervals_cover_with_no_interaction_where_naive_ones_do_not(pairs):
    def trial(rng):
        X, t = np.repeat(rng.random((150, 3)), 2, axis=0), np.arange(300) % 2
        return X, X[:, 0] + t + rng.standard_normal(300), t

    def misses(rng):
        strata = np.arange(300) // 2 if pairs else None
        finder = SubgroupFinder(min_size=0.2, random_state=rng).fit(*trial(rng), strata=strata)
        return finder.difference_ci_[0] > 0 or finder.difference_ci_[1] < 0

    def misses_naively(rng):
        X, y, t = trial(rng)
        finder = SubgroupFinder(min_size=0.2, holdout=0.25, random_state=rng)
        inside = finder.fit(X, y, t).predict(X)
        naive = sum(
            y[(inside == side) & (t == arm)].mean() * (-1) ** (side + arm)
            for side in (0, 1)
            for arm in (0, 1)
        )
        return abs(naive) > 1.96 * 2 * np.sqrt(1.08 / inside.sum() + 1.08 / (~inside).sum())

    assert_rate(simulate(misses, N_TRIALS), 0.05)
    assert is_too_frequent(misses_naively, N_TRIALS, 0.05)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_size": 0.6}, "min_size must be"),
        ({"min_size": 50}, "No subgroup of any covariate"),
        ({"holdout": 1}, "holdout must be"),
        ({"depth": 3}, "depth must be 1 or 2"),
        ({"confidence_level": 95}, "confidence_level must be"),
        ({"covariate": 9}, "index 9"),
        ({"holdout": 0.97}, "too small to split"),
        ({"holdout": 1 - 1e-9}, "leaves it 0 patient"),
    ],
)
def test_refused(params, message):
    with pytest.raises(ValueError, match=message):
        SubgroupFinder(**params).fit(*small_trial())
