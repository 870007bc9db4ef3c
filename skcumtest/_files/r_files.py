"""R's .rds and .RData files. rdata parses them, and each column is read here by its class."""

import codecs
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files.table import FileTable, choose_part, from_frame

# Classes that do not change what the stored values mean, or whose attributes are read below.
_PLAIN = {"AsIs", "numeric", "double", "integer", "character", "logical", "matrix", "array"}
_PLAIN |= {"labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"}
_PLAIN |= {"IDate", "POSIXt", "hms"}  # Each comes with one of the classes below.
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# pandas holds durations of up to 292 years, and Python writes dates up to the year 9999.
_LONGEST = 9e9
_DATE_RANGE = (-6.2e10, 2.534e11)


class _Unusable(Exception):
    """Why a column cannot be used, in words that follow its name."""


class _Object(NamedTuple):
    """One of R's, with the encoding of text that does not name its own."""

    parsed: Any
    encoding: str

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    def tagged(self, pairs: Any) -> Iterator[tuple[str, "_Object"]]:
        """The entries of a pair list."""
        while pairs is not None and pairs.tag is not None:
            symbol = pairs.tag.referenced_object or pairs.tag
            value, pairs = pairs.value
            yield self._decode(symbol.value) or "", self._replace(parsed=value)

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
            return np.array([*map(self._decode, self.parsed.value)], dtype=object)
        values = self.parsed.value
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values)

    def _decode(self, text: Any) -> str | None:
        if text.value is None:
            return None
        # R marks a text as Latin-1 with the flag 4, and as UTF-8 with 8.
        marked = "utf-8" if text.info.gp & 8 else "latin-1" if text.info.gp & 4 else self.encoding
        return str(text.value.decode(marked))


def read_r(path: Path, required: list[str], sheet: str | None, encoding: str | None) -> FileTable:
    frames = dict(_data_frames(_parse(path, encoding)))
    if not frames:
        raise ValueError("it holds 0 data frames. Save one, with saveRDS.")
    headers = {name: {1: frame.listed("names")} for name, frame in frames.items()}
    chosen = choose_part(headers, required, sheet, "data frame")
    facts = [f"Data frame: {chosen}, of {', '.join(frames)}"] if len(frames) > 1 else []
    return _as_table(frames[chosen], tuple(facts))


def _parse(path: Path, encoding: str | None) -> _Object:
    parser = import_extra("rdata", "cli").parser
    with warnings.catch_warnings():
        # The content says whether it is one object or several, whatever the extension.
        warnings.filterwarnings("ignore", "Unknown file type|Wrong extension")
        try:
            parsed = parser.parse_file(path)
        except (NotImplementedError, ValueError, LookupError, AssertionError) as error:
            raise ValueError(
                "it is cut short or damaged, or holds an object that cannot be parsed "
                f"({error or type(error).__name__}). Save the data frame alone, with saveRDS."
            ) from error
    try:
        native = codecs.lookup(parsed.extra.encoding or "utf-8").name
    except LookupError:
        native = "utf-8"
    return _Object(parsed.object, encoding or ("utf-8" if native == "ascii" else native))


def _data_frames(content: _Object) -> Iterator[tuple[str, _Object]]:
    """The object itself, or those of a workspace or a list."""
    if _is_frame(content):
        entries = [("", content)]
    elif content.kind == "VEC":
        entries = [*zip(content.listed("names"), content.items(), strict=False)]
    else:
        entries = [*content.tagged(content.parsed)] if content.kind == "LIST" else []
    return ((name, each) for name, each in entries if _is_frame(each))


def _is_frame(content: _Object) -> bool:
    return content.kind == "VEC" and "data.frame" in content.listed("class")


def _as_table(frame: _Object, facts: tuple[str, ...]) -> FileTable:
    names = [name or "" for name in frame.listed("names")]
    rows = frame.listed("row.names")
    is_compact = len(rows) == 2 and pd.isna(rows[0])  # R stores 1:n as NA and -n.
    n_rows = int(abs(rows[1])) if is_compact else len(rows)
    # foreign lists the titles on the data frame; haven and Hmisc put each on its column.
    titles = dict(zip(names, frame.listed("variable.labels", "var.labels"), strict=False))
    columns = []
    labels = {}
    unusable = {}
    for name, column in zip(names, frame.items(), strict=True):
        try:
            columns.append(_cells(column, n_rows))
        except _Unusable as fault:
            columns.append(np.zeros(n_rows))
            unusable[name] = f"column {name!r} {fault}."
            continue
        titles |= dict(zip([name], column.listed("label"), strict=False))
        labels[name] = _value_labels(column)
    table = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    titles = {name: text for name, text in titles.items() if isinstance(text, str)}
    return from_frame(
        table, value_labels=labels, variable_labels=titles, unusable=unusable, facts=facts
    )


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
        raise _Unusable(f"{what}does not hold one plain value for each row")
    values = column.values()
    match classes:
        case []:
            return _without_declared_missing(values, column)
        case ["factor"] | ["ordered"] | ["ordered", "factor"]:
            return _factor(values, column.listed("levels"), "ordered" in classes)
        case ["Date"]:
            return _times(86_400.0 * values, "M8[us]", _DATE_RANGE)
        case ["POSIXct"]:
            return _times(values, "M8[us]", _DATE_RANGE)
        case ["difftime"] | ["ITime"]:
            unit = _SECONDS[next(iter(column.listed("units")), "secs")]
            return _times(1.0 * unit * values, "m8[us]", (-_LONGEST, _LONGEST))
        case ["integer64"] if column.kind == "REAL":  # They are stored in the bits of doubles.
            integers = values.view(np.int64)
            return pd.arrays.IntegerArray(integers.copy(), integers == np.iinfo(np.int64).min)
    raise _Unusable(f"is of the R class {classes[0]}, whose stored values may mean anything")


def _without_declared_missing(values: np.ndarray, column: _Object) -> Any:
    missing = pd.Series(values).isin(column.listed("na_values")).to_numpy()
    if ends := column.listed("na_range"):
        missing = missing | ((values >= ends[0]) & (values <= ends[1]))
    if column.kind == "LGL" and values.dtype.kind == "f":
        return pd.array(values, dtype="boolean")
    return np.where(missing, np.nan, values) if missing.any() else values


def _factor(codes: np.ndarray, levels: list[str | None], is_ordered: bool) -> pd.Categorical:
    """`addNA` makes NA a level like the others."""
    gap = "<NA>" if "NA" in levels else "NA"
    labels = [gap if level is None else level for level in levels]
    if len(set(labels)) < len(labels) or np.nanmax(codes, initial=0) > len(labels):
        raise _Unusable("is a factor whose levels repeat, or lack one of its codes")
    places = np.nan_to_num(codes, nan=0).astype(int) - 1
    return pd.Categorical.from_codes(places, pd.Index(labels, dtype=object), is_ordered)


def _times(seconds: np.ndarray, dtype: str, allowed: tuple[float, float]) -> np.ndarray:
    if len(rows := np.flatnonzero((seconds < allowed[0]) | (seconds > allowed[1]))):
        raise _Unusable(f"has an infinite or impossible time in row {rows[0] + 1}")
    ticks = np.round(1e6 * np.nan_to_num(seconds)).astype(np.int64).astype(dtype)
    ticks[np.isnan(seconds)] = np.array("NaT", dtype)
    return ticks
