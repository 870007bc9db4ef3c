"""The ``subgroups`` of a plan, as groups of this trial's patients."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats
from skcumtest._effects import Comparison
from skcumtest._estimators.parameters import is_integer, require, require_choice
from skcumtest._estimators.subgroups import SubgroupFinder
from skcumtest._subgroups.finding import checksum
from skcumtest._subgroups.groups import MAX_LEVELS, NEW_LABELS, Groups, by_rules, partition
from skcumtest._trial import Trial
from skcumtest._trial.columns import Column, read_vector
from skcumtest._trial.covariates import named_columns
from skcumtest._trial.frames import as_table
from skcumtest._warnings import warn


def read_plan(
    subgroups: Any, trial: Trial, closed: str, max_levels: int | None
) -> dict[str, Groups]:
    """By covariate, in the plan's order."""
    require_choice("closed", closed, ("right", "left"))
    holds = max_levels is None or is_integer(max_levels, 2)
    require(holds, "max_levels", "None or an integer from 2", max_levels)
    covariates = trial.covariates
    entries = _entries(subgroups, trial)
    require(len(entries), "subgroups", "None, or name at least one column", subgroups)
    plain = {
        covariates.name(covariates.index(key, "subgroups"))
        for key, how in entries
        if not _is_finder(how)
    }
    groups: dict[str, Groups] = {}
    for key, how in entries:
        if _is_finder(how):
            [finder] = _finders(how)
            sides = _sides(finder, trial)
            name = " and ".join(finder.covariates_) if key is None else str(key)
            groups[finder.rule_ if name in {*plain, *groups} else name] = sides
            continue
        index = covariates.index(key, "subgroups")
        name = covariates.name(index)
        column = covariates.column(index)
        if is_integer(how, 2) and how <= MAX_LEVELS:
            how = int(how)
        elif how is not None:
            how = _read_cuts(name, column, how)
        groups[name] = partition(name, column, how, closed, max_levels)
    return groups


def _finders(subgroups: Any) -> list[SubgroupFinder]:
    if isinstance(subgroups, Mapping):
        subgroups = [*subgroups.values()]
    found = filter(_is_finder, subgroups if isinstance(subgroups, list | tuple) else [subgroups])
    return [each.estimator if isinstance(each, FrozenEstimator) else each for each in found]


def has_finder(subgroups: Any) -> bool:
    return bool(_finders(subgroups))


def warn_if_unlike_finders(subgroups: Any, comparison: Comparison) -> None:
    """With the arms or the event the other way round, agreement would look like a reversal."""
    scale = comparison.scale
    treated, control = comparison.treatment.sides
    turned = f"{control} - {treated}", f"{control} / {treated}"
    for finder in _finders(subgroups):
        names = np.atleast_1d(finder.comparison_).tolist()
        events = [str(label) for label in comparison.trial.outcome.labels or ()]
        is_turned = any(name.startswith(turned) for name in names) or finder.event_ in events[:-1]
        if is_turned or (finder.effect_scale_, finder.horizon) != (scale.name, scale.horizon):
            warn(
                f"The rule {finder.rule_} was found for {names[0]} on the {finder.effect_scale_!r} "
                f"scale, and these effects are {comparison.name} on the {scale.name!r} scale. To "
                "compare the two, give both the same control, event, effect_scale and horizon."
            )


def with_same_finders(copy: Any, subgroups: Any) -> Any:
    """A rule is a setting, so a clone keeps the fitted finders that scikit-learn would reset."""
    if has_finder(subgroups):
        copy.subgroups = deepcopy(subgroups)
    return copy


def _is_finder(value: Any) -> bool:
    inner = value.estimator if isinstance(value, FrozenEstimator) else value
    return isinstance(inner, SubgroupFinder)


def _entries(subgroups: Any, trial: Trial) -> list[tuple[Any, Any]]:
    """A column and how to divide it; or a name, which may be None, and a finder."""
    if subgroups is None:
        subgroups = trial.covariates.positions.tolist()
    if isinstance(subgroups, Mapping):
        return [*subgroups.items()]
    if _is_finder(subgroups):
        return [(None, subgroups)]
    if has_finder(subgroups):
        return [(None, each) if _is_finder(each) else (each, None) for each in subgroups]
    mask = named_columns(subgroups, trial.covariates, "subgroups", "None, a mapping, a finder")
    if all(isinstance(each, bool | np.bool_) for each in subgroups):
        subgroups = np.flatnonzero(mask).tolist()
    return [(key, None) for key in subgroups]


def _sides(finder: SubgroupFinder, trial: Trial) -> Groups:
    """Its columns are found by name, so the second trial's others may differ from the first's."""
    check_is_fitted(
        finder, msg="subgroups has a %(name)s that is not fitted. Fit it to the earlier trial."
    )
    covariates = trial.covariates
    subgroup = finder._subgroup
    keys: tuple[str | int, ...] = finder.covariates_
    if not hasattr(finder, "feature_names_in_") and keys[0] == f"x{subgroup.positions[0]}":
        n_columns = as_table(trial.X).shape[1]
        if n_columns != finder.n_features_in_:
            raise ValueError(
                f"The finder was fitted to {finder.n_features_in_} columns without names, and X "
                f"has {n_columns}. Pass the same columns, or use data frames for both trials."
            )
        keys = subgroup.positions
    columns = [covariates.column(covariates.index(key, "The finder's rule")) for key in keys]
    groups = by_rules(subgroup, columns)
    if finder._checksum == checksum(trial, columns):
        warn(
            f"These are the {trial.people} who chose the rule {finder.rule_}, so its p-value and "
            "intervals here mean nothing. Confirm it in new ones, or read the finder's summary."
        )
    if not groups.members[:2].any(axis=1).all():
        warn(
            f"The rule {finder.rule_} does not divide these {trial.people}, so it cannot be "
            "confirmed. Check the units and the coding."
        )
    if NEW_LABELS in groups.labels:
        count = groups.members[groups.labels == NEW_LABELS].sum()
        warn(
            f"{count:,} {trial.people} have a label that the earlier trial lacked, so the rule "
            f"{finder.rule_} says nothing of them. They are a row of their own. If it is only "
            "coded differently, recode it."
        )
    return groups


def _read_cuts(name: str, column: Column, cuts: Any) -> Floats:
    """In the terms of a `Rule`'s bounds."""
    what = f"subgroups[{name!r}]"
    rule = f"None, 2 to {MAX_LEVELS} groups, or for an ordered column a list of cut-points"
    require(column.ordered and np.ndim(cuts) == 1 and len(cuts), what, rule, cuts)
    read = read_vector(cuts, what)
    if column.labels:
        values = read.recoded(column.labels)
        rule = f"among its labels, {list(column.labels)}"
    else:
        is_alike = not read.labels and read.kind == column.kind
        values = read.require_numbers(name, column.anchor) if is_alike else np.full(1, np.nan)
        rule = f"a list of {column.kind}s"
    require(np.isfinite(values).all(), what, rule, cuts)
    return np.unique(values)
