"""Checks of single arguments. An error gives the rule and the value received."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skcumtest._messages import Message, Phrase, Setting


def is_integer(value: Any, least: float = -np.inf) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def require(holds: object, name: str, rule: str, value: Any) -> None:
    if not holds:
        subject = Setting(name) if name.isidentifier() else name
        raise ValueError(Message(subject, " must be ", rule, f"; got {value!r}."))


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    rule = "one of " + ", ".join(map(repr, choices))
    require(isinstance(value, str) and value in choices, name, rule, value)


def require_level(name: str, value: Any) -> None:
    holds = isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) <= 1
    require(holds, name, "a number above 0 and at most 1", value)


def require_share(name: str, value: Any) -> None:
    require(
        isinstance(value, Real) and 0 < float(value) < 1, name, "a number between 0 and 1", value
    )


def require_flag(name: str, value: Any) -> None:
    require(isinstance(value, bool | np.bool_), name, "True or False", value)


def require_horizon(value: Any) -> None:
    is_time = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    rule = Message(
        Phrase.NONE_OR,
        "a number above 0, in the units of the survival times (seconds for durations)",
    )
    require(value is None or (is_time and float(value) > 0), "horizon", rule, value)


def draw_seed(random_state: Any) -> int:
    """One integer from which all of a fit's random numbers follow."""
    if is_integer(random_state, 0):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    holds = random_state is None or isinstance(random_state, np.random.RandomState)
    rule = Message(Phrase.NONE_OR, "a non-negative integer", Phrase.OR_GENERATOR)
    require(holds, "random_state", rule, random_state)
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
