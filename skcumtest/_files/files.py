"""From a file of any kind to a `FileTable`. Its text is parsed later, column by column."""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from skcumtest._files import formats
from skcumtest._files.arrow_files import parquet_files, read_arrow
from skcumtest._files.cells import plain_marks
from skcumtest._files.r_files import read_r
from skcumtest._files.sources import naming, on_disk, unpacked
from skcumtest._files.statistical_files import read_statistical
from skcumtest._files.table import FileTable
from skcumtest._files.text_files import marked_encoding, read_text
from skcumtest._files.tidying import with_row_counters, without_summaries
from skcumtest._files.workbooks import read_workbook
from skcumtest._warnings import warn


def read_file(
    path: Path,
    required: list[str],
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbatim: Collection[str] = (),
) -> FileTable:
    """The ``required`` names help to find the sheet or the data set, and the header."""
    source = "standard input" if str(path) == "-" else path.name or str(path)
    if path.is_dir() and str(path) != "-":
        _warn_of_idle_options(formats.PARQUET[0], source, sheet, encoding)
        with naming(source):
            table = read_arrow(path)
            checksum = _checksum_of_folder(path)
    else:
        with on_disk(path, source) as packed, unpacked(packed) as path:
            _warn_of_idle_options(path.suffix.lower(), source, sheet, encoding)
            table = _read(path, source, required, sheet, encoding, decimal, verbatim)
            checksum = _checksum(packed)
    if table.marks is None:
        texts = chain(*(cells[:200] for cells in table.columns.values() if cells.dtype == object))
        table = replace(table, marks=plain_marks(texts) or None)
    return with_row_counters(without_summaries(replace(table, source=source, checksum=checksum)))


def _read(
    path: Path,
    source: str,
    required: list[str],
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    verbatim: Collection[str],
) -> FileTable:
    suffix = path.suffix.lower()
    if suffix in formats.WORKBOOKS:
        return read_workbook(path, source, required, sheet)
    if suffix in formats.PARQUET + formats.FEATHER:
        return read_arrow(path)
    if suffix in formats.R:
        return _decoded(partial(read_r, path, required, sheet), source, encoding)
    if suffix in formats.STATISTICAL:
        return _decoded(partial(read_statistical, path, required, sheet), source, encoding)
    if suffix in formats.UNSUPPORTED:
        raise ValueError(f"its format is not supported. {formats.ADVICE}")
    read = partial(read_text, path, source, required, decimal, verbatim)
    return _decoded(read, source, encoding or marked_encoding(path))


def _warn_of_idle_options(
    suffix: str, source: str, sheet: str | None, encoding: str | None
) -> None:
    if sheet and suffix not in formats.WITH_PARTS:
        warn(f"--sheet is not used, since {source} can hold only one table.")
    if encoding and suffix in (*formats.WORKBOOKS, *formats.PARQUET, *formats.FEATHER, ".por"):
        warn(f"--encoding is not used for {source}: that format sets its own.")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksum_of_folder(folder: Path) -> str:
    """That of a list of its files, each line as ``sha256sum`` writes it."""
    lines = (
        f"{_checksum(file)}  {file.relative_to(folder).as_posix()}\n"
        for file in parquet_files(folder)
    )
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _decoded(
    read: Callable[[str | None], FileTable], source: str, encoding: str | None
) -> FileTable:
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
