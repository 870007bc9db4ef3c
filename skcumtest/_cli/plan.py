"""What the results show, and how they are worded: --subgroups and --labels."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._files.cells import tidy
from skcumtest._files.files import read_file
from skcumtest._files.names import find, find_all, split_setting
from skcumtest._files.table import FileTable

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


def read_cuts(name: str, typed: str | None, column: pd.Series) -> Any:
    """Of the column's own type."""
    if typed is None:
        return None
    parts = [tidy(part) for part in typed.split(",")]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not column.dtype.ordered:
            raise ValueError(
                f"--subgroups: {name!r} has labels in no order, and so no cut-points. Name it "
                "alone, or also in --ordered."
            )
        return [find(part, column.cat.categories, "--subgroups", "label") for part in parts]
    kinds: dict[str, tuple[Any, str]] = {
        "M": (lambda parts: pd.to_datetime(parts, format="ISO8601"), "dates such as 2024-12-31"),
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


def read_labels(typed: list[str], table: FileTable, encoding: str | None) -> dict[str, str]:
    """The files' own, and over them those of the option."""
    labels = {name: table.holder(name).variable_labels.get(name, "") for name in table.names}
    for each in typed:
        name, text = split_setting(each, table.names)
        if Path(each).is_file():
            labels |= _listed_labels(Path(each), table.names, encoding)
        elif text is None:
            raise ValueError(f"--labels takes COL=TEXT, or a file; there is no file {each!r}.")
        else:
            labels[find(name, table.names, "--labels")] = text
    return {name: tidy(text) for name, text in labels.items() if tidy(text)}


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
