"""From the files and the options to the arguments of `fit`."""

from argparse import Namespace
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skcumtest import datasets, survival_outcome
from skcumtest._cli import doubts, facts, roles, rows
from skcumtest._cli.cells import decimal_mark, tidy
from skcumtest._cli.column import Column, Reading, meaning
from skcumtest._cli.files import read_file
from skcumtest._cli.names import find, find_all, some, split_setting
from skcumtest._cli.table import Table, from_frame
from skcumtest._warnings import warn
from skcumtest.datasets._real import opt_table

# The options that name columns. `_find_columns` looks them up in the file.
_ONE_COLUMN = ("outcome", "treatment")
_COLUMN_LISTS = ("strata", "id", "categorical", "exclude")
# Their columns are tested only if --covariates names them.
_DESIGN = ("outcome", "treatment", "status", "strata", "id")
# Their columns hold labels, even if those look like numbers.
_VERBATIM = ("strata", "id", "categorical")

Named = dict[str, list[str]]  # by option
Orders = dict[str, str | None]  # the columns of --ordered, each with any labels typed after it


@dataclass(frozen=True)
class Study:
    """The pandas objects are indexed by the lines or rows of the file."""

    X: pd.DataFrame
    y: Any
    treatment: pd.Series
    strata: pd.DataFrame | None
    outcome: str  # in words
    facts: list[str]  # how the table was read
    checksums: dict[str, str]  # by file


def load(options: Namespace) -> Study:
    reading = Reading(options.decimal, [], [])
    try:
        return _load(options, reading)
    finally:  # They may be the cause of an error.
        reading.found.warn()


def _load(options: Namespace, reading: Reading) -> Study:
    table, named, said = _patients(options, reading)
    orders = _orders(options.ordered or [], table.names, named)
    outcome, treatment, other_arm = _roles(table, options, named, orders, reading)
    incomplete = pd.isna(outcome.values) | pd.isna(treatment)
    if outcome.events is not None:
        incomplete |= np.isnan(outcome.events)
    incomplete &= ~other_arm
    if not (keep := ~incomplete & ~other_arm).any():
        raise ValueError("No row has both an outcome and a treatment.")
    said.append(
        f"Patients: {keep.sum():,}; dropped {incomplete.sum():,} rows for a missing outcome or "
        "treatment" + (f", and left out {other_arm.sum():,} of other arms" * bool(other_arm.any()))
    )
    table = table.take(keep)
    index = pd.Index(table.rows)
    arms = pd.Series(treatment[keep], index, name=named["treatment"][0])
    if arms.dtype == "category":
        arms = arms.cat.remove_unused_categories()
    if options.id:
        rows.require_unique(table, options.id, reading)
    else:
        doubts.warn_of_repeated_patients(table)
    y = pd.Series(outcome.values[keep], index, name=named["outcome"][0])
    events = None if outcome.events is None else pd.Series(outcome.events[keep], index)
    strata = {name: _complete(table, name, reading, "--strata") for name in named["strata"]}
    columns = _covariates(table, options, named, orders, reading)

    if not options.control and not options.dose:
        roles.warn_of_placebo(list(arms.cat.categories))

    said += facts.treatment_facts(arms, options.dose)
    said += facts.outcome_facts(outcome.words, y, events, arms)
    if strata:
        said += [f"Strata: {', '.join(strata)}", *map(facts.level_fact, strata, strata.values())]
    labelled = {name: each for name, each in columns.items() if isinstance(each, pd.Categorical)}
    said += facts.covariate_facts(list(columns), labelled)
    said += facts.missing_facts({typed: reading.matches[typed] for typed in reading.missing})
    for option, typed in ("--missing", reading.missing), ("--not-missing", reading.not_missing):
        if idle := [repr(each) for each in typed if not reading.matches[each]]:
            warn(f"{option}: no cell of the rows and columns in use is {some(idle)}.")
    return Study(
        X=pd.DataFrame(columns, index),
        y=y if events is None else survival_outcome(events, y),
        treatment=arms,
        strata=pd.DataFrame(strata, index) if strata else None,
        outcome=outcome.words,
        facts=said,
        checksums={part.source: part.checksum for part in (table, *table.joined) if part.checksum},
    )


def _patients(options: Namespace, reading: Reading) -> tuple[Table, Named, list[str]]:
    """The rows that --where keeps, the columns that options name, and what was done."""
    verbatim = [each for option in _VERBATIM for each in _typed(options, option)]
    verbatim += [] if options.dose else _typed(options, "treatment")
    how = options.encoding, options.decimal, verbatim
    ids = [part for each in options.id or [] for part in each.split(",")]
    if options.example:
        table = _example(options)
    else:
        required = ids if options.join else [options.outcome, options.treatment]
        table = read_file(options.file, required, options.sheet, *how)
    others = [read_file(path, ids, None, *how) for path in options.join or []]
    names = list(dict.fromkeys(name for part in (table, *others) for name in part.columns))
    named = _find_columns(options, names)
    reading.categorical = set(named["categorical"])
    reading.missing = _values(options.missing, [table, *others], options.decimal)
    reading.not_missing = _values(options.not_missing or [], [], None)
    if both := set(reading.missing) & set(reading.not_missing):
        raise ValueError(f"--missing and --not-missing both name {some(both)}.")
    conditions = rows.read_conditions(options.where or [], names)
    named["fixed"] = [
        name for name, sign, values in conditions if sign == "=" and "," not in values
    ]
    table, said = rows.select(table, others, conditions, options.id, reading)
    return table, named, said


def _example(options: Namespace) -> Table:
    """The trial as a table; options that were not given are filled in."""
    defaults: dict[str, Any]
    if options.example == "opt":
        frame = opt_table()
        defaults = {"outcome": "V5.PD.avg", "treatment": "Group", "strata": ["Clinic"]}
    else:
        trial = datasets.load_colon()
        frame = pd.concat([trial.data, trial.treatment, pd.DataFrame(trial.target)], axis=1)
        defaults = {"outcome": "time", "treatment": "rx"}
        defaults |= {} if options.censored or options.positive else {"event": "event"}
    for name, value in defaults.items():
        setattr(options, name, getattr(options, name) or value)
    for option in "sheet", "encoding", "decimal":
        if getattr(options, option) and (option == "sheet" or not options.join):
            warn(f"--{option} is not used with --example.")
    return from_frame(frame, source=f"the example {options.example!r}")


def _typed(options: Namespace, option: str) -> list[str]:
    typed = getattr(options, option)
    return [typed] if isinstance(typed, str) else typed or []


def _find_columns(options: Namespace, names: list[str]) -> Named:
    named = {
        option: [find(typed, names, f"--{option}") for typed in _typed(options, option)]
        for option in _ONE_COLUMN
    }
    if named["outcome"] == named["treatment"]:
        raise ValueError("--outcome and --treatment name the same column.")
    named["status"] = [
        find(split_setting(typed, names)[0], names, f"--{option}")
        for option in ("event", "censored")
        for typed in _typed(options, option)
    ]
    spared = [name for found in named.values() for name in found]
    for option in _COLUMN_LISTS:
        wild = () if option == "exclude" else spared
        named[option] = find_all(_typed(options, option), names, f"--{option}", wild)
    return named


def _values(typed: list[str], tables: list[Table], decimal: str | None) -> list[str]:
    """Commas separate values, except in a number with a decimal comma or in the text of a cell."""

    def is_whole(text: str, table: Table) -> bool:
        texts = [labels.values() for labels in table.labels.values()]
        texts += [cells for cells in table.columns.values() if cells.dtype.kind == "O"]
        return isinstance(meaning(text, decimal_mark(decimal, table.marks)), Decimal) or any(
            tidy(cell).casefold() == text.casefold()
            for cells in texts
            for cell in {cell for cell in cells if isinstance(cell, str) and "," in cell}
        )

    values: list[str] = []
    for text in map(tidy, typed):
        whole = "," not in text or any(is_whole(text, table) for table in tables)
        values += [text] if whole else map(tidy, text.split(","))
    return list(dict.fromkeys(filter(None, values)))


def _orders(typed: list[str], names: list[str], named: Named) -> Orders:
    orders: Orders = {}
    for each in typed:
        columns, labels = split_setting(each, names)
        orders |= dict.fromkeys(find_all([columns], names, "--ordered"), labels)
    if both := [repr(name) for name in named["categorical"] if name in orders]:
        raise ValueError(f"--ordered and --categorical both name {some(both)}.")
    return orders


def _roles(
    table: Table, options: Namespace, named: Named, orders: Orders, reading: Reading
) -> tuple[roles.Outcome, Any, np.ndarray]:
    """The outcome, the treatment, and the rows of arms that are not compared."""
    result, arm, *status = (
        Column(table, name, reading)
        for name in named["outcome"] + named["treatment"] + named["status"]
    )
    if status:
        _, values = split_setting(options.event or options.censored, table.names)
        outcome = roles.read_survival(
            result, status[0], values, "--event" if options.event else "--censored"
        )
    else:
        outcome = roles.read_outcome(result, options.positive, orders)
        if not options.positive:
            roles.warn_of_unused_censoring([name for name in table.names if name != result.name])
    return outcome, *roles.read_treatment(arm, options, arm.name in named["categorical"], orders)


def _complete(table: Table, name: str, reading: Reading, option: str) -> pd.Categorical:
    labels, holder = Column(table, name, reading).labels(), table.holder(name)
    if len(gaps := holder.rows[labels.isna()]):
        raise ValueError(
            f"{option}: {name!r} is missing in {len(gaps):,} row(s) of {holder.source}: "
            f"{some(list(map(str, gaps)), 5)}. Fill them in, or leave them out with "
            f"--where '{name}!='."
        )
    return labels


def _covariates(
    table: Table, options: Namespace, named: Named, orders: Orders, reading: Reading
) -> dict[str, Any]:
    design = {name for option in _DESIGN for name in named[option]}
    spared, excluded = design | set(named["fixed"]), set(named["exclude"])
    names = find_all(options.covariates or [], table.names, "--covariates", spared)
    columns = {}
    for name in names or [name for name in table.names if name not in spared]:
        if name in excluded:
            continue
        column = Column(table, name, reading)
        if name in orders:
            columns[name] = roles.in_order(column, orders[name])
        elif name in reading.categorical:
            columns[name] = column.labels()
        else:
            columns[name] = values = column.values()
            if isinstance(values, pd.Categorical) and not column.is_declared:
                reading.found.check_figures(name, values)
    if not columns:
        raise ValueError("No column is left to test. See --covariates and --exclude.")
    for option, listed in ("--categorical", named["categorical"]), ("--ordered", orders):
        if idle := [repr(name) for name in listed if name not in columns and name not in spared]:
            warn(
                f"{option} names {some(idle)}, which is not tested. See --covariates and --exclude."
            )
    return columns
