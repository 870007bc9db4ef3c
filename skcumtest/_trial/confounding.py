"""What an `Assignment` holds when treatment was not randomised, and its propensity is estimated."""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask

ESTIMATE = "estimate"  # the value of ``propensity`` that asks for it
_AMONG = {"all": "", "treated": "the treated among ", "overlap": "the overlap population of "}
POPULATIONS = tuple(_AMONG)


class Overlap(NamedTuple):
    """Whose propensity is far enough from 0 and 1. Arrays have an entry for each row of X."""

    propensity: Floats  # of the second arm in category or sorted order
    is_second: Mask  # who had that arm
    is_trimmed: Mask  # who was left out, for a propensity beyond the limits
    limits: tuple[float, float]
    second: str  # that arm, in words
    people: str  # what to call the rows

    @property
    def n_trimmed(self) -> int:
        return int(np.count_nonzero(self.is_trimmed))

    def describe(self, population: str = "all") -> str:
        """Whom a result is about."""
        n = len(self.is_trimmed)
        lowest, highest = self.limits
        return (
            f"{_AMONG[population]}the {n - self.n_trimmed:,} of {n:,} {self.people} whose "
            f"estimated propensity of {self.second} is between {lowest:g} and {highest:g} "
            f"({self.n_trimmed:,} trimmed)"
        )


class Confounding(NamedTuple):
    """What the models of the treatment and of the outcome found. Patients are on the last axis."""

    overlap: Overlap
    terms: Floats  # (n_terms, n_patients): the basis functions that both models have, unshrunk
    condensed: Floats  # the linear terms and both models' predictors; none if some were shrunk
    prognosis: Floats  # the mean, risk or rate, up to a constant, as the others predict it

    def take(self, patients: Integers) -> "Confounding":
        rows = self.terms, self.condensed, self.prognosis
        return Confounding(self.overlap, *(each.take(patients, axis=-1) for each in rows))
