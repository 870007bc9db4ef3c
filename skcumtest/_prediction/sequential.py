"""Sequential validation of a ranking: each fold is ranked by a model of the earlier folds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import Comparison
from skcumtest._prediction.held_out import held_out
from skcumtest._prediction.ranking import areas
from skcumtest._prediction.targeting import TargetingCurve, judge
from skcumtest._trial import Trial

_LEVEL = 0.95
# A fold needs this many patients of each arm, and clusters, to fit or evaluate a model.
_LEAST_IN_FOLD = 5
_LEAST_UNITS_IN_FOLD = 4


def run_targeting_test(
    comparison: Comparison,
    fit_predict: Callable[[Integers, Integers], Floats],
    n_folds: int,
    sign: int,
    seed: int,
) -> TargetingCurve:
    """``fit_predict`` fits a model to some rows of X, and predicts the effect in others."""
    trial = comparison.trial
    patients = held_out(comparison)
    folds = trial.assignment.folds(n_folds, seed, comparison.control)
    _require_enough_in_folds(trial, folds, n_folds)
    predictions = np.full(trial.index.n_rows, np.nan)
    ranks = np.full(trial.index.n_rows, np.nan)
    z_values = []
    for fold in range(1, n_folds):
        rows = np.sort(trial.rows[folds == fold])
        predictions[rows] = fit_predict(np.sort(trial.rows[folds < fold]), rows)
        ranks[rows] = (rankdata(predictions[rows]) - 0.5) / len(rows)
        own = patients.take(np.flatnonzero(np.isin(patients.rows, rows)))
        z_values.append(areas(own, ranks[own.rows])[0].z)
    # A fold with constant predictions adds 0. Dropping it would make the divisor depend on the
    # data.
    pvalue = float(ndtr(-sum(z_values) / np.sqrt(len(z_values)))) if any(z_values) else 1.0
    evaluated = patients.take(np.flatnonzero(~np.isnan(ranks[patients.rows])))
    return replace(judge(comparison, evaluated, predictions, ranks, sign, _LEVEL), pvalue=pvalue)


def _require_enough_in_folds(trial: Trial, folds: Integers, n_folds: int) -> None:
    arms = trial.treatment.arms
    counts = np.zeros((n_folds, arms.max() + 1))
    np.add.at(counts, (folds, arms), 1)
    n_units = trial.assignment.units_for_scores.max() + 1
    if counts.min() < _LEAST_IN_FOLD or n_units < _LEAST_UNITS_IN_FOLD * n_folds:
        raise ValueError(
            f"The trial is too small for n_folds={n_folds}: each fold needs {_LEAST_IN_FOLD} "
            f"patients of every arm, and {_LEAST_UNITS_IN_FOLD} clusters. Use fewer folds."
        )
