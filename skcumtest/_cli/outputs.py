"""The files that a run writes: checked before the work, and replaced together after it."""

import csv
import io
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files.files import NOT_DELIMITED
from skcumtest._report import require_format
from skcumtest._saving import require_writable
from skcumtest.plot import SubgroupForestDisplay

_OTHER_FORMATS = NOT_DELIMITED | {".zip", ".gz", ".bz2", ".xz", ".md", ".tex", ".pptx"}
_OTHER_FORMATS |= {".png", ".jpg", ".svg"}
# The extensions that would promise another format than the option writes.
_MISLEADING = {
    "--output": _OTHER_FORMATS,
    "--output-effects": _OTHER_FORMATS,
    "--report": (_OTHER_FORMATS - {".html", ".htm", ".docx"}) | {".csv", ".tsv", ".txt"},
}
_FIGURE_FORMATS = ".pdf", ".svg", ".png"
_REMEDIES = {"--report": ".html or .docx", "--figure": ".pdf, .svg or .png"}
_DOTS_IN_INCH = 600
_MOST_DOTS = 12_000  # along a side, so that a very long forest fits in memory


def check_destinations(options: Namespace) -> None:
    taken = [path.resolve() for path in (options.file, *(options.join or [])) if path]
    taken += [Path(each).resolve() for each in options.labels or [] if os.path.isfile(each)]
    for option, path in (
        ("--output", options.output),
        ("--output-effects", options.output_effects),
        ("--report", options.report),
        ("--figure", options.figure),
    ):
        if path is None:
            continue
        target = path.resolve()
        if target in taken:
            raise ValueError(
                f"{option} would overwrite {str(path)!r}, which this run also uses. Choose "
                "another name."
            )
        suffix = path.suffix.lower()
        if suffix not in _FIGURE_FORMATS if option == "--figure" else suffix in _MISLEADING[option]:
            kinds = _REMEDIES.get(option, ".csv or .tsv")
            what = f"{path.suffix} files" if suffix else "a file with no extension"
            raise ValueError(f"{option} cannot write {what}. End the name in {kinds}.")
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
        require_format(options.report)
    if options.figure:
        import_extra("matplotlib", "plot")


def forest_figure(analysis: Any, path: Path) -> bytes:
    """The same whatever the user's style, and with text that a publisher can edit."""
    import matplotlib.pyplot as plt

    file = io.BytesIO()
    settings: Any = {"backend": "agg", "pdf.fonttype": 42, "svg.fonttype": "none"}
    with plt.style.context("default"), plt.rc_context(settings):
        figure = SubgroupForestDisplay.from_estimator(analysis).figure_
        dots = min(_DOTS_IN_INCH, _MOST_DOTS / figure.get_size_inches().max())
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dots)
    plt.close(figure)
    return file.getvalue()


def delimited(table: pd.DataFrame, path: Path) -> bytes:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    # Text is quoted, so that no name splits where the spreadsheet's separator is a semicolon.
    text = table.map(_defused).to_csv(index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _defused(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
