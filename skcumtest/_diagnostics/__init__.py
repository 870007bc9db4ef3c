"""Warnings about a trial and its results. None of them changes a number."""

from skcumtest._diagnostics.checks import check

__all__ = ["check"]
