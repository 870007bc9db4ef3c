"""From the ``strata``, ``clusters`` and ``propensity`` that were passed to an `Assignment`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._sorting import distinct
from skcumtest._trial.assignment import Assignment, Factor, is_constant_within
from skcumtest._trial.columns import Column, read_vector, require_complete
from skcumtest._trial.frames import columns_of, is_frame
from skcumtest._trial.treatment import MIN_ARM, Treatment


def read_assignment(
    treatment: Treatment,
    columns: dict[str, Column],
    factors: dict[str, Column],
    weights: Floats,
) -> Assignment:
    """``columns`` are by argument of ``fit``, and ``factors`` are the strata's own, by name."""
    strata = read_strata(columns.get("strata"), treatment)
    clusters = read_clusters(columns.get("clusters"), treatment, strata)
    pooled = pool_small_strata(strata, treatment, clusters, weights)
    assignment = Assignment(
        treatment=treatment,
        strata=pooled,
        clusters=clusters,
        propensity=read_propensity(columns.get("propensity"), treatment),
        blocks=strata if factors else None,
        factors=tuple(_by_block(name, column, strata) for name, column in factors.items()),
        is_pooled=pooled is not strata,
    )
    if assignment.propensity is not None:
        require_plausible(assignment.propensity, treatment, assignment.units)
    return assignment


def _by_block(name: str, column: Column, blocks: Integers) -> Factor:
    members = np.empty(blocks.max() + 1, int)  # one patient of each block
    members[blocks] = np.arange(len(blocks))
    column = column.take(members)
    values, levels = np.unique(column.numbers, return_inverse=True)
    numbers = (int(each) if each.is_integer() else each for each in values.tolist())
    return Factor(name, levels, column.labels or tuple(numbers))


def read_factors(groups: Any, argument: str) -> Iterator[tuple[str, Column]]:
    """The one or more columns of strata or clusters, each with its name."""
    factors = (
        [*columns_of(groups).values()] if is_frame(groups) or np.ndim(groups) == 2 else [groups]
    )
    for k, factor in enumerate(factors, 1):
        name = getattr(factor, "name", None)
        if not isinstance(name, str) or not name:
            name = "stratum" if len(factors) == 1 else f"stratum {k}"
        yield name, read_vector(factor, argument)


def combine_factors(factors: dict[str, Column]) -> Column:
    """A code for each combination of levels."""
    codes: Any = 0
    faults: Any = 0.0
    for column in factors.values():
        values = column.values
        distinct, levels = np.unique(values, return_inverse=True)
        codes = np.unique(codes * len(distinct) + levels, return_inverse=True)[1]
        faults = faults + np.where(np.isfinite(values), 0, np.abs(values))
    return Column(np.atleast_1d(codes + faults))


def _read_codes(column: Column, name: str) -> Integers:
    require_complete(column, name)
    return np.unique(column.values, return_inverse=True)[1]


def read_strata(column: Column | None, treatment: Treatment) -> Integers:
    if column is None:
        return np.zeros_like(treatment.codes)
    strata = _read_codes(column, "strata")
    require_comparison(treatment, strata)
    return strata


def require_comparison(treatment: Treatment, strata: Integers) -> None:
    if is_constant_within(strata, treatment.codes):
        raise ValueError(
            Message(
                "Every stratum holds a single arm, so no patients can be compared. ",
                Setting("strata"),
                " must be the groups within which patients were randomised: use coarser ones, or "
                "none. Pass groups that were randomised whole as ",
                Setting("clusters"),
                ".",
            )
        )


def read_clusters(column: Column | None, treatment: Treatment, strata: Integers) -> Integers | None:
    """None also if every patient is a cluster of their own."""
    if column is None:
        return None
    clusters = _read_codes(column, "clusters")
    if clusters.max() + 1 == len(clusters):
        return None
    if is_constant_within(clusters, treatment.codes) and not is_constant_within(clusters, strata):
        raise ValueError(
            Message(
                "Each of the clusters has one arm, but some lie in several strata. ",
                Setting("strata"),
                " must be the groups within which clusters were randomised: ",
                Phrase.MOVE_TO_X,
                ", or give different clusters different names.",
            )
        )
    counts = np.bincount(distinct(treatment.arms * len(clusters) + clusters) // len(clusters))
    if counts.min() < MIN_ARM:
        raise ValueError(
            Message(
                f"All patients of arm {treatment.labels[counts.argmin()]!r} are in one cluster, "
                f"which is confounded with the treatment: an arm needs {MIN_ARM} "
                "or more clusters. If patients were randomised within a few sites, pass those as ",
                Setting("strata"),
                ".",
            )
        )
    return clusters


def pool_small_strata(
    strata: Integers, treatment: Treatment, clusters: Integers | None, weights: Floats
) -> Integers:
    """Join strata that have the same allocation, if they are many and weights vary inside them.

    A weighted mean of a few patients is biased, and over many strata that adds up to an
    interaction. Pooling like strata gives up what they say about the outcome, and nothing else.
    """
    is_few = (strata.max() + 1) ** 2 <= 4 * len(strata)
    if is_few or treatment.continuous or is_constant_within(strata, weights):
        return strata
    units = np.arange(len(strata)) if clusters is None else clusters
    shape = strata.max() + 1, len(treatment.labels), units.max() + 1
    assigned = distinct(np.ravel_multi_index((strata, treatment.codes, units), shape))
    counts = np.zeros(shape[:2])
    np.add.at(counts, np.unravel_index(assigned, shape)[:2], 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.unique(shares, axis=0, return_inverse=True)[1].ravel()[strata]


def read_propensity(column: Column | None, treatment: Treatment) -> Floats | None:
    if column is None:
        return None
    outside = ~((column.numbers > 0) & (column.numbers < 1))
    if column.labels is not None or outside.any():
        raise ValueError(
            f"propensity must be a number strictly between 0 and 1; {outside.sum():,} rows are "
            "not. Drop patients who could only have had one arm."
        )
    if treatment.kind != "binary":
        raise ValueError(
            f"propensity needs two arms; the treatment has {len(treatment.labels)}. Compare two at "
            "a time, or pass strata within which the allocation is constant."
        )
    return column.values


def require_plausible(propensity: Floats, treatment: Treatment, units: Integers) -> None:
    """Catch propensities of the wrong arm, which would make prognostic covariates significant."""
    # If the propensities are right, a likelihood ratio reaches K with probability at most 1 / K.
    log_ratios = (1 - 2 * treatment.codes) * np.log(propensity / (1 - propensity))
    if np.sum(log_ratios / np.bincount(units)[units]) > np.log(1e5):
        raise ValueError(
            f"propensity must be the assignment probability of arm {treatment.labels[1]!r}, the "
            f"second in category or sorted order, but it fits arm {treatment.labels[0]!r}. "
            "Pass 1 - propensity."
        )
