"""A program written against a released commit, which must go on working.

``save FOLDER``, on the released code in that folder, records its interface, results and pickles.
``check FOLDER``, on today's code, runs the same program and opens those pickles. The folder is
named after the commit, and the program uses only what that release had.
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

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skcumtest as sk
from skcumtest import datasets, plot

RELEASES = "15bea1b", "bde1c24"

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
CLUSTERS, WEIGHTS, EXPOSURE = np.arange(N) // 4, rng.uniform(1, 2, N), rng.uniform(1, 3, N)
COUNTS = rng.poisson(EXPOSURE * (1 + GAIN))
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


def first_estimators() -> dict[str, Any]:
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


def second_estimators() -> dict[str, Any]:
    """The classes and arguments that the second release added, with every private class in use."""
    seed = {"random_state": 0}
    combined, finder = sk.CombinedInteractionTest, sk.SubgroupFinder
    regressor, selector = sk.ModifiedOutcomeRegressor, sk.SelectInteractingCovariates
    pairs, effects = sk.PairInteractionTest, sk.SubgroupEffects
    recommended = regressor(adjust="smooth", select=selector(min_features=3, **seed))
    search = GridSearchCV(regressor(), {"adjust": [None, "linear"]}, scoring=sk.PolicyScorer(0.5))
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, Y, treatment=ARM)
    return {
        "PairInteractionTest": pairs(n_permutations=199, **seed).fit(X, Y, ARM),
        "selector of pairs": selector(pairs(**seed), min_features=2).fit(X, Y, ARM),
        "forward": selector(strategy="forward", **seed).fit(X, Y, ARM, strata=STRATA),
        "given": combined(given=["age"], adjust="smooth", **seed).fit(X, Y, ARM, weights=WEIGHTS),
        "prior": combined(prior={"age": 2}, global_statistic="sum", **seed).fit(X, Y, ARM),
        "clusters": combined(**seed).fit(X, COUNTS, ARM, clusters=CLUSTERS, exposure=EXPOSURE),
        "horizon": combined(horizon=1, **seed).fit(X, SURVIVAL, ARM),
        "forest": effects({"marker": [0.5], "age": 4, "site": None}).fit(X, Y, ARM),
        "forest of arms": effects(effect_scale="odds").fit(X, Y > 0.5, THREE, strata=STRATA),
        "forest of time": effects(["grade"], horizon=1).fit(X, SURVIVAL, ARM),
        "whole trial": finder(holdout=None, **seed).fit(X, Y, ARM),
        "depth 2": finder(holdout=None, depth=2, **seed).fit(X, Y, THREE),
        "recommended": recommended.fit(X, Y, ARM),
        "own adjustment": regressor(adjust=Ridge(), horizon=1).fit(X, SURVIVAL, ARM),
        "regressor of arms": regressor().fit(X, Y, THREE, clusters=CLUSTERS),
        "search by policy": search,
    }


def answers(estimator: Any) -> dict[str, Any]:
    """All that a fitted estimator says, in types that need no class of ours to be opened."""
    if isinstance(estimator, GridSearchCV):
        value = estimator.scorer_(estimator.best_estimator_, X, Y, treatment=ARM)
        return answers(estimator.best_estimator_) | {"value": value}
    found = {
        name: value
        for name, value in vars(estimator).items()
        if name.endswith("_") and name != "estimator_" and not hasattr(value, "fit")
    }
    if hasattr(estimator, "steps_"):
        found["steps"] = estimator.steps_["covariate"].to_numpy()
    for method in "predict", "transform":
        if hasattr(estimator, method):
            found[method] = np.asarray(getattr(estimator, method)(X))
    if hasattr(estimator, "summary") and not isinstance(table := estimator.summary(), str):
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


def use_the_command(folder: Path, release: int) -> dict[str, Any]:
    file, wide, output = folder / "trial.csv", folder / "wide.csv", folder / "table.csv"
    table = X.assign(y=Y, time=TIME, dead=1 * EVENT, arm=ARM, block=STRATA)
    table.to_csv(file, index=False)
    table.assign(count=COUNTS, years=EXPOSURE, w=WEIGHTS, home=CLUSTERS).to_csv(wide, index=False)
    shared = f"--treatment arm --random-state 0 --output {output} --report {folder / 'r.html'}"
    found = {"flags": set(re.findall(r"--[a-z-]+[a-z]\b", command("--help")))}
    runs = {
        "--outcome y --exclude time,dead --strata block --control drug --adjust linear "
        "--alpha .01": file,
        "--outcome time --event dead=1 --covariates marker age --tests extended --null sign": file,
    }
    if release >= 2:
        runs |= {
            "--outcome count --exposure years --clusters home --weights w --covariates marker "
            "grade --ordered grade=I,II,III --where site!=west --max-drivers 1": wide,
            "--outcome time --event dead=1 --horizon 1 --covariates marker age grade "
            "--given site --pairs marker age": wide,
        }
    for options, source in runs.items():
        command(str(source), *options.split(), *shared.split())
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
    if "forest" in estimators:
        for name in "forest", "forest of arms", "forest of time", "depth 2":
            plot.SubgroupForestDisplay.from_estimator(estimators[name]).plot()
        plot.PairEffectDisplay.from_estimator(estimators["PairInteractionTest"], X, Y, ARM).plot()
        plot.TreatmentEffectDisplay.from_estimator(
            estimators["horizon"], X, SURVIVAL, ARM, band="simultaneous"
        )
    plt.close("all")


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
        stable = {"test_scores_", "rule_", "predict", "transform", "test_names_", "steps"}
        if name.endswith("Test"):
            stable.add("scores_")
        if getattr(estimator, "holdout", None):
            stable.add("difference_")
        if name == "forest":
            stable |= {"effect_", "column 3: effect"}
        if name in ("recommended", "own adjustment", "search by policy"):
            # An adjusted average is an estimate of its own, and moves every prediction alike.
            new["predict"] += old[name]["average_effect_"] - new["average_effect_"]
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
    release = 1 + RELEASES.index(folder.name)
    estimators = first_estimators()
    if release >= 2:
        estimators |= second_estimators()
    draw(estimators)
    printed = use_the_command(folder, release)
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
