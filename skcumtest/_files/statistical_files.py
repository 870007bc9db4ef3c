"""SAS, Stata and SPSS files."""

import codecs
import datetime
import mmap
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files import formats
from skcumtest._files.table import FileTable, choose_part, from_frame

# Where iconv, which pyreadstat uses, does not follow from Python's name for an encoding.
_ICONV_NAMES = {
    "utf-8-sig": "utf-8",
    "mac-roman": "macintosh",
    "mac-latin2": "mac-centraleurope",
    "shift-jis": "shift_jis",
}

# A SAS transport file is a run of 80-byte records: three for the library, then for each data set a
# header, a description of each column, and its rows, padded with blanks to a whole record.
_RECORD = 80
_LIBRARY = 3 * _RECORD
_START = rb"HEADER RECORD\*{7}"
_MEMBER = re.compile(_START + rb"(MEMBER|MEMBV8)  HEADER RECORD!{7}")
_ROWS = re.compile(_START + rb"(OBS  |OBSV8)   HEADER RECORD!{7}")


def read_statistical(
    path: Path, required: list[str], sheet: str | None, encoding: str | None
) -> FileTable:
    kind = formats.STATISTICAL[path.suffix.lower()]
    read = getattr(import_extra("pyreadstat", "cli"), f"read_{kind}")
    options = {"encoding": _for_iconv(encoding)} if encoding and kind != "por" else {}
    if kind != "xport":
        return _read_table(read, path, kind, options)
    with TemporaryDirectory() as folder:
        members = _split_members(path, Path(folder))
        headers = {
            name: {1: read(str(file), metadataonly=True, **options)[1].column_names}
            for name, file in members.items()
        }
        name = choose_part(headers, required, sheet, "data set")
        table = _read_table(read, members[name], kind, options)
    facts = [f"Data set: {name}, of {', '.join(members)}"] if len(members) > 1 else []
    return replace(table, facts=tuple(facts))


def _for_iconv(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name.replace("_", "-")
    except LookupError:  # iconv may know it.
        return encoding
    return _ICONV_NAMES.get(name, re.sub("^iso(?=[0-9])", "iso-", name))


def _read_table(read: Any, path: Path, kind: str, options: dict[str, str]) -> FileTable:
    frame, about = read(str(path), **options)
    if kind not in ("xport", "por"):  # The others say how many rows they have.
        n_rows = read(str(path), metadataonly=True, **options)[1].number_rows
        if n_rows is not None and len(frame) < n_rows:
            raise ValueError(f"it is cut short: it ends at row {len(frame):,} of {n_rows:,}.")
    # pyreadstat makes times of day of durations, which wraps them at 24 hours.
    objects = (name for name, dtype in frame.dtypes.items() if pd.api.types.is_object_dtype(dtype))
    if times := [name for name in objects if datetime.time in map(type, frame[name])]:
        ticks, _ = read(str(path), usecols=times, disable_datetime_conversion=True, **options)
        frame[times] = ticks[times].apply(pd.to_timedelta, unit="ms" if kind == "dta" else "s")
    # Widened, Stata's float 99.9 would not be 99.9.
    narrow = {name: "f4" for name, each in about.readstat_variable_types.items() if each == "float"}
    ordinal = frozenset(n for n, measure in about.variable_measure.items() if measure == "ordinal")
    titles = {name: text for name, text in about.column_names_to_labels.items() if text}
    labels = about.variable_value_labels
    return from_frame(
        frame.astype(narrow), value_labels=labels, variable_labels=titles, ordinal=ordinal
    )


def _split_members(path: Path, folder: Path) -> dict[str, Path]:
    """A file in ``folder`` for each data set. pyreadstat would read them all as one."""
    if not path.stat().st_size:
        raise ValueError("it is empty.")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[:12] == b"**COMPRESSED":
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


def _check_member(content: mmap.mmap, start: int, end: int) -> str:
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
