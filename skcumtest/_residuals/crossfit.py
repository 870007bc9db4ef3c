"""Predictions of a user's regressor for patients it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skcumtest._arrays import Floats
from skcumtest._trial import Trial
from skcumtest._trial.encoding import Encoder

_FOLDS = 5


def cross_fit(regressor: Any, target: Floats, trial: Trial, seed: int) -> Floats:
    """``target`` must be free of the treatment's effect, or the predictions would carry it."""
    rng = np.random.default_rng(seed)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    regressor = clone(regressor).set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
    encoder = Encoder(regressor, trial.covariates)

    def features(patients: Any) -> Any:
        return encoder.encode(trial.X, replace(trial.covariates, rows=trial.rows[patients]))

    # In canonical order patients are sorted by outcome, which a regressor's own folds must not see.
    shuffled = rng.permutation(len(target))
    predictions = np.empty(len(target))
    for held_out in np.array_split(shuffled, min(_FOLDS, len(target))):
        seen = shuffled[~np.isin(shuffled, held_out)]
        model = clone(regressor).fit(features(seen), target[seen])
        predictions[held_out] = np.ravel(model.predict(features(held_out)))
    if not np.isfinite(predictions).all():
        raise ValueError(f"adjust={regressor!r} predicted NaN or inf. Use another regressor.")
    return predictions
