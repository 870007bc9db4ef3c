"""What the terminal shows: the answer first, and the details after."""

import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skcumtest import TrialAnalysis
from skcumtest._effects.words import pvalue_in_words
from skcumtest._report import pvalues
from skcumtest._report.answer import Answer
from skcumtest._report.context import Context

_ROWS_PRINTED = 50
_PAIRS_PRINTED = 10


def print_results(analysis: TrialAnalysis, context: Context) -> None:
    answer = Answer(analysis, context)
    test = analysis.test_
    alpha = analysis.alpha
    people = answer.about.people
    level = f"at {alpha:g} (correction: {test.correction})"
    n_more = len(test._ranking) - _ROWS_PRINTED
    say(*answer.lines())
    if analysis.subgroups is not None:
        say("", "The planned subgroups:", *_lines([*_planned(analysis, answer)], people))
    say(
        "",
        *context.facts,
        f"Effect scale: {test.effect_scale_}; seed: {test.random_state}",
        f"Effect: the {answer.measure.words}",
        *([f"Effects are {answer.adjustment}"] if answer.about.adjusters else []),
        f"Guards: {pvalues.guards(test)}",
        *([f"Given: {', '.join(answer.about.given)}"] if answer.about.given else []),
        "",
        *_lines(pvalues.ranked_rows(test, alpha, _ROWS_PRINTED), people),
        *([f"... and {n_more:,} more, which --output writes too"] if n_more > 0 else []),
        "",
        f"Global p-value (does any covariate change the effect?): {pvalues.global_pvalue(test)}",
        f"Significant {level}: {pvalues.count_significant(test, alpha)}",
    )
    if sizes := _lines([*_sizes(analysis, answer)], people):
        say("", "Where the effect is larger (the intervals allow for the whole search):", *sizes)
    if analysis._search:
        steps = pvalues.driver_rows(analysis._search["steps"])
        for step in steps:
            step["alternatives"] = ", ".join(step["alternatives"]) or "none"
        say("", answer.search, *_lines(steps, people))
    if (pairs := analysis.pairs_) is not None:
        say(
            "",
            f"Pairs that add to their two members, {level}: "
            + pvalues.count_significant(pairs, alpha),
            *_lines(pvalues.ranked_rows(pairs, alpha, _PAIRS_PRINTED), people),
        )


def _planned(analysis: TrialAnalysis, answer: Answer) -> Iterator[dict[str, Any]]:
    forest = analysis.effects_._forest
    measure = answer.measure
    counts = forest.counts_in_words()
    needed = forest.numbers_needed
    adjusted = forest.adjusted_pvalues
    for c, comparison in enumerate(forest.comparisons):
        for k in range(1, len(forest.subgroups)):
            row = {
                "covariate": answer.label(forest.covariates[k]),
                "subgroup": forest.subgroups[k],
                "treated v control" if forest.has_arms else answer.about.people: counts[k, c],
            }
            if measure.mean_noun:
                row[measure.mean_noun] = measure.means(*forest.means[k, c])
            row["effect (95% interval)"] = measure.effect(forest.effects[k, c])
            if needed is not None and not np.isnan(needed[1:]).all():
                row["number needed"] = measure.needed(needed[k, c], forest.effects[k, c], True)
            is_first = forest.covariates[k] != forest.covariates[k - 1]
            for title, values in ("interaction p", forest.pvalues), ("adjusted", adjusted):
                is_shown = is_first and not np.isnan(values[k, c])
                row[title] = pvalue_in_words(values[k, c]).removeprefix("= ") if is_shown else ""
            yield row | {"comparison": comparison}


def _sizes(analysis: TrialAnalysis, answer: Answer) -> Iterator[dict[str, str]]:
    measure = answer.measure
    for name, finding in analysis._sizes.items():
        if name in analysis._found and finding.effects is not None:
            there, elsewhere, difference = map(measure.effect, finding.effects)
            yield {
                "larger in": finding.where_in_words,
                "there": there.partition(" (")[0],
                "elsewhere": elsewhere.partition(" (")[0],
                f"{measure.contrast_noun} (95% interval)": difference,
                "comparison": finding.comparison,
            }


def _lines(rows: list[dict[str, Any]], people: str) -> list[str]:
    table = pd.DataFrame(rows).map(printable).rename(columns={"n_patients": f"n_{people}"})
    if "significant" in table:
        table["significant"] = table["significant"].map({True: "yes", False: "no"})
    formats = {"score": "{:.2f}".format, "mc_error": "{:.1g}".format}
    return table.to_string(index=False, formatters=formats).splitlines() if rows else []


def say(*lines: str) -> None:
    try:
        print(*map(printable, lines), sep="\n", flush=True)
    except BrokenPipeError:  # After `| head`, the files are still to be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def printable(cell: Any) -> Any:
    """Text from a file must not steer the terminal."""
    if not isinstance(cell, str):
        return cell
    return "".join(each if each.isprintable() else " " for each in cell)
