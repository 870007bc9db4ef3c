"""Pipes and compressed files, as plain files that a reader can go through more than once."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

_COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


@contextmanager
def on_disk(path: Path, source: str) -> Iterator[Path]:
    """The file, or a copy of the pipe. Whatever goes wrong while it is read will name it."""
    is_stdin = str(path) == "-"
    if not is_stdin and not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    with naming(source):
        if path.is_file() and not is_stdin:
            yield path
        else:
            with _copy(sys.stdin.buffer if is_stdin else path.open("rb"), path.name) as copy:
                yield copy


@contextmanager
def naming(source: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each reader has exceptions of its own for a damaged file.
        cause = str(error) or type(error).__name__
        if isinstance(error, MemoryError):
            cause = f"{str(error).rstrip('. ') or 'memory ran out'}. Save fewer rows or columns."
        raise ValueError(f"{source} cannot be read: {cause}") from error


def unpacked(path: Path) -> AbstractContextManager[Path]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise ValueError(f"it holds {len(names)} files. Unpack the one that you mean.")
            return _copy(archive.open(names[0]), names[0])
    with path.open("rb") as file:
        start = file.read(5)
    for magic, module in _COMPRESSORS.items():
        if start.startswith(magic):
            return _copy(module.open(path), re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name))
    return nullcontext(path)


@contextmanager
def _copy(stream: Any, name: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        path = Path(folder, f"copy{Path(name).suffix}")
        with stream, path.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield path
