from collections import Counter
from functools import partial

import numba
import numpy as np
import pytest
from scipy import stats

from skcumtest._resampling import shuffles
from skcumtest._statistics.lanes import LANES

flip_signs = partial(shuffles.flip_signs, 1, np.arange(20))
PAIRS = np.arange(8) // 2


def draws(shuffle, column, strata_ends, n_blocks=600, first_block=0):
    """(n_draws, n_patients)."""
    blocks = np.empty((n_blocks, shuffles.PARTS, 1, len(column), LANES), np.float32)
    shuffle(
        blocks, np.array([column], np.float32), np.array(strata_ends), np.uint64(7), first_block
    )
    return blocks[:, :, 0].swapaxes(2, 3).reshape(-1, len(column))


def test_the_generator_is_splitmix64():
    # The first outputs of Vigna's reference implementation for the seed 1234567.
    bits = numba.njit(lambda counter: shuffles.random_bits(np.uint64(1234567), counter))
    assert [bits(k) for k in range(3)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


@pytest.mark.parametrize(
    ("shuffle", "column", "strata_ends", "n_outcomes"),
    [
        (shuffles.permute, [1, 2, 3, 4, 5], [5], 120),
        (shuffles.permute, [1, 2, 3, 4, 5, 6], [3, 4, 6], 6 * 2),
        (shuffles.permute_two_arms, [1, -1, -1, 1, -1, -1, 1], [7], 35),
        (shuffles.permute_two_arms, [-1, 2, -1, 0, 0, 3, -3, 3, -3], [3, 5, 9], 3 * 6),
        (flip_signs, [1, 2, 3, 4, 5], [5], 32),
        (partial(shuffles.flip_signs, 1, PAIRS), range(1, 9), [8], 16),
        (partial(shuffles.permute_clusters, PAIRS, np.arange(0, 8, 2)), PAIRS, [8], 24),
        (partial(shuffles.permute_clusters, PAIRS, np.arange(0, 8, 2)), PAIRS, [4, 8], 4),
    ],
)
def test_every_outcome_is_equally_likely(shuffle, column, strata_ends, n_outcomes):
    made = draws(shuffle, column, strata_ends)
    counts = Counter(map(tuple, made))
    assert len(counts) == n_outcomes
    assert 1e-4 < stats.chisquare(list(counts.values())).pvalue < 1 - 1e-4
    # Lanes that share one 64-bit number must still be independent.
    pairs = made.reshape(-1, 2, shuffles.BLOCK // 2, len(column))
    same = np.all(pairs[:, 0] == pairs[:, 1], axis=-1)
    assert stats.binomtest(same.sum(), same.size, 1 / n_outcomes).pvalue > 1e-4


@pytest.mark.parametrize("shuffle", [shuffles.permute, shuffles.permute_two_arms, flip_signs])
def test_a_block_does_not_depend_on_where_the_task_starts(shuffle):
    column = [1, -1] * 10
    assert np.array_equal(
        draws(shuffle, column, [20], 5)[3 * shuffles.BLOCK :], draws(shuffle, column, [20], 2, 3)
    )
