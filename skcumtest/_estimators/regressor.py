"""Estimating each patient's treatment effect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_consistent_length

from skcumtest._arrays import Floats, Integers
from skcumtest._diagnostics.data import warn_of_suspects
from skcumtest._diagnostics.rates import warn_if_rates_disagree
from skcumtest._effects import Adjustment, Comparison, compare, per_comparison
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.parameters import (
    is_integer,
    is_model,
    require,
    require_difference,
    require_horizon,
)
from skcumtest._estimators.selection import SelectInteractingCovariates
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._pickles import aliases_in
from skcumtest._prediction.broken_lines import BrokenLineRidge
from skcumtest._prediction.few_shapes import FewShapes
from skcumtest._prediction.held_out import HeldOut, in_comparison
from skcumtest._prediction.targets import effect_estimates, learn_main_effects
from skcumtest._residuals import on_scale, scale_for
from skcumtest._residuals.crossfit import CrossFit, fit_weighted, warn_if_unweighted
from skcumtest._scales import Scale
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.encoding import Encoder, for_columns
from skcumtest._warnings import warn

__getattr__ = aliases_in(__name__)


_NEEDED_TO_SCORE = ("strata", "propensity", "weights", "exposure")


class _Model(NamedTuple):
    """Of one arm against the control."""

    average: float
    estimator: Any = None
    encoder: Encoder | None = None
    main_effects: CrossFit | None = None
    # The mean of the patients' effects less ``average``, where that counts them by their exposure.
    offset: float = 0.0


class ModifiedOutcomeRegressor(RegressorMixin, TrialEstimator):
    """Predict each patient's treatment effect, in the outcome's units.

    The centred modified outcome, divided by the variance of the treatment, has as its mean the
    patient's effect less the average one. Any regressor can be fitted to that. It is very noisy,
    so we recommend ``adjust="smooth", select=SelectInteractingCovariates(min_features=5)``.

    Parameters
    ----------
    estimator : regressor or None, default=None
        With ``select``, None is a sum of a few lines, steps, intervals and pairs, each shrunk by
        the evidence for it. Without, it is a ridge regression on a broken line in each covariate,
        or a straight one if X is sparse or wider than long. The manual's page on pipelines says
        how other regressors get the columns.
    adjust : {"linear", "smooth"}, regressor or None, default=None
        Take the main effects of all the columns out of the outcome first: as straight lines, as
        broken lines, or by this regressor, or for an event this classifier. It is cross-fitted in
        five folds.
    select : SelectInteractingCovariates or None, default=None
        Fit only on the columns that it keeps; with none, predict the average effect. Where it
        leaves them at their defaults, it gets this regressor's ``adjust``, ``horizon`` and
        ``treatment_column``, its ``effect_scale``, and the null that a propensity needs.
    control : label or None, default=None
        The arm that effects are measured against. None is the first in category or sorted order.
    horizon : float or None, default=None
        For a survival outcome: predict the gain in mean time without the event up to this time,
        or the change in its risk by then.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment. It is not used to predict.
    effect_scale : {"difference", "risk", "rate_difference"}, default="difference"
        The difference to predict, as in `CombinedInteractionTest`.

    Attributes
    ----------
    estimator_ : regressor or None
        The fitted regressor, or None if it had no covariates. With three or more unordered arms,
        this and the next two have an entry for each arm against the control.
    average_effect_ : float
        The average effect over the patients, to which the regressor's predictions are added. It is
        that of `SubgroupEffects`, adjusted by the predictions of ``adjust`` if that is set.
    comparison_ : str
        What the effect is, such as "Drug - Placebo" or "per unit of dose".
    selector_ : SelectInteractingCovariates or None
        The fitted ``select``.
    event_ : str or None
        For an outcome with two values, the one that a positive effect makes more likely.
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

    __metadata_request__score: ClassVar = dict.fromkeys(DesignArguments._fields, True)

    _models: list[_Model]
    _kept: Integers | slice  # among the covariates
    _arms: tuple[Any, ...] | None  # with the control first; None for doses
    _largest = np.inf  # effect that is possible
    _design: tuple[str, ...] = ()  # the arguments of `fit` without which a score is biased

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
    ) -> None:
        self.estimator = estimator
        self.adjust = adjust
        self.select = select
        self.control = control
        self.horizon = horizon
        self.treatment_column = treatment_column
        self.effect_scale = effect_scale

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
        """Fit the regressor to the modified outcome.

        The arguments are those of `CombinedInteractionTest.fit`, but X may have no columns, and a
        survival outcome needs a horizon. With an exposure, effects are differences of rates. The
        default regressors allow for clusters; any other is not told of them.
        """
        holds = self.estimator is None or is_model(self.estimator)
        require(holds, "estimator", "None or a regressor", self.estimator)
        holds = self.select is None or isinstance(self.select, SelectInteractingCovariates)
        require(holds, "select", "None or a SelectInteractingCovariates", self.select)
        named = None, "linear", "smooth"
        holds = is_model(self.adjust, or_classifier=True) or self.adjust in named
        require(holds, "adjust", "None, 'linear', 'smooth' or a regressor", self.adjust)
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
        selector = None
        kept = np.arange(len(trial.covariates))
        if len(kept) and self.select is not None:
            selector = self._selector(propensity is not None).fit(X, y, **design._asdict())
            kept = np.flatnonzero(selector.get_support()[trial.covariates.positions])
        elif len(kept):
            warn_of_suspects(as_passed)
            warn_if_rates_disagree(as_passed, scale)
        models = [self._fit_model(each, each.part_of(trial), kept) for each in comparisons]
        pairs = [each.treatment.labels for each in comparisons]
        estimators = [each.estimator for each in models]
        return self._commit(
            X,
            estimator_=estimators if len(models) > 1 else estimators[0],
            average_effect_=per_comparison(np.array([each.average for each in models])),
            comparison_=per_comparison(np.array([each.name for each in comparisons], object)),
            selector_=selector,
            event_=scale.event,
            _models=models,
            _kept=kept,
            _largest=np.inf if trial.treatment.kind == "dose" else scale.largest_effect,
            _design=tuple(name for name in _NEEDED_TO_SCORE if getattr(design, name) is not None),
            _arms=None if trial.treatment.kind == "dose" else (pairs[0][0], *(b for _, b in pairs)),
        )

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

    def _fit_model(self, comparison: Comparison, trial: Trial, kept: Integers) -> _Model:
        """``trial`` is the comparison's patients, with one number for each outcome."""
        main_effects = learn_main_effects(trial, self.adjust)
        if main_effects:
            comparison = _adjusted_by(main_effects, comparison)
        average = comparison.overall.estimate
        if np.isnan(average):
            raise ValueError(
                f"No stratum holds both arms of {comparison.name}, so its effect has no estimate. "
                "Use coarser strata, or another control."
            )
        targets = effect_estimates(trial, main_effects.predictions if main_effects else 0)
        patients, effects = targets.patients, targets.effects
        if main_effects:  # A saved model must not hold a value for each patient.
            main_effects = main_effects._replace(predictions=np.empty(0))
        if not len(kept):
            return _Model(average, main_effects=main_effects)
        # The regressor may make folds of its own, so it gets the rows as the user had them.
        order = np.argsort(trial.rows[patients])
        mean_effect = float(np.average(effects, weights=trial.weights[patients]))
        offset = mean_effect - average if comparison.scale.pools_exposures else 0.0
        target = effects[order] - mean_effect
        patients = patients[order]
        covariates = replace(trial.covariates.only(kept), rows=trial.rows[patients])
        if self.estimator is not None:
            estimator = for_columns(self.estimator, trial.covariates, kept)
        elif self.select is not None:
            estimator = FewShapes(covariates.categorical, len(trial.covariates))
        else:
            estimator = BrokenLineRidge()
        encoder = Encoder(estimator, covariates)
        weights = trial.weights[patients]
        features = encoder.encode(trial.X, covariates)
        if self.estimator is None:
            clusters = None if trial.clusters is None else trial.units[patients]
            estimator.fit(features, target, weights, clusters)
        else:
            warn_if_unweighted(estimator, trial, "estimator", "To it, all patients count alike")
            estimator = fit_weighted(estimator, features, target, weights)
            if isinstance(estimator, FrozenEstimator):  # It has learnt no centred target.
                offset -= float(np.average(np.ravel(estimator.predict(features)), weights=weights))
        return _Model(average, estimator, encoder, main_effects, offset)

    def predict(self, X: Any) -> Floats:
        """The effect of treatment for each row of X, which has the columns that ``fit`` saw.

        The ``treatment_column`` may be absent. With three or more unordered arms there is a column
        for each entry of ``comparison_``. No effect is larger than the outcome allows.
        """
        X, _ = self._with_treatment(X, self.treatment_column)
        self._check_columns(X)
        covariates = read_covariates(X, min_columns=0)
        if self.treatment_column is not None:
            covariates = covariates.without(
                covariates.locate(self.treatment_column, "treatment_column")
            )
        effects = np.empty((covariates.n_patients, len(self._models)))
        for column, model in zip(effects.T, self._models, strict=True):
            column[:] = model.average + model.offset
            if model.encoder is not None:
                features = model.encoder.encode(X, covariates.only(self._kept))
                column += np.ravel(model.estimator.predict(features))
        effects = effects.clip(-self._largest, self._largest)
        return effects if len(self._models) > 1 else effects[:, 0]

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
        labels = getattr(getattr(self.select, "test", None), "categorical_features", "from_dtype")
        trial = read_trial(
            X, y, design, self.treatment_column, labels, min_columns=0, method=method
        )
        if trial.outcome.times is not None and self.horizon is None:
            raise ValueError(
                "ModifiedOutcomeRegressor predicts differences in the mean outcome, which have no "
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
