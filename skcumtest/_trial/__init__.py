"""What the user passed, read once into a validated `Trial`. Nothing else reads data frames."""

from skcumtest._trial.covariates import Given
from skcumtest._trial.reading import DesignArguments, read_as_observed, read_given, read_tested
from skcumtest._trial.trial import Trial

__all__ = ["DesignArguments", "Given", "Trial", "read_as_observed", "read_given", "read_tested"]
