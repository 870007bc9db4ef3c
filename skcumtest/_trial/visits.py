"""An outcome that was measured at several visits, with gaps where patients were not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._messages import Message, Phrase
from skcumtest._trial.alignment import RowIndex
from skcumtest._trial.columns import Column, as_array, read_array, read_vector
from skcumtest._trial.frames import columns_of, is_frame
from skcumtest._trial.treatment import Treatment
from skcumtest._validation import require

# The fields of the array that `visit_outcome` returns. Everything is a field, so that nothing is
# lost when rows are taken from it. Only the first is always there.
_VISITS = "visits"  # with a field for each visit
_LEVELS = "levels"  # its fields are named for the labels that the codes 0, 1, ... stand for
_SHIFT = "shift"  # with a field for each arm that has one
_INDEX = "index"  # of a pandas table


@dataclass(frozen=True)
class Visits:
    names: tuple[str, ...]  # in order of time
    values: Floats  # (n_visits, n_patients), with NaN where the patient was not seen
    shifts: dict[str, float]  # by `arm_key`
    # Of the last visit in the whole trial, which a part of it keeps:
    lowest: float
    highest: float
    has_two_values: bool

    def take(self, patients: Integers) -> "Visits":
        return replace(self, values=self.values[:, patients])

    @property
    def is_seen(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def is_lost(self) -> Mask:
        """Who lacks the outcome, which is the last visit."""
        return np.isnan(self.values[-1])

    @property
    def is_present(self) -> Mask:
        """(n_visits, n_patients): who was seen at that visit or at a later one."""
        return np.logical_or.accumulate(self.is_seen[::-1])[::-1]

    @property
    def last_seen(self) -> Floats:
        """Each patient's latest value. It serves to sort them, and never as their outcome."""
        latest = np.full(self.values.shape[1], self.lowest)
        for visit in self.values:
            latest = np.where(np.isnan(visit), latest, visit)
        return latest

    @property
    def n_rarer(self) -> int:
        """Of an outcome with two values: how many were seen to have the rarer one."""
        outcomes = self.values[-1]
        return int(min(np.sum(outcomes == self.lowest), np.sum(outcomes == self.highest)))

    @property
    def known_share(self) -> float:
        """Who had the last visit: of all, or if that is less, of those who had the rarer value.

        Of an event that recurs, they are the likeliest to have it again.
        """
        is_known = ~self.is_lost
        is_rare = 2 * np.sum(self.values == self.highest) < self.is_seen.sum()
        had_it = np.any(self.values[:-1] == (self.highest if is_rare else self.lowest), axis=0)
        among_those = (is_known[had_it].sum() + 1) / (had_it.sum() + 1)
        return float(min(max(is_known.mean(), 1 / len(is_known)), among_those))

    def shift_by_arm(self, treatment: Treatment) -> Floats:
        keys = [*map(arm_key, treatment.labels)]
        if unknown := [key for key in self.shifts if key not in keys]:
            raise ValueError(
                f"shift names the arm {unknown[0]!r}, but the arms are {list(treatment.labels)}."
            )
        return np.array([self.shifts.get(key, 0.0) for key in keys])


def arm_key(label: Any) -> str:
    """The name of a field. As labels of an arm, True, 1 and 1.0 are the same."""
    is_number = isinstance(label, Real | np.bool_)
    return f"{float(label):.15g}" if is_number else str(label)


def visit_in_words(name: str) -> str:
    return name if any(map(str.isalpha, name)) else f"visit {name}"


def is_visit_outcome(y: Any) -> bool:
    names = y.dtype.names if isinstance(y, np.ndarray) else None
    return bool(names) and _VISITS in y.dtype.names and y.dtype[_VISITS].names is not None


def last_visit(y: Any) -> Column:
    return Column(np.array(y[_VISITS][y.dtype[_VISITS].names[-1]], float))


def levels_of(y: Any) -> tuple[str, ...] | None:
    return y.dtype[_LEVELS].names if _LEVELS in y.dtype.names else None


def read_visits(y: Any) -> Visits:
    names = y.dtype[_VISITS].names
    values = np.array([y[_VISITS][name] for name in names], float)
    arms = y.dtype[_SHIFT].names if _SHIFT in y.dtype.names else ()
    if any(np.ptp(y[_SHIFT][arm]) for arm in arms):
        raise ValueError("y joins outcomes with different shifts. Call visit_outcome once.")
    distinct = np.unique(values[-1, ~np.isnan(values[-1])])
    if not len(distinct):
        raise ValueError(
            Message(Phrase.Y, f" has no value at the last visit, {names[-1]!r}, for any patient.")
        )
    if np.isin(distinct, (0, 1)).all():
        distinct = np.arange(2.0)
    shifts = {arm: float(y[_SHIFT][arm][0]) for arm in arms}
    return Visits(names, values, shifts, distinct[0], distinct[-1], len(distinct) == 2)


def require_same_index(y: Any, index: RowIndex) -> None:
    """A table that was pivoted is sorted by patient, which the other arguments may not be."""
    if not is_visit_outcome(y) or _INDEX not in y.dtype.names or index.labels is None:
        return
    if not np.array_equal(y[_INDEX], _index_labels(index.labels)):
        raise ValueError(
            f"The pandas index of visits does not match that of {index.source}, so their rows may "
            "be different patients. Align them with .reindex, or if the order is right, pass "
            "visits.to_numpy()."
        )


def _index_labels(index: Any) -> np.ndarray:
    labels = np.asarray(index)
    if labels.dtype.kind == "O":  # It may hold numbers, as a nullable type does.
        labels = np.array([*map(arm_key, labels)])
    return labels


def visit_outcome(visits: Any, shift: Mapping[Any, float] | None = None) -> np.ndarray:
    """Build an outcome from repeated visits, of which patients may have missed any.

    Effects are then those at the last visit, had nobody left. Inside ``fit``, each patient gets one
    completed value, from regressions of the outcome and of staying on the covariates and the
    earlier visits, in each arm. That assumes that the missing values are missing at random: who
    leaves depends only on what was seen before, which the data cannot show.

    Parameters
    ----------
    visits : array-like or data frame of shape (n_samples, n_visits) or (n_samples,)
        A column for each visit after randomisation, in order of time, with missing values where
        the patient was not seen. The last is the outcome. They hold numbers, a binary variable or
        an ordered categorical. The baseline value belongs in X. Keep the patients who were never
        seen. A pandas index must be that of X.
    shift : mapping, default=None
        For a sensitivity analysis: from an arm to the amount that is added to its missing outcomes,
        beyond what is expected of like patients who stayed. For an event it is added to the risk.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        Its field ``visits`` has a field for each visit. Rows may be taken from it, as
        cross-validation does.

    References
    ----------
    Bang and Robins (2005), "Doubly robust estimation in missing data and causal inference models".

    Examples
    --------
    >>> import pandas as pd
    >>> from skcumtest import visit_outcome
    >>> y = visit_outcome(pd.DataFrame({"week 4": [12, 15], "week 8": [9, None]}))
    >>> y["visits"]["week 8"]
    array([ 9., nan])
    """
    columns = _read_columns(visits)
    levels = _common_levels(columns)
    fields = {
        _VISITS: _record({name: _numbers(name, each, levels) for name, each in columns.items()})
    }
    n = len(fields[_VISITS])
    if levels and [*columns.values()][-1].labels:
        fields[_LEVELS] = _record({str(level): np.zeros(n, bool) for level in levels})
    if shifts := _read_shift(shift):
        fields[_SHIFT] = _record({arm: np.full(n, amount) for arm, amount in shifts.items()})
    if hasattr(visits, "iloc"):
        fields[_INDEX] = _index_labels(visits.index)
    return _record(fields)


def _record(fields: dict[str, np.ndarray]) -> np.ndarray:
    n = len(next(iter(fields.values())))
    record = np.empty(n, [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        record[name] = values
    return record


def _read_columns(visits: Any) -> dict[str, Column]:
    if is_frame(visits):
        names = [*map(str, getattr(visits, "column_names", None) or visits.columns)]
        is_unique = len(set(names)) == len(names) and all(names)
        require(is_unique, "The names of the visits", "different, and not blank", names)
        table = columns_of(visits)
    elif (shape := as_array(visits).shape) and len(shape) == 1:
        name = getattr(visits, "name", None)
        table = {name if name and isinstance(name, str) else "1": visits}
    else:
        require(len(shape) == 2, "The shape of visits", "(n_samples, n_visits)", shape)
        table = {str(k): each for k, each in enumerate(as_array(visits).T, 1)}
    if not table:
        raise ValueError("visits has no columns. Pass one for each visit, in order of time.")
    return {name: _read_visit(data, f"Visit {name!r}") for name, data in table.items()}


def _read_visit(data: Any, name: str) -> Column:
    column = read_vector(data, name)
    if column.labels is None:
        return column
    labels = read_array(np.fromiter(column.labels, object), name)
    if labels.labels is not None:
        return column
    numbers = np.append(labels.numbers, np.nan)  # categories that are numbers
    return Column(numbers[np.nan_to_num(column.values, nan=-1).astype(int)])


def _common_levels(columns: dict[str, Column]) -> tuple[Any, ...]:
    """Of the visits that are not numbers, in their declared order or else sorted."""
    labelled = [each for each in columns.values() if each.labels]
    if not labelled:
        return ()
    last = labelled[-1]
    used = {label for each in labelled for label in each.labels or ()}
    if used <= set(last.categories) and last.ordered:
        return last.categories
    if len(used) != 2:
        raise ValueError(
            f"visits has {len(used)} unordered text level(s), such as {sorted(map(str, used))[:4]}."
            " Map them to numbers, merge them into two, or give every visit one ordered "
            "categorical type. A visit that was missed must be NaN or None."
        )
    is_declared = used <= set(last.categories)
    return tuple(sorted(used, key=last.categories.index if is_declared else str))


def _numbers(name: str, column: Column, levels: tuple[Any, ...]) -> Floats:
    if column.labels is not None:
        return column.recoded(levels)
    if column.kind == "date":
        raise ValueError(f"Visit {name!r} holds dates. Pass what was measured at each visit.")
    if n_infinite := np.count_nonzero(np.isinf(column.values)):
        raise ValueError(f"Visit {name!r} is infinite in {n_infinite:,} rows. Correct them.")
    return column.numbers


def _read_shift(shift: Any) -> dict[str, float]:
    if shift is None:
        return {}
    holds = isinstance(shift, Mapping) and all(
        arm_key(arm) and isinstance(amount, Real) and isfinite(amount)
        for arm, amount in shift.items()
    )
    require(holds, "shift", "None or a mapping from arms to numbers, as {'drug': 2}", shift)
    return {arm_key(arm): float(amount) for arm, amount in shift.items()}
