"""Scoring a model of the effect by the policy or the ranking that it implies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import VotingRegressor
from sklearn.utils.metadata_routing import MetadataRequest

from skcumtest._arrays import Floats
from skcumtest._diagnostics import check
from skcumtest._effects import CONFIDENCE_LEVEL, Effect, compare, normal_point
from skcumtest._prediction.fitting import EffectModels
from skcumtest._prediction.held_out import HeldOut, evaluation_estimand, held_out, sign_of_gain
from skcumtest._prediction.policy import policy_value, read_costs, require_costs
from skcumtest._prediction.ranking import areas
from skcumtest._reading import read_trial
from skcumtest._results import any_result_of, estimand_of, unwrapped
from skcumtest._scales import SCALES
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.finding import FinderResult
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.alignment import RowIndex
from skcumtest._validation import (
    require,
    require_choice,
    require_flag,
    require_level,
    require_share,
)

_AREAS = ("qini", "autoc")


class _Evaluation(NamedTuple):
    trial: Trial
    estimand: Estimand
    predictions: Floats  # (n_rows, n_comparisons)
    patients: list[HeldOut]  # for each comparison


@dataclass(frozen=True)
class _Scorer:
    """Its settings are for models of other libraries. Ours know their own."""

    control: Any = field(default=None, kw_only=True)
    effect_scale: str = field(default="difference", kw_only=True)
    horizon: float | None = field(default=None, kw_only=True)

    def _evaluate(
        self, estimator: Any, X: Any, y: Any, design: DesignArguments, sample_weight: Any
    ) -> _Evaluation:
        model, X = _reached(estimator, X)
        predictions = _predict(model, X)
        # Any fixed function of X will do to adjust by, so a vote borrows its first member's.
        member, X = (
            _reached(model.estimators_[0], X) if isinstance(model, VotingRegressor) else (model, X)
        )
        own = any_result_of(member)
        column = None if own is None else member.treatment_column
        trial = read_trial(X, y, design, column, min_columns=0, method="score")
        settings = self.effect_scale, self.horizon, self.control
        trial, estimand = evaluation_estimand(trial, estimand_of(model, trial), *settings)
        check(trial, estimand)
        if isinstance(own, EffectModels):
            patients = [each for each, _ in own.held_out(trial, estimand, design)]
        else:
            patients = [*map(held_out, compare(trial, estimand))]
        if predictions.shape[1] != len(patients):
            raise ValueError(
                f"The model predicts {predictions.shape[1]} effect(s) for each patient, but "
                f"{len(patients)} arm(s) are compared with the control. It needs one for each."
            )
        if sample_weight is not None:
            row_weights = trial.align(sample_weight, "sample_weight")
            patients = [each.reweighted(row_weights) for each in patients]
        return _Evaluation(trial, estimand, predictions, patients)

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for the trial's design."""
        request = MetadataRequest(owner=type(self).__name__)
        for name in DesignArguments._fields:
            request.score.add_request(param=name, alias=True)
        return request


def _reached(estimator: Any, X: Any) -> tuple[Any, Any]:
    """The model inside a search, a pipeline or a frozen estimator, and X as it gets there."""
    model, pipelines = unwrapped(estimator)
    for pipeline in pipelines:
        X = pipeline.transform(X)
    return model, X


def _predict(estimator: Any, X: Any) -> Floats:
    """(n_rows, n_comparisons). EconML's models call it ``effect``."""
    if isinstance(finder := any_result_of(estimator), FinderResult):
        if SCALES[scale := finder.estimand.effect_scale].is_ratio:
            raise ValueError(
                f"A policy weighs differences against costs, but the finder is on the "
                f"{scale!r} scale. Fit it to a difference."
            )
        inside, outside = finder.on_sides("effect").T
        return np.nan_to_num(np.where(estimator.predict(X)[:, None], inside, outside))
    method = getattr(estimator, "effect", None) or getattr(estimator, "predict", None)
    require(callable(method), "The model to score", "one that predicts effects", estimator)
    assert method is not None
    predictions = np.asarray(method(X), dtype=float)
    if not np.isfinite(predictions).all():
        raise ValueError(f"The model to score, {estimator!r}, predicted NaN or inf.")
    return predictions.reshape(len(predictions), -1)


@dataclass(frozen=True)
class PolicyScorer(_Scorer):
    """Score a model of the effect, or a `SubgroupFinder`, by the value of its treatment policy.

    Each patient gets the arm with the best predicted effect, if that is worth its cost, and
    otherwise the control. The score estimates, on held-out patients, the mean gain of that policy
    over giving everyone the control, in the outcome's units and net of the cost. Pass it as
    ``scoring``; the design reaches it as it reaches the regressor's own ``score``.

    Parameters
    ----------
    cost : float, mapping, array-like or callable, default=0
        Of treating one patient, in the outcome's units: one number, or one for each row of X; a
        mapping from each arm but the control to either; a table with a column for each of those
        arms, by name or else in order; or a function of X that gives any of these, which also works
        in folds. A pandas index must be that of X.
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
        if not callable(self.cost):
            for cost in self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]:
                require_costs(cost)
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
        confidence_level: float = CONFIDENCE_LEVEL,
        **design: Any,
    ) -> tuple[float, float]:
        """Confidence limits for the score: the value of this fitted model's policy.

        The model must have seen none of these patients. A budget's threshold is treated as fixed.
        """
        require_share("confidence_level", confidence_level)
        value = self._value(estimator, X, y, DesignArguments(treatment, **design), None)
        _, lower, upper = value.limits(normal_point(confidence_level)).tolist()
        return lower, upper

    def _value(
        self, estimator: Any, X: Any, y: Any, design: DesignArguments, sample_weight: Any
    ) -> Effect:
        trial, estimand, predictions, patients = self._evaluate(
            estimator, X, y, design, sample_weight
        )
        if estimand.is_dose:
            raise ValueError("PolicyScorer chooses among arms, not doses. Pass them as text.")
        sign = sign_of_gain(self.greater_is_better, estimand.effect_scale)
        # A pipeline may have dropped the index that X came with.
        index = RowIndex.of({"X": X}, [predictions]) if trial.index.labels is None else trial.index
        costs = read_costs(self.cost, X, index, estimand.treated_arms)
        weights = np.zeros(len(predictions))  # by row of X
        weights[trial.rows] = trial.weights
        if sample_weight is not None:
            weights *= trial.align(sample_weight, "sample_weight")
        patients = [each.with_sign(sign) for each in patients]
        return policy_value(patients, sign * predictions, costs, weights, self.budget)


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
        evaluation = self._evaluate(
            estimator, X, y, DesignArguments(treatment, **design), sample_weight
        )
        sign = sign_of_gain(self.greater_is_better, evaluation.estimand.effect_scale)
        found = [
            areas(own.with_sign(sign), sign * column[own.rows])
            for own, column in zip(evaluation.patients, evaluation.predictions.T, strict=True)
        ]
        return float(np.mean([each[_AREAS.index(self.area)].estimate for each in found]))
