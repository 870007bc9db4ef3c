"""The level of an effect's p-value, of the conditional one's, and of the test for trend.

The treatment does nothing. The subgroups are the tertiles of a prognostic column, so their risks or
means differ. The conditional model has that column, or else the strata.
"""

from dataclasses import replace

import numpy as np
from _null_designs import NOISE
from _study import Study, rejections

from skcumtest._effects import compare, normal_point, read_adjustment, trend_pvalue
from skcumtest._reading import read_trial
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.groups import partition
from skcumtest._trial import DesignArguments

N_TRIALS = 1500
USUAL = replace(NOISE, n=300, effect=0, carriers=3, correlation=0, prognosis=0.5)
CLUSTERS = {"sampling": "whole clusters", "cluster_size": 25, "cluster_share": 0.5}
DESIGNS = {
    "normal, 10 against 90": {"n": 100, "arms": "9:1"},
    "log-normal, 9:1": {"outcome": "log-normal", "arms": "9:1"},
    "ratio of skewed means, 9:1": {"outcome": "lift", "arms": "9:1"},
    "risk difference, 2%, 3:1": {"outcome": "binary", "risk": 0.02, "arms": "3:1", "n": 600},
    "risk ratio, 10%, 9:1": {"outcome": "risk ratio", "risk": 0.1, "arms": "9:1"},
    "odds, 2%": {"outcome": "odds", "risk": 0.02, "n": 600},
    "odds, strata of 4": {"outcome": "odds", "strata": "strata of 4"},
    "counts, 3:1": {"outcome": "count", "arms": "3:1"},
    "five grades, 9:1": {"outcome": "five grades", "arms": "9:1"},
    "hazard, 9:1": {"outcome": "survival", "arms": "9:1"},
    "restricted mean, 3:1": {"outcome": "time alive", "arms": "3:1"},
    "normal, 12 uneven clusters": CLUSTERS,
    "odds, 12 uneven clusters": CLUSTERS | {"outcome": "odds"},
    "hazard, 12 uneven clusters": CLUSTERS | {"outcome": "survival"},
}


def pvalues(rng: np.random.Generator, name: str) -> list[float]:
    """Overall, in the lowest tertile, and for trend: of average effects, then conditional ones."""
    design = replace(USUAL, **DESIGNS[name])
    data = design.simulate(rng)
    trial = read_trial(
        data["X"], data["y"], DesignArguments(*map(data.get, DesignArguments._fields))
    )
    estimand = Estimand.of(trial, design.settings["effect_scale"], design.settings["horizon"])
    tertiles = partition("x0", trial.covariates.column(0), 3).members
    found = []
    for conditional in False, True:
        if conditional and estimand.horizon:
            return [*found, np.nan, np.nan, np.nan]
        columns = [0] if conditional and data["strata"] is None else None
        adjustment = read_adjustment(columns, trial, estimand)
        [comparison] = compare(trial, estimand, adjustment, conditional=conditional)
        effects = [*map(comparison.effect, tertiles)]
        for effect in comparison.overall, effects[0]:
            _, lower, upper = effect.limits(normal_point(0.95))
            assert (lower > 0 or upper < 0) == (effect.pvalue < 0.05)
            found.append(effect.pvalue)
        found.append(trend_pvalue(comparison, effects))
    return found


def row(study: Study, name: str) -> list[str]:
    found = study.repeat(pvalues, N_TRIALS, name).T
    columns = [(found[0], 0.05), (found[0], 0.01), *((each, 0.05) for each in found[1:])]
    return [name, *("" if np.isnan(p).all() else rejections(p, level) for p, level in columns)]


if __name__ == "__main__":
    study = Study(__doc__)
    study.table(
        "effect_pvalues",
        [
            "Design",
            "Overall",
            "At 0.01",
            "Subgroup",
            "Trend",
            "Conditional: overall",
            "Subgroup",
            "Trend",
        ],
        (row(study, name) for name in DESIGNS),
        f"The share of {N_TRIALS:,} trials with p at most 0.05; its standard error is 0.006. Bold "
        "is over the level by three of those.",
    )
