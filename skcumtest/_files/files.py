"""From a file of any kind to a `Table`. Its text is parsed later, column by column."""

import datetime
import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files import formats
from skcumtest._files.cells import plain_marks, tidy
from skcumtest._files.names import find
from skcumtest._files.r_files import read_r
from skcumtest._files.sources import on_disk, unpacked
from skcumtest._files.table import Table, find_header, from_frame, named_header
from skcumtest._files.text_files import marked_encoding, read_text
from skcumtest._memory import require_memory
from skcumtest._warnings import warn


def read_file(
    path: Path,
    required: list[str],
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbatim: Collection[str] = (),
) -> Table:
    """The ``required`` names help to find the sheet and the header."""
    source = "standard input" if str(path) == "-" else path.name
    with on_disk(path, source) as packed, unpacked(packed) as path, packed.open("rb") as file:
        suffix = path.suffix.lower()
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
        if sheet and suffix not in formats.WORKBOOKS:
            warn(f"--sheet is not used, since {source} is not a workbook.")
        if encoding and suffix in (*formats.WORKBOOKS, *formats.PARQUET, *formats.FEATHER, ".por"):
            warn(f"--encoding is not used for {source}: that format sets its own.")
        if suffix in formats.WORKBOOKS:
            table = _read_workbook(path, required, sheet)
        elif suffix in formats.PARQUET + formats.FEATHER:
            table = _read_arrow(path)
        elif suffix in formats.R:
            table = read_r(path, encoding)
        elif suffix in formats.STATISTICAL:
            table = _decoded(partial(_read_statistical, path), source, encoding)
        elif suffix in formats.UNSUPPORTED:
            raise ValueError(f"its format is not supported. {formats.ADVICE}")
        else:
            read = partial(read_text, path, required, decimal, verbatim)
            table = _decoded(read, source, encoding or marked_encoding(path))
    if table.marks is None:
        texts = chain(*(cells[:200] for cells in table.columns.values() if cells.dtype == object))
        table = replace(table, marks=plain_marks(texts) or None)
    return replace(table, source=source, checksum=checksum)


def _decoded(read: Callable[[str | None], Table], source: str, encoding: str | None) -> Table:
    try:
        return read(encoding)
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"it is not {encoding} ({error}). Set --encoding.") from None
    warn(
        f"{source} is not Unicode, and was read as Windows-1252. If names look wrong, set "
        "--encoding."
    )
    return read("cp1252")


def _read_arrow(path: Path) -> Table:
    arrow, parquet = (import_extra(module, "cli") for module in ("pyarrow", "pyarrow.parquet"))
    # Under `ulimit -v`, Arrow's threads and its own allocator may abort the process.
    arrow.set_memory_pool(arrow.system_memory_pool())
    if path.suffix.lower() in formats.PARQUET:
        with parquet.ParquetFile(path) as file:
            require_memory(16 * file.metadata.num_rows * file.metadata.num_columns, "it", "")
            frame = file.read(use_threads=False).to_pandas(use_threads=False)
    else:
        frame = pd.read_feather(path, use_threads=False)
    return from_frame(frame.reset_index(drop=not any(frame.index.names)))


def _read_statistical(path: Path, encoding: str | None) -> Table:
    kind = formats.STATISTICAL[path.suffix.lower()]
    read = getattr(import_extra("pyreadstat", "cli"), f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    frame, about = read(str(path), **options)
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
    return from_frame(frame.astype(narrow), labels=labels, titles=titles, ordinal=ordinal)


def _read_workbook(path: Path, required: list[str], sheet: str | None) -> Table:
    # Out of memory, calamine ends the process without an exception.
    require_memory(20 * path.stat().st_size, "it", "")
    with path.open("rb") as file:
        book = import_extra("python_calamine", "cli").CalamineWorkbook.from_filelike(file)
    names = [find(sheet, book.sheet_names, "--sheet", "sheet")] if sheet else book.sheet_names
    grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    heads = {name: dict(enumerate(grid[:100], 1)) for name, grid in grids.items()}
    for fold in str, str.casefold:
        names = [name for name in names if named_header(heads[name], required, fold)] or names
    if len(names) > 1:
        raise ValueError(
            f"it has several sheets that could be meant: {names}. Choose one with --sheet, or for "
            "--join, save it as a file of its own."
        )
    grid = grids[names[0]]
    start = find_header(heads[names[0]], required)
    rows = [k for k in range(start + 1, len(grid) + 1) if any(map(tidy, grid[k - 1]))]
    cells = [[np.nan if cell == "" else cell for cell in grid[k - 1]] for k in rows]
    return from_frame(pd.DataFrame(cells, columns=list(map(tidy, grid[start - 1]))), rows)
