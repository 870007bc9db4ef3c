"""Trials to try the tests on: the paper's simulated ones, and real ones."""

from skcumtest.datasets._real import load_colon, load_opt
from skcumtest.datasets._simulated import make_trial

__all__ = ["load_colon", "load_opt", "make_trial"]
