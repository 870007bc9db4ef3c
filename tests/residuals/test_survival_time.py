from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from skcumtest import ModifiedOutcomeRegressor, SubgroupFinder, survival_outcome
from skcumtest._residuals.survival_time import pseudo_outcomes
from skcumtest._scales import choose_scale
from skcumtest._scales.kaplan_meier import pseudo_observations
from skcumtest._trial.outcome import Outcome
from tests.support import as_trial, fit

RNG = np.random.default_rng(0)
X, T = RNG.random((200, 2)), np.arange(200) % 2
DEATH = np.ceil(20 * RNG.exponential(1 + T * X[:, 0])) / 20
CENSORING = np.ceil(20 * RNG.uniform(0, 3, 200)) / 20
DIED, TIME = DEATH <= CENSORING, np.minimum(DEATH, CENSORING)
Y = survival_outcome(DIED, TIME)


def restricted_mean(patients, horizon, weights=None):
    curve = SurvfuncRight(TIME[patients], DIED[patients], freq_weights=weights)
    steps = np.minimum(np.append(curve.surv_times, horizon), horizon)
    return steps[0] + np.diff(steps) @ curve.surv_prob


def stand_ins(X, y, treatment, horizon, **design):
    trial = as_trial(X, y, treatment, **design)
    return pseudo_outcomes(trial, choose_scale(trial.outcome, "difference", horizon))[
        np.argsort(trial.rows)
    ]


def test_without_censoring_it_is_the_time_itself():
    y = survival_outcome(DEATH < 1.5, np.minimum(DEATH, 1.5))
    assert_allclose(fit(X, y, T, horizon=1).test_scores_, fit(X, DEATH.clip(0, 1), T).test_scores_)


def test_they_are_the_infinitesimal_jackknife_of_each_arms_kaplan_meier_mean():
    found = stand_ins(0 * X, Y, T, 2)  # No covariate can seem to predict censoring.
    for arm in (np.flatnonzero(T == 0), np.flatnonzero(T == 1)):
        whole = restricted_mean(arm, 2)
        assert found[arm].mean() == pytest.approx(whole)
        nudged = np.array([restricted_mean(arm, 2, 1 + 1e-6 * row) for row in np.eye(100)])
        assert_allclose(found[arm], whole + 100 * (nudged - whole) / 1e-6, atol=1e-5)


def test_weights_act_as_repeated_rows():
    weights = 1 + np.arange(200) % 3
    rows = np.repeat(np.arange(200), weights)
    repeated = stand_ins(0 * X[rows], Y[rows], T[rows], 2)
    assert_allclose(stand_ins(0 * X, Y, T, 2, weights=weights)[rows], repeated)


def test_censoring_that_depends_on_a_prognostic_covariate_leaves_each_group_its_mean():
    rng, n = np.random.default_rng(0), 40_000
    frail = rng.integers(2, size=n)
    death, dropout = rng.exponential(2 - 1.5 * frail), rng.exponential(5 - 4.3 * frail)
    y = survival_outcome(death <= dropout, np.minimum(death, dropout))
    found = stand_ins(frail[:, None], y, np.arange(n) % 2, 1.5)
    for group, mean in (frail == 0, 2), (frail == 1, 0.5):
        error = found[group].std() / np.sqrt(group.sum())
        assert found[group].mean() == pytest.approx(mean * -np.expm1(-1.5 / mean), abs=4 * error)


def test_no_patient_has_a_censoring_weight_over_the_square_root_of_their_number():
    outcome, ones = Outcome(1.0 * DIED, None, times=TIME), np.ones(200)
    risks = np.where(np.arange(200) == np.argmax(TIME >= 2), 20.0, 1)
    found = pseudo_observations(outcome, 2, np.ones_like, ones, risks)
    assert np.abs(found).max() < np.sqrt(200)


def test_effects_are_in_units_of_time():
    model = ModifiedOutcomeRegressor(horizon=2).fit(X[:, :0], Y, T)
    gain = restricted_mean(T == 1, 2) - restricted_mean(T == 0, 2)
    assert model.average_effect_ == pytest.approx(gain)
    assert (model.event_, model.comparison_) == (None, "arm 1 - arm 0")


# About one holdout in six leaves a side of the rule too small or too short in follow-up.
@pytest.mark.filterwarnings("ignore:There is no estimate for", "ignore:The held-out patients on")
@pytest.mark.parametrize(
    "estimator", [partial(SubgroupFinder, random_state=0), ModifiedOutcomeRegressor]
)
def test_a_horizon_past_the_follow_up_gives_the_limit(estimator):
    y = survival_outcome(DIED & (TIME < 1.25 + T), np.minimum(TIME, 1.25 + T))
    with pytest.raises(ValueError, match=r"horizon=2 is past the follow-up.* only 1\.25\."):
        estimator(horizon=2).fit(X, y, T)
    assert estimator(horizon=1.25).fit(X, y, T).comparison_ == "arm 1 - arm 0"
