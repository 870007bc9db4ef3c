"""The widths of a table's columns in Word, in points. A browser works out its own."""

import math

import numpy as np

from skcumtest._report.document import Below, Cell, Row, Table, Ticks, runs
from skcumtest._report.pictures import text_width

PADDING = 6  # on the two sides of a cell together
_FONT = 8
_THIN = frozenset(" .,:;/()iljtfr")  # about half as wide as other letters, in Arial
_INDENT = 7
_NARROWEST_PLOT, _WIDEST_PLOT = 125, 170
_USUAL_NAME = 85  # A name this wide stays on one line.
_LONGEST_WORD = 70  # A longer one is broken.


def fit_columns(table: Table, total: float) -> list[float]:
    """Each column gets what it needs; then, as far as there is room, what keeps it on one line."""
    rows = [row for row in table.rows if row.kind != "subheading"]
    least, wanted = np.empty((2, len(table.columns)))
    for k, (column, heading) in enumerate(zip(table.columns, table.headings, strict=True)):
        if isinstance(column.heading, Ticks):
            least[k], wanted[k] = _NARROWEST_PLOT, _WIDEST_PLOT
            continue
        body = [line for row in rows for line in _lines(row.cells[k])]
        lines = body + _lines(heading)
        words = [min(width_of(word), _LONGEST_WORD) for line in lines for word in line.split()]
        least[k] = max(words + ([] if column.is_text else [*map(width_of, body)]), default=PADDING)
        wanted[k] = max(map(width_of, lines))
        if column.is_text:
            least[k] = max(least[k], min(wanted[k], _USUAL_NAME)) + _INDENT
            wanted[k] += _INDENT
    lacking = np.clip(wanted - least, 0, total / 4)
    widths = least + lacking * np.clip((total - least.sum()) / max(lacking.sum(), 1), 0, 1)
    return [*map(float, widths * total / widths.sum())]


def count_lines(row: Row, widths: list[float]) -> int:
    """About how many its tallest cell takes."""
    rooms = [widths[0] - _INDENT, *widths[1:]]
    return max(
        sum(math.ceil(0.95 * width_of(line) / room) for line in _lines(cell))
        for cell, room in zip(row.cells, rooms, strict=True)
    )


def _lines(cell: Cell) -> list[str]:
    if not isinstance(cell, str | list):
        return []
    return "".join("\n" * isinstance(run, Below) + run for run in runs(cell)).split("\n")


def width_of(words: str) -> float:
    thin = "".join(filter(_THIN.__contains__, words))
    return PADDING + text_width(words, _FONT) - 0.45 * text_width(thin, _FONT)
