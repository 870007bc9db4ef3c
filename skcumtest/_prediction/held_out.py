"""Held-out patients, each with an unbiased estimate of their own effect."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import Comparison
from skcumtest._prediction.targets import SMALL_STRATUM, Targets, effect_estimates
from skcumtest._residuals import on_scale
from skcumtest._residuals.design import stratum_means
from skcumtest._trial import Trial
from skcumtest._trial.treatment import is_constant_within


class HeldOut(NamedTuple):
    """Those of one comparison who could have had either arm."""

    rows: Integers  # of X
    weights: Floats
    effects: Floats
    # The effects with the spread that they would have if all arms had the same noise.
    evened: Floats
    units: Integers  # independent of each other, with the same codes in every comparison

    def times(self, factor: Floats | float) -> "HeldOut":
        return self._replace(effects=factor * self.effects, evened=factor * self.evened)

    def less(self, costs: Floats) -> "HeldOut":
        return self._replace(effects=self.effects - costs, evened=self.evened - costs)

    def take(self, patients: Integers) -> "HeldOut":
        parts: list[Any] = [each[patients] for each in self]
        return HeldOut(*parts)


def held_out(comparison: Comparison) -> HeldOut:
    """The effects are doubly robust scores, if the comparison is adjusted."""
    trial = comparison.adjustment.taken_out_of(on_scale(comparison.trial, comparison.scale))
    return in_comparison(trial, comparison, effect_estimates(comparison.part_of(trial)))


def in_comparison(trial: Trial, comparison: Comparison, targets: Targets) -> HeldOut:
    """``targets`` are among the comparison's own patients."""
    places = comparison.patients[targets.patients]
    # Two arms of several stand for all, also where strata share them out differently.
    is_in = np.isin(np.arange(len(trial.rows)), comparison.patients)
    weights = trial.weights[places] / stratum_means(1.0 * is_in, trial)[places]
    units = independent_units(trial)[places]
    return HeldOut(trial.rows[places], weights, targets.effects, targets.evened, units)


def independent_units(trial: Trial) -> Integers:
    """Clusters or patients; but a small stratum is one, since its arms were dealt out together."""
    units = trial.units
    is_small = np.bincount(trial.strata)[trial.strata] < SMALL_STRATUM
    if trial.strata[-1] >= SMALL_STRATUM and is_constant_within(units, trial.strata):
        units = np.where(is_small, units.max() + 1 + trial.strata, units)
    return np.unique(units, return_inverse=True)[1]
