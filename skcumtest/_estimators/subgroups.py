"""From a covariate to a subgroup, with honest estimates of the effect in it."""

from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Mask
from skcumtest._estimators.base import TrialEstimator
from skcumtest._estimators.diagnostics import warn_about_numbers_as_text, warn_of_suspects
from skcumtest._estimators.parameters import (
    draw_seed,
    is_integer,
    require,
    require_horizon,
    require_scale,
    require_share,
)
from skcumtest._residuals import on_scale
from skcumtest._subgroups.effects import compare, per_comparison
from skcumtest._subgroups.holdout import hold_out, require_searchable
from skcumtest._subgroups.intervals import normal_point, shown
from skcumtest._subgroups.rules import Subgroup
from skcumtest._subgroups.search import Candidate, Candidates, Search
from skcumtest._subgroups.whole_trial import Estimates, estimate_after_search
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._warnings import warn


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
        As in the tests. It sharpens the search; the reported effects are not adjusted.
    effect_scale : {"auto", "difference", "odds", "rate", "hazard"}, default="auto"
        Effects are differences of means, or else odds, rate or hazard ratios. With more than
        two values of y, the odds are those of a higher value.
    horizon : float or None, default=None
        For a survival outcome: effects are differences in the mean time alive up to this time.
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
        Such as ``age <= 64``. Of a threshold's two sides it names the one where the effect looks
        stronger. Patients without a value are neither inside nor outside.
    effect_inside_, effect_outside_ : float
        The effect in each part; NaN if its patients cannot tell.
    difference_ : float
        Inside less outside, or for ratios, inside over outside.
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
    effect_scale_ : {"difference", "odds", "rate", "hazard"}
        The scale that was used.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all were strings.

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
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_rule" in state:
            state = state | dict.fromkeys(
                ("stability_", "crossover_pvalue_", "largest_difference_"), np.nan
            )
            state["_subgroup"] = Subgroup((state.pop("_rule"),), (state.pop("_position"),))
            state["covariates_"] = (state["covariate_"],)
        super().__setstate__(state)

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
        warn_of_suspects(trial)
        seed = draw_seed(self.random_state)
        search, held_out = self._prepare(trial, seed)
        chosen = self._choose(search, ~held_out)
        subgroup, comparisons = chosen.subgroup, search.comparisons
        inside, outside = subgroup.sides(trial.covariates)
        if self.holdout is None:
            found = estimate_after_search(search, chosen, self.confidence_level, seed)
        else:
            found = self._measure(search, inside & held_out, outside & held_out)
        if np.isinf(found.effects[:, :2]).any():
            warn(
                f"The {'held-out ' * bool(self.holdout)}patients on one side of {subgroup} are too "
                "few, or have too few events in an arm, to estimate its effect. Raise min_size"
                + (
                    "."
                    if comparisons[0].scale == "difference"
                    else ", or use the difference scale."
                )
            )

        scale = comparisons[0].scale
        effects, fitted = shown(found.effects, scale), {}
        for k, name in enumerate(("effect_inside", "effect_outside", "difference")):
            fitted[f"{name}_"] = per_comparison(effects[:, k, 0])
            fitted[f"{name}_ci_"] = per_comparison(effects[:, k, 1:])
        parts = np.array([inside, outside, inside | outside])
        names = [str(subgroup), "the others", "difference" if scale == "difference" else "ratio"]

        def count(masks: Mask) -> np.ndarray:
            return np.concatenate([masks[:, each.patients].sum(axis=1) for each in comparisons])

        return self._commit(
            X,
            **fitted,
            stability_=found.stability,
            crossover_pvalue_=per_comparison(found.crossover),
            largest_difference_=per_comparison(shown(found.largest, scale)),
            covariate_=subgroup.rules[0].name,
            covariates_=tuple(rule.name for rule in subgroup.rules),
            rule_=str(subgroup),
            comparison_=per_comparison(np.array([each.name for each in comparisons], object)),
            event_=search.trial.outcome.event,
            effect_scale_=scale,
            _subgroup=subgroup,
            _library=frame_library(X),
            _table={
                "subgroup": names * len(comparisons),
                "n_patients": count(parts),
                "n_held_out": count(parts & held_out),
                **dict(zip(("effect", "lower", "upper"), effects.reshape(-1, 3).T, strict=True)),
                "comparison": [each.name for each in comparisons for _ in names],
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
        return read_trial(X, y, design, self.treatment_column, self.categorical_features)

    def _prepare(self, trial: Trial, seed: int) -> tuple[Search, Mask]:
        """The search, and who is held out of it."""
        trial, scale = on_scale(trial, self.effect_scale, self.horizon)
        if self.holdout is None:  # Not even the folds of a regressor may change the rule.
            held_out, seed = np.zeros(len(trial.rows), dtype=bool), 0
        else:
            held_out = hold_out(trial, self.holdout, seed)
        comparisons = compare(trial, scale, self.control)
        for comparison in comparisons:
            require_searchable(comparison, ~held_out, self.holdout)
        index = None if self.covariate is None else trial.covariates.index(self.covariate)
        least = int(self.min_size if self.min_size >= 1 else np.ceil(self.min_size * len(held_out)))
        candidates = Candidates.of(trial, index, least, self.depth, self.holdout is None)
        return Search.among(~held_out, trial, comparisons, candidates, self.adjust, seed), held_out

    def _choose(self, search: Search, searched: Mask) -> Candidate:
        if chosen := search.best(searched):
            return chosen
        covariates, where = search.trial.covariates, "any covariate"
        if self.covariate is not None:
            where = repr(covariates.name(covariates.index(self.covariate)))
        raise ValueError(
            f"No subgroup of {where} has {search.candidates.least:,} patients both inside and "
            "outside. Lower min_size, or choose a covariate that varies more."
        )

    def _measure(self, search: Search, inside: Mask, outside: Mask) -> Estimates:
        """On patients who had no part in the search, for whom ordinary intervals hold."""
        z, tables = normal_point(self.confidence_level), []
        for comparison in search.comparisons:
            first, second = comparison.effect(inside), comparison.effect(outside)
            tables.append([each.limits(z) for each in (first, second, first.less(second))])
        unknown: Floats = np.full(len(tables), np.nan)
        return Estimates(np.array(tables), unknown, unknown, np.nan)

    def predict(self, X: Any) -> Mask:
        """Whether each row of X meets the rule; False where a value is missing."""
        self._check_columns(X)
        return self._subgroup.sides(read_covariates(X))[0]

    def summary(self) -> Any:
        """The effects inside and outside the subgroup, and their difference or ratio.

        Returns
        -------
        table : data frame
            polars if X was, else pandas, with three rows for each comparison. Its columns are
            ``subgroup``, ``n_patients``, ``n_held_out``, ``effect``, its limits ``lower`` and
            ``upper``, and ``comparison``.
        """
        check_is_fitted(self)
        return make_frame(self._table, self._library)
