"""Times, peaks of memory, and the rows that report them."""

import os
import subprocess
import sys
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PEAK = """
import contextlib, io
status = lambda field: int(open("/proc/self/status").read().split(field)[1].split()[0])
{setup}
before = status("VmRSS:")
with contextlib.redirect_stdout(io.StringIO()):
    {work}
print(status("VmHWM:") - before)
"""


class Row(NamedTuple):
    work: str
    measure: str
    times: str
    result: str
    target: str
    in_manual: tuple[str, str, str] | None = None


def best_times(calls: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """The calls take turns, so that a busy moment favours none."""
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(repeats)]
    return list(np.min(times, axis=0))


def duration(seconds: float, digits: int = 3) -> str:
    rounded = float(f"{seconds:.{digits}g}")
    return f"{rounded:,g} s" if rounded >= 1 else f"{1000 * rounded:g} ms"


def ratio(work: str, what: str, top: float, bottom: float, target: str = "") -> Row:
    result = f"{top / bottom:,.{0 if top > 20 * bottom else 1 if top > 3 * bottom else 2}f}"
    return Row(work, what, f"{duration(top)} / {duration(bottom)}", result, target)


def for_manual(row: Row, task: str, cost: float | str, comparison: str) -> Row:
    shown = cost if isinstance(cost, str) else duration(cost, 2)
    return row._replace(in_manual=(task, shown, comparison))


def python(script: str, **environment: str) -> str:
    """In a new process, which can import the studies' modules."""
    command = [sys.executable, "-c", script]
    folder = Path(__file__).parent
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


def peak_memory(work: str, setup: str, statement: str, target: str) -> Row:
    used = "measured on Linux only"
    if sys.platform == "linux":
        used = f"{1024 * int(python(_PEAK.format(setup=setup, work=statement))) / 1e6:,.0f} MB"
    return Row(work, "memory above the input", "", used, target)
