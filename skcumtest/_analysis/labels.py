"""The words that a reader sees in place of the names of columns, levels and arms."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.views import Views, by_name
from skcumtest._arrays import Floats
from skcumtest._subgroups.groups import OTHERS, UNPLACED, level_label
from skcumtest._subgroups.rules import Rule
from skcumtest._trial.columns import Column
from skcumtest._validation import require


class Labels(NamedTuple):
    columns: dict[str, str]
    levels: dict[str, dict[str, str]]  # by column, then by the level as text
    arms: dict[str, str]

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def level(self, name: str, level: str) -> str:
        """Rows that stand for no level, such as that of missing values, keep their names."""
        if level in (*UNPLACED, OTHERS):
            return level
        return _text_for(level, self.levels.get(name, {})) or level

    def among(self, name: str, column: Column, values: Floats) -> str:
        """Such as "Sex Women", for these values; empty for numbers that lack a label."""
        levels = [level_label(column, value) for value in np.unique(values)]
        is_labelled = all(_text_for(level, self.levels[name]) for level in levels)
        if not levels or (column.ordered and column.labels is None and not is_labelled):
            return ""
        words = tuple(self.level(name, level) for level in levels)
        return Rule(name, words, levels=tuple(range(len(words)))).in_words(self.column(name))


def read_labels(labels: Any, views: Views, treatment_name: str, outcome_name: str) -> Labels:
    """From the user's ``labels``."""
    holds = labels is None or hasattr(labels, "items")
    require(holds, "labels", "None or a mapping from columns to text", labels)
    covariates = views.tested.covariates
    columns: dict[Any, str] = {}
    levels: dict[Any, dict[str, str]] = {}
    for key, text in () if labels is None else labels.items():
        if not (words := " ".join(str(text).split())):
            continue
        if isinstance(key, tuple):
            require(len(key) == 2, "A key of labels", "a name, or a name and a level", key)
            levels.setdefault(key[0], {})[str(key[1])] = words
        else:
            columns[key] = words
    columns, levels = (by_name(each, covariates, "labels") for each in (columns, levels))
    names = views.whole.covariates.column_names
    shown = {*names, outcome_name}
    of_arms = levels.get(treatment_name or "treatment", {})
    arms = [*map(str, views.whole.treatment.labels)]
    return Labels(
        _told_apart(columns, names),
        {name: _told_apart(own, own) for name, own in levels.items() if name in shown},
        _told_apart({arm: text for arm in arms if (text := _text_for(arm, of_arms))}, arms),
    )


def _told_apart(texts: dict[str, str], names: Iterable[str]) -> dict[str, str]:
    """Those of the names that share a label also keep their names."""
    counts = Counter(texts.get(name, name) for name in names)
    return {
        name: f"{text} ({name})" if counts[text] > 1 and text != name else text
        for name, text in texts.items()
    }


def _text_for(level: str, texts: dict[str, str]) -> str:
    """1, 1.0 and True are one level. Empty if it has no label."""
    if level in texts:
        return texts[level]
    return next((text for key, text in texts.items() if _value(key) == _value(level)), "")


def _value(level: str) -> str | float:
    try:
        return float({"False": "0", "True": "1"}.get(level, level))
    except ValueError:
        return level
