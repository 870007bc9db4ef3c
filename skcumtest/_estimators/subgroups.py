"""From a covariate to a subgroup, with honest estimates of the effect in it."""

from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Mask
from skcumtest._diagnostics import check
from skcumtest._dropout import completed_apart
from skcumtest._effects import CONFIDENCE_LEVEL, compare, per_comparison, read_adjustment
from skcumtest._estimators.parameters import require_scale
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._reading import read_trial
from skcumtest._residuals import on_scale
from skcumtest._results import result_of, unwrapped
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.finding import Finder, FinderResult, warn_of_missing_values
from skcumtest._trial import DesignArguments, Given, Trial, read_given
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.frames import make_frame
from skcumtest._validation import draw_seed, is_integer, require, require_horizon, require_share


class SubgroupFinder(TrialEstimator):
    """Find the threshold, interval or set of levels where the treatment's effect differs most.

    An effect measured on the patients who suggested the subgroup is exaggerated. With
    ``holdout=None`` the whole trial chooses the rule, the intervals are simultaneous over all
    candidates, and the estimates are corrected for selection bias. Otherwise a random part of the
    trial chooses the rule and the rest estimates the effects; fix ``random_state`` beforehand,
    since choosing a seed by its result brings the bias back.

    With three or more unordered arms there is one rule, from the arm in which it is clearest, and
    each attribute that describes an effect has one entry for each arm against the control.

    Parameters
    ----------
    covariate : str, int or None, default=None
        The column of X to search. None searches all of them, and takes the best. The intervals
        take a named one to have been chosen before the outcomes were seen.
    min_size : float or int, default=0.1
        The minimum size of the subgroup and of its complement: a share of the trial, or a number.
    holdout : float or None, default=0.5
        The share of patients, or of clusters, kept out of the search, to estimate the effects.
        None uses the whole trial, which has more power and gives the same rule for any seed.
    depth : {1, 2}, default=1
        2 also searches "and" rules on two covariates, of which a named ``covariate`` is one.
    confidence_level : float, default=0.95
        Of the intervals.
    control : label or None, default=None
        The reference arm. None is the first in category or sorted order.
    adjust : {"auto", "linear", "smooth"}, regressor or None, default="auto"
        As in the tests. It sharpens the search, and leaves the reported effects alone.
    adjust_for : array-like, "all" or None, default=None
        As in `SubgroupEffects`: the baseline columns that the reported effects are adjusted for.
        You must exclude any that was measured after randomisation.
    given : array-like or None, default=None
        Names, indices or a mask of columns, which are not searched. The search and ``difference_``
        are then conditional on these; for pooled trials, give the trial.
    effect_scale : str, default="auto"
        As in `CombinedInteractionTest`.
    horizon : float or None, default=None
        For a survival outcome: the time up to which the restricted mean survival time, or with
        ``effect_scale="risk"`` the cumulative incidence, is compared.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of unordered categorical columns.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment.
    random_state : int, Generator, RandomState or None, default=None
        Decides who is held out, or else the draws behind the intervals.

    Attributes
    ----------
    covariate_ : str
        The covariate in the rule, or the first of two.
    covariates_ : tuple of str
        All of them.
    rule_ : str
        Such as ``age <= 64``. Of the two sides of a threshold or a set of levels, it names the one
        whose effect is further from none: as reported, or with a holdout, among the patients who
        chose the rule. Patients without a value are neither inside nor outside.
    effect_inside_, effect_outside_ : float
        The average effect over the patients of each part; NaN if it is not estimable.
    difference_ : float
        Inside minus outside, or for ratios, inside over outside. With ``given``, it is conditional
        on those columns, and so not the difference of the two above.
    effect_inside_ci_, effect_outside_ci_, difference_ci_ : tuple of float
        The lower and upper confidence limits.
    stability_ : float
        How well resamples of the trial agree with the rule on who is inside: the mean correlation,
        up to 1. It is no evidence of a difference. This and the next two are NaN unless
        ``holdout=None``.
    crossover_pvalue_ : float
        For a qualitative interaction: small if the treatment harms one side of some candidate split
        and helps the other.
    largest_difference_ : float
        An upper confidence limit on the difference, or on the ratio taken above 1, across any
        candidate split: what the trial rules out.
    comparison_ : str
        What an effect is, such as "Drug - Placebo" or, for a ratio, "Drug / Placebo".
    event_ : str or None
        For an outcome with two values, the one whose probability the effects describe.
    effect_scale_ : str
        The scale that was used.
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
    The search, its simultaneous limits and the correction of its estimates are ours, and rest on
    the manual's study of subgroups. The effects are those of `SubgroupEffects`.

    Examples
    --------
    >>> from skcumtest import SubgroupFinder
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=2000, n_decoys=3, random_state=0)
    >>> finder = SubgroupFinder(holdout=None, random_state=0)
    >>> finder = finder.fit(trial.data, trial.target, trial.treatment)
    >>> finder.predict([[0.9, 0, 0, 0], [0.1, 0, 0, 0]])  # The effect is 2 above 0.5, and 0 below.
    array([ True, False])
    >>> round(finder.difference_)
    2
    """

    _result: FinderResult

    def __init__(
        self,
        covariate: str | int | None = None,
        *,
        min_size: float = 0.1,
        holdout: float | None = 0.5,
        depth: int = 1,
        confidence_level: float = CONFIDENCE_LEVEL,
        control: Any = None,
        adjust: Any = "auto",
        adjust_for: Any = None,
        given: Any = None,
        effect_scale: str = "auto",
        horizon: float | None = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = None,
    ) -> None:
        self.covariate = covariate
        self.min_size = min_size
        self.holdout = holdout
        self.depth = depth
        self.confidence_level = confidence_level
        self.control = control
        self.adjust = adjust
        self.adjust_for = adjust_for
        self.given = given
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.categorical_features = categorical_features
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
        """Find the subgroup, and estimate the effect inside and outside it.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        self._check_parameters()
        trial = read_trial(
            X, y, design, self.treatment_column, self.categorical_features, step=self
        )
        given = read_given(self.given, trial)
        estimand = Estimand.of(trial, self.effect_scale, self.horizon, self.control)
        check(trial, estimand)
        finder = self._finder(trial, given)
        if self.holdout is not None and trial.outcome.is_completed:
            control = 0 if estimand.is_dose else trial.treatment.labels.index(estimand.control)
            held_out = trial.assignment.holdout(self.holdout, finder.seed, control)
            trial = completed_apart(trial, held_out)
        adjustment = read_adjustment(self.adjust_for, trial, estimand)
        comparisons = compare(trial, estimand, adjustment, given)
        scale = adjustment.scale
        found = finder.find(on_scale(trial, scale), comparisons)
        warn_of_missing_values(found, comparisons)
        return self._adopt(
            X,
            FinderResult.of(found, estimand, comparisons, self.confidence_level),
            trial.assignment.overlap,
            stability_=found.estimates.stability,
            crossover_pvalue_=per_comparison(found.estimates.crossover),
            largest_difference_=per_comparison(scale.shown(found.estimates.largest)),
        )

    def _attributes(self, result: FinderResult) -> dict[str, Any]:
        names = tuple(rule.name for rule in result.subgroup.rules)
        attributes = {
            "covariate_": names[0],
            "covariates_": names,
            "rule_": str(result.subgroup),
            "comparison_": per_comparison(np.array(result.comparisons, object)),
            "event_": result.estimand.event,
            "effect_scale_": result.estimand.effect_scale,
        }
        limits = np.column_stack([result.table[name] for name in ("effect", "lower", "upper")])
        for k, name in enumerate(("effect_inside", "effect_outside", "difference")):
            attributes[f"{name}_"] = per_comparison(limits[k::3, 0])
            attributes[f"{name}_ci_"] = per_comparison(limits[k::3, 1:])
        return attributes

    def __skcumtest_estimand__(self, trial: Trial) -> Estimand:
        if hasattr(self, "_result"):
            return self._result.estimand
        return Estimand.of(trial, self.effect_scale, self.horizon, self.control)

    def _check_parameters(self) -> None:
        size = self.min_size
        holds = is_integer(size, 1) or (isinstance(size, Real) and 0 < size <= 0.5)
        require(holds, "min_size", "a share above 0 and at most 0.5, or a number of patients", size)
        holds = self.holdout is None or (isinstance(self.holdout, Real) and 0 < self.holdout < 1)
        require(holds, "holdout", "None or a number between 0 and 1", self.holdout)
        require(is_integer(self.depth, 1) and self.depth <= 2, "depth", "1 or 2", self.depth)
        require_share("confidence_level", self.confidence_level)
        require_scale(self.effect_scale, self.adjust)
        require_horizon(self.horizon)

    def _finder(self, trial: Trial, given: Given) -> Finder:
        index = None if self.covariate is None else trial.covariates.index(self.covariate)
        if index in trial.covariates.indices(given):
            raise ValueError(
                f"covariate={self.covariate!r} is also given, and a conditioning covariate cannot "
                "define the subgroup. Name another."
            )
        return Finder(
            index=index,
            min_size=self.min_size,
            holdout=self.holdout,
            depth=self.depth,
            level=self.confidence_level,
            adjust=self.adjust,
            seed=draw_seed(self.random_state),
        )

    def predict(self, X: Any) -> Mask:
        """Whether each row of X meets the rule; False where a value is missing."""
        X, _ = self._with_treatment(X, self.treatment_column)
        self._check_columns(X)
        return self._result.subgroup.sides(read_covariates(X))[0]

    def summary(self) -> Any:
        """The effects inside and outside the subgroup, and their difference or ratio.

        Returns
        -------
        table : data frame
            polars if X was, else pandas, with three rows for each comparison. Its columns are
            ``subgroup``, ``n_patients``, ``n_held_out``, ``effect``, its limits ``lower`` and
            ``upper``, and ``comparison``. A risk difference also has the number needed to treat,
            as in `SubgroupEffects.summary`.
        """
        check_is_fitted(self)
        return make_frame(self._result.table, self._library)


def with_rules(subgroups: Any) -> Any:
    """A plan in which each finder, which was fitted to an earlier trial, is its result."""
    if isinstance(subgroups, Mapping):
        return {key: _as_rule(value) for key, value in subgroups.items()}
    if isinstance(subgroups, list | tuple):
        return [*map(_as_rule, subgroups)] if has_finder(subgroups) else subgroups
    return _as_rule(subgroups)


def _as_rule(value: Any) -> Any:
    if not _is_finder(value):
        return value
    finder = unwrapped(value)[0]
    check_is_fitted(
        finder, msg="subgroups has a %(name)s that is not fitted. Fit it to the earlier trial."
    )
    return result_of(finder, FinderResult)


def _is_finder(value: Any) -> bool:
    return isinstance(
        value.estimator if isinstance(value, FrozenEstimator) else value, SubgroupFinder
    )


def has_finder(subgroups: Any) -> bool:
    if isinstance(subgroups, Mapping):
        subgroups = [*subgroups.values()]
    return any(map(_is_finder, subgroups if isinstance(subgroups, list | tuple) else [subgroups]))


def with_same_finders(copy: Any, subgroups: Any) -> Any:
    """A rule is a setting, so a clone keeps the fitted finders that scikit-learn would reset."""
    if has_finder(subgroups):
        copy.subgroups = deepcopy(subgroups)
    return copy
