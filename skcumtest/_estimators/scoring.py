"""Rating a model of the effect by the decisions that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_consistent_length

from skcumtest._arrays import Floats
from skcumtest._effects import Effect, normal_point
from skcumtest._estimators.effect_regressor import BaseEffectRegressor
from skcumtest._estimators.parameters import (
    require,
    require_choice,
    require_flag,
    require_level,
    require_share,
    sign_of_gain,
)
from skcumtest._estimators.subgroups import SubgroupFinder
from skcumtest._estimators.targeting import agreed_settings, comparisons_to_judge, settings_of
from skcumtest._prediction.costs import read_costs, require_costs
from skcumtest._prediction.held_out import HeldOut, held_out
from skcumtest._prediction.ranking import areas, sum_of_means
from skcumtest._scales import SCALES
from skcumtest._trial import DesignArguments, read_trial

_AREAS = ("qini", "autoc")


class _Judged(NamedTuple):
    predictions: Floats  # (n_rows, n_comparisons)
    patients: list[HeldOut]  # for each comparison
    arms: list[Any] | None  # each one's treated arm; None for doses
    effect_scale: str


@dataclass(frozen=True)
class _Scorer:
    """Its settings are for models of other libraries. Ours know their own."""

    control: Any = field(default=None, kw_only=True)
    effect_scale: str = field(default="difference", kw_only=True)
    horizon: float | None = field(default=None, kw_only=True)

    def _judge(
        self, estimator: Any, X: Any, y: Any, design: DesignArguments, sample_weight: Any
    ) -> _Judged:
        while isinstance(estimator := getattr(estimator, "best_estimator_", estimator), Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        predictions = _predict(estimator, X)
        check_consistent_length(predictions, sample_weight)
        settings = agreed_settings(self, _own_settings(estimator))
        if isinstance(estimator, BaseEffectRegressor):
            patients = [each for each, _ in estimator._held_out(X, y, design)]
            arms = None if estimator._arms is None else list(estimator._arms[1:])
        else:
            column = estimator.treatment_column if isinstance(estimator, SubgroupFinder) else None
            trial = read_trial(X, y, design, column, min_columns=0, method="score")
            comparisons = comparisons_to_judge(trial, adjust_for=None, **settings)
            patients = [*map(held_out, comparisons)]
            is_dose = trial.treatment.kind == "dose"
            arms = None if is_dose else [each.treatment.labels[-1] for each in comparisons]
        if predictions.shape[1] != len(patients):
            raise ValueError(
                f"The model predicts {predictions.shape[1]} effect(s) for each patient, but "
                f"{len(patients)} arm(s) are compared with the control. It needs one for each."
            )
        if sample_weight is not None:
            more = np.asarray(sample_weight)
            patients = [each._replace(weights=each.weights * more[each.rows]) for each in patients]
            patients = [each.take(np.flatnonzero(each.weights)) for each in patients]
        return _Judged(predictions, patients, arms, settings["effect_scale"])

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for the trial's design."""
        request = MetadataRequest(owner=type(self).__name__)
        for name in DesignArguments._fields:
            request.score.add_request(param=name, alias=True)
        return request


def _own_settings(estimator: Any) -> dict[str, Any]:
    if not isinstance(estimator, SubgroupFinder):
        return settings_of(estimator)
    return {
        "control": estimator.control,
        "effect_scale": estimator.effect_scale_,
        "horizon": estimator.horizon,
    }


def _predict(estimator: Any, X: Any) -> Floats:
    """(n_rows, n_comparisons). EconML's models call it ``effect``."""
    if isinstance(estimator, SubgroupFinder):
        is_inside = estimator.predict(X)[:, None]
        if SCALES[estimator.effect_scale_].is_ratio:
            raise ValueError(
                f"A policy weighs differences against costs, but the finder is on the "
                f"{estimator.effect_scale_!r} scale. Fit it to a difference."
            )
        effects = np.where(is_inside, estimator.effect_inside_, estimator.effect_outside_)
        return np.nan_to_num(effects)
    method = getattr(estimator, "effect", None) or getattr(estimator, "predict", None)
    require(callable(method), "The model to score", "one that predicts effects", estimator)
    assert method is not None
    predictions = np.asarray(method(X), dtype=float)
    if not np.isfinite(predictions).all():
        raise ValueError(f"The model to score, {estimator!r}, predicted NaN or inf.")
    return predictions.reshape(len(predictions), -1)


@dataclass(frozen=True)
class PolicyScorer(_Scorer):
    """Score a model of the effect, or a `SubgroupFinder`, by the value of treating as it advises.

    Each patient gets the arm with the best predicted effect, if that is worth its cost, and
    otherwise the control. The score estimates, on held-out patients, what that gains for the mean
    patient over giving everyone the control, in the outcome's units and less the cost. Pass it as
    ``scoring``; the design reaches it as it reaches the regressor's own ``score``.

    Parameters
    ----------
    cost : float, mapping, array-like or callable, default=0
        Of treating one patient, in the outcome's units: one number; one for each arm but the
        control, by label; one for each row of X; or a function of X that gives those, which also
        works in folds.
    greater_is_better : bool, default=True
        False if what is predicted is a harm. The score is always better when greater.
    budget : float, default=1
        The largest share of the patients who may be treated. Those with the most to gain come
        first, and tied ones share what is left.
    control, effect_scale, horizon : default=None, "difference", None
        As in `targeting_curve`: what the model predicts, if it is of another library.

    References
    ----------
    The score is the usual inverse-probability-weighted value of a policy, with the regressor's own
    adjustment. The manual's study of choosing a model supports its use in a search.

    Examples
    --------
    >>> from skcumtest import ModifiedOutcomeRegressor, PolicyScorer
    >>> from skcumtest.datasets import make_trial
    >>> old, new = (make_trial("PC-Th1", n_samples=20_000, random_state=k) for k in (0, 1))
    >>> model = ModifiedOutcomeRegressor().fit(old.data, old.target, old.treatment)
    >>> # Half of the patients gain 2, and the others nothing.
    >>> round(PolicyScorer(cost=1)(model, new.data, new.target, new.treatment), 1)
    0.5
    """

    cost: Any = 0.0
    greater_is_better: bool = True
    budget: float = 1.0

    def __post_init__(self) -> None:
        costs = list(self.cost.values()) if isinstance(self.cost, Mapping) else self.cost
        if not callable(costs):
            require_costs(costs)
        require_flag("greater_is_better", self.greater_is_better)
        require_level("budget", self.budget)

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        sample_weight: Any = None,
        **design: Any,
    ) -> float:
        """``estimator`` is fitted, and may be a pipeline or a search."""
        arguments = DesignArguments(treatment, **design)
        return self._value(estimator, X, y, arguments, sample_weight).estimate

    def interval(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        confidence_level: float = 0.95,
        **design: Any,
    ) -> tuple[float, float]:
        """Confidence limits for the score: the value of this fitted model's policy.

        The model must have seen none of these patients. A budget's cut is taken as fixed.
        """
        require_share("confidence_level", confidence_level)
        value = self._value(estimator, X, y, DesignArguments(treatment, **design), None)
        _, lower, upper = value.limits(normal_point(confidence_level)).tolist()
        return lower, upper

    def _value(
        self, estimator: Any, X: Any, y: Any, design: DesignArguments, sample_weight: Any
    ) -> Effect:
        predictions, patients, arms, scale = self._judge(estimator, X, y, design, sample_weight)
        if arms is None:
            raise ValueError("PolicyScorer chooses among arms, not doses. Pass them as labels.")
        sign = sign_of_gain(self.greater_is_better, scale)
        costs = read_costs(self.cost, X, arms, len(predictions))
        gains = sign * predictions - costs
        weights = np.ones(len(gains))
        for each in design.weights, sample_weight:
            weights = weights if each is None else weights * np.ravel(each)
        chances = _chances_of_treatment(gains.max(axis=1), weights, self.budget)
        parts = []
        for k, own in enumerate(patients):
            is_treated = (chances * (gains.argmax(axis=1) == k))[own.rows]
            parts.append(own.times(sign).less(costs[own.rows, k]).times(is_treated))
        return sum_of_means(parts)


def _chances_of_treatment(gains: Floats, weights: Floats, budget: float) -> Floats:
    """1 or 0, except for those who tie where the budget runs out."""
    if budget == 1:
        return 1.0 * (gains > 0)
    _, places = np.unique(-gains, return_inverse=True)
    shares = np.bincount(places, weights) / weights.sum()
    left = budget - (np.cumsum(shares) - shares)
    chances = np.clip(left / np.where(shares > 0, shares, np.inf), 0, 1)
    return chances[places] * (gains > 0)


@dataclass(frozen=True)
class TargetingScorer(_Scorer):
    """Score a model of the effect by how well it ranks patients, on held-out ones.

    Pass it as ``scoring``. With three or more arms it is the mean over the comparisons.

    Parameters
    ----------
    area : {"qini", "autoc"}, default="qini"
        As in `TargetingCurve`. Either is 0 for a constant, and better when greater.
    greater_is_better : bool, default=True
        False if the outcome is a harm. It changes only the AUTOC, which weighs the top more.
    control, effect_scale, horizon : default=None, "difference", None
        As in `targeting_curve`: what the model predicts, if it is of another library.

    References
    ----------
    Those of `targeting_curve`.

    Examples
    --------
    >>> from skcumtest import ModifiedOutcomeRegressor, TargetingScorer
    >>> from skcumtest.datasets import make_trial
    >>> old, new = (make_trial("PC-Th1", n_samples=20_000, random_state=k) for k in (0, 1))
    >>> model = ModifiedOutcomeRegressor().fit(old.data, old.target, old.treatment)
    >>> round(4 * TargetingScorer()(model, new.data, new.target, new.treatment))  # 1/4 at best
    1
    """

    area: str = "qini"
    greater_is_better: bool = True

    def __post_init__(self) -> None:
        require_choice("area", self.area, _AREAS)
        require_flag("greater_is_better", self.greater_is_better)

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        sample_weight: Any = None,
        **design: Any,
    ) -> float:
        """``estimator`` is fitted, and may be a pipeline or a search."""
        judged = self._judge(estimator, X, y, DesignArguments(treatment, **design), sample_weight)
        sign = sign_of_gain(self.greater_is_better, judged.effect_scale)
        found = [
            areas(own.times(sign), sign * column[own.rows])
            for own, column in zip(judged.patients, judged.predictions.T, strict=True)
        ]
        return float(np.mean([each[_AREAS.index(self.area)].estimate for each in found]))
