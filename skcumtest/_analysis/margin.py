"""The margin of a non-inferiority trial."""

import math
from numbers import Real
from typing import Any, NamedTuple

from skcumtest._effects import Comparison
from skcumtest._effects.words import Measure
from skcumtest._messages import Message, Setting
from skcumtest._validation import require


class Margin(NamedTuple):
    value: float  # a difference or a ratio, on the harmful side of no effect
    pvalues: list[float]  # by comparison: one-sided, against an overall effect that bad or worse

    @classmethod
    def of(cls, value: float, comparisons: list[Comparison]) -> "Margin":
        effect = math.log(value) if comparisons[0].scale.is_ratio else float(value)
        side = -math.copysign(1, effect)
        return cls(float(value), [c.overall.one_sided_pvalue(effect, side) for c in comparisons])


def require_margin(margin: Any, greater_is_better: bool | None, comparison: Comparison) -> None:
    """Protocols often give a margin without its sign, so the sign alone is not trusted."""
    if margin is None:
        return
    is_number = isinstance(margin, Real) and not isinstance(margin, bool) and math.isfinite(margin)
    require(is_number, "margin", "a finite number", margin)
    if comparison.arms is None:
        raise ValueError(Message(Setting("margin"), " compares arms, but these are doses."))
    if greater_is_better is None:
        raise ValueError(
            Message(
                Setting("margin"), " needs ", Setting("greater_is_better"), ", to say what is harm."
            )
        )
    measure = Measure.of(comparison)._replace(greater_is_better=greater_is_better)
    largest = comparison.largest_effect
    if measure.is_ratio:
        low, high = (0.0, 1.0) if measure.is_good(1) else (1.0, math.inf)
    else:
        low, high = (-largest, 0) if measure.is_good(1) else (0, largest)
    ends = [f"above {low:g}"] * math.isfinite(low) + [f"below {high:g}"] * math.isfinite(high)
    rule = f"a harmful {comparison.scale.measure} for {comparison.name}: {' and '.join(ends)}"
    require(low < margin < high, "margin", rule, margin)
