"""The treatment that each patient received: two arms, several, or doses."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.columns import Column, require_complete

MIN_ARM = 2
# With more doses than this, or one too rare to be an arm, outcomes are centred by regression.
_MAX_DOSE_ARMS = 20

# The participant flow: by arm, the numbers randomised and analysed.
Flow = dict[str, tuple[int, int]]

NO_TREATMENT = """\
{caller} needs the treatment, and none arrived. Pass it in one of these ways:
  directly:            {method}(X, y, treatment)
  to a pipeline step:  pipe.fit(X, y, stepname__treatment=treatment); this reaches fit only
  by metadata routing: sklearn.set_config(enable_metadata_routing=True), then
                       search.fit(X, y, treatment=treatment), or
                       cross_validate(pipe, X, y, params={{"treatment": treatment}})
  as a column of X:    treatment_column="arm" on each skcumtest step"""


@dataclass(frozen=True)
class Treatment:
    kind: Literal["binary", "dose", "multi_arm"]
    codes: Integers  # positions in `labels`, which are in category or sorted order
    labels: tuple[Any, ...]
    doses: Floats  # for each label; 0, 1, ... unless the labels are three or more numbers
    continuous: bool

    @property
    def received(self) -> Floats:
        """Each patient's dose."""
        return self.doses[self.codes]

    @property
    def arms(self) -> Integers:
        """The codes, or 0 for all if the doses are too many to be arms."""
        return np.zeros_like(self.codes) if self.continuous else self.codes

    def take(self, rows: Integers) -> "Treatment":
        return replace(self, codes=self.codes[rows])

    def control_first(self, control: Any) -> tuple[Any, ...]:
        """The arms' labels. A ``control`` of None is the first in category or sorted order."""
        if control is not None and control not in self.labels:
            raise ValueError(
                f"control must be None or one of {list(self.labels)}; got {control!r}."
            )
        first = 0 if control is None else self.labels.index(control)
        return self.labels[first], *self.labels[:first], *self.labels[first + 1 :]

    def with_control(self, control: Any) -> "Treatment":
        """Make ``control`` the first of two arms."""
        if control is None or control == self.labels[0]:
            return self
        if self.kind != "binary" or control != self.labels[1]:
            allowed = self.labels if self.kind == "binary" else self.labels[:1]
            raise ValueError(f"control must be None or one of {list(allowed)}; got {control!r}.")
        return replace(self, codes=1 - self.codes, labels=self.labels[::-1])

    def comparison(self, operator: str = "-") -> str:
        """What an effect is, such as "Drug - Placebo"; "1 / 0" would look like arithmetic."""
        if self.kind != "binary":
            return "per unit of dose" if self.labels == tuple(self.doses) else "per step of dose"
        return f" {operator} ".join(self.sides)

    @property
    def sides(self) -> tuple[str, str]:
        """Of two arms or of doses: what the treated side and the control are called."""
        if self.kind != "binary":
            return "higher doses", "lower doses"
        control, treated = map(arm_in_words, self.labels)
        return treated, control


def arm_in_words(label: Any) -> str:
    return str(label) if any(map(str.isalpha, str(label))) else f"arm {label}"


def _labels(column: Column, distinct: Floats) -> tuple[Any, ...]:
    return column.labels or tuple(
        int(dose) + int(column.origin) if dose.is_integer() else dose + column.origin
        for dose in distinct.tolist()
    )


def count_flow(treatment: Column, is_analysed: Mask) -> Flow:
    """Of the rows that have a treatment. Doses too many to be arms are split at their median."""
    has_arm = np.isfinite(treatment.values)
    distinct, codes = np.unique(treatment.values[has_arm], return_inverse=True)
    names = [*map(str, _labels(treatment, distinct))]
    if treatment.ordered and len(names) > _MAX_DOSE_ARMS:
        middle = min(int(np.median(codes)), len(names) - 2)
        codes = 1 * (codes > middle)
        names = ["the lower doses", "the higher doses"]
    randomised = np.bincount(codes).tolist()
    analysed = np.bincount(codes[is_analysed[has_arm]], minlength=len(names)).tolist()
    return dict(zip(names, zip(randomised, analysed, strict=True), strict=False))


def read_treatment(column: Column) -> Treatment:
    require_complete(column, "The treatment")
    distinct, sizes = np.unique(column.values, return_counts=True)
    codes = np.searchsorted(distinct, column.values)  # far faster than unique's own inverse
    labels = _labels(column, distinct)
    trimmed = [label.strip() if isinstance(label, str) else label for label in column.labels or ()]
    if "" in trimmed:
        raise ValueError(
            f"The treatment is missing in {sizes[trimmed.index('')]:,} of {len(codes):,} rows (a "
            "blank label). Drop those rows from every argument, or name their arm."
        )
    if len(set(trimmed)) < len(trimmed):
        raise ValueError(
            f"The treatment has labels that differ only in spaces: {list(labels[:8])}. Trim them."
        )
    if len(labels) < 2:
        raise ValueError(
            f"The treatment has one arm, {labels[0]!r}, for all {len(codes):,} sample(s). Pass at "
            "least two arms; in cross-validation, shuffle or stratify the folds."
        )
    small = sizes.min() < MIN_ARM
    if len(labels) > 2 and column.ordered:
        if len(codes) < 2 * MIN_ARM:
            raise ValueError(
                f"The treatment has {len(codes)} patients; pass {2 * MIN_ARM} or more."
            )
        return Treatment("dose", codes, labels, distinct, small or len(labels) > _MAX_DOSE_ARMS)
    if small:
        raise ValueError(
            f"Arm {labels[sizes.argmin()]!r} of the treatment has {sizes.min()} patient, too "
            f"small to test: an arm needs at least {MIN_ARM}. Drop it, or merge it with another."
        )
    kind: Any = "binary" if len(labels) == 2 else "multi_arm"
    return Treatment(kind, codes, labels, np.arange(len(labels), dtype=float), False)
