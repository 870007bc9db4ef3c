"""One run of the command."""

import sys
import warnings
from argparse import Namespace
from typing import Any

from tqdm import tqdm

from skcumtest import CombinedInteractionTest, SelectInteractingCovariates
from skcumtest._cli import outputs, results
from skcumtest._cli.progress import stage
from skcumtest._cli.study import Study, load

_ROWS_PRINTED = 50
# The options that the test takes as they are.
_SETTINGS = ("n_permutations", "null", "correction", "effect_scale", "random_state", "n_jobs")


def run(options: Namespace) -> None:
    outputs.check_destinations(options)
    cautions = _show_warnings()
    with stage("Reading"):
        study = load(options)
    print(*map(_printable, study.facts), sep="\n", flush=True)

    test = CombinedInteractionTest(
        tests=None if options.tests == "paper" else options.tests,
        adjust=None if options.adjust == "none" else options.adjust,
        verbose=options.verbose or (sys.stderr.isatty() and _is_long(study, options)),
        **{name: getattr(options, name) for name in _SETTINGS},
    )
    selector = SelectInteractingCovariates(test, alpha=options.alpha)
    with stage("Testing"):
        selector.fit(study.X, study.y, study.treatment, strata=study.strata)
    _print_results(selector, options)

    contents = {}
    if options.output:
        table = selector.summary().rename(columns={"selected": "significant"})
        contents[options.output] = outputs.delimited(table, options.output)
    if options.report:
        from skcumtest._cli.report import render

        with stage("Drawing the report"):
            contents[options.report] = render(study, selector, options, cautions).encode()
    outputs.write_all(contents)


def _show_warnings() -> list[str]:
    """From now on, each warning is printed once and added to the list."""
    cautions: list[str] = []

    def caution(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, UserWarning) and str(message) not in cautions:
            cautions.append(str(message))
            tqdm.write(f"skcumtest: warning: {_printable(str(message))}", sys.stderr)

    warnings.simplefilter("always", UserWarning)
    warnings.filterwarnings("ignore", "Glyph")  # The browser draws the report's text.
    warnings.showwarning = caution  # type: ignore[assignment]
    return cautions


def _is_long(study: Study, options: Namespace) -> bool:
    """Whether the draws take a second or more, and so deserve a bar."""
    n_draws = 9_999 if options.n_permutations == "auto" else options.n_permutations
    return bool(study.X.size * n_draws > 5e9)


def _print_results(selector: SelectInteractingCovariates, options: Namespace) -> None:
    test, selected = selector.test_, selector.get_support()
    table = results.ranked_table(selector, _ROWS_PRINTED).map(_printable)
    table["significant"] = table.pop("selected").map({True: "yes", False: "no"})
    formats = {"score": "{:.2f}".format, "mc_error": "{:.1g}".format}

    print(f"Effect scale: {test.effect_scale_}; seed: {options.random_state}")
    print(f"Guards: {results.guards(test)}\n")
    print(table.to_string(index=False, formatters=formats))
    if n_more := len(selected) - len(table):
        print(f"... and {n_more:,} more, which --output writes too")
    print(
        f"\nGlobal p-value (does any covariate change the effect?): {results.global_pvalue(test)}"
    )
    print(
        f"Significant at {options.alpha:g} (correction: {options.correction}): "
        f"{selected.sum():,} of {len(selected):,}"
    )


def _printable(cell: Any) -> Any:
    """Text from a file must not steer the terminal."""
    if not isinstance(cell, str):
        return cell
    return "".join(each if each.isprintable() else " " for each in cell)
