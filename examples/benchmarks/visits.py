"""Repeated visits with dropout: level, coverage, width beside R's mmrm, and time."""

import subprocess
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from shutil import which
from typing import Any

import numpy as np
import pandas as pd
from _null_designs import NOISE, NullDesign
from _r import run_in_r
from _study import Study, error
from _visit_designs import DESIGNS, RARE_EVENTS, VisitDesign, groups

import skcumtest as sk
from skcumtest._effects import compare, normal_point, read_adjustment
from skcumtest._estimators.base import prepare_test
from skcumtest._testing import run_test
from skcumtest._trial import DesignArguments

N_TRIALS = 600
MOST_FALSE, LEAST_COVERED = 0.07, 0.93
BESIDE_COMPLETERS = "400 patients, four visits", "selective in one subgroup only"
# Rows that missed a target by under a standard error, and are run again on fresh trials.
NEAR_MISSES = "50 covariates", "curved dropout", "both curved"
N_FRESH = 8000
N_BESIDE_MMRM = 200

# The designs with lost outcomes that are in the calibration study's table of the worst.
WORST = [
    replace(NOISE, outcome="Pareto", n=260, effect=0, covariates="rare", carriers=24, prognosis=1),
    replace(NOISE, n=140, effect=0.3, covariates="tied", prognosis=2, shape="bends", adjusted=True),
]

MMRM = """
library(mmrm)
result <- do.call(rbind, lapply(split(long, long$trial), function(d) {
  d$visit <- relevel(factor(d$visit), as.character(max(d$visit))); d$id <- factor(d$id)
  fit <- mmrm(y ~ (arm + x0 + x1) * visit + us(visit | id), d)
  as.data.frame(t(summary(fit)$coefficients["armb", 1:3]))
}))
names(result) <- c("estimate", "error", "freedom")
result$margin <- result$error * qt(0.975, result$freedom)
"""


def one_trial(
    rng: np.random.Generator, design: VisitDesign, completers: bool = False
) -> list[float]:
    """Three false findings, and whether each group's limits cover. The trial is read only once."""
    data = design.simulate(rng)
    X, visits = data.pop("X"), data.pop("y")
    y = sk.visit_outcome(visits)
    if completers:
        y, data["weights"] = visits[:, -1], 1.0 * ~np.isnan(visits[:, -1])
    test = sk.CombinedInteractionTest(
        n_permutations=199, adjust="linear", effect_scale=design.scale, random_state=rng
    )
    test.set_params(covariates=[0, 1, 2])
    trial, estimand, spec = prepare_test(test, X, y, DesignArguments(**data))
    pvalues = run_test(trial, estimand, replace(spec, checks_data=False)).pvalues
    comparison = compare(trial, estimand, read_adjustment([0, 1], trial, estimand))[0]
    effects = map(comparison.effect, groups(X[trial.rows]))
    _, lower, upper = np.transpose([each.limits(normal_point(0.95)) for each in effects])
    is_missed = (design.true_effects < lower) | (design.true_effects > upper)
    return [*(pvalues[:2] <= 0.05), 3 * pvalues[:3].min() <= 0.05, *~is_missed]


def level_and_coverage(study: Study) -> Iterator[list[str]]:
    cases = []
    for name, design in DESIGNS.items():
        cases.append((name, design, False))
        if name in BESIDE_COMPLETERS:
            cases.append(("the same, by completers only", design, True))
    for name, design, completers in cases:
        n_trials = N_TRIALS // 4 if completers else N_TRIALS
        yield [name, *_rates(study.repeat(one_trial, n_trials, design, completers))]


def second_round(study: Study) -> Iterator[list[str]]:
    """The seeds follow from the case, which here is the design alone, so the trials are fresh."""
    for name in NEAR_MISSES:
        yield [name, *_rates(study.repeat(one_trial, N_FRESH, DESIGNS[name]))]


def rare_events(study: Study) -> Iterator[list[str]]:
    for name, design in RARE_EVENTS.items():
        yield [name, *_rates(study.repeat(one_trial, N_TRIALS, design))]


def _rates(trials: np.ndarray) -> list[str]:
    rates = trials.mean(axis=0)
    covered = rates[3], rates[4:].mean(), rates[4:].min()
    return [
        *(_marked(rate, rate > MOST_FALSE) for rate in rates[:3]),
        *(_marked(rate, rate < LEAST_COVERED) for rate in covered),
    ]


def _marked(rate: float, misses: bool) -> str:
    return f"**{rate:.3f}**" if misses else f"{rate:.3f}"


@dataclass(frozen=True)
class WithEarlierVisit(NullDesign):
    """Beside each outcome it gives the noise from which both that and the loss follow."""

    def _outcome(self, rng: Any, score: Any, dose: Any, noise: Any, exposure: Any) -> np.ndarray:
        return np.column_stack([noise, super()._outcome(rng, score, dose, noise, exposure)])


def one_of_the_worst(rng: np.random.Generator, design: WithEarlierVisit) -> list[bool]:
    data = design.simulate(rng)
    visits, weights = data.pop("y"), data.pop("weights")
    visits[weights == 0, -1] = np.nan
    ways = [
        {"y": visits[:, -1], "weights": weights},
        {"y": sk.visit_outcome(visits)},
        {"y": sk.visit_outcome(visits[:, -1])},
    ]
    test = sk.CombinedInteractionTest(n_permutations=199, random_state=rng, **design.parameters)
    return [test.fit(**data, **way).pvalues_[0] <= 0.05 for way in ways]


def worst_designs(study: Study) -> Iterator[list[Any]]:
    for each in WORST:
        design = WithEarlierVisit(**vars(each) | {"sampling": "missing outcomes"})
        yield [str(design), *study.repeat(one_of_the_worst, 2000, design).mean(axis=0)]


def widths(study: Study) -> Iterator[list[Any]]:
    """On the same trials. mmrm's model is true in all of them."""
    names = "400 patients, four visits", "dropout twice as selective", "100 patients"
    for name in (*names, "15% of visits missed"):
        rng = np.random.default_rng(0)
        ours, tables = [], []
        for trial in range(2 if study.quick else N_BESIDE_MMRM):
            data = DESIGNS[name].simulate(rng)
            X, visits, arms = data.values()
            effects = sk.SubgroupEffects([1], adjust_for=[0, 1])
            with warnings.catch_warnings(action="ignore", category=sk.SkcumtestWarning):
                ours.append(np.ptp(effects.fit(X, sk.visit_outcome(visits), arms).effect_ci_))
            wide = pd.DataFrame(visits).assign(trial=trial, arm=arms, x0=X[:, 0], x1=X[:, 1])
            wide = wide.rename_axis("id").reset_index()
            tables.append(wide.melt(["id", "trial", "arm", "x0", "x1"], None, "visit", "y"))
        theirs = 2 * run_in_r(MMRM, long=pd.concat(tables).dropna())["margin"].to_numpy()
        ratios = ours / theirs
        spread = ratios.std() / np.sqrt(len(ratios))
        yield [name, np.mean(ours), theirs.mean(), f"{ratios.mean():.2f} ± {spread:.2f}"]


def has_mmrm() -> bool:
    command = ["Rscript", "-e", "library(mmrm)"]
    return bool(which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def times(study: Study) -> Iterator[list[str]]:
    """Beside the same fit to the last visit, had nobody left."""
    estimators = (
        sk.SubgroupEffects([0, 1], adjust_for="all"),
        sk.CombinedInteractionTest(random_state=0),
        sk.TrialAnalysis(random_state=0),
    )
    for n, p in [(400, 3), (400, 20), (400, 500), (5000, 20), (100_000, 20)][
        : 1 if study.quick else None
    ]:
        design = VisitDesign(n=n, n_covariates=p)
        X, visits, arms = design.simulate(np.random.default_rng(0)).values()
        whole = replace(design, lost=(1e-9, 1e-9)).simulate(np.random.default_rng(0))["y"][:, -1]
        cells = []
        for estimator in estimators:
            seconds = np.empty((2 if n * p > 10**4 else 5, 2))
            for row in seconds:
                for k, y in enumerate((whole, sk.visit_outcome(visits))):
                    start = time.process_time()
                    with warnings.catch_warnings(action="ignore", category=sk.SkcumtestWarning):
                        estimator.fit(X, y, arms)
                    row[k] = time.process_time() - start
            plain, completed = seconds.min(axis=0)
            cells.append(f"{plain:.3f} s, {completed / plain - 1:+.0%}")
        yield [f"{n:,} by {p}", *cells]


def main() -> None:
    study = Study(__doc__)
    false = [f"p ≤ 0.05: {each}" for each in ("baseline score", "binary covariate")]
    covered = "Overall covers", "Subgroups cover, mean", "Subgroups cover, lowest"
    header = ["Design", *false, "Any of three, by Holm", *covered]
    study.table(
        "visits",
        header,
        level_and_coverage(study),
        f"{N_TRIALS} trials each, so a rate has a standard error of {error(0.05, N_TRIALS):.3f}; "
        f"{N_TRIALS // 4} for completers. Bold is over {MOST_FALSE} or under {LEAST_COVERED}.",
    )
    study.table(
        "visits_second_round",
        header,
        second_round(study),
        f"{N_FRESH:,} trials each, so a rate has a standard error of {error(0.05, N_FRESH):.3f}.",
    )
    study.table("visits_rare", header, rare_events(study), f"{N_TRIALS} trials each.")
    study.table(
        "visits_worst",
        ["Design", "The true weights", "With the earlier visit", "The last visit alone"],
        worst_designs(study),
        "The share of 2,000 trials with p ≤ 0.05.",
    )
    if has_mmrm():
        header = ["Design", "Width of our interval", "Of mmrm's", "Ratio"]
        study.table("visits_width", header, widths(study), f"Means of {N_BESIDE_MMRM} trials.")
    study.table(
        "visits_time",
        ["Patients by covariates", "`SubgroupEffects`", "The test", "`TrialAnalysis`"],
        times(study),
        "Processor time on one core without dropout, and what four visits with dropout add.",
    )


if __name__ == "__main__":
    main()
