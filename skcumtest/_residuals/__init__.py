"""From a trial to residuals, by effect scale and adjustment."""

from skcumtest._residuals.residuals import Residuals, compute_residuals
from skcumtest._residuals.scales import SCALES, on_scale

__all__ = ["SCALES", "Residuals", "compute_residuals", "on_scale"]
