"""One R session for each process, since starting R takes as long as the work given to it."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd


@cache
def has_grf() -> bool:
    """Whether the R on the path has that package."""
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(grf)"], capture_output=True).returncode == 0


@cache
def _session() -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(["R", "--vanilla", "--no-echo"], text=True, **pipes)


def run_in_r(code: str, **tables: pd.DataFrame) -> pd.DataFrame:
    """The data frame that ``code`` leaves in ``result``. It sees the tables by their names."""
    session = _session()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).as_posix()
        for key, table in tables.items():
            table.to_csv(f"{folder}/{key}.csv", index=False)
        lines = [
            *(f"{key} <- read.csv('{folder}/{key}.csv')" for key in tables),
            code,
            f"write.csv(result, '{folder}/result.csv', row.names = FALSE)",
            "cat('done\\n'); flush(stdout())",
        ]
        print(*lines, sep="\n", file=session.stdin, flush=True)
        if session.stdout.readline() != "done\n":
            raise RuntimeError(f"R failed on:\n{code}")
        return pd.read_csv(f"{folder}/result.csv")
