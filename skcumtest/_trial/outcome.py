"""The outcome: numeric, binary, ordinal, survival times, or the last of several visits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._messages import Message, Phrase
from skcumtest._trial.alignment import RowIndex
from skcumtest._trial.columns import (
    Column,
    read_array,
    read_vector,
    require_complete,
)
from skcumtest._trial.visits import Visits, is_visit_outcome, last_visit, levels_of, read_visits

_COMPETING = "competing"  # the optional third field of a survival outcome
# Times are equal if they differ by this share of the median: what subtracting two dates may leave.
_SAME_TIME = 1e-10
# A time within this share of the horizon is at it. It may have passed through float32.
_AT_HORIZON = 2e-7
_SEVERAL = (
    "Fit one outcome at a time; for survival data, pass skcumtest.survival_outcome(event, time), "
    "and for repeated visits, skcumtest.visit_outcome(visits)."
)


@dataclass(frozen=True)
class Outcome:
    values: Floats  # for a binary or survival outcome, 1 marks the event
    precision: float
    labels: tuple[Any, ...] | None = None
    times: Floats | None = None
    exposure: Floats | None = None
    exposure_unit: str | None = None  # if durations were turned into numbers
    n_grades: int | None = None  # of an ordinal outcome, scored 0, 1, 2, ...
    is_graded: bool = False  # whether it came as an ordered categorical, even of numbers
    competing: Mask | None = None  # whose follow-up ended in an event that rules this one out
    visits: Visits | None = None  # if the values are completed from them, by `_dropout`

    def take(self, rows: Integers) -> "Outcome":
        return replace(
            self,
            values=self.values[rows],
            times=None if self.times is None else self.times[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
            competing=None if self.competing is None else self.competing[rows],
            visits=None if self.visits is None else self.visits.take(rows),
        )

    @property
    def is_completed(self) -> bool:
        """Whether some patients lack the last visit. Values may then lie outside its range."""
        return self.visits is not None and bool(self.visits.is_lost.any())

    @property
    def is_observed(self) -> Mask:
        """Who had the outcome measured."""
        return np.ones(len(self.values), bool) if self.visits is None else ~self.visits.is_lost

    @property
    def observed(self) -> Floats:
        """The values that were measured, with NaN for the others."""
        return self.values if self.visits is None else self.visits.values[-1]

    @property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest value that was measured."""
        if self.visits is not None:
            return self.visits.lowest, self.visits.highest
        return float(self.values.min()), float(self.values.max())

    def before_completion(self) -> "Outcome":
        """With values that no model has touched, by which to sort the patients."""
        return self if self.visits is None else replace(self, values=self.visits.last_seen)

    def turned(self) -> "Outcome":
        """Of two labels, with the other as the event."""
        assert self.labels is not None
        visits = self.visits
        if visits is not None:
            shifts = {arm: -amount for arm, amount in visits.shifts.items()}
            visits = replace(visits, values=1 - visits.values, shifts=shifts)
        return replace(self, values=1 - self.values, labels=self.labels[::-1], visits=visits)

    def times_beside(self, horizon: float) -> Floats:
        """The survival times, with the horizon itself for any that only rounding parts from it."""
        assert self.times is not None
        return np.where(np.abs(self.times / horizon - 1) <= _AT_HORIZON, horizon, self.times)

    @property
    def ended(self) -> Mask:
        """Of survival times: who had the event or a competing one, and so was not censored."""
        had_event = self.values == 1
        return had_event if self.competing is None else had_event | self.competing

    @property
    def own_rates(self) -> Floats:
        """Each row's count over its exposure, or 0 where it has none."""
        assert self.exposure is not None
        return self.values / np.where(self.exposure > 0, self.exposure, np.inf)

    @property
    def is_indicator(self) -> bool:
        """It may be 0 for everyone."""
        if self.visits is not None:
            return self.visits.has_two_values and self.extremes == (0, 1)
        return bool(np.all((self.values == 0) | (self.values == 1)))

    @property
    def has_two_values(self) -> bool:
        """Whether it is an event that happens or not, and not two of several grades."""
        return self.n_grades is None and (self.is_indicator or self.event is not None)

    @cached_property
    def event(self) -> str | None:
        """The value that counts as 1, if there are two."""
        if self.times is not None:
            return "event"
        if self.labels is not None:
            return str(self.labels[-1])
        if self.visits is not None:
            return f"{self.visits.highest:g}" if self.visits.has_two_values else None
        lowest, highest = self.values.min(initial=np.inf), self.values.max(initial=-np.inf)
        has_two = lowest < highest and not np.any((self.values > lowest) & (self.values < highest))
        return f"{highest:g}" if has_two else None


def outcome_column(y: Any) -> Column:
    """y as it stands; of a survival outcome, the events."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if is_visit_outcome(y):
        return last_visit(y)
    if not _is_survival(y):
        return read_vector(y, "y", _SEVERAL)
    fields = [name for name in y.dtype.names if not (name == _COMPETING and _has_competing(y))]
    events = [name for name in fields if y.dtype[name].kind == "b"]
    if len(fields) != 2 or len(events) != 1 or y.ndim != 1:
        raise ValueError(
            f"A structured y must have a boolean event and a time; got {y.dtype}. {_SEVERAL}"
        )
    return Column(y[events[0]].astype(float))


def read_outcome(y: Any, rows: Integers, column: Column, exposure: Column | None) -> Outcome:
    """The columns hold only the ``rows`` of y that are kept."""
    if is_visit_outcome(y):
        return _read_visit_outcome(y[rows], exposure)
    outcome = _read_survival(y[rows], column.values) if _is_survival(y) else _read_values(column)
    if exposure is None:
        return outcome
    unit = "second" if exposure.kind == "duration" else None
    return replace(outcome, exposure=_read_exposure(exposure), exposure_unit=unit)


def _is_survival(y: Any) -> bool:
    return isinstance(y, np.ndarray) and bool(y.dtype.names)


def _has_competing(y: Any) -> bool:
    fields = y.dtype.names
    return len(fields) == 3 and _COMPETING in fields and y.dtype[_COMPETING].kind == "b"


def _read_values(column: Column) -> Outcome:
    require_complete(column, Phrase.Y)
    is_graded = column.labels is not None and column.ordered
    if column.labels is not None:
        if column.ordered and column.categories:
            # Unused grades count too, so that every fold of a trial has the same scores.
            grades = column.categories
            column = replace(column, values=column.recoded(grades), labels=grades)
        labels = read_array(np.fromiter(column.labels or (), object), "y")
        if labels.labels is None:  # categories that are numbers
            column = replace(labels, values=labels.values[column.values.astype(int)])
            require_complete(column, Phrase.Y)
        elif len(labels.labels) > 2 and column.ordered:
            return Outcome(
                column.values, column.precision, n_grades=len(labels.labels), is_graded=True
            )
        elif len(labels.labels) > 2:
            raise ValueError(
                f"y has {len(labels.labels)} unordered text levels, such as "
                f"{list(labels.labels[:4])}. Make it an ordered categorical, map the levels to "
                "scores, or merge them into two."
            )
    return Outcome(
        column.values * column.tick, column.precision, column.labels, is_graded=is_graded
    )


def _read_visit_outcome(y: Any, exposure: Column | None) -> Outcome:
    """Until they are completed, its values only serve to sort the patients."""
    if exposure is not None:
        raise ValueError(
            "exposure cannot go with repeated visits. Pass each visit's own rate, or else each "
            "patient's total count with their total exposure."
        )
    visits = read_visits(y)
    outcome = Outcome(visits.last_seen, float(np.finfo(float).eps), visits=visits)
    if (levels := levels_of(y)) is not None and len(levels) > 2:
        return replace(outcome, n_grades=len(levels), is_graded=True)
    return replace(outcome, labels=levels)


def _read_survival(y: Any, events: Floats) -> Outcome:
    times = _read_times(next(y[name] for name in y.dtype.names if y.dtype[name].kind != "b"))
    if not events.any():
        raise ValueError(
            Message(
                Phrase.Y,
                " has no events: every patient is censored, so there is nothing to compare. ",
                Phrase.CHECK_EVENTS,
                ".",
            )
        )
    competing = None
    if _has_competing(y) and y[_COMPETING].any():
        competing = np.array(y[_COMPETING])
        _require_one_ending(events == 1, competing)
    return Outcome(events, times.precision, times=_with_ties(times.numbers), competing=competing)


def _with_ties(times: Floats) -> Floats:
    """Times that differ only by rounding become equal, as by ``timefix`` in R's survival."""
    ascending = np.sort(times)
    gaps = np.diff(ascending)
    is_rounding = gaps <= _SAME_TIME * ascending[len(times) // 2]
    if not gaps[is_rounding].any():
        return times
    earliest = ascending[np.append(True, ~is_rounding)]
    return earliest[np.searchsorted(earliest, times, side="right") - 1]


def _require_one_ending(events: Mask, competing: Mask) -> None:
    if n_both := np.count_nonzero(events & competing):
        raise ValueError(
            f"{n_both:,} patient(s) are marked with both the event and a competing one. Mark only "
            "the one that came first, at its own time."
        )


def _read_marks(marks: Any, name: str, meaning: str) -> Mask:
    column = read_vector(marks, name)
    require_complete(column, name)
    if column.labels is not None or not np.isin(column.values, (0, 1)).all():
        found = column.labels or np.unique(column.values).tolist()
        raise ValueError(
            f"{name} must be True or 1 for {meaning}; got {found[:5]}. Pass a comparison, such as "
            "status == 'dead'."
        )
    return column.values == 1


def _read_exposure(column: Column) -> Floats:
    if column.labels is not None or column.kind == "date":
        raise ValueError("exposure must be numbers or durations, such as the time under study.")
    require_complete(column, "exposure")
    if n_negative := np.count_nonzero(column.numbers < 0):
        raise ValueError(f"exposure is negative in {n_negative:,} rows. Correct them.")
    if not column.numbers.any():
        raise ValueError("exposure is 0 in every row, so there is no rate.")
    return column.numbers


def _read_times(time: Any) -> Column:
    column = read_vector(time, "The survival time")
    require_complete(column, "The survival time")
    if column.labels is not None or column.kind == "date":
        raise ValueError("The survival time must be numbers or durations since randomisation.")
    if n_negative := np.count_nonzero(column.numbers < 0):
        raise ValueError(
            f"The survival time is negative in {n_negative:,} rows. Measure it from randomisation."
        )
    return column


def survival_outcome(event: Any, time: Any, competing: Any = None) -> np.ndarray:
    """Build a survival outcome, in the form that scikit-survival also uses.

    Parameters
    ----------
    event : array-like of shape (n_samples,)
        True or 1 where the event was seen, False or 0 where the patient was censored.
    time : array-like of shape (n_samples,)
        Time from randomisation to the event or to censoring. Durations become seconds.
    competing : array-like of shape (n_samples,), default=None
        True or 1 where follow-up ended, at ``time``, in a competing event: one that rules the
        event out, as death does relapse. ``event`` is False there. Effects up to a horizon then
        rest on the cumulative incidence, and a hazard ratio is the cause-specific one.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        With the fields ``event`` and ``time``, and ``competing`` if that was passed.

    References
    ----------
    The cumulative incidence is Aalen and Johansen's, as in ``survfit`` of R's survival package.

    Examples
    --------
    >>> from skcumtest import survival_outcome
    >>> survival_outcome([1, 0], [3.5, 12]).tolist()
    [(True, 3.5), (False, 12.0)]
    >>> survival_outcome([1, 0], [3.5, 12], competing=[0, 1]).tolist()
    [(True, 3.5, False), (False, 12.0, True)]
    """
    passed = {"event": event, "time": time}
    fields: dict[str, np.ndarray] = {
        "event": _read_marks(event, "event", "an event and False or 0 for censoring"),
        "time": _read_times(time).numbers,
    }
    if competing is not None:
        passed[_COMPETING] = competing
        meaning = "a competing event and False or 0 otherwise"
        fields[_COMPETING] = _read_marks(competing, "competing", meaning)
    RowIndex.of(passed, list(fields.values()))
    if competing is not None:
        _require_one_ending(fields["event"], fields[_COMPETING])
    y = np.empty(len(fields["time"]), [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y
