"""From a trial to residuals, by effect scale and adjustment."""

from skcumtest._residuals.residuals import OutcomeModel, Residuals, on_scale

__all__ = ["OutcomeModel", "Residuals", "on_scale"]
