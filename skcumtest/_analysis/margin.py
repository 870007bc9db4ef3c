"""The margin of a non-inferiority trial."""

import math
from numbers import Real
from typing import Any, NamedTuple

from skcumtest._effects import Comparison
from skcumtest._effects.words import Measure
from skcumtest._messages import Message, Setting
from skcumtest._validation import require
from skcumtest._warnings import warn


class Margin(NamedTuple):
    value: float  # a difference or a ratio, on the harmful side of no effect
    pvalues: list[float]  # by comparison: one-sided, against an overall effect that bad or worse

    @classmethod
    def of(cls, value: float, comparisons: list[Comparison]) -> "Margin":
        effect = math.log(value) if comparisons[0].scale.is_ratio else float(value)
        side = -math.copysign(1, effect)
        return cls(float(value), [c.overall.one_sided_pvalue(effect, side) for c in comparisons])


def warn_if_risk_is_good(greater_is_better: bool | None, comparison: Comparison) -> None:
    """For a model, ``greater_is_better`` refers to the predicted risk, and so is the reverse."""
    scale = comparison.scale
    if greater_is_better is False and scale.rises_with_hazard and scale.horizon is not None:
        warn(
            Message(
                Setting("greater_is_better"),
                " refers to the survival time, on every scale. As it is set, an earlier event, and "
                "so a higher risk, counts as good. If the event is a harm, reverse it.",
            )
        )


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
