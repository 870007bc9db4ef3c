"""Writing files so that a failure loses nothing."""

import os
import shutil
from pathlib import Path


def write_all(contents: dict[Path, bytes]) -> None:
    """Replace the files only once every one of them has been written in full."""
    targets = [path.resolve() for path in contents]
    for target in targets:
        if not target.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to write in.")
    drafts = [target.with_name(f".{target.name}.{os.getpid()}.part") for target in targets]
    try:
        for draft, target, content in zip(drafts, targets, contents.values(), strict=True):
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
