"""R's .rds and .RData files. rdata parses them, and each column is read here by its class.

rdata's own conversion drops the labels of a plain vector and one of two columns with the same name,
and fails on objects that are not used, whatever its ``constructor_dict``.
"""

import codecs
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files.cells import from_seconds
from skcumtest._files.sources import Source
from skcumtest._files.table import FileTable, choose_part, from_columns

# Classes that do not change what the stored values mean, or whose attributes are read below.
_PLAIN = {"AsIs", "numeric", "double", "integer", "character", "logical", "matrix", "array"}
_PLAIN |= {"labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"}
_PLAIN |= {"IDate", "POSIXt", "hms"}  # Each comes with one of the classes below.
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_NO_ZONE = "R did not record the time zone of {}, so the times are shown and cut in UTC."


class _Object(NamedTuple):
    """One of R's, with the source that decodes any text that does not name its encoding."""

    parsed: Any
    source: Source

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    @property
    def is_frame(self) -> bool:
        return self.kind == "VEC" and "data.frame" in self.listed("class")

    def tagged(self, pairs: Any) -> Iterator[tuple[str, "_Object"]]:
        """The entries of a pair list."""
        while pairs is not None and pairs.tag is not None:
            symbol = pairs.tag.referenced_object or pairs.tag
            value, pairs = pairs.value
            yield self.source.decode([_text(symbol.value)])[0], self._replace(parsed=value)

    def attribute(self, *names: str) -> "_Object | None":
        found = (value for name, value in self.tagged(self.parsed.attributes) if name in names)
        return next(found, None)

    def listed(self, *names: str) -> list[Any]:
        """The values of an attribute; none if it is absent, or is no vector."""
        found = self.attribute(*names)
        is_vector = found is not None and found.kind in ("STR", "INT", "REAL", "LGL")
        return found.values().tolist() if found is not None and is_vector else []

    def items(self) -> list["_Object"]:
        return [self._replace(parsed=each) for each in self.parsed.value]

    def values(self) -> np.ndarray:
        if self.kind == "STR":
            return np.array(self.source.decode(map(_text, self.parsed.value)), dtype=object)
        values = self.parsed.value
        return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.array(values)


def _text(string: Any) -> str | bytes | None:
    """R marks text as UTF-8 with the flag 8, and with 4 as Latin-1, by which it means cp1252."""
    if string.value is None or not string.info.gp & 12:
        return string.value
    return string.value.decode("utf-8" if string.info.gp & 8 else "cp1252", "backslashreplace")


def read_r(path: Path, source: Source) -> FileTable:
    frames = dict(_data_frames(_parse(path, source)))
    if not frames:
        raise ValueError("it holds 0 data frames. Save one, with saveRDS.")
    headers = {name: {1: frame.listed("names")} for name, frame in frames.items()}
    chosen = choose_part(headers, source, "data frame")
    facts = [f"Data frame: {chosen}, of {', '.join(frames)}"] if len(frames) > 1 else []
    return _as_table(frames[chosen], tuple(facts))


def _parse(path: Path, source: Source) -> _Object:
    parser = import_extra("rdata", "cli").parser
    # rdata cuts a falling sequence of integers short, and turns a missing number into text.
    compact = dict(parser.DEFAULT_ALTREP_MAP)
    compact[b"compact_intseq"] = compact[b"compact_realseq"]
    compact[b"deferred_string"] = _deferred_text
    try:
        with warnings.catch_warnings():
            # The content says whether it is one object or several, whatever the extension.
            warnings.filterwarnings("ignore", "Unknown file type|Wrong extension")
            parsed = parser.parse_file(path, altrep_constructor_dict=compact)
    except (NotImplementedError, ValueError, LookupError, AssertionError) as error:
        raise ValueError(
            "it is cut short or damaged, or holds an object that cannot be parsed "
            f"({error or type(error).__name__}). Save the data frame alone, with saveRDS."
        ) from error
    try:
        native = codecs.lookup(parsed.extra.encoding or "utf-8").name
    except LookupError:
        native = "utf-8"
    declared = {"utf-8": None, "ascii": None, "iso8859-1": "cp1252"}.get(native, native)
    return _Object(parsed.object, replace(source, encoding=source.encoding or declared))


def _deferred_text(state: Any) -> tuple[Any, list[Any]]:
    """What ``as.character`` makes of numbers: integers in full, and others to 15 digits."""
    numbers, scipen = state.value
    scipen.value = 99 if numbers.value.dtype.kind == "i" else scipen.value
    numbers.value = np.char.mod("%.15g", np.ma.filled(1.0 * numbers.value, np.nan)).astype(float)
    info, texts = import_extra("rdata", "cli").parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    return info, [replace(each, value=None) if each.value == b"nan" else each for each in texts]


def _data_frames(content: _Object) -> Iterator[tuple[str, _Object]]:
    """The object itself, or those of a workspace or a list."""
    if content.is_frame:
        entries = [("", content)]
    elif content.kind == "VEC":
        entries = [*zip(content.listed("names"), content.items(), strict=False)]
    else:
        entries = [*content.tagged(content.parsed)] if content.kind == "LIST" else []
    return ((name, each) for name, each in entries if each.is_frame)


def _as_table(frame: _Object, facts: tuple[str, ...]) -> FileTable:
    names = [name or "" for name in frame.listed("names")]
    rows = frame.listed("row.names")
    is_compact = len(rows) == 2 and pd.isna(rows[0])  # R stores 1:n as NA and -n.
    n_rows = int(abs(rows[1])) if is_compact else len(rows)
    # foreign lists the variable labels on the data frame; haven and Hmisc put each on its column.
    listed = dict(zip(names, frame.listed("variable.labels", "var.labels"), strict=False))

    def convert(table: FileTable, name: str, column: _Object) -> Any:
        label = next(iter(column.listed("label")), listed.get(name))
        table.variable_labels[name] = label if isinstance(label, str) else ""
        table.value_labels[name] = _value_labels(column)
        if "POSIXct" in column.listed("class") and not any(column.listed("tzone")[:1]):
            table.warnings[name] = _NO_ZONE
        return _cells(column, n_rows)

    return from_columns([*zip(names, frame.items(), strict=True)], n_rows, convert, facts=facts)


def _value_labels(column: _Object) -> dict[Any, str]:
    """By code, as haven and foreign keep those of SPSS and Stata."""
    names = "labels", "value.labels"
    if (codes := column.attribute(*names)) is None or "factor" in column.listed("class"):
        return {}
    pairs = zip(column.listed(*names), codes.listed("names"), strict=False)
    return {code: text for code, text in pairs if not pd.isna(code) and text}


def _cells(column: _Object, n_rows: int) -> Any:
    classes = [name for name in column.listed("class") if name not in _PLAIN]
    if column.kind not in ("STR", "INT", "REAL", "LGL") or len(column.parsed.value) != n_rows:
        what = f"is of class {classes[0]}, and " if classes else ""
        raise ValueError(f"it {what}does not hold one plain value for each row")
    values = column.values()
    match classes:
        case []:
            return _without_declared_missing(values, column)
        case ["factor"] | ["ordered"] | ["ordered", "factor"]:
            return _factor(values, column.listed("levels"), "ordered" in classes)
        case ["Date"]:
            return from_seconds(86_400.0 * values, "M")
        case ["POSIXct"]:
            zone = next(iter(column.listed("tzone")), None) or "UTC"
            return pd.Series(from_seconds(values, "M")).dt.tz_localize("UTC").dt.tz_convert(zone)
        case ["difftime"] | ["ITime"]:
            unit = _SECONDS[next(iter(column.listed("units")), "secs")]
            return from_seconds(1.0 * unit * values, "m")
        case ["integer64"] if column.kind == "REAL":  # They are stored in the bits of doubles.
            integers = values.view(np.int64)
            return pd.Series(integers, dtype="Int64").mask(integers == np.iinfo(np.int64).min)
    raise ValueError(f"it is of the R class {classes[0]}, whose stored values may mean anything")


def _without_declared_missing(values: np.ndarray, column: _Object) -> Any:
    missing = pd.Series(values).isin(column.listed("na_values")).to_numpy()
    if ends := column.listed("na_range"):
        missing = missing | ((values >= ends[0]) & (values <= ends[1]))
    if column.kind == "LGL" and values.dtype.kind == "f":
        return pd.Series(values, dtype="boolean")
    return np.where(missing, np.nan, values) if missing.any() else values


def _factor(codes: np.ndarray, levels: list[str | None], is_ordered: bool) -> pd.Categorical:
    """`addNA` makes NA a level like the others."""
    missing = "<NA>" if "NA" in levels else "NA"
    labels = [missing if level is None else level for level in levels]
    if len(set(labels)) < len(labels) or np.nanmax(codes, initial=0) > len(labels):
        raise ValueError("it is a factor whose levels repeat, or lack one of its codes")
    places = np.nan_to_num(codes, nan=0).astype(int) - 1
    return pd.Categorical.from_codes(places, pd.Index(labels, dtype=object), is_ordered)
