"""What an analysis says of its visits, and its effects where few were seen."""

import pickle

import numpy as np
import pytest

import skcumtest as sk
from tests.documents import tables_of, words_of
from tests.support import FEW_CARRY
from tests.visits.trials import with_dropout

pytestmark = pytest.mark.filterwarnings(FEW_CARRY)

X, VISITS, ARMS, LAST = with_dropout(np.random.default_rng(0))
EVENTS = np.where(np.isnan(VISITS), np.nan, 0.5 + ARMS[:, None] / 2 < VISITS)


def analysed(visits, shift=None, **settings):
    settings = {"adjust_for": [0], "details": False, "max_drivers": 0, "random_state": 0} | settings
    test = sk.MaxBridgeTest(n_permutations=99)
    return sk.TrialAnalysis(test, **settings).fit(X, sk.visit_outcome(visits, shift), ARMS)


def tipping_points(analysis):
    return analysis.__skcumtest_result__().visits.tipping_points


@pytest.mark.parametrize(
    ("visits", "settings", "limit", "tolerance"),
    [
        (VISITS, {"confidence_level": 0.9}, 0, 0.002),
        (VISITS, {"adjust_for": "all"}, 0, 0.02),  # The search keeps the first prediction.
        (VISITS, {"margin": -0.5, "greater_is_better": True}, -0.5, 0.002),
        (EVENTS, {"effect_scale": "odds"}, 1, 0.002),
        (np.where(ARMS[:, None], LAST[:, None], VISITS), {}, 0, 0.002),  # Only controls leave.
    ],
)
def test_at_the_tipping_point_a_limit_meets_the_claim(visits, settings, limit, tolerance):
    point = tipping_points(analysed(visits, **settings))[-1]
    shifted = analysed(visits, {point.arm: point.shift}, **settings)
    assert shifted.effects_.effect_ci_[0] == pytest.approx(limit, abs=tolerance)


def test_a_tipping_point_includes_the_users_shift_and_needs_a_significant_effect():
    [plain], [shifted] = (tipping_points(analysed(VISITS, each)) for each in (None, {1: -0.5}))
    assert shifted.shift == pytest.approx(plain.shift, rel=0.002)
    assert not tipping_points(analysed(VISITS, {1: 1.1 * plain.shift}))
    certain = np.where(np.arange(200) < 10, np.nan, LAST + 2 * ARMS > 1.5)
    assert "under any possible shift" in " ".join(str(analysed(certain)).split())


def test_the_report():
    visits = VISITS.copy()
    visits[:40:2, 0] = np.nan
    analysis = analysed(visits, {1: 0.25}, details=True)
    html = pickle.loads(pickle.dumps(analysis)).report().html
    first = visits[ARMS == 0, 0]
    has_left = np.isnan(visits[ARMS == 0]).all(axis=1)
    n_seen = np.sum(~np.isnan(first))
    assert [*map(words_of, tables_of(html)[0][2])] == [
        "1",
        f"{n_seen} ({n_seen}%)",
        f"{100 - n_seen - has_left.sum()}",
        f"{has_left.sum()}",
        f"{np.nanmean(first):.2f} ({np.nanstd(first, ddof=1):.2f})",
    ]
    words = words_of(html)
    assert "a hypothetical strategy" in words
    assert "missing at random, but for a shift of +0.25 in arm 1" in words
    assert f"at a shift of about {tipping_points(analysis)[0].shift:.3g} in" in words
    assert "complete-case" not in words


def test_the_risk_table_of_an_event_has_risks():
    table = analysed(EVENTS, details=True).risk_
    assert table["observed"].mean() == pytest.approx(np.mean(LAST > 0.5 + ARMS / 2), abs=0.05)
    assert table["concordance"].iloc[0] > 0.7


@pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")
def test_a_subgroup_has_no_more_information_than_its_outcomes():
    lost = np.flatnonzero(np.isnan(VISITS[:, -1]) & (ARMS == 1))
    seen = np.flatnonzero(~np.isnan(VISITS[:, -1]) & (ARMS == 1))
    group = np.zeros(200)
    group[[*lost[:8], *range(0, 30, 2)]] = 1
    group[[*lost[8:16], seen[0], *range(30, 60, 2)]] = 2
    effects = sk.SubgroupEffects([2]).fit(np.c_[X, group], sk.visit_outcome(VISITS), ARMS)
    table = effects.summary()
    assert table["effect"].notna().tolist() == [True, False, True]
    assert np.isfinite(table["lower"]).tolist() == [True, False, False]
