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

JOBS = {
    "by_hand": "`pandas.read_csv` and the fit",
    "command": "the command, with `--max-drivers 0`",
    "search": "the command, with a search for one driver",
    "reading": "its reading alone",
}
NOTE = (
    "A CSV file, 999 draws and one thread; the best of two runs. Time and memory are above those "
    "of the imports, and the table's size is 8 bytes a cell. "
    f"With pandas {version('pandas')}."
)
# Each is run in a process of its own, after the imports and a first small fit.
MEASURED = """
import contextlib, io, json, sys, time
import pandas as pd, skcumtest
from skcumtest._cli import main, options, run, study
status = lambda field: 1024 * int(open("/proc/self/status").read().split(field)[1].split()[0])
def arguments(path):
    return [path, *"--outcome y --treatment arm --n-permutations 999 --correction none".split()]
def command(path, drivers="0"):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main([*arguments(path), "--max-drivers", drivers]) == 0
def search(path):
    command(path, "1")
def reading(path):
    study.load(options.parse(arguments(path)))
def by_hand(path):
    table = pd.read_csv(path)
    y, arm = table.pop("y"), table.pop("arm")
    skcumtest.CombinedInteractionTest(n_permutations=999, correction="none").fit(table, y, arm)
search(sys.argv[2])
before, start = status("VmRSS:"), time.perf_counter()
{job}(sys.argv[1])
print(json.dumps([time.perf_counter() - start, status("VmHWM:") - before]))
"""


def write_trial(path: Path, n: int, p: int) -> int:
    """Write p columns, with two of labels, one with gaps and a modifier; return their bytes."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((n, p - 2)).round(4)).add_prefix("x")
    table = table.rename(columns={"x0": "y"}).assign(
        x1=table["x1"].mask(rng.random(n) < 0.1),
        arm=rng.choice(["A", "B"], n),
        site=rng.choice(["Leeds", "Oslo", "Porto"], n),
    )
    table["y"] += 2 * (table["arm"] == "B") * (table["x2"] > 0)
    table.to_csv(path, index=False, na_rep="NA")
    return 8 * n * p


def measure(job: str, path: Path, first: Path) -> list[float]:
    """Seconds, and bytes at the peak."""
    script = MEASURED.format(job=job)
    return json.loads(subprocess.check_output([sys.executable, "-c", script, path, first]))


def compare(folder: Path, n: int, p: int) -> Iterator[list[str]]:
    path, first = folder / "trial.csv", folder / "first.csv"
    write_trial(first, 60, 5)
    size = write_trial(path, n, p)
    # They take turns, so that a busy moment favours none.
    runs = [[measure(job, path, first) for job in JOBS] for _ in range(1 if study.quick else 2)]
    best = dict(zip(JOBS, np.min(runs, axis=0), strict=True))
    for job, (seconds, memory) in best.items():
        yield [
            f"{n:,} by {p:,} ({size / 1e6:,.0f} MB)",
            JOBS[job],
            f"{seconds:.1f} s",
            f"{seconds / best['by_hand'][0]:.2f}",
            f"{memory / 1e6:,.0f} MB",
            f"{memory / size:.1f}",
        ]


if __name__ == "__main__":
    if sys.platform != "linux":
        print("Memory is measured on Linux only.")
        sys.exit()
    header = ["Table", "Work", "Time", "/ pandas and the fit", "Peak memory", "/ the table"]
    shapes = [(200, 20)] if study.quick else [(1_000_000, 20), (100, 20_000)]
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for n, p in shapes for row in compare(Path(folder), n, p))
        study.table("reading", header, rows, NOTE)
