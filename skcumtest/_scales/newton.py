"""Fitting a likelihood with normal priors on its coefficients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skcumtest._arrays import Floats
from skcumtest._scales.likelihoods import Likelihood, State

_MAX_STEPS = 100
# Keeps a singular step finite without moving the maximum.
_JITTER = 1e-10
# With more terms, the inverse would take most of a step's time.
_MANY_TERMS = 50


class Fit(NamedTuple):
    coefficients: Floats
    state: State
    information: Floats  # without the penalties
    covariance: Floats
    converged: bool


class _Precision:
    """The penalised information. A large one is factorised, unless rounding makes it indefinite."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self._factor = None
        if len(matrix) > _MANY_TERMS:
            factor, failed = lapack.dpotrf(matrix, lower=True)
            self._factor = None if failed else factor

    def solve(self, gradient: Floats) -> Floats:
        if self._factor is None:
            return self.inverse @ gradient
        return lapack.dpotrs(self._factor, gradient, lower=True)[0]

    @cached_property
    def inverse(self) -> Floats:
        if self._factor is None:
            return np.linalg.inv(self._matrix)
        inverse_factor = lapack.dtrtri(self._factor, lower=True)[0]
        return inverse_factor.T @ inverse_factor


def _first_information(
    likelihood: Likelihood, terms: Floats, state: State, start: Fit | None
) -> Floats:
    """A forward search adds one term at a time, and then only its row is new."""
    if start is None or len(terms) > len(start.coefficients) + 1:
        return likelihood.information(state, terms)
    if len(terms) == len(start.coefficients):
        return start.information
    information = np.empty((len(terms), len(terms)))
    information[:-1, :-1] = start.information
    information[-1] = information[:, -1] = terms @ likelihood.along(state, terms[-1])
    return information


def maximise(
    likelihood: Likelihood,
    terms: Floats,
    penalties: Floats,
    start: Fit | None = None,
    tolerance: float = 1e-7,
) -> Fit:
    """Newton's method with step halving. A penalty is the precision of a prior; 0 is none.

    ``start`` is a fit of the same terms, or of the first of them.
    """
    coefficients = np.zeros(len(terms))
    if start is not None:
        coefficients[: len(start.coefficients)] = start.coefficients
    state = likelihood.state(coefficients @ terms) if start is None else start.state
    information = _first_information(likelihood, terms, state, start)

    def objective(coefficients: Floats, state: State) -> float:
        return float(state.log_likelihood - penalties @ coefficients**2 / 2)

    converged = False
    for _ in range(_MAX_STEPS):
        precision = _Precision(information + np.diag(penalties + _JITTER))
        step = precision.solve(terms @ state.residuals - penalties * coefficients)
        # Tested on the predictor: under separation it diverges while the likelihood converges.
        change = step @ terms
        if converged := bool(np.abs(change).max() < tolerance):
            break
        level = objective(coefficients, state)
        predictor = state.predictor
        for _ in range(40):
            state = likelihood.state(predictor + change)
            if objective(coefficients + step, state) >= level - 1e-12 * abs(level):
                break
            step /= 2
            change /= 2
        coefficients = coefficients + step
        information = likelihood.information(state, terms)
    return Fit(coefficients, state, information, precision.inverse, converged)
