"""Trials with dropout, and their completed values."""

import numpy as np
from scipy.special import expit

import skcumtest as sk
from tests.support import as_trial


def with_dropout(rng, n=200, n_visits=3, n_covariates=2):
    """X, visits, arms, and the last visit of everyone. The effect is 1 for all.

    The treated leave after a low score, so those who stay seem to gain most at a low baseline.
    """
    X, arms = rng.normal(size=(n, n_covariates)), np.arange(n) % 2
    noise = rng.normal(size=(n, n_visits)).cumsum(axis=1) / np.sqrt(n_visits)
    scores = X[:, :1] + noise
    last = np.column_stack([X[:, 0], scores[:, :-1]])
    leaves = rng.random(scores.shape) < expit(-2.2 - arms[:, None] * last)
    scores += arms[:, None]
    visits = np.where(np.logical_or.accumulate(leaves, axis=1), np.nan, scores)
    return X, visits, arms, scores[:, -1]


def completed_values(X, visits, arms, shift=None, **design):
    """In the order of the rows."""
    trial = as_trial(X, sk.visit_outcome(visits, shift), arms, **design)
    return trial.outcome.values[np.argsort(trial.rows)]
