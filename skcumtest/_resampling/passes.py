"""One pass of draws over some covariates, cut into tasks that are short and small.

With many covariates a task takes a batch of them through every draw, and returns only p-values.
With too few to be worth making the draws again for each batch, tasks share out the draws instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._memory import require_memory
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.pvalues import Tally, tally
from skcumtest._resampling.survey import SORT_CELLS, Columns, sort_for, split
from skcumtest._resampling.workers import Workers
from skcumtest._statistics.catalogue import Statistic, evaluate
from skcumtest._statistics.lanes import LANES
from skcumtest._statistics.sorting import SortedCovariates, join_covariates

# A step is one patient, for one covariate and contrast, in one draw. These take under a second.
_TASK_STEPS = 2**30
_SLOW_STATISTIC_COST = 30
# Making a draw costs about as much as scoring this many covariates with it.
_DRAW_COST = 4
_WORTHWHILE_BATCH = 12
# Bounds on memory: blocks made at once, a task's pool, and the pool and rows of a shared batch.
_BLOCK_BYTES = 2**21
_TASK_POOL_BYTES = 2**23
_SHARED_POOL_BYTES = 2**28
_SHARED_CELLS = 2**25


@dataclass(frozen=True)
class Pass:
    """All that a task needs besides its covariates."""

    draws: NullDraws
    statistics: tuple[Statistic, ...]
    n_draws: int
    key: int
    # What to return of the members on the common scale, besides each covariate's tally.
    # "joint" is two rows: their maxima over the covariates, and their sums.
    members: Literal["observed", "joint", "all"]

    @property
    def n_blocks(self) -> int:
        return self.n_draws // LANES + 1

    @property
    def pool_bytes(self) -> int:
        """For one covariate."""
        return 4 * self.draws.n_contrasts * len(self.statistics) * self.n_blocks * LANES

    @property
    def block_steps(self) -> int:
        """For one covariate."""
        slow = any(each.is_slow for each in self.statistics)
        cost = _SLOW_STATISTIC_COST if slow else 1
        return cost * self.draws.n_contrasts * self.draws.n_patients * LANES

    def require_memory(self, n_workers: int) -> None:
        draws = self.draws
        per_worker = draws.block_bytes + draws.n_patients * (8 * LANES + 64)
        require_memory(
            2 * self.pool_bytes + min(n_workers, self.n_blocks) * per_worker,
            f"Making {self.n_draws:,} draws of {draws.n_patients:,} patients, for "
            f"{draws.n_contrasts} contrast(s) on {n_workers} worker(s),",
            "Lower n_permutations or n_jobs, or compare fewer arms at once.",
        )

    def allocate(self, n_covariates: int, n_blocks: int) -> Floats:
        shape = n_covariates, self.draws.n_contrasts, len(self.statistics), n_blocks, LANES
        return np.zeros(shape, np.float32)

    def score(self, covariates: SortedCovariates, blocks: range) -> Floats:
        """The part of the pool that comes from some of the blocks."""
        pool = self.allocate(len(covariates.order), len(blocks))
        at_once = min(len(blocks), max(1, _BLOCK_BYTES // self.draws.block_bytes))
        memory = self.draws.allocate(at_once)
        for start in range(0, len(blocks), at_once):
            made = memory[: len(blocks) - start]
            self.draws.fill(made, self.key, blocks[start])
            evaluate(self.statistics, made, self.draws.fixed, covariates, pool, start)
        return pool

    def summarise(self, pool: Floats, unordered: Mask, testable: Mask) -> tuple[Tally, Floats]:
        pool[~testable] = 0
        # A user's statistic has unknown units, so only relative differences count as rounding.
        units = np.array([0 if each.function else 0.05 for each in self.statistics], np.float32)
        squared = np.outer(~unordered, [each.normal_tail for each in self.statistics])
        flat = pool.reshape(*pool.shape[:3], -1)
        result, members = tally(flat, self.n_draws + 1, units, squared, self.members != "observed")
        if self.members != "all":  # Sums in float64 do not depend on how covariates are batched.
            members = np.array([members.max(axis=0), members.sum(axis=0, dtype=float)])
        return result, members

    def test(self, values: Floats, categorical: Mask, testable: Mask) -> tuple[Tally, Floats]:
        covariates = sort_for(self.statistics, values, categorical)
        pool = self.score(covariates, range(self.n_blocks))
        return self.summarise(pool, covariates.unordered, testable)


def run_pass(
    job: Pass,
    columns: Columns,
    indices: Integers,
    testable: Mask,
    workers: Workers,
    advance: Callable[[float], object],
) -> Iterator[tuple[Tally, Floats]]:
    """Yield the results of the covariates ``indices``, in order, reporting covariates done."""
    width = min(
        _TASK_STEPS // (job.block_steps * job.n_blocks),
        max(_TASK_POOL_BYTES // job.pool_bytes, _WORTHWHILE_BATCH),
        _SHARED_POOL_BYTES // job.pool_bytes // workers.count,
        max(4 * SORT_CELLS // job.draws.n_patients, _WORTHWHILE_BATCH),
    )
    each = len(indices) / workers.count
    if min(width, each) >= _WORTHWHILE_BATCH or (workers.count == 1 and width >= each):
        n_batches = workers.count * int(np.ceil(each / width))
        batches = np.array_split(indices, n_batches)
        tasks = (
            (columns.read(batch), columns.categorical[batch], testable[batch]) for batch in batches
        )
        for result in workers.map(job.test, tasks, n_batches):
            advance(len(result[0].pvalues))
            yield result
    else:
        width = min(_SHARED_POOL_BYTES // job.pool_bytes, _SHARED_CELLS // job.draws.n_patients)
        width = min(width, _TASK_STEPS // job.block_steps)
        for batch in split(indices, width):
            yield from _share_draws(job, columns, batch, testable[batch], workers, advance)


def _share_draws(
    job: Pass,
    columns: Columns,
    batch: Integers,
    testable: Mask,
    workers: Workers,
    advance: Callable[[float], object],
) -> Iterator[tuple[Tally, Floats]]:
    parts = split(batch, SORT_CELLS // job.draws.n_patients)
    sorts = ((job.statistics, columns.read(part), columns.categorical[part]) for part in parts)
    covariates = join_covariates(list(workers.map(sort_for, sorts, len(parts), local=True)))

    steps = job.block_steps * job.n_blocks * (len(batch) + _DRAW_COST)
    n_tasks = max(steps / _TASK_STEPS, len(batch) * job.pool_bytes / _TASK_POOL_BYTES)
    n_tasks = min(job.n_blocks, workers.count * int(np.ceil(n_tasks / workers.count)))
    edges = [task * job.n_blocks // n_tasks for task in range(n_tasks + 1)]
    ranges = list(map(range, edges, edges[1:]))
    pool = job.allocate(len(batch), job.n_blocks)
    scored = workers.map(job.score, ((covariates, blocks) for blocks in ranges), n_tasks)
    for blocks, part in zip(ranges, scored, strict=True):
        pool[:, :, :, blocks.start : blocks.stop] = part
        advance(len(batch) * len(blocks) / job.n_blocks)

    step = max(1, _TASK_POOL_BYTES // job.pool_bytes)
    rows = [slice(start, start + step) for start in range(0, len(batch), step)]
    tallies = ((pool[some], covariates.unordered[some], testable[some]) for some in rows)
    yield from workers.map(job.summarise, tallies, len(rows), local=True)
