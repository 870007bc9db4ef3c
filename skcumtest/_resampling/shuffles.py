"""Compiled permutations and sign flips, ``BLOCK`` draws at a time.

Each function fills ``blocks`` (n_blocks, PARTS, n_columns, n_patients, LANES) from ``columns``
(n_columns, n_patients). A random number depends only on the key, the block, the patient and the
draw, so it does not matter which worker makes which block, or how wide the processor's lanes are.
"""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.lanes import LANES, if_less, load, store

BLOCK = 32
PARTS = BLOCK // LANES


@inlined
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Output number ``counter`` of the SplitMix64 generator seeded with ``key``."""
    bits = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _fill_below(picks: Integers, key: np.uint64, patient: int, bound: int) -> None:
    """A random integer below ``bound`` for each draw; each probability is within 2**-32."""
    half = BLOCK // 2
    limit = np.uint64(np.uint32(bound))
    for draw in range(half):
        bits = random_bits(key, patient * half + draw)
        picks[draw] = (bits >> np.uint64(32)) * limit >> np.uint64(32)
        picks[draw + half] = (bits & np.uint64(0xFFFFFFFF)) * limit >> np.uint64(32)


@inlined
def _put(blocks: Floats, b: int, column: int, i: int, row: Floats) -> None:
    """``row`` is a block's draws of one value."""
    for part in range(PARTS):
        store(blocks, (b, part, column, i), load(row, part))


@compiled
def permute(
    blocks: Floats, columns: Floats, strata_ends: Integers, key: np.uint64, first_block: int
) -> None:
    """Permute the patients within strata, by Fisher-Yates."""
    n_blocks, _, n_columns, n_patients, _ = blocks.shape
    donors = np.empty((n_patients, BLOCK), np.uint32)
    picks = np.empty(BLOCK, np.uint32)
    row = np.empty(BLOCK, np.float32)
    for b in range(n_blocks):
        block_key = random_bits(key, first_block + b)
        start = 0
        for end in strata_ends:
            for i in range(start, end):
                _fill_below(picks, block_key, i, i - start + 1)
                for draw in range(BLOCK):
                    other = np.uint64(start + picks[draw])
                    donors[i, draw] = donors[other, draw]
                    donors[other, draw] = i
            start = end
        for column in range(n_columns):
            for i in range(n_patients):
                for draw in range(BLOCK):
                    row[draw] = columns[column, donors[i, draw]]
                _put(blocks, b, column, i, row)


@compiled
def permute_two_arms(
    blocks: Floats, columns: Floats, strata_ends: Integers, key: np.uint64, first_block: int
) -> None:
    """`permute`, where the sign of the last column tells the two kinds of patient in a stratum.

    Each patient in turn is treated with probability (places left) / (patients left). That reads
    memory in order and runs in SIMD, which Fisher-Yates cannot.
    """
    places = np.empty(BLOCK, np.uint32)
    picks = np.empty(BLOCK, np.uint32)
    row = np.empty(BLOCK, np.float32)
    start = 0
    for end in strata_ends:
        # Named by who comes first, so that the draws do not depend on which arm is treated.
        n_first = 0
        other = start
        for i in range(start, end):
            if (columns[-1, i] > 0) == (columns[-1, start] > 0):
                n_first += 1
            else:
                other = i
        for b in range(len(blocks)):
            block_key = random_bits(key, first_block + b)
            for draw in range(BLOCK):
                places[draw] = n_first
            for i in range(np.uint64(start), np.uint64(end)):
                _fill_below(picks, block_key, np.int64(i), end - np.int64(i))
                for draw in range(BLOCK):
                    is_first = picks[draw] < places[draw]
                    places[draw] -= is_first
                    row[draw] = is_first
                for column in range(len(columns)):
                    first = columns[column, start]
                    second = columns[column, other]
                    for part in range(PARTS):
                        values = if_less(0.5, load(row, part), first, second)
                        store(blocks, (b, part, column, i), values)
        start = end


def permute_clusters(
    units: Integers,
    first_rows: Integers,
    blocks: Floats,
    columns: Floats,
    strata_ends: Integers,
    key: np.uint64,
    first_block: int,
) -> None:
    """`permute` the first patient of each cluster, whom the rest of it follow."""
    permuted = np.empty((*blocks.shape[:3], len(first_rows), LANES), blocks.dtype)
    ends = np.searchsorted(first_rows, strata_ends)
    permute(permuted, columns.take(first_rows, axis=1), ends, key, first_block)
    np.take(permuted, units, axis=3, out=blocks, mode="clip")


@compiled
def flip_signs(
    n_flipped: int,
    units: Integers,
    blocks: Floats,
    columns: Floats,
    strata_ends: Integers,
    key: np.uint64,
    first_block: int,
) -> None:
    """Give each unit of patients a random sign in the first columns, and repeat the others."""
    n_blocks, _, n_columns, n_patients, _ = blocks.shape
    row = np.empty(BLOCK, np.float32)
    for b in range(n_blocks):
        block_key = random_bits(key, first_block + b)
        for column in range(n_columns):
            for i in range(n_patients):
                bits = random_bits(block_key, units[i]) if column < n_flipped else np.uint64(0)
                value = columns[column, i]
                for draw in range(BLOCK):
                    row[draw] = -value if bits >> np.uint64(draw) & np.uint64(1) else value
                _put(blocks, b, column, i, row)
