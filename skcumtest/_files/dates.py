"""From text to dates. No reading depends on the day on which it is made."""

import re
import warnings

import numpy as np
import pandas as pd

from skcumtest._warnings import warn

_NAME = (
    "(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR = r"(?:19|20)\d\d"
_NUMBER = "(?:0?[1-9]|1[0-2])"
MONTHS = (
    rf"{_YEAR}[-/Mm]{_NUMBER}|{_NUMBER}[-/]{_YEAR}"  # 2024-12, 2024M12, 12/2024
    rf"|{_NAME}(?:[.,]?[-/ ]?{_YEAR}|-?\d\d)|{_YEAR}[-/ ]?{_NAME}"  # December 2024, Dec-24
)
DATES = (
    r"(?:\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)\d{1,4}"  # 2024-12-31, 31.12.24
    r"|\d{1,2}[-/ ]?[A-Za-z]{3,9}[-/ ]?\d{2,4}"  # 31DEC2024
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4})"  # December 31, 2024
    r"(?:[ T:]\d.*)?"  # with a time, which SAS joins by a colon
)
_SHORT_YEAR = re.compile(
    rf"^(\d\d?[-/.]\d\d?[-/.]|\d\d?[-/ ]?[A-Za-z]+[-/ ]?|{_NAME}-?)(\d\d)(?!\d)"
)
# Years that all lie on one side of a century's turn are taken to end before 2040.
_PIVOT = 40
# Years within these are those of a recent trial, and draw no warning.
_RECENT = range(2000, 2030)
_RECENT_SPAN = 15


def read_dates(name: str, cells: pd.Series) -> pd.Series:
    """``cells`` are text, by row."""
    text = _with_centuries(name, cells)
    text = text.str.replace(r"(?<=\d{4}):(?=\d)", " ", regex=True, n=1)
    text = text.map(_as_first_day)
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
    return readings[0]


def _as_first_day(text: str) -> str:
    """A month as its first day, and any other text as it is."""
    if not re.fullmatch(MONTHS, text) or not (year := re.search(r"\d{4}", text)):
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
            f"Column {name!r} has two-digit years, whose century is in doubt. They are read as "
            f"{first} to {last}; if that is wrong, write them with four digits."
        )
    return text.str.replace(_SHORT_YEAR, lambda date: f"{date[1]}{full[int(date[2])]}", regex=True)
