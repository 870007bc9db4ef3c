"""Tests of interaction as functions: `run_test` takes a specification, and returns a result."""

from skcumtest._scales.estimand import Estimand
from skcumtest._testing.covariates import outcome_model, run_covariate_test
from skcumtest._testing.pairs import run_pair_test
from skcumtest._testing.result import InteractionResult
from skcumtest._testing.sets import run_set_test
from skcumtest._testing.spec import InteractionSpec
from skcumtest._trial import Trial

__all__ = ["InteractionResult", "InteractionSpec", "run_test"]


def run_test(trial: Trial, estimand: Estimand, spec: InteractionSpec) -> InteractionResult:
    """Test whether each covariate, pair or set of them, changes the estimand's effect."""
    spec.require_design(trial)
    run = {"covariate": run_covariate_test, "pair": run_pair_test, "set": run_set_test}[
        spec.subject
    ]
    return run(trial, estimand, spec, outcome_model(trial, estimand, spec))
