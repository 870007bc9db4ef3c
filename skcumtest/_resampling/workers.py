"""Spreading tasks with joblib."""

import multiprocessing.dummy
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import joblib

Result = TypeVar("Result")
BAR = "{l_bar}{bar}| {elapsed}<{remaining}"  # the layout of a progress bar


class Workers:
    """Threads, or what ``prefer`` says, unless `joblib.parallel_config` names another backend.

    There are ``count`` of them in all, and ``n_local`` for work that stays in this process.
    """

    def __init__(self, n_jobs: int | None, prefer: str = "threads") -> None:
        try:
            joblib.parallel.get_active_backend(prefer=prefer)
        except ValueError:  # The user requires shared memory, which outranks a preference.
            prefer = "threads"
        self._prefer = prefer
        share = _share(n_jobs)
        with joblib.parallel_config(backend="threading"):
            self.n_local = min(joblib.effective_n_jobs(n_jobs), share or sys.maxsize)
        self._is_nested = share is not None
        if self._is_nested:
            self.count = self.n_local
        elif n_jobs is None:
            self.count = joblib.effective_n_jobs(None)
        else:
            with joblib.parallel_config(prefer=prefer):
                self.count = joblib.effective_n_jobs(n_jobs)

    def map(
        self,
        function: Callable[..., Result],
        tasks: Iterable[tuple[Any, ...]],
        n_tasks: int,
        local: bool = False,
    ) -> Iterator[Result]:
        """Yield results in order. ``local`` tasks stay in this process."""
        count = self.n_local if local else self.count
        if min(count, n_tasks) == 1:
            return (function(*task) for task in tasks)
        parallel = partial(
            joblib.Parallel,
            n_jobs=count,
            backend="threading" if local or self._is_nested else None,
            prefer=self._prefer,
            batch_size=1,
            max_nbytes=None,  # Read-only memory maps would make numba compile everything again.
        )
        # Dask would scatter bare array arguments, and those die with their worker. Bound to the
        # function they stay with the scheduler, which can then run the task elsewhere.
        calls = (joblib.delayed(partial(function, *task))() for task in tasks)
        try:
            run = parallel(return_as="generator")
        except ValueError:  # The "multiprocessing" backend returns only lists.
            return _in_rounds(parallel(), calls, 2 * count)
        return iter(run(calls))


def _in_rounds(run: joblib.Parallel, calls: Iterator[Any], size: int) -> Iterator[Any]:
    """So that only a few results are held at once."""
    with run:
        while some := list(islice(calls, size)):
            yield from run(some)


def _share(n_jobs: int | None) -> int | None:
    """The most threads that a fit may take in a worker of a parallel search; None outside one."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            sys.modules["distributed"].get_worker()
            return max(1, n_jobs or 1)  # Dask gives a task one thread, unless the user says more.
    if isinstance(threading.current_thread(), multiprocessing.dummy.Process):  # of a thread pool
        return 1
    if multiprocessing.current_process().daemon:  # of a process pool that sets no limit
        return max(1, n_jobs or 1)
    limit = os.environ.get("NUMBA_NUM_THREADS")  # joblib sets it in the processes that it starts.
    return int(limit) if limit and multiprocessing.parent_process() else None
