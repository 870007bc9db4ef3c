"""A program written against each released commit, which must go on working.

It uses only public names, and of those only what the release had. `check_release.py` runs it on the
release and on today's code, and compares the two.
"""

import contextlib
import io
import runpy
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import sklearn
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skcumtest as sk
from skcumtest import datasets, plot

RELEASES = "15bea1b", "bde1c24", "960dccf"

# How to make each object that is recorded and pickled.
Cases = dict[str, Callable[[], Any]]
# What else is asked of some cases, both when newly made and when opened from a pickle.
Uses = dict[str, dict[str, Callable[[Any], Any]]]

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
PAIRS, HOMES = np.arange(N) // 2, np.arange(N) // 5
HOME_ARM = np.array(["control", "drug"])[HOMES % 2]
HOME_Y = 3 * (HOME_ARM == "drug") * (X["marker"] > 0.5).to_numpy() + Y - GAIN + np.sin(HOMES)
DOSE, GRADES = rng.integers(4, size=N) * 10.0, np.digitize(Y, [-0.5, 0.5, 2])
IS_OTHER_EVENT = ~EVENT & (rng.random(N) < 0.5)
# An outcome with a bent main effect and one of the site, and an event whose risk is predictable.
BENT = Y + 4 * np.abs(X["age"].fillna(50).to_numpy() / 25 - 2.2) + 2 * (X["site"] == "west")
BENT = BENT.to_numpy()
CURED = np.median(BENT) < BENT
# More labels than are given a column each.
WIDE = X.assign(clinic=[f"clinic {k}" for k in rng.integers(40, size=N)])
BY_CLINIC = BENT + 3 * np.sin(pd.factorize(WIDE["clinic"])[0])
# Enough patients for draws to be made by groups.
MANY = 3000
LARGE_X = X.sample(MANY, replace=True, random_state=0, ignore_index=True)
LARGE_X["marker"] = rng.random(MANY)
LARGE_ARM = np.array(["control", "drug"])[np.arange(MANY) % 2]
LARGE_Y = 0.4 * (LARGE_ARM == "drug") * LARGE_X["marker"].to_numpy() + rng.normal(size=MANY)
LARGE = LARGE_X, LARGE_Y, LARGE_ARM

SEED = {"random_state": 0}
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


def routed_fit(estimator: Any, **design: Any) -> Any:
    with sklearn.config_context(enable_metadata_routing=True):
        return estimator.fit(X, Y, treatment=ARM, **design)


def first_cases() -> Cases:
    combined, finder = partial(sk.CombinedInteractionTest, **SEED), sk.SubgroupFinder

    def single(test: type) -> Any:
        return test(n_permutations=199, **SEED).fit(X, Y, ARM)

    def members() -> Any:
        tests = [("max", sk.MaxBridgeTest()), sk.CumulativeProcessTest(highest)]
        return combined(tests, null="order", n_permutations=199).fit(X, Y, ARM)

    def search() -> Any:
        pipeline = Pipeline(
            [
                ("select", sk.SelectInteractingCovariates(max_features=2, **SEED)),
                ("effect", sk.ModifiedOutcomeRegressor(control="control")),
            ]
        )
        grid = GridSearchCV(pipeline, {"select__test__tests": [None, "extended"]}, cv=2)
        return routed_fit(grid, strata=STRATA).best_estimator_

    return {test.__name__: partial(single, test) for test in SINGLE_TESTS} | {
        "combined": lambda: combined(adjust="linear", n_jobs=2).fit(X, Y, ARM, strata=STRATA),
        "members": members,
        "limit law": lambda: sk.MaxBridgeTest(null="asymptotic").fit(X, Y, ARM),
        "propensity": lambda: combined(null="sign").fit(X, Y, ARM, propensity=0.5),
        "odds": lambda: combined(effect_scale="odds", correction="fdr_bh").fit(X, Y > 0.5, ARM),
        "survival": lambda: combined(correction="westfall_young").fit(X, SURVIVAL, ARM),
        "three arms": lambda: combined(adjust=Ridge()).fit(X, Y, THREE),
        "selector": lambda: sk.SelectInteractingCovariates(alpha=0.01, **SEED).fit(X, Y, ARM),
        "finder": lambda: finder(**SEED).fit(X, Y, ARM),
        "finder of levels": lambda: finder("site", **SEED).fit(X, SURVIVAL, ARM),
        "regressor": lambda: sk.ModifiedOutcomeRegressor().fit(X, Y, ARM),
        "own regressor": lambda: sk.ModifiedOutcomeRegressor(Ridge()).fit(X, Y, ARM),
        "search": search,
    }


def first_uses() -> Uses:
    def along(y: Any, arm: Any, **options: Any) -> dict[str, Callable[[Any], Any]]:
        data = {"X": X, "y": y, "treatment": arm, **options}
        return {
            "process display": partial(plot.CumulativeProcessDisplay.from_estimator, **data),
            "effect display": partial(plot.TreatmentEffectDisplay.from_estimator, **data),
        }

    return {
        "combined": along(Y, ARM, strata=STRATA),
        "three arms": along(Y, THREE, covariate="age"),
        "selector": {
            "ranking display": partial(plot.CovariateRankingDisplay.from_estimator, alpha=0.05)
        },
        "finder": {"forest display": lambda it: plot.SubgroupForestDisplay.from_estimator([it])},
        "regressor": {"score": lambda it: it.score(X, Y, ARM)},
    }


def second_cases() -> Cases:
    combined = partial(sk.CombinedInteractionTest, **SEED)
    finder = partial(sk.SubgroupFinder, holdout=None, **SEED)
    regressor, selector = sk.ModifiedOutcomeRegressor, sk.SelectInteractingCovariates
    pairs, effects = partial(sk.PairInteractionTest, **SEED), sk.SubgroupEffects
    return {
        "PairInteractionTest": lambda: pairs(n_permutations=199).fit(X, Y, ARM),
        "selector of pairs": lambda: selector(pairs(), min_features=2).fit(X, Y, ARM),
        "forward": lambda: selector(strategy="forward", **SEED).fit(X, Y, ARM, strata=STRATA),
        "given": lambda: combined(given=["age"], adjust="smooth").fit(X, Y, ARM, weights=WEIGHTS),
        "prior": lambda: combined(prior={"age": 2}, global_statistic="sum").fit(X, Y, ARM),
        "clusters": lambda: combined().fit(X, COUNTS, ARM, clusters=CLUSTERS, exposure=EXPOSURE),
        "horizon": lambda: combined(horizon=1).fit(X, SURVIVAL, ARM),
        "forest": lambda: effects({"marker": [0.5], "age": 4, "site": None}).fit(X, Y, ARM),
        "forest of arms": lambda: effects(effect_scale="odds").fit(
            X, Y > 0.5, THREE, strata=STRATA
        ),
        "forest of time": lambda: effects(["grade"], horizon=1).fit(X, SURVIVAL, ARM),
        "whole trial": lambda: finder().fit(X, Y, ARM),
        "depth 2": lambda: finder(depth=2).fit(X, Y, THREE),
        "recommended": lambda: regressor(
            adjust="smooth", select=selector(min_features=3, **SEED)
        ).fit(X, Y, ARM),
        "own adjustment": lambda: regressor(adjust=Ridge(), horizon=1).fit(X, SURVIVAL, ARM),
        "regressor of arms": lambda: regressor().fit(X, Y, THREE, clusters=CLUSTERS),
        "search by policy": lambda: routed_fit(
            GridSearchCV(regressor(), {"adjust": [None, "linear"]}, scoring=sk.PolicyScorer(0.5))
        ),
    }


def second_uses() -> Uses:
    forest = {"forest display": plot.SubgroupForestDisplay.from_estimator}
    effect, pair = plot.TreatmentEffectDisplay, plot.PairEffectDisplay
    return dict.fromkeys(["forest", "forest of arms", "forest of time", "depth 2"], forest) | {
        "PairInteractionTest": {"pair display": lambda it: pair.from_estimator(it, X, Y, ARM)},
        "horizon": {
            "effect display": lambda it: effect.from_estimator(
                it, X, SURVIVAL, ARM, band="simultaneous"
            )
        },
        "search by policy": {
            "value": lambda it: it.scorer_(it.best_estimator_, X, Y, treatment=ARM)
        },
    }


def competing_risks() -> Any:
    return sk.survival_outcome(EVENT, TIME, competing=IS_OTHER_EVENT)


def third_tests() -> Cases:
    """The newer scales, outcomes and designs, and large trials."""
    test = partial(sk.CombinedInteractionTest, n_permutations=499, **SEED)
    forward = partial(sk.SelectInteractingCovariates, strategy="forward", **SEED)
    large_strata, large_clusters = np.arange(MANY) // 500, np.arange(MANY) // 4

    def grouped(y: Any = LARGE_Y, given: Any = None, scale: str = "auto", **design: Any) -> Any:
        fitted = test(max_cuts=32, given=given, effect_scale=scale)
        fitted.fit(LARGE_X, y, LARGE_ARM, **design)
        assert fitted.max_cuts_ == 32, "The draws were not made by groups."
        return fitted

    return {
        "CumulativeProcessTest": lambda: sk.CumulativeProcessTest(highest, **SEED).fit(X, Y, ARM),
        "extended": lambda: test("extended", global_statistic="adaptive").fit(X, Y, ARM),
        "risk ratio": lambda: test(effect_scale="ratio").fit(X, CURED, ARM),
        "mean ratio": lambda: test(effect_scale="ratio").fit(X, COUNTS, ARM),
        "proportional odds": lambda: test(effect_scale="odds").fit(X, GRADES, ARM),
        "rate difference": lambda: test(effect_scale="rate_difference").fit(
            X, COUNTS, ARM, exposure=EXPOSURE
        ),
        "competing risks": lambda: test(effect_scale="risk", horizon=1).fit(
            X, competing_risks(), ARM
        ),
        "dose": lambda: test().fit(X, Y + DOSE * X["marker"] / 20, DOSE),
        "matched pairs": lambda: test().fit(X, Y, ARM, strata=PAIRS),
        "randomised clusters": lambda: test().fit(X, HOME_Y, HOME_ARM, clusters=HOMES),
        "matched clusters": lambda: test().fit(
            X, HOME_Y, HOME_ARM, clusters=HOMES, strata=HOMES // 2
        ),
        "many labels": lambda: test(adjust="smooth").fit(WIDE, BY_CLINIC, ARM),
        "classifier": lambda: test(adjust=LogisticRegression()).fit(X, CURED, ARM),
        "given on odds": lambda: test(given=["site"], effect_scale="odds").fit(X, CURED, ARM),
        "forward given": lambda: forward(test(given=["site"])).fit(X, BENT, ARM),
        "large": grouped,
        "large with strata": partial(grouped, strata=large_strata),
        "large with clusters": partial(grouped, clusters=large_clusters),
        "large given": partial(grouped, given=["age", "site"]),
        "large on odds": partial(grouped, LARGE_Y > 0, ["site"], "odds"),
        "large forward": lambda: forward(test(max_cuts=32)).fit(*LARGE),
    }


def third_subgroups() -> Cases:
    effects = partial(sk.SubgroupEffects, {"marker": [0.5], "site": None})
    finder = partial(sk.SubgroupFinder, **SEED)

    def confirmed() -> Any:
        return sk.SubgroupEffects(made("finder")).fit(*LARGE)

    def pooled() -> Any:
        copies = [np.append(Y[:360], np.roll(Y, 40 * k)[360:]) for k in range(1, 6)]
        return sk.pool_imputations([effects().fit(X, each, ARM) for each in copies])

    return {
        "adjusted forest": lambda: effects(adjust_for="all", closed="left", control="drug").fit(
            X, BENT, ARM, strata=STRATA, weights=WEIGHTS
        ),
        "forest given": lambda: sk.SubgroupEffects(["marker"], given=["site"]).fit(X, BENT, ARM),
        "forest of risks": lambda: effects().fit(X, CURED, ARM, strata=PAIRS),
        "forest of risk ratios": lambda: effects(effect_scale="ratio", adjust_for=["age"]).fit(
            X, CURED, ARM
        ),
        "forest of grades": lambda: effects(effect_scale="odds").fit(X, GRADES, ARM),
        "forest of rates": lambda: effects().fit(X, COUNTS, ARM, exposure=EXPOSURE),
        "forest of hazards": lambda: effects().fit(X, SURVIVAL, ARM, strata=STRATA),
        "forest of competing risks": lambda: effects(effect_scale="risk", horizon=1).fit(
            X, competing_risks(), ARM
        ),
        "forest of clusters": lambda: effects().fit(X, HOME_Y, HOME_ARM, clusters=HOMES),
        "forest of doses": lambda: effects().fit(X, Y, DOSE),
        "adjusted finder": lambda: finder(holdout=None, adjust_for="all", given=["site"]).fit(
            X, BENT, ARM
        ),
        "finder in clusters": lambda: finder().fit(X, HOME_Y, HOME_ARM, clusters=HOMES),
        "confirmed rule": confirmed,
        "pooled imputations": pooled,
    }


def third_predictions() -> Cases:
    blend, regressor = sk.TreatmentEffectRegressor, sk.ModifiedOutcomeRegressor
    targeting, marker = partial(sk.TargetingTest, n_folds=3, **SEED), X["marker"]
    return {
        "blend": lambda: blend(intervals=True).fit(X, BENT, ARM),
        "summary of a blend": lambda: {"summary": made("blend").summary()},
        "blend of arms": lambda: blend(control="drug").fit(X, CURED, THREE, strata=STRATA),
        "blend of time": lambda: blend(horizon=1).fit(X, SURVIVAL, ARM, clusters=CLUSTERS),
        "blend of many labels": lambda: blend().fit(WIDE, BY_CLINIC, ARM),
        "regressor with intervals": lambda: regressor(adjust="smooth", intervals=True).fit(
            X, BENT, ARM
        ),
        "regressor of many labels": lambda: regressor(adjust="smooth").fit(WIDE, BY_CLINIC, ARM),
        "regressor with classifier": lambda: regressor(adjust=LogisticRegression()).fit(
            X, CURED, ARM
        ),
        "regressor of rates": lambda: regressor(effect_scale="rate_difference").fit(
            X, COUNTS, ARM, exposure=EXPOSURE
        ),
        "targeting test": lambda: targeting().fit(X, BENT, ARM, strata=STRATA),
        "targeting test in clusters": lambda: targeting(Ridge()).fit(
            X[["marker"]], HOME_Y, HOME_ARM, clusters=HOMES
        ),
        "targeting curve": lambda: sk.targeting_curve(BENT, ARM, 3 * marker, X=X, adjust_for="all"),
        "targeting curve of time": lambda: sk.targeting_curve(
            SURVIVAL, THREE, marker, arm="high", horizon=1, clusters=CLUSTERS
        ),
        "policy scorer": lambda: sk.PolicyScorer(cost=1, budget=0.3),
        "targeting scorer": lambda: sk.TargetingScorer("autoc"),
    }


def third_analyses() -> Cases:
    def analysis(**options: Any) -> Any:
        test = sk.CombinedInteractionTest(adjust="smooth", n_permutations=499)
        return sk.TrialAnalysis(test, **options, **SEED)

    planned = {"subgroups": {"age": [65], "site": None}, "labels": {"marker": "Biomarker"}}
    return {
        "analysis": lambda: sk.TrialAnalysis(**planned, greater_is_better=True, **SEED).fit(
            X, BENT, ARM, strata=STRATA
        ),
        "analysis of risks": lambda: analysis(pairs=["marker", "site"]).fit(X, CURED, ARM),
        "analysis of survival": lambda: analysis(given=["site"]).fit(X, SURVIVAL, ARM),
        "analysis of arms": lambda: analysis(covariates=["marker", "site"]).fit(X, Y, THREE),
        "analysis of clusters": lambda: analysis().fit(X, HOME_Y, HOME_ARM, clusters=HOMES),
        "analysis of a rule": lambda: analysis(subgroups=made("finder"), details=False).fit(
            X, Y - GAIN, ARM
        ),
        "analysis with cautions": lambda: analysis(max_drivers=0).fit(
            X[["marker"]].assign(constant=1), np.append(100, Y[1:]), ARM
        ),
        "report": lambda: made("analysis of clusters").report(),
    }


def third_plans_and_data() -> Cases:
    def power(y: Any, effect: Any, scale: str = "auto", **options: Any) -> Any:
        test = sk.CombinedInteractionTest(n_permutations=199, effect_scale=scale)
        return sk.power_curve(X, y, effect, [80, 200], test=test, n_trials=12, **options, **SEED)

    def step(X: pd.DataFrame) -> pd.Series:
        return 1.0 * (X["marker"] > 0.5)

    return {
        "power": lambda: power(Y - GAIN, step, strata=STRATA),
        "power in clusters": lambda: power(Y - GAIN, step, clusters=HOMES, icc=0.1),
        "power on odds": lambda: power(CURED, lambda X: 1 + 8 * step(X), "odds"),
        "power on hazards": lambda: power(SURVIVAL, lambda X: 1 + 2 * step(X)),
        "survival outcome": competing_risks,
        "simulated trial": lambda: datasets.make_trial("PC-Int1", n_decoys=2, **SEED),
        "opt": lambda: datasets.load_opt(),
        "colon": lambda: datasets.load_colon(),
    }


def third_displays() -> Cases:
    def of(display: str, case: str, *data: Any) -> Any:
        return getattr(plot, display).from_estimator(made(case), *data)

    def forest() -> Any:
        display = of("SubgroupForestDisplay", "forest of risk ratios")
        del display.ax_, display.figure_  # Matplotlib cannot pickle a secondary axis.
        return display

    return {
        "ranking display": partial(of, "CovariateRankingDisplay", "analysis"),
        "forest display": forest,
        "process display": partial(of, "CumulativeProcessDisplay", "extended", X, Y, ARM),
        "effect display": partial(of, "TreatmentEffectDisplay", "risk ratio", X, CURED, ARM),
        "pair display": partial(of, "PairEffectDisplay", "PairInteractionTest", X, Y, ARM),
        "targeting display": lambda: plot.TargetingCurveDisplay.from_predictions(
            Y, ARM, X["marker"]
        ),
        "power display": lambda: plot.PowerCurveDisplay.from_pilot(
            X, Y - GAIN, lambda X: 2 * X["marker"], [80, 160], n_trials=5, **SEED
        ),
    }


def third_cases() -> Cases:
    return (
        third_tests()
        | third_subgroups()
        | third_predictions()
        | third_analyses()
        | third_plans_and_data()
        | third_displays()
    )


def third_uses() -> Uses:
    forest = {"forest display": plot.SubgroupForestDisplay.from_estimator}
    curve, effect = plot.TargetingCurveDisplay, plot.TreatmentEffectDisplay
    brief = forest | {"text": str, "subgroup summary": lambda it: it.subgroup_summary()}
    full = brief | {"report": lambda it: it.report()}
    model = {
        "interval": lambda it: it.predict_interval(X, 0.9),
        "recommend": lambda it: it.recommend(X, cost=1),
        "score": lambda it: it.score(X, BENT, ARM),
        "policy": lambda it: sk.PolicyScorer(cost=1).interval(it, X, BENT, ARM),
        "targeting display": lambda it: curve.from_estimator(it, X, BENT, ARM),
    }
    scorer = {"value": lambda it: it(made("regressor"), X, Y, ARM, strata=STRATA)}
    drawn = {"text": repr, "targeting display": curve}
    return {name: full for name in third_analyses() if name.startswith("analysis")} | {
        "analysis": full
        | {
            "ranking display": plot.CovariateRankingDisplay.from_estimator,
            "effect display": lambda it: effect.from_estimator(it, X, BENT, ARM, strata=STRATA),
        },
        "analysis of a rule": brief,
        "confirmed rule": forest,
        "blend": model,
        "blend of arms": {"recommend": lambda it: it.recommend(X, greater_is_better=False)},
        "regressor with intervals": model,
        "targeting test": {"targeting display": curve.from_estimator},
        "targeting curve": drawn,
        "policy scorer": scorer,
        "targeting scorer": scorer,
    }


def cases(release: str) -> Cases:
    parts = [first_cases, second_cases, third_cases][: 1 + RELEASES.index(release)]
    return {name: make for part in parts for name, make in part().items()}


def uses(release: str) -> Uses:
    parts = [first_uses, second_uses, third_uses][: 1 + RELEASES.index(release)]
    return {name: questions for part in parts for name, questions in part().items()}


@cache
def made(name: str) -> Any:
    """The object of a case. Some cases are built on others."""
    for part in first_cases, second_cases, third_cases:
        if name in (found := part()):
            return found[name]()
    raise KeyError(name)


def new_patients(estimator: Any) -> pd.DataFrame:
    return WIDE if estimator.n_features_in_ == WIDE.shape[1] else X


def command_lines(release: str) -> dict[str, str]:
    """The command's arguments, for the files of `write_files`."""
    lines = [
        {
            "command": "trial.csv --outcome y --exclude time,dead --strata block --control drug "
            "--adjust linear --alpha .01",
            "command on survival": "trial.csv --outcome time --event dead=1 --covariates marker "
            "age --tests extended --null sign",
        },
        {
            "command on counts": "wide.csv --outcome count --exposure years --clusters home "
            "--weights w --covariates marker grade --ordered grade=I,II,III --where site!=west "
            "--max-drivers 1",
            "command with a horizon": "wide.csv --outcome time --event dead=1 --horizon 1 "
            "--covariates marker age grade --given site --pairs marker age",
        },
        {
            "command with a plan": "wide.csv --outcome y --covariates marker age site "
            "--recommended --subgroups age=65 site --closed left --better higher "
            "--labels age=Age --output-effects effects.csv",
            "command on competing risks": "wide.csv --outcome time --event dead=1 --competing "
            "other=1 --horizon 1 --effect-scale risk --covariates marker site --adjust-for age "
            "--output-effects effects.csv",
        },
    ]
    shared = "--treatment arm --random-state 0 --output table.csv --report report.html"
    return {
        name: f"{line} {shared}"
        for added in lines[: 1 + RELEASES.index(release)]
        for name, line in added.items()
    }


def write_files() -> None:
    table = X.assign(y=Y, time=TIME, dead=1 * EVENT, arm=ARM, block=STRATA)
    table.to_csv("trial.csv", index=False)
    table = table.assign(count=COUNTS, years=EXPOSURE, w=WEIGHTS, home=CLUSTERS)
    table.assign(other=1 * IS_OTHER_EVENT).to_csv("wide.csv", index=False)


def run_command(line: str) -> str:
    """What the command prints."""
    with (
        patch.object(sys, "argv", ["skcumtest", *line.split()]),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            runpy.run_module("skcumtest", run_name="__main__")
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(errors.getvalue()) from stop
    return text.getvalue()


def command_outputs(line: str) -> dict[str, Any]:
    """What the command prints and writes, in the current folder."""
    write_files()
    outputs = {
        "text": run_command(line),
        "table": pd.read_csv("table.csv", encoding="utf-8-sig"),
        "html": Path("report.html").read_text(encoding="utf-8"),
    }
    if "--output-effects" in line:
        outputs["effects"] = pd.read_csv("effects.csv", encoding="utf-8-sig")
    first = outputs["table"].iloc[0]
    assert (first.iloc[0], first["significant"]) == ("marker", True), first
    return outputs
