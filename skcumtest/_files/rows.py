"""One row for each patient, from long files and from several: --where, --join and --id."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers, Mask
from skcumtest._files.cells import MISSING, tidy
from skcumtest._files.column import FileColumn, Reading, meaning
from skcumtest._files.names import find, find_all, some, split_setting
from skcumtest._files.sources import FileError
from skcumtest._files.table import FileTable
from skcumtest._warnings import warn

Conditions = list[tuple[str, str, str]]  # the column, = or !=, and the values


def read_conditions(typed: list[str], names: list[str]) -> Conditions:
    conditions = []
    for each in typed:
        name, values = split_setting(each, names)
        if values is None:
            raise ValueError(f"--where takes COL=VALUES or COL!=VALUES; got {each!r}.")
        sign = "!=" if name.endswith("!") and name not in names else "="
        name = name[:-1].strip() if sign == "!=" else name
        conditions.append((find(name, names, "--where"), sign, values))
    return conditions


def select(
    tables: list[FileTable], conditions: Conditions, ids: list[str], reading: Reading
) -> tuple[FileTable, list[str]]:
    """The first's rows that meet the conditions, with the others' columns; and that in words."""
    table, *others = tables
    n_rows = len(table.rows)
    facts = [fact for each in tables for fact in each.facts]
    table = table.take(_meets(table, conditions, reading))
    for other in others:
        own = [each for each in conditions if each[0] not in table.names]
        table, fact = _join(table, other, _meets(other, own, reading), ids, reading)
        facts.append(fact)
    if conditions:
        words = " and ".join(
            f"{name} {sign} {values.strip() or '(empty)'}" for name, sign, values in conditions
        )
        if not len(table.rows):
            raise ValueError(f"--where: no row has {words}.")
        facts.append(f"Rows: {len(table.rows):,} of {n_rows:,} have {words}")
    return table, facts


def require_independent(
    table: FileTable, ids: list[str], clusters: pd.DataFrame | None, reading: Reading
) -> None:
    """A patient has one row, or else rows in one cluster."""
    keys = patient_keys(table, ids, reading)
    if clusters is None:
        remedy = "Keep one row for each with --where COL=VALUE, or add --clusters or --visit."
        return _require_unique(keys, table, remedy)
    is_new = ~pd.MultiIndex.from_arrays([keys, *(clusters[name] for name in clusters)]).duplicated()
    remedy = "All of a patient's rows must be in one of the --clusters."
    _require_unique(keys[is_new], table.take(is_new), remedy)


def require_one_row_a_visit(
    table: FileTable, keys: pd.Index, visits: Integers, names: list[str]
) -> None:
    """``visits`` are places in ``names``, or -1 for a row that is not used."""
    repeats = pd.MultiIndex.from_arrays([keys, visits]).duplicated() & (visits >= 0)
    if repeats.any():
        key, visit = keys[repeats][0], visits[repeats][0]
        rows = [str(row) for row in table.rows[(keys == key) & (visits == visit)]]
        raise FileError(
            f"--visit: patient {_words(key)} has the visit {names[visit]!r} in rows "
            f"{some(rows, 4)} of {table.source}, and {repeats.sum():,} row(s) in all repeat a "
            "patient's visit. Keep one for each with --where, as in PARAMCD=SCORE ANL01FL=Y."
        )


def _require_unique(keys: pd.Index, table: FileTable, remedy: str) -> None:
    if keys.has_duplicates:
        key = keys[keys.duplicated()][0]
        rows = [str(row) for row in table.rows[keys == key]]
        raise FileError(
            f"--id: {_words(key)} is in rows {some(rows, 4)} of {table.source}, and "
            f"{keys.duplicated().sum():,} rows in all repeat a patient. {remedy}"
        )


def _meets(table: FileTable, conditions: Conditions, reading: Reading) -> Mask:
    meets = np.ones(len(table.rows), dtype=bool)
    for name, sign, values in conditions:
        if name in table.columns:
            column = FileColumn(table, name, reading)
            factor = column.categorical(merge=True)
            wanted = column.find([values], factor, "--where") if values else [np.nan]
            chosen = factor.isin(wanted)
            meets &= chosen if sign == "=" else ~chosen
    return meets


def patient_keys(table: FileTable, ids: list[str], reading: Reading) -> pd.Index:
    """Each row's identifiers as text, with tabs between them."""
    # --missing 999 is about measurements, and patient 999 is a patient.
    parts = []
    for name in find_all(ids, table.names, f"--id, in {table.source}"):
        cells = table.cells(name)
        words = MISSING - {code.text for code in reading.codes_of(name)[1]}
        parts.append(pd.Index(map(tidy, cells), dtype=object))
        if len(missing := table.rows[pd.isna(cells) | parts[-1].isin(words)]):
            raise FileError(f"--id: {name!r} is missing in row {missing[0]} of {table.source}.")
    return pd.Index(map("\t".join, zip(*parts, strict=True)), dtype=object)


def _words(key: str) -> str:
    return repr(key.replace("\t", ", "))


def _meanings(keys: pd.Index) -> pd.Index:
    return pd.Index([tuple(map(meaning, key.split("\t"))) for key in keys], tupleize_cols=False)


def _join(
    table: FileTable, other: FileTable, wanted: Mask, ids: list[str], reading: Reading
) -> tuple[FileTable, str]:
    keys = patient_keys(table, ids, reading)
    ours = keys
    theirs = patient_keys(other, ids, reading)
    remedy = "Keep one row for each with --where COL=VALUE, or make that file the first."
    _require_unique(theirs[wanted], other.take(wanted), remedy)
    if not ours.isin(theirs).all() and _meanings(theirs[wanted]).is_unique:  # 7 may be 007 there.
        ours = _meanings(ours)
        theirs = _meanings(theirs)
    if len(unmatched := np.flatnonzero(~ours.isin(theirs))):
        raise FileError(
            f"--join: {other.source} has no row for {len(unmatched):,} row(s) of {table.source}, "
            f"such as {_words(keys[unmatched[0]])} in row {table.rows[unmatched[0]]}. Check --id, "
            "or leave them out with --where."
        )
    places = theirs[wanted].get_indexer(ours)
    n_unused = np.count_nonzero(~theirs[wanted].isin(ours))
    table = table.take(places >= 0)
    other = other.take(np.flatnonzero(wanted)[places[places >= 0]])
    names = set(table.names)
    key_names = find_all(ids, other.names, "--id")
    columns = {name: cells for name, cells in other.columns.items() if name not in key_names}
    if differing := [repr(n) for n in columns if n in names and not _agree(table, other, n)]:
        warn(f"The files disagree on {some(differing)}. The values in {other.source} are not used.")
    n_added = len(columns.keys() - names)
    fact = f"Joined: {n_added:,} columns of {other.source}, by {some(key_names)}"
    if n_unused:
        fact += f"; {n_unused:,} of its patients have no row in {table.source}"
    return replace(table, joined=(*table.joined, replace(other, columns=columns))), fact


def _agree(table: FileTable, other: FileTable, name: str) -> bool:
    """Whether a column that both have says the same, however each stores it."""
    try:
        stored = [pd.Series(part.cells(name)) for part in (table, other)]
    except FileError:  # That matters only if the column is used.
        return True
    if all(cells.dtype.kind in "biuf" for cells in stored):
        return np.allclose(stored[0], stored[1], rtol=1e-6, atol=0, equal_nan=True)
    if stored[0].equals(stored[1]):
        return True
    factors = (FileColumn(part, name, Reading()).categorical() for part in (table, other))
    ours, theirs = (
        pd.Series(each.map(meaning, na_action="ignore"), dtype=object) for each in factors
    )
    return bool(ours.equals(theirs))
