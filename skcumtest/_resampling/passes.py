"""One pass of draws over some covariates, cut into tasks that are short and small.

With many covariates a task takes a batch of them through every draw, and returns only p-values.
With too few to be worth making the draws again for each batch, tasks share out the draws instead.
A long pass does too, and keeps only the most extreme draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Setting
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.grouped_signs import BinnedCovariates, GroupedSigns
from skcumtest._resampling.pvalues import ANCHOR, TOLERANCE, Tally, tally
from skcumtest._resampling.shuffles import BLOCK
from skcumtest._resampling.stages import DRAW_COST
from skcumtest._resampling.survey import SORT_CELLS, Readable, Survey, sort_for, split
from skcumtest._resampling.workers import Workers
from skcumtest._statistics.catalogue import Statistic
from skcumtest._statistics.sets import RankedSets
from skcumtest._statistics.sorting import join_covariates

# A step is one patient, for one covariate and contrast, in one draw. These take under a second.
_TASK_STEPS = 2**30
_SLOW_STATISTIC_COST = 30  # in steps of the usual statistics
_WORTHWHILE_BATCH = 12  # covariates, whose scoring then outweighs their draws
_LONG = 2**16  # Of more draws than this, only the extreme ones are kept.
# Bounds on memory: a task's pool, and the pool and rows of a shared batch.
_TASK_POOL_BYTES = 2**23
_SHARED_POOL_BYTES = 2**28
_SHARED_CELLS = 2**25
_TABLES_IN_TASK = 32
# The draws that are kept in each row. About 500 are as extreme as a covariate that only just passed
# the previous stage.
N_EXTREME = 4096

# Covariates as the draws read them: `SortedCovariates`, `SortedSets` or `BinnedCovariates`.
Batch: TypeAlias = Any
# What a pass returns of the members on the common scale, besides each covariate's tally.
# "joint" is two rows: their maxima over the covariates, and their sums.
Members: TypeAlias = Literal["observed", "joint", "all"]


@dataclass(frozen=True)
class Pass:
    """All that a task needs besides its covariates."""

    draws: NullDraws | GroupedSigns
    statistics: tuple[Statistic, ...]
    n_draws: int
    key: int
    members: Members
    is_late: bool = False  # whether its covariates beat nearly every draw of a stage before
    anchor: int = ANCHOR  # the rank beyond which the common scale is extrapolated

    @property
    def n_blocks(self) -> int:
        return self.n_draws // BLOCK + 1

    @property
    def is_long(self) -> bool:
        return self.is_late and self.n_draws > _LONG

    @property
    def pool_bytes(self) -> int:
        """For one covariate; of a long pass, the most that is held at once."""
        n_members = _LONG if self.is_long else self.n_blocks * BLOCK
        return 4 * self.draws.n_contrasts * len(self.statistics) * n_members

    @property
    def block_steps(self) -> int:
        """For one covariate."""
        slow = any(each.is_slow for each in self.statistics)
        cost = _SLOW_STATISTIC_COST if slow else 1
        return cost * self.draws.n_contrasts * self.draws.n_patients * BLOCK

    def require_memory(self, n_workers: int) -> None:
        """Check the memory of this process, which runs ``n_workers`` workers."""
        draws = self.draws
        per_worker = draws.block_bytes + draws.n_patients * (8 * BLOCK + 64)
        require_memory(
            2 * self.pool_bytes + min(n_workers, self.n_blocks) * per_worker,
            f"Making {self.n_draws:,} draws of {draws.n_patients:,} patients, for "
            f"{draws.n_contrasts} contrast(s) on {n_workers} worker(s),",
            Message(
                "Lower ",
                Setting("n_permutations"),
                " or ",
                Setting("n_jobs"),
                ", or compare fewer arms at once.",
            ),
        )

    def allocate(self, n_covariates: int, n_blocks: int) -> Floats:
        shape = n_covariates, self.draws.n_contrasts, len(self.statistics), n_blocks, BLOCK
        return np.zeros(shape, np.float32)

    def score(self, covariates: Batch, blocks: range) -> Floats:
        """The part of the pool that comes from some of the blocks."""
        pool = self.allocate(len(covariates.unordered), len(blocks))
        self.draws.score(self.statistics, covariates, self.key, blocks, pool)
        return pool

    def summarise(self, pool: Floats, unordered: Mask, testable: Mask) -> tuple[Tally, Floats]:
        pool[~testable] = 0
        # A user's statistic has unknown units, so only relative differences count as rounding.
        units = np.array([0 if each.function else 0.05 for each in self.statistics], np.float32)
        squared = np.outer(~unordered, [each.normal_tail for each in self.statistics])
        flat = pool.reshape(*pool.shape[:3], -1)
        n_members = flat.shape[3] if self.is_long else self.n_draws + 1
        result, members = tally(
            flat, n_members, units, squared, self.members != "observed", self.anchor
        )
        if self.members != "all":  # Sums in float64 do not depend on how covariates are batched.
            members = np.array([members.max(axis=0), members.sum(axis=0, dtype=float)])
        return result, members

    def sift(
        self, covariates: Batch, blocks: range, observed: Floats, thresholds: Floats
    ) -> "_Sifted":
        pool = self.score(covariates, blocks).reshape(*observed.shape, -1)
        draws = slice(blocks.start == 0, self.n_draws + 1 - blocks.start * BLOCK)
        return _sift(pool[..., draws], observed, thresholds)

    def test(self, values: Floats, categorical: Mask, testable: Mask) -> tuple[Tally, Floats]:
        covariates = sort_for(self.statistics, values, categorical)
        pool = self.score(covariates, range(self.n_blocks))
        return self.summarise(pool, covariates.unordered, testable)


def run_pass(
    job: Pass,
    columns: Readable,
    indices: Integers,
    found: Survey,
    workers: Workers,
    advance: Callable[[float], object],
) -> Iterator[tuple[Tally, Floats]]:
    """Yield the results of the covariates ``indices``, in order, reporting covariates done."""
    testable = found.testable
    share = _keep_extreme_draws if job.is_long else _share_draws
    if isinstance(job.draws, GroupedSigns):
        for batch in split(indices, min(_SHARED_POOL_BYTES // job.pool_bytes, _TABLES_IN_TASK)):
            binned = BinnedCovariates.of(found.binned, batch)
            yield from share(job, binned, testable[batch], workers, advance)
        return
    shared = min(_SHARED_POOL_BYTES // job.pool_bytes, _SHARED_CELLS // job.draws.n_patients)
    if isinstance(columns, RankedSets):  # The sets of a batch score a common member only once.
        for batch in split(indices, shared):
            yield from share(job, columns.sorted(batch), testable[batch], workers, advance)
        return
    width = min(
        _TASK_STEPS // (job.block_steps * job.n_blocks),
        max(_TASK_POOL_BYTES // job.pool_bytes, _WORTHWHILE_BATCH),
        _SHARED_POOL_BYTES // job.pool_bytes // workers.count,
        max(4 * SORT_CELLS // job.draws.n_patients, _WORTHWHILE_BATCH),
    )
    each = len(indices) / workers.count
    fits_a_task = min(width, each) >= _WORTHWHILE_BATCH or (workers.count == 1 and width >= each)
    if fits_a_task and not job.is_long:
        n_batches = workers.count * int(np.ceil(each / width))
        batches = np.array_split(indices, n_batches)
        tasks = (
            (columns.read(batch), columns.categorical[batch], testable[batch]) for batch in batches
        )
        for result in workers.map(job.test, tasks, n_batches):
            advance(len(result[0].pvalues))
            yield result
    else:
        for batch in split(indices, min(shared, _TASK_STEPS // job.block_steps)):
            parts = split(batch, SORT_CELLS // job.draws.n_patients)
            sorts = ((job.statistics, columns.read(p), columns.categorical[p]) for p in parts)
            covariates = join_covariates(list(workers.map(sort_for, sorts, len(parts), local=True)))
            yield from share(job, covariates, testable[batch], workers, advance)


def _ranges(job: Pass, n_covariates: int, n_workers: int) -> list[range]:
    """The blocks of each task."""
    steps = job.block_steps * (n_covariates + DRAW_COST)
    n_bytes = job.allocate(1, 1).nbytes * n_covariates
    n_tasks = job.n_blocks * max(steps / _TASK_STEPS, n_bytes / _TASK_POOL_BYTES)
    n_tasks = min(job.n_blocks, n_workers * int(np.ceil(n_tasks / n_workers)))
    edges = [task * job.n_blocks // n_tasks for task in range(n_tasks + 1)]
    return list(map(range, edges, edges[1:]))


def _keep_extreme_draws(
    job: Pass,
    covariates: Batch,
    testable: Mask,
    workers: Workers,
    advance: Callable[[float], object],
) -> Iterator[tuple[Tally, Floats]]:
    first = job.score(covariates, range(1))[..., 0, 0]
    first[~testable] = -1e30  # Every draw is as extreme.
    extreme_draws = _ExtremeDraws(first.reshape(len(first), -1))
    ranges = _ranges(job, len(first), workers.count)
    tasks = (
        (covariates, blocks, extreme_draws.observed, extreme_draws.thresholds) for blocks in ranges
    )
    for blocks, sifted in zip(ranges, workers.map(job.sift, tasks, len(ranges)), strict=True):
        extreme_draws.add(sifted)
        advance(len(first) * len(blocks) / job.n_blocks)

    def summarise(j: int, pool: Floats) -> Tally:
        pool = pool.reshape(1, *first.shape[1:], -1)
        return job.summarise(pool, covariates.unordered[j, None], testable[j, None])[0]

    for j in range(len(first)):
        result = extreme_draws.tally(j, job.n_draws + 1, partial(summarise, j))
        yield result, np.array([result.strengths] * 2)


def _share_draws(
    job: Pass,
    covariates: Batch,
    testable: Mask,
    workers: Workers,
    advance: Callable[[float], object],
) -> Iterator[tuple[Tally, Floats]]:
    ranges = _ranges(job, len(testable), workers.count)
    pool = job.allocate(len(testable), job.n_blocks)
    scored = workers.map(job.score, ((covariates, blocks) for blocks in ranges), len(ranges))
    for blocks, part in zip(ranges, scored, strict=True):
        pool[:, :, :, blocks.start : blocks.stop] = part
        advance(len(testable) * len(blocks) / job.n_blocks)

    step = max(1, _TASK_POOL_BYTES // job.pool_bytes)
    rows = [slice(start, start + step) for start in range(0, len(testable), step)]
    tallies = ((pool[some], covariates.unordered[some], testable[some]) for some in rows)
    yield from workers.map(job.summarise, tallies, len(rows), local=True)


class _Sifted(NamedTuple):
    """What is kept of some draws, for each covariate."""

    draws: list[Floats]  # (n_rows, a few)
    counts: Integers  # (n_covariates, n_rows): draws as extreme as the observed


def _sift(pool: Floats, observed: Floats, thresholds: Floats) -> _Sifted:
    """``pool`` is (n_covariates, n_rows, n_draws); the other two have no third axis."""
    least = observed - TOLERANCE * np.abs(observed)
    kept = np.asarray((pool > thresholds[..., None]).any(axis=1))
    return _Sifted(
        [rows[:, own] for rows, own in zip(pool, kept, strict=True)],
        np.count_nonzero(pool >= least[..., None], axis=2),
    )


class _ExtremeDraws:
    """Summarises a pass of any length in bounded memory.

    Only covariates that beat nearly every draw reach a long pass, and only draws that are extreme
    in some statistic bear on their p-values. So a draw is kept if it is above the threshold of some
    row, the value that ``N_EXTREME`` draws exceed. The rest are counted and dropped.
    """

    def __init__(self, observed: Floats) -> None:
        self.observed = observed
        self.thresholds = np.full_like(observed, -np.inf)
        self.counts = np.ones(observed.shape, int)
        # For each covariate: the extreme draws when it was last thinned, and the draws kept since.
        self.draws = [[rows[:, None][:, :0]] for rows in observed]

    def add(self, sifted: _Sifted) -> None:
        self.counts += sifted.counts
        self.thresholds = self.thresholds.copy()  # Running tasks keep the old, lower ones.
        for j, new in enumerate(sifted.draws):
            if not new.size:
                continue
            self.draws[j].append(new)
            if sum(each.shape[1] for each in self.draws[j][1:]) > 2 * N_EXTREME:
                self._thin(j)

    def _thin(self, j: int) -> Floats:
        draws = np.hstack(self.draws[j])
        if draws.shape[1] > N_EXTREME:
            reached = np.partition(draws, -N_EXTREME - 1)[:, -N_EXTREME - 1]
            self.thresholds[j] = np.maximum(self.thresholds[j], reached)
        self.draws[j] = [draws[:, (draws > self.thresholds[j, :, None]).any(axis=0)]]
        return self.draws[j][0]

    def tally(self, j: int, n_members: int, summarise: Callable[[Floats], Tally]) -> Tally:
        """The whole pool's tally if the observed exceeds a threshold; else Bonferroni's bound."""
        kept = np.column_stack([self.observed[j], self._thin(j)])
        n_rows = len(self.thresholds[j])
        counts = self.counts[j]
        pool = np.repeat(self.thresholds[j, :, None], n_rows * N_EXTREME + 2, axis=1)
        pool[:, : kept.shape[1]] = np.maximum(kept, self.thresholds[j, :, None])
        found = summarise(pool)
        share = pool.shape[1] / n_members
        by_contrast = counts.reshape(-1, found.statistic_pvalues.shape[1]) / n_members

        def whole(pvalues: Floats, by_row: Floats) -> Floats:
            bound = np.minimum(len(by_row) * by_row.min(axis=0), 1)
            return np.where(pvalues < 1, np.round(pvalues * pool.shape[1]) / n_members, bound)

        pvalues = whole(found.pvalues, by_contrast.ravel())
        is_exact = found.pvalues < 1
        return Tally(
            pvalues,
            whole(found.statistic_pvalues, by_contrast),
            np.where(is_exact, found.strengths - np.log(share), -np.log(pvalues)),
            np.where(is_exact, found.contrasts, by_contrast.min(axis=1).argmin()),
        )
