"""SAS, Stata and SPSS files."""

import codecs
import datetime
import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files import formats
from skcumtest._files.table import FileTable, choose_part, from_frame
from skcumtest._files.transport import split_members

# Where iconv, which pyreadstat uses, does not follow from Python's name for an encoding.
_ICONV_NAMES = {
    "utf-8-sig": "utf-8",
    "mac-roman": "macintosh",
    "mac-latin2": "mac-centraleurope",
    "shift-jis": "shift_jis",
}


def read_statistical(
    path: Path, required: list[str], sheet: str | None, encoding: str | None
) -> FileTable:
    kind = formats.STATISTICAL[path.suffix.lower()]
    read = getattr(import_extra("pyreadstat", "cli"), f"read_{kind}")
    options = {"encoding": _for_iconv(encoding)} if encoding and kind != "por" else {}
    if kind != "xport":
        return _read_table(read, path, kind, options)
    with TemporaryDirectory() as folder:
        members = split_members(path, Path(folder))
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
