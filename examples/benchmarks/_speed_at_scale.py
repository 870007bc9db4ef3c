"""The speed benchmark's rows for online experiments, and for many labels or strata."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _forests import econml_forest, grf_forest
from _r import has_grf
from _timing import Row, best_times, for_manual, peak_memory, ratio
from sklearn.ensemble import HistGradientBoostingRegressor

import skcumtest as sk
from skcumtest._cli import main as command

Data = tuple[np.ndarray, np.ndarray, np.ndarray]
# Each forest has so many trees, which is a tenth of grf's default.
N_TREES = 200
SETUP = """
import skcumtest as sk
from _speed_at_scale import experiment
make = {make}
make().fit(*experiment(2000, 4))
data = experiment({n}, {p})
"""


def experiment(n: int, p: int) -> Data:
    """85% are treated and 3% have the event. A step, an interval and a tail change the effect."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    t = 1 * (rng.random(n) < 0.85)
    effect = 0.008 * (X[:, 0] > 0) + 0.01 * (abs(X[:, 1]) < 0.3) + 0.03 * (X[:, 2] > 2)
    return X, 1 * (rng.random(n) < 0.019 + 0.01 * (X[:, 3] > 0) + t * effect), t


def test(data: Data, **parameters: Any) -> Callable[[], Any]:
    return partial(sk.CombinedInteractionTest(random_state=0, **parameters).fit, *data)


def large_trials(quick: bool) -> Iterator[Row]:
    n = 2000 if quick else 10**6
    work, data = "1,000,000 rows by 20", experiment(n, 20)
    on_odds = {"effect_scale": "odds"}
    settings = {}, {"adjust": "smooth"}, on_odds, on_odds | {"given": [0]}, {"n_jobs": 2}
    calls = [partial(np.argsort, data[0], axis=0), *(test(data, **each) for each in settings)]
    argsort, plain, smooth, odds, given, threaded = best_times(calls, 1 if quick else 3)
    for task, seconds, target in (
        ("The test: a million rows by 20", plain, "≤ 4"),
        ('That with `adjust="smooth"`', smooth, "≤ 10"),
        ("That on the odds scale", odds, "≤ 10"),
    ):
        row = ratio(work, f"{task} / `numpy.argsort`", seconds, argsort, target)
        yield for_manual(row, task, seconds, f"{row.result} times `numpy.argsort` of the columns")
    yield ratio(work, "on the odds scale, given a column / given none", given, odds)
    yield ratio(work, "one thread / two", plain, threaded, "≥ 1.7")
    yield from _the_command(work, data, plain)

    work = "10,000,000 rows by 20"
    [tenfold] = best_times([test(experiment(10 * n, 20))], 1 if quick else 2)
    row = ratio(work, "the default test / a million rows", tenfold, plain, "≤ 12")
    yield for_manual(row, "The test: ten million rows", tenfold, f"{row.result} times a million")
    setup = SETUP.format(make="sk.CombinedInteractionTest", n=10 * n, p=20)
    row = peak_memory(work, setup, "make().fit(*data)", "≤ 1,600 MB")
    yield for_manual(row, "Its memory, above the input", row.result, "The input has 1,600 MB")


def _the_command(work: str, data: Data, test_seconds: float) -> Iterator[Row]:
    X, y, t = data
    with tempfile.TemporaryDirectory() as folder:
        path, report = Path(folder, "trial.csv"), Path(folder, "report.html")
        pd.DataFrame(X.round(4)).add_prefix("x").assign(y=y, arm=t).to_csv(path, index=False)
        arguments = [str(path), *["--outcome", "y", "--treatment", "arm", "--random-state", "0"]]
        calls = [
            partial(pd.read_csv, path),
            partial(command, [*arguments, "--report", str(report)]),
            partial(command, [*arguments, "--report", str(report), "--max-drivers", "0"]),
        ]
        with contextlib.redirect_stdout(io.StringIO()):
            reading, whole, unsearched = best_times(calls, 1)
    by_hand = reading + test_seconds
    row = ratio(work, "the command and report / `read_csv` and the test", whole, by_hand, "≤ 3")
    words = f"{row.result} times `pandas.read_csv` and the test"
    yield for_manual(row, "The command and its report, with three drivers", whole, words)
    yield ratio(work, "the same with `--max-drivers 0`", unsearched, by_hand)


def models(quick: bool) -> Iterator[Row]:
    n = 600 if quick else 200_000
    work, (X, y, t) = "200,000 rows by 10", experiment(n, 10)
    calls = [
        lambda: sk.TreatmentEffectRegressor().fit(X, y, t),
        lambda: [HistGradientBoostingRegressor().fit(X[t == arm], y[t == arm]) for arm in (0, 1)],
    ]
    ours, boosted = best_times(calls, 1 if quick else 3)
    row = ratio(
        work, "`TreatmentEffectRegressor` / boosted trees in each arm", ours, boosted, "≤ 5"
    )
    words = f"{row.result} times boosted trees in each arm"
    yield for_manual(row, "`TreatmentEffectRegressor`: 200,000 rows by 10", ours, words)
    setup = SETUP.format(make="sk.TreatmentEffectRegressor", n=n, p=10)
    yield peak_memory(work, setup, "make().fit(*data)", "≤ 300 MB")
    X = pd.DataFrame(X).add_prefix("x")
    if has_grf():
        theirs = grf_forest(X, y, t, None, X[:100], N_TREES).seconds
        row = ratio(work, f"grf's forest of {N_TREES} trees / ours", theirs, ours)
        task = f"grf's causal forest, with {N_TREES} trees of its usual 2,000"
        yield for_manual(row, task, theirs, f"{row.result} times ours")
    if find_spec("econml"):
        theirs = econml_forest(X, y, t, X[:100], tune=False).seconds
        yield ratio(work, f"EconML's forest of {N_TREES} trees, untuned / ours", theirs, ours)


def _labels(size: int) -> tuple[Any, ...]:
    X, _, t = experiment(10 * size, 5)
    rng = np.random.default_rng(1)
    labels = pd.Categorical(rng.integers(size, size=len(t)))
    y = X[:, 1] + t * (X[:, 0] > 0) + rng.normal(size=len(t))
    return pd.DataFrame(X).add_prefix("x").assign(label=labels), y, t


def _survival(size: int) -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(size, 10)), np.arange(size) % 2
    times = rng.exponential(np.exp(-X[:, 1] / 2 - t * (X[:, 0] > 0)))
    ends = rng.uniform(0, 3, size)
    return X, sk.survival_outcome(times < ends, np.minimum(times, ends)), t


def growth(quick: bool) -> Iterator[Row]:
    """What ten times the size costs, where it would be easy to grow faster."""
    fixed = partial(sk.CombinedInteractionTest, n_permutations=999, random_state=0)

    def matched(size: int) -> Callable[[], Any]:
        X, y, _ = _labels(size // 5)
        pairs, t = np.divmod(np.arange(2 * size), 2)
        return partial(fixed(effect_scale="odds").fit, X.iloc[:, :5], y > 0, t, strata=pairs)

    def fitting(estimator: Any, make: Callable[[int], Any]) -> Callable[[int], Any]:
        return lambda size: partial(estimator.fit, *make(size))

    search = sk.SelectInteractingCovariates(fixed(), strategy="forward")
    regressor = sk.ModifiedOutcomeRegressor(adjust="smooth")
    for what, size, call in (
        ("labels of ten patients, in the regressor", 1000, fitting(regressor, _labels)),
        ("labels of ten patients, in the test", 1000, fitting(fixed(adjust="smooth"), _labels)),
        ("matched pairs, on the odds scale", 10_000, matched),
        ("survival times, with a column given", 2000, fitting(fixed(given=[0]), _survival)),
        ("survival times, in the forward search", 2000, fitting(search, _survival)),
    ):
        sizes = (100, 50) if quick else (10 * size, size)
        times = best_times([*map(call, sizes)], 1 if quick else 3)
        yield ratio(f"{10 * size:,} / {size:,}", what, *times, "about 10")
