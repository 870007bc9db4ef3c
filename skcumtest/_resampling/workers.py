"""Spreading tasks with joblib."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from multiprocessing import parent_process
from typing import Any, TypeVar

import joblib
from joblib.parallel import ThreadingBackend, get_active_backend

Result = TypeVar("Result")


class _PromptThreads(ThreadingBackend):
    """Waits on each result. joblib's own threads poll every 10 ms, a third of a usual fit."""

    supports_retrieve_callback = False
    supports_return_generator = True


class Workers:
    """Threads, unless `joblib.parallel_config` names another backend."""

    def __init__(self, n_jobs: int | None) -> None:
        backend, _ = get_active_backend(prefer="threads")
        self.count = joblib.effective_n_jobs(n_jobs)
        self._backend = backend
        if backend.nesting_level:
            # In a worker of a parallel search. If it is a process, joblib has set its share.
            share = os.environ.get("NUMBA_NUM_THREADS") if parent_process() else None
            self.count = min(self.count, int(share or 1))

    def map(
        self,
        function: Callable[..., Result],
        tasks: Iterable[tuple[Any, ...]],
        n_tasks: int,
        local: bool = False,
    ) -> Iterator[Result]:
        """Yield results in order. ``local`` tasks stay in this process."""
        if min(self.count, n_tasks) == 1:
            return (function(*task) for task in tasks)
        backend = self._backend
        if local or type(backend) is ThreadingBackend:
            backend = _PromptThreads(nesting_level=backend.nesting_level)
        parallel = joblib.Parallel(
            n_jobs=min(self.count, joblib.cpu_count()) if local else self.count,
            backend=backend,
            return_as="generator" if backend.supports_return_generator else "list",
            batch_size=1,
            max_nbytes=None,  # Read-only memory maps would make numba compile everything again.
        )
        # Dask would scatter bare array arguments, and those die with their worker. Bound to the
        # function they stay with the scheduler, which can then run the task elsewhere.
        return iter(parallel(joblib.delayed(partial(function, *task))() for task in tasks))
