"""The effect in prespecified subgroups."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._diagnostics import check
from skcumtest._effects import CONFIDENCE_LEVEL, compare, per_comparison, read_adjustment
from skcumtest._estimators.parameters import require_scale
from skcumtest._estimators.subgroups import with_rules, with_same_finders
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._reading import read_trial
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.forest import SubgroupResult, estimate_subgroups
from skcumtest._subgroups.groups import MAX_LEVELS
from skcumtest._subgroups.plan import read_plan, warn_if_unlike_finders
from skcumtest._trial import DesignArguments, read_given
from skcumtest._trial.frames import make_frame
from skcumtest._validation import require_flag, require_horizon, require_share


class SubgroupEffects(TrialEstimator):
    """The table behind a forest plot: the effect overall, and in each subgroup.

    An effect is the average treatment effect over the group's patients, under any allocation.
    The intervals are pointwise, so among twenty subgroups one will miss the overall effect by
    chance. The tests say whether a difference is real, and ``shrunken`` says how much of it to
    expect in a new trial. `plot.SubgroupForestDisplay` draws the table.

    Parameters
    ----------
    subgroups : list, mapping, SubgroupFinder or None, default=None
        The columns of X to divide the patients by; None is all. Each gives its levels, or tertile
        groups if it has more than six numeric values. A mapping can give a column a number of
        groups or a list of cut-points instead, as in ``{"age": [65], "bmi": 4, "sex": None}``; or
        it can merge levels, as in ``{"country": {"Europe": ["FR", "DE"]}}``, where any other level
        keeps its own row. For any other subgroup, add a column that says who is in it. A finder
        that was fitted to an earlier trial gives the two sides of its rule; it may also be an item
        of the list, or a value of the mapping under a name of your choice.
    confidence_level : float, default=0.95
        Of the intervals.
    control : label or None, default=None
        The reference arm. None is the first in category or sorted order.
    adjust_for : array-like, "all" or None, default=None
        Names, indices or a mask of baseline columns, on which each arm gets its own regression in
        each subgroup that has five patients or events for each term. "all", and any smaller
        subgroup, uses a cross-fitted prediction from the columns. Either narrows the intervals and
        leaves the estimand unchanged. Where it would raise a standard error by over 10% and remove
        no bias, a simpler adjustment or none is used, with a warning. You must exclude any column
        that was measured after randomisation: adjusting for one biases the effects.
    given : array-like or None, default=None
        Names, indices or a mask of columns. Contrasts and p-values for interaction are then
        conditional on these; for pooled trials, give the trial. A given column's own are NaN.
    effect_scale : str, default="auto"
        As in `CombinedInteractionTest`.
    horizon : float or None, default=None
        For a survival outcome: the time up to which the restricted mean survival time, or with
        ``effect_scale="risk"`` the cumulative incidence, is compared.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of unordered categorical columns.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment.
    closed : {"right", "left"}, default="right"
        The end of a range that includes a cut-point of yours: "up to 65" and "over 65", or else
        "under 65" and "65 and over".
    max_levels : int or None, default=20
        Of a column with more levels, the smallest become one row, "(the others)". None shows all.
    conditional : bool, default=False
        True gives, in place of the average effect, the treatment's coefficient in the scale's own
        regression on the arms, ``adjust_for`` and the strata: linear, logistic, Poisson,
        proportional-odds or Cox, as R fits them. Each subgroup has its own model, and "all" puts
        every column in it. With many small strata, an odds or risk ratio is Mantel and Haenszel's.
        A horizon, a rate difference and a propensity have no such model.
    population : {"all", "treated", "overlap"}, default="all"
        With ``propensity="estimate"``, over whom effects are averaged: all patients who are not
        trimmed, the treated among them, or all with the weights e(1 - e) of their propensity e.

    Attributes
    ----------
    effect_ : float
        In all patients. With three or more unordered arms, this and the next four are arrays, with
        an entry for each arm against the control.
    effect_ci_ : tuple of float
        Its lower and upper confidence limits.
    effect_error_ : float
        Its standard error, or that of the log of a ratio.
    effect_pvalue_ : float
        Two-sided, against no effect. It is under 0.05 just if the 95% interval excludes that, and
        likewise at every level.
    number_needed_to_treat_ : float
        For a risk difference whose interval excludes 0: the patients to treat for one event more or
        fewer. Otherwise NaN.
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
    Ye, Shao, Yi and Zhao (2023), doi:10.1080/01621459.2022.2049278, for the standardised means;
    Miettinen and Nurminen (1985) and Gart and Nam (1988), as in R's ratesci, for the score limits;
    Li, Morgan and Zaslavsky (2018), arXiv:1404.1785, for the weights behind ``given``. The limits
    for skewed outcomes and the shrinkage are ours, and rest on the manual's study of subgroups.

    Examples
    --------
    >>> from skcumtest import SubgroupEffects
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=2000, random_state=0)  # effects are 0 and 2
    >>> effects = SubgroupEffects({0: [0.5]}).fit(trial.data, trial.target, trial.treatment)
    >>> effects.summary()[["subgroup", "effect"]].round(0)
        subgroup  effect
    0  up to 0.5     ...0.0
    1   over 0.5     2.0
    """

    _result: SubgroupResult

    def __init__(
        self,
        subgroups: Any = None,
        *,
        confidence_level: float = CONFIDENCE_LEVEL,
        control: Any = None,
        adjust_for: Any = None,
        given: Any = None,
        effect_scale: str = "auto",
        horizon: float | None = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        closed: str = "right",
        max_levels: int | None = MAX_LEVELS,
        conditional: bool = False,
        population: str = "all",
    ) -> None:
        self.subgroups = subgroups
        self.confidence_level = confidence_level
        self.control = control
        self.adjust_for = adjust_for
        self.given = given
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column
        self.closed = closed
        self.max_levels = max_levels
        self.conditional = conditional
        self.population = population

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
        """Estimate the effects.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        require_share("confidence_level", self.confidence_level)
        require_flag("conditional", self.conditional)
        require_scale(self.effect_scale, None)
        require_horizon(self.horizon)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = read_trial(
            X, y, design, self.treatment_column, self.categorical_features, step=self
        )
        given = read_given(self.given, trial)
        plan = with_rules(self.subgroups)
        groups = read_plan(plan, trial, self.closed, self.max_levels)
        estimand = Estimand.of(
            trial, self.effect_scale, self.horizon, self.control, self.population
        )
        check(trial, estimand)
        adjustment = read_adjustment(self.adjust_for, trial, estimand)
        comparisons = compare(trial, estimand, adjustment, given, self.conditional)
        warn_if_unlike_finders(plan, comparisons[0])
        result = estimate_subgroups(groups, estimand, comparisons, self.confidence_level)
        return self._adopt(X, result, trial.assignment.overlap)

    def _attributes(self, result: SubgroupResult) -> dict[str, Any]:
        forest = result.forest
        needed = forest.numbers_needed
        overall_needed = (
            np.full(len(forest.comparisons), np.nan) if needed is None else needed[0, :, 0]
        )
        return {
            "effect_": per_comparison(forest.effects[0, :, 0]),
            "effect_ci_": per_comparison(forest.limits[0]),
            "effect_error_": per_comparison(forest.errors[0]),
            "effect_pvalue_": per_comparison(forest.or_blank(forest.effect_pvalues)[0]),
            "number_needed_to_treat_": per_comparison(overall_needed),
            "comparison_": per_comparison(np.array(forest.comparisons, object)),
            "event_": result.estimand.event,
            "effect_scale_": result.estimand.effect_scale,
        }

    def __sklearn_clone__(self) -> Self:
        return with_same_finders(super().__sklearn_clone__(), self.subgroups)

    def summary(self) -> Any:
        """One row for each subgroup and comparison.

        Returns
        -------
        table : data frame
            polars if X was, else pandas, with these columns:

            - ``covariate``, ``subgroup`` and ``n_patients``.
            - ``effect``, and its limits ``lower`` and ``upper``. A subgroup with too few patients
              or events, or that was not followed to the horizon, has uninformative limits.
              If just one arm has no events, a ratio is 0 or infinite, and has one exact limit.
            - ``shrunken``: the empirical-Bayes estimate, shrunk towards the overall effect.
            - ``n_treated``, ``n_control``, ``events_treated`` and ``events_control``. Counts are
              not weighted, events are NaN if the outcome has none, and of doses the lowest is the
              control.
            - ``comparison``.
            - ``std_error``: of the effect, or of the log of a ratio.
            - ``mean_treated`` and ``mean_control``: the mean, risk, rate or restricted mean time
              under each arm, adjusted as the effect is. They are NaN for doses, hazards,
              proportional odds and conditional effects.
            - ``contrast``, ``contrast_lower`` and ``contrast_upper``: the effect minus that of the
              covariate's first subgroup, or for ratios, divided by it. That subgroup's own are NaN,
              and so are all if it has no estimate, or with ``given`` no patients like the other's.
            - ``interaction_pvalue``: against equal effects in the covariate's subgroups, apart
              from "(missing)", "(new labels)" and any that say nothing about the effect. It is
              Wald's test, or with few events a conditional likelihood-ratio test, and is not
              corrected for multiplicity.
            - For a risk difference only, ``number_needed_to_treat``, ``number_needed_lower`` and
              ``number_needed_upper``: for one event more or fewer, where the limits exclude 0.
            - For survival only, ``median_treated``, ``median_treated_lower``,
              ``median_treated_upper`` and ``person_time_treated``, and the same for the control:
              the Kaplan-Meier median, NaN if it is not reached, and the sum of the times.
            - ``pvalue``: against no effect in the subgroup. It agrees with the limits.
            - ``trend_pvalue``: against no linear trend of the effect over the ranks of the
              covariate's subgroups, if they are ordered and three or more have an estimate.
        """
        check_is_fitted(self)
        forest = self._result.forest
        return make_frame(forest.columns() | forest.later_columns(), self._library)
