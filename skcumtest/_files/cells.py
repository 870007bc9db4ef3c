"""From text to numbers, dates or durations, without guessing. A typed cell is never parsed."""

import datetime
import re
import unicodedata
import warnings
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._warnings import warn

Cells = dict[int, Any]  # a column's distinct cells, by the first row that has each
# The decimal marks that a file's text plainly uses; None for a typed file that shows none.
DecimalMarks = frozenset[str] | None

MISSING = {"", ".", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NULL", "null", "<NA>", "NaT", "\\N"}
MISSING |= {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}
ZERO_PADDED = re.compile(r"0\d+")

_MONTH_NAME = (
    "(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR = r"(?:19|20)\d\d"
_MONTH_NUMBER = "(?:0?[1-9]|1[0-2])"
_MONTHS = (
    rf"{_YEAR}[-/Mm]{_MONTH_NUMBER}|{_MONTH_NUMBER}[-/]{_YEAR}"  # 2024-12, 2024M12, 12/2024
    rf"|{_MONTH_NAME}(?:[.,]?[-/ ]?{_YEAR}|-?\d\d)|{_YEAR}[-/ ]?{_MONTH_NAME}"  # May 2024, Dec-24
)
_DATES = (
    r"(?:\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)\d{1,4}"  # 2024-12-31, 31.12.24
    r"|\d{1,2}[-/ ]?[A-Za-z]{3,9}[-/ ]?\d{2,4}"  # 31DEC2024
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4})"  # December 31, 2024
    r"(?:[ T:]\d.*)?"  # with a time, which SAS joins by a colon
)
_SHORT_YEAR = re.compile(
    rf"^(\d\d?[-/.]\d\d?[-/.]|\d\d?[-/ ]?[A-Za-z]+[-/ ]?|{_MONTH_NAME}-?)(\d\d)(?!\d)"
)
_ZONE = re.compile(r"(:\d\d(?:\.\d+)?(?: ?[AP]M)?) ?(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?$")
# Years that all lie on one side of a century's turn are taken to end before 2040.
_PIVOT = 40
# Years within these are those of a recent trial, and draw no warning.
_RECENT = range(2000, 2030)
_RECENT_SPAN = 15


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return rf"(?:[$€£] ?)?[-+\u2212]?(?:{digits}|[Ii]nf)(?: ?[%$€£])?"


_NUMBERS = {".": re.compile(_number(".", ",")), ",": re.compile(_number(",", "."))}
_KINDS = re.compile(
    rf"(?P<numbers>{_number('.', ',')}|{_number(',', '.')})"
    r"|(?P<times>(?:\d+ days?,? )?-?\d{1,4}(?::[0-5]\d){1,2}(?:\.\d+)?)"  # 9:30, 36:00:15
    rf"|(?P<months>{_MONTHS})|(?P<dates>{_DATES})",
    re.ASCII,
)
_TYPES: dict[str, Any] = {
    "numbers": Real | Decimal | np.bool_,
    "times": datetime.timedelta | datetime.time,
    "dates": datetime.date,
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\x1a\0"))


def tidy(cell: Any) -> str:
    """A cell as a user would type it."""
    if not isinstance(cell, str):
        cell = pd.Timestamp(cell) if isinstance(cell, np.datetime64) else cell
        return str(cell).removesuffix(".0").removesuffix(" 00:00:00")
    if not cell.isprintable() or not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
        cell = cell.encode(errors="backslashreplace").decode()  # An argument may hold any bytes.
    return " ".join(cell.split())


def is_prose(text: str) -> bool:
    """Whether it starts like a sentence or a heading, and not like a value."""
    words = text.split()
    has_letters = any(map(str.isalpha, text))
    return has_letters and (len(words) > 1 or words[0].endswith(":") or words[0][0] in "*#")


def plain_marks(cells: Iterable[Any]) -> frozenset[str]:
    """The decimal marks of the numbers that can be read in only one way."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    fits = ([mark for mark in ".," if _NUMBERS[mark].fullmatch(text)] for text in texts)
    return frozenset(marks[0] for marks in fits if len(marks) == 1)


def decimal_mark(given: str | None, marks: DecimalMarks) -> str:
    return given or ("," if marks == {","} else ".")


def parse(
    name: str, cells: Cells, counts: list[int], decimal: str | None, marks: DecimalMarks
) -> Any:
    """An array with a value for each cell, or None if the cells are categorical."""
    kinds = {row: _kind(cell) for row, cell in cells.items()}
    found = set(kinds.values())
    texts = {k: c for k, c in cells.items() if isinstance(c, str)}
    if found <= {"numbers"}:
        mark = _column_mark(name, texts, decimal, marks)
        numbers = list((cells | {k: _as_number(text, mark) for k, text in texts.items()}).values())
        is_exact = any(isinstance(each, int) and abs(each) > 2**53 for each in numbers)
        return np.array(numbers, object if is_exact else float)
    if found == {"dates"} or found == {"months"}:
        dates = cells | (_read_dates(name, pd.Series(texts, dtype=object)) if texts else {})
        return np.array(list(dates.values()), "M8[us]")
    # Excel takes a time past 24 hours for a day in 1900, unless its format is [h]:mm.
    if all(kinds[k] == "times" or getattr(cell, "year", 0) == 1900 for k, cell in cells.items()):
        return _durations(name, cells)
    _refuse_strays(name, cells, kinds, counts)
    return None


def from_seconds(seconds: np.ndarray, kind: str) -> np.ndarray:
    """Dates since 1970 for the ``kind`` "M", or durations for "m"."""
    bounded = np.clip(seconds, -1e12, 1e12)  # An impossible time stays so, and does not wrap round.
    ticks = np.round(1e6 * np.nan_to_num(bounded)).astype(np.int64).astype(f"{kind}8[us]")
    ticks[np.isnan(seconds)] = "NaT"
    return ticks


def _kind(cell: Any) -> str | None:
    if isinstance(cell, str):
        return match.lastgroup if (match := _KINDS.fullmatch(cell)) else None
    return next((kind for kind, types in _TYPES.items() if isinstance(cell, types)), None)


def _as_number(text: str, mark: str) -> float:
    plain = re.sub(rf"[^-+\deEIinf{mark}]", "", text.replace("\u2212", "-")).replace(",", ".")
    return int(plain) if plain.lstrip("-").isdecimal() else float(plain)


def _durations(name: str, cells: Cells) -> np.ndarray:
    # Two numbers are hours and minutes, unless a fraction shows the second to be seconds.
    has_seconds = any(re.fullmatch(r"\d+:\d+\.\d+", str(cell)) for cell in cells.values())

    def duration(row: int, cell: Any) -> pd.Timedelta:
        if isinstance(cell, datetime.date):
            return pd.Timestamp(cell) - pd.Timestamp(1899, 12, 31)
        text = str(cell)
        if text.count(":") == 1:
            text = f"0:{text}" if has_seconds else f"{text}:00"
        try:
            is_typed = isinstance(cell, datetime.timedelta)
            return pd.Timedelta(cell if is_typed else text).as_unit("ns")  # up to 292 years
        except (ValueError, OverflowError):
            raise ValueError(
                f"Column {name!r} has times, but {cell!r} in row {row} is none. Correct it, or use "
                "--exclude."
            ) from None

    return pd.to_timedelta([duration(*each) for each in cells.items()]).to_numpy()


def _column_mark(name: str, texts: Cells, decimal: str | None, marks: DecimalMarks) -> str:
    misfits = {
        mark: [row for row, text in texts.items() if not _NUMBERS[mark].fullmatch(text)]
        for mark in decimal or ".,"
    }
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    if rows := misfits[mark]:
        raise ValueError(
            f"Column {name!r} has the decimal mark {mark!r}, but row {rows[0]} has "
            f"{texts[rows[0]]!r}. Correct the file, or --decimal."
        )
    row = next((row for row, text in texts.items() if "." in text or "," in text), None)
    if decimal or row is None or any(misfits.values()):
        return mark
    # Only numbers like 1,234 are left. The file's other numbers may settle how to read them.
    if marks is not None and (len(marks) == 1 or (not marks and "," not in texts[row])):
        return decimal_mark(None, marks)
    ambiguity = f"Column {name!r}, row {row}: {texts[row]!r} could have a decimal mark or a"
    if marks is not None:
        raise ValueError(f"{ambiguity} thousands separator. Give the decimal mark with --decimal.")
    warn(
        f"{ambiguity} thousands separator. The decimal mark is taken to be '.'; --decimal sets it."
    )
    return "."


def _refuse_strays(name: str, cells: Cells, kinds: Cells, counts: list[int]) -> None:
    def all_are(pattern: str, rows: Iterable[int]) -> bool:
        return all(re.fullmatch(pattern, str(cells[row])) for row in rows)

    for kind in _TYPES:
        strays = {row: n for row, n in zip(cells, counts, strict=True) if kinds[row] != kind}
        is_meant = 2 * sum(strays.values()) < sum(counts)
        n_fitting = len(cells) - len(strays)
        if kind == "numbers":
            has_bounds = n_fitting > 0 and all_are(r"[<>≤≥]=? ?[-\d.,]+", strays)
            has_units = len(cells) > 10 and all_are(r"[-+]?[\d.,]+ ?[^\d\s]*", cells)
            is_meant |= n_fitting > 10 or has_bounds or has_units
        # Text such as 1:40, among 1:80 and 1:160, is a titre.
        if is_meant and (kind != "times" or set(map(type, cells.values())) != {str}):
            raise ValueError(
                f"Column {name!r} looks like {kind}, but has text in {sum(strays.values()):,} "
                f"row(s): {tidy(cells[min(strays)])!r} in row {min(strays)}. Correct it, or use "
                "--missing, --categorical or --exclude."
            )


def _read_dates(name: str, cells: pd.Series) -> Cells:
    """``cells`` are text, by row. A time stays as it is written, whatever its zone."""
    text = _with_centuries(name, cells)
    text = text.str.replace(r"(?<=\d{4}):(?=\d)", " ", regex=True, n=1)
    text = text.str.replace(_ZONE, r"\1", regex=True).map(_as_first_day)
    # pandas swaps day and month where it must, so see whether it had to.
    leading = pd.to_numeric(text.str.extract(r"^(\d\d?)[-/.]\d")[0])
    readings = []
    unread = []
    for day_first in [False] if text.str.match(r"\d{4}").all() else [False, True]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Parsing dates in")  # It is that swap.
            dates = pd.to_datetime(
                text, format="mixed", dayfirst=day_first, errors="coerce", utc=True
            )
        first = dates.dt.day if day_first else dates.dt.month
        unread.append(text.index[dates.isna() | (leading.notna() & (leading != first))])
        if unread[-1].empty:
            readings.append(dates)
    if not readings or not readings[0].equals(readings[-1]):
        row = text.index[0] if readings else min(unread, key=len)[0]
        raise ValueError(
            f"Column {name!r} has dates with no one clear reading, such as {cells[row]!r} in row "
            f"{row}. Write them as 2024-12-31, or use --exclude."
        )
    return readings[0].dt.tz_localize(None).to_dict()


def _as_first_day(text: str) -> str:
    """A month as its first day, and any other text as it is."""
    if not re.fullmatch(_MONTHS, text) or not (year := re.search(r"\d{4}", text)):
        return text
    rest = text.replace(year[0], "", 1)
    if number := re.search(r"\d+", rest):
        return f"{year[0]}-{int(number[0]):02}-01"
    return f"1 {rest.strip('-/., ')[:3]} {year[0]}"


def _with_centuries(name: str, text: pd.Series) -> pd.Series:
    """Two-digit years get the centuries that keep them closest together."""
    short = pd.to_numeric(text.str.extract(_SHORT_YEAR)[1]).dropna().astype(int)
    if short.empty:
        return text
    years = np.unique(short)
    # The run of years starts after their longest gap, counted round the century.
    start = years[np.diff(years, prepend=years[-1] - 100).argmax()]
    century = 1900 if start > years[0] or years[-1] >= _PIVOT else 2000
    full = {year: century + year + 100 * (year < start) for year in years.tolist()}
    first = min(full.values())
    last = max(full.values())
    if first not in _RECENT or last not in _RECENT or last - first > _RECENT_SPAN:
        warn(
            f"Column {name!r} has two-digit years, whose century is ambiguous. They are read as "
            f"{first} to {last}; if that is wrong, write them with four digits."
        )
    return text.str.replace(_SHORT_YEAR, lambda date: f"{date[1]}{full[int(date[2])]}", regex=True)
