"""A search for the designs on which the default test is slowest, beside the plain test.

The designs are those of the calibration study, at three sizes, with one covariate that changes the
effect and with one more feature each. Times are the process's CPU time, on one thread.
"""

import argparse
import signal
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from _null_designs import NOISE, RATIOS, SCALES, NullDesign
from _study import Study
from _timing import duration

import skcumtest as sk

SIZES = (2_000, 20_000, 200_000)
N_COVARIATES = 10
N_DESIGNS = 44
N_SHOWN = 6
MOST_TIMES = 40  # A fit is stopped at this many times the plain test's time.
FEATURES = (
    "nothing more",
    "given a covariate",
    "given 10 levels",
    "given 300 levels",
    "a covariate of 300 levels",
    "300 strata",
    "50 clusters",
    "smooth adjustment",
    "weights from the outcome",
    "dropout",
    "sets",
)


@dataclass(frozen=True)
class TimedDesign:
    trial: NullDesign
    feature: str
    max_cuts: str = "auto"

    @classmethod
    def draw(cls, rng: np.random.Generator, feature: str) -> "TimedDesign":
        while True:
            trial = replace(NullDesign.draw(rng, SCALES), n=SIZES[0], n_covariates=N_COVARIATES)
            design = cls(replace(trial, effect=1), feature)
            if design.is_feasible:
                return design

    @property
    def is_feasible(self) -> bool:
        trial = self.trial
        needs = {
            "300 strata": trial.strata == "no strata" and trial.cluster_size == 1,
            "50 clusters": trial.cluster_size > 2 and trial.strata != "strata of 4",
            "dropout": SCALES[trial.outcome] == "difference" and trial.outcome in _MEASURED,
            "sets": trial.covariates != "labels",
        }
        return trial.is_feasible and needs.get(self.feature, True)

    @property
    def plain(self) -> "TimedDesign":
        """Equal arms and continuous covariates, with the same adjustment and kind of model.

        It has the default ``max_cuts``, so that both tables count in the same units.
        """
        trial = replace(
            NOISE,
            n_covariates=N_COVARIATES,
            correlation=0,
            prognosis=1,
            outcome="odds" if SCALES[self.trial.outcome] in RATIOS else "normal",
            adjusted=self.trial.adjusted,
        )
        return TimedDesign(trial, self.feature if "adjustment" in self.feature else FEATURES[0])

    def __str__(self) -> str:
        words = str(self.trial).replace(f", n = {SIZES[0]:,}", "").replace(", effect 1", "")
        if self.feature == "50 clusters":
            words = words.replace(f" of {self.trial.cluster_size} (", " (")
        return f"{self.feature.capitalize()}: {words}"

    def prepare(self, n: int) -> tuple[Any, dict[str, Any]]:
        """The test, and the arguments of its ``fit``."""
        rng = np.random.default_rng(0)
        trial = replace(self.trial, n=n)
        if self.feature == "50 clusters":
            trial = replace(trial, cluster_size=n // 50)
        data = trial.simulate(rng, lambda X: X[:, 0] > 0)
        test = sk.CombinedInteractionTest(random_state=0)
        parameters = trial.parameters | {"max_cuts": self.max_cuts}
        if self.feature.endswith("levels"):
            data["X"][:, -1] = rng.integers(int(self.feature.split()[-2]), size=n)
            parameters["categorical_features"][-1] = True
        if self.feature.startswith("given"):
            parameters["given"] = [N_COVARIATES - 1]
        match self.feature:
            case "300 strata":
                data["strata"] = rng.integers(300, size=n)
            case "smooth adjustment":
                parameters["adjust"] = "smooth"
            case "weights from the outcome":
                parameters["prior"] = "outcome"
            case "dropout":
                visits = data["y"][:, None] + rng.normal(size=(n, 3))
                has_left = np.logical_or.accumulate(rng.random((n, 3)) < 0.1, axis=1)
                data["y"] = sk.visit_outcome(np.where(has_left, np.nan, visits))
            case "sets":
                sets = {"first": [0, 1, 2], "second": [3, 4, 5], "third": [6, 7, 8, 9]}
                test = sk.CovariateSetTest(sets, random_state=0)
        known = test.get_params()
        return test.set_params(**{k: each for k, each in parameters.items() if k in known}), data


_MEASURED = ("normal", "uneven variance", "log-normal", "outlying")


@contextmanager
def stopped_after(limit: float) -> Iterator[None]:
    """Seconds of CPU time. There is no limit if it is 0, or on Windows."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def stop(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        with suppress(TimeoutError):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def seconds(design: TimedDesign, n: int, limit: float = 0) -> float:
    """NaN if the data are refused, as an arm without events is."""
    test, data = design.prepare(n)
    start = time.process_time()
    try:
        with stopped_after(limit):
            test.fit(**data)
    except (ValueError, MemoryError):
        return np.nan
    return time.process_time() - start


@cache
def plain_seconds(design: TimedDesign, n: int) -> float:
    return float(np.median([seconds(design, n) for _ in range(3)]))


def peak_bytes(design: TimedDesign, n: int) -> int:
    """The draws are made a block at a time, so a few show what all need."""
    test, data = design.prepare(n)
    tracemalloc.start()
    test.set_params(n_permutations=199).fit(**data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Timed(NamedTuple):
    design: TimedDesign
    times: np.ndarray  # at each size
    ratios: np.ndarray  # to the plain test

    @classmethod
    def of(cls, design: TimedDesign, sizes: tuple[int, ...]) -> "Timed":
        for max_cuts in None, 10:  # They may need kernels that are not yet loaded.
            test, data = design.prepare(SIZES[0])
            grouped = {"max_cuts": max_cuts} if "max_cuts" in test.get_params() else {}
            with suppress(ValueError):
                test.set_params(n_permutations=31, **grouped).fit(**data)
        plain = np.array([plain_seconds(design.plain, n) for n in sizes])
        limits = zip(sizes, 1.05 * MOST_TIMES * plain, strict=True)
        times = np.array([seconds(design, n, limit) for n, limit in limits])
        return cls(design, times, times / plain)

    @property
    def inversion(self) -> float:
        """The most that fewer rows take, over what more rows do."""
        return float(np.nanmax(np.fmax.accumulate(self.times)[:-1] / self.times[1:], initial=0))

    def cells(self) -> list[str]:
        return [str(self.design), *map(cell, self.ratios, self.times), f"{self.inversion:.1f}"]


def cell(ratio: float, seconds: float) -> str:
    if np.isnan(ratio):
        return "refused"
    return f"over {MOST_TIMES}" if ratio > MOST_TIMES else f"{ratio:.1f} ({duration(seconds, 2)})"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=0, help="of the random designs")
    study = Study(__doc__, parser)
    warnings.simplefilter("ignore")
    sizes = SIZES[:1] * len(SIZES) if study.quick else SIZES
    rng = np.random.default_rng(study.options.seed)
    count = 1 if study.quick else N_DESIGNS
    designs = [TimedDesign.draw(rng, FEATURES[k % len(FEATURES)]) for k in range(count)]
    for name, max_cuts in ("cliffs", "auto"), ("cliffs_fast", "fast"):
        if name in (study.options.only or [name]):
            search(study, name, [replace(each, max_cuts=max_cuts) for each in designs], sizes)


def search(study: Study, name: str, designs: list[TimedDesign], sizes: tuple[int, ...]) -> None:
    timed = []
    for design in designs:
        timed.append(Timed.of(design, sizes))
        print(*timed[-1].cells(), sep=" | ", flush=True)
    timed.sort(key=lambda each: -np.nanmax(each.ratios, initial=0))

    def row(result: Timed) -> list[str]:
        if np.isnan(result.ratios[1:]).any():
            return [*result.cells(), ""]
        smaller, larger = (peak_bytes(result.design, n) for n in sizes[1:])
        return [*result.cells(), f"{larger / smaller:.1f}"]

    n_slow = sum(np.any(each.ratios > 10) for each in timed)
    n_inverted = sum(each.inversion > 2 for each in timed)
    medians = ", ".join(f"{m:.1f}" for m in np.nanmedian([each.ratios for each in timed], axis=0))
    study.table(
        name,
        ["Design", *(f"{n:,} rows" for n in SIZES), "Fewer rows / more", "Growth of memory"],
        map(row, timed[:N_SHOWN]),
        f"The slowest of {len(timed)} random designs, as CPU time over that of the plain test, in "
        f"one run. The median ratios at the three sizes are {medians}. {n_slow} designs exceed 10 "
        f"at some size, and in {n_inverted} fewer rows take over twice as long as more. Memory is "
        f"the peak at {SIZES[2]:,} rows over that at {SIZES[1]:,}.",
    )


if __name__ == "__main__":
    main()
