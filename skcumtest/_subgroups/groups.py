"""Groups of patients by one covariate, made without a look at the outcome."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._bases import equal_bins
from skcumtest._statistics.quadrants import places
from skcumtest._subgroups.rules import Rule, Subgroup, round_between, show_number, value_label
from skcumtest._trial.columns import Column

# What a plot can show.
_MAX_ORDERED_LEVELS = 6
MAX_LEVELS = 20
_N_WINDOWS = 30
MISSING = "(missing)"
OTHERS = "the others"  # than those who meet a rule
NEW_LABELS = "(new labels)"
UNPLACED = [MISSING, NEW_LABELS]  # rows that no test of interaction includes


class Groups(NamedTuple):
    labels: np.ndarray  # text; or for windows, their medians
    members: Mask  # (n_groups, n_patients)
    is_ordered: bool = False  # apart from those in `UNPLACED`


def _ascending(column: Column) -> Floats:
    return np.sort(column.values[~np.isnan(column.values)])


def _within(column: Column, ranges: Floats) -> Mask:
    return (column.values >= ranges[:, :1]) & (column.values <= ranges[:, 1:])


def level_label(column: Column, value: float) -> str:
    is_exact = column.labels is None and column.kind == "number" and not column.origin
    return show_number(value) if is_exact else value_label(column, value)


def _levels(column: Column, most: int) -> Groups:
    """The largest of them, with numbered levels in the order of their numbers."""
    levels, sizes = np.unique(_ascending(column), return_counts=True)
    levels = np.sort(levels[np.argsort(-sizes, kind="stable")[:most]])
    labels = [level_label(column, level) for level in levels]
    if column.labels and not column.ordered and labels == sorted(labels):
        order = sorted(range(len(labels)), key=lambda k: _with_numbers(labels[k]))
        labels = [labels[k] for k in order]
        levels = levels[order]
    return Groups(np.array(labels, str), column.values == levels[:, None])


def _with_numbers(label: str) -> list[str | float]:
    """Its text and its numbers in turn, so that "site 2" sorts before "site 10"."""
    bare = label.lstrip("<>≤≥= ")
    parts = re.split(r"((?:^-)?\d+(?:\.\d+)?)", bare)
    key: list[str | float] = [float(part) if k % 2 else part for k, part in enumerate(parts)]
    if bare != label and len(key) > 1:  # "<65" comes before "65-80".
        key[1] = np.nextafter(float(key[1]), -np.inf if label[0] in "<≤" else np.inf)
    return key


def partition(
    name: str,
    column: Column,
    how: int | Floats | None,
    closed: str = "right",
    max_levels: int | None = MAX_LEVELS,
) -> Groups:
    """Everyone, in at most ``how`` groups or at its cut-points; None is levels or tertiles.

    ``closed`` is the end of a range that includes a cut-point of the user's. Patients without a
    value make one more group.
    """
    rule, x = Rule.on(name, column)
    values, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    if how is None:
        is_labelled = column.labels or not column.ordered
        most = (max_levels or len(values)) if is_labelled else _MAX_ORDERED_LEVELS
        how = most if len(values) <= most or not column.ordered else 3
    if isinstance(how, np.ndarray):
        labels, members, _ = _between(rule, x, how, closed)
    elif column.ordered and len(values) > how:
        last = equal_bins(sizes, how, "nearest")
        labels, members, _ = _between(
            rule, x, np.array([*map(round_between, values[last], values[last + 1])])
        )
    else:
        labels, members, _ = _levels(column, how - (len(values) > how))
    others = np.array([~members.any(axis=0) & ~np.isnan(x), np.isnan(x)])
    used = others.any(axis=1)
    return Groups(
        np.append(labels, np.array(["(the others)", MISSING])[used]),
        np.vstack([members, others[used]]),
        column.ordered,
    )


def merged(column: Column, merges: dict[str, Floats]) -> Groups:
    """Each name stands for some of the column's values. Any other level keeps a row of its own.

    Runs of an ordered column's values stay in its order.
    """
    values = column.values
    joined = np.array([np.isin(values, each) for each in merges.values()])
    rest = replace(column, values=np.where(joined.any(axis=0), np.nan, values))
    own = _levels(rest, len(values))
    labels, members = np.append([*merges], own.labels), np.vstack([joined, own.members])
    is_ordered = column.ordered and bool(members.any(axis=1).all())
    if is_ordered:
        lows, highs = np.transpose([(values[row].min(), values[row].max()) for row in members])
        order = np.argsort(lows)
        if is_ordered := bool(np.all(highs[order][:-1] < lows[order][1:])):
            labels, members = labels[order], members[order]
    if (is_missing := np.isnan(values)).any():
        labels, members = np.append(labels, MISSING), np.vstack([members, is_missing])
    return Groups(labels, members, is_ordered)


def by_rules(subgroup: Subgroup, columns: list[Column]) -> Groups:
    """Those outside, who are then the reference; those inside; and any who cannot be placed."""
    values = [*map(Rule.read, subgroup.rules, columns)]
    lacks = np.isnan([column.values for column in columns]).any(axis=0)
    is_placed = ~np.isnan(values).any(axis=0)
    inside = np.all([*map(Rule.holds, subgroup.rules, columns)], axis=0)
    labels = np.array([OTHERS, str(subgroup), NEW_LABELS, MISSING])
    members = np.array([is_placed & ~inside, inside, ~is_placed & ~lacks, lacks])
    shown = np.append([True, True], members[2:].any(axis=1))
    return Groups(labels[shown], members[shown])


def _between(rule: Rule, x: Floats, cuts: Floats, closed: str = "right") -> Groups:
    lower, upper = ("over {}", "up to {}") if closed == "right" else ("{} and over", "under {}")
    if closed == "left" and rule.kind == "date":
        lower, upper = "from {}", "before {}"
    starts = [lower.format(rule.show(cut)) for cut in cuts]
    ends = [upper.format(rule.show(cut)) for cut in cuts]
    labels = [ends[0], *map(", ".join, zip(starts[:-1], ends[1:], strict=True)), starts[-1]]
    places = np.searchsorted(cuts, x, side="left" if closed == "right" else "right")
    members = places == np.arange(len(labels))[:, None]
    return Groups(np.array(labels), members & ~np.isnan(x))


def windows(column: Column, share: float) -> Groups:
    """Sliding ones, each with this share of the patients; or levels, if there are few."""
    ascending = _ascending(column)
    is_few = len(np.unique(ascending)) <= _MAX_ORDERED_LEVELS
    if column.labels is not None or not column.ordered or is_few:
        return _levels(column, MAX_LEVELS)
    width = max(2, round(share * len(ascending)))
    starts = np.linspace(0, len(ascending) - width, _N_WINDOWS).round().astype(int)
    ranges = np.unique(np.column_stack([ascending[starts], ascending[starts + width - 1]]), axis=0)
    firsts = np.searchsorted(ascending, ranges[:, 0], side="left")
    lasts = np.searchsorted(ascending, ranges[:, 1], side="right") - 1
    medians = (ascending[(firsts + lasts) // 2] + ascending[(firsts + lasts + 1) // 2]) / 2
    # Where heavy ties give several windows one median, the first speaks for it.
    medians, first = np.unique(medians, return_index=True)
    # A line through so few would suggest a trend, and matplotlib has no axis for durations.
    if len(medians) < _MAX_ORDERED_LEVELS or column.kind == "duration":
        return _bins(column, ascending)
    shown = column.in_units(medians)
    if column.kind == "date":
        shown = shown.astype(np.int64).astype("M8[s]")
    return Groups(shown, _within(column, ranges[first]))


def _bins(column: Column, ascending: Floats) -> Groups:
    """Groups of about a tenth of the patients, or more where they are tied."""
    highs = np.unique(np.quantile(ascending, np.linspace(0.1, 1, 10), method="inverted_cdf"))
    lows = ascending[np.append(0, np.searchsorted(ascending, highs[:-1], "right"))]
    ranges = np.column_stack([lows, highs])
    labels = [" to ".join(value_label(column, end) for end in np.unique(each)) for each in ranges]
    return Groups(np.array(labels), _within(column, ranges))


def table_parts(column: Column) -> Groups:
    """Those of the table that the test of pairs examines."""
    found = places(column.values, not column.ordered)
    members = found == np.unique(found[found >= 0])[:, None]
    labels = [
        " to ".join(value_label(column, end) for end in np.unique(values[[0, -1]]))
        if column.ordered or len(values) == 1
        else "the rest"
        for values in (np.unique(column.values[each]) for each in members)
    ]
    return Groups(np.array(labels, str), members)
