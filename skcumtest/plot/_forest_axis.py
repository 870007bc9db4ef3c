"""What every forest plot shares, in a figure or in a report's table: its axis and its markers."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest.plot._display import even_ticks, ratio_ticks

# A tick's label needs this share of the axis between it and either end.
_TICK_ROOM = 0.03
_SMALLEST_MARKER = 0.3  # of the largest's side


class ForestAxis(NamedTuple):
    """Its ends are differences, or the logs of ratios. Its methods take effects as shown."""

    low: float
    high: float
    is_ratio: bool

    @classmethod
    def around(
        cls, effects: Floats, rings: Floats, margin: float | None, is_ratio: bool, has_sides: bool
    ) -> "ForestAxis":
        """With no effect, the margin and every estimate in view. The widest intervals may run off.

        ``effects`` end with an estimate and its limits. If the sides have labels, both get room.
        """
        effects = _along(effects, is_ratio)
        known = effects[np.isfinite(effects).all(axis=-1)]
        low, high = -1.0, 1.0
        if len(known):
            middle = np.median(known[:, 0])
            reach = 2 * np.median(known[:, 2] - known[:, 1])
            ends = np.append([0, *known[:, 0]], np.clip(known, middle - reach, middle + reach))
            low, high = ends.min() - np.ptp(ends) / 15, ends.max() + np.ptp(ends) / 15
        # A one-sided interval shows its finite limit.
        one_sided = effects[np.isfinite(effects[..., 1:]).sum(axis=-1) == 1]
        marks = np.append(rings, np.nan if margin is None else margin)
        marks = np.append(_along(marks, is_ratio), one_sided)
        marks = marks[np.isfinite(marks)]
        room = (high - low) / 15 or 1
        low = marks.min() - room if np.any(marks < low) else low
        high = marks.max() + room if np.any(marks > high) else high
        if has_sides:
            low, high = min(low, -high / 2), max(high, -low / 2)
        return cls(float(low), float(high), is_ratio)

    def with_narrow_intervals(self, effects: Floats) -> "ForestAxis":
        """Long enough for every interval of up to twice the median width."""
        limits = _along(effects[..., 1:], self.is_ratio).reshape(-1, 2)
        if not len(limits := limits[np.isfinite(limits).all(axis=1)]):
            return self
        widths = np.ptp(limits, axis=1)
        narrow = limits[widths <= 2 * np.median(widths)]
        room = _TICK_ROOM * (self.high - self.low)
        low, high = min(self.low, narrow.min() - room), max(self.high, narrow.max() + room)
        return self._replace(low=float(low), high=float(high))

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    @property
    def ends(self) -> Floats:
        ends = np.array([self.low, self.high])
        return np.exp(ends) if self.is_ratio else ends

    def can_draw(self, value: float) -> bool:
        return bool(np.isfinite(_along(value, self.is_ratio)))

    def share(self, value: float) -> float:
        """How far along it lies, from 0 to 1."""
        offset = _along(value, self.is_ratio) - self.low
        return float(np.clip(offset / (self.high - self.low), 0, 1))

    def arrows(self, lower: float, upper: float) -> tuple[bool, bool]:
        """Whether each of these limits is beyond its end."""
        low, high = self.ends
        return bool(lower < low), bool(upper > high)

    def ticks(self) -> list[tuple[float, str]]:
        room = _TICK_ROOM * (self.high - self.low)
        inner = self._replace(low=self.low + room, high=self.high - room).ends
        values = ratio_ticks(*inner) if self.is_ratio else even_ticks(*inner)
        return [(value, f"{value:zg}") for value in values]


def marker_sizes(effects: Floats, is_ratio: bool, has_overall: bool = True) -> Floats:
    """For effects (n, 3): sides of up to 1, with areas in proportion to precision.

    The overall effect comes first, and is left out of the scale.
    """
    with np.errstate(invalid="ignore"):
        widths = np.diff(_along(effects[:, 1:], is_ratio))[:, 0]
    widths[~(np.isfinite(widths) & (widths > 0))] = np.inf
    narrowest = min(widths[int(has_overall) :].min(initial=np.inf), np.finfo(float).max)
    with np.errstate(over="ignore"):
        return np.clip(narrowest / widths, _SMALLEST_MARKER, 1)


def _along(values: Any, is_ratio: bool) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values) if is_ratio else np.asarray(values, float)
