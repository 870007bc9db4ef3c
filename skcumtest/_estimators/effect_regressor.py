"""What the regressors share: from a trial to a model of each comparison, and its uses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import stats
from sklearn.base import RegressorMixin
from sklearn.utils import check_consistent_length
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Integers
from skcumtest._diagnostics.data import warn_of_suspects
from skcumtest._diagnostics.rates import warn_if_rates_disagree
from skcumtest._effects import Adjustment, Comparison, compare, normal_point, per_comparison
from skcumtest._effects.words import Measure
from skcumtest._estimators.parameters import (
    is_integer,
    require,
    require_difference,
    require_flag,
    require_horizon,
    require_share,
    sign_of_gain,
)
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._prediction.blend import HalfSamples
from skcumtest._prediction.costs import read_costs
from skcumtest._prediction.held_out import HeldOut, in_comparison
from skcumtest._prediction.importance import describe
from skcumtest._prediction.model import Model, Spread, Text, in_sentences
from skcumtest._prediction.targets import effect_estimates, fit_to_ratios, learn_main_effects
from skcumtest._residuals import on_scale, scale_for
from skcumtest._residuals.crossfit import CrossFit
from skcumtest._scales import Scale
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import Covariates, read_covariates
from skcumtest._trial.encoding import Encoder
from skcumtest._warnings import warn

_NEEDED_TO_SCORE = ("strata", "propensity", "weights", "exposure")
_LEVEL = 0.95
# Patients or clusters in each arm. With fewer, a half sample would often lack the arm.
_LEAST_FOR_INTERVALS = 4
# In standard errors of the average effect: that of a quarter of the patients. In a weak trial every
# refit is flat, which does not show that the effect is.
_LEAST_ERROR = 2


class Learnt(NamedTuple):
    """A regressor of the effect, what presents it its columns, and what to add to it."""

    estimator: Any
    encoder: Encoder
    level: float


class BaseEffectRegressor(RegressorMixin, TrialEstimator, ABC):
    """A subclass says how to adjust, which columns to keep, and what to fit to them."""

    __metadata_request__score: ClassVar = dict.fromkeys(DesignArguments._fields, True)

    control: Any
    horizon: float | None
    treatment_column: str | int | None
    effect_scale: str
    intervals: bool
    _models: list[Model]
    _kept: Integers | slice  # among the covariates
    _arms: tuple[Any, ...] | None  # with the control first; None for doses
    # Defaults for pickles that lack them.
    _largest = np.inf  # effect that is possible
    _design: tuple[str, ...] = ()  # the arguments of `fit` without which a score is biased
    _measure: Measure | None = None

    @abstractmethod
    def _check_parameters(self) -> None: ...

    @abstractmethod
    def _categorical_features(self) -> Any: ...

    @abstractmethod
    def _adjuster(self, covariates: Covariates) -> Any:
        """What `learn_main_effects` takes."""

    @abstractmethod
    def _learn(
        self,
        comparison: Comparison,
        trial: Trial,
        main_effects: Floats | float,
        kept: Integers,
        seed: int,
    ) -> Learnt: ...

    @abstractmethod
    def _method(self, model: Model) -> str:
        """What was fitted, in a sentence or two."""

    def _seed(self) -> int:
        return 0

    def _select(
        self, X: Any, y: Any, design: DesignArguments, trial: Trial, scale: Scale
    ) -> tuple[Integers, dict[str, Any]]:
        """The covariates to fit on, and the attributes that say so. It also warns of bad ones."""
        if len(trial.covariates):
            warn_of_suspects(trial)
            warn_if_rates_disagree(trial, scale)
        return np.arange(len(trial.covariates)), {}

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
        """Learn how the effect changes with the covariates.

        The arguments are those of `CombinedInteractionTest.fit`, but X may have no columns, and a
        survival outcome needs a horizon. With an exposure, effects are differences of rates. The
        default regressors allow for clusters; any other is not told of them.
        """
        self._check_parameters()
        require_flag("intervals", self.intervals)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        as_passed, scale = self._read(X, y, design, "fit")
        trial = on_scale(as_passed, scale)
        comparisons = compare(as_passed, Adjustment.none(as_passed, scale), self.control)
        column = self.treatment_column
        if trial.treatment.continuous and is_integer(column) and column not in (0, -1):
            warn(
                f"treatment_column={column} was read as a continuous dose. If an "
                "earlier step moved the treatment, that is a covariate: give the column's name, "
                "or put it first or last and use 0 or -1."
            )
        kept, selection = self._select(X, y, design, as_passed, scale)
        seed = self._seed()
        models = [self._fit_model(each, each.part_of(trial), kept, seed) for each in comparisons]
        pairs = [each.treatment.labels for each in comparisons]
        estimators = [each.estimator for each in models]
        nothing = np.zeros(trial.covariates.n_columns)
        importances = [
            each.description.importances if each.description else nothing for each in models
        ]
        return self._commit(
            X,
            **selection,
            estimator_=estimators if len(models) > 1 else estimators[0],
            average_effect_=per_comparison(np.array([each.average for each in models])),
            average_effect_ci_=per_comparison(np.array([each.limits for each in models])),
            feature_importances_=np.array(importances if len(models) > 1 else importances[0]),
            comparison_=per_comparison(np.array([each.name for each in comparisons], object)),
            event_=scale.event,
            _models=models,
            _kept=kept,
            _measure=Measure.of(comparisons[0]),
            _largest=np.inf if trial.treatment.kind == "dose" else scale.largest_effect,
            _design=tuple(name for name in _NEEDED_TO_SCORE if getattr(design, name) is not None),
            _arms=None if trial.treatment.kind == "dose" else (pairs[0][0], *(b for _, b in pairs)),
        )

    def _fit_model(self, comparison: Comparison, trial: Trial, kept: Integers, seed: int) -> Model:
        """``trial`` is the comparison's patients, with one number for each outcome."""
        if self.intervals:
            _require_enough_for_intervals(trial)
        main_effects = learn_main_effects(trial, self._adjuster(trial.covariates), seed)
        predicted: Floats | float = 0.0
        if main_effects:
            comparison = _adjusted_by(main_effects, comparison)
            predicted = main_effects.predictions
            # A saved model must not hold a value for each patient.
            main_effects = main_effects._replace(predictions=np.empty(0))
        average, lower, upper = comparison.overall.limits(normal_point(_LEVEL)).tolist()
        if np.isnan(average):
            raise ValueError(
                f"No stratum holds both arms of {comparison.name}, so its effect has no estimate. "
                "Use coarser strata, or another control."
            )
        model = Model(average, main_effects=main_effects, limits=(lower, upper))
        if len(kept):
            estimator, encoder, level = self._learn(comparison, trial, predicted, kept, seed)
            model = model._replace(estimator=estimator, encoder=encoder, offset=level - average)
            description = describe(model.effects, encoder, trial, trial.covariates.only(kept))
            model = model._replace(description=description)
        if self.intervals and len(trial.covariates):
            halves = HalfSamples(trial.covariates.categorical, seed)
            model = model._replace(spread=Spread(halves, fit_to_ratios(halves, trial, predicted)))
        return model

    def predict(self, X: Any) -> Floats:
        """The effect of treatment for each row of X, which has the columns that ``fit`` saw.

        The ``treatment_column`` may be absent. With three or more unordered arms there is a column
        for each entry of ``comparison_``. No effect is larger than the outcome allows.
        """
        return self._shaped(self._effects(*self._new_patients(X)))

    def _new_patients(self, X: Any) -> tuple[Any, Covariates]:
        X, _ = self._with_treatment(X, self.treatment_column)
        self._check_columns(X)
        covariates = read_covariates(X, min_columns=0)
        if self.treatment_column is not None:
            covariates = covariates.without(
                covariates.locate(self.treatment_column, "treatment_column")
            )
        if (encoder := self._models[0].encoder) is not None:
            encoder.warn_of_new_labels(covariates.only(self._kept))
        return X, covariates

    def _effects(self, X: Any, covariates: Covariates) -> Floats:
        """(n_patients, n_comparisons)."""
        effects = np.empty((covariates.n_patients, len(self._models)))
        for column, model in zip(effects.T, self._models, strict=True):
            if model.encoder is None:
                column[:] = model.average
            else:
                column[:] = model.effects(model.encoder.encode(X, covariates.only(self._kept)))
        return effects

    def _shaped(self, effects: Floats) -> Floats:
        effects = effects.clip(-self._largest, self._largest)
        return effects if len(self._models) > 1 else effects[:, 0]

    def predict_interval(self, X: Any, confidence_level: float = _LEVEL) -> tuple[Floats, Floats]:
        """Limits for the mean effect in patients like each row of X. Needs ``intervals=True``.

        They are rough, and their coverage holds only on average over patients. They miss more
        often where the effect is unusual, and they do not bound what one patient will gain.

        Returns
        -------
        lower, upper : ndarray
            Shaped as `predict` returns.
        """
        require_share("confidence_level", confidence_level)
        X, covariates = self._new_patients(X)
        if not len(covariates):
            raise ValueError("X has no covariates, so use average_effect_ci_.")
        effects = self._effects(X, covariates)
        errors = np.empty_like(effects)
        for k, model in enumerate(self._models):
            if model.spread is None:
                raise ValueError("predict_interval needs intervals=True. Set it, and fit again.")
            halves, encoder = model.spread
            seen = halves.errors(encoder.encode(X, covariates), effects[:, k])
            average_error = np.ptp(model.limits) / (2 * normal_point(_LEVEL))
            errors[:, k] = np.maximum(seen, _LEAST_ERROR * average_error)
        margins = errors * stats.t.isf((1 - confidence_level) / 2, HalfSamples.n_halves)
        return self._shaped(effects - margins), self._shaped(effects + margins)

    def recommend(self, X: Any, cost: Any = 0, *, greater_is_better: bool = True) -> np.ndarray:
        """For each row of X, the arm with the best predicted effect if that is worth its cost.

        Otherwise it is the control. ``cost`` and ``greater_is_better`` are those of `PolicyScorer`,
        which estimates what the advice gains.
        """
        effects = self.predict(X)
        sign = sign_of_gain(greater_is_better, self.effect_scale)
        if self._arms is None:
            raise ValueError("recommend chooses among arms, not doses. Pass them as labels.")
        effects = sign * effects.reshape(len(effects), -1)
        gains = effects - read_costs(cost, X, list(self._arms[1:]), len(effects))
        choices = np.column_stack([np.zeros(len(gains)), gains]).argmax(axis=1)
        is_mixed = len({type(arm) for arm in self._arms}) > 1
        return np.array(self._arms, object if is_mixed else None)[choices]

    def summary(self) -> str:
        """What was fitted, in words, with the importances and what each covariate does."""
        check_is_fitted(self)
        lines = []
        if self._measure is not None:
            is_named = self.event_ is not None and self.horizon is None
            event = f" (counting {self.event_} as the event)" if is_named else ""
            lines.append(f"The effect is the {self._measure.words}{event}.")
        for model, name in zip(self._models, np.atleast_1d(self.comparison_), strict=True):
            lines += in_sentences(model, name, self._measure, self._method(model))
        lines.append("This only describes the model. TargetingTest says if it finds who benefits.")
        return Text("\n".join(lines))

    def score(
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
        sample_weight: Any = None,
    ) -> float:
        """Rate the predictions on held-out patients.

        The arguments are those of `fit`, and ``sample_weight`` weighs the patients' errors.

        Returns
        -------
        score : float
            The share of the modified outcome's variance that the predictions explain, beyond
            their mean. It is 0 for any constant, and positive when they beat a constant effect.
            Most of that variance is noise, so a good model may score only 0.02. The adjustment
            that ``fit`` learnt makes the score more precise, and does not change what it
            estimates. With several arms it is the mean over the comparisons.
        """
        predictions = self.predict(X)
        check_consistent_length(predictions, sample_weight)
        columns = predictions.reshape(len(predictions), -1).T
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        scores = []
        for column, held_out in zip(columns, self._held_out(X, y, design), strict=True):
            (rows, shares, adjusted, *_), plain = held_out
            if min(np.ptp(column[rows]), np.ptp(plain)) <= 1e-12 * np.abs(plain).max():  # rounding
                scores.append(0.0)
                continue
            shares = shares * (1 if sample_weight is None else np.asarray(sample_weight)[rows])
            moments = np.cov(
                np.array([column[rows], adjusted, plain]) / np.ptp(plain), aweights=shares
            )
            scores.append((2 * moments[0, 1] - moments[0, 0]) / moments[2, 2])
        return float(np.mean(scores))

    def _held_out(
        self, X: Any, y: Any, design: DesignArguments
    ) -> Iterator[tuple[HeldOut, Floats]]:
        """For each comparison: the patients with their adjusted effects, and their plain ones."""
        trial, scale = self._read(X, y, design, "score")
        if absent := [name for name in self._design if getattr(design, name) is None]:
            warn(
                f"fit had {' and '.join(absent)}, but the score has not, and so may be far off. In "
                "a search, sklearn.set_config(enable_metadata_routing=True) sends them to both."
            )
        trial = on_scale(trial, scale)
        labels = trial.treatment.labels
        outcomes = trial.outcome.labels
        if self._arms is None:
            require(trial.treatment.kind != "multi_arm", "The arms", "doses, as in fit", labels)
        else:
            require(set(labels) == set(self._arms), "The arms", f"{self._arms}, as in fit", labels)
        is_turned = outcomes is not None and str(outcomes[0]) == self.event_
        if is_turned:  # the same labels, in the other order
            trial = replace(trial, outcome=replace(trial.outcome, values=-trial.outcome.values))
        for k, model in enumerate(self._models):
            arms = () if self._arms is None else (self._arms[0], self._arms[k + 1])
            [comparison] = compare(trial, Adjustment.none(trial, scale), *arms)
            part = comparison.part_of(trial)
            plain = adjusted = effect_estimates(part)
            if model.main_effects:
                adjusted = effect_estimates(part, model.main_effects.predict(X, part.covariates))
            yield in_comparison(trial, comparison, adjusted), plain.effects

    def _read(self, X: Any, y: Any, design: DesignArguments, method: str) -> tuple[Trial, Scale]:
        require_difference(self.effect_scale)
        require_horizon(self.horizon)
        labels = self._categorical_features()
        trial = read_trial(
            X, y, design, self.treatment_column, labels, min_columns=0, method=method
        )
        if trial.outcome.times is not None and self.horizon is None:
            raise ValueError(
                f"{type(self).__name__} predicts differences in the mean outcome, which have no "
                "meaning on the 'hazard' scale of a survival y. Set horizon, or use SubgroupFinder."
            )
        return trial, scale_for(trial, self.effect_scale, self.horizon)


def _adjusted_by(main_effects: CrossFit, comparison: Comparison) -> Comparison:
    """Patients of other arms, whom no fold has seen, get the mean of the folds' predictions."""
    trial = comparison.trial
    predictions = np.empty(len(trial.rows))
    predictions[comparison.patients] = main_effects.predictions
    if len(others := np.delete(np.arange(len(predictions)), comparison.patients)):
        predictions[others] = main_effects.predict(trial.X, trial.take(others).covariates)
    adjustment = Adjustment(trial, comparison.scale, prediction=predictions)
    return replace(comparison, adjustment=adjustment)


def _require_enough_for_intervals(trial: Trial) -> None:
    arms = trial.treatment.arms
    fewest = min(len(np.unique(trial.units[arms == arm])) for arm in np.unique(arms))
    if fewest < _LEAST_FOR_INTERVALS:
        units = "patients" if trial.clusters is None else "clusters"
        raise ValueError(
            f"intervals=True needs {_LEAST_FOR_INTERVALS} {units} in each arm; got {fewest}. "
            "Use average_effect_ci_."
        )
