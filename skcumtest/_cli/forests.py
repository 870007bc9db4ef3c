"""The report's forest plots, laid out as rows of text that wrap on a phone and break over pages."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from skcumtest import SubgroupEffects
from skcumtest._arrays import Floats
from skcumtest._cli import results
from skcumtest._cli.analysis import Analysis
from skcumtest._cli.findings import Finding
from skcumtest._cli.study import Study
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._subgroups.forest import Forest
from skcumtest._subgroups.groups import MAX_LEVELS
from skcumtest._subgroups.intervals import in_words
from skcumtest._subgroups.risk import baseline_risk
from skcumtest._trial import Trial

# All covariates are shown if there are this many or fewer, and otherwise the strongest.
_ALL_SHOWN, _STRONGEST = 12, 8
_MOST_LEVELS = 8
# Shrinking must learn from every covariate, or it would trust the strongest too much.
_MOST_SHRUNK = 200
_QUARTERS = ["Lowest quarter", "Second", "Third", "Highest quarter"]


def by_covariate(
    study: Study, analysis: Analysis, drivers: list[str], findings: Iterable[Finding]
) -> dict[str, Any]:
    """Each arm against the control, and any two others that a finding compares."""
    X, test = analysis.candidates, analysis.marginal.test_
    names = [name for name in test._names if _has_groups(X[name])] or test._names
    strongest = names if len(names) <= _ALL_SHOWN else names[:_STRONGEST]
    strata = [name for name in X if name not in study.X and 1 < X[name].nunique() <= MAX_LEVELS]
    shown = list(dict.fromkeys([*drivers, *strongest, *strata]))
    is_shrunk = len(names) <= _MOST_SHRUNK
    subgroups = {
        name: _MOST_LEVELS if X[name].dtype == "category" else None
        for name in shown + names * is_shrunk
    }
    effects = SubgroupEffects(subgroups, effect_scale=test.effect_scale_, horizon=test.horizon)

    def against(control: Any) -> dict[str, dict[str, Any]]:
        forest = _grow(effects.set_params(control=control), X, study)
        panels = _panels(forest, effects.effect_scale_, ["", *shown], is_shrunk)
        return {panel["comparison"]: panel for panel in panels}

    panels = against(None)
    for each in findings:
        if each.arms and each.comparison and each.comparison not in panels:
            panels[each.comparison] = against(each.arms["control"])[each.comparison]
    return {
        "panels": list(panels.values()),
        "event": effects.event_,
        "strata": strata,
        "n_shown": len(set(shown) & set(names)),
        "n_covariates": len(names),
        "is_shrunk": is_shrunk,
    }


def _grow(effects: SubgroupEffects, X: pd.DataFrame, study: Study) -> Forest:
    with warnings.catch_warnings(action="ignore"):  # The tests have warned of the data.
        return effects.fit(X, study.y, study.treatment, **study.design)._forest


def _has_groups(column: pd.Series) -> bool:
    is_identifier = column.dtype == "category" and column.nunique() == column.count()
    return column.nunique() > 1 and not is_identifier


def by_risk(study: Study, trial: Trial, test: BaseInteractionTest, seed: int) -> dict[str, Any]:
    """On the absolute scale, and then on the relative one if the outcome has one."""
    outcome, horizon = trial.outcome, test.horizon
    if outcome.times is not None:
        relative = "hazard"
        arms = trial.treatment.codes * (not trial.treatment.continuous)
        late = pd.Series(outcome.times).groupby(arms).quantile(0.9).min()
        tick = 10 ** np.floor(np.log10(late or 1) - 1)
        horizon = horizon or float(f"{late // tick * tick:.2g}")
    elif outcome.exposure is None and (
        outcome.event or study.is_scored or test.effect_scale_ == "odds"
    ):
        relative = "odds"
    else:
        relative = "rate" if outcome.values.min() >= 0 else ""
    ranks, beats_chance = baseline_risk(trial, seed)
    risk = pd.DataFrame({"risk": ranks}, study.X.index)
    scales = [("difference", horizon)] * (horizon != 0) + [(relative, None)] * bool(relative)
    found = []
    for scale, limit in scales:
        effects = SubgroupEffects({"risk": 4}, effect_scale=scale, horizon=limit)
        forest = _grow(effects, risk, study)
        n_groups = len(forest.subgroups) - 1
        names = (
            _QUARTERS
            if n_groups == 4
            else [f"Group {k + 1} of {n_groups}" for k in range(n_groups)]
        )
        forest = replace(forest, subgroups=[forest.subgroups[0], *names])
        measure = results.measure(scale, limit, study)
        if scale == "rate" != test.effect_scale_ and outcome.exposure is None:
            forest, measure = replace(forest, events=None), "ratio of means"  # It may be a score.
        panels = _panels(forest, scale, ["", "risk"], is_shrunk=False)
        found.append({"measure": measure, "is_ratio": scale != "difference", "panels": panels})
    return {"scales": found, "beats_chance": beats_chance}


def _panels(forest: Forest, scale: str, shown: list[str], is_shrunk: bool) -> list[dict[str, Any]]:
    """One for each comparison, on one axis. Places along it are percentages."""
    rows = [k for k, name in enumerate(forest.covariates) if name in shown]
    along: Any = np.asarray if scale == "difference" else np.log
    with np.errstate(divide="ignore"):
        effects, shrunken = along(forest.effects), along(forest.shrunken)
    low, high = _extent(effects[rows])

    def place(values: Floats) -> Any:
        return np.clip(100 * (values - low) / (high - low), -2, 102).round(1).tolist()

    ticks = [(place(along(tick)), f"{tick:zg}") for tick in _ticks(low, high, scale)]
    counts, has_ring = forest.counts_in_words(), np.isfinite(shrunken) & is_shrunk
    return [
        {
            "comparison": comparison,
            "has_events": forest.events is not None,
            "ticks": [tick for tick in ticks if 3 < tick[0] < 97],
            "none": place(np.float64(0)),  # type: ignore[arg-type]
            "rows": [
                {
                    "covariate": forest.covariates[k],
                    "subgroup": forest.subgroups[k],
                    "counts": counts[k, c],
                    "words": in_words(forest.effects[k, c]),
                    "places": place(effects[k, c]) if np.isfinite(effects[k, c]).all() else None,
                    "shrunken": place(shrunken[k, c]) if k and has_ring[k, c] else None,
                }
                for k in rows
            ],
        }
        for c, comparison in enumerate(forest.comparisons)
    ]


def _extent(effects: Floats) -> tuple[float, float]:
    """With no effect and every estimate in view. The widest intervals may run off the ends."""
    known = effects[np.isfinite(effects).all(axis=-1)]
    if not len(known):
        return -1, 1
    middle, reach = np.median(known[:, 0]), 2 * np.median(known[:, 2] - known[:, 1])
    ends = np.append(known[:, 0], np.clip(known, middle - reach, middle + reach))
    low, high = min(0, ends.min()), max(0, ends.max())
    return low - (high - low) / 15, high + (high - low) / 15


def _ticks(low: float, high: float, scale: str) -> Any:
    if scale == "difference":
        return ticker.MaxNLocator(4).tick_values(low, high)
    if high - low < 1.5:
        return [
            tick for tick in ticker.MaxNLocator(4).tick_values(*np.exp([low, high])) if tick > 0
        ]
    return (2 if high - low < 4 else 10.0 ** np.ceil((high - low) / 12)) ** np.arange(-8.0, 9)
