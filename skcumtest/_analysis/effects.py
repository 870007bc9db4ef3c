"""The trial as an analysis estimates effects on it: one reading and one adjustment for them all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from skcumtest._analysis.columns import Columns
from skcumtest._effects import Adjustment, Comparison, compare, read_adjustment
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.fitted import arms_behind
from skcumtest._residuals import scale_for
from skcumtest._scales import Scale
from skcumtest._trial import Trial


@dataclass(frozen=True)
class Effects:
    trial: Trial  # with every column
    adjustment: Adjustment  # on the scale of the tests
    control: Any

    @classmethod
    def of(cls, columns: Columns, scale: Scale, adjust_for: Any, control: Any) -> "Effects":
        adjust_for = columns.by_name(adjust_for, "adjust_for")
        source = columns.whole if isinstance(adjust_for, list) else columns.tested
        return cls(columns.whole, read_adjustment(adjust_for, source, scale), control)

    @property
    def scale(self) -> Scale:
        return self.adjustment.scale

    def comparisons(self, arms: tuple[Any, ...] = ()) -> list[Comparison]:
        """Each arm against the control; or of ``arms``, the second against the first."""
        if arms not in self._compared:
            self._compared[arms] = compare(self.trial, self.adjustment, *(arms or [self.control]))
        return self._compared[arms]

    @cached_property
    def _compared(self) -> dict[tuple[Any, ...], list[Comparison]]:
        """A comparison keeps its overall effect, which most steps ask for."""
        return {}

    def arms_behind(self, test: BaseInteractionTest, place: int) -> tuple[Any, ...]:
        """Of several arms, the two with a result's evidence, the control first; otherwise none."""
        arms = arms_behind(test, place, self.trial.treatment)
        return tuple(arms[::-1] if self.control in arms[1:] else arms)

    def on(self, name: str, horizon: float | None) -> "Effects":
        if (name, horizon) == (self.scale.name, self.scale.horizon):
            return self
        scale = scale_for(self.trial, name, horizon)
        return replace(self, adjustment=replace(self.adjustment, scale=scale))
