"""The outcome, the treatment and ordered scales, from their columns and the options."""

import re
import shlex
from argparse import Namespace
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._arrays import Floats, Mask
from skcumtest._cli.named import Orders
from skcumtest._files.column import FileColumn, meaning
from skcumtest._files.names import some
from skcumtest._warnings import warn

YES = {1, "true", "yes", "y", "t"}
NO = {0, "false", "no", "n", "f"}
_PLACEBO = re.compile(
    r"\b(placebo|pbo|control|ctrl|sham|vehicle|usual|standard|soc|obs(ervation)?"
    r"|untreated|no treatment)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ParsedOutcome:
    values: Any
    around_name: tuple[str, str] = ("", "")  # the words before and after its column's name
    events: Floats | None = None  # for survival
    competing: Floats | None = None  # likewise
    facts: tuple[str, ...] = ()
    names_event: bool = False  # whether those words say which value counts
    is_scored: bool = False  # whether the values only stand for ordered labels


def in_order(column: FileColumn, typed: str | None) -> pd.Categorical:
    """Labels in the order typed, or else the file's, or else that of the number in each."""
    labels = column.categorical(merge=True, declared=True)
    column.check_as_scores()
    order = list(labels.categories)
    if typed is not None:
        order = column.find([typed], labels, "--ordered")
        if rest := [repr(label) for label in labels.categories if label not in order]:
            raise ValueError(
                f"--ordered: {column.name!r} also has {some(rest)}. Give every label its place, "
                "or list it in --missing."
            )
    elif not column.is_declared and set(map(meaning, order)) <= YES | NO:
        order.sort(key=lambda label: meaning(label) in YES)
    elif not column.is_declared:
        figures = (re.search(r"(^-)?(\d+([.,]\d+)?|^\.\d+)(e[-+]\d+$)?", label) for label in order)
        grades = {float(each[0].replace(",", ".")): each.string for each in figures if each}
        if len(grades) < len(order):
            raise ValueError(
                f"--ordered: nothing gives the order of {some(order)}. List them from the lowest, "
                f"as in --ordered {column.name}=LOW,MIDDLE,HIGH."
            )
        order = [grades[grade] for grade in sorted(grades)]
    return labels.reorder_categories(order, ordered=True)


def read_outcome(column: FileColumn, positive: list[str] | None, orders: Orders) -> ParsedOutcome:
    name = column.name
    if positive:
        labels = column.categorical(merge=True)
        column.check_as_scores()
        chosen = column.find(positive, labels, "--positive")
        return ParsedOutcome(
            indicator(labels, chosen), ("", f" = {' or '.join(chosen)}"), names_event=True
        )
    if name in orders:
        return _scores(column, in_order(column, orders[name]), orders[name] is None)
    values = column.values(merge=True)
    if not isinstance(values, pd.Categorical):
        refuse_dates(values, name)
        return ParsedOutcome(values)
    column.check_as_scores()
    names = list(values.categories) if values.ordered else sorted(values.categories)
    if len(names) <= 2:
        return ParsedOutcome(
            indicator(values, names[-1:]), ("", f" = {some(names[-1:])}"), names_event=True
        )
    if values.ordered:
        return _scores(column, values, by_code=True)
    raise ValueError(
        f"The outcome {name!r} has {len(names)} labels: {names[:8]}. Name those that count as 1 "
        "with --positive, or score them in order with --ordered."
    )


def refuse_dates(values: np.ndarray, name: str) -> None:
    if values.dtype.kind == "M":
        raise ValueError(
            f"The outcome {name!r} holds dates, which measure the calendar and not the patient. "
            "Give the time from randomisation to that date."
        )


def _scores(column: FileColumn, labels: pd.Categorical, by_code: bool) -> ParsedOutcome:
    """Grades count as the numbers that they are or that the file stores, or else as 0, 1, 2..."""
    scores: Any = range(len(labels.categories))
    for texts in (labels.categories.map(column.codes), labels.categories) if by_code else ():
        if all(isinstance(meaning(text), Decimal) for text in texts):
            scores = list(map(float, texts))
    key = [f"{label} = {score:g}" for label, score in zip(labels.categories, scores, strict=True)]
    values = np.append(scores, np.nan)[labels.codes]
    return ParsedOutcome(values, ("", f", scored {some(key, 12)}"), is_scored=True)


def indicator(labels: pd.Categorical, chosen: list[str]) -> Floats:
    return np.where(labels.isna(), np.nan, labels.isin(chosen))


def read_treatment(
    column: FileColumn, options: Namespace, is_categorical: bool, orders: Orders
) -> tuple[Any, Mask]:
    """The treatment, as doses or as arms with the control first; and the rows of other arms."""
    name = column.name
    named = [part for each in options.arms or [] for part in each.split(",")]
    # Someone who names both A and a means two arms.
    merge = len(set(map(meaning, named))) == len(set(named))
    if name in orders:
        values = in_order(column, orders[name])
    elif is_categorical or (options.arms and not options.dose):
        values = column.categorical(merge)
    else:
        values = column.values(merge)
    is_number = values.dtype.kind in "biuf"
    if options.dose and is_number and not options.arms and not options.control:
        # Every patient may have a dose of their own, so none is made a label.
        return values, np.zeros(len(values), dtype=bool)

    labels = values
    if not isinstance(values, pd.Categorical):
        labels = _sorted_by(values, column.categorical(merge))
    present = list(labels.categories)
    arms = column.find(options.arms, labels, "--arms") if options.arms else present
    other_arm = ~labels.isna() & ~labels.isin(arms)
    if options.dose and is_number:
        arms = list(labels.categories.intersection(arms, sort=False))
    elif options.dose and not options.arms and not labels.ordered:
        raise ValueError(
            f"--dose needs numbers, but {name!r} has labels: {present[:12]}. List them from the "
            "lowest dose with --arms."
        )
    elif is_number and len(arms) > 2 and options.arms is None:
        raise ValueError(
            f"{name!r} has {len(arms):,} numeric codes ({', '.join(arms[:8])}), which could be "
            f"doses or arms. Add --dose; or --arms to test all arms jointly, or --arms {arms[0]} "
            f"{arms[1]} for two of them."
        )
    if options.control:
        control = column.find([options.control], labels, "--control")
        arms = _control_first(control, arms, options.dose)
    if options.dose and is_number:
        return values, other_arm
    return labels.set_categories(arms, ordered=options.dose), other_arm


def _sorted_by(values: np.ndarray, labels: pd.Categorical) -> pd.Categorical:
    """So that arm 2 comes before arm 10."""
    by_label = pd.Series(values).groupby(labels, observed=True).min().dropna()
    return labels.set_categories(list(by_label.sort_values().index))


def _control_first(control: list[str], arms: list[str], is_dose: bool) -> list[str]:
    if len(control) > 1 or control[0] not in arms:
        raise ValueError(f"--control must be one of the arms compared: {some(arms)}.")
    if is_dose and control[0] != arms[0]:
        raise ValueError(
            f"With --dose, effects are measured from the lowest dose, {arms[0]!r}, so --control "
            f"cannot be {control[0]!r}. Leave out one of the two options."
        )
    return list(dict.fromkeys([*control, *arms]))


def warn_of_placebo(arms: list[str]) -> None:
    likely = [arm for arm in arms if _PLACEBO.search(arm.replace("_", " "))]
    if likely and likely[0] != arms[0]:
        warn(
            f"Effects are measured against {arms[0]!r}, the first arm. If {likely[0]!r} is the "
            f"control, add --control {shlex.quote(likely[0])}."
        )
