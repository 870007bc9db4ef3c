"""Rows that are no patients, and columns that are no covariates."""

import re
from itertools import islice

import numpy as np
import pandas as pd

from skcumtest._files.cells import tidy
from skcumtest._files.names import some
from skcumtest._files.table import FileTable
from skcumtest._warnings import warn

_SUMMARY = re.compile(
    r"(.* )?((sub-?)?totals?|sum|gesamt|summe)( ?\(.*\))?:?|(mean|average|median|overall|sd|n):?",
    re.IGNORECASE,
)
_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__|index|level_0|rownames|\.\.\.1")
# Only so many of the last rows, and of the first columns, are examined, so that reading stays fast.
_LAST_ROWS = 6
_FIRST_COLUMNS = 50
# Fewer numbers than this add up to the next one by chance.
_FEWEST_ADDED = 3


def without_summaries(table: FileTable) -> FileTable:
    """Without rows of totals or means, of which it warns."""
    columns = [*islice(table.columns.values(), _FIRST_COLUMNS)]
    numbers = [cells for cells in columns if cells.dtype.kind in "iuf"]
    n = len(table.rows)
    is_summary = np.zeros(n, dtype=bool)
    for k, cells in enumerate(columns):
        if cells.dtype.kind == "O":
            # Subtotals stand anywhere, and are named in the first column.
            for row in _named_rows(cells, 0 if k == 0 else max(0, n - _LAST_ROWS)):
                before = np.flatnonzero(~is_summary[:row])
                block = before[before > np.flatnonzero(is_summary[:row]).max(initial=-1)]
                is_summary[row] |= _adds_up(numbers, row, [before, block], least=1) or (
                    row >= n - _LAST_ROWS and _is_out_of_place(cells, row, before)
                )
    is_summary[-1] |= _adds_up(numbers, n - 1, [np.flatnonzero(~is_summary[:-1])], least=2)
    if not is_summary.any():
        return table
    warn(
        f"Row(s) {some([*map(str, table.rows[is_summary])])} of {table.source} hold a total or "
        "another summary of the rows above, and are left out."
    )
    return table.take(~is_summary)


def _named_rows(cells: np.ndarray, start: int) -> list[int]:
    """Those whose cell is a word such as "Total". A covariate's level would be a common one."""
    rest = cells[start:]
    texts = {cell for cell in rest if isinstance(cell, str)}
    words = [text for text in texts if len(text) < 60 and _SUMMARY.fullmatch(tidy(text))]
    rows = start + np.flatnonzero(pd.Series(rest).isin(words)) if words else np.empty(0, int)
    return rows.tolist() if len(rows) <= max(_LAST_ROWS, min(200, len(cells) / 4)) else []


def _adds_up(numbers: list[np.ndarray], row: int, blocks: list[np.ndarray], least: int) -> bool:
    """Whether the row holds the sums of a block: in so many columns, and in half of its numbers."""
    filled = [cells for cells in numbers if np.isfinite(cells[row]) and cells[row]]
    for block in blocks:
        n_sums = 0
        for cells in filled:
            added = np.nan_to_num(cells[block].astype(float), posinf=0, neginf=0)
            is_sum = np.isclose(added.sum(), float(cells[row]), rtol=1e-3, atol=0)
            n_sums += bool(is_sum and np.count_nonzero(added) >= _FEWEST_ADDED)
        if n_sums >= max(least, len(filled) / 2):
            return True
    return False


def _is_out_of_place(cells: np.ndarray, row: int, before: np.ndarray) -> bool:
    """Whether the cells above it are numbers or identifiers, and so not levels such as it."""
    above = [tidy(cell) for cell in cells[before[-20:]]]
    has_digits = all(any(map(str.isdigit, text)) for text in above)
    return (
        len(above) >= _FEWEST_ADDED and has_digits and not any(map(str.isdigit, tidy(cells[row])))
    )


def with_row_counters(table: FileTable) -> FileTable:
    """An index that was saved as a column keeps rising after rows have been left out."""
    for name in filter(_INDEX.fullmatch, table.columns):
        if table.columns[name].dtype.kind in "iuf" and np.all(np.diff(table.columns[name]) >= 1):
            table.row_counters.add(name)
    return table
