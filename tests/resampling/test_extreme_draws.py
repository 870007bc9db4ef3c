"""A long pass, which keeps only its leading draws, against one that keeps them all."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcumtest import SelectInteractingCovariates
from skcumtest._resampling import passes
from tests.support import fit, small_trial


def graded(arms, is_binary):
    """Covariates whose p-values run from the floor to about 1."""
    rng = np.random.default_rng(0)
    z, codes = rng.normal(size=120), np.arange(120) % len(arms)
    X = z[:, None] + np.geomspace(0.3, 3, 40) * rng.normal(size=(120, 40))
    X[:, ::4] = X[:, ::4] > 0
    y = 2.2 * z * (codes == 1) + rng.normal(size=120)
    return X, (y > 0) if is_binary else y, np.array(arms)[codes]


@pytest.mark.parametrize(("arms", "is_binary"), [("ab", False), ("ab", True), ("abc", False)])
def test_leading_draws_give_the_whole_pools_pvalue_or_a_bound(monkeypatch, arms, is_binary):
    data = graded(list(arms), is_binary)
    whole = fit(*data, n_permutations="auto")
    monkeypatch.setattr(passes, "_LONG", 2000)
    monkeypatch.setattr(passes, "_TASK_POOL_BYTES", 2**18)
    monkeypatch.setattr(passes, "N_EXTREME", 200)
    found = fit(*data, n_permutations="auto")
    counts, expected = (each.pvalues_ * (each.n_permutations_ + 1) for each in (found, whole))
    is_long, n_rows = whole.n_permutations_ > 2000, 5 * (1 if len(arms) == 2 else 3)
    is_exact = is_long & (expected <= 200)
    assert is_exact.sum() >= 5
    assert (is_long & ~is_exact).any()
    # Each row has one draw that ties with the observed, and the two fit different tails to them.
    assert_allclose(counts[is_exact], expected[is_exact], atol=n_rows - 1)
    assert np.mean(np.abs(counts - expected)[is_exact]) < 1
    assert np.all((expected - n_rows <= counts) & (counts <= n_rows * expected + 1e-6))
    assert_array_equal(fit(*data, n_permutations="auto", n_jobs=3).pvalues_, found.pvalues_)


@pytest.mark.parametrize("params", [{"n_permutations": 2999}, {"correction": "westfall_young"}])
def test_a_single_stage_keeps_every_draw_of_its_guards_too(monkeypatch, params):
    X, y, arms = graded(list("abb"), False)
    data, params = (X[:, 25:], y, arms), {"n_permutations": "auto"} | params
    whole = fit(*data, **params)
    assert whole.guards_
    assert np.any((whole.pvalues_ > 0.02) & (whole.pvalues_ < 0.2))
    monkeypatch.setattr(passes, "_LONG", 2000)
    monkeypatch.setattr(passes, "N_EXTREME", 20)
    assert_array_equal(fit(*data, **params).pvalues_, whole.pvalues_)


def test_memory_does_not_grow_with_the_draws():
    def peak(alpha):
        tracemalloc.start()
        selector = SelectInteractingCovariates(alpha=alpha, correction="none", random_state=0)
        assert selector.fit(X[:, :1], y + 6 * X[:, 0] * arm, arm).get_support().all()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    X, y, arm = small_trial(100)
    # Keeping and sorting 6 million draws would take 250 MB.
    assert peak(2e-7) < min(1.5 * peak(2e-6), 60e6)
