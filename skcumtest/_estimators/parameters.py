"""Checks of parameters, made in ``fit``."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import check_random_state

from skcumtest._arrays import Floats
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._resampling.groups import MOST_LABELS
from skcumtest._scales import SCALES
from skcumtest._trial.covariates import Covariates
from skcumtest._warnings import warn


def is_integer(value: Any, least: float = -np.inf) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_model(value: Any, or_classifier: bool = False) -> bool:
    """Whether it is an instance of a regressor, or if allowed, of a classifier with chances."""
    if isinstance(value, type) or not all(
        hasattr(value, name) for name in ("fit", "predict", "get_params")
    ):
        return False
    if hasattr(value, "__sklearn_tags__") and is_classifier(value):
        return or_classifier and hasattr(value, "predict_proba")
    return True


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


def require_scale(effect_scale: Any, adjust: Any) -> None:
    require_choice("effect_scale", effect_scale, ("auto", *SCALES))
    named = adjust is None or (isinstance(adjust, str) and adjust in ("auto", "linear", "smooth"))
    require(
        named or is_model(adjust, or_classifier=True),
        "adjust",
        "'auto', None, 'linear', 'smooth' or a regressor",
        adjust,
    )


def require_flag(name: str, value: Any) -> None:
    require(isinstance(value, bool | np.bool_), name, "True or False", value)


def require_difference(effect_scale: Any) -> None:
    differences = [name for name, scale in SCALES.items() if not scale.is_ratio]
    require_choice("It predicts differences, so effect_scale", effect_scale, differences)


def sign_of_gain(greater_is_better: Any, effect_scale: str) -> int:
    """What turns a predicted effect into a gain."""
    require_flag("greater_is_better", greater_is_better)
    if greater_is_better and SCALES[effect_scale].rises_with_hazard:
        warn(
            "The effects are on the risk of the event, and greater_is_better=True counts a higher "
            "risk as a gain. If the event is a harm, pass greater_is_better=False."
        )
    return 1 if greater_is_better else -1


def require_cuts(value: Any) -> None:
    is_auto = isinstance(value, str) and value == "auto"
    holds = is_auto or value is None or (is_integer(value, 1) and value <= MOST_LABELS)
    require(holds, "max_cuts", f"'auto', None or an integer from 1 to {MOST_LABELS:,}", value)


def require_workers(n_jobs: Any, verbose: Any) -> None:
    holds = n_jobs is None or (is_integer(n_jobs) and n_jobs)
    require(holds, "n_jobs", Message(Phrase.NONE_OR, "a non-zero integer"), n_jobs)
    holds = isinstance(verbose, bool) or is_integer(verbose, 0)
    require(holds, "verbose", "an integer from 0", verbose)


def require_horizon(value: Any) -> None:
    is_time = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    rule = Message(
        Phrase.NONE_OR,
        "a number above 0, in the units of the survival times (seconds for durations)",
    )
    require(value is None or (is_time and float(value) > 0), "horizon", rule, value)


def read_prior(prior: Any, covariates: Covariates) -> Floats:
    """A weight for each column of X, of which the largest is 1."""
    rule = f"None, {covariates.n_columns} numbers, or a mapping from columns to numbers"
    is_series = hasattr(prior, "items") and not isinstance(prior, Mapping)
    if isinstance(prior, Mapping) or (is_series and all(isinstance(k, str) for k in prior.index)):
        named = {covariates.locate(key, "prior"): value for key, value in prior.items()}
        weights = [named.get(column, 1) for column in range(covariates.n_columns)]
    else:
        weights = list(prior) if hasattr(prior, "__len__") else []
    require(len(weights) == covariates.n_columns, "prior", rule, prior)
    for weight in weights:
        holds = isinstance(weight, Real) and 0 < float(weight) < np.inf
        require(holds, "Each weight in prior", "a finite number above 0", weight)
    return np.maximum(np.array(weights, dtype=float) / float(max(weights)), 1e-100)


def draw_seed(random_state: Any) -> int:
    """One integer from which all of a fit's random numbers follow."""
    if is_integer(random_state, 0):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    holds = random_state is None or isinstance(random_state, np.random.RandomState)
    rule = Message(Phrase.NONE_OR, "an integer from 0", Phrase.OR_GENERATOR)
    require(holds, "random_state", rule, random_state)
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
