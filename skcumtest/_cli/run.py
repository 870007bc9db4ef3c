"""One run of the command."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from tqdm import tqdm

from skcumtest import CombinedInteractionTest, SelectInteractingCovariates
from skcumtest._cli import outputs, results
from skcumtest._cli.messages import reworded
from skcumtest._cli.progress import stage
from skcumtest._cli.study import Study, load

_ROWS_PRINTED = 50
# The options that the test takes as they are.
_SETTINGS = "n_permutations null correction effect_scale horizon random_state n_jobs"


def run(options: Namespace) -> None:
    outputs.check_destinations(options)
    cautions: list[str] = []
    with _reporting(cautions), stage("Reading"):
        study = load(options)
    _say(*study.facts)

    test = CombinedInteractionTest(
        tests=None if options.tests == "paper" else options.tests,
        adjust=None if options.adjust == "none" else options.adjust,
        verbose=options.verbose or (sys.stderr.isatty() and _is_long(study, options)),
        **{name: getattr(options, name) for name in _SETTINGS.split()},
    )
    selector = SelectInteractingCovariates(test, alpha=options.alpha)
    reword = partial(reworded, source=study.source)
    with _reporting(cautions, reword), stage("Testing"):
        selector.fit(study.X, study.y, study.treatment, **study.design)
    _print_results(study, selector, options)

    contents = {}
    if options.output:
        table = selector.summary().rename(columns={"selected": "significant"})
        contents[options.output] = outputs.delimited(table, options.output)
    if options.report:
        from skcumtest._cli.report import render

        with _reporting(cautions, reword), stage("Drawing the report"):
            contents[options.report] = render(study, selector, options, cautions).encode()
    outputs.write_all(contents)


@contextmanager
def _reporting(cautions: list[str], reword: Callable[[str], str] = str) -> Iterator[None]:
    """Each warning is printed once and added to the list. Warnings and errors are reworded."""

    def caution(message: Warning | str, category: type[Warning], *where: Any) -> None:
        # pyparsing's deprecations, which matplotlib sets off, are of both kinds.
        if not issubclass(category, UserWarning) or issubclass(category, DeprecationWarning):
            return
        if (text := reword(str(message))) not in cautions:
            cautions.append(text)
            tqdm.write(f"skcumtest: warning: {_printable(text)}", sys.stderr)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the report's text.
        warnings.showwarning = caution  # type: ignore[assignment]
        try:
            yield
        except ValueError as error:
            raise ValueError(reword(str(error)) or type(error).__name__) from error
        except MemoryError as error:
            raise MemoryError(reword(str(error))) from error


def _say(*lines: str) -> None:
    try:
        print(*map(_printable, lines), sep="\n", flush=True)
    except BrokenPipeError:  # After `| head`, the files are still to be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _is_long(study: Study, options: Namespace) -> bool:
    """Whether the draws take a second or more, and so deserve a bar."""
    n_draws = 9_999 if options.n_permutations == "auto" else options.n_permutations
    return bool(study.X.size * n_draws > 5e9)


def _print_results(study: Study, selector: SelectInteractingCovariates, options: Namespace) -> None:
    test, selected = selector.test_, selector.get_support()
    table = results.ranked_table(selector, _ROWS_PRINTED).map(_printable)
    table["significant"] = table.pop("selected").map({True: "yes", False: "no"})
    formats = {"score": "{:.2f}".format, "mc_error": "{:.1g}".format}

    n_more = len(selected) - len(table)
    _say(
        f"Effect scale: {test.effect_scale_}; seed: {options.random_state}",
        f"Effect: the {results.measure(test, study)}",
        f"Guards: {results.guards(test)}",
        "",
        *table.to_string(index=False, formatters=formats).splitlines(),
        *([f"... and {n_more:,} more, which --output writes too"] if n_more else []),
        "",
        f"Global p-value (does any covariate change the effect?): {results.global_pvalue(test)}",
        f"Significant at {options.alpha:g} (correction: {options.correction}): "
        f"{selected.sum():,} of {len(selected):,}",
    )


def _printable(cell: Any) -> Any:
    """Text from a file must not steer the terminal."""
    if not isinstance(cell, str):
        return cell
    return "".join(each if each.isprintable() else " " for each in cell)
