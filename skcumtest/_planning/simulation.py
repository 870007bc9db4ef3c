"""Simulated trials, their power, and the sample size that reaches a target power."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._planning.clustering import draw_quantiles
from skcumtest._planning.laws import Events, Law, ScaledAmounts, ShiftedAmounts
from skcumtest._planning.survival import SurvivalTimes
from skcumtest._reading import read_trial
from skcumtest._resampling.corrections import multiplicity
from skcumtest._resampling.workers import Workers
from skcumtest._scales import Scale
from skcumtest._scales.estimand import Estimand
from skcumtest._testing import InteractionSpec, run_test
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.frames import take_rows
from skcumtest._warnings import gathered, warn

# A first test uses this many draws. It decides if the adjusted p-value is this many times below or
# above the level; the full test would overturn that in under 1% of trials.
_FIRST_DRAWS = 999
_FAR_BELOW = 4
_FAR_ABOVE = 2.5
_TRIALS_IN_TASK = 25


def choose_law(pilot: Trial, effects: Floats, scale: Scale) -> Law:
    """The outcome distribution for this pilot and scale. ``effects`` are in the pilot's order."""
    if pilot.outcome.times is not None:
        return SurvivalTimes(pilot, effects, scale)
    if pilot.outcome.has_two_values:
        return Events(pilot, effects, scale)
    if not scale.has_arm_means:
        raise ValueError(
            "Proportional odds cannot be simulated. Plan for a difference in the mean grade, or "
            "for the odds of one cut."
        )
    return ScaledAmounts(pilot, effects) if scale.is_ratio else ShiftedAmounts(pilot, effects)


class Count(NamedTuple):
    n_found: int
    refusals: list[str]  # the errors of trials that the test could not analyse


@dataclass(frozen=True)
class Simulation:
    pilot: Trial
    law: Law
    latent_correlation: float
    allocation: float
    cluster_randomized: bool
    scale: Scale
    spec: InteractionSpec  # the test's specification, except for its seed
    modifiers: Mask  # by column of X. If there are none, any finding counts.
    seed: int

    def run(self, n_patients: int, trials: range) -> Count:
        """Each trial has its own seed, so that no result depends on the workers or other sizes."""
        n_found = 0
        refusals = []
        for number in trials:
            rng = np.random.default_rng([self.seed, n_patients, number])
            X, y, design = self.draw(n_patients, rng)
            seed = int(rng.integers(2**63))
            spec = replace(self.spec, seed=seed, refit_seed=seed)
            try:
                with gathered(muted=True):
                    trial = read_trial(X, y, design, None, self.pilot.covariates.declared)
                    n_found += self._finds(spec, trial)
            except ValueError as error:
                refusals.append(str(error))
        return Count(n_found, refusals)

    def draw(self, n_patients: int, rng: np.random.Generator) -> tuple[Any, Any, DesignArguments]:
        pilot = self.pilot
        patients, clusters = self._recruit(n_patients, rng)
        strata = pilot.assignment.strata[patients]
        if self.cluster_randomized:
            first = np.flatnonzero(np.diff(clusters, prepend=-1))
            treated = _randomise(strata[first], self.allocation, rng)[clusters]
        else:
            treated = _randomise(clusters, self.allocation, rng)
        quantiles = draw_quantiles(clusters, self.latent_correlation, rng)
        design = DesignArguments(
            treatment=1 * treated,
            strata=strata if pilot.assignment.is_stratified else None,
            clusters=clusters if pilot.assignment.is_clustered else None,
        )
        y = self.law.draw(patients, treated, quantiles, rng)
        return take_rows(pilot.X, pilot.rows[patients]), y, design

    @cached_property
    def _members(self) -> tuple[Integers, Integers]:
        """The pilot's patients sorted by cluster, and the size of each cluster."""
        units = self.pilot.assignment.units
        return np.argsort(units, kind="stable"), np.bincount(units)

    def _recruit(self, n_patients: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Resample whole clusters, truncating the last. Return the patients and their clusters."""
        members, sizes = self._members
        chosen = rng.integers(len(sizes), size=-(-n_patients // sizes.min()))
        ends = np.cumsum(sizes[chosen])
        places = np.arange(n_patients)
        clusters = np.searchsorted(ends, places, side="right")
        return members[np.cumsum(sizes)[chosen[clusters]] - ends[clusters] + places], clusters

    def _finds(self, spec: InteractionSpec, trial: Trial) -> bool:
        if self._can_look_first:
            first = self._best_pvalue(replace(spec, n_draws=_FIRST_DRAWS), trial)
            if not spec.alpha / _FAR_BELOW < first < spec.alpha * _FAR_ABOVE:
                return first <= spec.alpha
        return self._best_pvalue(spec, trial) <= spec.alpha

    @cached_property
    def _can_look_first(self) -> bool:
        """Whether the first test's smallest possible p-value is far enough below the level."""
        spec = self.spec
        is_usual = spec.n_draws is None and spec.prior is None and spec.subject == "covariate"
        floor = multiplicity(spec.correction, len(self.modifiers)) / (_FIRST_DRAWS + 1)
        return is_usual and floor <= spec.alpha / _FAR_BELOW

    def _best_pvalue(self, spec: InteractionSpec, trial: Trial) -> float:
        """The smallest adjusted p-value of a true modifier."""
        result = run_test(trial, Estimand.of(trial, self.scale.name, self.scale.horizon), spec)
        counts = result.concerns(self.modifiers) | ~self.modifiers.any()
        return float(np.fmin.reduce(result.adjusted_pvalues[counts], initial=1))


def _randomise(strata: Integers, allocation: float, rng: np.random.Generator) -> Mask:
    """Assign treatment to as nearly the share ``allocation`` of each stratum as possible."""
    order = np.lexsort((rng.random(len(strata)), strata))
    due = np.floor(rng.random() + allocation * np.arange(len(strata) + 1))
    treated = np.empty(len(strata), bool)
    treated[order] = np.diff(due) > 0
    return treated


def count_findings(
    simulation: Simulation, sizes: Integers, n_trials: int, n_jobs: int | None, verbose: bool
) -> Integers:
    """The number of trials with a finding, at each size. A refused trial counts as none."""
    parts = [
        range(start, min(start + _TRIALS_IN_TASK, n_trials))
        for start in range(0, n_trials, _TRIALS_IN_TASK)
    ]
    tasks = [(size, part) for size in sizes.tolist() for part in parts]
    results = Workers(n_jobs, prefer="processes").map(simulation.run, tasks, len(tasks))
    counts = dict.fromkeys(sizes.tolist(), 0)
    refusals: dict[int, list[str]] = {size: [] for size in counts}
    with tqdm(total=len(sizes) * n_trials, disable=not verbose, unit="trial") as progress:
        for (size, part), result in zip(tasks, results, strict=True):
            counts[size] += result.n_found
            refusals[size] += result.refusals
            progress.update(len(part))
    if all(len(each) == n_trials for each in refusals.values()):
        raise ValueError(f"The test refused every simulated trial. {refusals[sizes[-1]][0]}")
    for size, reasons in refusals.items():
        if reasons:
            warn(
                f"The test refused {len(reasons):,} of {n_trials:,} trials of {size:,} patients, "
                f"which count as finding nothing. The first reason: {reasons[0]}"
            )
    return np.array([*counts.values()])
