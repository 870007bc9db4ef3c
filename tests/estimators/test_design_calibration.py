"""False positives with clusters, weights, exposure, grades and a horizon, by simulation."""

from functools import partial

import numpy as np
import pytest

from skcumtest import survival_outcome
from skcumtest._trial import randomisation
from tests.support import N_TRIALS, assert_rate, fit, is_too_frequent, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* of the outcome's variance", "ignore:The arms are"
)


def whole_clusters(rng):
    clusters = np.sort(np.append(np.arange(40), rng.integers(40, size=360)))
    x, noise = rng.normal(size=(2, 40))[:, clusters] + rng.normal(size=(2, 400)) / 2
    t = rng.permutation(40)[clusters] % 2
    return (x, x + t + noise, t), {"clusters": clusters}


def arms_within_clusters(rng):
    """Each cluster has its own effect, which has nothing to do with x."""
    clusters, t = np.arange(400) // 10, np.arange(400) % 2
    x, effect = rng.normal(size=(2, 40))[:, clusters]
    return (x, t * effect + rng.normal(size=400), t), {"clusters": clusters}


def missing_outcomes(rng, n=400):
    """The treated who do well drop out if x is high."""
    (x, noise), t = rng.normal(size=(2, n)), np.arange(n) % 2
    chance = np.where((x > 0) & (noise > 0) & (t == 1), 0.4, 0.9)
    kept = rng.random(n) < chance
    return (x[kept], (t + noise)[kept], t[kept]), {"weights": 1 / chance[kept]}


def exposure(rng):
    x, t = rng.random(300), np.arange(300) % 2
    time = np.where(t, 1, 1.1 - x) * rng.uniform(0.5, 1.5, 300)
    return (x, rng.poisson(3 * time * np.exp(x - t)), t), {"exposure": time}


def grades(rng):
    x, t = rng.normal(size=300), np.arange(300) % 2
    y = np.digitize(2 * x + 2 * t + rng.logistic(size=300), [-4, -2, -1, 0])
    return (x, y, t), {"effect_scale": "odds"}


def time_alive(rng):
    """Treatment does nothing, but the treated with a high x are lost sooner."""
    x, t = rng.random(400), np.arange(400) % 2
    death, lost = rng.exponential(np.exp(1 - x)), rng.exponential(5 * np.exp(-2 * t * x))
    return (x, survival_outcome(death < lost, np.minimum(death, lost)), t), {"horizon": 1}


def is_reported(design, rng, ignored=False):
    (x, y, t), arguments = design(rng)
    if ignored:
        y, arguments = (y["time"].clip(0, 1) if y.dtype.names else y), {}
    return fit(x[:, None], y, t, random_state=rng, **arguments).pvalues_[0] <= 0.05


@pytest.mark.slow
# In some trials of time_alive no treated patient with a high x reaches the horizon.
@pytest.mark.filterwarnings("ignore:Some values of .* was followed")
@pytest.mark.parametrize(
    "design", [whole_clusters, arms_within_clusters, missing_outcomes, exposure, grades, time_alive]
)
def test_the_level_holds_where_ignoring_the_design_breaks_it(design):
    assert_rate(simulate(partial(is_reported, design), N_TRIALS), 0.05)
    assert is_too_frequent(partial(is_reported, design, ignored=True), 100, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The arms lost unequal shares")
def test_weights_in_many_small_strata(monkeypatch):
    def design(rng):
        x, t = rng.normal(size=1200), np.arange(1200) % 2
        chance = np.where((x > 0) & (t == 1), 0.3, 1)
        y, weights = 3 * np.abs(x) + rng.normal(size=1200), (rng.random(1200) < chance) / chance
        return (x, y, t), {"weights": weights, "strata": np.arange(1200) // 4}

    assert_rate(simulate(partial(is_reported, design), N_TRIALS), 0.05)
    monkeypatch.setattr(randomisation, "pool_small_strata", lambda strata, *others: strata)
    assert is_too_frequent(partial(is_reported, design), N_TRIALS, 0.05)
