"""A program written against a released commit, which must go on working.

``save FOLDER``, on the released code in that folder, records its interface, results and pickles.
``check FOLDER``, on today's code, runs the same program and opens those pickles.
"""

import contextlib
import csv
import inspect
import io
import pickle
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skcumtest as sk
from skcumtest import datasets, plot

rng = np.random.default_rng(0)
N = 400
X = pd.DataFrame(
    {
        "marker": rng.random(N),
        "age": np.where(rng.random(N) < 0.1, np.nan, rng.integers(30, 80, N)),
        "site": rng.choice(["north", "south", "west"], N),
        "grade": pd.Categorical.from_codes(rng.integers(3, size=N), ["I", "II", "III"], True),
    }
)
ARM, STRATA = np.array(["control", "drug"])[np.arange(N) % 2], np.arange(N) // 100
GAIN = 3 * (ARM == "drug") * (X["marker"] > 0.5).to_numpy()
Y = GAIN + rng.normal(size=N)
TIME, EVENT = rng.exponential(np.exp(-GAIN)), rng.random(N) < 0.8
SURVIVAL = sk.survival_outcome(event=EVENT, time=TIME)
THREE = np.where(ARM == "drug", rng.choice(["drug", "high"], N), ARM)
SINGLE_TESTS = (
    sk.MaxBridgeTest,
    sk.NormalizedMaxBridgeTest,
    sk.MaxExcursionTest,
    sk.NormalizedMaxExcursionTest,
    sk.AreaBridgeTest,
    sk.SquaredAreaBridgeTest,
    sk.MultiscaleScanTest,
    sk.QuadraticTrendTest,
    sk.MaxBrownianMotionTest,
    sk.ModifiedOutcomeLinearTest,
    sk.LinearInteractionTest,
)


def highest(paths: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return np.abs(paths).max(axis=1)


def fitted_estimators() -> dict[str, Any]:
    seed = {"random_state": 0}
    members = [("max", sk.MaxBridgeTest()), sk.CumulativeProcessTest(highest)]
    pipe = Pipeline(
        [
            ("select", sk.SelectInteractingCovariates(max_features=2, **seed)),
            ("effect", sk.ModifiedOutcomeRegressor(control="control")),
        ]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipe, {"select__test__tests": [None, "extended"]}, cv=2)
        search.fit(X, Y, treatment=ARM, strata=STRATA)
    combined, finder = sk.CombinedInteractionTest, sk.SubgroupFinder
    return {
        test.__name__: test(n_permutations=199, **seed).fit(X, Y, ARM) for test in SINGLE_TESTS
    } | {
        "combined": combined(adjust="linear", n_jobs=2, **seed).fit(X, Y, ARM, strata=STRATA),
        "members": combined(members, null="order", n_permutations=199, **seed).fit(X, Y, ARM),
        "limit law": sk.MaxBridgeTest(null="asymptotic").fit(X, Y, ARM),
        "propensity": combined(null="sign", **seed).fit(X, Y, ARM, propensity=0.5),
        "odds": combined(effect_scale="odds", correction="fdr_bh", **seed).fit(X, Y > 0.5, ARM),
        "survival": combined(correction="westfall_young", **seed).fit(X, SURVIVAL, ARM),
        "three arms": combined(adjust=Ridge(), **seed).fit(X, Y, THREE),
        "selector": sk.SelectInteractingCovariates(alpha=0.01, **seed).fit(X, Y, ARM),
        "finder": finder(**seed).fit(X, Y, ARM),
        "finder of levels": finder("site", **seed).fit(X, SURVIVAL, ARM),
        "regressor": sk.ModifiedOutcomeRegressor().fit(X, Y, ARM),
        "own regressor": sk.ModifiedOutcomeRegressor(Ridge()).fit(X, Y, ARM),
        "search": search.best_estimator_,
    }


def answers(estimator: Any) -> dict[str, Any]:
    """All that a fitted estimator says, in types that need no class of ours to be opened."""
    found = {
        name: value
        for name, value in vars(estimator).items()
        if name.endswith("_") and not hasattr(value, "fit")
    }
    for method in "predict", "transform":
        if hasattr(estimator, method):
            found[method] = np.asarray(getattr(estimator, method)(X))
    if hasattr(estimator, "summary"):
        table = estimator.summary()
        found |= {f"column {k}: {name}": table[name].to_numpy() for k, name in enumerate(table)}
    return found


def signatures() -> dict[str, list[tuple[str, int, str]]]:
    found = {}
    for module in sk, datasets, plot:
        for name in set(module.__all__) - {"datasets"}:
            thing = getattr(module, name)
            methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
            for label, function in [("", thing), *methods]:
                if not label.startswith(("_", "set_")):
                    found[f"{name}.{label}"] = [
                        (each.name, int(each.kind), repr(each.default))
                        for each in inspect.signature(function).parameters.values()
                    ]
    return found


def command(*arguments: str) -> str:
    from skcumtest._cli import main

    with contextlib.redirect_stdout(io.StringIO()) as text, warnings.catch_warnings():
        try:
            status = main(list(arguments))
        except SystemExit as stop:
            status = stop.code
    assert not status, arguments
    return text.getvalue()


def use_the_command(folder: Path) -> dict[str, Any]:
    file, output = folder / "trial.csv", folder / "table.csv"
    X.assign(y=Y, time=TIME, dead=1 * EVENT, arm=ARM, block=STRATA).to_csv(file, index=False)
    shared = f"--treatment arm --random-state 0 --output {output} --report {folder / 'r.html'}"
    found = {"flags": set(re.findall(r"--[a-z-]+[a-z]\b", command("--help")))}
    for options in (
        "--outcome y --exclude time,dead --strata block --control drug --adjust linear --alpha .01",
        "--outcome time --event dead=1 --covariates marker age --tests extended --null sign",
    ):
        command(str(file), *options.split(), *shared.split())
        with output.open(encoding="utf-8-sig") as lines:
            header, first, *_ = csv.reader(lines)
        assert (first[0], first[header.index("significant")]) == ("marker", "True"), first
        found[options] = header
    return found


def draw(estimators: dict[str, Any]) -> None:
    plot.CovariateRankingDisplay.from_estimator(estimators["selector"], alpha=0.05)
    plot.SubgroupForestDisplay.from_estimator([estimators["finder"]])
    for display in plot.CumulativeProcessDisplay, plot.TreatmentEffectDisplay:
        display.from_estimator(estimators["combined"], X, Y, ARM, strata=STRATA).plot()
        display.from_estimator(estimators["three arms"], X, Y, THREE, covariate="age")


def assert_same(name: str, old: Any, new: Any) -> None:
    if np.asarray(old).dtype.kind == "f":
        np.testing.assert_allclose(new, old, rtol=1e-6, atol=1e-9, err_msg=name)
    else:
        assert repr(np.asarray(new).tolist()) == repr(np.asarray(old).tolist()), name


def check_interface(old: dict[str, Any]) -> None:
    today = signatures()
    for name, parameters in old.items():
        by_position = [each for each in parameters if each[1] < inspect.Parameter.KEYWORD_ONLY]
        assert today[name][: len(by_position)] == by_position, name
        assert set(parameters) <= set(today[name]), name
        added = set(today[name]) - set(parameters)
        assert all(default != repr(inspect.Parameter.empty) for *_, default in added), name


def check_results(old: dict[str, Any], today: dict[str, Any]) -> None:
    """P-values and intervals may be corrected; scores, rules and predictions stay."""
    for name, estimator in today.items():
        new = answers(estimator)
        assert old[name].keys() <= new.keys(), (name, old[name].keys() - new.keys())
        stable = {"test_scores_", "rule_", "difference_", "predict", "transform", "test_names_"}
        stable |= {"scores_"} if name.endswith("Test") else set()
        for key in stable & old[name].keys():
            assert_same(f"{name}: {key}", old[name][key], new[key])


def check_pickles(old: dict[str, Any], opened: dict[str, Any], today: dict[str, Any]) -> None:
    for name, estimator in opened.items():
        new = answers(estimator)
        for key, value in old[name].items():
            assert_same(f"{name}: {key}", value, new[key])
        assert new.keys() == answers(today[name]).keys(), name
        assert repr(sklearn.clone(estimator)) == repr(today[name]), name
    draw(opened)
    assert opened["regressor"].score(X, Y, ARM) > 0
    assert opened["selector"].fit(X, Y, ARM).get_support().tolist() == [True, False, False, False]


def main(mode: str, folder: Path) -> None:
    assert Path(sk.__file__).is_relative_to(folder) == (mode == "save"), sk.__file__
    estimators = fitted_estimators()
    draw(estimators)
    printed = use_the_command(folder)
    record, pickles = folder / "record.pickle", folder / "estimators.pickle"
    if mode == "save":
        results = {name: answers(each) for name, each in estimators.items()}
        record.write_bytes(pickle.dumps((signatures(), printed, results)))
        pickles.write_bytes(pickle.dumps(estimators))
        return
    interface, old_printed, results = pickle.loads(record.read_bytes())
    check_interface(interface)
    assert old_printed.pop("flags") <= printed["flags"]
    for options, header in old_printed.items():
        assert printed[options][: len(header)] == header, options
    check_results(results, estimators)
    check_pickles(results, pickle.loads(pickles.read_bytes()), estimators)
    print(f"{len(interface)} signatures, the command and {len(results)} pickles still work.")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
