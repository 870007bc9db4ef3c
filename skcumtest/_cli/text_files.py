"""Delimited text as people save it, split into rows of cells."""

import codecs
import csv
import io
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

from skcumtest._warnings import warn

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The comma comes after the separators that are used with decimal commas, and loses ties to them.
_SEPARATORS = "\t;|, "


def read_rows(path: Path, encoding: str | None) -> dict[int, list[str]]:
    """Each row, by the line on which it ends."""
    content = _decode(path, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in content:
        raise ValueError(
            f"{path.name} is not a text file. Save it as CSV, or give it its usual extension."
        )

    def reader(separator: str) -> Any:
        lines = io.StringIO(content, newline="")
        return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")

    def regularity(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in islice(reader(separator), 200) if len(row) > 1)
        except csv.Error:
            return 0
        # Spaces are also found in labels and titles, so they must fit clearly more rows to win.
        return max(widths.values(), default=0) * (2 if separator == " " else 3)

    rows, result = reader(max(_SEPARATORS, key=regularity)), {}
    try:
        for row in rows:
            if any(cell.count("\n") > 10 for cell in row):
                raise csv.Error("a quote is opened and not closed")
            result[rows.line_num] = row
    except csv.Error as error:
        raise ValueError(
            f"{path.name}, line {max(result, default=0) + 1}: {error}. Correct the file."
        ) from None
    return result


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    named = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if named is None and max(even, odd) > len(raw[:2000]) / 4 > 5 * min(even, odd):
        named = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return raw.decode(named or "utf-8")
    except (UnicodeError, LookupError) as error:
        if named:
            raise ValueError(
                f"{path.name} cannot be read as {named} ({error}). Set --encoding."
            ) from None
    warn(
        f"{path.name} is not Unicode, and was read as Windows-1252. If names look wrong, set "
        "--encoding."
    )
    # Five bytes have no character there. Latin-1 keeps them apart, and so keeps labels distinct.
    return raw.decode("latin-1").translate(
        {byte: bytes([byte]).decode("cp1252", "ignore") or byte for byte in range(128, 160)}
    )
