"""What lets fitted estimators from earlier releases open: aliases, and migrations of their state.

A pickle names each class by its module. To move or drop a private class that a release has stored,
list its old place here, and give its old module `aliases_in`. A migration gets an instance's stored
attributes, and returns today's.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np

State = dict[str, Any]


class _StoredForest:
    """Only holds the attributes, until `_subgroup_effects` reads them."""


# The old place of each class, and today's.
_ALIASES = {
    "skcumtest._estimators.regressor._BrokenLineRidge": (
        "skcumtest._prediction.broken_lines.BrokenLineRidge"
    ),
    "skcumtest._estimators.regressor._Model": "skcumtest._prediction.model.Model",
    "skcumtest._subgroups.forest.Forest": "skcumtest._pickles._StoredForest",
}


def aliases_in(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` for a module that one of the aliases names."""

    def find(name: str) -> Any:
        if (today := _ALIASES.get(f"{module}.{name}")) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(today)

    return find


def migrated(instance: object, state: State) -> State:
    """Apply the migrations of the instance's class and of its bases."""
    for each in type(instance).__mro__:
        if each.__module__.startswith("skcumtest.") and each.__name__ in _MIGRATIONS:
            state = _MIGRATIONS[each.__name__](dict(state))
    return state


def _test(state: State) -> State:
    if "pvalues_" in state and "guards_" not in state:
        state["guards_"] = ()
        state["strengths_"] = np.log10(1 / state["pvalues_"])
    if "pvalues_" in state:
        state.setdefault("max_cuts_", None)
    return state


def _selector(state: State) -> State:
    if "test_" in state and "strengths_" not in state:
        state["strengths_"] = state["test_"].strengths_
    return state


def _finder(state: State) -> State:
    from skcumtest._subgroups.rules import Subgroup

    if "_rule" in state:
        state["_subgroup"] = Subgroup((state.pop("_rule"),), (state.pop("_position"),))
        state["covariates_"] = (state["covariate_"],)
        state |= dict.fromkeys(("stability_", "crossover_pvalue_", "largest_difference_"), np.nan)
    return state


def _subgroup_effects(state: State) -> State:
    """What the stored table lacks cannot be had without the trial, and is NaN."""
    if isinstance(state.get("_forest"), _StoredForest):
        stored = vars(state.pop("_forest"))
        shape = stored["shrunken"].shape
        state["_table"] = stored | {
            "errors": np.full(shape, np.nan),
            "means": np.full((*shape, 2), np.nan),
            "contrasts": np.full((*shape, 3), np.nan),
            "pvalues": np.full(shape, np.nan),
        }
        state["effect_error_"] = np.full(shape[1], np.nan) if shape[1] > 1 else np.nan
    if "effect_" in state:
        state.setdefault("number_needed_to_treat_", state["effect_"] * np.nan)
    return state


def _regressor(state: State) -> State:
    from skcumtest._prediction.model import Model

    if "_encoder" in state:
        model = Model(state["average_effect_"], state["estimator_"], state.pop("_encoder"))
        state |= {"selector_": None, "_kept": slice(None), "_models": [model]}
    if "_models" in state and "feature_importances_" not in state:
        shape = np.shape(state["average_effect_"])
        state["feature_importances_"] = np.full((*shape, state["n_features_in_"]), np.nan)
        state["average_effect_ci_"] = np.full((*shape, 2), np.nan) if shape else (np.nan, np.nan)
    return state


def _broken_line_ridge(state: State) -> State:
    if "knots_" in state and "rises_" not in state:
        state["rises_"] = np.ones_like(state["knots_"][1:], dtype=bool)
    return state


_MIGRATIONS: dict[str, Callable[[State], State]] = {
    "BaseInteractionTest": _test,
    "SelectInteractingCovariates": _selector,
    "SubgroupFinder": _finder,
    "SubgroupEffects": _subgroup_effects,
    "ModifiedOutcomeRegressor": _regressor,
    "BrokenLineRidge": _broken_line_ridge,
}
