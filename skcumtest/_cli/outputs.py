"""The files that a run writes: checked before the work, and replaced together after it."""

import csv
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from skcumtest._files.files import NOT_DELIMITED
from skcumtest._report import require_libraries
from skcumtest._saving import require_writable

_OTHER_FORMATS = NOT_DELIMITED | {".zip", ".gz", ".bz2", ".xz", ".md", ".tex", ".pptx"}
_OTHER_FORMATS |= {".png", ".jpg", ".svg"}
# The extensions that would promise another format than the option writes.
_MISLEADING = {
    "--output": _OTHER_FORMATS,
    "--output-effects": _OTHER_FORMATS,
    "--report": (_OTHER_FORMATS - {".html", ".htm"}) | {".csv", ".tsv", ".txt"},
}


def check_destinations(options: Namespace) -> None:
    taken = [path.resolve() for path in (options.file, *(options.join or [])) if path]
    taken += [Path(each).resolve() for each in options.labels or [] if os.path.isfile(each)]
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
        if path.suffix.lower() in _MISLEADING[option]:
            kinds = ".html" if option == "--report" else ".csv or .tsv"
            raise ValueError(f"{option} cannot write {path.suffix} files. End the name in {kinds}.")
        try:
            require_writable(path)
        except OSError as error:
            cause = error.strerror or "There is no such folder"
            raise ValueError(
                f"{option}: cannot write the file {str(path)!r}. {cause}. Choose a name in a "
                "folder that exists and is writable."
            ) from error
        taken.append(target)
    if options.report:
        require_libraries()


def delimited(table: pd.DataFrame, path: Path) -> bytes:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    # Text is quoted, so that no name splits where the spreadsheet's separator is a semicolon.
    text = table.map(_defused).to_csv(index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _defused(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
