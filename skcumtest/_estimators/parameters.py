"""Checks of parameters, made in ``fit``."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor

from skcumtest._messages import Message, Phrase
from skcumtest._resampling.grouping import MOST_LEVELS
from skcumtest._scales import SCALES
from skcumtest._validation import draw_seed, is_integer, require, require_choice


def is_model(value: Any, or_classifier: bool = False) -> bool:
    """Whether it is an instance of a regressor, or if allowed, of a probabilistic classifier."""
    if isinstance(value, type) or not (hasattr(value, "fit") and hasattr(value, "get_params")):
        return False
    predicts = hasattr(value, "predict")  # A meta-estimator may do so only once it is fitted.
    if not hasattr(value, "__sklearn_tags__"):
        return predicts
    if is_classifier(value):
        return or_classifier and (hasattr(value, "predict_proba") or not predicts)
    return predicts or is_regressor(value)


def require_scale(effect_scale: Any, adjust: Any) -> None:
    require_choice("effect_scale", effect_scale, ("auto", *SCALES))
    named = adjust is None or (isinstance(adjust, str) and adjust in ("auto", "linear", "smooth"))
    require(
        named or is_model(adjust, or_classifier=True),
        "adjust",
        "'auto', None, 'linear', 'smooth' or a regressor",
        adjust,
    )


def require_cuts(value: Any) -> None:
    is_named = isinstance(value, str) and value in ("auto", "fast")
    holds = is_named or value is None or (is_integer(value, 1) and value <= MOST_LEVELS)
    rule = f"'auto', 'fast', None or an integer from 1 to {MOST_LEVELS:,}"
    require(holds, "max_cuts", rule, value)


def require_workers(n_jobs: Any, verbose: Any) -> None:
    holds = n_jobs is None or (is_integer(n_jobs) and n_jobs)
    require(holds, "n_jobs", Message(Phrase.NONE_OR, "a non-zero integer"), n_jobs)
    holds = isinstance(verbose, bool) or is_integer(verbose, 0)
    require(holds, "verbose", "a non-negative integer", verbose)


def read_prior(prior: Any, count: int, locate: Callable[[Any, str], int], noun: str) -> Any:
    """None, "outcome", or a weight for each of ``count`` columns or sets, the largest being 1."""
    if prior is None or (isinstance(prior, str) and prior == "outcome"):
        return prior
    rule = f"None, 'outcome', {count} numbers, or a mapping from {noun} to numbers"
    require(not isinstance(prior, str), "prior", rule, prior)
    is_series = hasattr(prior, "items") and not isinstance(prior, Mapping)
    if isinstance(prior, Mapping) or (is_series and all(isinstance(k, str) for k in prior.index)):
        named = {locate(key, "prior"): value for key, value in prior.items()}
        weights = [named.get(column, 1) for column in range(count)]
    else:
        weights = list(prior) if hasattr(prior, "__len__") else []
    require(len(weights) == count, "prior", rule, prior)
    for weight in weights:
        holds = isinstance(weight, Real) and 0 < float(weight) < np.inf
        require(holds, "Each weight in prior", "a finite number above 0", weight)
    return np.maximum(np.array(weights, dtype=float) / float(max(weights)), 1e-100)


def draw_seeds(random_state: Any) -> tuple[int, int]:
    """Of a test, and of the later fits of a search. A generator is advanced only by the first."""
    seed = draw_seed(random_state)
    return seed, seed if random_state is None else draw_seed(deepcopy(random_state))
