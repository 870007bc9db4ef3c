"""Writing files so that a failure loses nothing."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def write_all(contents: dict[Path, bytes]) -> None:
    """Replace the files only once every one of them has been written in full.

    A pipe or a device cannot be replaced. It is written to, once the files are safe.
    """
    streams = [path for path in contents if _is_stream(path)]
    drafts = {path: _draft_of(path) for path in contents if path not in streams}
    try:
        for path, draft in drafts.items():
            with _blaming(path):
                draft.write_bytes(contents[path])
                if path.exists():
                    shutil.copymode(path, draft)
        for path, draft in drafts.items():
            with _blaming(path):
                draft.replace(path.resolve())
    finally:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()
    for path in streams:
        path.write_bytes(contents[path])


def require_writable(path: Path) -> None:
    """Raise now the `OSError` that `write_all` would raise after the work."""
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    if not _is_stream(path):
        draft = _draft_of(path)
        with _blaming(path):
            draft.touch()
            draft.unlink()


def _is_stream(path: Path) -> bool:
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    return path.exists() and not path.is_file()


def _draft_of(path: Path) -> Path:
    """Beside the file, under a name that is short however long the file's is."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder {str(folder)!r} to write in.")
    return folder / f".{secrets.token_hex(8)}.part"


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Errors name the user's file, and not its draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
