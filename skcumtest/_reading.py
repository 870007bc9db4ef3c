"""The one door from the arguments of ``fit`` to a `Trial` that can be analysed."""

from typing import Any

from skcumtest._dropout import completed
from skcumtest._trial import DesignArguments, Trial, read_as_observed
from skcumtest._trial.covariates import NOT_OFFERED


def read_trial(
    X: Any,
    y: Any,
    design: DesignArguments,
    treatment_column: Any = None,
    categorical_features: Any = NOT_OFFERED,
    **options: Any,
) -> Trial:
    """As `read_as_observed`, which takes the ``options``, but with missing visits completed."""
    trial = read_as_observed(X, y, design, treatment_column, categorical_features, **options)
    return completed(trial)
