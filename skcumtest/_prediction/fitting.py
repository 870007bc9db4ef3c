"""From a trial to a model of each comparison's effect, and the uses of those models."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skcumtest._arrays import Floats, Integers
from skcumtest._cache import NO_CACHE, Cache
from skcumtest._effects import CONFIDENCE_LEVEL, Adjustment, Comparison, compare, normal_point
from skcumtest._effects.caveats import AdjustmentNotes
from skcumtest._effects.words import Measure
from skcumtest._prediction.blend import Blend, HalfSamples
from skcumtest._prediction.held_out import HeldOut, in_comparison
from skcumtest._prediction.importance import describe
from skcumtest._prediction.model import Model, Spread
from skcumtest._prediction.sparse_basis import SparseBasisRegressor
from skcumtest._prediction.spline_ridge import LinearSplineRidge
from skcumtest._prediction.targets import effect_estimates, fit_to_ratios, learn_main_effects
from skcumtest._residuals import on_scale
from skcumtest._residuals.additive import WithRandomIntercepts
from skcumtest._residuals.crossfit import CrossFit, fit_weighted, warn_if_unweighted
from skcumtest._residuals.random_intercepts import with_many_levels
from skcumtest._scales.estimand import Estimand
from skcumtest._sorting import distinct
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.encoding import Encoder, for_columns
from skcumtest._warnings import warn

_NEEDED_TO_SCORE = ("strata", "propensity", "weights", "exposure")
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


# It takes the comparison, its patients, their predicted main effects, and the covariates to keep.
Learner = Callable[[Comparison, Trial, Floats | float, Integers], Learnt]


class ModelSpec(NamedTuple):
    learn: Learner
    adjust: Any  # what `learn_main_effects` takes
    kept: Integers  # among the covariates
    intervals: bool
    seed: int
    cache: Cache = NO_CACHE  # of the main effects. Its key must cover the trial and the estimand.


@dataclass(frozen=True)
class EffectModels:
    """What a regressor has learnt."""

    estimand: Estimand
    models: list[Model]  # for each comparison
    comparisons: list[str]  # their names
    kept: Integers | slice  # among the covariates
    design: tuple[str, ...]  # the arguments of ``fit`` without which a score is biased
    measure: Measure | None  # None in an earlier release's pickle

    def effects(self, X: Any, covariates: Covariates) -> Floats:
        """(n_patients, n_comparisons), before they are `bounded`."""
        kept = covariates.only(self.kept)
        if (encoder := self.models[0].encoder) is not None:
            encoder.warn_of_new_labels(kept)
        effects = np.empty((covariates.n_patients, len(self.models)))
        for column, model in zip(effects.T, self.models, strict=True):
            if model.encoder is None:
                column[:] = model.average
            else:
                column[:] = model.effects(model.encoder.encode(X, kept))
        return effects

    def bounded(self, effects: Floats) -> Floats:
        """As users get them: no larger than is possible, and flat for one comparison."""
        effects = effects.clip(-self.estimand.largest_effect, self.estimand.largest_effect)
        return effects if len(self.models) > 1 else effects[:, 0]

    def limits(self, X: Any, covariates: Covariates, level: float) -> tuple[Floats, Floats]:
        effects = self.effects(X, covariates)
        errors = np.empty_like(effects)
        for k, model in enumerate(self.models):
            if model.spread is None:
                raise ValueError("predict_interval needs intervals=True. Set it, and fit again.")
            halves, encoder = model.spread
            seen = halves.errors(encoder.encode(X, covariates), effects[:, k])
            average_error = np.ptp(model.limits) / (2 * normal_point(CONFIDENCE_LEVEL))
            errors[:, k] = np.maximum(seen, _LEAST_ERROR * average_error)
        margins = errors * stats.t.isf((1 - level) / 2, HalfSamples.n_halves)
        return self.bounded(effects - margins), self.bounded(effects + margins)

    def held_out(
        self, trial: Trial, estimand: Estimand, design: DesignArguments
    ) -> Iterator[tuple[HeldOut, Floats]]:
        """For each comparison: new patients with their adjusted effect scores, and the plain.

        The trial and the estimand are those of `Estimand.for_new_patients`.
        """
        if absent := [name for name in self.design if name not in design.passed]:
            warn(
                f"fit had {' and '.join(absent)}, but the score has not, and so may be far off. In "
                "a search, sklearn.set_config(enable_metadata_routing=True) sends them to both."
            )
        comparisons = compare(trial, estimand)
        trial = on_scale(trial, comparisons[0].scale)
        for model, comparison in zip(self.models, comparisons, strict=True):
            part = comparison.part_of(trial)
            plain = adjusted = effect_estimates(part)
            if model.main_effects:
                predicted = model.main_effects.predict(trial.X, part.covariates)
                adjusted = effect_estimates(part, predicted)
            yield in_comparison(trial, comparison, adjusted), plain.effects


def explained_share(
    predictions: Floats, patients: HeldOut, plain: Floats, weights: Floats
) -> float:
    """Of the plain effect scores' variance. ``predictions`` and ``weights`` go by row of X."""
    own = predictions[patients.rows]
    if min(np.ptp(own), np.ptp(plain)) <= 1e-12 * np.abs(plain).max():  # rounding
        return 0.0
    values = np.array([own, patients.effects, plain]) / np.ptp(plain)
    moments = np.cov(values, aweights=patients.weights * weights[patients.rows])
    return float((2 * moments[0, 1] - moments[0, 0]) / moments[2, 2])


def fit_effect_models(
    trial: Trial, estimand: Estimand, spec: ModelSpec, design: DesignArguments
) -> EffectModels:
    comparisons = compare(trial, estimand)
    scaled = on_scale(trial, comparisons[0].scale)
    return EffectModels(
        estimand=estimand,
        models=[_fit_model(each, each.part_of(scaled), spec) for each in comparisons],
        comparisons=[each.name for each in comparisons],
        kept=spec.kept,
        design=tuple(name for name in _NEEDED_TO_SCORE if name in design.passed),
        measure=Measure.of(comparisons[0]),
    )


def _fit_model(comparison: Comparison, trial: Trial, spec: ModelSpec) -> Model:
    """``trial`` is the comparison's patients, with one number for each outcome."""
    learn, adjust, kept, intervals, seed, cache = spec
    if intervals:
        _require_enough_for_intervals(trial)
    cache = cache.within("main effects", comparison.arms, adjust, seed)
    main_effects = cache.get(lambda: learn_main_effects(trial, adjust, seed))
    predicted: Floats | float = 0.0
    if main_effects:
        comparison = _adjusted_by(main_effects, comparison)
        predicted = main_effects.predictions
        # A saved model must not hold a value for each patient.
        main_effects = main_effects._replace(predictions=np.empty(0))
    notes = AdjustmentNotes()
    notes.note("the whole trial", comparison.overall)
    notes.warn()
    average, lower, upper = comparison.overall.limits(normal_point(CONFIDENCE_LEVEL)).tolist()
    if np.isnan(average):
        raise ValueError(
            f"No stratum holds both arms of {comparison.name}, so its effect has no estimate. "
            "Use coarser strata, or another control."
        )
    model = Model(average, main_effects=main_effects, limits=(lower, upper))
    if len(kept):
        estimator, encoder, level = learn(comparison, trial, predicted, kept)
        model = model._replace(estimator=estimator, encoder=encoder, offset=level - average)
        description = describe(model.effects, encoder, trial, trial.covariates.only(kept))
        model = model._replace(description=description)
    if intervals and len(trial.covariates):
        halves = HalfSamples(trial.covariates.categorical, seed)
        model = model._replace(spread=Spread(halves, fit_to_ratios(halves, trial, predicted)))
    return model


def learn_blend(
    comparison: Comparison, trial: Trial, main_effects: Floats | float, kept: Integers, *, seed: int
) -> Learnt:
    """The `Learner` of `TreatmentEffectRegressor`, which selects for itself."""
    blend = Blend(trial.covariates.categorical, seed)
    return Learnt(blend, fit_to_ratios(blend, trial, main_effects), 0.0)


def learn_modified_outcome(
    comparison: Comparison,
    trial: Trial,
    main_effects: Floats | float,
    kept: Integers,
    *,
    regressor: Any,
    is_selected: bool,
) -> Learnt:
    """The `Learner` of `ModifiedOutcomeRegressor`: the user's ``regressor``, or one of ours."""
    patients, effects, _ = effect_estimates(trial, main_effects)
    # The regressor may make folds of its own, so it gets the rows as the user had them.
    order = np.argsort(trial.rows[patients])
    mean_effect = float(np.average(effects, weights=trial.weights[patients]))
    # An average of rates counts the patients by their exposure, and predictions do not.
    level = mean_effect if comparison.scale.pools_exposures else comparison.overall.estimate
    target = effects[order] - mean_effect
    patients = patients[order]
    covariates = replace(trial.covariates.only(kept), rows=trial.rows[patients])
    weights = trial.weights[patients]
    if regressor is not None:
        regressor = for_columns(regressor, trial.covariates, kept)
        warn_if_unweighted(regressor, trial, "estimator", "To it, all patients count alike")
        estimator, encoder = _fit_regressor(regressor, trial.X, covariates, target, weights)
        if isinstance(estimator, FrozenEstimator):  # It has learnt no centred target.
            predictions = np.ravel(estimator.predict(encoder.encode(trial.X, covariates)))
            level -= float(np.average(predictions, weights=weights))
        return Learnt(estimator, encoder, level)
    if is_selected:
        estimator = SparseBasisRegressor(covariates.categorical, len(trial.covariates))
    elif with_many_levels(covariates).any():
        estimator = WithRandomIntercepts(LinearSplineRidge(), covariates.categorical)
    else:
        estimator = LinearSplineRidge()
    encoder = Encoder(estimator, covariates)
    clusters = trial.assignment.scored_together(patients)
    estimator.fit(encoder.encode(trial.X, covariates), target, weights, clusters)
    return Learnt(estimator, encoder, level)


def _fit_regressor(
    regressor: Any, X: Any, covariates: Covariates, target: Floats, weights: Floats
) -> tuple[Any, Encoder]:
    """With the columns' names, for its own importances and plots, if it can take them."""

    def fitted(encoder: Encoder) -> Any:
        features = encoder.encode(X, covariates, to_fit=True)
        return fit_weighted(clone(regressor), features, target, weights)

    plain = Encoder(regressor, covariates)
    if covariates.all_names and not (plain.as_passed or plain.names):
        named = Encoder(regressor, covariates, with_names=True)
        # It may index X as an array, or refuse a character. Any other error will come again.
        with suppress(Exception):
            model = fitted(named)
            if np.isfinite(np.ravel(model.predict(named.encode(X, covariates)))).all():
                return model, named
    return fitted(plain), plain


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
    fewest = min(len(distinct(trial.assignment.units[arms == arm])) for arm in np.unique(arms))
    if fewest < _LEAST_FOR_INTERVALS:
        units = trial.assignment.unit_noun
        raise ValueError(
            f"intervals=True needs {_LEAST_FOR_INTERVALS} {units} in each arm; got {fewest}. "
            "Use average_effect_ci_."
        )
