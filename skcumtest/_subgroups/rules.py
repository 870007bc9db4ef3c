"""A subgroup as conditions on covariates, and their values in words."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._trial.columns import Column, Kind
from skcumtest._trial.covariates import Covariates

_MOST_LISTED = 10


@dataclass(frozen=True)
class Rule:
    """``low < x <= high``, on numbers or on positions in ``labels``; or x among ``levels``."""

    name: str
    labels: tuple[Any, ...] | None = None
    low: float = -np.inf
    high: float = np.inf
    levels: tuple[int, ...] | None = None
    kind: Kind = "number"
    anchor: int = 0  # has been subtracted from `low` and `high`

    @classmethod
    def on(cls, name: str, column: Column) -> tuple["Rule", Floats]:
        """A rule that everyone meets, and the column in the terms of its bounds."""
        anchor = column.anchor if column.ordered else 0
        x = column.values if column.labels else column.require_numbers(name, anchor)
        return cls(name, column.labels, kind=column.kind, anchor=anchor), x

    def read(self, column: Column) -> Floats:
        """In the terms of its bounds; NaN for a missing value or an unseen level."""
        if self.labels is None or all(type(label) is float for label in self.labels):
            column.require_kind(self.name, self.kind)
        if self.labels is not None:
            return column.recoded(self.labels)
        return column.require_numbers(self.name, self.anchor)

    def holds(self, column: Column) -> Mask:
        """False where `read` has no value."""
        x = self.read(column)
        if self.levels is not None:
            return np.isin(x, self.levels)
        return ((x > self.low) | (self.low == -np.inf)) & (x <= self.high)

    def __str__(self) -> str:
        if self.labels is not None and self.levels is not None:
            shown = [self.show(level) for level in self.levels]
            return (
                f"{self.name} == {shown[0]}"
                if len(shown) == 1
                else f"{self.name} in [{', '.join(shown)}]"
            )
        if self.low == -np.inf:
            return f"{self.name} <= {self.show(self.high)}"
        if self.high == np.inf:
            return f"{self.name} > {self.show(self.low)}"
        return f"{self.show(self.low)} < {self.name} <= {self.show(self.high)}"

    def in_words(self, name: str) -> str:
        """For a reader who does not program, such as "Clinic MN" or "age over 60"."""
        if self.levels is not None:
            *first, last = shown = [self.show(level, quoted=False) for level in self.levels]
            sign = "" if any(map(str.isalpha, shown[0])) else "= "
            if len(shown) > _MOST_LISTED:
                first = shown[: _MOST_LISTED - 1]
                last = f"one of {len(shown) - len(first):,} more"
            return f"{name} {sign}{', '.join(first)} or {last}" if first else f"{name} {sign}{last}"
        ends = {"over": self.low, "up to": self.high}
        bounds = (f"{word} {self.show(at, False)}" for word, at in ends.items() if np.isfinite(at))
        return f"{name} {' and '.join(bounds)}"

    def show(self, value: float, quoted: bool = True) -> str:
        label = value if self.labels is None else self.labels[int(value)]
        if self.anchor and self.labels is None:
            return str(self.anchor + int(np.floor(value)))
        if isinstance(label, float):
            return show_number(label, self.kind)
        return str(label) if isinstance(label, int | np.number) or not quoted else repr(str(label))


@dataclass(frozen=True)
class Subgroup:
    """The patients who meet one rule, or both of two."""

    rules: tuple[Rule, ...]
    positions: tuple[int, ...]  # the column of X for each
    opposite: Rule | None = None  # the other side, if it is as simple to state

    def sides(self, covariates: Covariates) -> tuple[Mask, Mask]:
        """Who is inside and who is outside. A patient who lacks a value is neither."""
        columns = [covariates.column(covariates.index(each)) for each in self.positions]
        inside = np.all([*map(Rule.holds, self.rules, columns)], axis=0)
        return inside, ~inside & ~np.isnan([column.values for column in columns]).any(axis=0)

    def turned(self) -> "Subgroup":
        """The same split, named by its other side if that can be."""
        if self.opposite is None:
            return self
        return Subgroup((self.opposite,), self.positions, self.rules[0])

    def __str__(self) -> str:
        return " and ".join(map(str, self.rules))


def value_label(column: Column, value: float) -> str:
    """One of a column's values, as its owner would write it."""
    if column.labels is not None:
        return str(column.labels[int(value)])
    number = column.in_units(value)
    if column.kind != "number":
        return show_number(round(number), column.kind)[: 10 if column.kind == "date" else None]
    spread = column.interquartile_range
    digits = (
        3 + int(np.log10(max(1, abs(number) / spread))) if spread and np.isfinite(number) else 3
    )
    return show_number(number if number.is_integer() else float(f"{number:.{digits}g}"))


def show_number(number: float, kind: Kind = "number") -> str:
    """Exactly; a date with a time zone is shown in UTC."""
    if kind == "date":
        return str(np.datetime_as_string(np.datetime64(round(number * 1e6), "us"), unit="auto"))
    if kind == "duration":
        return str(datetime.timedelta(seconds=number)).removesuffix(", 0:00:00")
    return repr(float(number) + 0.0).removesuffix(".0")  # Adding 0 turns -0 into 0.


def round_between(value: float, following: float) -> float:
    """The number with the fewest decimals from ``value`` up to but not at ``following``."""
    if not np.isfinite(value):
        return float(min(np.floor(following) - 1, 0))
    for decimals in range(16):
        for candidate in (
            round(float(value), decimals),
            round(float(value) + 10.0**-decimals / 2, decimals),
        ):
            if value <= candidate < following:
                return candidate
    return float(value)
