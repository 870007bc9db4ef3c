"""From what the user passed to one validated `Trial`. Only this part knows data frames."""

from skcumtest._trial.trial import Trial, read_trial

__all__ = ["Trial", "read_trial"]
