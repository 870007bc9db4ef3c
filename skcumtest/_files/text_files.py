"""Delimited text as people save it. pandas reads the plain numbers, and the rest stays text."""

import codecs
import csv
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from skcumtest._files.cells import MISSING, decimal_mark, plain_marks, tidy
from skcumtest._files.formats import ADVICE
from skcumtest._files.names import matching
from skcumtest._files.table import Rows, Table, find_header, from_frame, n_filled
from skcumtest._memory import require_memory
from skcumtest._trial.columns import EXACT_INTEGERS

Dialect = dict[str, Any]  # options that both csv and pandas take

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# The comma comes after the separators that are used with decimal commas, and loses ties to them.
_DIALECTS = [{"delimiter": each, "skipinitialspace": each != "\t"} for each in "\t;|, "]


def marked_encoding(path: Path) -> str | None:
    """What a byte-order mark, or the zeros of UTF-16, show. Other zeros are not text."""
    start = np.fromfile(path, np.uint8, 2000).tobytes()
    for name, marks in _MARKS.items():
        if start.startswith(marks):
            return name
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start.rstrip(b"\0"):
        raise ValueError(
            f"some bytes are not text: it is damaged, or its format is not supported. {ADVICE}"
        )
    return None


def read_text(
    path: Path,
    required: list[str],
    decimal: str | None,
    verbatim: Collection[str],
    encoding: str | None,
) -> Table:
    """Columns that ``verbatim`` names stay text, so that the codes 1.1 and 1.10 stay apart."""
    # Five bytes have no character in Windows-1252. Escaped, they keep labels distinct.
    errors = "backslashreplace" if encoding == "cp1252" else "strict"
    with path.open(encoding=encoding or "utf-8", errors=errors) as file:
        dialect, head, n_cells = _survey(file, path.stat().st_size)
        require_memory(16 * n_cells, "it", "")
        start = find_header(head, required)
        names, lines = _layout(_records(file, dialect), start, list(map(tidy, head[start])))
        marks = plain_marks(chain(*(row for line, row in head.items() if line > start)))

        read = partial(_read_csv, file, start, names, **dialect)
        frame = read(decimal=decimal_mark(decimal, marks), na_values=MISSING, keep_default_na=False)
        table = from_frame(frame, lines, marks=marks)
        texts = {name for name, cells in table.columns.items() if not _is_safe(cells, marks)}
        texts.update(matching(verbatim, names))
        if places := [k for k, name in enumerate(names) if name in texts]:
            frame = read(usecols=places, dtype=object, na_filter=False)
            table.columns.update(from_frame(frame).columns)
    return table.take(lines > 0)


def _survey(file: TextIO, size: int) -> tuple[Dialect, Rows, float]:
    """The separator, the first rows, and a guess at the number of cells."""
    sample = [line.lstrip("\ufeff") for line in file.readlines(2**18)[:200]]
    dialect = max(_DIALECTS, key=partial(_regularity, sample))
    head = dict(islice(_records(file, dialect), len(sample)))
    return dialect, head, size * sum(map(len, head.values())) / max(1, sum(map(len, sample)))


def _read_csv(file: TextIO, start: int, names: list[str], **options: Any) -> pd.DataFrame:
    """The lines after ``start``, blank ones too."""
    file.seek(0)
    for _ in range(start):
        file.readline()
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(file, names=range(len(names)), skip_blank_lines=False, **options)
    frame.columns = [names[k] for k in frame.columns]
    return frame


def _is_safe(cells: np.ndarray, marks: frozenset[str]) -> bool:
    """Whether pandas found numbers, and cannot have misread them."""
    if cells.dtype.kind != "f":
        return cells.dtype.kind in "iu"
    largest = np.nanmax(np.abs(cells), initial=0)
    if len(marks) > 1 and largest < 1000:  # Among both decimal marks, 1.234 is in doubt.
        return not np.array_equal(cells, cells.round(3), equal_nan=True)
    return bool(largest < EXACT_INTEGERS)


def _regularity(sample: list[str], dialect: Dialect) -> int:
    try:
        widths = Counter(len(row) for row in csv.reader(sample, **dialect) if len(row) > 1)
    except csv.Error:
        return 0
    # Spaces are also found in labels and titles, so they must fit clearly more rows to win.
    return max(widths.values(), default=0) * (2 if dialect["delimiter"] == " " else 3)


def _records(file: TextIO, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it ends."""
    file.seek(0)
    reader = csv.reader((line.lstrip("\ufeff") for line in file), **dialect)
    last = 0
    try:
        for row in reader:
            if reader.line_num > last + 10 and any(cell.count("\n") > 10 for cell in row):
                raise csv.Error("a quote is opened and not closed")
            if "\0" in "".join(row).rstrip("\0"):
                raise csv.Error("some bytes are not text")
            yield (last := reader.line_num), row
    except csv.Error as error:
        raise ValueError(f"line {last + 1}: {error}. Correct the file.") from None


def _layout(
    records: Iterator[tuple[int, list[str]]], start: int, names: list[str]
) -> tuple[list[str], Any]:
    """A name for each cell of the longest row; and each row's line, or 0 if it is blank.

    pandas numbers no lines, and would fill a short row without a word.
    """
    lines = []
    misfits = {}
    longest = len(names)
    width = max(k + 1 for k, name in enumerate(names) if name)
    for line, row in records:
        if line <= start:
            continue
        lines.append(line if any(map(tidy, row)) else 0)
        if len(row) != len(names):
            longest = max(longest, len(row))
            if n_filled(row[len(names) :]) or (len(row) < width and n_filled(row) > 1):
                misfits[line] = len(row)  # A lone cell is a note.
    if len(misfits) == np.count_nonzero(lines) and set(misfits.values()) == {len(names) + 1}:
        names = ["", *names]  # R's write.table has no heading over its row names.
    elif misfits:
        raise ValueError(
            f"line {min(misfits)}: {misfits[min(misfits)]} cells, where the header has "
            f"{len(names)}. Correct the line; a cell that holds the separator needs quotes."
        )
    elif not any(lines):
        raise ValueError("it has no rows of data.")
    return names + [""] * (longest - len(names)), np.array(lines)
