"""Held-out patients, each with an unbiased estimate of their own effect."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import Comparison
from skcumtest._prediction.targets import Targets, effect_estimates
from skcumtest._residuals import on_scale
from skcumtest._residuals.design import dose_contrast, stratum_means
from skcumtest._trial import Trial
from skcumtest._trial.treatment import is_constant_within

# A smaller stratum's mean holds so much of each patient that it would blur their effects together.
_SMALL_STRATUM = 20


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
    part = comparison.part_of(trial)
    pooled = _pooled_strata(part)
    order = np.argsort(pooled, kind="stable")
    targets = effect_estimates(replace(part, strata=pooled).take(order))
    return in_comparison(trial, comparison, targets._replace(patients=order[targets.patients]))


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
    is_small = np.bincount(trial.strata)[trial.strata] < _SMALL_STRATUM
    if trial.strata[-1] >= _SMALL_STRATUM and is_constant_within(units, trial.strata):
        units = np.where(is_small, units.max() + 1 + trial.strata, units)
    return np.unique(units, return_inverse=True)[1]


def _pooled_strata(trial: Trial) -> Integers:
    """The small ones that have one allocation become one."""
    is_small = np.bincount(trial.strata)[trial.strata] < _SMALL_STRATUM
    contrast, variance = dose_contrast(trial)
    allocation = np.round([trial.treatment.received - contrast, variance], 9)
    allocation *= is_small & (trial.propensity is None)
    keys = [np.where(is_small, -1, trial.strata), *allocation]
    return np.unique(keys, axis=1, return_inverse=True)[1].ravel()
