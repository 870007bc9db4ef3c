"""The level and power of the p for interaction, over many subgroups with few events."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _study import Study, error
from scipy import stats

from skcumtest import survival_outcome
from skcumtest._effects import compare, interaction_pvalue, read_adjustment
from skcumtest._effects.few_events import Tables, deviance_moments, upper_tail
from skcumtest._reading import read_trial
from skcumtest._scales.estimand import Estimand
from skcumtest._scales.links import IDENTITY, LOG, LOGIT
from skcumtest._trial import DesignArguments, read_given

N_TABLES = 1500
N_NULL = 400
N_POWER = 50
TARGETS = {0.05: 0.07, 0.01: 0.02}


class Case(NamedTuple):
    outcome: str
    n_sites: int
    n_per_site: int
    risk: float  # on control at the safest site; for counts, their mean
    effect: float  # a difference of risks, or a ratio
    design: str = "plain"
    spread: float = 1  # the highest site's baseline risk over the lowest's


# The effect scale and the horizon.
SCALES = {
    "risk difference": ("difference", None),
    "risk ratio": ("ratio", None),
    "odds ratio": ("odds", None),
    "rate ratio": ("rate", None),
    "rate difference": ("rate_difference", None),
    "hazard ratio": ("hazard", None),
    "risk by a horizon": ("risk", 1),
    "restricted mean": ("difference", 1),
    "difference in spend": ("difference", None),
    "ratio of spend": ("ratio", None),
    "proportional odds": ("odds", None),
}
LINKS = {"risk difference": IDENTITY, "risk ratio": LOG, "odds ratio": LOGIT}
TABLE_CASES = [
    Case("risk difference", 20, 100, 0.01, 0.07),
    Case("risk difference", 40, 100, 0.01, 0.02),
    Case("risk difference", 40, 600, 0.01, 0),
    Case("risk difference", 5, 200, 0.01, 0.05, "1:4"),
    Case("risk difference", 40, 10, 0.3, 0.2),
    Case("risk difference", 8, 40, 0.01, 0.9, spread=3),
    Case("risk ratio", 40, 200, 0.01, 2, spread=4),
    Case("risk ratio", 20, 200, 0.01, 0.15, "1:4", 3),
    Case("risk ratio", 8, 60, 0.2, 3, spread=1.5),
    Case("odds ratio", 5, 200, 0.01, 1),
    Case("odds ratio", 40, 100, 0.01, 1, spread=4),
    Case("odds ratio", 20, 200, 0.01, 10),
]
CASES = [
    Case("risk difference", 20, 100, 0.01, 0.07),
    Case("risk difference", 40, 100, 0.01, 0),
    Case("risk difference", 5, 200, 0.01, 0.01),
    Case("risk difference", 10, 150, 0.01, 0.02, "1:4, unequal sites", 4),
    Case("risk difference", 10, 200, 0.01, 0.03, "weights", 3),
    Case("risk difference", 10, 200, 0.02, 0.03, "clusters in sites"),
    Case("risk difference", 10, 200, 0.02, 0.03, "clusters across sites"),
    Case("risk difference", 5, 300, 0.02, 0.05, "adjusted"),
    Case("risk difference", 5, 300, 0.02, 0.02, "given"),
    Case("risk difference", 10, 150, 0.02, 0.03, "doses"),
    Case("risk difference", 5, 800, 0.09, 0.2),
    Case("risk ratio", 10, 200, 0.01, 5, "unequal sites", 4),
    Case("risk ratio", 5, 400, 0.03, 0.3, "adjusted"),
    Case("risk ratio", 10, 300, 0.01, 2, "three arms"),
    Case("odds ratio", 20, 100, 0.01, 1, spread=4),
    Case("odds ratio", 10, 200, 0.02, 2, "strata"),
    Case("odds ratio", 5, 200, 0.03, 2, "pairs"),
    Case("odds ratio", 5, 300, 0.02, 2, "given", 10),
    Case("rate ratio", 10, 200, 0.02, 2, "1:4", 4),
    Case("rate difference", 10, 100, 0.01, 0.05),
    Case("hazard ratio", 10, 200, 0.02, 0.3, "unequal sites", 4),
    Case("hazard ratio", 5, 200, 0.02, 2, "weights"),
    Case("hazard ratio", 5, 200, 0.02, 3, "strata, adjusted"),
    Case("hazard ratio", 5, 300, 0.03, 1, "clusters in sites"),
    Case("risk by a horizon", 10, 100, 0.01, 0.05),
    Case("restricted mean", 5, 200, 0.02, 0.05),
    Case("difference in spend", 10, 100, 0.01, 0.05),
    Case("ratio of spend", 10, 200, 0.03, 2, "1:4"),
    Case("proportional odds", 5, 100, 0.02, 2),
]


def design_of(rng: np.random.Generator, case: Case) -> tuple[pd.DataFrame, np.ndarray, Any, dict]:
    """X, each patient's dose from 0 to 1, their relative risk, and the arguments of `fit`."""
    n = case.n_sites * case.n_per_site
    rows = np.arange(n)
    sites = rows // case.n_per_site
    if "unequal sites" in case.design:  # The largest is about ten times the smallest.
        shares = rng.permutation(np.geomspace(1, 10, case.n_sites))
        sites = np.searchsorted(n * shares.cumsum() / shares.sum(), rows, side="right")
    X = pd.DataFrame({"site": pd.Categorical(sites), "x": rng.normal(size=n)})
    dose = 1.0 * (rng.random(n) < (0.2 if "1:4" in case.design else 0.5))
    frailty, passed = np.ones(n), {}
    if case.design == "weights":
        passed["weights"] = rng.lognormal(0, 0.7, n)
    elif case.design.startswith("clusters"):
        clusters = rows // 10 if case.design == "clusters in sites" else rows % (n // 20)
        dose = 1.0 * (clusters % 2)
        frailty = rng.gamma(1, 1, n)[clusters]
        passed["clusters"] = clusters
    elif "strata" in case.design:
        passed["strata"] = rows % 2
        dose = 1.0 * (rng.random(n) < np.where(rows % 2, 0.8, 0.4))
    elif case.design == "pairs":
        passed["strata"] = rows // 2
        dose = 1.0 * (rows % 2)
    elif case.design in ("doses", "three arms"):
        dose = rng.integers(3, size=n) / 2
    elif case.design == "given":
        X["x"] = rng.random(n) < 0.15 + 0.7 * sites / (case.n_sites - 1)
    if "adjusted" in case.design:
        frailty = np.exp(X["x"].to_numpy() - 0.5)
    passed["treatment"] = dose.astype(str) if case.design == "three arms" else dose
    return X, dose, frailty, passed


def pvalue(rng: np.random.Generator, case: Case, varies: bool) -> float:
    """If it ``varies``, the effect is larger in every third site."""
    X, dose, frailty, passed = design_of(rng, case)
    n = len(X)
    sites = X["site"].cat.codes.to_numpy()
    kind = case.outcome
    mean = case.risk * frailty * case.spread ** (sites / (case.n_sites - 1))
    larger = 1.0 * varies * (sites % 3 == 0)
    if case.design == "given":  # The effect follows x, and so differs between the sites.
        larger = larger + 0.5 * X["x"].to_numpy()
    if "odds" in kind:
        mean = 1 / (1 + (1 - mean) / mean / (case.effect * 5**larger) ** dose)
    elif "ratio" in kind:
        mean = mean * (case.effect * 5**larger) ** dose
    else:
        mean = mean + dose * (case.effect + larger * 0.08)

    y: Any = rng.random(n) < mean
    if kind.startswith("rate"):
        passed["exposure"] = rng.poisson(2, n) / 2  # 0 for one in seven
        y = rng.poisson(mean * passed["exposure"] * rng.gamma(0.3, 1 / 0.3, n))
    elif "spend" in kind:
        y = y * rng.lognormal(size=n)
    elif kind == "proportional odds":
        y = np.digitize(np.log(mean / (1 - mean)) + rng.logistic(size=n), [0, 1, 2])
    elif kind == "hazard ratio" or SCALES[kind][1]:
        u = rng.random(n)
        times = -np.log(u) / mean if kind == "hazard ratio" else u / mean
        censoring = rng.uniform(0, 3, n)
        y = survival_outcome(times < censoring, np.minimum(times, censoring))
    # The steps of `SubgroupEffects.fit`, without its slower checks, limits and shrinkage.
    trial = read_trial(X, y, DesignArguments(**passed))
    estimand = Estimand.of(trial, *SCALES[kind])
    adjustment = read_adjustment(["x"] if "adjusted" in case.design else None, trial, estimand)
    given = read_given(["x"] if case.design == "given" else None, trial)
    comparison = compare(trial, estimand, adjustment, given)[-1]
    effects = [comparison.effect(sites[trial.rows] == site) for site in range(case.n_sites)]
    return interaction_pvalue(comparison, effects)


def rival_pvalues(rng: np.random.Generator, case: Case) -> list[float]:
    """Ours, then the likelihood-ratio and score tests against chi-squared, from counts alone."""
    link = LINKS[case.outcome]
    n_treated = round(case.n_per_site * (0.2 if "1:4" in case.design else 0.5))
    sizes = np.tile([[n_treated], [case.n_per_site - n_treated]], case.n_sites)
    control = case.risk * np.geomspace(1, case.spread, case.n_sites)
    shift = case.effect if link is IDENTITY else np.log(case.effect)
    events = rng.binomial(sizes, [link.invert(link.apply(control) + shift), control])
    used = np.flatnonzero(events.any(axis=0) | (link is IDENTITY)).tolist()
    if len(used) < 2:
        return [1.0] * 3
    tables = Tables(1.0 * events, 1.0 * sizes, np.ones(case.n_sites), LOGIT, link).take(used)
    effects, _ = tables.fit()
    deviance, *moments = np.sum(deviance_moments(tables, effects), axis=1)
    risks = tables.fitted(effects)
    variances = np.maximum(tables.sizes * risks * (1 - risks), 1e-12)
    score = np.sum((tables.events - tables.sizes * risks) ** 2 / variances)
    return [upper_tail(deviance, *moments), *stats.chi2.sf([deviance, score], len(used) - 1)]


def described(case: Case) -> list[str]:
    highest = f" to {case.risk * case.spread:g}" if case.spread > 1 else ""
    sites = f"{case.n_sites} of {case.n_per_site}"
    return [case.outcome, case.design, sites, f"{case.risk:g}{highest}", f"{case.effect:g}"]


def rates(pvalues: np.ndarray) -> str:
    shares = {level: np.mean(pvalues <= level) for level in TARGETS}
    return " / ".join(
        f"**{share:.3f}**" if share > TARGETS[level] else f"{share:.3f}"
        for level, share in shares.items()
    )


def note(n_trials: int) -> str:
    return (
        f"Rates at levels 0.05 / 0.01, in {n_trials:,} trials a row with one effect at every site; "
        f"the standard errors are {error(0.05, n_trials):.3f} and {error(0.01, n_trials):.3f}. "
        "Bold is over the target of 0.07 / 0.02."
    )


def main() -> None:
    study = Study(__doc__)
    header = ["Scale", "Design", "Sites and patients", "Control risk", "Effect"]
    study.table(
        "sparse_tests",
        [*header, "Ours", "Likelihood ratio", "Score"],
        (
            [*described(case), *map(rates, study.repeat(rival_pvalues, N_TABLES, case).T)]
            for case in TABLE_CASES
        ),
        note(N_TABLES),
    )

    def row(case: Case) -> list[str]:
        power = np.mean(study.repeat(pvalue, N_POWER, case, True) <= 0.05)
        return [*described(case), rates(study.repeat(pvalue, N_NULL, case, False)), f"{power:.2f}"]

    study.table(
        "sparse_subgroups",
        [*header, "False positives", "Power"],
        map(row, CASES),
        f"{note(N_NULL)} Power is at 0.05, in {N_POWER} trials in which every third site has five "
        "times the ratio, or a difference larger by 0.08.",
    )


if __name__ == "__main__":
    main()
