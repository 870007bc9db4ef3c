"""What the studies share: options, seeded repetition, and Markdown tables."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed


class Study:
    """Prints each table, and with ``--output`` also writes it there."""

    def __init__(
        self, description: str | None, parser: argparse.ArgumentParser | None = None
    ) -> None:
        parser = parser or argparse.ArgumentParser()
        parser.description = description
        parser.add_argument("--quick", action="store_true", help="only check that the study runs")
        parser.add_argument("--output", type=Path, help="a folder for the tables and figures")
        parser.add_argument("--n-jobs", type=int, default=-1, help="processes for simulations")
        parser.add_argument("--only", nargs="+", metavar="TABLE", help="make only these tables")
        self.options = parser.parse_args()
        self.quick: bool = self.options.quick

    def repeat(self, trial: Callable[..., Any], n_trials: int, *case: Any) -> np.ndarray:
        """Stack ``trial(rng, *case)`` over trials. The seeds follow from the case's description."""
        label = zlib.crc32(repr([each for each in case if not callable(each)]).encode())
        if self.quick:  # One trial shows that it runs, and a standard error needs two rows.
            return _run(trial, label, np.arange(1), case).repeat(2, axis=0)
        chunks = np.array_split(np.arange(n_trials), min(8, n_trials))
        parallel = Parallel(self.options.n_jobs)
        return np.concatenate(
            parallel(delayed(_run)(trial, label, chunk, case) for chunk in chunks)
        )

    def table(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]], note: str = ""
    ) -> None:
        if self.options.only and name not in self.options.only:
            return
        lines = [_line(header), _line(["---"] * len(header))]
        print(f"\n{name}", *lines, sep="\n", flush=True)
        for row in rows:
            lines.append(_line(row))
            print(lines[-1], flush=True)
        print(note)
        if path := self.path(f"{name}.md"):
            path.write_text("\n".join([*lines, "", note]).rstrip() + "\n", encoding="utf-8")

    def path(self, name: str) -> Path | None:
        if self.options.output is None:
            return None
        self.options.output.mkdir(parents=True, exist_ok=True)
        return self.options.output / name


def _run(
    trial: Callable[..., Any], label: int, indices: np.ndarray, case: tuple[Any, ...]
) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return np.array([trial(np.random.default_rng([label, index]), *case) for index in indices])


def _line(cells: Iterable[Any]) -> str:
    return (
        "| "
        + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
        + " |"
    )


def error(rate: float, n_trials: int) -> float:
    """The standard error of a simulated rate."""
    return float(np.sqrt(rate * (1 - rate) / n_trials))


def rejections(pvalues: np.ndarray, level: float = 0.05) -> str:
    """The share at or under the level, in bold if it is over by more than 3 standard errors."""
    rate = np.mean(pvalues <= level)
    text = f"{rate:.{3 if level > 0.01 else 4}f}"
    return f"**{text}**" if rate > level + 3 * error(level, len(pvalues)) else text


def rate_and_error(rate: float, standard_error: float, digits: int, target: float) -> str:
    """With the error of its last digits in brackets, and in bold if it is over the target."""
    text = f"{rate:.{digits}f} ({standard_error * 10**digits:.0f})"
    return f"**{text}**" if rate > target else text


def assign(rng: np.random.Generator, n: int, share: float = 0.5) -> np.ndarray:
    """Treat exactly ``share`` of the patients."""
    return rng.permutation(np.arange(n) < round(share * n)).astype(int)
