"""The layout of a SAS transport file, of which pyreadstat checks too little.

It is a run of 80-byte records: three for the library, then each data set in turn. A data set has a
header, a description of each column, and its rows, padded with blanks to a whole record.
"""

import mmap
import re
from itertools import pairwise
from pathlib import Path

_RECORD = 80
_LIBRARY = 3 * _RECORD
_START = rb"HEADER RECORD\*{7}"
_MEMBER = re.compile(_START + rb"(MEMBER|MEMBV8)  HEADER RECORD!{7}")
_ROWS = re.compile(_START + rb"(OBS  |OBSV8)   HEADER RECORD!{7}")


def split_members(path: Path, folder: Path) -> dict[str, Path]:
    """A file for each data set, by name. Any that must be written go in ``folder``."""
    if not path.stat().st_size:
        raise ValueError("it is empty.")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[:12] == b"**COMPRESSED":
            raise ValueError("PROC CPORT wrote it, which only SAS reads. Use the XPORT engine.")
        starts = [each.start() for each in _MEMBER.finditer(content) if not each.start() % _RECORD]
        if not starts:
            raise ValueError("it is cut short, or is no SAS transport file.")
        members = {}
        for k, (start, end) in enumerate(pairwise([*starts, len(content)])):
            name = _check_member(content, start, end)
            name += f" ({k + 1})" if name in members else ""
            members[name] = path if len(starts) == 1 else folder / f"{k}.xpt"
            if len(starts) > 1:
                members[name].write_bytes(content[:_LIBRARY] + content[start:end])
    return members


def _check_member(content: mmap.mmap, start: int, end: int) -> str:
    """Return its name, once it is seen to be whole."""

    def record(k: int) -> bytes:
        return content[start + k * _RECORD : start + (k + 1) * _RECORD]

    name = record(2)[8 : 40 if b"MEMBV8" in record(0) else 16].decode("latin-1").strip()
    if (heading := _ROWS.search(content, start, end)) is None:
        raise ValueError(f"it is cut short, in the header of data set {name}.")
    described = int(record(0)[74:78])  # the bytes that describe each column
    first = start + 5 * _RECORD
    places = range(first, first + described * int(record(4)[53:58]), described)
    row_size = sum(int.from_bytes(content[place + 4 : place + 6]) for place in places)
    n_rows, n_left = divmod(max(0, end - heading.start() - _RECORD), max(1, row_size))
    # Version 8 may say how many rows there are.
    stated = content[heading.end() : heading.end() + 15].strip()
    is_short = heading[1] == b"OBSV8" and stated.isdigit() and int(stated) > n_rows
    if end % _RECORD or n_left >= _RECORD or content[end - n_left : end].strip(b" \0") or is_short:
        raise ValueError(f"it is cut short, after row {n_rows:,} of data set {name}.")
    return name
