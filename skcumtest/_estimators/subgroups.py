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
from skcumtest._residuals import compute_residuals, on_scale
from skcumtest._residuals.ratio_scales import require_events
from skcumtest._subgroups.effects import describe, estimate_effect
from skcumtest._subgroups.rules import Rule
from skcumtest._subgroups.search import best_subgroup
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.covariates import read_covariates
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._trial.treatment import MIN_ARM, require_comparison, require_one_effect
from skcumtest._warnings import warn


class SubgroupFinder(TrialEstimator):
    """Find the threshold, interval or set of levels where the treatment's effect differs most.

    An effect measured on the patients who suggested the subgroup is exaggerated. So the rule is
    chosen on a random part of the trial, and effects are estimated on the rest. Their intervals
    then hold for the rule that was found, whether or not there is an interaction. Fix
    ``random_state`` beforehand: trying seeds until the result pleases undoes that.

    Parameters
    ----------
    covariate : str, int or None, default=None
        The column of X to search. None searches all of them, and takes the best.
    min_size : float or int, default=0.1
        The fewest patients inside the subgroup, and outside it: a share of the trial, or a number.
    holdout : float, default=0.5
        The share of patients, or of clusters, kept out of the search, to estimate the effects.
    confidence_level : float, default=0.95
        Of the intervals.
    control : label or None, default=None
        The arm that effects are measured against. None is the first in category or sorted order.
    adjust : {"auto", "linear"}, regressor or None, default="auto"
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
        Decides who is held out.

    Attributes
    ----------
    covariate_ : str
        The covariate in the rule.
    rule_ : str
        Such as ``age <= 64``. Of a threshold's two sides it names the one where the effect looks
        stronger. Patients without a value are neither inside nor outside.
    effect_inside_, effect_outside_ : float
        The effect in the held-out patients of each part; NaN if they cannot tell.
    difference_ : float
        Inside less outside, or for ratios, inside over outside.
    effect_inside_ci_, effect_outside_ci_, difference_ci_ : tuple of float
        The lower and upper confidence limits.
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
    >>> finder = SubgroupFinder(random_state=0).fit(trial.data, trial.target, trial.treatment)
    >>> finder.predict([[0.9, 0, 0, 0], [0.1, 0, 0, 0]])  # The effect is 2 above 0.5, and 0 below.
    array([ True, False])
    >>> round(finder.difference_)
    2
    """

    _rule: Rule
    _position: int
    _table: dict[str, Any]
    _library: str

    def __init__(
        self,
        covariate: str | int | None = None,
        *,
        min_size: float = 0.1,
        holdout: float = 0.5,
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
        self.confidence_level = confidence_level
        self.control = control
        self.adjust = adjust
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

        The arguments are those of `CombinedInteractionTest.fit`, but the treatment must be two
        arms or doses.
        """
        size = self.min_size
        holds = is_integer(size, 1) or (isinstance(size, Real) and 0 < size <= 0.5)
        require(holds, "min_size", "a share above 0 and at most 0.5, or a number of patients", size)
        require_share("holdout", self.holdout)
        require_share("confidence_level", self.confidence_level)
        require_scale(self.effect_scale, self.adjust)
        require_horizon(self.horizon)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = read_trial(X, y, design, self.treatment_column, self.categorical_features)
        require_one_effect(trial.treatment, "SubgroupFinder")
        warn_about_numbers_as_text(trial.covariates, self.categorical_features)
        warn_of_suspects(trial)
        trial, scale = on_scale(trial, self.effect_scale, self.horizon)
        seed = draw_seed(self.random_state)
        held_out = _hold_out(trial, self.holdout, seed)
        trial = trial.with_control(self.control)
        index, rule = self._search(trial, ~held_out, scale, seed)

        sides = _sides(trial, index, rule)
        inside, outside = (estimate_effect(trial, side & held_out, scale) for side in sides)
        effects = inside, outside, inside.less(outside)
        if np.isinf(effects[2].error):
            warn(
                f"The held-out patients on one side of {rule} are too few, or have too few events "
                "in an arm, to estimate its effect. Raise min_size."
            )
        table: Floats = np.array([each.interval(scale, self.confidence_level) for each in effects])
        fitted: dict[str, Any] = {}
        for name, row in zip(
            ("effect_inside", "effect_outside", "difference"), table.tolist(), strict=True
        ):
            fitted |= {f"{name}_": row[0], f"{name}_ci_": tuple(row[1:])}
        parts = np.array([*sides, sides[0] | sides[1]])
        return self._commit(
            X,
            **fitted,
            covariate_=rule.name,
            rule_=str(rule),
            comparison_=describe(trial, scale),
            event_=trial.outcome.event,
            effect_scale_=scale,
            _rule=rule,
            _position=trial.covariates.positions[index],
            _library=frame_library(X),
            _table={
                "subgroup": [
                    str(rule),
                    "the others",
                    "difference" if scale == "difference" else "ratio",
                ],
                "n_patients": parts.sum(axis=1),
                "n_held_out": (parts & held_out).sum(axis=1),
                **dict(zip(("effect", "lower", "upper"), table.T, strict=True)),
                "comparison": [describe(trial, scale)] * 3,
            },
        )

    def _search(self, trial: Trial, searched: Mask, scale: str, seed: int) -> tuple[int, Rule]:
        covariates, patients = trial.covariates, np.flatnonzero(searched)
        part = trial.take(patients)
        sizes = np.bincount(part.treatment.codes, minlength=len(part.treatment.labels))
        if len(patients) < 2 * MIN_ARM or (sizes.min() < MIN_ARM and not part.treatment.continuous):
            raise ValueError(
                f"An arm is too small to split: holdout={self.holdout} leaves it {sizes.min()} "
                "patient(s) to search on. Lower holdout, or drop that arm."
            )
        if scale != "difference":
            require_events(trial, scale)
            require_events(part, scale, " that was not held out")
        require_comparison(part.treatment, part.strata)
        residuals = compute_residuals(part, "sign", scale, self.adjust, seed)
        if not residuals.values.any():
            warn("The outcome has no variation within arms, so the rule is arbitrary. Check y.")
        modified = residuals.modified_outcomes[0]
        weights = residuals.design.variances[0] * (
            residuals.information if len(residuals.information) else 1
        )
        modified = modified / (np.sqrt(modified @ modified / weights.sum()) or 1)

        indices = (
            range(len(covariates)) if self.covariate is None else [covariates.index(self.covariate)]
        )
        least = int(self.min_size if self.min_size >= 1 else np.ceil(self.min_size * len(searched)))
        found = {
            j: candidate
            for j in indices
            if (
                candidate := best_subgroup(
                    covariates.name(j), covariates.column(j), patients, modified, weights, least
                )
            )
        }
        if not found:
            where = "any covariate" if self.covariate is None else repr(covariates.name(indices[0]))
            raise ValueError(
                f"No subgroup of {where} has {least:,} patients both inside and outside. Lower "
                "min_size, or choose a covariate that varies more."
            )
        index = max(found, key=lambda j: found[j].merit)
        rule, opposite = found[index].rule, found[index].opposite
        inside, outside = (
            estimate_effect(trial, side & searched, scale) for side in _sides(trial, index, rule)
        )
        return index, opposite if opposite and abs(outside.estimate) > abs(
            inside.estimate
        ) else rule

    def predict(self, X: Any) -> Mask:
        """Whether each row of X meets the rule; False where its value is missing."""
        self._check_columns(X)
        return self._rule.holds(read_covariates(X).column(self._position))

    def summary(self) -> Any:
        """The effects inside and outside the subgroup, and their difference or ratio.

        Returns
        -------
        table : data frame
            polars if X was, else pandas. Its columns are ``subgroup``, ``n_patients``,
            ``n_held_out``, ``effect``, its limits ``lower`` and ``upper``, and ``comparison``.
        """
        check_is_fitted(self)
        return make_frame(self._table, self._library)


def _sides(trial: Trial, index: int, rule: Rule) -> tuple[Mask, Mask]:
    column = trial.covariates.column(index)
    inside = rule.holds(column)
    return inside, ~inside & ~np.isnan(column.values)


def _hold_out(trial: Trial, share: float, seed: int) -> Mask:
    """The same share of each arm in each stratum. The outcome has no say, or it would leak."""
    rng, units = np.random.default_rng(seed), trial.units
    leaders = np.unique(units, return_index=True)[1]
    n, strata = len(leaders), trial.strata[leaders]
    arms = trial.treatment.codes[leaders] * (not trial.arm_varies_in_clusters)
    order = np.lexsort((rng.random(n), arms, strata))
    held_out = np.empty(n, dtype=bool)
    held_out[order] = np.diff(np.floor(share * np.arange(n + 1) + rng.random())) > 0
    if strata[-1] and np.median(np.bincount(strata)) < 8:  # Split pairs leave nothing to compare.
        turns = rng.permutation(strata[-1] + 1)
        held_out = turns[strata] < share * len(turns)
    return held_out[units]
