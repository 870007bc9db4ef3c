"""The report's forest plots, laid out as rows of text that wrap on a phone and break over pages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects.words import Measure
from skcumtest._subgroups.forest import ForestTable
from skcumtest._subgroups.groups import UNPLACED
from skcumtest.plot._display import even_ticks, ratio_ticks

# A tick's label needs this share of the axis between it and either end.
_MARGIN = 0.03


def panels(
    forest: ForestTable,
    measure: Measure,
    shown: list[str],
    has_rings: bool = False,
) -> list[dict[str, Any]]:
    """One for each comparison, on one axis: the whole trial, then the ``shown`` covariates.

    Places along the axis are percentages.
    """
    owners = np.array(forest.covariates)
    rows = [0, *(int(k) for name in shown for k in 1 + np.flatnonzero(owners[1:] == name))]
    along: Callable[[Any], Any] = np.log if measure.is_ratio else lambda x: measure.factor * x
    with np.errstate(divide="ignore"):
        effects = along(forest.effects)
        shrunken = along(forest.shrunken)
    shrunken[: 1 if has_rings else None] = np.nan  # The whole trial has no ring.
    low, high = _extent(effects[rows], shrunken[rows])
    if measure.greater_is_better is not None:  # Each side of no effect needs room for its label.
        low, high = min(low, -high / 2), max(high, -low / 2)

    def place(values: Any) -> Any:
        return np.clip(100 * (values - low) / (high - low), 0, 100).round(1).tolist()

    inner = np.array([low, high]) + (high - low) * np.array([_MARGIN, -_MARGIN])
    if measure.is_ratio:
        ticks = [(place(np.log(tick)), f"{tick:g}") for tick in ratio_ticks(*np.exp(inner))]
    else:
        ticks = [(place(tick), f"{tick:zg}") for tick in even_ticks(*inner)]
    words = forest.rows(measure)

    def row(k: int, c: int) -> dict[str, Any]:
        estimate, lower, upper = effects[k, c]
        has_interval = np.isfinite([lower, upper]).any() and lower <= upper
        return words[c][k]._asdict() | {
            "estimate": place(estimate) if has_interval and np.isfinite(estimate) else None,
            "limits": [place(lower), place(upper)] if has_interval else None,
            "arrows": [has_interval and lower < low, has_interval and upper > high],
            "shrunken": place(shrunken[k, c]) if np.isfinite(shrunken[k, c]) else None,
        }

    assert forest.sides is not None
    return [
        {
            "comparison": comparison,
            "has_events": forest.events is not None,
            "has_arms": forest.has_arms,
            "unplaced": sorted({forest.subgroups[k] for k in rows} & {*UNPLACED}),
            "measure": measure,
            "ticks": ticks,
            "none": place(np.float64(0)),
            "favours": measure.favours(forest.sides[c]),
            "rows": [row(k, c) for k in rows],
        }
        for c, comparison in enumerate(forest.comparisons)
    ]


def _extent(effects: Floats, rings: Floats) -> tuple[float, float]:
    """With no effect and every estimate in view. The widest intervals may run off the ends."""
    known = effects[np.isfinite(effects).all(axis=-1)]
    low, high = -1.0, 1.0
    if len(known):
        middle = np.median(known[:, 0])
        reach = 2 * np.median(known[:, 2] - known[:, 1])
        ends = np.append([0, *known[:, 0]], np.clip(known, middle - reach, middle + reach))
        low, high = ends.min() - np.ptp(ends) / 15, ends.max() + np.ptp(ends) / 15
    # A one-sided interval shows its finite limit.
    one_sided = effects[np.isfinite(effects[..., 1:]).sum(axis=-1) == 1]
    marks = np.append(rings, one_sided)
    marks = marks[np.isfinite(marks)]
    margin = (high - low) / 15 or 1
    return (
        marks.min() - margin if np.any(marks < low) else low,
        marks.max() + margin if np.any(marks > high) else high,
    )
