"""What a report must say of a trial and its settings, kept once the trial is gone."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.effects import Effects
from skcumtest._trial import DesignArguments


class Description(NamedTuple):
    outcome: str  # its name, if it had one
    treatment: str
    people: str
    n_rows: int
    design: list[str]  # the arguments of `fit` that were passed, beside the treatment
    arms: dict[str, int]  # their sizes; empty for a continuous dose
    is_dose: bool
    is_survival: bool
    has_competing: bool
    is_paired: bool  # whether the arm varies inside clusters
    has_arm_means: bool  # on the scale, whatever the treatment
    compares_within_strata: bool
    pools_exposures: bool
    given: list[str]
    strata: list[str]  # the large ones that were not tested
    adjusters: list[str]  # the columns that effects are adjusted for
    adjusts_by_prediction: bool


def describe(
    effects: Effects, y: Any, design: DesignArguments, column: Any, strata: list[str]
) -> Description:
    """``column`` is the ``treatment_column``."""
    trial = effects.trial
    scale = effects.scale
    treatment = trial.treatment
    adjusters = effects.adjustment.trial.covariates
    sizes = zip(map(str, treatment.labels), np.bincount(treatment.codes).tolist(), strict=True)
    passed = [name for name, value in design._asdict().items() if value is not None]
    return Description(
        outcome=_name(getattr(y, "name", None)),
        treatment=_name(getattr(design.treatment, "name", column)),
        people=trial.people,
        n_rows=len(trial.rows),
        design=[name for name in passed if name != "treatment"],
        arms={} if treatment.continuous else dict(sizes),
        is_dose=treatment.kind == "dose",
        is_survival=trial.outcome.times is not None,
        has_competing=scale.has_competing,
        is_paired=trial.arm_varies_in_clusters,
        has_arm_means=scale.has_arm_means,
        compares_within_strata=scale.compares_within_strata,
        pools_exposures=scale.pools_exposures,
        given=[*map(trial.covariates.name, trial.given)],
        strata=strata,
        adjusters=[*map(adjusters.name, range(len(adjusters)))],
        adjusts_by_prediction=not effects.adjustment.regresses_on_columns,
    )


def _name(name: Any) -> str:
    return name if isinstance(name, str) else ""
