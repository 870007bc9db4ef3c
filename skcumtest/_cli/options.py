"""The command's options."""

import argparse
import re
import secrets
import sys
from pathlib import Path
from typing import Any, NoReturn

from skcumtest import __version__
from skcumtest._effects import CONFIDENCE_LEVEL
from skcumtest._resampling.corrections import CORRECTIONS
from skcumtest._scales import SCALES
from skcumtest._trial.confounding import POPULATIONS

# A list that is given twice counts twice.
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
# The options that --observational cannot take, refused before they shape how the file is read.
_NOT_OBSERVATIONAL = {
    "example": "The examples are trials. Give a FILE",
    "strata": "List those columns in --covariates or --adjust-for, as confounders",
    "weights": "It makes its own weights",
    "dose": "It compares two arms. Name them in --arms",
    "event": "It has no survival outcomes",
    "censored": "It has no survival outcomes",
    "visit": "Keep the rows of one visit with --where",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See skcumtest --help.")


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a non-negative integer; got {text!r}")
    return int(text)


def draws(text: str) -> int | str:
    return text if text == "auto" else int(text)


def cuts(text: str) -> int | str:
    return text if text == "fast" else draws(text)


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="skcumtest",
        usage="skcumtest FILE --outcome COL --treatment COL [options]\n"
        "       skcumtest --example opt [options]",
        description="Find the covariates that change the effect of treatment in a "
        "randomised trial, or with --observational in other data. Lists are separated by spaces "
        "or commas, and lists of columns take the wildcards * and ?.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skcumtest {__version__}")

    add = parser.add_argument_group("the trial").add_argument
    add(
        "file",
        metavar="FILE",
        type=Path,
        nargs="?",
        help="CSV, TSV, Excel, Parquet (also a folder), Feather, SAS, Stata, SPSS or R; - is "
        "standard input",
    )
    add("--example", choices=["opt", "colon"], help="a public trial, instead of a file")
    add("--outcome", metavar="COL", help="numbers, two levels or grades; for survival, the time")
    add(
        "--positive",
        metavar="VALUE",
        **_LIST,
        help="make the outcome 1 for these values, and 0 for others",
    )
    add(
        "--event",
        metavar="COL[=VALUES]",
        help="for survival: 1, or one of the values, marks an event",
    )
    add(
        "--censored",
        metavar="COL[=VALUES]",
        help="for survival: 1, or one of the values, marks censoring",
    )
    add(
        "--competing",
        metavar="COL[=VALUES]",
        help="for survival: 1, or one of the values, marks a competing event",
    )
    add("--treatment", metavar="COL", help="the arm or dose")
    add(
        "--arms",
        metavar="ARM",
        nargs="*",
        action="extend",
        help="the arms to compare, control first; with none named, all of them",
    )
    add(
        "--dose", action="store_true", help="the treatment is a dose; order text levels with --arms"
    )
    add(
        "--control",
        metavar="ARM",
        help="the reference arm (default: the first)",
    )
    add(
        "--observational",
        action="store_true",
        help="the treatment was not randomised: adjust for the covariates and --adjust-for as "
        "confounders, and trim patients with an extreme propensity score",
    )
    add(
        "--strata",
        metavar="COL",
        **_LIST,
        help="the groups within which patients were randomised",
    )
    add(
        "--clusters",
        metavar="COL",
        **_LIST,
        help="groups of related rows, such as schools, or a patient's eyes",
    )
    add("--weights", metavar="COL", help="sampling or inverse-probability weights; 0 omits a row")
    add("--exposure", metavar="COL", help="for counts: the time at risk of each")
    add(
        "--covariates",
        metavar="COL",
        **_LIST,
        help="baseline columns to test (default: all the others)",
    )
    add("--exclude", metavar="COL", **_LIST, help="columns not to test or adjust for")
    add("--categorical", metavar="COL", **_LIST, help="columns whose values are unordered levels")
    add(
        "--ordered",
        metavar="COL[=LEVELS]",
        **_LIST,
        help="ordinal columns: in the order of their codes, or as listed from the lowest",
    )

    add = parser.add_argument_group("the patients").add_argument
    add(
        "--where",
        metavar="COL=VALUES",
        **_LIST,
        help="keep the rows that meet all of these; COL!=VALUES leaves rows out",
    )
    add("--join", metavar="FILE", type=Path, **_LIST, help="add its columns, matching rows by --id")
    add(
        "--id",
        metavar="COL",
        **_LIST,
        help="a patient's identifier; only --visit or --clusters lets it repeat",
    )
    add(
        "--visit",
        metavar="COL",
        help="the file has a row for each --id and visit; missing visits are completed",
    )
    add("--at", metavar="VISIT", help="the visit at which to compare the arms (default: the last)")

    add = parser.add_argument_group("the file").add_argument
    add(
        "--sheet",
        help="of a workbook, or the data set of a SAS transport or R file (default: the only one "
        "with the outcome and the treatment)",
    )
    add("--encoding", help="of the text in a file (default: Unicode if it is, else Windows-1252)")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', where the file is ambiguous",
    )
    add(
        "--missing",
        metavar="[COL=]VALUES",
        **_LIST,
        default=[],
        help="more ways of writing a missing value: -99 in every column, or score=9 in one",
    )
    add(
        "--not-missing",
        metavar="[COL=]VALUES",
        **_LIST,
        help="values that only look missing, such as NA",
    )

    add = parser.add_argument_group("the test").add_argument
    add(
        "--recommended",
        action="store_true",
        help="TrialAnalysis's defaults: --adjust smooth and --adjust-for all, unless you set "
        "those, and a search among the strata even if no covariate is significant",
    )
    add("--given", metavar="COL", **_LIST, help="test the others conditionally on these")
    add(
        "--pairs",
        metavar="COL",
        nargs="*",
        action="extend",
        help="also test every pair of these covariates; with none named, of all of them",
    )
    add(
        "--max-drivers",
        metavar="N",
        type=count,
        default=5,
        help="the most covariates that forward selection keeps; 0 skips it (default: 5)",
    )
    add(
        "--tests",
        choices=["paper", "extended"],
        default="paper",
        help="the paper's five statistics, or two more",
    )
    add(
        "--effect-scale",
        choices=["auto", *SCALES],
        default="auto",
        help="auto: hazard for survival without --horizon, rate with --exposure, else difference; "
        "ratio is of risks or means; risk needs --horizon, and rate_difference --exposure; odds on "
        "grades is proportional odds",
    )
    add(
        "--horizon",
        metavar="TIME",
        type=float,
        help="for survival: compare restricted mean survival time, or risk, up to this time",
    )
    add(
        "--adjust",
        choices=["auto", "none", "linear", "smooth"],
        default="auto",
        help="auto: none for a difference, except in forward selection; else linear",
    )
    add(
        "--null",
        choices=["treatment", "sign", "order"],
        default="treatment",
        help="how null draws are made",
    )
    add(
        "--correction",
        choices=CORRECTIONS,
        default="holm",
        metavar="NAME",
        help=f"one of {', '.join(CORRECTIONS)} (default: holm)",
    )
    add(
        "--prior",
        choices=["outcome"],
        help="give more of the level to covariates that predict the outcome; the global p-value "
        "is then of their weighted harmonic mean",
    )
    add("--alpha", type=float, default=0.05, help="the level of significance (default: 0.05)")
    add(
        "--n-permutations",
        metavar="N",
        type=draws,
        default="auto",
        help="the number of draws (default: auto)",
    )
    add(
        "--max-cuts",
        metavar="N",
        type=cuts,
        default="auto",
        help="fast groups the draws beyond 5,000 patients, in few clusters too (default: auto)",
    )
    add(
        "--random-state",
        metavar="SEED",
        type=int,
        default=secrets.randbelow(10**6),
        help="default: a new seed, which is printed",
    )
    add("--n-jobs", metavar="N", type=int, help="threads; -1 is all cores")
    add("--verbose", action="store_true", help="show a progress bar, also off a terminal")

    add = parser.add_argument_group("the results").add_argument
    add(
        "--adjust-for",
        metavar="COL",
        **_LIST,
        help="baseline columns to adjust the effects for, tested or not; 'all' is every covariate",
    )
    add(
        "--population",
        choices=POPULATIONS,
        help="with --observational, over whom effects are averaged (default: all who are not "
        "trimmed)",
    )
    add(
        "--conditional",
        action="store_true",
        help="each effect is the treatment's coefficient in a linear, logistic, Poisson or Cox "
        "model with --adjust-for and --strata, as in a planned primary analysis",
    )
    add(
        "--confidence-level",
        metavar="LEVEL",
        type=float,
        default=CONFIDENCE_LEVEL,
        help=f"of every interval (default: {CONFIDENCE_LEVEL})",
    )
    add(
        "--margin",
        metavar="EFFECT",
        type=float,
        help="for non-inferiority, the harmful effect to rule out, such as a ratio of 1.3 or a "
        "risk difference of -0.1; needs --better",
    )
    add(
        "--subgroups",
        metavar="COL[=CUTS]",
        **_LIST,
        help="the planned subgroups, all shown in this order, as in age=65 bmi=25,30 sex; "
        "country=Europe:FR+DE,Asia:JP+KR merges levels",
    )
    add(
        "--closed",
        choices=["right", "left"],
        default="right",
        help="right is 'up to 65' and 'over 65' (default); left is 'under 65' and '65 and over'",
    )
    add(
        "--better",
        choices=["higher", "lower"],
        help="which outcome is good, or for survival which time; plots then say what favours whom",
    )
    add(
        "--labels",
        metavar="COL=TEXT",
        **_LIST,
        help="words to show for columns, beside the file's own; COL:LEVEL=TEXT for a level or an "
        "arm; or a table of names and labels",
    )
    add("--output", metavar="results.csv", type=Path, help="write the whole table")
    add("--output-effects", metavar="effects.csv", type=Path, help="write the subgroups' numbers")
    add(
        "--report",
        metavar="report.html",
        type=Path,
        help="write a report that opens offline, or for a .docx name, Word",
    )
    add("--figure", metavar="forest.pdf", type=Path, help="write the forest plot: PDF, SVG or PNG")

    # argparse takes -99,999 for an option, unless a space comes first.
    words = sys.argv[1:] if arguments is None else arguments
    options = parser.parse_args([re.sub(r"^(?=-[\d.]+[,eE])", " ", word) for word in words])
    if (options.file is None) == (options.example is None):
        parser.error("Give either a FILE or --example")
    if options.file and not (options.outcome and options.treatment):
        parser.error("A FILE needs --outcome and --treatment")
    _settle_observational(options, parser)
    if sum(map(bool, (options.event, options.censored, options.positive))) > 1:
        parser.error("Give only one of --event, --censored and --positive")
    is_survival = options.event or options.censored
    is_survival = is_survival or (options.example == "colon" and not options.positive)
    for option in "horizon", "competing":
        if getattr(options, option) is not None and not is_survival:
            parser.error(f"--{option} is for survival, and needs --event or --censored")
    if options.exposure and is_survival:
        parser.error("--exposure is for counts; a survival outcome has its own times")
    if options.join and not options.id:
        parser.error("--join needs --id, the column that identifies a patient in both files")
    if options.at is not None and not options.visit:
        parser.error("--at needs --visit, the column that names each row's visit")
    if options.visit and not options.id:
        parser.error("--visit needs --id, the column that identifies a patient")
    if options.visit and (is_survival or options.exposure):
        parser.error("--visit is for a value at each visit, and not for survival or --exposure")
    if options.recommended:
        options.adjust = "smooth" if options.adjust == "auto" else options.adjust
        options.adjust_for = options.adjust_for or ["all"]
    return options


def _settle_observational(options: argparse.Namespace, parser: _Parser) -> None:
    if not options.observational:
        if options.population:
            parser.error(
                "--population needs --observational. A trial's effects are averages over all its "
                "patients"
            )
        return
    for option, remedy in _NOT_OBSERVATIONAL.items():
        if getattr(options, option):
            parser.error(f"--observational cannot take --{option}. {remedy}")
    # So that the report's command spells out what was done.
    options.population = options.population or "all"
    options.null = "sign" if options.null == "treatment" else options.null
