"""A file's columns, each in the type in which the file stores it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers, Mask
from skcumtest._files.cells import Marks, tidy
from skcumtest._trial.columns import EXACT_INTEGERS

Rows = dict[int, list[Any]]


@dataclass(frozen=True)
class Table:
    """Columns are bare arrays: among 20,000 of them, a Series for each takes seconds."""

    columns: dict[str, Any]
    rows: Integers  # the line or row of the file, from 1
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # by column, then code
    titles: dict[str, str] = field(default_factory=dict)  # what the file calls its columns
    ordinal: frozenset[str] = frozenset()
    marks: Marks = None
    source: str = ""  # the file's name
    checksum: str = ""
    joined: tuple["Table", ...] = ()  # row for row

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for part in (self, *self.joined) for name in part.columns))

    def holder(self, name: str) -> "Table":
        return next(part for part in (self, *self.joined) if name in part.columns)

    def take(self, chosen: Integers | Mask) -> "Table":
        if chosen.dtype == bool and chosen.all():
            return self
        columns = {name: cells[chosen] for name, cells in self.columns.items()}
        joined = tuple(part.take(chosen) for part in self.joined)
        return replace(self, columns=columns, rows=self.rows[chosen], joined=joined)


def from_frame(frame: pd.DataFrame, rows: Any = None, **more: Any) -> Table:
    names = list(map(str, frame.columns))
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f"it has several columns called {repeated[0]!r}. Rename all but one.")
    if frame.empty:
        raise ValueError("it has no rows of data.")
    columns = {str(name): _array(series) for name, series in frame.items() if name != ""}
    return Table(
        columns, np.arange(1, len(frame) + 1) if rows is None else np.asarray(rows), **more
    )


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
