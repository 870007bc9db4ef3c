"""The effect along one covariate, and over a pair of them."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._residuals.design import dose_contrast
from skcumtest._subgroups.effects import Comparison
from skcumtest._subgroups.groups import table_parts, windows
from skcumtest._subgroups.intervals import normal_point, shown
from skcumtest._subgroups.simultaneous import band_z
from skcumtest._trial.columns import Column
from skcumtest._trial.covariates import Covariates

_LEVEL = 0.95


class Curves(NamedTuple):
    """As `TreatmentEffectDisplay` describes them."""

    values: np.ndarray
    effects: Floats
    overall: Floats
    comparisons: list[str]


class Cells(NamedTuple):
    """As `PairEffectDisplay` describes them."""

    effects: Floats
    overall: float
    covariates: list[str]
    labels: list[list[str]]


def effects_along(
    column: Column, comparisons: list[Comparison], window: float, simultaneous: bool
) -> Curves:
    values, members = windows(column, window)
    z, scale = normal_point(_LEVEL), comparisons[0].scale
    if simultaneous:
        masses = np.zeros((len(comparisons), len(column.values)))
        for row, each in zip(masses, comparisons, strict=True):
            row[each.patients] = (each.trial.weights * dose_contrast(each.trial)[0]) ** 2
        z = band_z(members, masses, _LEVEL)
    effects = [[each.effect(group).limits(z) for group in members] for each in comparisons]
    overall = [each.effect(~np.isnan(column.values)).estimate for each in comparisons]
    return Curves(
        values,
        shown(np.array(effects), scale),
        shown(np.array(overall), scale),
        [each.name for each in comparisons],
    )


def effects_over(covariates: Covariates, pair: list[int], comparison: Comparison) -> Cells:
    names = [covariates.name(index) for index in pair]
    rows, columns = (table_parts(covariates.column(index)) for index in pair)
    if not len(rows.labels) or not len(columns.labels):
        raise ValueError(f"A column of the pair {names!r} has no two values to plot.")
    effects = [
        [
            comparison.effect(row & column).interval(comparison.scale, _LEVEL)
            for column in columns.members
        ]
        for row in rows.members
    ]
    overall = comparison.effect(rows.members.sum(axis=0) * columns.members.sum(axis=0) > 0)
    return Cells(
        np.array(effects),
        float(overall.interval(comparison.scale, _LEVEL)[0]),
        names,
        [rows.labels.tolist(), columns.labels.tolist()],
    )
