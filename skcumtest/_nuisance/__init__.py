"""The two models behind a doubly robust estimate: of a probability, and of an outcome."""

from skcumtest._nuisance.models import Model, fit_together
from skcumtest._nuisance.terms import Terms

__all__ = ["Model", "Terms", "fit_together"]
