from skcumtest._trial.reading import DesignArguments, read_trial
from skcumtest._trial.trial import Trial

__all__ = ["DesignArguments", "Trial", "read_trial"]
