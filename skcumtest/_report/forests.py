"""The report's forest plots, laid out as rows of text that wrap on a phone and break over pages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects.words import Measure
from skcumtest._subgroups.forest import ForestTable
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
    low, high = _extent(effects[rows])
    if measure.greater_is_better is not None:  # Each side of no effect needs room for its label.
        low, high = min(low, -high / 2), max(high, -low / 2)

    def place(values: Any) -> Any:
        return np.clip(100 * (values - low) / (high - low), -2, 102).round(1).tolist()

    inner = np.array([low, high]) + (high - low) * np.array([_MARGIN, -_MARGIN])
    if measure.is_ratio:
        ticks = [(place(np.log(tick)), f"{tick:g}") for tick in ratio_ticks(*np.exp(inner))]
    else:
        ticks = [(place(tick), f"{tick:zg}") for tick in even_ticks(*inner)]
    words = forest.rows(measure)

    def row(k: int, c: int) -> dict[str, Any]:
        has_ring = has_rings and k and np.isfinite(shrunken[k, c])
        return words[c][k]._asdict() | {
            "places": place(effects[k, c]) if np.isfinite(effects[k, c]).all() else None,
            "shrunken": place(shrunken[k, c]) if has_ring else None,
        }

    assert forest.sides is not None
    return [
        {
            "comparison": comparison,
            "has_events": forest.events is not None,
            "has_arms": forest.has_arms,
            "mean_noun": measure.mean_noun,
            "ticks": ticks,
            "none": place(np.float64(0)),
            "favours": measure.favours(forest.sides[c]),
            "rows": [row(k, c) for k in rows],
        }
        for c, comparison in enumerate(forest.comparisons)
    ]


def _extent(effects: Floats) -> tuple[float, float]:
    """With no effect and every estimate in view. The widest intervals may run off the ends."""
    known = effects[np.isfinite(effects).all(axis=-1)]
    if not len(known):
        return -1, 1
    middle = np.median(known[:, 0])
    reach = 2 * np.median(known[:, 2] - known[:, 1])
    ends = np.append(known[:, 0], np.clip(known, middle - reach, middle + reach))
    low = min(0, ends.min())
    high = max(0, ends.max())
    return low - (high - low) / 15, high + (high - low) / 15
