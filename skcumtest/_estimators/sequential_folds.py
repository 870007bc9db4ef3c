"""Whether a model can find who benefits, from one trial."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from skcumtest._arrays import Integers
from skcumtest._estimators.parameters import draw_seed, is_integer, is_model, require, sign_of_gain
from skcumtest._estimators.regressor import ModifiedOutcomeRegressor
from skcumtest._estimators.selection import SelectInteractingCovariates
from skcumtest._estimators.targeting import (
    TargetingCurve,
    agreed_settings,
    comparisons_to_judge,
    judge,
    only_one,
    settings_of,
)
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._prediction.held_out import held_out, independent_units
from skcumtest._prediction.ranking import areas
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.frames import take_rows
from skcumtest._trial.treatment import is_constant_within
from skcumtest._warnings import gathered

_LEVEL = 0.95
# A model cannot be fitted, or judged, on fewer of each arm.
_LEAST_IN_FOLD = 5


class TargetingTest(TrialEstimator):
    """Test whether a model can find the patients who benefit most.

    The trial is cut into folds. Each fold is ranked by a model of the folds before it, and the
    z-values of their Qini areas are added. That holds its level however the model overfits.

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
        The column of X that holds the treatment.
    random_state : int, Generator, RandomState or None, default=None
        Decides the folds. Fix it beforehand: trying seeds until the result pleases undoes the test.

    Attributes
    ----------
    pvalue_ : float
        One-sided, against a ranking that is no better than chance.
    curve_ : TargetingCurve
        Of all folds but the first, each ranked within itself. Its models saw on average half of the
        trial, so one fitted to all of it should do better.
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
        """Fit the models, and judge them.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        holds = self.estimator is None or is_model(self.estimator)
        require(holds, "estimator", "None or a regressor", self.estimator)
        require(is_integer(self.n_folds, 2), "n_folds", "an integer from 2", self.n_folds)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = read_trial(X, y, design, self.treatment_column)
        settings = agreed_settings(self, settings_of(self.estimator))
        settings |= {"adjust_for": self.adjust_for, "arm": self.arm}
        comparison = only_one(comparisons_to_judge(trial, **settings))
        sign = sign_of_gain(self.greater_is_better, comparison.scale.name)
        patients = held_out(comparison)
        seed = draw_seed(self.random_state)
        folds = _make_folds(trial, self.n_folds, seed)
        model = self._model(seed)

        n_rows = trial.covariates.matrix.shape[0]
        predictions = np.full(n_rows, np.nan)
        ranks = np.full(n_rows, np.nan)
        z_values = []
        with gathered():  # The folds would repeat each other's warnings.
            for fold in range(1, self.n_folds):
                rows = np.sort(trial.rows[folds == fold])
                fitted = _fit(clone(model), X, y, design, np.sort(trial.rows[folds < fold]))
                predictions[rows] = _predict(fitted, take_rows(X, rows), trial, comparison.arms)
                ranks[rows] = (rankdata(predictions[rows]) - 0.5) / len(rows)
                own = patients.take(np.flatnonzero(np.isin(patients.rows, rows)))
                z_values.append(areas(own, ranks[own.rows])[0].z)
        # A fold whose model is constant adds 0. To leave it out of the count would peek.
        pvalue = float(ndtr(-sum(z_values) / np.sqrt(len(z_values)))) if any(z_values) else 1.0
        judged = patients.take(np.flatnonzero(~np.isnan(ranks[patients.rows])))
        curve = judge(comparison, judged, predictions, ranks, sign, _LEVEL)
        return self._commit(X, pvalue_=pvalue, curve_=replace(curve, pvalue=pvalue))

    def _model(self, seed: int) -> Any:
        estimator = self.estimator
        if estimator is not None:
            parts = [estimator, *estimator.get_params().values()]
            if any(is_model(each) and has_fit_parameter(each, "treatment") for each in parts):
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


def _make_folds(trial: Trial, n_folds: int, seed: int) -> Integers:
    """For each patient, with like shares of each arm and stratum. The outcome has no say."""
    units = independent_units(trial)
    first = np.unique(units, return_index=True)[1]
    is_whole = is_constant_within(units, trial.treatment.arms)
    arms = trial.treatment.arms[first] * is_whole
    # A stratum that is one unit must not fix its own turn.
    strata = np.where(np.bincount(trial.strata[first]) > 1, np.arange(trial.strata[-1] + 1), -1)
    chance = np.random.default_rng(seed).random(len(first))
    order = np.lexsort((chance, arms, strata[trial.strata[first]]))
    folds = (np.argsort(order) % n_folds)[units]
    counts = np.zeros((n_folds, trial.treatment.arms.max() + 1))
    np.add.at(counts, (folds, trial.treatment.arms), 1)
    if counts.min() < _LEAST_IN_FOLD or len(first) < 4 * n_folds:
        raise ValueError(
            f"The trial is too small for n_folds={n_folds}: each fold needs {_LEAST_IN_FOLD} "
            "patients of every arm, and 4 clusters. Use fewer folds."
        )
    return folds


def _fit(model: Any, X: Any, y: Any, design: DesignArguments, rows: Integers) -> Any:
    passed = {
        name: data if np.ndim(data) == 0 else take_rows(data, rows)
        for name, data in design._asdict().items()
        if data is not None
    }
    # A pipeline or a search needs routing to hand on the design.
    with config_context(enable_metadata_routing=not has_fit_parameter(model, "treatment") or None):
        return model.fit(take_rows(X, rows), take_rows(y, rows), **passed)


def _predict(model: Any, X: Any, trial: Trial, arms: tuple[int, int] | None) -> Any:
    """Of several arms, a model has a column for each but the control."""
    predictions = np.asarray(model.predict(X), dtype=float)
    predictions = predictions.reshape(len(predictions), -1)
    if not np.isfinite(predictions).all():
        raise ValueError(f"estimator={model!r} predicted NaN or inf. Use another.")
    if arms is None or trial.treatment.kind != "multi_arm":
        return predictions[:, 0]
    control, treated = arms
    return predictions[:, treated - (treated > control)]
