"""One run of the command."""

import csv
import os
import shutil
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from skcumtest import CombinedInteractionTest, SelectInteractingCovariates
from skcumtest._cli.formats import MISLEADING
from skcumtest._cli.progress import stage
from skcumtest._cli.study import Study, load
from skcumtest._extras import import_extra

_ROWS_PRINTED = 50


def run(options: Namespace) -> None:
    _check_destinations(options)
    cautions: list[str] = []

    def caution(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, UserWarning) and str(message) not in cautions:
            cautions.append(str(message))
            tqdm.write(f"skcumtest: warning: {_printable(str(message))}", sys.stderr)

    warnings.simplefilter("always", UserWarning)
    warnings.filterwarnings("ignore", "Glyph")  # The browser draws the report's text.
    warnings.showwarning = caution  # type: ignore[assignment]

    with stage("Reading"):
        study = load(options)
    test = CombinedInteractionTest(
        tests=None if options.tests == "paper" else options.tests,
        adjust=None if options.adjust == "none" else options.adjust,
        verbose=options.verbose or (sys.stderr.isatty() and _is_long(study, options)),
        **{
            name: getattr(options, name)
            for name in (
                "n_permutations",
                "null",
                "correction",
                "effect_scale",
                "random_state",
                "n_jobs",
            )
        },
    )
    print(*map(_printable, study.facts), sep="\n", flush=True)
    selector = SelectInteractingCovariates(test, alpha=options.alpha)
    with stage("Testing"):
        selector.fit(study.X, study.y, study.treatment, strata=study.strata)
    table = selector.summary().rename(columns={"selected": "significant"})
    print(f"Effect scale: {selector.test_.effect_scale_}; seed: {options.random_state}\n")
    print(_layout(table))
    print(
        "\nGlobal p-value (does any covariate change the effect?): "
        f"{selector.test_.global_pvalue_:.3g}"
    )
    print(
        f"Significant at {options.alpha:g} (correction: {options.correction}): "
        f"{table['significant'].sum():,} of {len(table):,}"
    )

    contents = {}
    if options.output:
        contents[options.output] = _csv(
            table, "\t" if options.output.suffix.lower() == ".tsv" else ","
        )
    if options.report:
        from skcumtest._cli.report import render

        with stage("Drawing the report"):
            contents[options.report] = render(study, selector, options, cautions).encode()
    _write_all(contents)


def _is_long(study: Study, options: Namespace) -> bool:
    """Whether the draws take a second or more, and so deserve a bar."""
    n_draws = 9_999 if options.n_permutations == "auto" else options.n_permutations
    return bool(study.X.size * n_draws > 5e9)


def _printable(line: str) -> str:
    return "".join(each if each.isprintable() else " " for each in line)


def _layout(table: pd.DataFrame) -> str:
    shown = table.head(_ROWS_PRINTED).map(
        lambda cell: _printable(cell) if isinstance(cell, str) else cell
    )
    formats = {
        "score": "{:.2f}",
        "pvalue": "{:.3g}",
        "mc_error": "{:.1g}",
        "adjusted_pvalue": "{:.3g}",
    }
    text = shown.assign(significant=shown["significant"].map({True: "yes", False: "no"})).to_string(
        index=False, formatters={name: form.format for name, form in formats.items()}
    )
    n_more = len(table) - len(shown)
    return text + (f"\n... and {n_more:,} more, which --output writes too" if n_more else "")


def _csv(table: pd.DataFrame, separator: str) -> bytes:
    def as_text(cell: Any) -> Any:
        """A spreadsheet would run a cell that starts like a formula."""
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
            else cell
        )

    # Text is quoted, so that no name splits where the spreadsheet's separator is a semicolon.
    text = table.map(as_text).to_csv(index=False, sep=separator, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _check_destinations(options: Namespace) -> None:
    """Fail before the work rather than after it."""
    taken = [path.resolve() for path in (options.file, *(options.join or [])) if path]
    for option, path in ("--output", options.output), ("--report", options.report):
        if path is None:
            continue
        target = path.resolve()
        if target in taken:
            raise ValueError(
                f"{option} would overwrite {str(path)!r}, which this run also uses. Choose "
                "another name."
            )
        if path.suffix.lower() in MISLEADING[option]:
            kinds = ".csv or .tsv" if option == "--output" else ".html"
            raise ValueError(f"{option} cannot write {path.suffix} files. End the name in {kinds}.")
        if (
            (target.exists() and not (target.is_file() and os.access(target, os.W_OK)))
            or not os.access(target.parent, os.W_OK)
            or not target.parent.is_dir()
        ):
            raise ValueError(
                f"{option}: cannot write the file {str(path)!r}. Choose a name in a folder that "
                "exists and is writable."
            )
        taken.append(target)
    for module in ("jinja2", "matplotlib") if options.report else ():
        import_extra(module, "cli")


def _write_all(contents: dict[Path, bytes]) -> None:
    """Replace the files only once every one of them has been written in full."""
    targets = [path.resolve() for path in contents]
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
