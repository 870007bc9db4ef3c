"""What was understood, in words, for the user to check against the protocol."""

import numpy as np
import pandas as pd

from skcumtest._cli.cells import tidy
from skcumtest._cli.names import some

_MOST_ARMS = 12
_MOST_LEVELS = 8
_MOST_COLUMNS = 30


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
    arms = treatment if treatment.nunique() <= _MOST_ARMS else np.full(len(events), "in all")
    groups = events.groupby(arms, observed=True)
    counts = [f"{tidy(arm)} {int(each.sum()):,} of {len(each):,}" for arm, each in groups]
    return [*facts, f"{title}: {', '.join(counts)}"]


def covariate_facts(names: list[str], labelled: dict[str, pd.Categorical]) -> list[str]:
    facts = [f"Covariates ({len(names):,}): {some(names, 200)}"]
    for kind in "unordered", "ordered":
        if chosen := [
            name for name, each in labelled.items() if each.ordered == (kind == "ordered")
        ]:
            facts.append(f"Of those, as {kind} labels: {some(chosen, 200)}")
            facts += [level_fact(name, labelled[name]) for name in chosen[:_MOST_COLUMNS]]
    return facts


def level_fact(name: str, labels: pd.Categorical) -> str:
    sizes, n_missing = labels.value_counts(dropna=True), labels.isna().sum()
    levels = (" < " if labels.ordered else ", ").join(_sizes(sizes[: 2 * _MOST_LEVELS]))
    if len(sizes) > _MOST_LEVELS * (1 + labels.ordered):
        levels = f"{len(sizes):,} labels"
    return f"  {name}: {levels}" + (f"; {n_missing:,} missing" if n_missing else "")


def missing_facts(matches: dict[str, dict[str, int]]) -> list[str]:
    return [
        f"Taken as missing: {typed} in {some(_sizes(pd.Series(columns)))}"
        for typed, columns in matches.items()
        if columns
    ]


def _sizes(sizes: pd.Series) -> list[str]:
    return [f"{tidy(label)} ({size:,})" for label, size in sizes.items()]
