"""A file's columns, each in the type in which the file stores it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers, Mask
from skcumtest._files.cells import DecimalMarks, tidy
from skcumtest._files.names import find, some
from skcumtest._files.sources import FileError, Source
from skcumtest._trial.columns import EXACT_INTEGERS
from skcumtest._warnings import warn

Rows = dict[int, list[Any]]
# From a column's name and stored form to an array or a Series. It adds any metadata to the table.
Convert = Callable[["FileTable", str, Any], Any]

# A column without a name that is emptier than this holds remarks in the margin.
_STRAY_SHARE = 0.25
_CALENDAR = np.array(["0001-01-01", "10000-01-01"], "M8[s]")  # the dates that Python can write


@dataclass(frozen=True)
class FileTable:
    """Columns are bare arrays: among 20,000 of them, a Series for each takes seconds."""

    columns: dict[str, Any]
    rows: Integers  # the line or row of the file, from 1
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # by column, then code
    variable_labels: dict[str, str] = field(default_factory=dict)
    ordinal: set[str] = field(default_factory=set)
    # By column: why it cannot be used, and what to warn of. Both matter only if it is used.
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    row_counters: set[str] = field(default_factory=set)  # columns that only count the rows
    facts: tuple[str, ...] = ()  # about what was read, and what was left out
    marks: DecimalMarks = None
    declares_types: bool = True  # whether a column of text was stored as such on purpose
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
        cells = holder.columns[name]
        reason = holder.unusable.get(name)
        if cells.dtype.kind in "mM":
            seconds = cells.astype(f"{cells.dtype.kind}8[s]").view("M8[s]")
            if len(rows := holder.rows[(seconds < _CALENDAR[0]) | (seconds >= _CALENDAR[1])]):
                reason = f"it has an infinite or impossible date or time in row {rows[0]}"
        if reason:
            raise FileError(
                f"{holder.source}: column {name!r} cannot be used: {reason}. Correct that, or use "
                "--exclude."
            )
        return cells

    def take(self, chosen: Integers | Mask) -> "FileTable":
        if chosen.dtype == bool and chosen.all():
            return self
        columns = {name: cells[chosen] for name, cells in self.columns.items()}
        joined = tuple(part.take(chosen) for part in self.joined)
        return replace(self, columns=columns, rows=self.rows[chosen], joined=joined)


def from_frame(frame: pd.DataFrame, rows: Any = None, **more: Any) -> FileTable:
    rows = len(frame) if rows is None else rows
    return from_columns([*frame.items()], rows, lambda table, name, series: series, **more)


def from_columns(
    stored: list[tuple[Any, Any]], rows: Any, convert: Convert, **more: Any
) -> FileTable:
    """``rows`` are their numbers, or a count. A column that cannot be converted is unusable."""
    rows = np.arange(1, rows + 1) if isinstance(rows, int) else np.asarray(rows)
    if not len(rows) or not stored:
        raise ValueError("it has no rows of data.")
    table = FileTable({}, rows, **more)
    for name, column in ((str(name), column) for name, column in stored if name != ""):
        try:
            if name in table.columns:
                raise ValueError(f"there are several columns called {name!r}")
            table.columns[name] = _array(convert(table, name, column))
        except (ValueError, TypeError, LookupError, OverflowError, NotImplementedError) as error:
            table.columns[name] = np.zeros(len(rows))
            table.unusable[name] = str(error).rstrip(".")
    return table


def from_grid(frame: pd.DataFrame, rows: Any, source: Source, **more: Any) -> FileTable:
    """Of text or a sheet. Its first column may lack a name, since it often names the rows."""
    places = [
        str(k + 1)
        for k, name in enumerate(frame.columns)
        if k and name == "" and frame.iloc[:, k].notna().mean() > _STRAY_SHARE
    ]
    if places:
        warn(
            f"In {source.name}, column(s) {some(places)} have values but no name, and are left "
            "out. If the header takes two rows, make it one."
        )
    return from_frame(frame, rows, declares_types=False, **more)


def choose_part(headers: dict[str, Rows], source: Source, what: str) -> str:
    """Of a file's sheets or data sets: the one named, or else that with the required names."""
    names = [find(source.sheet, headers, "--sheet", what)] if source.sheet else list(headers)
    for fold in str, str.casefold:
        names = [n for n in names if named_header(headers[n], source.required, fold)] or names
    if len(names) > 1:
        raise ValueError(
            f"it has several {what}s that could be meant: {names}. Choose one with --sheet, or for "
            "--join, save it as a file of its own."
        )
    return names[0]


def _array(series: Any) -> Any:
    """A NumPy array, or for a factor a Categorical. A time is that of its own zone's clock."""
    if isinstance(series, np.ndarray | pd.Categorical):
        return series
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return series.values
    if isinstance(dtype, pd.CategoricalDtype):
        return series.array
    if isinstance(dtype, pd.PeriodDtype):
        return series.dt.start_time.to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return series.dt.tz_localize(None).to_numpy()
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
