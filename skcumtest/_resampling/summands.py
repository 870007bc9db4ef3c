"""What grouped draws multiply: the patients' values, totalled by group and by a covariate's bin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._residuals.given import GivenProjection
from skcumtest._statistics.bins import totals_by_cell


class Summands(NamedTuple):
    values: Floats  # (n_contrasts, n_patients)
    groups: Integers  # of each patient
    n_groups: int
    slopes: Floats | None  # (n_contrasts, n_functions, n_groups), of the projection
    # To centre the contrasts: what they multiply, by stratum; and what each group adds to their
    # mean in each stratum, (n_contrasts, n_strata, n_groups).
    centring: "tuple[Summands, Floats] | None" = None

    def totals(self, bins: Integers, n_bins: int, fitted: Floats | None) -> Floats:
        """(n_contrasts, n_bins, n_groups). ``fitted`` is the projection's `fitted_by` the bins."""
        totals = totals_by_cell(bins, self.groups, self.values, (n_bins, self.n_groups))
        if fitted is not None and self.slopes is not None:
            totals -= fitted.swapaxes(1, 2) @ self.slopes
        if self.centring:
            by_stratum, means = self.centring
            totals -= by_stratum.totals(bins, n_bins, fitted) @ means
        return totals


@dataclass(frozen=True)
class Constraints:
    """What the trial's modified outcomes obey, and so every draw must.

    Unless a propensity centres them, the contrasts have a mean of 0 in each stratum. That cancels a
    covariate's main effect from its path. New signs do not keep the mean, so the main effect would
    come back as noise, which grows with the clusters' size until no power is left. Centring the
    contrasts again is linear in the signs, and so is done to the table once. That is ours.
    """

    projection: GivenProjection | None
    strata: Integers | None  # in which the contrasts are centred again, if they are
    weights: Floats

    def summands(
        self,
        groups: Integers,
        n_groups: int,
        values: Floats,
        contrasts: Floats,
        amounts: Floats,
    ) -> Summands:
        """``values`` are the ``contrasts`` times the ``amounts``, apart from any projection."""
        summands = self._projected(values, groups, n_groups)
        if (strata := self.strata) is None:
            return summands
        n_strata = int(strata.max()) + 1
        totals = totals_by_cell(strata, groups, self.weights * contrasts, (n_strata, n_groups))
        means = totals / np.bincount(strata, self.weights)[:, None]
        amounts = np.tile(amounts, (len(values), 1))
        return summands._replace(centring=(self._projected(amounts, strata, n_strata), means))

    def _projected(self, values: Floats, groups: Integers, n_groups: int) -> Summands:
        projection = self.projection
        slopes = None if projection is None else projection.slopes_by(groups, n_groups, values)
        return Summands(values, groups, n_groups, slopes)
