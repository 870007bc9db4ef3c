"""From a file with a row for each patient and visit to a row for each patient: --visit and --at."""

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers
from skcumtest._cli import roles
from skcumtest._cli.named import Named, Orders
from skcumtest._files import rows
from skcumtest._files.cells import MISSING, tidy
from skcumtest._files.column import FileColumn, Reading
from skcumtest._files.names import some
from skcumtest._files.sources import FileError
from skcumtest._files.table import FileTable
from skcumtest._warnings import warn

_BEFORE_TREATMENT = ("screening", "baseline")
_NUMBER = re.compile(r"(?:(?<=\s)-|^-)?\d+(?:[.,]\d+)?")
# The values of ADaM's DTYPE that mark an imputed row, such as LOCF.
_IMPUTED = re.compile(r"[LWB]OCF|MI|MCMC", re.IGNORECASE)
# The options whose columns must describe the patient, and not a visit.
_OF_PATIENTS = ("treatment", "strata", "clusters", "weights", "given", "adjust_for", "subgroups")


@dataclass(frozen=True)
class LongTable:
    """Where each row of a long table belongs."""

    column: str  # that names the visits
    names: list[str]  # of the visits up to --at, in order of time
    patients: Integers  # for each row, from 0
    visits: Integers  # for each row, a place in ``names``; -1 if it is not used
    first_rows: Integers  # each patient's earliest
    varying: list[str]  # the columns that change from visit to visit
    facts: list[str]

    def spread(self, values: Any) -> pd.DataFrame:
        """From an outcome for each row to a column for each visit."""
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        wide = np.full((len(self.first_rows), len(self.names)), np.nan)
        is_used = self.visits >= 0
        wide[self.patients[is_used], self.visits[is_used]] = values[is_used]
        return pd.DataFrame(wide, columns=self.names)


def read_long(
    table: FileTable, options: Namespace, named: Named, orders: Orders, reading: Reading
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
    varying = [each for each in table.names if _varies(table, each, first_rows[patients])]
    for option in _OF_PATIENTS:
        require_constant(named[option], varying, option)
    facts = [f"Visits: {name}: {some(used, 30)}; the outcome is that at the last of these"]
    if later := names[len(used) :]:
        facts.append(f"Later visits, not used: {some(later, 30)}")
    if n_unplaced := np.count_nonzero(visits.isna()):
        facts.append(f"Rows without a visit, not used: {n_unplaced:,}")
    return LongTable(name, used, patients, places, first_rows, varying, facts)


def require_constant(names: list[str], varying: list[str], option: str) -> None:
    if found := [name for name in names if name in varying]:
        raise ValueError(
            f"--{option.replace('_', '-')} takes columns that are the same at all of a patient's "
            f"visits, but {found[0]!r} changes. Name its baseline value, or check --id."
        )


def without_baseline(visits: pd.DataFrame, X: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A first visit that says nothing new is no visit; and that in words.

    ADaM has a row for the baseline, where the change is empty or 0, and the value is that of BASE.
    """

    def says_nothing(values: pd.Series) -> bool:
        seen = values.dropna()
        numbers = X.select_dtypes("number").loc[seen.index]
        return seen.nunique() < 2 or bool(numbers.eq(seen, axis=0).all().any())

    first = 0
    while first < visits.shape[1] - 1 and says_nothing(visits.iloc[:, first]):
        first += 1
    words = f"Left out as empty, constant or a covariate's copy: {some([*visits.columns[:first]])}"
    return visits.iloc[:, first:], [words] * bool(first)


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
    if numbered and (numbers := FileColumn(table, numbered[0], reading).values()).dtype.kind in "iuf":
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
    """None unless they count in one unit: "Day 14" and "Week 1" do not."""
    early = [name for name in names if name.casefold() in _BEFORE_TREATMENT]
    times = {name: -1e9 + _BEFORE_TREATMENT.index(name.casefold()) for name in early}
    others = [name for name in names if name not in early]
    if len(others) == 1:
        return times | {others[0]: 0}
    units = {_NUMBER.sub("#", name).casefold().removesuffix("s") for name in others}
    if len(units) > 1 or any(unit.count("#") != 1 for unit in units):
        return {}
    return times | {name: float(_NUMBER.findall(name)[0].replace(",", ".")) for name in others}


def _varies(table: FileTable, name: str, first_rows: Integers) -> bool:
    """Whether a row differs from its patient's first. It may be blank, as a baseline's often is."""
    cells = table.holder(name).columns[name]
    codes, distinct = pd.factorize(cells)
    if cells.dtype.kind == "O":
        texts = [*map(tidy, distinct)]
        merged = pd.factorize(pd.Series([None if each in MISSING else each for each in texts]))[0]
        codes = np.append(merged, -1)[codes]
    return bool(np.any((codes >= 0) & (codes != codes[first_rows])))


def _warn_of_imputed_rows(table: FileTable) -> None:
    for name in table.names:
        if name.upper() == "DTYPE":
            kinds = map(tidy, pd.unique(table.holder(name).columns[name]))
            if imputed := sorted(filter(_IMPUTED.fullmatch, kinds)):
                warn(
                    f"Some rows have {name} = {some(imputed)}. They were imputed, but count as "
                    f"visits that took place. Leave them out with --where {name}=."
                )
