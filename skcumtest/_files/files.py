"""From a file of any kind to a `FileTable`. Its text is parsed later, column by column."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from skcumtest._files import arrow_files, statistical_files
from skcumtest._files.cells import plain_marks
from skcumtest._files.r_files import read_r
from skcumtest._files.sources import FileError, Source, on_disk, unpacked
from skcumtest._files.table import FileTable
from skcumtest._files.text_files import read_text
from skcumtest._files.tidying import with_row_counters, without_summaries
from skcumtest._files.workbooks import read_workbook
from skcumtest._warnings import warn

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_R = (".rds", ".rda", ".rdata")
_READERS: dict[str, Callable[[Path, Source], FileTable]] = {
    **dict.fromkeys(_WORKBOOKS, read_workbook),
    **dict.fromkeys(_R, read_r),
    **dict.fromkeys(arrow_files.PARQUET + arrow_files.FEATHER, arrow_files.read_arrow),
    **dict.fromkeys(statistical_files.KINDS, statistical_files.read_statistical),
}
_UNSUPPORTED = {".json", ".jsonl", ".ndjson", ".xml", ".html", ".htm", ".pdf", ".rtf", ".doc"}
_UNSUPPORTED |= {".docx", ".pkl", ".zst", ".7z", ".rar", ".tar"}
NOT_DELIMITED = {*_READERS, *_UNSUPPORTED}  # extensions


def read_file(path: Path, required: list[str], **options: Any) -> FileTable:
    """``required`` and the ``options`` are fields of a `Source`."""
    is_stdin = str(path) == "-"
    if not is_stdin and not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    name = "standard input" if is_stdin else path.name or str(path)
    name = os.fsencode(name).decode(errors="backslashreplace")  # It need not be valid Unicode.
    try:
        with ExitStack() as stack:
            if is_stdin or not (path.is_file() or path.is_dir()):
                path = on_disk(sys.stdin.buffer if is_stdin else path.open("rb"), path.name, stack)
            plain = path if path.is_dir() else unpacked(path, stack)
            table = _read(plain, Source(name, required, **options))
            table = replace(table, source=name, checksum=_checksum(path))
    except Exception as error:  # Each reader has exceptions of its own for a damaged file.
        cause = str(error) or type(error).__name__
        if isinstance(error, MemoryError):
            cause = f"{str(error).rstrip('. ') or 'memory ran out'}. Save fewer rows or columns."
        elif isinstance(error, UnicodeError):
            cause += ". Set --encoding, unless it is damaged or its format is not supported."
        raise FileError(f"{name} cannot be read: {cause}") from error
    if table.marks is None:
        texts = chain(*(cells[:200] for cells in table.columns.values() if cells.dtype == object))
        table = replace(table, marks=plain_marks(texts) or None)
    return with_row_counters(without_summaries(table))


def _read(path: Path, source: Source) -> FileTable:
    suffix = ".parquet" if path.is_dir() else path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise ValueError(
            "its format is not supported. Save it as CSV, Excel, Parquet, Feather, SAS, Stata, "
            "SPSS or R data, with the usual extension."
        )
    if source.sheet and suffix not in (*_WORKBOOKS, *_R, ".xpt", ".xpt5", ".xpt8"):
        warn(f"--sheet is not used, since {source.name} can hold only one table.")
    if source.encoding and suffix in (*_WORKBOOKS, ".por"):
        warn(f"--encoding is not used for {source.name}: that format sets its own.")
    return _READERS.get(suffix, read_text)(path, source)


def _checksum(path: Path) -> str:
    """A folder's is that of a list of its files, each line as ``sha256sum`` writes it."""
    if path.is_dir():
        files = arrow_files.parquet_files(path)
        lines = (f"{_checksum(file)}  {file.relative_to(path).as_posix()}\n" for file in files)
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
