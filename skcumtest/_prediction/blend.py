"""The model of `TreatmentEffectRegressor`: a stacked ensemble (Breiman, 1996).

The members are weighted by their out-of-fold fit. In a trial the optimal weights are very noisy, so
we take their posterior mean. The priors were chosen on half of the designs of the manual's study.

The out-of-fold loss is nearly flat around the best weights, so the prior matters, and no one prior
suits both a few effect modifiers and many. Ours is a mixture of two Dirichlet distributions: one
favours the members that select covariates, and one the linear model. Their odds come from the
members' marginal likelihoods, which charge for the selection. The method is ours.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._prediction.bayesian_ridge import noise_of
from skcumtest._prediction.coordinates import Coordinates
from skcumtest._prediction.members import NAMES, Members, Sample, fit_members, needs_trees
from skcumtest._trial.assignment import random_folds
from skcumtest._trial.encoding import dense

# Dirichlet parameters, in the order of `NAMES`. They are small so that one member can take nearly
# all the weight: the loss is too flat to remove a share that the prior leaves to a poor member.
_SPARSE_PRIOR = np.array([0.01, 0.2, 0.03, 0.2, 0.1])
_DENSE_PRIOR = np.array([0.02, 0.16, 4, 0.14, 0.04])
_N_CANDIDATES = 4000  # weight vectors drawn from each prior
_FOLDS = 5
_ENOUGH = 8000  # held-out patients, after whom no further fold is fitted
# From this many patients on, a tenth is held out and the members are not refitted to all.
_LARGE = 150_000
# Each member's weight in the prediction error. The linear one is too often far off to help.
_IN_ERRORS = np.array([0, 0.3, 0, 0.5, 0.2])
_SPLITS = 6  # each gives two half samples


class _Fold(NamedTuple):
    members: Members  # fitted without it
    patients: Integers
    departures: Floats  # each member's out-of-fold predictions, less its constant


class _OfMembers(BaseEstimator):
    """Base of the ensembles. X has integer codes for levels and NaN for missing values.

    `Encoder` provides that encoding because of the parameter ``categorical_features``.
    """

    def __init__(self, categorical_features: Mask, seed: int = 0) -> None:
        self.categorical_features = categorical_features
        self.seed = seed

    def _sample(self, X: Any, y: Floats, weights: Floats, clusters: Integers | None) -> Sample:
        X = dense(X)
        self.coordinates_ = Coordinates(X, self.categorical_features)
        self.unit_ = float(np.average(np.abs(y), weights=weights)) or 1
        coordinates = self.coordinates_.read(X)
        return Sample(X, coordinates, y / self.unit_, weights / weights.mean(), clusters)

    def _fit_members(self, sample: Sample, with_trees: bool) -> Members:
        return fit_members(sample, self.categorical_features, self.coordinates_.owners, with_trees)


class Blend(RegressorMixin, _OfMembers):
    weights_: Floats  # in the order of `NAMES`

    def fit(self, X: Any, y: Floats, weights: Floats, clusters: Integers | None = None) -> Self:
        sample = self._sample(X, y, weights, clusters)
        rng = np.random.default_rng(self.seed)
        candidates = rng.dirichlet(_SPARSE_PRIOR, _N_CANDIDATES)
        folds = [*self._out_of_fold(sample, rng)]
        if len(folds) == 1 and len(y) >= _LARGE:
            self.members_ = folds[0].members
        else:
            self.members_ = self._fit_members(sample, needs_trees(sample))
        candidates = np.vstack([candidates, rng.dirichlet(_DENSE_PRIOR, _N_CANDIDATES)])
        logs = np.repeat([0.0, _log_odds_of_dense(self.members_)], _N_CANDIDATES)
        if folds:
            patients = np.hstack([each.patients for each in folds])
            departures = np.hstack([each.departures for each in folds])
            logs += _log_likelihoods(candidates, departures, sample.take(patients))
        self.weights_ = special.softmax(logs) @ candidates
        return self

    def _out_of_fold(self, sample: Sample, rng: np.random.Generator) -> Iterator[_Fold]:
        units = sample.units
        n_folds = _FOLDS if len(units) < _LARGE else 2 * _FOLDS
        if units.max() < 2 * n_folds:
            return
        folds = random_folds(units, n_folds, rng)
        for fold in range(n_folds):
            training = sample.take(np.flatnonzero(folds != fold))
            members = self._fit_members(training, needs_trees(sample))
            patients = np.flatnonzero(folds == fold)
            predictions = members.predict(sample.X[patients], sample.coordinates[patients])
            yield _Fold(members, patients, predictions - members.constant)
            if np.sum(folds <= fold) >= _ENOUGH:
                return

    def predict(self, X: Any) -> Floats:
        X = dense(X)
        return self.unit_ * self.weights_ @ self.members_.predict(X, self.coordinates_.read(X))

    def shares(self) -> dict[str, float]:
        """The weight of each member that was fitted."""
        shares = dict(zip(NAMES, self.weights_.tolist(), strict=True))
        if self.members_.trees is None:
            shares["a sparse basis expansion"] += shares.pop("boosted trees")
        return shares


def _log_odds_of_dense(members: Members) -> float:
    """The log odds of the dense prior, against the sparse one.

    The slope and the intercept were tuned by simulation. The bound lets the out-of-fold loss
    prevail when other members add to a good linear model.
    """
    return min(2 * members.evidence_for_linear() - 1, 3)


def _log_likelihoods(candidates: Floats, departures: Floats, held_out: Sample) -> Floats:
    weights = held_out.weights
    y = held_out.effects - np.average(held_out.effects, weights=weights)
    gram = departures * weights @ departures.T
    gains = candidates @ (departures @ (weights * y))
    gains -= np.sum(candidates @ gram * candidates, axis=1) / 2
    return gains / noise_of(y, weights, departures.T, held_out.clusters)


class HalfSamples(_OfMembers):
    """The members refitted to half samples, to estimate the error of a prediction.

    The spread of one member's refits approximates the sampling error of its fit to the whole trial.
    It misses the bias, which shows in the disagreement between members. The method is ours; the
    manual's study of prediction measures its coverage.
    """

    n_halves = 2 * _SPLITS

    def fit(self, X: Any, y: Floats, weights: Floats, clusters: Integers | None = None) -> Self:
        sample = self._sample(X, y, weights, clusters)
        rng = np.random.default_rng([self.seed, 1])
        units = sample.units
        self.halves_ = []
        for _ in range(_SPLITS):
            sides = random_folds(units, 2, rng)
            for side in 0, 1:
                half = sample.take(np.flatnonzero(sides == side))
                self.halves_.append(self._fit_members(half, needs_trees(half)))
        return self

    def errors(self, X: Any, predictions: Floats) -> Floats:
        """The root mean square distance of the refits from ``predictions``, made by any model."""
        X = dense(X)
        coordinates = self.coordinates_.read(X)
        squares = sum(
            (each.predict(X, coordinates) - predictions / self.unit_) ** 2 for each in self.halves_
        )
        return self.unit_ * np.sqrt(_IN_ERRORS @ squares / len(self.halves_))
