import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skcumtest._resampling.pvalues import tally


def run(pool, squared=True):
    pool = pool.astype(np.float32)
    flags = np.full((len(pool), pool.shape[2]), squared)
    return tally(pool, pool.shape[3], np.full(pool.shape[2], 0.05, np.float32), flags, True)


@given(st.integers(0, 2**32), st.integers(2, 300), st.sampled_from([2, 5, 1000]))
def test_min_p_equals_ranking_every_member(seed, n_members, n_values):
    pool = np.random.default_rng(seed).integers(n_values, size=(4, 2, 3, n_members))
    counts = stats.rankdata(-pool, "max", axis=-1)
    best, best_contrast = counts.min(axis=(1, 2)), counts.min(axis=1)
    result, _ = run(pool)
    assert_allclose(result.pvalues, np.mean(best <= best[:, :1], axis=-1))
    assert_allclose(
        result.statistic_pvalues, np.mean(best_contrast <= best_contrast[..., :1], axis=-1)
    )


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
