"""The recommended model of the effect."""

from functools import partial
from typing import Any

import numpy as np

from skcumtest._diagnostics import check
from skcumtest._estimators.effect_regressor import BaseEffectRegressor
from skcumtest._prediction.fitting import ModelSpec, learn_blend
from skcumtest._prediction.model import Model
from skcumtest._prediction.targets import Prognosis
from skcumtest._residuals.additive import WithRandomIntercepts
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import DesignArguments, Trial
from skcumtest._validation import draw_seed


class TreatmentEffectRegressor(BaseEffectRegressor):
    """Predict each patient's treatment effect, with nothing to tune.

    It estimates the conditional average treatment effect, in the outcome's units. It removes the
    main effects from the outcome, and selects the covariates that change the effect. It then stacks
    several models by their out-of-fold fit: a sparse basis expansion, a smooth surface, a linear
    model, and in large trials boosted trees.

    Parameters
    ----------
    control : label or None, default=None
        The reference arm. None is the first in category or sorted order.
    effect_scale : {"difference", "risk", "rate_difference"}, default="difference"
        The difference to predict, as in `CombinedInteractionTest`.
    horizon : float or None, default=None
        For a survival outcome: predict the difference in restricted mean survival time up to this
        time, or in the risk of the event by then.
    intervals : bool, default=False
        Also fit what `predict_interval` needs, which takes about twice as long.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        As in `CombinedInteractionTest`.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment. It is not used to predict.
    random_state : int, Generator, RandomState or None, default=0
        Decides the folds.

    Attributes
    ----------
    average_effect_ : float
        The average effect, adjusted for the covariates. The mean prediction is near it. With three
        or more unordered arms, this and the next four have an entry for each against the control.
    average_effect_ci_ : tuple of float
        Its 95% confidence interval.
    feature_importances_ : ndarray of shape (n_features,)
        The mean squared change in the predictions when each column is permuted, as a share of the
        total. They sum to 1 even if the predictions hardly vary, and are all 0 if they do not.
        Of more than 30 columns, those that least follow the predictions get 0.
    comparison_ : str
        What the effect is, such as "Drug - Placebo" or "per unit of dose".
    estimator_ : object or None
        The stacked ensemble, whose internals may change; None if X had no covariates.
    event_ : str or None
        For an outcome with two values, the one that a positive effect makes more likely.
    propensity_ : ndarray of shape (n_samples,)
        Only with ``propensity="estimate"``, like the next two: each row's, of the second arm.
    trimmed_ : ndarray of shape (n_samples,)
        True for the rows that were trimmed, for an extreme estimated propensity.
    population_ : str
        Whom the results describe, and how many were trimmed.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all were strings.

    References
    ----------
    The loss is that of Nie and Wager (2021), "Quasi-oracle estimation of heterogeneous treatment
    effects". The ensemble is ours, and rests on the manual's study beside causal forests.

    Examples
    --------
    >>> from skcumtest import TreatmentEffectRegressor
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=2000, n_decoys=2, random_state=0)
    >>> model = TreatmentEffectRegressor().fit(trial.data, trial.target, trial.treatment)
    >>> abs(model.predict([[0.2, 0, 0], [0.8, 0, 0]]).round())  # The effects are 0 and 2.
    array([0., 2.])
    """

    def __init__(
        self,
        *,
        control: Any = None,
        effect_scale: str = "difference",
        horizon: float | None = None,
        intervals: bool = False,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.control = control
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.intervals = intervals
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column
        self.random_state = random_state

    def _check_parameters(self) -> None:
        """Each of its own is checked where it is read."""

    def _categorical_features(self) -> Any:
        return self.categorical_features

    def _plan(
        self, trial: Trial, estimand: Estimand, y: Any, design: DesignArguments
    ) -> tuple[ModelSpec, dict[str, Any]]:
        check(trial, estimand)
        seed = draw_seed(self.random_state)
        adjust = WithRandomIntercepts(Prognosis(), trial.covariates.categorical)
        every = np.arange(len(trial.covariates))
        return ModelSpec(partial(learn_blend, seed=seed), adjust, every, self.intervals, seed), {}

    def _method(self, model: Model) -> str:
        if model.estimator is None:
            return ""
        shares = sorted(model.estimator.shares().items(), key=lambda each: -each[1])
        *first, last = (f"{name} ({share:.0%})" for name, share in shares)
        return f"After removing main effects, the model blends {', '.join(first)} and {last}."
