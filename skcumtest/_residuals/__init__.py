"""From a trial to residuals, by effect scale and adjustment."""

from skcumtest._residuals.residuals import SCALES, Residuals, compute_residuals, resolve_scale

__all__ = ["SCALES", "Residuals", "compute_residuals", "resolve_scale"]
