"""What was understood, in words, for the user to check against the protocol."""

from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Mask
from skcumtest._cli.cells import tidy
from skcumtest._cli.column import Reading
from skcumtest._cli.names import some

_MOST_ARMS = 12
_MOST_LEVELS = 8
_MOST_COLUMNS = 30


def patient_fact(keep: Mask, other_arm: Mask, gaps: dict[str, Mask]) -> str:
    fact = (
        f"Patients: {keep.sum():,}; dropped {np.sum(~keep & ~other_arm):,} rows for a missing "
        "outcome or treatment"
    )
    counts = {name: np.sum(missing & ~other_arm) for name, missing in gaps.items()}
    if causes := [f"{count:,} lack {name}" for name, count in counts.items() if count]:
        fact += f" ({', '.join(causes)})"
    if other_arm.any():
        fact += f", and left out {other_arm.sum():,} of other arms"
    return fact


def treatment_facts(treatment: pd.Series, is_dose: bool) -> list[str]:
    sizes = treatment.value_counts(sort=False).sort_index()
    arms = f"{len(sizes):,} values" if len(sizes) > _MOST_ARMS else ", ".join(_sizes(sizes))
    first = f"Treatment: {treatment.name}{', as doses' if is_dose else ''}: {arms}"
    return [first, f"Control: {tidy(sizes.index[0])}{', the lowest dose' if is_dose else ''}"]


def outcome_facts(
    words: str, outcome: pd.Series, events: pd.Series | None, treatment: pd.Series
) -> list[str]:
    facts, title = [f"Outcome: {words}"], "Events"
    if events is None:
        low, high = outcome.min(), outcome.max()
        if low == high or not outcome.isin([low, high]).all():
            return facts
        events = outcome == high
        title = f"With {outcome.name} = {tidy(high)}" if words == outcome.name else "Responders"
    if treatment.nunique() > _MOST_ARMS:
        return [*facts, f"{title}: {int(events.sum()):,} of {len(events):,}"]
    groups = events.groupby(treatment, observed=True)
    counts = [f"{int(each.sum()):,} of {len(each):,} in arm {tidy(arm)}" for arm, each in groups]
    return [*facts, f"{title}: {', '.join(counts)}"]


def strata_facts(strata: dict[str, pd.Categorical]) -> list[str]:
    if not strata:
        return []
    return [f"Strata: {', '.join(strata)}", *map(_level_fact, strata, strata.values())]


def covariate_facts(columns: dict[str, Any]) -> list[str]:
    facts = [f"Covariates ({len(columns):,}): {some(columns, 200)}"]
    labelled = [name for name, each in columns.items() if isinstance(each, pd.Categorical)]
    for kind, is_ordered in ("unordered", False), ("ordered", True):
        if names := [name for name in labelled if columns[name].ordered == is_ordered]:
            facts.append(f"Of those, as {kind} labels: {some(names, 200)}")
            facts += [_level_fact(name, columns[name]) for name in names[:_MOST_COLUMNS]]
    return facts


def _level_fact(name: str, labels: pd.Categorical) -> str:
    sizes, n_missing = labels.value_counts(dropna=True), labels.isna().sum()
    levels = (" < " if labels.ordered else ", ").join(_sizes(sizes[: 2 * _MOST_LEVELS]))
    if len(sizes) > _MOST_LEVELS * (1 + labels.ordered):
        levels = f"{len(sizes):,} labels"
    return f"  {name}: {levels}" + (f"; {n_missing:,} missing" if n_missing else "")


def missing_facts(reading: Reading) -> list[str]:
    return [
        f"Taken as missing: {typed} in {some(_sizes(pd.Series(reading.matches[typed])))}"
        for typed in reading.missing
        if reading.matches[typed]
    ]


def _sizes(sizes: pd.Series) -> list[str]:
    return [f"{tidy(label)} ({size:,})" for label, size in sizes.items()]
