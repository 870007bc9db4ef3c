"""Time and memory of the command on a CSV file, beside pandas and the fit. Needs Linux."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from _study import Study

study = Study(__doc__)

# Each is run in a process of its own, after the imports and a first small fit.
MEASURED = """
import contextlib, io, json, sys, time
import pandas as pd, skcumtest
from skcumtest._cli import main, options, run, study
status = lambda field: 1024 * int(open("/proc/self/status").read().split(field)[1].split()[0])
def arguments(path):
    return [path, *"--outcome y --treatment arm --n-permutations 999 --correction none".split()]
def command(path):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(arguments(path)) == 0
def reading(path):
    study.load(options.parse(arguments(path)))
def by_hand(path):
    table = pd.read_csv(path)
    y, arm = table.pop("y"), table.pop("arm")
    skcumtest.CombinedInteractionTest(n_permutations=999, correction="none").fit(table, y, arm)
command(sys.argv[2])
before, start = status("VmRSS:"), time.perf_counter()
{job}(sys.argv[1])
print(json.dumps([time.perf_counter() - start, status("VmHWM:") - before]))
"""


def write_trial(path: Path, n: int, p: int) -> int:
    """Write p columns, of which two are labels and one has gaps; return the table's bytes."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((n, p - 2)).round(4)).add_prefix("x")
    table = table.rename(columns={"x0": "y"}).assign(
        x1=table["x1"].mask(rng.random(n) < 0.1),
        arm=rng.choice(["A", "B"], n),
        site=rng.choice(["Leeds", "Oslo", "Porto"], n),
    )
    table.to_csv(path, index=False, na_rep="NA")
    return 8 * n * p


def measure(job: str, path: Path, first: Path) -> np.ndarray:
    script = MEASURED.format(job=job)
    return np.array(
        json.loads(subprocess.check_output([sys.executable, "-c", script, path, first]))
    )


def rows(folder: Path) -> Iterator[list[str]]:
    path, first = folder / "trial.csv", folder / "first.csv"
    write_trial(first, 60, 5)
    for n, p in [(200, 20)] if study.quick else [(1_000_000, 20), (100, 20_000)]:
        size, jobs = write_trial(path, n, p), ("command", "by_hand", "reading")
        # They take turns, so that a busy moment favours none.
        runs = [[measure(job, path, first) for job in jobs] for _ in range(1 if study.quick else 2)]
        (command, by_hand, reading), memory = np.min(runs, axis=0).T
        work = f"{n:,} by {p:,}"
        for what, top, target in ("the command", command, "≤ 2"), ("its reading", reading, ""):
            times = f"{top:.3g} s / {by_hand:.3g} s"
            yield [
                work,
                f"time: {what} / pandas and the fit",
                times,
                f"{top / by_hand:.2f}",
                target,
            ]
        names = "the command", "pandas and the fit", "the command's reading"
        for what, used, target in zip(names, memory, ("≤ 3", "", ""), strict=True):
            sizes = f"{used / 1e6:,.0f} MB / {size / 1e6:,.0f} MB"
            yield [work, f"memory: {what} / the table", sizes, f"{used / size:.1f}", target]


if __name__ == "__main__":
    if sys.platform != "linux":
        sys.exit(print("Memory is measured on Linux only."))
    with tempfile.TemporaryDirectory() as folder:
        header = ["Rows by columns", "Measure", "Amounts", "Ratio", "Target"]
        study.table("reading", header, rows(Path(folder)), f"With pandas {version('pandas')}.")
