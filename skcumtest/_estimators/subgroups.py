"""From a covariate to a subgroup, with honest estimates of the effect in it."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Mask
from skcumtest._diagnostics.data import warn_about_numbers_as_text, warn_of_suspects
from skcumtest._diagnostics.rates import warn_if_rates_disagree
from skcumtest._effects import compare, per_comparison, read_adjustment
from skcumtest._estimators.parameters import (
    draw_seed,
    is_integer,
    require,
    require_horizon,
    require_scale,
    require_share,
)
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._residuals import on_scale, scale_for
from skcumtest._subgroups.finding import Finder, checksum, warn_of_gaps
from skcumtest._subgroups.forest import needed_columns
from skcumtest._subgroups.rules import Subgroup
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._trial.reading import with_given


class SubgroupFinder(TrialEstimator):
    """Find the threshold, interval or set of levels where the treatment's effect differs most.

    An effect measured on the patients who suggested the subgroup is exaggerated. With
    ``holdout=None`` the whole trial chooses the rule, the intervals hold for every candidate at
    once, and the estimates are corrected for the choice. Otherwise a random part of the trial
    chooses and the rest measures; fix ``random_state`` beforehand, since trying seeds until the
    result pleases undoes that.

    With three or more unordered arms there is one rule, from the arm in which it is clearest, and
    each attribute that describes an effect has one entry for each arm against the control.

    Parameters
    ----------
    covariate : str, int or None, default=None
        The column of X to search. None searches all of them, and takes the best. The intervals
        take a named one to have been chosen before the outcomes were seen.
    min_size : float or int, default=0.1
        The fewest patients inside the subgroup, and outside it: a share of the trial, or a number.
    holdout : float or None, default=0.5
        The share of patients, or of clusters, kept out of the search, to estimate the effects.
        None keeps nobody out, which finds more and gives the same rule for any seed.
    depth : {1, 2}, default=1
        2 also searches "and" rules on two covariates, of which a named ``covariate`` is one.
    confidence_level : float, default=0.95
        Of the intervals.
    control : label or None, default=None
        The arm that effects are measured against. None is the first in category or sorted order.
    adjust : {"auto", "linear", "smooth"}, regressor or None, default="auto"
        As in the tests. It sharpens the search, and leaves the reported effects alone.
    adjust_for : array-like, "all" or None, default=None
        As in `SubgroupEffects`: the baseline columns that the reported effects are adjusted for.
        It is for you to keep out any that was measured after randomisation.
    given : array-like or None, default=None
        Names, indices or a mask of columns, which are not searched. The search and ``difference_``
        are then among patients who are alike in these; for pooled trials, give the trial.
    effect_scale : str, default="auto"
        As in `CombinedInteractionTest`.
    horizon : float or None, default=None
        For a survival outcome: the time up to which the mean time without the event, or with
        ``effect_scale="risk"`` its chance, is compared.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of columns whose values have no order.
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
        The average effect over the patients of each part; NaN if its patients cannot tell.
    difference_ : float
        Inside less outside, or for ratios, inside over outside. With ``given``, it is that among
        like patients, and so not the difference of the two above.
    effect_inside_ci_, effect_outside_ci_, difference_ci_ : tuple of float
        The lower and upper confidence limits.
    stability_ : float
        How well resamples of the trial agree with the rule on who is inside: the mean correlation,
        up to 1. It is no evidence of a difference. This and the next two are NaN unless
        ``holdout=None``.
    crossover_pvalue_ : float
        Small if the treatment harms one side of some candidate split and helps the other.
    largest_difference_ : float
        An upper confidence limit on the difference, or on the ratio taken above 1, across any
        candidate split: what the trial rules out.
    comparison_ : str
        What an effect is, such as "Drug - Placebo" or, for a ratio, "Drug / Placebo".
    event_ : str or None
        For an outcome with two values, the one whose chance the effects describe.
    effect_scale_ : str
        The scale that was used.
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

    _subgroup: Subgroup
    _checksum: int | None = None  # None in an earlier release's pickle
    _table: dict[str, Any]
    _library: str

    def __init__(
        self,
        covariate: str | int | None = None,
        *,
        min_size: float = 0.1,
        holdout: float | None = 0.5,
        depth: int = 1,
        confidence_level: float = 0.95,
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
        trial = self._read(X, y, design)
        warn_about_numbers_as_text(trial.covariates, self.categorical_features)
        warn_of_suspects(replace(trial, given=()))
        scale = scale_for(trial, self.effect_scale, self.horizon)
        warn_if_rates_disagree(trial, scale)
        comparisons = compare(trial, read_adjustment(self.adjust_for, trial, scale), self.control)
        result = self._finder(trial).find(on_scale(trial, scale), comparisons)
        warn_of_gaps(result, comparisons)
        subgroup, found, held_out = result
        inside, outside = subgroup.sides(trial.covariates)
        columns = [trial.covariates.column(position) for position in subgroup.positions]

        effects = scale.shown(found.effects)
        fitted = {}
        for k, name in enumerate(("effect_inside", "effect_outside", "difference")):
            fitted[f"{name}_"] = per_comparison(effects[:, k, 0])
            fitted[f"{name}_ci_"] = per_comparison(effects[:, k, 1:])
        parts = np.array([inside, outside, inside | outside])
        names = [str(subgroup), "the others", scale.contrast_noun()]

        needed = comparisons[0].numbers_needed(effects)
        if needed is not None:
            needed[:, 2] = np.nan  # Nobody is treated for a difference between two groups.

        def count(masks: Mask) -> np.ndarray:
            return np.concatenate([masks[:, each.patients].sum(axis=1) for each in comparisons])

        return self._commit(
            X,
            **fitted,
            stability_=found.stability,
            crossover_pvalue_=per_comparison(found.crossover),
            largest_difference_=per_comparison(scale.shown(found.largest)),
            covariate_=subgroup.rules[0].name,
            covariates_=tuple(rule.name for rule in subgroup.rules),
            rule_=str(subgroup),
            comparison_=per_comparison(np.array([each.name for each in comparisons], object)),
            event_=scale.event,
            effect_scale_=scale.name,
            _subgroup=subgroup,
            _checksum=checksum(trial, columns),
            _library=frame_library(X),
            _table={
                "subgroup": names * len(comparisons),
                "n_patients": count(parts),
                "n_held_out": count(parts & held_out),
                **dict(zip(("effect", "lower", "upper"), effects.reshape(-1, 3).T, strict=True)),
                "comparison": [each.name for each in comparisons for _ in names],
                **needed_columns(needed),
            },
        )

    def _read(self, X: Any, y: Any, design: DesignArguments) -> Trial:
        size = self.min_size
        holds = is_integer(size, 1) or (isinstance(size, Real) and 0 < size <= 0.5)
        require(holds, "min_size", "a share above 0 and at most 0.5, or a number of patients", size)
        holds = self.holdout is None or (isinstance(self.holdout, Real) and 0 < self.holdout < 1)
        require(holds, "holdout", "None or a number between 0 and 1", self.holdout)
        require(is_integer(self.depth, 1) and self.depth <= 2, "depth", "1 or 2", self.depth)
        require_share("confidence_level", self.confidence_level)
        require_scale(self.effect_scale, self.adjust)
        require_horizon(self.horizon)
        trial = read_trial(X, y, design, self.treatment_column, self.categorical_features)
        return with_given(trial, self.given)

    def _finder(self, trial: Trial) -> Finder:
        index = None if self.covariate is None else trial.covariates.index(self.covariate)
        if index in trial.given:
            raise ValueError(
                f"covariate={self.covariate!r} is also given, so patients alike in it cannot "
                "differ in it. Name another."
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
        return self._subgroup.sides(read_covariates(X))[0]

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
        return make_frame(self._table, self._library)
