"""The inputs of a power calculation: the pilot, its prognostic scores and the assumed effect."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import standardise
from skcumtest._residuals.additive import AdditiveRegressor
from skcumtest._residuals.crossfit import fit_prognosis
from skcumtest._scales.likelihoods import Likelihood
from skcumtest._scales.newton import maximise
from skcumtest._trial import DesignArguments, Trial, read_as_observed
from skcumtest._trial.alignment import RowIndex
from skcumtest._trial.frames import as_table
from skcumtest._trial.outcome import outcome_column
from skcumtest._trial.row_order import canonical_order
from skcumtest._trial.visits import is_visit_outcome

_FEWEST_PATIENTS = 20
_FEWEST_CLUSTERS = 4


def read_pilot(X: Any, y: Any, strata: Any, clusters: Any, categorical_features: Any) -> Trial:
    """Read the pilot as a trial with randomly assigned dummy arms."""
    if is_visit_outcome(y):
        raise ValueError(
            "Dropout is not simulated, so a pilot cannot have repeated visits. Pass the last visit "
            "of the patients who had it, and enrol more to make up for those who will leave."
        )
    n = as_table(X).shape[0]
    if n < _FEWEST_PATIENTS:
        raise ValueError(
            f"A pilot of {n} patients says too little about the outcome. Pass "
            f"{_FEWEST_PATIENTS} or more, or rows that you have simulated."
        )
    RowIndex.of({"X": X, "y": y}, [range(n), outcome_column(y).values])
    design = DesignArguments(_dummy_arms(X, y, n, categorical_features), strata, clusters=clusters)
    pilot = read_as_observed(X, y, design, categorical_features=categorical_features)
    if pilot.assignment.n_units < _FEWEST_CLUSTERS:
        raise ValueError(
            f"The pilot has {pilot.assignment.n_units} clusters, which cannot show how clusters "
            f"differ. Pass {_FEWEST_CLUSTERS} or more; if they are sites, pass them as strata."
        )
    if pilot.outcome.times is None and not np.ptp(pilot.outcome.values):
        raise ValueError("y is the same for every patient of the pilot, so it shows no noise.")
    return pilot


def _dummy_arms(X: Any, y: Any, n: int, categorical_features: Any) -> Integers:
    """An arm for each row, which does not depend on how the file was sorted."""
    arms = np.random.default_rng(0).permutation(n) % 2
    first = read_as_observed(X, y, DesignArguments(arms), categorical_features=categorical_features)
    alike = first.with_assignment(treatment=first.treatment.take(np.zeros(n, int)))
    return arms[np.argsort(first.rows[canonical_order(alike)])]


class PrognosticScores(NamedTuple):
    """Two standardised predictions of the outcome, for each patient of the pilot.

    In-sample predictions overstate the model that a larger trial will learn, and out-of-fold ones
    understate it by about as much. So their mean is used to estimate its strength.
    """

    in_sample: Floats  # an additive function of the covariates, which simulated outcomes follow
    debiased: Floats  # the mean of that and the out-of-fold prediction

    @classmethod
    def of(cls, target: Floats, pilot: Trial) -> "PrognosticScores":
        if pilot.assignment.is_stratified:
            pilot = pilot.with_strata_as_covariate()
        fitted = fit_prognosis(pilot, target, AdditiveRegressor())
        own = fitted.predict(pilot.X, pilot.covariates)
        return cls(*standardise(np.array([own, own + fitted.predictions])))

    def slope(self, likelihood: Likelihood) -> float:
        """The slope of the linear predictor on `debiased`. A prior of sd 2 keeps it finite."""
        terms = np.array([self.debiased, np.ones(len(self.debiased))])[
            : 1 + likelihood.needs_intercept
        ]
        fit = maximise(likelihood, terms, np.array([1 / 4, 0])[: len(terms)])
        return max(0.0, float(fit.coefficients[0]))
