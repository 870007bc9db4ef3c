"""A model of the effect that is put together from parts of the user's choice."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from skcumtest._cache import Cache
from skcumtest._diagnostics import check
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.effect_regressor import BaseEffectRegressor
from skcumtest._estimators.parameters import is_model
from skcumtest._estimators.selection import PROGNOSIS, SelectInteractingCovariates
from skcumtest._pickles import aliases_in
from skcumtest._prediction.fitting import ModelSpec, learn_modified_outcome
from skcumtest._prediction.model import Model
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.covariates import NOT_OFFERED
from skcumtest._validation import require

__getattr__ = aliases_in(__name__)

_IN_WORDS = {
    "linear": "linear regression",
    "smooth": "linear splines",
    PROGNOSIS: "linear regression on the prognosis and the covariates",
    "LinearSplineRidge": "a ridge regression on linear splines",
    "WithRandomIntercepts": "a ridge regression on linear splines, with random intercepts",
    "SparseBasisRegressor": "a sparse basis expansion",
}


class ModifiedOutcomeRegressor(BaseEffectRegressor):
    """Predict each patient's treatment effect, in the outcome's units.

    The centred modified outcome, divided by the variance of the treatment, has as its conditional
    mean the patient's effect minus the average treatment effect. Any regressor can be fitted to
    that. It is very noisy, so set
    ``adjust="smooth", select=SelectInteractingCovariates(min_features=5)``; or leave the choices to
    `TreatmentEffectRegressor`, which is more accurate.

    Parameters
    ----------
    estimator : regressor or None, default=None
        After selection, None is a sparse basis expansion in linear terms, steps, intervals and
        their products, with Bayesian shrinkage. Otherwise it is a ridge regression on a linear
        spline of each covariate, or on a linear term if X is sparse or has more columns than rows.
        The manual's page on pipelines says how other regressors get the columns.
    adjust : {"linear", "smooth", "prognosis"}, regressor or None, default=None
        Remove the main effects of all the columns from the outcome first: by linear terms, by
        linear splines, or by this regressor, or for an event this classifier. It is cross-fitted in
        five folds. "prognosis" is for the step after a selector with ``prognosis=True``: it is
        "linear", and the columns count as selected.
    select : SelectInteractingCovariates or None, default=None
        Fit only on the columns that it keeps; with none, predict the average effect. Where it
        leaves them at their defaults, it gets this regressor's ``adjust``, ``horizon`` and
        ``treatment_column``, its ``effect_scale``, and the null that a propensity needs. Its
        ``memory`` keeps the fits of ``adjust`` too.
    control : label or None, default=None
        The reference arm. None is the first in category or sorted order.
    horizon : float or None, default=None
        For a survival outcome: predict the difference in restricted mean survival time up to this
        time, or in the risk of the event by then.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment. It is not used to predict.
    effect_scale : {"difference", "risk", "rate_difference"}, default="difference"
        The difference to predict, as in `CombinedInteractionTest`.
    intervals : bool, default=False
        Also fit what `predict_interval` needs: the models of `TreatmentEffectRegressor` on half
        samples. The further the predictions lie from theirs, the wider the limits.

    Attributes
    ----------
    estimator_ : regressor or None
        The fitted regressor, or None if it had no covariates. With three or more unordered arms,
        this and the next four have an entry for each arm against the control.
    average_effect_ : float
        The average effect over the patients, to which the regressor's predictions are added. It is
        that of `SubgroupEffects`, adjusted by the predictions of ``adjust`` if that is set.
    average_effect_ci_ : tuple of float
        Its 95% confidence interval.
    feature_importances_ : ndarray of shape (n_features,)
        As in `TreatmentEffectRegressor`.
    comparison_ : str
        What the effect is, such as "Drug - Placebo" or "per unit of dose".
    selector_ : SelectInteractingCovariates or None
        The fitted ``select``.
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
    The modified outcome is that of Goujaud et al. (2017), arXiv:1712.08211. The default models are
    ours, and rest on the manual's study of prediction beside a causal forest.

    Examples
    --------
    >>> from skcumtest import ModifiedOutcomeRegressor, SelectInteractingCovariates
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=2000, n_decoys=2, random_state=0)
    >>> select = SelectInteractingCovariates(random_state=0)
    >>> model = ModifiedOutcomeRegressor(adjust="smooth", select=select)
    >>> model = model.fit(trial.data, trial.target, trial.treatment)
    >>> abs(model.predict([[0.2, 0, 0], [0.8, 0, 0]]).round())  # The effects are 0 and 2.
    array([0., 2.])
    """

    selector_: SelectInteractingCovariates | None

    def __init__(
        self,
        estimator: Any = None,
        *,
        adjust: Any = None,
        select: SelectInteractingCovariates | None = None,
        control: Any = None,
        horizon: float | None = None,
        treatment_column: str | int | None = None,
        effect_scale: str = "difference",
        intervals: bool = False,
    ) -> None:
        self.estimator = estimator
        self.adjust = adjust
        self.select = select
        self.control = control
        self.horizon = horizon
        self.treatment_column = treatment_column
        self.effect_scale = effect_scale
        self.intervals = intervals

    def _check_parameters(self) -> None:
        holds = self.estimator is None or is_model(self.estimator)
        require(holds, "estimator", "None or a regressor", self.estimator)
        holds = self.select is None or isinstance(self.select, SelectInteractingCovariates)
        require(holds, "select", "None or a SelectInteractingCovariates", self.select)
        if getattr(self.select, "prognosis", False):
            raise ValueError(
                "select has prognosis=True, which is for a later step of a pipeline. Inside a "
                "regressor, set adjust='smooth' instead."
            )
        if self.select is not None and self._follows_selector:
            raise ValueError("adjust='prognosis' is for the step after a selector. Drop select.")
        named = None, "linear", "smooth", PROGNOSIS
        holds = is_model(self.adjust, or_classifier=True) or self.adjust in named
        require(
            holds, "adjust", "None, 'linear', 'smooth', 'prognosis' or a regressor", self.adjust
        )

    @property
    def _follows_selector(self) -> bool:
        return isinstance(self.adjust, str) and self.adjust == PROGNOSIS

    def _categorical_features(self) -> Any:
        return getattr(getattr(self.select, "test", None), "categorical_features", NOT_OFFERED)

    def _plan(
        self, trial: Trial, estimand: Estimand, y: Any, design: DesignArguments
    ) -> tuple[ModelSpec, dict[str, Any]]:
        kept = np.arange(len(trial.covariates))
        selector = None
        if self.select is None or not len(kept):
            check(trial, estimand)
        else:
            check(trial.with_columns([]), estimand)  # The selector checks the covariates.
            selector = self._selector(design.propensity is not None)
            selector.fit(trial.X, y, **design._asdict())
            kept = np.flatnonzero(selector.get_support()[trial.covariates.positions])
        adjust = "linear" if self._follows_selector else self.adjust
        is_selected = self.select is not None or self._follows_selector
        learn = partial(learn_modified_outcome, regressor=self.estimator, is_selected=is_selected)
        spec = ModelSpec(learn, adjust, kept, self.intervals, seed=0)
        if selector is not None and self.adjust is not None:
            reading = trial.treatment_column, trial.covariates.declared
            cache = Cache.open(selector.memory).within(trial.X, y, design, reading, estimand)
            spec = spec._replace(cache=cache)
        return spec, {"selector_": selector}

    def _selector(self, has_propensity: bool) -> SelectInteractingCovariates:
        selector = clone(self.select)
        test = CombinedInteractionTest() if selector.test is None else selector.test
        own = {
            "adjust": self.adjust,
            "effect_scale": self.effect_scale,
            "horizon": self.horizon,
            "treatment_column": self.treatment_column,
            "null": "sign" if has_propensity else "treatment",
        }
        if not isinstance(test, BaseInteractionTest):  # The selector will refuse it.
            return selector
        if test.effect_scale not in ("auto", self.effect_scale):
            own = {name: own[name] for name in ("treatment_column", "null")}
        defaults = CombinedInteractionTest().get_params()
        unset = {
            name: value for name, value in own.items() if getattr(test, name) == defaults[name]
        }
        return selector.set_params(test=test.set_params(**unset))

    def _method(self, model: Model) -> str:
        def named(part: Any) -> str:
            name = part if isinstance(part, str) else type(part).__name__
            return _IN_WORDS.get(name, name)

        sentences = []
        if model.main_effects:
            sentences.append(f"Main effects were removed by {named(self.adjust)}.")
        if self.selector_ is not None:
            kept = self.selector_.get_support().sum() - (self.treatment_column is not None)
            sentences.append(f"Selection kept {kept} of the covariates.")
        if model.estimator is not None:
            sentences.append(f"The model is {named(model.estimator)}.")
        return " ".join(sentences)
