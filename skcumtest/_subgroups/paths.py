"""A covariate's cumulative path, beside those of null draws."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import CONFIDENCE_LEVEL, compare
from skcumtest._resampling.draws import NullDraws, plain_draws
from skcumtest._resampling.grouped_signs import draw_signs
from skcumtest._resampling.grouping import Cuts, residuals_and_grouping
from skcumtest._resampling.groups import Grouping, RedrawnTable, Table
from skcumtest._resampling.guards import choose_guards
from skcumtest._residuals import OutcomeModel, Residuals, on_scale
from skcumtest._scales.estimand import Estimand
from skcumtest._statistics.definitions import Bridge, bridge, max_bridge, max_excursion
from skcumtest._statistics.sorting import sort_values
from skcumtest._subgroups.rules import value_label
from skcumtest._testing import InteractionResult
from skcumtest._trial import Trial, read_given

_N_BLOCKS = 32  # of draws: about a thousand, for the edge of the band
# What a plot can show.
_N_SHOWN = 50
_MAX_POINTS = 2000

# Makes one kind of draws anew, in blocks. The first path of the plain ones is the trial's.
_Way = Callable[[], Iterator[Bridge]]


class Paths(NamedTuple):
    """As `CumulativeProcessDisplay` describes them."""

    positions: Floats
    paths: Floats
    band: tuple[float, float]
    ticks: dict[float, str]
    covariate: str
    comparison: str


def draw_paths(
    trial: Trial, estimand: Estimand, test: InteractionResult, index: int, kind: str
) -> Paths:
    """Under the test's own null and adjustment. The ``kind`` is "bridge" or "excursion".

    Of several arms it is for the two with the most evidence.
    """
    position = int(trial.covariates.positions[index])
    column = trial.covariates.column(index)
    name = trial.covariates.name(index)
    values, sizes = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    if not column.ordered and len(values) > 2:
        raise ValueError(
            f"The levels of {name!r} have no order, and so no path. Use TreatmentEffectDisplay."
        )

    method = test.method
    given = read_given(method.given, trial)
    if position in given:
        raise ValueError(f"{name!r} is given, and so has no path. Use TreatmentEffectDisplay.")

    scale = estimand.scale_for(trial)
    null = method.null.replace("asymptotic", "order")
    seed = method.seed
    model = OutcomeModel(on_scale(trial, scale), scale, null, method.adjust, seed)
    cuts = Cuts(method.max_cuts, method.is_fast) if method.max_cuts else None
    residuals, grouping = residuals_and_grouping(model, given, cuts, seed)
    labels = trial.treatment.labels
    arms = test.arms_behind(position, trial.treatment)
    [comparison] = compare(trial, estimand.between(arms))
    contrast = residuals.design.pairs.index(tuple(map(labels.index, arms))) if arms else 0
    sign = 1 if comparison.treatment.labels[0] == (arms or labels)[0] else -1
    if grouping is None:
        order = np.argsort(column.values)[: sizes.sum()]
        ways = [*_of_patients(residuals, null, order, sizes, contrast, seed)]
    else:
        ways = [*_of_groups(grouping, column.values, contrast, seed)]
    # As the p-value is the largest of the plain draws and the guards, the band is the widest.
    statistic = max_bridge if kind == "bridge" else max_excursion
    edge = max(
        float(np.quantile(np.concatenate([*map(statistic, paths())])[1:], CONFIDENCE_LEVEL))
        for paths in ways
    )
    every = ((sign * heights, path.sizes) for path in ways[0]() for heights in path.closed)
    shown = [_thin(*each, kind) for each in islice(every, _N_SHOWN + 1)]

    # Each label stands in the middle of the patients who have its value.
    ends = np.cumsum(sizes) / sizes.sum()
    groups = np.unique(np.searchsorted(ends, np.linspace(0.02, 0.98, 7)))
    middles = (ends - sizes / sizes.sum() / 2 - shown[0][2]) % 1
    return Paths(
        positions=np.array([each[0] for each in shown]),
        paths=np.array([each[1] for each in shown]),
        band=(-edge if kind == "bridge" else 0.0, edge),
        ticks={float(middles[group]): value_label(column, values[group]) for group in groups},
        covariate=name,
        comparison=comparison.name,
    )


def _of_patients(
    residuals: Residuals, null: str, order: Integers, sizes: Integers, contrast: int, seed: int
) -> Iterator[_Way]:
    """The plain draws, and then the guards'."""

    def paths(draws: NullDraws) -> Iterator[Bridge]:
        memory = draws.allocate(1)
        for b in range(_N_BLOCKS):
            parts = draws.fill(memory, seed % 2**64, b)[:, contrast - draws.n_contrasts]
            yield bridge(np.hstack([*parts])[order].T.astype(float), sizes)

    yield partial(paths, plain_draws(residuals, null, for_baselines=False))
    for guard in choose_guards(residuals, null, False, np.array([sizes.sum() - sizes.max()])):
        yield partial(paths, guard.draws)


def _of_groups(grouping: Grouping, x: Floats, contrast: int, seed: int) -> Iterator[_Way]:
    """Likewise, on the cuts that the test read."""
    binned = grouping.tabulate(x, sort_values(x[None], np.array([False])))
    signs = draw_signs(seed % 2**64, range(_N_BLOCKS))
    signs[:, 0] = 1

    def paths(table: Table | RedrawnTable) -> Iterator[Bridge]:
        yield Bridge(table.paths(signs)[contrast].T.astype(float), binned.sizes)

    for table in binned.table, *binned.guards.values():
        yield partial(paths, table)


def _thin(path: Floats, sizes: Integers, kind: str) -> tuple[Floats, Floats, float]:
    """The positions and heights to draw, and the position at which they start."""
    positions = np.append(0, np.cumsum(sizes)) / sizes.sum()
    start = int(path[:-1].argmin()) if kind == "excursion" else 0
    heights = np.append(path[start:-1], path[: start + 1]) - path[start]
    shifted = np.append(positions[start:-1], 1 + positions[: start + 1]) - positions[start]
    keep = np.linspace(0, len(path) - 1, min(len(path), _MAX_POINTS)).round().astype(int)
    return shifted[keep], heights[keep], positions[start]
