"""A file's columns, each in the type in which the file stores it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers, Mask
from skcumtest._files.cells import DecimalMarks, tidy
from skcumtest._files.names import find, some
from skcumtest._trial.columns import EXACT_INTEGERS
from skcumtest._warnings import warn

Rows = dict[int, list[Any]]

# A column without a name that is emptier than this holds remarks in the margin.
_STRAY_SHARE = 0.25


@dataclass(frozen=True)
class FileTable:
    """Columns are bare arrays: among 20,000 of them, a Series for each takes seconds."""

    columns: dict[str, Any]
    rows: Integers  # the line or row of the file, from 1
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # by column, then code
    variable_labels: dict[str, str] = field(default_factory=dict)
    ordinal: frozenset[str] = frozenset()
    # By column: why it cannot be used, and what is doubtful in it. Both matter only if it is used.
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    row_counters: frozenset[str] = frozenset()  # columns that only count the rows
    facts: tuple[str, ...] = ()  # about what was read, and what was left out
    marks: DecimalMarks = None
    source: str = ""  # the file's name
    checksum: str = ""
    joined: tuple["FileTable", ...] = ()  # row for row

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for part in (self, *self.joined) for name in part.columns))

    def holder(self, name: str) -> "FileTable":
        return next(part for part in (self, *self.joined) if name in part.columns)

    def cells(self, name: str) -> Any:
        """Of a column that is to be used."""
        holder = self.holder(name)
        if fault := holder.unusable.get(name):
            raise ValueError(f"{holder.source}: {fault} Correct that, or use --exclude.")
        return holder.columns[name]

    def take(self, chosen: Integers | Mask) -> "FileTable":
        if chosen.dtype == bool and chosen.all():
            return self
        columns = {name: cells[chosen] for name, cells in self.columns.items()}
        joined = tuple(part.take(chosen) for part in self.joined)
        return replace(self, columns=columns, rows=self.rows[chosen], joined=joined)


def from_frame(frame: pd.DataFrame, rows: Any = None, **more: Any) -> FileTable:
    if frame.empty:
        raise ValueError("it has no rows of data.")
    names = list(map(str, frame.columns))
    repeated = [name for name, count in Counter(names).items() if count > 1]
    unusable = {name: f"there are several columns called {name!r}." for name in repeated}
    more["unusable"] = more.get("unusable", {}) | unusable
    columns = {str(name): _array(series) for name, series in frame.items() if name != ""}
    rows = np.arange(1, len(frame) + 1) if rows is None else np.asarray(rows)
    return FileTable(columns, rows, **more)


def warn_of_unnamed(frame: pd.DataFrame, source: str) -> None:
    """The first column may be without a name, since it often holds the names of the rows."""
    places = [
        str(k + 1)
        for k, name in enumerate(frame.columns)
        if k and name == "" and frame.iloc[:, k].notna().mean() > _STRAY_SHARE
    ]
    if places:
        warn(
            f"In {source}, column(s) {some(places)} have values but no name, and are left out. If "
            "the header takes two rows, make it one."
        )


def choose_part(headers: dict[str, Rows], required: list[str], typed: str | None, what: str) -> str:
    """Of a file's sheets or data sets: the one named, or else that with the ``required`` names."""
    names = [find(typed, headers, "--sheet", what)] if typed else list(headers)
    for fold in str, str.casefold:
        names = [name for name in names if named_header(headers[name], required, fold)] or names
    if len(names) > 1:
        raise ValueError(
            f"it has several {what}s that could be meant: {names}. Choose one with --sheet, or for "
            "--join, save it as a file of its own."
        )
    return names[0]


def _array(series: pd.Series) -> Any:
    """A NumPy array, or for declared labels a Categorical."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return series.values
    if isinstance(dtype, pd.CategoricalDtype):
        return series.array
    if isinstance(dtype, pd.PeriodDtype):
        return series.dt.start_time.to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    would_round = dtype.kind in "iu" and series.abs().gt(EXACT_INTEGERS).any()
    return series.to_numpy(object if would_round else None)


def named_header(rows: Rows, required: list[str], fold: Any = str) -> int | None:
    """The first row with all the ``required`` names."""
    wanted = set(map(fold, required))
    return next((k for k, row in rows.items() if wanted <= set(map(fold, map(tidy, row)))), None)


def find_header(rows: Rows, required: list[str]) -> int:
    if line := named_header(rows, required) or named_header(rows, required, str.casefold):
        return line
    # Without the names, a guess at the header still serves to suggest the right ones.
    filled = {line: n_filled(row) for line, row in rows.items()}
    if not (widest := max(filled.values(), default=0)):
        raise ValueError("it has no rows of data.")
    return next(line for line, count in filled.items() if 2 * count > widest)


def n_filled(row: Iterable[Any]) -> int:
    return sum(map(bool, map(tidy, row)))
