"""An effect in words."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._effects.comparison import Comparison


def in_words(interval: Floats, unit: str = "", least_decimals: int = 0) -> str:
    """Such as "0.62 (0.48 to 0.81)", with as many decimals as its width deserves."""
    estimate, lower, upper = interval
    if estimate == np.inf and 0 < lower < np.inf:  # a ratio to an arm without events
        limit = in_words(np.array([lower, lower, 2 * lower]), least_decimals=2 * (lower < 100))
        return f"infinite ({limit.split()[0]} or more)"
    if not np.isfinite(interval).all():
        return "not estimable"
    form = "z" + _form(interval, least_decimals)
    return f"{estimate:{form}}{unit} ({lower:{form}} to {upper:{form}})"


def _form(interval: Floats, least_decimals: int) -> str:
    estimate, lower, upper = interval
    finest = min(upper - lower, abs(estimate) if 0 < lower < upper / 10 else np.inf)
    decimals = max(least_decimals, int(np.ceil(0.7 - np.log10(finest / 3)))) if finest else 3
    nearest = min(abs(lower), abs(upper))
    if 0 < nearest < 0.5 / 10**decimals:  # Rounding must not hide on which side of 0 it lies.
        decimals += 1 + (nearest < 0.05 / 10**decimals)
    return f",.{decimals}f" if decimals < 8 and np.abs(interval).max() < 1e9 else ".3g"


def column_in_words(intervals: Floats, is_ratio: bool, in_points: bool) -> list[str]:
    """Intervals (n, 3) with one number of decimals: that of the first, as it would stand alone.

    A limit just under 0 keeps its sign.
    """
    finite = intervals[np.isfinite(intervals).all(axis=1)]
    like = finite[0] if len(finite) else np.ones(3)
    form = _form(like, 2 if is_ratio and like[2] < 100 else int(in_points))

    def limit(value: float) -> str:
        return f"{value + 0:{form if abs(value) < 1e5 * max(1, abs(like[2])) else '.3g'}}"

    def words(estimate: float, lower: float, upper: float) -> str:
        if estimate == np.inf and 0 < lower < np.inf:
            return f"infinite ({limit(lower)} or more)"
        if not np.isfinite([estimate, lower, upper]).all():
            return "not estimable"
        return f"{estimate:z{form}} ({limit(lower)} to {limit(upper)})"

    return [words(*interval) for interval in intervals]


def has_one_limit(ratios: Floats) -> Mask:
    """Which intervals (..., 3) are of a ratio of 0 or infinity, with a limit on the other side."""
    estimates, lower, upper = np.moveaxis(ratios, -1, 0)
    return np.asarray(((estimates == 0) & (upper < np.inf)) | ((estimates == np.inf) & (lower > 0)))


def in_points(percentages: Floats) -> str:
    return in_words(percentages, " points", least_decimals=1)


def needed_in_words(numbers: Floats | None, name: str = "NNT") -> str:
    """Such as "NNT 12 (8 to 25)", rounded up as is usual; or nothing."""
    if numbers is None or np.isnan(numbers).any():
        return ""
    estimate, lower, upper = np.ceil(np.round(numbers, 6))
    return f"{name} {estimate:,.0f} ({lower:,.0f} to {upper:,.0f})"


class Measure(NamedTuple):
    """How to word the effects of a scale, once the trial is gone."""

    words: str  # that follow "the"
    is_ratio: bool
    contrast_noun: str
    mean_noun: str  # empty if the arms have no means
    risk_origin: float  # the outcome's value without the event
    risk_unit: float | None  # what the event adds to that; None unless the outcome is an event
    rises_with_hazard: bool
    greater_is_better: bool | None = None  # of the outcome, or of a survival time

    @classmethod
    def of(cls, comparison: Comparison) -> "Measure":
        scale = comparison.scale
        in_points = scale.is_binomial and not scale.is_ratio
        return cls(
            words=scale.measure + (", in percentage points" if in_points else ""),
            is_ratio=scale.is_ratio,
            contrast_noun=scale.contrast_noun(),
            mean_noun=scale.mean_noun if comparison.has_arm_means else "",
            risk_origin=scale.origin,
            risk_unit=scale.unit if scale.is_binomial else None,
            rises_with_hazard=scale.rises_with_hazard,
        )

    @property
    def in_points(self) -> bool:
        return self.risk_unit is not None and not self.is_ratio

    @property
    def factor(self) -> float:
        """What effects are multiplied by to be shown."""
        return 100 / self.risk_unit if self.risk_unit and self.in_points else 1.0

    def effect(self, interval: Floats) -> str:
        if self.in_points:
            return in_points(self.factor * interval)
        return in_words(interval, least_decimals=2 if self.is_ratio and interval[2] < 100 else 0)

    def column(self, intervals: Floats) -> list[str]:
        """Effects for a table, whose heading gives their unit."""
        return column_in_words(self.factor * intervals, self.is_ratio, self.in_points)

    def value(self, effect: float) -> str:
        """One that the user chose, such as a margin."""
        return f"{self.factor * effect:.6g}" + " points" * self.in_points

    def means(self, means: Floats) -> list[tuple[str, ...]]:
        """Pairs (n, 2) such as ("12.1%", "20.3%"), with the digits that show the first to differ.

        A pair is empty if it has no means.
        """
        is_known = ~np.isnan(means).any(axis=1) & bool(self.mean_noun)
        if not is_known.any():
            return [()] * len(means)
        if self.risk_unit is not None:
            means = (means - self.risk_origin) / self.risk_unit
            first = means[is_known][0]
            form = "z.2%" if np.any((first > 0) & (first < 0.01)) else "z.1%"
        else:
            first = means[is_known][0]
            size = np.abs(first).max()
            finest = np.clip(np.ptp(first), size / 10_000, size / 100) or 1
            decimals = max(0, -int(np.floor(np.log10(finest))))
            form = f"z,.{decimals}f" if decimals < 8 and size < 1e9 else ".3g"
        return [
            tuple(f"{mean:{form}}" for mean in pair) if not np.isnan(pair).any() else ()
            for pair in means
        ]

    def is_good(self, difference: float) -> bool:
        return (difference > 0) == (self.greater_is_better != self.rises_with_hazard)

    def needed(self, numbers: Floats, effect: Floats, is_short: bool = False) -> str:
        """The number needed to treat; or to harm, if the effect is known to be a harm."""
        if self.greater_is_better is not None and not self.is_good(effect[0]):
            return needed_in_words(numbers, "NNH" if is_short else "number needed to harm")
        return needed_in_words(numbers, "NNT" if is_short else "number needed to treat")

    def favours(self, sides: tuple[str, str]) -> list[str]:
        """What lower and higher effects favour. ``sides`` are the treated one and the control."""
        if self.greater_is_better is None:
            return []
        higher, lower = sides if self.is_good(1) else sides[::-1]
        return [f"Favours {lower}", f"Favours {higher}"]


def percent(risk: float) -> str:
    return f"{100 * risk:z.{2 if 0 < risk < 0.01 else 1}f}%"


def level_in_words(level: float) -> str:
    """Such as "97.5%"."""
    return f"{100 * level:.10g}%"


def times_in_words(times: Floats) -> np.ndarray:
    """With the decimals that give a typical one three digits. NaN is "NR", for not reached."""
    known = times[times > 0]
    decimals = max(0, 2 - int(np.floor(np.log10(np.median(known))))) if len(known) else 0
    words = ["NR" if np.isnan(time) else f"{time:,.{decimals}f}" for time in times.ravel()]
    return np.reshape(words, times.shape)


def pvalue_in_words(pvalue: float) -> str:
    """Such as "= 0.031", to follow "p"; empty for NaN."""
    if np.isnan(pvalue):
        return ""
    if pvalue < 0.001:
        return "< 0.001"
    # Rounding must not hide on which side of 0.05 it lies.
    decimals = 4 if f"{pvalue:.3f}" == "0.050" else 3 if pvalue < 0.1 else 2
    return f"= {pvalue:.{decimals}f}"
