"""All that an object of the released program says, as plain data, and how two such answers differ.

An answer has a key such as ``test_.pvalues_`` or ``summary.3:effect``, the table's fourth column.
Its value needs no class of skcumtest to be opened.
"""

import html
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from released_program import new_patients
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skcumtest as sk
from skcumtest import plot

Answers = dict[str, Any]

# Text under these names is prose. Its words may be revised, so only its numbers are kept.
PROSE = {"text", "html", "summary", "notes", "threshold_label", "measure", "favours"}
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
MARKUP = re.compile(r"<style.*?</style>|<[^>]*>", re.DOTALL)
BY_RISK = re.compile(r"<h2>The effect by baseline risk.*?(?=<h2>)", re.DOTALL)
VERSION = re.compile(r"\d+\.\d+\.\d\w*")
MOST_SHOWN = 3


def numbers_in(text: str, is_html: bool) -> Counter[str]:
    text = html.unescape(MARKUP.sub(" ", text)) if is_html else text
    return Counter(NUMBER.findall(VERSION.sub("", text).replace("\N{MINUS SIGN}", "-")))


def answers(value: Any, key: str = "") -> Answers:
    """Flatten an estimator, a result, a display or a table."""
    name = key.rpartition(".")[2]
    if name == "tests" and isinstance(value, Mapping):  # A forest's sentence for each covariate.
        return {f"{key}.{label}": numbers_in(text, False) for label, text in value.items()}
    if (parts := parts_of(value)) is not None:
        found: Answers = {}
        for label, part in parts.items():
            found |= answers(part, f"{key}.{label}" if key else str(label))
        return found
    if name in PROSE and value is not None:
        text = value if isinstance(value, str) else str(plain(value))
        if name == "html":  # A correction to one part of the page must not excuse the others.
            by_risk = "".join(BY_RISK.findall(text))
            rest = BY_RISK.sub("", text)
            return {key: numbers_in(rest, True), f"{key}_by_risk": numbers_in(by_risk, True)}
        return {key: numbers_in(text, is_html=False)}
    return {key or "value": plain(value)}


def parts_of(value: Any) -> Mapping[Any, Any] | None:
    """The named parts of an object, or None for an array, a number or a string."""
    kind = type(value)
    if isinstance(value, pd.DataFrame):
        return {f"{k}:{name}": value[name] for k, name in enumerate(value)}
    if isinstance(value, Mapping):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list) and any(hasattr(each, "fit") for each in value):
        return dict(enumerate(value))
    if isinstance(value, GridSearchCV):
        scores = value.cv_results_["mean_test_score"]
        return {**parts_of_estimator(value.best_estimator_), "mean_test_score": scores}
    if isinstance(value, Pipeline):
        steps = {name: attributes(step, fitted=True) for name, step in value.steps}
        return steps | {"predict": value.predict(new_patients(value))}
    if hasattr(value, "html"):
        return {"html": value.html, "pictures": value.html.count("<img")}
    if kind.__name__ in plot.__all__:
        value.plot()
        plt.close("all")
        return attributes(value, fitted=False)
    if kind.__name__ in sk.__all__:
        return parts_of_estimator(value) if hasattr(value, "fit") else attributes(value, False)
    if hasattr(value, "fit"):  # Of a private model, the predictions are recorded, not the inside.
        return attributes(value, fitted=True) if kind.__module__.startswith("sklearn.") else {}
    return None


def attributes(value: Any, fitted: bool) -> dict[str, Any]:
    """The public attributes and properties whose names end in an underscore, or the others."""
    names = [name for name in dir(value) if name[0] != "_" and name.endswith("_") == fitted]
    found = {name: getattr(value, name) for name in names if hasattr(value, name)}
    return {name: each for name, each in found.items() if not callable(each)}


def parts_of_estimator(estimator: Any) -> dict[str, Any]:
    found = attributes(estimator, fitted=True)
    for method in "predict", "transform":
        if hasattr(estimator, method):
            found[method] = np.asarray(getattr(estimator, method)(new_patients(estimator)))
    if hasattr(estimator, "summary"):
        found["summary"] = estimator.summary()
    return found


def plain(value: Any) -> Any:
    """An array of numbers, or else nested lists of built-in values."""
    if isinstance(value, str):
        return "".join(value)  # Not a subclass.
    if value is None or value is pd.NA:
        return None
    if isinstance(value, pd.Series | pd.Index):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic | bool | int | float):
        array = np.array(value)
        return array if array.dtype.kind in "biuf" else plain(array.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    raise TypeError(f"There is no rule to record a {type(value).__name__}.")


def changes(old: Any, new: Any) -> Iterator[str]:
    """Each place where two plain values differ. Numbers may differ by a millionth."""
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray) and old.shape == new.shape:
        is_moved = ~np.isclose(new, old, rtol=1e-6, atol=1e-9, equal_nan=True)
        for before, after in zip(old[is_moved], new[is_moved], strict=True):
            yield f"{before:.8g} is now {after:.8g}"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for before, after in zip(old, new, strict=True):
            yield from changes(before, after)
    elif not (isinstance(old, str | None) and isinstance(new, str | None) and old == new):
        yield f"{old!r:.100} is now {new!r:.100}"


def lost_numbers(old: Counter[str], new: Counter[str]) -> Counter[str]:
    """Those that are no longer printed as often, not even with more decimals or fewer."""
    spare = [*(new - old).elements()]
    lost: Counter[str] = Counter()
    for number in sorted((old - new).elements(), key=decimals, reverse=True):
        if matches := [each for each in spare if could_be_one(number, each)]:
            spare.remove(min(matches, key=lambda each: abs(value_of(each) - value_of(number))))
        else:
            lost[number] += 1
    return lost


def could_be_one(first: str, second: str) -> bool:
    """Whether they are one value, rounded in two ways."""
    fewer, more = sorted(map(decimals, (first, second)))
    return 0 < fewer < more and abs(value_of(first) - value_of(second)) <= 0.5001 / 10**fewer


def decimals(number: str) -> int:
    digits, _, exponent = number.partition("e")
    return len(digits.partition(".")[2]) - int(exponent or 0)


def value_of(number: str) -> float:
    return float(number.replace(",", ""))


def differences(old: Answers, new: Answers) -> dict[str, str]:
    """What became of each old answer that is not among the new. Answers may be added.

    Prose must hold each of its numbers as often as it did, in any order. Each one that it lost is
    a difference of its own, with a key such as ``report.html.0.375``.
    """
    found = {}
    for key, value in old.items():
        if key not in new:
            found[key] = "is gone"
        elif isinstance(value, Counter) and isinstance(new[key], Counter):
            for number in lost_numbers(value, new[key]):
                times = f"{value[number]} times, and now {new[key][number]}"
                found[f"{key}.{number}"] = f"was printed {times}"
        elif moved := list(changes(value, new[key])):
            more = f"; and {len(moved) - MOST_SHOWN} more" if len(moved) > MOST_SHOWN else ""
            found[key] = "; ".join(moved[:MOST_SHOWN]) + more
    return found
