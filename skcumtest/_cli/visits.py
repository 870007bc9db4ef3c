"""From a file with a row for each patient and visit to a row for each patient: --visit and --at."""

import re
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._cli import roles
from skcumtest._cli.named import Named, Orders
from skcumtest._files import rows
from skcumtest._files.cells import MISSING, tidy
from skcumtest._files.column import FileColumn, Reading
from skcumtest._files.names import some
from skcumtest._files.table import FileTable
from skcumtest._trial.visits import visit_in_words
from skcumtest._warnings import warn

_BEFORE_TREATMENT = ("screening", "baseline")
_NUMBER = re.compile(r"(?:(?<=\s)-|^-)?\d+(?:[.,]\d+)?")
# The values of ADaM's DTYPE that mark an imputed row, such as LOCF.
_IMPUTED = re.compile(r"[LWB]OCF|MI|MCMC", re.IGNORECASE)
# A column with fewer changes than this, for each patient, may just have typing errors.
_FEW_CHANGES = 0.2
# The options whose columns must describe the patient, and not a visit.
_OF_PATIENTS = ("treatment", "strata", "clusters", "weights", "given", "adjust_for", "subgroups")


@dataclass(frozen=True)
class LongTable:
    """A long table, by patient. Its methods add what they do to the facts that are ``said``."""

    names: list[str]  # of the visits up to --at, in order of time
    values: Floats  # (n_patients, n_visits): of the outcome
    first_rows: Integers  # each patient's earliest
    varying: dict[str, Integers]  # the columns that change, each with the file's rows where it does
    facts: list[str]

    def at_last_visit(self, outcome: roles.ParsedOutcome) -> roles.ParsedOutcome:
        before, after = outcome.around_name
        at = f" at {visit_in_words(self.names[-1])}"
        around = before, after + at if outcome.names_event else at + after
        facts = *outcome.facts, *self.facts
        return replace(outcome, values=self.values[:, -1], around_name=around, facts=facts)

    def at_baseline(self, tested: list[str], typed: list[str], said: list[str]) -> list[str]:
        """Those that do not change. It is an error if --covariates names another in full."""
        named = {part.strip().casefold() for each in typed for part in each.split(",")}
        _require_constant([e for e in tested if e.casefold() in named], self.varying, "covariates")
        if dropped := [name for name in tested if name in self.varying]:
            said.append(f"Not tested, since they change between visits: {some(dropped, 30)}")
        for name in dropped:
            if len(changed := self.varying[name]) < _FEW_CHANGES * len(self.first_rows):
                warn(
                    f"{name!r} is not tested, since it differs from the patient's first visit in "
                    f"row(s) {some([*map(str, changed)], 5)}. If that is an error, correct it."
                )
        if len(dropped) == len(tested):
            raise ValueError("No column is left to test: all change between a patient's visits.")
        return [name for name in tested if name not in dropped]

    def of_patients(self, keep: Mask, X: pd.DataFrame, said: list[str]) -> pd.DataFrame:
        """A column for each visit, apart from any first ones that say nothing new.

        ADaM has a row for the baseline, where the change is empty or 0, and the value is BASE.
        """
        table = pd.DataFrame(self.values[keep], X.index, self.names)
        numbers = X.select_dtypes("number")
        for name in self.names[:-1]:
            seen = table[name].dropna()
            if seen.nunique() > 1 and not numbers.loc[seen.index].eq(seen, axis=0).all().any():
                break
            said.append(f"Visit not used, as it is empty, constant or a covariate: {name}")
            del table[name]
        return table


def read_long(
    table: FileTable,
    outcomes: Any,
    options: Namespace,
    named: Named,
    orders: Orders,
    reading: Reading,
) -> LongTable:
    [name] = named["visit"]
    column = FileColumn(table, name, reading)
    visits = _in_time_order(column, table, orders, reading)
    names = [*visits.categories]
    last = names[-1] if options.at is None else _named_visit(column, visits, options.at)
    used = names[: names.index(last) + 1]
    places = np.where(visits.codes < len(used), visits.codes, -1)
    keys = rows.patient_keys(table, options.id, reading)
    rows.require_one_row_a_visit(table, keys, places, used)
    _warn_of_imputed_rows(table.take(places >= 0))

    patients = pd.factorize(keys)[0]
    order = np.lexsort((np.where(visits.isna(), len(names), visits.codes), patients))
    first_rows = order[np.unique(patients[order], return_index=True)[1]]
    changes = {each: _changes(table, each, first_rows[patients]) for each in table.names}
    varying = {each: table.rows[own] for each, own in changes.items() if own.any()}
    for option in _OF_PATIENTS:
        _require_constant(named[option], varying, option)
    facts = [f"Visits: {name}: {some(used, 30)}; the outcome is that at the last of these"]
    if later := names[len(used) :]:
        facts.append(f"Later visits, not used: {some(later, 30)}")
    if n_unplaced := np.count_nonzero(visits.isna()):
        facts.append(f"Rows without a visit, not used: {n_unplaced:,}")
    if outcomes.dtype.kind == "m":
        outcomes = outcomes / np.timedelta64(1, "s")
    values = np.full((len(first_rows), len(used)), np.nan)
    values[patients[places >= 0], places[places >= 0]] = outcomes[places >= 0]
    return LongTable(used, values, first_rows, varying, facts)


def _require_constant(names: list[str], varying: dict[str, Integers], option: str) -> None:
    if found := [name for name in names if name in varying]:
        raise ValueError(
            f"--{option.replace('_', '-')} takes columns that are the same at all of a patient's "
            f"visits, but {found[0]!r} changes, as in row {varying[found[0]][0]}. Correct that, "
            "name its baseline value, or check --id."
        )


def _named_visit(column: FileColumn, visits: pd.Categorical, typed: str) -> str:
    if len(found := column.find([typed], visits, "--at")) > 1:
        raise ValueError(f"--at takes one visit; got {some(found)}.")
    return found[0]


def _in_time_order(
    column: FileColumn, table: FileTable, orders: Orders, reading: Reading
) -> pd.Categorical:
    """By --ordered; by a column of their numbers, as CDISC has; or by the numbers in the names."""
    name = column.name
    if table.cells(name).dtype.kind == "M":
        raise ValueError(f"--visit: {name!r} holds dates. Name the column of the planned visits.")
    visits = column.categorical(merge=True, declared=True)
    if not len(visits.categories):
        raise ValueError(f"--visit: {name!r} is empty.")
    if orders.get(name) is not None:
        return roles.in_order(column, orders[name])
    numbered = [each for each in table.names if each.upper() in _numbered_names(name)]
    if (
        numbered
        and (numbers := FileColumn(table, numbered[0], reading).values()).dtype.kind in "iuf"
    ):
        times = pd.Series(numbers).groupby(visits, observed=False).min().to_dict()
    elif column.is_ordinal or any(column.codes.values()):
        return visits
    else:
        times = _times_in_names([*visits.categories])
    if np.isnan([*times.values()]).any() or len(set(times.values())) < len(visits.categories):
        raise ValueError(
            f"--visit: nothing gives the order of {some([*visits.categories])}. List them from the "
            f"earliest, as in --ordered {name}=FIRST,SECOND,THIRD, or leave some out with --where."
        )
    return visits.reorder_categories(sorted(times, key=times.__getitem__))


def _numbered_names(name: str) -> tuple[str, str]:
    """AVISIT has AVISITN, and VISIT has VISITNUM."""
    return f"{name.upper()}N", f"{name.upper()}NUM"


def _times_in_names(names: list[str]) -> dict[str, float]:
    """Empty unless they count in one unit: "Day 14" and "Week 1" do not."""
    early = [name for name in names if name.casefold() in _BEFORE_TREATMENT]
    times = {name: -1e9 + _BEFORE_TREATMENT.index(name.casefold()) for name in early}
    others = [name for name in names if name not in early]
    if len(others) == 1:
        return times | {others[0]: 0}
    units = {_NUMBER.sub("#", name).casefold().removesuffix("s") for name in others}
    if len(units) > 1 or any(unit.count("#") != 1 for unit in units):
        return {}
    return times | {name: float(_NUMBER.findall(name)[0].replace(",", ".")) for name in others}


def _changes(table: FileTable, name: str, first_rows: Integers) -> Mask:
    """The rows that differ from their patient's first, and are not blank."""
    cells = table.holder(name).columns[name]
    codes, distinct = pd.factorize(cells)
    if cells.dtype.kind == "O":
        texts = [*map(tidy, distinct)]
        merged = pd.factorize(pd.Series([None if each in MISSING else each for each in texts]))[0]
        codes = np.append(merged, -1)[codes]
    return (codes >= 0) & (codes != codes[first_rows])


def _warn_of_imputed_rows(table: FileTable) -> None:
    for name in table.names:
        if name.upper() == "DTYPE":
            kinds = map(tidy, pd.unique(table.holder(name).columns[name]))
            if imputed := sorted(filter(_IMPUTED.fullmatch, kinds)):
                warn(
                    f"Some rows have {name} = {some(imputed)}. They were imputed, but count as "
                    f"visits that took place. Leave them out with --where {name}=."
                )
