"""One run of the command."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from skcumtest._cli import outputs, results
from skcumtest._cli.analysis import Analysis, analyse
from skcumtest._cli.findings import as_columns
from skcumtest._cli.progress import stage
from skcumtest._cli.study import Study, load
from skcumtest._cli.wording import for_command

_ROWS_PRINTED = 50
_PAIRS_PRINTED = 10


def run(options: Namespace) -> None:
    outputs.check_destinations(options)
    cautions: list[str] = []
    with _reporting(cautions), stage("Reading"):
        study = load(options)
    _say(*study.facts)

    reword = partial(for_command, source=study.source)
    with _reporting(cautions, reword), stage("Testing"):
        analysis = analyse(study, options)
    _print_results(study, analysis, options)

    contents = {}
    if options.output:
        table = analysis.marginal.summary().rename(columns={"selected": "significant"})
        table = table.join(as_columns(analysis.findings), on="covariate")
        contents[options.output] = outputs.delimited(table, options.output)
    if options.report:
        from skcumtest._cli.report import render

        with _reporting(cautions, reword), stage("Drawing the report"):
            contents[options.report] = render(study, analysis, options, cautions).encode()
    outputs.write_all(contents)


@contextmanager
def _reporting(cautions: list[str], reword: Callable[[object], str] = str) -> Iterator[None]:
    """Each warning is printed once and added to the list. Warnings and errors are reworded."""

    def caution(message: Warning | str, category: type[Warning], *where: Any) -> None:
        # pyparsing's deprecations, which matplotlib sets off, are of both kinds.
        if not issubclass(category, UserWarning) or issubclass(category, DeprecationWarning):
            return
        if (text := reword(message)) not in cautions:
            cautions.append(text)
            tqdm.write(f"skcumtest: warning: {_printable(text)}", sys.stderr)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the report's text.
        warnings.showwarning = caution  # type: ignore[assignment]
        try:
            yield
        except ValueError as error:
            raise ValueError(reword(error) or type(error).__name__) from error
        except MemoryError as error:
            raise MemoryError(reword(error)) from error


def _say(*lines: str) -> None:
    try:
        print(*map(_printable, lines), sep="\n", flush=True)
    except BrokenPipeError:  # After `| head`, the files are still to be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_results(study: Study, analysis: Analysis, options: Namespace) -> None:
    selector = analysis.marginal
    test = analysis.marginal.test_
    level = f"at {options.alpha:g} (correction: {options.correction})"
    n_more = len(test._ranking) - _ROWS_PRINTED
    _say(
        f"Effect scale: {test.effect_scale_}; seed: {options.random_state}",
        f"Effect: the {results.measure(analysis.effects.scale, study)}",
        *([f"Effects are {results.adjustment(study)}"] if options.adjust_for else []),
        f"Guards: {results.guards(test)}",
        *([f"Given: {', '.join(study.given)}"] if study.given else []),
        "",
        *_lines(results.ranked_table(selector, _ROWS_PRINTED)),
        *([f"... and {n_more:,} more, which --output writes too"] if n_more > 0 else []),
        "",
        f"Global p-value (does any covariate change the effect?): {results.global_pvalue(test)}",
        f"Significant {level}: {results.count(selector)}",
    )
    if sizes := _lines(results.findings_table(analysis.findings, analysis.effects.scale)):
        _say("", "Where the effect is larger (the intervals allow for the whole search):", *sizes)
    if analysis.drivers:
        steps = results.drivers_table(analysis.drivers).rename(columns={"covariate": "driver"})
        _say("", results.forward_search(analysis.drivers, study), *_lines(steps))
    if analysis.pairs:
        _say(
            "",
            f"Pairs that add to their two members, {level}: {results.count(analysis.pairs)}",
            *_lines(results.ranked_table(analysis.pairs, _PAIRS_PRINTED)),
        )


def _lines(table: pd.DataFrame) -> list[str]:
    table = table.map(_printable)
    if "selected" in table:
        table["significant"] = table.pop("selected").map({True: "yes", False: "no"})
    formats = {"score": "{:.2f}".format, "mc_error": "{:.1g}".format}
    return table.to_string(index=False, formatters=formats).splitlines() if len(table) else []


def _printable(cell: Any) -> Any:
    """Text from a file must not steer the terminal."""
    if not isinstance(cell, str):
        return cell
    return "".join(each if each.isprintable() else " " for each in cell)
