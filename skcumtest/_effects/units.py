"""Corrections for few independent units: patients, clusters, or small strata."""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects.allocation import Allocation, Group
from skcumtest._scales import Scale

_FULL_LEVERAGE = 1 - 1e-9
_MOST_HIDDEN = 0.25


def count_units(patients: Integers, allocation: Allocation) -> int:
    """Of what was randomised: patients, or whole clusters."""
    return len(patients[allocation.trial.assignment.first_randomised(patients)])


def count_informative_units(patients: Integers, allocation: Allocation, scale: Scale) -> int:
    """How many a regression can learn from: no more than the units, or than the events."""
    n_informative = scale.count_informative(allocation.trial.outcome.take(patients))
    return min(n_informative, count_units(patients, allocation))


def shares_units(group: Group, first: Integers, second: Integers) -> bool:
    return group.is_grouped and bool(np.isin(group.units[first], group.units[second]).any())


def corrected_for_leverage(influences: Floats, leverages: Floats) -> Floats:
    """HC2, which for two plain means is Welch's variance. A unit fitted exactly has no residual."""
    left = 1 - leverages
    left[leverages >= _FULL_LEVERAGE] = 1
    return influences / np.sqrt(left, out=left)


def degrees_of_freedom(
    weights: Floats, influences: Floats, leverages: Floats, units: Integers | None
) -> float:
    """The effective number of units, less the share that the fit uses; 0 if there is no error.

    For patients who count alike, that is n less the number of coefficients.
    """
    # A unit that is fitted exactly shows no variance. That must not hide much of the whole.
    squares = weights * weights
    if squares @ (leverages >= _FULL_LEVERAGE) > _MOST_HIDDEN * squares.sum():
        return 0.0
    if units is not None:
        leverages = leverages[np.unique(units, return_index=True)[1]]
    return max(1.0, effective_units(weights, influences, units) * float(1 - leverages.mean()))


def effective_units(weights: Floats, influences: Floats, units: Integers | None) -> float:
    """Satterthwaite's count for a weighted sum, from the variance that each unit should have.

    A cluster's grows with its size, or with the square of that, as its patients are correlated. So
    the correlation is estimated, as Imbens and Kolesár (2016) do.
    """
    variances = weights * weights
    if units is not None:
        alone = np.bincount(units, variances)
        together = np.bincount(units, np.abs(weights)) ** 2
        observed = np.sum(np.bincount(units, influences) ** 2) / (influences @ influences + 1e-300)
        greatest = together.sum() / alone.sum()
        correlation = np.clip((observed - 1) / max(greatest - 1, 1e-9), 0, 1)
        variances = alone + correlation * (together - alone)
    return float(variances.sum() ** 2 / (variances @ variances))


def freedom_of_variance(residuals: Floats) -> float:
    """Satterthwaite's, for a variance that heavy tails leave in doubt: 2 n / (kurtosis - 1)."""
    squares = residuals * residuals
    spread = squares.var()
    return float(2 * len(squares) * squares.mean() ** 2 / spread) if spread else np.inf
