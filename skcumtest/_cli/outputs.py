"""The files that a run writes: checked before the work, and replaced together after it."""

import csv
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from skcumtest._files.formats import MISLEADING
from skcumtest._report import require_libraries


def check_destinations(options: Namespace) -> None:
    taken = [path.resolve() for path in (options.file, *(options.join or [])) if path]
    taken += [path.resolve() for path in map(Path, options.labels or []) if path.is_file()]
    for option, path in (
        ("--output", options.output),
        ("--output-effects", options.output_effects),
        ("--report", options.report),
    ):
        if path is None:
            continue
        target = path.resolve()
        if target in taken:
            raise ValueError(
                f"{option} would overwrite {str(path)!r}, which this run also uses. Choose "
                "another name."
            )
        if path.suffix.lower() in MISLEADING[option]:
            kinds = ".html" if option == "--report" else ".csv or .tsv"
            raise ValueError(f"{option} cannot write {path.suffix} files. End the name in {kinds}.")
        if not _is_writable(target):
            raise ValueError(
                f"{option}: cannot write the file {str(path)!r}. Choose a name in a folder that "
                "exists and is writable."
            )
        taken.append(target)
    if options.report:
        require_libraries()


def _is_writable(target: Path) -> bool:
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        return False
    return target.parent.is_dir() and os.access(target.parent, os.W_OK)


def delimited(table: pd.DataFrame, path: Path) -> bytes:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    # Text is quoted, so that no name splits where the spreadsheet's separator is a semicolon.
    text = table.map(_defused).to_csv(index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _defused(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
