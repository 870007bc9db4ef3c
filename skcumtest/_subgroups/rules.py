"""A subgroup as a condition on one covariate."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from skcumtest._arrays import Mask
from skcumtest._trial.columns import Column, Kind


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

    def holds(self, column: Column) -> Mask:
        """False where the value is missing, or is a label that the rule has not met."""
        x = (
            column.require_numbers(self.name, self.anchor)
            if self.labels is None
            else column.recoded(self.labels)
        )
        if self.levels is not None:
            return np.isin(x, self.levels)
        return ((x > self.low) | (self.low == -np.inf)) & (x <= self.high)

    def __str__(self) -> str:
        if self.labels is not None and self.levels is not None:
            shown = [self._show(level) for level in self.levels]
            return (
                f"{self.name} == {shown[0]}"
                if len(shown) == 1
                else f"{self.name} in [{', '.join(shown)}]"
            )
        if self.low == -np.inf:
            return f"{self.name} <= {self._show(self.high)}"
        if self.high == np.inf:
            return f"{self.name} > {self._show(self.low)}"
        return f"{self._show(self.low)} < {self.name} <= {self._show(self.high)}"

    def _show(self, value: float) -> str:
        label = value if self.labels is None else self.labels[int(value)]
        if self.anchor and self.labels is None:
            return str(self.anchor + int(np.floor(value)))
        if isinstance(label, float):
            return show_number(label, self.kind)
        return str(label) if isinstance(label, int | np.number) else repr(str(label))


def show_number(number: float, kind: Kind = "number") -> str:
    """Exactly; a date with a time zone is shown in UTC."""
    if kind == "date":
        return str(np.datetime_as_string(np.datetime64(round(number * 1e6), "us"), unit="auto"))
    if kind == "duration":
        return str(datetime.timedelta(seconds=number)).removesuffix(", 0:00:00")
    return repr(float(number)).removesuffix(".0")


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
