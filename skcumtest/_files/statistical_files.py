"""SAS, Stata and SPSS files."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from skcumtest._extras import import_extra
from skcumtest._files.cells import from_seconds
from skcumtest._files.sources import Source
from skcumtest._files.table import FileTable, choose_part, from_columns

# pandas reads a 0 of a SAS transport file as 5e-79, so pyreadstat reads all of these.
KINDS = dict.fromkeys((".xpt", ".xpt5", ".xpt8"), "xport") | {".zsav": "sav"}
KINDS |= {f".{kind}": kind for kind in ("sas7bdat", "dta", "sav", "por")}

# Only its display format shows that a number is a time. pyreadstat knows few of the formats, wraps
# durations at 24 hours, and fails on one impossible date. Of several patterns, the first counts.
_SAS_FORMATS = {
    "datetime": r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
    r"|(B|E|IS)8601(D[NTXZ]|LX)|[A-Z]{3}DFDT",
    "duration": r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|(B|E|IS)8601(T[MXZ]|LZ)",
    "date": r"DATE|DAY|(DOW|MON)NAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONTH|MONYY"
    r"|JUL(DAY|IAN)|PDJUL[GI]|QTRR?|WEEKDAY|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|YEAR|YYMON|NENGO"
    r"|MINGUO|H(EB)?DATE|NLDATE[A-Z]*|(B|E|IS)8601DA|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)",
}
_SPSS_FORMATS = {"datetime": "DATETIME|YMDHMS", "duration": "[DM]?TIME"}
_SPSS_FORMATS |= {"date": "[AEJS]?DATE|QYR|MOYR|WKYR"}
_STATA_FORMATS = {
    "duration": r"%-?t[cC]([Hh]{2}|MM|mm|SS|ss|\.s+|[AaMm]\.|am|AM|[:_.])+",
    "datetime": "%-?t[cC].*",
    "date": "%-?t?d.*",
} | {period: f"%-?t{period[0]}.*" for period in ("week", "month", "quarter", "half")}
_PERIODS_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "half": 2}
_DAY = 86_400

# A SAS transport file is a run of 80-byte records: three for the library, then for each data set a
# header, a description of each column, and its rows, padded with blanks to a whole record.
_RECORD = 80
_LIBRARY = 3 * _RECORD
_START = rb"HEADER RECORD\*{7}"
_MEMBER = re.compile(_START + rb"(MEMBER|MEMBV8)  HEADER RECORD!{7}")
_ROWS = re.compile(_START + rb"(OBS  |OBSV8)   HEADER RECORD!{7}")


def read_statistical(path: Path, source: Source) -> FileTable:
    kind = KINDS[path.suffix.lower()]
    if kind != "xport":
        return _read_table(path, kind, source)
    with TemporaryDirectory() as folder:
        members = _split_members(path, Path(folder))
        headers = {
            name: {1: _read(file, kind, source, metadataonly=True)[1].column_names}
            for name, file in members.items()
        }
        name = choose_part(headers, source, "data set")
        table = _read_table(members[name], kind, source)
    facts = [f"Data set: {name}, of {', '.join(members)}"] if len(members) > 1 else []
    return replace(table, facts=tuple(facts))


def _read(path: Path, kind: str, source: Source, **options: Any) -> tuple[Any, ...]:
    """The frame, its metadata, and whether its text is still to be decoded."""
    library = import_extra("pyreadstat", "cli")
    read = partial(getattr(library, f"read_{kind}"), str(path), disable_datetime_conversion=True)
    if kind == "por":
        return *read(**options), False
    try:
        return *read(encoding=source.encoding, **options), False
    except (UnicodeError, library.ReadstatError):  # Latin-1 keeps every byte as it is.
        return *read(encoding="iso-8859-1", **options), True


def _read_table(path: Path, kind: str, source: Source) -> FileTable:
    frame, about, is_raw = _read(path, kind, source)
    if kind not in ("xport", "por"):  # The others say how many rows they have.
        n_rows = _read(path, kind, source, metadataonly=True)[1].number_rows
        if n_rows is not None and len(frame) < n_rows:
            raise ValueError(f"it is cut short: it ends at row {len(frame):,} of {n_rows:,}.")

    def decoded(cells: Iterable[Any]) -> list[Any]:
        stored = (each.encode("latin-1") if isinstance(each, str) else each for each in cells)
        return source.decode(stored) if is_raw else list(cells)

    def convert(table: FileTable, name: str, key: str) -> Any:
        [table.variable_labels[name]] = decoded([about.column_names_to_labels[key] or ""])
        stored_type = about.readstat_variable_types[key]
        unit = _time_unit(about.original_variable_types[key] or "", kind)
        if unit and stored_type != "string":
            return _times(frame[key].to_numpy(float), unit, kind)
        labels = about.variable_value_labels.get(key, {})
        table.value_labels[name] = dict(zip(decoded(labels), decoded(labels.values()), strict=True))
        table.ordinal.update([name] if about.variable_measure[key] == "ordinal" else [])
        if stored_type == "string":
            return np.array(decoded(frame[key]), object)
        # Widened, Stata's float 99.9 would not be 99.9.
        return frame[key].astype("f4") if stored_type == "float" else frame[key]

    return from_columns([*zip(decoded(frame), frame, strict=True)], len(frame), convert)


def _time_unit(display: str, kind: str) -> str | None:
    formats = {"dta": _STATA_FORMATS, "sav": _SPSS_FORMATS, "por": _SPSS_FORMATS}.get(kind)
    name = display if kind == "dta" else display.upper().rstrip("0123456789.")
    fits = (unit for unit, each in (formats or _SAS_FORMATS).items() if re.fullmatch(each, name))
    return next(fits, None)


def _times(numbers: np.ndarray, unit: str, kind: str) -> np.ndarray:
    """SPSS counts seconds from 1582. From 1960, SAS counts seconds and Stata milliseconds."""
    is_spss = kind in ("sav", "por")
    origin = np.datetime64("1582-10-14" if is_spss else "1960-01-01", "s").astype(float)
    numbers = np.clip(numbers, -1e15, 1e15)
    seconds = numbers / 1000 if kind == "dta" else numbers
    if unit == "date":
        seconds = _DAY * np.floor(numbers / _DAY if is_spss else numbers)
    elif n := _PERIODS_IN_A_YEAR.get(unit):  # Each stands for its first day.
        years, periods = np.divmod(np.nan_to_num(numbers).clip(-1e6, 1e6).astype(int), n)
        starts = np.datetime64("1960-01") + 12 * years + periods * (12 // n)
        days = starts.astype("M8[D]") + (7 * periods if unit == "week" else 0)
        seconds = np.where(np.isnan(numbers), np.nan, _DAY * days.astype(float) - origin)
    return from_seconds(seconds, "m") if unit == "duration" else from_seconds(seconds + origin, "M")


def _split_members(path: Path, folder: Path) -> dict[str, Path]:
    """A file in ``folder`` for each data set. pyreadstat would read them all as one."""
    content = path.read_bytes()
    if content.startswith(b"**COMPRESSED"):
        raise ValueError("PROC CPORT wrote it, which only SAS reads. Use the XPORT engine.")
    starts = [each.start() for each in _MEMBER.finditer(content) if not each.start() % _RECORD]
    if not starts:
        raise ValueError("it is cut short, or is no SAS transport file.")
    members = {}
    for k, (start, end) in enumerate(pairwise([*starts, len(content)])):
        name = _check_member(content, start, end)
        name += f" ({k + 1})" if name in members else ""
        members[name] = path if len(starts) == 1 else folder / f"{k}.xpt"
        if len(starts) > 1:
            members[name].write_bytes(content[:_LIBRARY] + content[start:end])
    return members


def _check_member(content: bytes, start: int, end: int) -> str:
    """Return its name if it is complete, which pyreadstat does not check."""

    def record(k: int) -> bytes:
        return content[start + k * _RECORD : start + (k + 1) * _RECORD]

    name = record(2)[8 : 40 if b"MEMBV8" in record(0) else 16].decode("latin-1").strip()
    if (heading := _ROWS.search(content, start, end)) is None:
        raise ValueError(f"it is cut short, in the header of data set {name}.")
    described = int(record(0)[74:78])  # the bytes that describe each column
    first = start + 5 * _RECORD
    places = range(first, first + described * int(record(4)[53:58]), described)
    row_size = sum(int.from_bytes(content[place + 4 : place + 6]) for place in places)
    n_rows, n_left = divmod(max(0, end - heading.start() - _RECORD), max(1, row_size))
    # Version 8 may say how many rows there are.
    stated = content[heading.end() : heading.end() + 15].strip()
    is_short = heading[1] == b"OBSV8" and stated.isdigit() and int(stated) > n_rows
    if end % _RECORD or n_left >= _RECORD or content[end - n_left : end].strip(b" \0") or is_short:
        raise ValueError(f"it is cut short, after row {n_rows:,} of data set {name}.")
    return name
