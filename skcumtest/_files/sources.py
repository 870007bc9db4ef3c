"""A file as bytes and as text: pipes, compression and encodings."""

import bz2
import gzip
import lzma
import math
import re
import shutil
import zipfile
from collections.abc import Collection, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from skcumtest._extras import import_extra
from skcumtest._warnings import warn

_COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ENCODINGS = ["ascii", "utf_8", "cp1252"]  # in order of preference
_ENCODINGS += [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")]


class FileError(ValueError):
    """An error whose message already names the file at fault."""


@dataclass(frozen=True)
class Source:
    """A file's name, and what the options say about how to read it."""

    name: str
    required: list[str]  # names that help to find the sheet or the data set, and the header
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    verbatim: Collection[str] = ()  # columns that stay text, so that 1.1 and 1.10 stay apart

    def detect(self, content: bytes) -> str:
        # The library's scores are for prose. On tables they reject valid text, or read UTF-8 such
        # as "≥65" as Windows-1252, so every encoding that yields lines of text is a candidate.
        matches = import_extra("charset_normalizer", "cli").from_bytes(
            content, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
        )
        matches = [each for match in matches for each in (match, *match.submatch)]
        if not (candidates := [match.encoding for match in matches if _is_text(str(match))]):
            raise UnicodeError("some bytes are not text in Unicode or Windows-1252")
        if (encoding := min(candidates, key=_ENCODINGS.index)) == "cp1252":
            warn(f"{self.name} was read as Windows-1252. If its text looks wrong, set --encoding.")
        return encoding

    def decode(self, cells: Iterable[Any]) -> list[Any]:
        """The cells, with text in place of any bytes."""
        cells = list(cells)
        distinct = dict.fromkeys(cell for cell in cells if isinstance(cell, bytes))
        content = b"\n".join([*distinct, b""])
        try:
            encoding = self.encoding or ("ascii" if content.isascii() else self.detect(content))
            texts = {each: each.decode(encoding) for each in distinct}
        except UnicodeError as error:
            raise ValueError(f"its text needs another --encoding ({error})") from None
        return [texts.get(cell, cell) for cell in cells]


def _is_text(text: str) -> bool:
    return "\0" not in text[:2000].rstrip("\0") and (text.isascii() or "\n" in text or "\r" in text)


def unpacked(path: Path, stack: ExitStack) -> Path:
    """The file itself, or if it is compressed, a copy that lasts as long as the ``stack``."""
    if path.suffix.lower() == ".zip":
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise ValueError(f"it holds {len(names)} files. Unpack the one that you mean.")
        return on_disk(archive.open(names[0]), names[0], stack)
    with path.open("rb") as file:
        start = file.read(5)
    for magic, module in _COMPRESSORS.items():
        if start.startswith(magic):
            return on_disk(module.open(path), re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name), stack)
    return path


def on_disk(stream: Any, name: str, stack: ExitStack) -> Path:
    """A temporary copy, which a reader can go through more than once."""
    path = Path(stack.enter_context(TemporaryDirectory()), f"copy{Path(name).suffix}")
    with stream, path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path
