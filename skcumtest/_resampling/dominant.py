"""The few patients or clusters who dominate an outcome, as the largest buyers do revenue.

Sign flips take a modified outcome to be symmetric. With unequal arms it is not: the few are likely
to be all in the large arm, and so to share a sign. A guard of the grouped draws therefore
randomises each of them again. That is ours; the study of revenue measures its level and power.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._residuals import Residuals
from skcumtest._residuals.tails import effective_size
from skcumtest._scales.likelihoods import weighted_products
from skcumtest._statistics.bins import totals_by_bin
from skcumtest._trial.assignment import Assignment

# An outcome is dominated under this effective sample size.
_LEAST_SIZE = 30
N_DOMINANT = 256
# The equally likely contrasts that stand for a unit's randomisation. A prime, for the hash.
_N_CHOICES = 251
_HASHED_SIGNS = 64


class Randomisation(NamedTuple):
    """What each dominant unit could have been assigned."""

    choices: Floats  # (n_contrasts, N_DOMINANT, _N_CHOICES): contrasts of mean 0 and variance 1
    hashes: Floats  # (N_DOMINANT, _HASHED_SIGNS): random whole numbers

    def draw(self, signs: Floats) -> Floats:
        """(n_contrasts, N_DOMINANT, n_draws): new contrasts, for signs (n_groups, n_draws).

        A hash of a draw's signs picks them, so that they need no random numbers of their own.
        """
        picks = (self.hashes @ signs[:_HASHED_SIGNS]).astype(np.int32)
        picks -= picks // _N_CHOICES * _N_CHOICES  # NumPy's ``%`` is several times as slow.
        picks += _N_CHOICES * np.arange(N_DOMINANT, dtype=np.int32)[:, None]
        return self.choices.reshape(len(self.choices), -1).take(picks, axis=1)


@dataclass(frozen=True)
class DominantUnits:
    """The `N_DOMINANT` randomised units with the largest residuals, or all if there are fewer."""

    places: Integers  # of each patient's unit among them; `N_DOMINANT` for the other patients
    residuals: Floats  # of every patient, without the pull of these units on the arms' means
    values: Floats  # (n_contrasts, n_patients): residual times the contrast's SD; 0 for the others
    observed: Floats  # likewise times the contrast itself; the modified outcome for the others
    randomisation: Randomisation

    @classmethod
    def of(
        cls, residuals: Residuals, assignment: Assignment, rng: np.random.Generator
    ) -> "DominantUnits":
        design = residuals.design
        units = assignment.randomised_units
        deviations = np.sqrt(design.variances)
        n_unusual = min(N_DOMINANT, (units.max() + 1) // 4)
        left = residuals.values
        for _ in range(2):  # The pull also changes who looks usual.
            left = _without_pull(residuals, _places(units, left * deviations) >= n_unusual)
        places = _places(units, left * deviations)
        one_patient = np.zeros(N_DOMINANT + 1, int)
        one_patient[places] = np.arange(len(places))
        choices = _choices(residuals, assignment, one_patient[:-1])
        hashes = rng.integers(_N_CHOICES, size=(N_DOMINANT, _HASHED_SIGNS)).astype(np.float32)
        is_dominant = places < N_DOMINANT
        return cls(
            places=places,
            residuals=left,
            values=np.where(is_dominant, left * deviations, 0).astype(np.float32),
            observed=np.where(is_dominant, left * design.contrasts, residuals.modified_outcomes),
            randomisation=Randomisation(choices, hashes),
        )

    @property
    def others(self) -> Mask:
        return self.places == N_DOMINANT

    def variances(self, patients: Mask) -> Floats:
        """(n_contrasts, N_DOMINANT + 1): what a contrast of 1 adds, and last what the others do.

        They are among these patients, and relative to the variance with the observed contrasts.
        """
        squares = self.observed**2 * patients
        drawn = np.where(self.others, squares, self.values**2 * patients)
        totals = totals_by_bin(self.places, N_DOMINANT + 1, drawn)
        return totals / (squares.sum(axis=1, keepdims=True) + 1e-300)


def is_dominated(size: float, residuals: Residuals, assignment: Assignment) -> bool:
    """Whether the modified outcome's effective ``size`` is small, or would be on average.

    It looks large if a small arm happens to have none of the large residuals.
    """
    values = residuals.values
    if assignment.has_whole_clusters:
        values = totals_by_bin(assignment.units, assignment.n_units, [values])[0]
    kurtosis = len(residuals.values) / effective_size(residuals.design.contrasts)
    return min(size, effective_size(values) / kurtosis) < _LEAST_SIZE


def _places(units: Integers, values: Floats) -> Integers:
    """For each patient, their unit's rank by the size of its total, or at most `N_DOMINANT`."""
    sizes = np.abs(totals_by_bin(units, units.max() + 1, values)).max(axis=0)
    count = min(N_DOMINANT, len(sizes))
    largest = np.argpartition(sizes, -count)[-count:]
    by_unit = np.full(len(sizes), N_DOMINANT, np.uint16)
    by_unit[largest[np.argsort(-sizes[largest], kind="stable")]] = np.arange(count)
    return by_unit[units]


def _without_pull(residuals: Residuals, is_usual: Mask) -> Floats:
    """The residuals from the arms' means among the usual patients.

    The dominant ones pull their arm's mean. That would add variance to every draw, and so make the
    trial more extreme than the draws that have them in the same arm.
    """
    design = residuals.design
    weights = residuals.information if len(residuals.information) else design.weights
    terms = np.vstack([np.ones(len(weights)), design.terms])
    gram = weighted_products(terms, weights * is_usual)
    slopes = np.linalg.lstsq(gram, terms @ (residuals.values * is_usual), rcond=None)[0]
    return residuals.values - weights * (slopes @ terms)


def _choices(residuals: Residuals, assignment: Assignment, patients: Integers) -> Floats:
    """Evenly spaced quantiles of what each of these patients could have been assigned."""
    shares = (np.arange(_N_CHOICES) + 0.5) / _N_CHOICES
    if assignment.propensity is not None:
        choices = 1.0 * (shares < assignment.propensity[patients, None])[None]
    else:
        strata = assignment.strata[patients, None]
        sizes = np.bincount(assignment.strata)
        ranks = (np.cumsum(sizes) - sizes)[strata] + (shares * sizes[strata]).astype(int)
        by_arm = np.lexsort((assignment.treatment.codes, assignment.strata))
        choices = residuals.design.contrasts[:, by_arm[ranks]]
    choices -= choices.mean(axis=2, keepdims=True)
    deviations = choices.std(axis=2, keepdims=True)
    # An arm too small for any quantile leaves one choice: the large arm, and so one sign for all.
    return np.divide(choices, deviations, np.ones_like(choices), where=deviations > 1e-9)
