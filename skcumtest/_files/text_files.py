"""Delimited text as people save it. pandas reads the plain numbers, and the rest stays text."""

import csv
import re
import string
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from skcumtest._files.cells import MISSING, ZERO_PADDED, decimal_mark, is_prose, plain_marks, tidy
from skcumtest._files.names import matching
from skcumtest._files.sources import Source
from skcumtest._files.table import FileTable, Rows, find_header, from_grid, n_filled, named_header
from skcumtest._memory import require_memory
from skcumtest._trial.columns import EXACT_INTEGERS

Dialect = dict[str, Any]  # options that both csv and pandas take

_MOST_SURVEYED = 200  # lines
_MOST_NOTES = 50
_PADDING = re.compile(r"0(?<![\d.]0)\d")  # a first zero, with a digit after it
_PLAIN_STARTS = frozenset(string.ascii_letters + string.digits + "-")  # of a row that is not blank
# The comma comes after the separators that are used with decimal commas, and loses ties to them.
_DIALECTS = [{"delimiter": each, "skipinitialspace": each != "\t"} for each in "\t;|, "]


def read_text(path: Path, source: Source) -> FileTable:
    encoding = source.encoding or source.detect(path.read_bytes())
    # Five bytes have no character in Windows-1252. Escaped, they keep levels distinct.
    errors = "backslashreplace" if encoding == "cp1252" else "strict"
    csv.field_size_limit(2**31 - 1)  # A free-text cell may be of any length.
    with path.open(encoding=encoding, errors=errors) as file:
        dialect, head, n_cells = _survey(file, path.stat().st_size, source.required)
        require_memory(16 * n_cells, "it", "")
        start = find_header(head, source.required)
        names = list(map(tidy, head[start]))
        n_plain = _count_plain_rows(file, dialect["delimiter"], start, len(names))
        n_skipped, width = (start + n_plain, max(map(len, head.values()))) if n_plain else (0, 0)
        records = _records(file, dialect, n_skipped, width)
        names, lines, notes = _layout(records, start, n_plain, names)
        marks = plain_marks(chain(*(row for line, row in head.items() if line > start)))

        read = partial(_read_csv, file, start, names, nrows=len(lines), **dialect)
        mark = decimal_mark(source.decimal, marks)
        frame = read(decimal=mark, na_values=MISSING, keep_default_na=False)
        facts = tuple(f"Left out: line {line} of {source.name}, a note" for line in notes)
        table = from_grid(frame, lines, source, marks=marks, facts=facts)
        texts = {name for name, cells in table.columns.items() if not _is_safe(cells, marks)}
        texts.update(matching(source.verbatim, names), _zero_padded(file, dialect, table, names))
        if places := [k for k, name in enumerate(names) if name in texts]:
            frame = read(usecols=places, dtype=object, na_filter=False)
            table.columns.update({name: cells.to_numpy() for name, cells in frame.items()})
    return table.take(lines > 0)


def _survey(file: TextIO, size: int, required: list[str]) -> tuple[Dialect, Rows, float]:
    """The separator, the first rows, and a guess at the number of cells."""
    sample = [line.lstrip("\ufeff") for line in file.readlines(2**18)[:_MOST_SURVEYED]]
    dialect = max(_DIALECTS, key=partial(_fitness, sample, required))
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


def _zero_padded(file: TextIO, dialect: Dialect, table: FileTable, names: list[str]) -> set[str]:
    """The columns of codes such as 006. If any cell is padded, the smallest number is."""
    numbers = (cells for cells in table.columns.values() if cells.dtype.kind in "iuf")
    wanted = {int(table.rows[np.fmin(cells, np.inf).argmin()]) for cells in numbers}  # skips NaN
    file.seek(0)
    lines = (line for k, line in enumerate(islice(file, max(wanted, default=0)), 1) if k in wanted)
    parsed = (next(csv.reader([line], **dialect)) for line in filter(_PADDING.search, lines))
    rows = (zip(names, row, strict=False) for row in parsed)
    return {name for row in rows for name, cell in row if ZERO_PADDED.fullmatch(cell.strip())}


def _is_safe(cells: np.ndarray, marks: frozenset[str]) -> bool:
    """Whether pandas found numbers, and cannot have misread them."""
    if cells.dtype.kind != "f":
        return cells.dtype.kind in "iu"
    largest = np.nanmax(np.abs(cells), initial=0)
    if len(marks) > 1 and largest < 1000:  # Among both decimal marks, 1.234 is ambiguous.
        return not np.array_equal(cells, cells.round(3), equal_nan=True)
    return bool(largest < EXACT_INTEGERS)


def _fitness(sample: list[str], required: list[str], dialect: Dialect) -> tuple[bool, int]:
    """Whether it shows the ``required`` names, and how many rows it gives one width."""
    try:
        rows = [row for row in csv.reader(sample, **dialect) if len(row) > 1]
    except csv.Error:
        return False, 0
    has_header = named_header(dict(enumerate(rows)), required, str.casefold) is not None
    n_regular = max(Counter(map(len, rows)).values(), default=0)
    # Spaces are also found in text cells and titles, so they must fit clearly more rows to win.
    return has_header, n_regular * (2 if dialect["delimiter"] == " " else 3)


def _count_plain_rows(file: TextIO, delimiter: str, start: int, n_cells: int) -> int:
    """The lines after ``start`` that need no parsing to tell that each is one full row.

    The last few are not counted, since they may be notes. Nor are those of a short file.
    """
    if delimiter == " ":  # Runs of spaces count as one.
        return 0
    file.seek(0)
    count = 0
    for line in islice(file, start, None):
        is_plain = '"' not in line and "\0" not in line and line.count(delimiter) == n_cells - 1
        if not (is_plain and line[0] in _PLAIN_STARTS):
            break
        count += 1
    return count - _MOST_NOTES if count > _MOST_SURVEYED else 0


def _records(
    file: TextIO, dialect: Dialect, n_skipped: int = 0, width: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it ends. ``width`` is that of any lines that are skipped."""
    file.seek(0)
    lines = (line.lstrip("\ufeff") for line in islice(file, n_skipped, None))
    reader = csv.reader(lines, **dialect)
    last = n_skipped
    try:
        for row in reader:
            line = n_skipped + reader.line_num
            if line > last + 1 and _holds_rows(row, width, dialect["delimiter"]):
                raise csv.Error("a quote is opened and not closed")
            if last < _MOST_SURVEYED:
                width = max(width, len(row))
            if "\0" in "".join(row).rstrip("\0"):
                raise csv.Error("some bytes are not text")
            yield (last := line), row
    except csv.Error as error:
        raise ValueError(f"line {last + 1}: {error}. Correct the file.") from None


def _holds_rows(row: list[str], width: int, delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed rows of ``width`` cells, and is no note."""
    for cell in row:
        lines = [line for line in cell.splitlines()[1:] if line.strip()]
        whole = [
            line
            for line in lines
            if line.count(delimiter) >= width - 1 > 0 and any(map(str.isdigit, line))
        ]
        are_sentences = delimiter == "," and all(", " in line for line in whole)
        if 2 * len(whole) >= len(lines) > 0 and (not are_sentences or len(row) != width):
            return True
    return False


def _layout(
    records: Iterator[tuple[int, list[str]]], start: int, n_plain: int, names: list[str]
) -> tuple[list[str], Any, list[int]]:
    """A name for each cell of the longest row; each row's line, or 0 if blank; and the footnotes.

    pandas numbers no lines, and would fill a short row without a word. ``records`` may lack
    the first ``n_plain`` rows after the header.
    """
    lines = list(range(start + 1, start + 1 + n_plain))
    odd = {}  # the rows with another number of cells than the header, by line
    last_rows: deque[list[str]] = deque(maxlen=_MOST_NOTES)
    width = max(k + 1 for k, name in enumerate(names) if name)
    for line, row in records:
        if line <= start:
            continue
        lines.append(line if any(map(tidy, row)) else 0)
        last_rows.append(row)
        if len(row) != len(names):
            odd[line] = len(row), n_filled(row), n_filled(row[len(names) :])
    n_kept = len(lines) - _count_footnotes(list(last_rows), width)
    notes = [line for line in lines[n_kept:] if line]
    lines = lines[:n_kept]
    if not any(lines):
        raise ValueError("it has no rows of data.")

    last = max(lines)
    odd = {line: counts for line, counts in odd.items() if line <= last}
    misfits = {
        line: size
        for line, (size, filled, beyond) in odd.items()
        # A lone cell is a note, unless it is what is left of the last row.
        if beyond or (size < width and filled > (line != last))
    }
    n_rows = np.count_nonzero(lines)
    if len(misfits) == n_rows and set(misfits.values()) == {len(names) + 1}:
        names = ["", *names]  # R's write.table has no heading over its row names.
    elif misfits:
        line = min(misfits)
        advice = "a cell that holds the separator needs quotes"
        if line == last and misfits[line] < width:
            advice = "the file may have been cut short"
        raise ValueError(
            f"line {line}: {misfits[line]} cells, where the header has {len(names)}. Correct the "
            f"line; {advice}."
        )
    sizes = [size for size, _, _ in odd.values()]
    n_odd = sum(filled > 0 for _, filled, _ in odd.values())
    longest = max(width, *sizes, len(names) if n_odd < n_rows else 0)
    return (names + [""] * longest)[:longest], np.array(lines), notes


def _count_footnotes(last_rows: list[list[str]], width: int) -> int:
    """How many of them, from the end, are blank or are sentences under the table."""
    count = 0
    for k in reversed(range(len(last_rows))):
        row = last_rows[k]
        if n_filled(row):
            n_words = sum(any(map(str.isalpha, cell)) for cell in row)
            follows_a_gap = any(not n_filled(each) for each in last_rows[max(0, k - 5) : k])
            is_alone = n_filled(row) == 1 and width > 2
            is_wordy = len(row) != width and (2 * n_words > len(row) or follows_a_gap)
            is_sentence = follows_a_gap and n_words == len(row) and len(row[0].split()) > 2
            if not (is_prose(row[0]) and (is_alone or is_wordy or is_sentence)):
                break
        count += 1
    return count
