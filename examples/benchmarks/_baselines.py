"""The combined test as one would write it without this package, and a way to call R."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

# Draws at a time: enough to hide Python's overhead, and few enough to stay in the cache.
BLOCK = 128


def modified_outcome(y: np.ndarray, treatment: np.ndarray) -> np.ndarray:
    means = np.bincount(treatment, y) / np.bincount(treatment)
    modified = (y - means[treatment]) * (treatment - treatment.mean())
    return (modified - modified.mean()) / np.sqrt(len(y) * modified.var(ddof=1))


def five_statistics(sorted_draws: np.ndarray) -> np.ndarray:
    """From (n_patients, n_draws), without ties."""
    paths = np.cumsum(sorted_draws[:-1], axis=0)
    positions = np.arange(1, len(sorted_draws)) / len(sorted_draws)
    highest, lowest = paths.max(axis=0, initial=0), paths.min(axis=0, initial=0)
    squared_area = np.einsum("ij,ij->j", paths, paths)
    np.abs(paths, out=paths)
    area = paths.sum(axis=0)
    paths *= (positions * (1 - positions))[:, None] ** -0.5
    return np.array(
        [np.maximum(highest, -lowest), paths.max(axis=0), highest - lowest, area, squared_area]
    )


def min_p(pool: np.ndarray) -> float:
    """From (n_statistics, n_members), with the observed first."""
    best = stats.rankdata(-pool, "max", axis=1).min(axis=0)
    return float(np.mean(best <= best[0]))


def numpy_algorithm_2(
    X: np.ndarray, y: np.ndarray, treatment: np.ndarray, n_draws: int
) -> list[float]:
    """The paper's Algorithm 2, vectorised over draws, which are made once for all covariates."""
    observed = modified_outcome(y, treatment)
    draws = np.random.default_rng(0).permuted(np.tile(observed, (n_draws + 1, 1)), axis=1)
    draws[0] = observed
    blocks = [draws[start : start + BLOCK].T.copy() for start in range(0, len(draws), BLOCK)]
    return [
        min_p(np.hstack([five_statistics(block[order]) for block in blocks]))
        for order in np.argsort(X.T, axis=1)
    ]


def scipy_permutation_test(
    X: np.ndarray, y: np.ndarray, treatment: np.ndarray, n_draws: int
) -> list[float]:
    """SciPy makes the draws of the five statistics; min-p is added here."""

    def statistic(draws: np.ndarray, axis: int) -> np.ndarray:
        return five_statistics(np.atleast_2d(draws).T).T.reshape(*draws.shape[:-1], 5)

    options = {
        "permutation_type": "pairings",
        "vectorized": True,
        "n_resamples": n_draws,
        "batch": BLOCK,
    }
    observed = modified_outcome(y, treatment)
    results = [
        stats.permutation_test((observed[np.argsort(x)],), statistic, **options) for x in X.T
    ]
    return [min_p(np.vstack([each.statistic, each.null_distribution]).T) for each in results]


def run_r(package: str, script: str, table: np.ndarray) -> np.ndarray | None:
    """The numbers that a script prints, given the matrix ``d``; None without R or the package."""
    load = f"suppressMessages(library({package}))"
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", load], capture_output=True).returncode
    ):
        print(f"Skipping R's {package}, which is not installed (Debian: r-cran-{package}).")
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(table, float).tofile(Path(folder, "d"))
        read = (
            f"d <- matrix(readBin('d', 'double', {table.size}), nrow = {len(table)}, byrow = TRUE)"
        )
        Path(folder, "run.R").write_text(f"{load}\nset.seed(0)\n{read}\n{script}\n")
        done = subprocess.run(
            ["Rscript", "run.R"], cwd=folder, stdout=subprocess.PIPE, text=True, check=True
        )
    return np.array(done.stdout.split(), float)
