"""From a table and the options to the arguments of `fit`."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcumtest import datasets, survival_outcome
from skcumtest._cli.cells import Cleaner
from skcumtest._cli.files import read_file
from skcumtest._cli.names import find, find_all

_YES, _NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")


@dataclass(frozen=True)
class Study:
    X: pd.DataFrame
    y: Any
    treatment: pd.Series
    strata: pd.DataFrame | None
    outcome: str  # in words
    facts: list[str]  # how the table was read


def load(options: Namespace) -> Study:
    if options.example:
        table = _example(options)
    else:
        table = read_file(
            options.file, [options.outcome, options.treatment], options.sheet, options.encoding
        )
    cleaner, names = Cleaner(table, options.decimal, options.missing), list(table.columns)
    find(options.outcome, names, "--outcome")
    find(options.treatment, names, "--treatment")
    if options.outcome == options.treatment:
        raise ValueError("--outcome and --treatment name the same column.")
    categorical = find_all(options.categorical, names, "--categorical")
    strata = find_all(options.strata, names, "--strata")
    outcome, event, words = _outcome(cleaner, options)
    treatment, other_arm = _treatment(cleaner, options, options.treatment in categorical)

    incomplete = pd.concat([outcome, treatment, event], axis=1).isna().any(axis=1) & ~other_arm
    keep = ~incomplete & ~other_arm
    if not keep.any():
        raise ValueError("No row has both an outcome and a treatment.")
    roles = [options.outcome, options.treatment, getattr(event, "name", None)]
    covariates = find_all(options.covariates, names, "--covariates") or [
        name for name in names if name not in roles + strata
    ]
    excluded = find_all(options.exclude, names, "--exclude")
    cleaner = Cleaner(table[keep], options.decimal, options.missing)
    columns = {
        name: (cleaner.labels if name in categorical else cleaner.values)(name)
        for name in covariates
        if name not in excluded
    }
    if not columns:
        raise ValueError("No column is left to test. See --covariates and --exclude.")
    X = pd.DataFrame(columns)
    X = X.astype(dict.fromkeys(X.columns.intersection(categorical), "category"))

    treatment, outcome = treatment[keep], outcome[keep]
    facts = [
        f"Patients: {keep.sum():,}; dropped {incomplete.sum():,} rows for a missing outcome or "
        "treatment"
    ]
    if other_arm.any():
        facts[0] += f", and left out {other_arm.sum():,} of other arms"
    sizes = treatment.value_counts(sort=False).sort_index()
    arms = (
        ", ".join(f"{arm} ({size:,})" for arm, size in sizes.items() if size)
        if len(sizes) <= 12
        else f"{len(sizes):,} values"
    )
    facts += [
        f"Treatment: {options.treatment}{', as doses' if options.dose else ''}: {arms}",
        f"Outcome: {words}",
    ]
    if strata:
        facts.append(f"Strata: {', '.join(strata)}")
    facts.append(f"Covariates ({X.shape[1]:,}): {_some(list(X.columns))}")
    if labelled := [
        name for name, column in columns.items() if name in categorical or _is_unordered(column)
    ]:
        facts.append(f"Of those, as unordered labels: {_some(labelled)}")
    return Study(
        X=X,
        y=outcome if event is None else survival_outcome(event[keep], outcome),
        treatment=treatment,
        strata=pd.DataFrame({name: cleaner.labels(name) for name in strata}) if strata else None,
        outcome=words,
        facts=facts,
    )


def _some(names: list[str], most: int = 200) -> str:
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )


def _is_unordered(column: pd.Series) -> bool:
    return not column.cat.ordered if column.dtype == "category" else column.dtype == object


def _example(options: Namespace) -> pd.DataFrame:
    """The trial as a table; options that were not given are filled in."""
    if options.example == "opt":
        trial = datasets.load_opt()
        parts, roles = [trial.target, trial.strata], {"outcome": "V5.PD.avg", "strata": ["Clinic"]}
    else:
        trial = datasets.load_colon()
        parts, roles = [pd.DataFrame(trial.target)], {"outcome": "time", "event": "event"}
    for name, value in (roles | {"treatment": trial.treatment.name}).items():
        setattr(options, name, getattr(options, name) or value)
    return pd.concat([trial.data, trial.treatment, *parts], axis=1)


def _among(labels: pd.Series, typed: list[str], option: str) -> tuple[pd.Series, str]:
    chosen = find_all(
        typed, sorted(labels.dropna().unique()), option, f"value of {labels.name!r} called"
    )
    return labels.isin(chosen).astype(float).mask(labels.isna()), " or ".join(chosen)


def _outcome(cleaner: Cleaner, options: Namespace) -> tuple[pd.Series, pd.Series | None, str]:
    """The outcome, the events if it is a time, and what it is in words."""
    name = options.outcome
    if options.positive:
        outcome, values = _among(cleaner.labels(name), options.positive, "--positive")
        return outcome, None, f"{name} = {values}"
    outcome = cleaner.values(name)
    if not (typed := options.event or options.censored):
        if outcome.dtype not in ("category", object):
            return outcome, None, name
        labels = sorted(outcome.dropna().unique())
        if len(labels) > 2:
            raise ValueError(
                f"The outcome {name!r} has {len(labels)} labels: {labels[:8]}. Name those that "
                "count as 1 with --positive."
            )
        return outcome.astype(object), None, f"{name} = {labels[-1]}"

    option, names = "--event" if options.event else "--censored", list(cleaner.table.columns)
    column, _, values = (typed, "", "") if typed in names else typed.partition("=")
    labels = cleaner.labels(find(column, names, option))
    if values:
        marked, values = _among(labels, [values], option)
    else:
        words = labels.dropna().str.casefold().str.replace(r"[.,]0*$", "", regex=True)
        if not words.isin(_YES + _NO).all():
            raise ValueError(
                f"{option}: {column!r} is not 0 and 1, but has "
                f"{sorted(labels.dropna().unique())[:12]}. Say which values you mean, as in "
                f"{option} {column}=VALUE,VALUE."
            )
        marked, values = words.isin(_YES).astype(float).reindex(labels.index), "1"
    role = "an event" if options.event else "censoring"
    return (
        outcome,
        marked if options.event else 1 - marked,
        f"time to event ({name}), where {column} = {values} marks {role}",
    )


def _treatment(
    cleaner: Cleaner, options: Namespace, is_categorical: bool
) -> tuple[pd.Series, pd.Series]:
    """The treatment, as doses or as arms with the control first; and the rows of other arms."""
    name, labels = options.treatment, cleaner.labels(options.treatment)
    values = (
        labels if is_categorical or (options.arms and not options.dose) else cleaner.values(name)
    )
    is_number = pd.api.types.is_numeric_dtype(values)
    if is_number:  # 1 and 1.0 are one arm.
        labels = labels.groupby(values).transform("first")
    present = labels[values.sort_values().index].dropna().unique().tolist()
    arms = find_all(options.arms, present, "--arms", "arm") or present
    other_arm = labels.notna() & ~labels.isin(arms)
    if options.dose and is_number:
        return values, other_arm
    if options.dose and not options.arms:
        raise ValueError(
            f"--dose needs numbers, but {name!r} has labels: {present[:12]}. List them from the "
            "lowest dose with --arms."
        )
    if is_number and len(arms) > 2 and options.arms is None:
        raise ValueError(
            f"{name!r} has {len(arms):,} numeric codes ({', '.join(arms[:8])}), which could be "
            f"doses or arms. Add --dose; or --arms to test all arms jointly, or --arms {arms[0]} "
            f"{arms[1]} for two of them."
        )
    if options.control and not options.dose:
        control = find(options.control, arms, "--control", "arm")
        arms = [control, *(arm for arm in arms if arm != control)]
    return labels.mask(other_arm).astype(pd.CategoricalDtype(arms, options.dose)), other_arm
