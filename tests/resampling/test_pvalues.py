import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcumtest import CumulativeProcessTest, NormalizedMaxBridgeTest
from skcumtest._resampling.pvalues import tally
from tests.support import fit


def run(pool, squared=True):
    pool = pool.astype(np.float32)
    flags = np.full((len(pool), pool.shape[2]), squared)
    return tally(pool, pool.shape[3], np.full(pool.shape[2], 0.05, np.float32), flags, True)


def share_as_good(counts, strengths):
    ties = (counts == counts[:, :1]) & (strengths >= strengths[:, :1] - 1e-3)
    total = np.sum((counts < counts[:, :1]) | ties, axis=1)
    return np.maximum(total, counts[:, 0]) / counts.shape[1]


@given(st.integers(0, 2**32), st.integers(2, 300), st.sampled_from([2, 5, 1000]))
def test_min_p_equals_ranking_every_member(seed, n_members, n_values):
    pool = np.random.default_rng(seed).integers(n_values, size=(4, 2, 3, n_members))
    counts = stats.rankdata(-pool, "max", axis=-1)
    best, best_contrast = counts.min(axis=(1, 2)), counts.min(axis=1)
    result, strengths = run(pool)
    assert_allclose(result.pvalues, share_as_good(best, strengths))
    for s in range(3):
        alone = run(pool[:, :, [s]])[1]
        assert_allclose(result.statistic_pvalues[:, s], share_as_good(best_contrast[:, s], alone))


@given(st.integers(0, 2**32), st.sampled_from([3, 1000]))
def test_each_member_in_turn_gets_a_valid_pvalue(seed, n_values):
    pool = np.random.default_rng(seed).integers(n_values, size=(2, 3, 60))
    pvalues = run(np.array([np.roll(pool, -k, axis=-1) for k in range(60)]))[0].pvalues
    assert np.all(np.sort(pvalues) >= np.arange(1, 61) / 60)


def test_leading_far_on_one_statistic_reaches_the_floor():
    pool = np.abs(np.random.default_rng(0).normal(size=(1, 1, 5, 1000)))
    pool[..., 0] = 8, 0, 0, 0, 0
    assert run(pool)[0].pvalues == 1 / 1000


def test_sums_that_cancel_are_ties():
    # With a binary outcome, the few patients of a rare level often sum to exactly 0.
    rng = np.random.default_rng(1)
    treatment = rng.permutation(3000) % 2
    y = rng.random(3000) < 0.3 + 0.1 * treatment
    X = np.column_stack([(rng.permutation(3000) < 3 + j % 4) ^ (j % 2) for j in range(40)])
    in_float64 = CumulativeProcessTest(lambda B, u: np.abs(B[:, 0]) / np.sqrt(u[0] * (1 - u[0])))
    test = fit(X, y, treatment, tests=[NormalizedMaxBridgeTest(), in_float64], null="order")
    assert_array_equal(*test.test_pvalues_)


def test_values_equal_but_for_rounding_are_ties():
    assert run(np.array([[[[1.000002, 1, 1.000001, 0.5]]]]))[0].pvalues == 0.75


def test_the_common_scale_treats_the_observed_like_any_draw():
    pool = np.abs(np.random.default_rng(0).normal(size=(3, 1, 2, 200)))
    assert_allclose(run(pool[..., ::-1])[1], run(pool)[1][:, ::-1])


def test_the_common_scale_is_comparable_far_beyond_the_draws():
    rng = np.random.default_rng(0)
    found = []
    for law in stats.halfnorm, stats.kstwobign:
        pool = law.ppf(rng.random((20, 1, 1, 1000)))
        pool[..., 0] = law.isf(1e-6)
        found.append(np.median(run(pool)[0].strengths))
    # -log p is 13.8. Including the observed in the fit shrinks both by about a tenth.
    assert_allclose(found, 13, atol=1.2)
