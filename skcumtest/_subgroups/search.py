"""The search for the subgroup whose effect differs most from that of the other patients."""

from dataclasses import dataclass, replace

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._subgroups.rules import Rule, round_between
from skcumtest._trial.columns import Column

_MAX_CUTS = 100
# The chi-squared that choosing one cut-point among many buys by chance, roughly. Charging it keeps
# intervals from always beating thresholds, and many-valued covariates from beating binary ones.
_CUT_COST = 4.0


@dataclass(frozen=True)
class Candidate:
    merit: float
    rule: Rule
    opposite: Rule | None  # the other side, if it is as simple to state


def best_subgroup(
    name: str, column: Column, patients: Integers, modified: Floats, weights: Floats, min_size: int
) -> Candidate | None:
    """Search on some ``patients``, given their modified outcomes and those outcomes' variances.

    Cut-points and sizes come from the whole column, which holds no outcome.
    """
    anchor = column.anchor if column.ordered else 0
    x = column.values if column.labels else column.require_numbers(name, anchor)
    values, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    seen = ~np.isnan(x[patients])
    groups = np.searchsorted(values, x[patients][seen])
    sums, masses = (np.bincount(groups, each[seen], len(values)) for each in (modified, weights))
    if len(values) < 2 or not masses.any():
        return None
    sums = sums - masses * sums.sum() / masses.sum()
    by_level = not column.ordered or (len(values) == 2 and not column.origin)
    # The best set of levels is a run of them, in the order of their effects.
    order = (
        np.argsort(sums / np.where(masses > 0, masses, 1)) if by_level else np.arange(len(values))
    )
    sums, masses, sizes = (np.append(0, np.cumsum(each[order])) for each in (sums, masses, sizes))

    quantiles = np.searchsorted(sizes, np.linspace(0, sizes[-1], _MAX_CUTS + 1))
    edges = np.arange(len(sizes)) if len(values) <= _MAX_CUTS else np.unique(quantiles)
    starts, stops = (edges[each] for each in np.triu_indices(len(edges) - 1, 1))
    size, mass = sizes[stops] - sizes[starts], masses[stops] - masses[starts]
    variance = mass * (1 - mass / masses[-1])
    allowed = (
        (np.minimum(size, sizes[-1] - size) >= min_size)
        & (variance > 1e-9)
        & ((starts == 0) | (not by_level))
    )
    if not allowed.any():
        return None
    cost = len(values) - 2 if by_level else min(_CUT_COST, len(values) - 2) * (1 + (starts > 0))
    merits = np.where(
        allowed, (sums[stops] - sums[starts]) ** 2 / np.maximum(variance, 1e-9) - cost, -np.inf
    )
    best = merits.argmax()
    start, stop = starts[best], stops[best]

    if by_level:
        rule = Rule(name, column.labels or tuple(values.tolist()), kind=column.kind)
        inside, outside = (
            replace(rule, levels=tuple(sorted(side.tolist()))) for side in np.split(order, [stop])
        )
        return Candidate(merits[best], inside, outside)

    def cut(edge: int) -> float:
        return round_between(values[edge - 1], values[edge])

    rule = Rule(name, column.labels, high=cut(stop), kind=column.kind, anchor=anchor)
    if start:
        return Candidate(merits[best], replace(rule, low=cut(start)), None)
    return Candidate(merits[best], rule, replace(rule, low=rule.high, high=np.inf))
