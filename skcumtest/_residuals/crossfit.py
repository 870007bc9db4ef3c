"""The prognosis: each patient's outcome, predicted from X by a model that did not see them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skcumtest._arrays import Floats, Integers
from skcumtest._residuals.additive import AdditiveRegressor, additive_model, learnt_from
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.encoding import Encoder
from skcumtest._warnings import warn

_FOLDS = 5  # as in scikit-learn's cross-validation


class CrossFit(NamedTuple):
    predictions: Floats
    encoder: Encoder
    models: list[Any]

    def predict(self, X: Any, covariates: Covariates) -> Floats:
        """For new patients, the mean of the folds' models."""
        features = self.encoder.encode(X, covariates)
        return np.mean([np.ravel(model.predict(features)) for model in self.models], axis=0)


class Chances(NamedTuple):
    """A fitted classifier, as a regressor of an outcome whose two values are ``gap`` apart."""

    classifier: Any
    gap: float

    def predict(self, X: Any) -> Floats:
        return self.gap * self.classifier.predict_proba(X)[:, -1]


def weight_argument(regressor: Any) -> str | None:
    """The name under which its ``fit`` takes weights, if all the models in it do."""
    if isinstance(regressor, Pipeline):
        name, last = regressor.steps[-1]
        argument = weight_argument(last)
        return argument and f"{name}__{argument}"
    if isinstance(members := getattr(regressor, "estimators", None), list):  # stacked or voting
        models = [model for _, model in members if model != "drop"]
        if (final := getattr(regressor, "final_estimator", None)) is not None:
            models.append(final)
        is_shared = all(weight_argument(model) == "sample_weight" for model in models)
        return "sample_weight" if is_shared else None
    if has_fit_parameter(regressor, "sample_weight"):
        return "sample_weight"
    # A hyperparameter search forwards its fit parameters.
    forwards = has_fit_parameter(regressor, "params") and hasattr(regressor, "cv")
    return weight_argument(regressor.estimator) if forwards else None


def warn_if_unweighted(regressor: Any, trial: Trial, argument: str, consequence: str) -> None:
    ignores_weights = weight_argument(regressor) is None and not isinstance(
        regressor, FrozenEstimator
    )
    if trial.is_weighted and ignores_weights:
        warn(
            f"The weights do not reach {argument}={regressor!r}, which takes no sample_weight. "
            f"{consequence}."
        )


def fit_weighted(regressor: Any, X: Any, y: Floats, weights: Floats) -> Any:
    argument = weight_argument(regressor) if np.ptp(weights) else None
    if y.min() <= 0 and _needs_positive_target(regressor):
        shift = (np.ptp(y) or 1) / 100 - y.min()
        regressor = TransformedTargetRegressor(
            regressor, func=partial(np.add, shift), inverse_func=partial(np.add, -shift)
        )
    if argument is None:
        return regressor.fit(X, y)
    with config_context(enable_metadata_routing=False):  # Routing would want them requested.
        return regressor.fit(X, y, **{argument: weights})


def _needs_positive_target(regressor: Any) -> bool:
    """As Poisson's regression does. Our targets are centred."""
    parts = regressor, *regressor.get_params().values()
    tagged = (each for each in parts if isinstance(each, BaseEstimator))
    return any(get_tags(each).target_tags.positive_only for each in tagged)


def fit_prognosis(
    trial: Trial,
    target: Floats | Callable[[Integers], Floats],
    model: Any = "smooth",
    seed: int = 0,
    n_folds: int = _FOLDS,
) -> CrossFit:
    """Cross-fit a regressor, or our "linear" or "smooth" additive model.

    ``target`` must be free of the treatment's effect, or the predictions would carry it. It may be
    a function of each fold's training patients. A classifier learns the event itself, in all arms
    together. With one fold there is one fit, to everyone.
    """
    regressor = model
    if isinstance(model, str):
        regressor = additive_model(trial.covariates, smooth=model == "smooth")
    rng = np.random.default_rng(seed)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    regressor = clone(regressor)
    regressor.set_params(**dict.fromkeys(unseeded, int(rng.integers(2**31))))
    warn_if_unweighted(regressor, trial, "adjust", "That costs some precision, and nothing else")
    classifies = hasattr(regressor, "__sklearn_tags__") and is_classifier(regressor)
    if classifies:
        target = _events(trial, regressor)
    encoder = Encoder(regressor, trial.covariates)

    def features(patients: Integers, to_fit: bool = False) -> Any:
        return encoder.encode(trial.X, replace(trial.covariates, rows=trial.rows[patients]), to_fit)

    predictions = np.empty(len(trial.rows))
    models = []
    for seen, held_out in trial.assignment.cross_fitting_splits(n_folds, rng):
        if n_folds == 1:
            seen = held_out
        if isinstance(regressor, AdditiveRegressor):  # There is no need to read the others.
            seen = seen[learnt_from(len(seen))]
        y = target(seen) if callable(target) else target[seen]
        model = fit_weighted(clone(regressor), features(seen, to_fit=True), y, trial.weights[seen])
        if classifies:
            model = Chances(model, float(np.ptp(trial.outcome.values)))
        predictions[held_out] = np.ravel(model.predict(features(held_out)))
        models.append(model)
    if not np.isfinite(predictions).all():
        raise ValueError(f"adjust={regressor!r} predicted NaN or inf. Use another regressor.")
    return CrossFit(predictions, encoder, models)


def _events(trial: Trial, classifier: Any) -> Floats:
    outcome = trial.outcome
    if not outcome.has_two_values or outcome.times is not None or outcome.exposure is not None:
        raise ValueError(
            f"adjust must be a regressor unless the outcome is an event; got {classifier!r}."
        )
    if outcome.is_completed:
        raise ValueError(f"With missing visits, adjust must be a regressor; got {classifier!r}.")
    return 1 * (outcome.values == outcome.values.max())
