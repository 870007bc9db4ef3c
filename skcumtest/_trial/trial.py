"""The validated trial that everything else reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._trial.columns import read_vector, require_aligned
from skcumtest._trial.covariates import Covariates, read_covariates
from skcumtest._trial.frames import as_table
from skcumtest._trial.outcome import Outcome, read_outcome
from skcumtest._trial.row_order import canonical_order
from skcumtest._trial.treatment import (
    NO_TREATMENT,
    Treatment,
    read_propensity,
    read_strata,
    read_treatment,
    require_comparison,
    require_plausible,
)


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

    @property
    def design_summary(self) -> str:
        strata = f"{self.strata[-1] + 1:,} strata" if self.strata[-1] else "no strata"
        propensity = "no propensity" if self.propensity is None else "a propensity"
        return f"{len(self.strata):,} patients with {strata} and {propensity}"

    def take(self, patients: Integers) -> "Trial":
        """Some of the patients, given in ascending order."""
        return Trial(
            X=self.X,
            rows=self.rows[patients],
            covariates=replace(self.covariates, rows=self.rows[patients]),
            outcome=self.outcome.take(patients),
            treatment=self.treatment.take(patients),
            strata=np.unique(self.strata[patients], return_inverse=True)[1],
            propensity=None if self.propensity is None else self.propensity[patients],
        )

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


def read_trial(
    X: Any,
    y: Any,
    treatment: Any,
    strata: Any = None,
    propensity: Any = None,
    treatment_column: Any = None,
    categorical_features: Any = "from_dtype",
    *,
    min_columns: int = 1,
    method: str = "fit",
) -> Trial:
    X = as_table(X)
    covariates = read_covariates(X, categorical_features, min_columns)
    outcome = read_outcome(y)
    n = covariates.n_patients
    if treatment_column is not None:
        if treatment is not None:
            raise ValueError(
                f"The treatment arrived twice: as an argument, and as treatment_column="
                f"{treatment_column!r}. Give only one."
            )
        position = covariates.locate(treatment_column, "treatment_column")
        arms, covariates = covariates.column(position), covariates.without(position)
        if len(covariates) < min_columns:
            raise ValueError(
                "X has 1 feature(s), the treatment column. Add the covariates to test."
            )
    elif treatment is None:
        raise ValueError(NO_TREATMENT.format(method=method))
    else:
        arms = read_vector(
            treatment, "The treatment", "To name a column of X, set treatment_column."
        )
    groups = np.zeros(n, dtype=int) if strata is None else read_strata(strata)
    chances = None if propensity is None else read_propensity(propensity, n)

    passed = {"X": X, "y": y, "treatment": treatment, "strata": strata, "propensity": propensity}
    read = [range(n), outcome.values, arms.values, groups, chances]
    require_aligned(passed, read)
    assigned = read_treatment(arms)
    require_comparison(assigned, groups)
    if chances is not None:
        require_plausible(chances, assigned)

    rows = canonical_order(covariates, outcome, assigned, groups, chances)
    return Trial(
        X=X,
        rows=rows,
        covariates=replace(covariates, rows=rows),
        outcome=outcome.take(rows),
        treatment=assigned.take(rows),
        strata=groups[rows],
        propensity=None if chances is None else chances[rows],
    )
