"""The validated trial that everything else reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._trial.covariates import LARGE, Covariates
from skcumtest._trial.outcome import Outcome
from skcumtest._trial.treatment import Treatment, is_constant_within


@dataclass(frozen=True)
class Trial:
    """Patients are in canonical order, which keeps each stratum together."""

    X: Any  # as passed
    rows: Integers  # the row of X for each patient
    covariates: Covariates  # without the treatment column
    outcome: Outcome
    treatment: Treatment
    strata: Integers  # codes from 0, ascending
    propensity: Floats | None  # the chance of the second arm
    clusters: Integers | None  # codes from 0, which a part of the trial keeps
    weights: Floats  # positive, with mean 1
    given: tuple[int, ...] = ()  # the covariates that tests are conditional on
    untested: tuple[int, ...] = ()  # others that are there only to be adjusted for
    blocks: Integers | None = None  # the strata as passed, if `pool_small_strata` joined them
    # What a search keeps from fit to fit, while only `given` and `untested` change.
    memo: dict[str, Any] | None = None

    @property
    def tested(self) -> Covariates:
        return self.covariates.without(*self.given, *self.untested)

    @property
    def is_large(self) -> bool:
        return len(self.rows) > LARGE

    @property
    def is_weighted(self) -> bool:
        return bool(self.weights.min() < self.weights.max())

    @property
    def units(self) -> Integers:
        """Each patient's cluster, or else the patient: numbered from 0 in order of appearance."""
        if self.clusters is None:
            return np.arange(len(self.rows))
        _, first, codes = np.unique(self.clusters, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[codes]

    @property
    def arm_varies_in_clusters(self) -> bool:
        clusters = self.clusters
        return clusters is not None and not is_constant_within(clusters, self.treatment.codes)

    @property
    def people(self) -> str:
        """What to call the rows. In a cluster they may be one patient's eyes or visits."""
        return "patients" if self.clusters is None else "rows"

    @property
    def design_summary(self) -> str:
        strata = f"{self.strata[-1] + 1:,} strata" if self.strata[-1] else "no strata"
        parts = [strata, "no propensity" if self.propensity is None else "a propensity"]
        if self.clusters is not None:
            parts.append(f"{self.units.max() + 1:,} clusters")
        if self.is_weighted:
            parts.append("weights")
        if self.outcome.exposure is not None:
            parts.append("an exposure")
        return f"{len(self.strata):,} patients with {', '.join(parts[:-1])} and {parts[-1]}"

    def take(self, patients: Integers) -> "Trial":
        """Some of the patients, in an order that keeps the strata ascending."""
        rows = self.rows[patients]
        weights = self.weights[patients]
        strata = np.zeros(len(rows), int)
        if self.strata.any():
            strata = np.cumsum(np.diff(self.strata[patients], prepend=-1) > 0) - 1
        return Trial(
            X=self.X,
            rows=rows,
            covariates=replace(self.covariates, rows=rows),
            outcome=self.outcome.take(patients),
            treatment=self.treatment.take(patients),
            strata=strata,
            propensity=None if self.propensity is None else self.propensity[patients],
            clusters=None if self.clusters is None else self.clusters[patients],
            weights=weights / weights.mean(),
            given=self.given,
            untested=self.untested,
            blocks=None if self.blocks is None else self.blocks[patients],
        )

    def with_only(self, indices: Integers | list[int]) -> "Trial":
        """With those covariates and the given ones, in the order that they had."""
        kept = np.union1d(indices, self.given).astype(int)
        given = tuple(np.searchsorted(kept, self.given).tolist())
        return replace(self, covariates=self.covariates.only(kept), given=given)

    def between(self, control: int, other: int) -> "Trial":
        """The patients of two of several arms, given by their codes."""
        part = self.take(np.flatnonzero(np.isin(self.treatment.codes, (control, other))))
        labels = self.treatment.labels[control], self.treatment.labels[other]
        arms = Treatment(
            "binary", 1 * (part.treatment.codes == other), labels, np.arange(2.0), False
        )
        return replace(part, treatment=arms)

    def with_control(self, control: Any) -> "Trial":
        treatment = self.treatment.with_control(control)
        if treatment is self.treatment or self.propensity is None:
            return replace(self, treatment=treatment)
        return replace(self, treatment=treatment, propensity=1 - self.propensity)
