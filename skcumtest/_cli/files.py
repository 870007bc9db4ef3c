"""From a file to a data frame with the right header. Cells are cleaned later, column by column."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from skcumtest._cli.names import find
from skcumtest._cli.text_files import read_rows
from skcumtest._extras import import_extra

_WORKBOOKS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".xls": "xlrd"}
# pandas reads a 0 of a SAS transport file as 5e-79, so pyreadstat reads all of these.
_STATISTICAL = {
    ".xpt": "xport",
    ".sas7bdat": "sas7bdat",
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
}

Rows = dict[int, list[Any]]


def read_file(
    path: Path, required: list[str], sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    """The ``required`` names help to find the sheet and the header. The index numbers the rows."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    suffix = path.suffix.lower()
    if suffix in _WORKBOOKS:
        return _read_workbook(path, required, sheet)
    if suffix in (".parquet", ".pq"):
        import_extra("pyarrow", "cli")
        table = _guarded(pd.read_parquet, path)
        table = table.reset_index(drop=not any(table.index.names))
    elif suffix in _STATISTICAL:
        table = _read_statistical(path, encoding)
    else:
        return _from_rows(read_rows(path, encoding), required, path.name)
    return table.rename(columns=str).set_axis(range(1, len(table) + 1))


def _guarded(read: Callable[..., Any], path: Path, **options: Any) -> Any:
    try:
        return read(str(path), **options)
    except Exception as error:  # Each reader has exceptions of its own for a damaged file.
        raise ValueError(f"{path.name} cannot be read as a {path.suffix} file: {error}") from error


def _read_statistical(path: Path, encoding: str | None) -> pd.DataFrame:
    read = getattr(import_extra("pyreadstat", "cli"), f"read_{_STATISTICAL[path.suffix.lower()]}")
    table, about = _guarded(read, path, **({"encoding": encoding} if encoding else {}))
    for name, labels in about.variable_value_labels.items():
        codes = sorted(table[name].dropna().unique())
        names = [labels.get(code) for code in codes]
        # A scale that labels only some of its values, such as its ends, stays numbers.
        if None not in names and len(set(names)) == len(names):
            table[name] = pd.Categorical(table[name].map(labels), names)
    return table


def _read_workbook(path: Path, required: list[str], sheet: str | None) -> pd.DataFrame:
    import_extra(_WORKBOOKS[path.suffix.lower()], "cli")
    frames = _guarded(
        pd.read_excel, path, sheet_name=None, header=None, dtype=object, na_filter=False
    )
    sheets = {name: dict(enumerate(frame.to_numpy().tolist(), 1)) for name, frame in frames.items()}
    if sheet is None:
        fitting = [name for name, rows in sheets.items() if _header(rows, required)] or list(sheets)
        if len(fitting) > 1:
            raise ValueError(
                f"{path.name} has several sheets that could be meant: {fitting}. Choose one with "
                "--sheet."
            )
        [sheet] = fitting
    sheet = find(sheet, list(sheets), "--sheet", "sheet")
    return _from_rows(sheets[sheet], required, f"{path.name}, sheet {sheet!r}")


def _cells(row: list[Any]) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row]


def _header(rows: Rows, required: list[str]) -> int | None:
    return next(
        (line for line in list(rows)[:100] if set(required) <= set(_cells(rows[line]))), None
    )


def _from_rows(rows: Rows, required: list[str], source: str) -> pd.DataFrame:
    filled = {
        line: count
        for line, row in rows.items()
        if (count := sum(bool(str(cell).strip()) for cell in row))
    }
    if len(filled) < 2:
        raise ValueError(f"{source} has no rows of data.")
    # Without the names, a guess at the header still serves to suggest the right ones.
    widest = max(filled.values())
    start = _header(rows, required) or next(
        line for line, count in filled.items() if 2 * count > widest
    )
    names, body = _cells(rows[start]), {line: rows[line] for line in filled if line > start}
    if body and all(len(row) == len(names) + 1 and str(row[-1]).strip() for row in body.values()):
        names.insert(0, "")  # R's write.table has no heading over its row names.
    width = max(k + 1 for k, name in enumerate(names) if name)
    for line, row in body.items():
        is_note = filled[line] == 1 and len(row) < width
        if (len(row) < width and not is_note) or any(_cells(row[len(names) :])):
            raise ValueError(
                f"{source}, line {line}: {len(row)} cells, where the header has {len(names)}. "
                "Correct the line; a cell that holds the separator needs quotes."
            )
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(
            f"{source} has several columns called {repeated[0]!r}. Rename all but one."
        )
    cells = [[*row, *[""] * width][:width] for row in body.values()]
    table = pd.DataFrame(cells, index=list(body), columns=names[:width], dtype=object)
    return table.loc[:, table.columns != ""]
