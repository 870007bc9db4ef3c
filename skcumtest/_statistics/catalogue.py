"""The statistics on offer, and the one way to evaluate any set of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._statistics import baselines, definitions, five, kernel, limit_laws
from skcumtest._statistics.definitions import Bridge, bridge
from skcumtest._statistics.quadrants import pair_statistics
from skcumtest._statistics.sets import SortedSets, sum_members
from skcumtest._statistics.sorting import SortedCovariates

UserFunction = Callable[[Floats, Floats], Floats]

_NO_KERNEL = -99
_PAIRS = 99
_DEFINITIONS = {
    five.MAX: definitions.max_bridge,
    five.NORMALIZED_MAX: definitions.normalized_max_bridge,
    five.RANGE: definitions.max_excursion,
    five.AREA: definitions.area,
    five.SQUARED_AREA: definitions.squared_area,
    kernel.SCAN: definitions.multiscale_scan,
    kernel.TREND: definitions.quadratic_trend,
    kernel.NORMALIZED_RANGE: definitions.normalized_max_excursion,
}


@dataclass(frozen=True)
class Statistic:
    """A score for which larger is more extreme."""

    name: str
    slot: int = _NO_KERNEL
    limit_law: Callable[[Floats, Integers, Integers], Floats] | None = None
    # Whether its square, rather than itself, has a tail like an exponential's.
    normal_tail: bool = True
    function: UserFunction | None = None

    @property
    def is_baseline(self) -> bool:
        return _NO_KERNEL < self.slot < 0

    @property
    def reads_path(self) -> bool:
        """Whether the bridge is all that it needs."""
        return self.slot in _DEFINITIONS or self.function is not None

    @property
    def is_slow(self) -> bool:
        """Whether it takes several times as long as the paper's five together."""
        return self.is_baseline or self.function is not None or self.slot == kernel.NORMALIZED_RANGE

    @property
    def reads_values(self) -> bool:
        return self.slot in (baselines.SLOPE, baselines.INTERACTION, _PAIRS)


MAX_BRIDGE = Statistic("MaxB", five.MAX, limit_laws.kolmogorov)
NORMALIZED_MAX_BRIDGE = Statistic("MaxB_N", five.NORMALIZED_MAX)
MAX_EXCURSION = Statistic("MaxBE", five.RANGE, limit_laws.kuiper)
NORMALIZED_MAX_EXCURSION = Statistic("MaxBE_N", kernel.NORMALIZED_RANGE)
AREA = Statistic("AreaB", five.AREA)
SQUARED_AREA = Statistic("SAreaB", five.SQUARED_AREA, limit_laws.cramer_von_mises, False)
SCAN = Statistic("Scan", kernel.SCAN)
TREND = Statistic("Trend", kernel.TREND, limit_laws.chi2_trend, False)
MOTION = Statistic("Max", baselines.MOTION, limit_laws.max_brownian_motion)
SLOPE = Statistic("MoLin", baselines.SLOPE, limit_laws.student_slope)
INTERACTION = Statistic("Linear", baselines.INTERACTION, limit_laws.student_interaction)
QUADRANTS = Statistic("Quadrants", _PAIRS, normal_tail=False)
MEMBERS_SUM = Statistic("Sum", normal_tail=False)  # of sets, whose kernel needs no slot

PAPER_FIVE = (MAX_BRIDGE, NORMALIZED_MAX_BRIDGE, MAX_EXCURSION, AREA, SQUARED_AREA)
EXTENDED = (*PAPER_FIVE, SCAN, TREND)
OF_SETS = (*PAPER_FIVE, MEMBERS_SUM)  # The five read the mean of the members' ranks.


def evaluate(
    statistics: tuple[Statistic, ...],
    blocks: Floats,
    fixed: Floats,
    covariates: SortedCovariates | SortedSets,
    out: Floats,
    first_block: int,
) -> None:
    """Score blocks of draws into ``out``; the arrays are described at the kernels."""
    if isinstance(covariates, SortedSets):
        sum_members(blocks, covariates, out, first_block)
        covariates = covariates.means
    if statistics == (QUADRANTS,):
        pair_statistics(blocks, fixed[2:], covariates, out, first_block)
        return
    slots = np.array([statistic.slot for statistic in statistics])
    kernel.path_statistics(blocks, covariates, slots, out, first_block)
    for s, statistic in enumerate(statistics):
        part = out[:, :, s, first_block : first_block + len(blocks)]
        if statistic.is_baseline:
            baselines.baseline_statistic(statistic.slot, blocks, fixed, covariates, part)
        elif statistic.function is not None:
            _evaluate_function(statistic, blocks, covariates, part)


def score_path(statistic: Statistic, path: Bridge) -> Floats:
    """Score paths in NumPy, without the compiled kernels."""
    if statistic.function is None:
        return _DEFINITIONS[statistic.slot](path)
    return _checked(statistic.function(path.heights, path.positions), len(path.heights))


def _evaluate_function(
    statistic: Statistic, blocks: Floats, covariates: SortedCovariates, out: Floats
) -> None:
    n_contrasts = out.shape[1]
    for contrast in range(n_contrasts):
        # (n_draws, n_patients)
        draws = np.concatenate(blocks[:, contrast - n_contrasts], axis=1).T.astype(float, order="C")
        for j in np.flatnonzero((covariates.n_values > 1) & ~covariates.unordered):
            present = slice(covariates.n_present[j])
            sizes = np.diff(np.flatnonzero(covariates.ends_group[j, present]), prepend=-1)
            path = bridge(draws[:, covariates.order[j, present]], sizes)
            out[j, contrast] = score_path(statistic, path).reshape(out.shape[2:])


def _checked(returned: object, n_draws: int) -> Floats:
    scores = np.asarray(returned)
    if scores.shape != (n_draws,) or scores.dtype.kind not in "biuf":
        raise ValueError(
            f"statistic must return one number for each path, an array of shape ({n_draws},); got "
            f"shape {scores.shape} and dtype {scores.dtype}. Reduce along axis=1."
        )
    if not np.all(np.abs(scores) < 1e30):
        raise ValueError(
            "statistic returned NaN, or a value that is infinite or beyond 1e30. Make it finite "
            "for every path, including one that is all zeros or has a single cut."
        )
    return scores
