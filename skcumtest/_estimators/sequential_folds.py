"""Whether a model can find who benefits, from one trial."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skcumtest._arrays import Floats, Integers
from skcumtest._estimators.parameters import is_model
from skcumtest._estimators.regressor import ModifiedOutcomeRegressor
from skcumtest._estimators.selection import SelectInteractingCovariates
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._prediction.held_out import evaluation_estimand, sign_of_gain
from skcumtest._prediction.targeting import (
    TargetingCurve,
    column_for_arm,
    ranked_comparison,
    run_targeting_test,
)
from skcumtest._reading import read_trial
from skcumtest._results import estimand_of, parts_of, treatment_column_of
from skcumtest._trial import DesignArguments
from skcumtest._trial.frames import take, take_column, take_rows
from skcumtest._validation import draw_seed, is_integer, require
from skcumtest._warnings import gathered


class TargetingTest(TrialEstimator):
    """Test whether a model can find the patients who benefit most.

    The trial is cut into folds. Each fold is ranked by a model of the folds before it, and the
    z-values of their Qini areas are added. That controls the type I error however much the model
    overfits.

    Parameters
    ----------
    estimator : estimator or None, default=None
        A model of the effect whose ``fit`` takes ``treatment``, or a pipeline or search that ends
        in one. Any other regressor is fitted to the modified outcome. None is
        `ModifiedOutcomeRegressor` with the recommended settings. If you pass one of those, the test
        takes its ``control``, ``effect_scale`` and ``horizon``.
    n_folds : int, default=5
        The first only trains. Clusters and small strata stay whole.
    adjust_for : array-like, "all" or None, default="all"
        This and the next five are as in `targeting_curve`.
    control : label or None, default=None
    arm : label or None, default=None
    effect_scale : {"difference", "risk", "rate_difference"}, default="difference"
    horizon : float or None, default=None
    greater_is_better : bool, default=True
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment. A model that names no such column of its own gets
        it as ``treatment``, and X without it.
    random_state : int, Generator, RandomState or None, default=None
        Decides the folds. Fix it beforehand: choosing a seed by its result invalidates the test.

    Attributes
    ----------
    pvalue_ : float
        One-sided, against a ranking that is no better than chance.
    curve_ : TargetingCurve
        Of all folds but the first, each ranked within itself. Its models saw on average half of the
        trial, so one fitted to all of it should do better.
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
    The area is that of `targeting_curve`. The manual's study of targeting measures the level.

    Examples
    --------
    >>> from skcumtest import TargetingTest, datasets
    >>> trial = datasets.make_trial("PC-Th1", n_samples=1000, n_decoys=2, random_state=0)
    >>> test = TargetingTest(random_state=0).fit(trial.data, trial.target, trial.treatment)
    >>> test.pvalue_ < 0.001
    True
    """

    pvalue_: float
    curve_: TargetingCurve

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_folds: int = 5,
        adjust_for: Any = "all",
        control: Any = None,
        arm: Any = None,
        effect_scale: str = "difference",
        horizon: float | None = None,
        greater_is_better: bool = True,
        treatment_column: str | int | None = None,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.n_folds = n_folds
        self.adjust_for = adjust_for
        self.control = control
        self.arm = arm
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.greater_is_better = greater_is_better
        self.treatment_column = treatment_column
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Fit the models, and evaluate them.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        holds = self.estimator is None or is_model(self.estimator)
        require(holds, "estimator", "None or a regressor", self.estimator)
        require(is_integer(self.n_folds, 2), "n_folds", "an integer of at least 2", self.n_folds)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = read_trial(X, y, design, self.treatment_column, step=self)
        # The models are fitted anew, so it is their parameters that say what they predict.
        own = None if self.estimator is None else estimand_of(clone(self.estimator), trial)
        trial, estimand = evaluation_estimand(
            trial, own, self.effect_scale, self.horizon, self.control
        )
        sign = sign_of_gain(self.greater_is_better, estimand.effect_scale)
        seed = draw_seed(self.random_state)
        model = self._model(seed)
        table = trial.X
        if trial.treatment_column is not None and treatment_column_of(model) is None:
            design = design._replace(treatment=take_column(table, trial.treatment_column))
            table = take(table, trial.covariates.positions)

        def fit_predict(seen: Integers, held_out: Integers) -> Floats:
            fitted = _fit(clone(model), table, y, design, seen)
            predictions = np.asarray(fitted.predict(take_rows(table, held_out)), dtype=float)
            if not np.isfinite(predictions).all():
                raise ValueError(f"estimator={fitted!r} predicted NaN or inf. Use another.")
            return column_for_arm(predictions, estimand, self.arm)

        with gathered():  # The folds would repeat the trial's warnings, and each other's.
            comparison = ranked_comparison(trial, estimand, self.adjust_for, self.arm)
            curve = run_targeting_test(comparison, fit_predict, self.n_folds, sign, seed)
        return self._commit(X, trial.assignment.overlap, pvalue_=curve.pvalue, curve_=curve)

    def __skcumtest_result__(self) -> TargetingCurve:
        check_is_fitted(self)
        return self.curve_

    def _model(self, seed: int) -> Any:
        estimator = self.estimator
        if estimator is not None and any(map(_takes_treatment, parts_of(estimator))):
            return estimator
        select = SelectInteractingCovariates(min_features=5, random_state=seed)
        return ModifiedOutcomeRegressor(
            estimator,
            adjust="smooth",
            select=select if estimator is None else None,
            control=self.control,
            horizon=self.horizon,
            treatment_column=self.treatment_column,
            effect_scale=self.effect_scale,
        )


def _takes_treatment(part: Any) -> bool:
    return is_model(part) and has_fit_parameter(part, "treatment")


def _fit(model: Any, X: Any, y: Any, design: DesignArguments, rows: Integers) -> Any:
    passed = {
        name: data if np.ndim(data) == 0 else take_rows(data, rows)
        for name, data in design.passed.items()
    }
    # A pipeline or a search needs routing to hand on the design.
    with config_context(enable_metadata_routing=not has_fit_parameter(model, "treatment") or None):
        return model.fit(take_rows(X, rows), take_rows(y, rows), **passed)
