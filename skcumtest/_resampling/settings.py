"""A test's settings, and the draws that they call for."""

from dataclasses import dataclass

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling import corrections
from skcumtest._resampling.evidence import Evidence, monte_carlo_factor
from skcumtest._resampling.stages import (
    USUAL_LEVEL,
    Stage,
    deciding_draws,
    is_near,
    most_draws,
    plan_stages,
)
from skcumtest._statistics.catalogue import Statistic

# Draws are planned for prior weights down to this share of the mean.
_LEAST_PRIOR = 1 / 20
# With this many findings, the threshold of a false discovery rate has draws enough already.
_MANY_DISCOVERIES = 20
# A decision is in doubt within this many Monte Carlo standard errors: to spend draws, and to warn.
_TO_SPEND = 3
_TO_WARN = 2


@dataclass(frozen=True)
class Settings:
    """A ``family`` is the indices of the covariates that count in the correction."""

    statistics: tuple[Statistic, ...]
    null: str
    correction: str
    n_draws: int | None  # None: in stages, far enough for a strong signal to pass at `level`
    level: float
    seed: int
    verbose: bool
    global_statistic: str = "max"
    prior: Floats | None = None  # for each covariate, with mean 1 over the family

    def weights(self, indices: Integers) -> Floats:
        return np.ones(len(indices)) if self.prior is None else self.prior[indices]

    def _multiplicities(self, family: Integers, indices: Integers) -> Floats:
        """The factors by which the correction raises these covariates' p-values, at most."""
        shared = corrections.multiplicity(self.correction, len(family))
        return shared / np.maximum(self.weights(indices), _LEAST_PRIOR)

    def is_feasible(self, family: Integers) -> bool:
        """Whether stages can go far enough for the level."""
        largest = self._multiplicities(family, family).max()
        return bool(largest <= self.level * most_draws(self._one_stage))

    def _planned_level(self, family: Integers) -> float:
        return self.level if self.is_feasible(family) else USUAL_LEVEL

    @property
    def _one_stage(self) -> bool:
        return self.correction == "westfall_young"

    @property
    def is_staged(self) -> bool:
        return self.n_draws is None and not self._one_stage

    def stages(self, family: Integers) -> list[Stage]:
        if self.n_draws is not None:
            return [Stage(self.n_draws, 0)]
        multiplicity = corrections.multiplicity(self.correction, len(family))
        return plan_stages(multiplicity, self._planned_level(family), self._one_stage)

    def deciding_stage(
        self, evidence: Evidence, family: Integers, active: Integers, work: int
    ) -> tuple[Mask, int]:
        """Which of those ``active`` in the last planned stage go on to one more, and its draws."""
        nobody = np.zeros(len(active), dtype=bool), 0
        if not self.is_staged:
            return nobody
        n_draws = int(evidence.n_draws[active[0]])
        level = self._planned_level(family)
        multiplicities = self._multiplicities(family, active)
        continues = is_near(evidence.pvalues[active], level / multiplicities, n_draws)
        is_settled = self.correction.startswith("fdr") and continues.sum() >= _MANY_DISCOVERIES
        if is_settled or not continues.any():
            return nobody
        multiplicities = multiplicities[continues]
        upper = evidence.limits(_TO_SPEND)[1][active[continues]]
        more = deciding_draws(multiplicities, upper * multiplicities > level, level, n_draws, work)
        return (continues, more) if more else nobody

    def in_doubt(self, evidence: Evidence, family: Integers, alpha: float) -> Mask:
        """For each covariate: whether other draws could well reverse the decision at ``alpha``.

        The correction is applied to the p-values' lower and upper limits, as by Gandy and Hahn
        (2014), doi:10.1111/sjos.12085.
        """
        lower: Floats
        upper: Floats
        if self._one_stage:
            adjusted = evidence.adjusted_pvalues[family]
            factor = monte_carlo_factor(adjusted, evidence.n_draws[family], _TO_WARN)
            lower, upper = adjusted / factor, adjusted * factor
        else:
            lower, upper = (
                corrections.adjust(limit[family], self.correction, self.weights(family))
                for limit in evidence.limits(_TO_WARN)
            )
        doubtful = np.zeros(len(evidence.pvalues), dtype=bool)
        doubtful[family] = (lower <= alpha) & (alpha < upper)
        return doubtful
