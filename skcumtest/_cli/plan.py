"""What the results show, and how they are worded: --subgroups and --labels."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._files.cells import tidy
from skcumtest._files.files import read_file
from skcumtest._files.names import find, find_all, split_setting
from skcumtest._files.table import FileTable
from skcumtest._warnings import warn

Plan = dict[str, str | None]  # columns in order, each with any cut-points as they were typed


def find_plan(typed: list[str], names: list[str], spared: list[str]) -> Plan:
    plan: Plan = {}
    for each in typed:
        columns, cuts = split_setting(each, names)
        for name in find_all([columns], names, "--subgroups", spared):
            if name in plan:
                raise ValueError(
                    f"--subgroups names {name!r} twice. Give all its cut-points at once, as in "
                    "age=50,65."
                )
            plan[name] = cuts
    return plan


def are_cuts(typed: str | None) -> bool:
    return bool(typed) and not _merges(typed or "")


def _merges(typed: str) -> bool:
    """Whether it is NAME:LEVEL+LEVEL. A time has a colon too, but starts with a digit."""
    return bool(re.match(r"\s*[^\W\d][^:]*:", typed))


def _read_merges(name: str, typed: str, column: pd.Series) -> dict[str, list[Any]]:
    merges: dict[str, list[Any]] = {}
    for part in typed.split(","):
        group, _, levels = map(tidy, part.partition(":"))
        if not levels or group in merges:
            raise ValueError(
                f"--subgroups: to merge levels of {name!r}, give each new name once, as in "
                f"country=Europe:FR+DE,Asia:JP+KR; got {typed!r}."
            )
        merges[group] = [_level(each, column, "--subgroups") for each in levels.split("+")]
    return merges


def _level(typed: str, column: pd.Series, option: str) -> Any:
    """The value of the column that was meant."""
    levels = {tidy(level): level for level in column.dropna().unique().tolist()}
    return levels[find(tidy(typed), [*levels], option, "level")]


def read_cuts(name: str, typed: str | None, column: pd.Series) -> Any:
    """Of the column's own type."""
    if typed is None:
        return None
    parts = [tidy(part) for part in typed.split(",")]
    is_level = isinstance(column.dtype, pd.CategoricalDtype) and parts[0] in column.cat.categories
    if _merges(typed) and not is_level:
        return _read_merges(name, typed, column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not column.dtype.ordered:
            raise ValueError(
                f"--subgroups: {name!r} has unordered levels, and so no cut-points. Name it "
                "alone, or also in --ordered."
            )
        return [find(part, column.cat.categories, "--subgroups", "level") for part in parts]
    kinds: dict[str, tuple[Any, str]] = {
        "M": (_dates, "dates such as 2024-12-31"),
        "m": (pd.to_timedelta, "durations such as '2 days'"),
    }
    convert, wanted = kinds.get(column.dtype.kind, (pd.to_numeric, "numbers"))
    try:
        cuts = np.asarray(convert(parts))
    except ValueError:
        cuts = np.full(1, np.nan)
    if pd.isna(cuts).any():
        raise ValueError(
            f"--subgroups: the cut-points of {name!r} must be {wanted}; got {typed!r}."
        )
    return cuts


def _dates(typed: list[str]) -> np.ndarray:
    """A column's times are those of its own clock, and so are its cut-points."""
    if not all(re.match(r"\d{4}", text) for text in typed):
        raise ValueError("The order of day and month is ambiguous.")
    dates = [pd.Timestamp(text) for text in typed]
    if any(date.tzinfo for date in dates):
        warn("--subgroups: a cut-point's time zone is ignored. It is read on its column's clock.")
    return np.array([date.tz_localize(None) for date in dates], "M8[us]")


def read_labels(typed: list[str], table: FileTable, encoding: str | None) -> dict[Any, str]:
    """The files' own, and over them those of the option."""
    labels = {name: table.holder(name).variable_labels.get(name, "") for name in table.names}
    for each in typed:
        name, text = split_setting(each, table.names)
        if os.path.isfile(each):  # Path.is_file raises if the text is too long for a name.
            labels |= _listed_labels(Path(each), table.names, encoding)
        elif text is None:
            raise ValueError(f"--labels takes COL=TEXT, or a file; there is no file {each!r}.")
        elif not _column_and_level(name, table.names):
            labels[find(name, table.names, "--labels")] = text
    return {name: tidy(text) for name, text in labels.items() if tidy(text)}


def read_level_labels(
    typed: list[str], names: list[str], columns: dict[str, Any]
) -> dict[tuple[str, Any], str]:
    """From COL:LEVEL=TEXT, for those of the ``columns`` that are in use."""
    labels = {}
    for each in typed:
        key, text = split_setting(each, names)
        if text and not os.path.isfile(each) and (found := _column_and_level(key, names)):
            name = find(found[0], names, "--labels")
            if name in columns:
                labels[name, _level(found[1], pd.Series(columns[name]), "--labels")] = tidy(text)
    return labels


def _column_and_level(key: str, names: list[str]) -> tuple[str, str] | None:
    """A column's own name may have a colon."""
    if ":" not in key or key.casefold() in map(str.casefold, names):
        return None
    starts = [name for name in names if key.startswith(f"{name}:")]
    name = max(starts, key=len, default=key.partition(":")[0])
    return name, key[len(name) + 1 :]


def _listed_labels(path: Path, names: list[str], encoding: str | None) -> dict[str, str]:
    """From a table's first two columns. Its heading may be a row like the others."""
    table = read_file(path, [], encoding=encoding)
    columns = [[heading, *cells] for heading, cells in table.columns.items()]
    rows = zip(*columns[:2], strict=True) if len(columns) > 1 else []
    found = {tidy(name): tidy(text) for name, text in rows if not pd.isna(text)}
    if not found.keys() & set(names):
        raise ValueError(
            f"--labels: {path.name} names none of the trial's columns. Give it two columns: the "
            "names, then their labels."
        )
    return found
