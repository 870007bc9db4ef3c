"""`PolicyScorer`: other libraries' models, costs, budgets and limits."""

import numpy as np
import pytest

from skcumtest import PolicyScorer, SubgroupFinder
from tests.support import N_TRIALS, assert_at_most, assert_rate, simulate, small_trial


class Known:
    """It predicts the first columns of X."""

    def __init__(self, n_arms=1):
        self.n_arms = n_arms

    def effect(self, X):
        return X[:, : self.n_arms]


def trial(n=40_000, rng=0, share=0.7):
    """The effect is the first column, uniform from -1 to 1."""
    rng = np.random.default_rng(rng)
    X, t = rng.uniform(-1, 1, (n, 2)), 1 * (rng.random(n) < share)
    return X, t * X[:, 0] + rng.normal(size=n) / 2, t


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({}, 1 / 4),
        ({"cost": 0.5}, 1 / 16),
        ({"cost": {1: 0.5}}, 1 / 16),
        ({"cost": lambda X: 9 * (X[:, 1] > 0)}, 1 / 8),
        ({"cost": 9 * (np.arange(40_000) % 2)}, 1 / 8),
        ({"budget": 0.25}, 3 / 16),
        ({"budget": 0.75}, 1 / 4),
        ({"greater_is_better": False, "budget": 0.25}, 3 / 16),
    ],
)
def test_values(settings, value):
    scorer = PolicyScorer(**settings)
    assert scorer(Known(), *trial()) == pytest.approx(value, abs=0.015)
    lower, upper = scorer.interval(Known(), *trial(), confidence_level=0.999)
    assert value - 0.04 < lower < value < upper < value + 0.04


def test_tied_patients_share_the_budget():
    X, y, t = trial()
    assert PolicyScorer(budget=0.25)(Known(), np.sign(X), y, t) == pytest.approx(1 / 8, abs=0.01)


def test_a_cost_for_each_arm():
    rng = np.random.default_rng(0)
    arms = rng.choice(["none", "pill", "surgery"], 9000)
    y = (arms == "pill") + 3 * (arms == "surgery") + rng.normal(size=9000)
    X = np.tile([1.0, 3.0], (9000, 1))
    for cost, value in ({"pill": 0.2, "surgery": 2.5}, 0.8), ({"pill": 0.2, "surgery": 1}, 2):
        assert PolicyScorer(cost)(Known(2), X, y, arms) == pytest.approx(value, abs=0.1)
    with pytest.raises(ValueError, match="for each of the arms"):
        PolicyScorer({"pill": 1})(Known(2), X, y, arms)
    with pytest.raises(ValueError, match="It needs one for each"):
        PolicyScorer()(Known(), X, y, arms)


def test_a_finder_treats_the_side_that_gains():
    finder = SubgroupFinder(random_state=0).fit(*trial(2000, rng=1))
    assert PolicyScorer()(finder, *trial()) == pytest.approx(1 / 4, abs=0.03)


def test_refused():
    for settings in {"cost": np.nan}, {"cost": "1"}, {"budget": 0}, {"budget": 20}:
        with pytest.raises(ValueError, match=next(iter(settings))):
            PolicyScorer(**settings)
    with pytest.raises(ValueError, match="a function of X"):
        PolicyScorer(np.ones(3))(Known(), *small_trial())
    with pytest.raises(ValueError, match="one that predicts effects"):
        PolicyScorer()(object(), *small_trial())


@pytest.mark.slow
@pytest.mark.parametrize(("share", "check"), [(0.5, assert_rate), (0.7, assert_at_most)])
def test_limits_cover(share, check):
    """The treated are the noisier. If they are also more, the control is lent their noise."""

    def misses(rng):
        lower, upper = PolicyScorer().interval(Known(), *trial(400, rng, share))
        return not lower <= 1 / 4 <= upper

    check(simulate(misses, N_TRIALS), 0.05)
