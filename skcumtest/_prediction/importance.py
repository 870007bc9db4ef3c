"""Permutation importances and mean predictions by covariate. They describe, and test nothing."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._bases import standardise
from skcumtest._subgroups.groups import partition
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.encoding import Encoder
from skcumtest._trial.frames import with_columns_of

# These bound the time: the patients sampled, the size of their table, and the columns permuted.
_MOST_PATIENTS = 1000
_LEAST_PATIENTS = 50
_MOST_VALUES = 2**14
_MOST_COLUMNS = 30
_DESCRIBED = 5
_WORTH_WORDS = 0.02  # Covariates of lower importance are not described.
_MOST_GROUPS = 6


class Profile(NamedTuple):
    """The mean prediction in a few groups of patients, by one covariate."""

    name: str
    importance: float
    groups: list[str]
    means: Floats


class Description(NamedTuple):
    importances: Floats  # by column of X
    quantiles: Floats  # of the predictions, at 5% and 95%
    profiles: list[Profile]


def describe(
    predict: Callable[[object], Floats], encoder: Encoder, trial: Trial, covariates: Covariates
) -> Description:
    """An importance is the mean squared change in the predictions when a column is permuted.

    Up to their sum, those are the total indices of Sobol' (Jansen, 1999).
    """
    rng = np.random.default_rng(0)
    count = np.clip(_MOST_VALUES // len(covariates), _LEAST_PATIENTS, _MOST_PATIENTS)
    rows = trial.rows[rng.permutation(len(trial.rows))[:count]]
    some = replace(covariates, rows=rows)
    features = encoder.encode(trial.X, some)
    others = encoder.encode(trial.X, replace(covariates, rows=np.roll(rows, 1)))
    predictions = predict(features)
    unit = np.ptp(predictions)
    changes = np.zeros(len(covariates))
    if unit > 1e-12 * np.abs(predictions).max():  # Less is rounding.
        for j in _candidates(some, predictions):
            shuffled = with_columns_of(features, others, encoder.columns_for(j))
            changes[j] = np.mean(((predict(shuffled) - predictions) / unit) ** 2)
    shares = changes / (changes.sum() or 1)

    profiles = []
    for j in np.argsort(-shares, kind="stable")[:_DESCRIBED].tolist():
        if shares[j] >= _WORTH_WORDS:
            name = some.name(j)
            labels, members, _ = partition(name, some.column(j), None, max_levels=_MOST_GROUPS)
            means = members @ predictions / members.sum(axis=1)
            profiles.append(Profile(name, float(shares[j]), labels.tolist(), means))
    importances = np.zeros(covariates.n_columns)
    importances[covariates.positions] = shares
    return Description(importances, np.quantile(predictions, [0.05, 0.95]), profiles)


def _candidates(covariates: Covariates, predictions: Floats) -> list[int]:
    """The columns to permute.

    Of many, the categorical ones and those whose linear or quadratic term correlates most with the
    predictions.
    """
    if len(covariates) <= _MOST_COLUMNS:
        return [*range(len(covariates))]
    lines = standardise(covariates.read(np.arange(len(covariates))))
    [target] = standardise(predictions[None])
    merits = (lines @ target) ** 2 + (standardise(lines**2) @ target) ** 2
    chosen = np.argsort(-merits, kind="stable")[:_MOST_COLUMNS]
    return np.union1d(chosen, np.flatnonzero(covariates.categorical)[:_MOST_COLUMNS]).tolist()
