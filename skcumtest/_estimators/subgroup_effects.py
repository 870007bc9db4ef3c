"""The effect in subgroups that were named before the outcomes were seen."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats
from skcumtest._estimators.base import TrialEstimator
from skcumtest._estimators.diagnostics import warn_about_numbers_as_text, warn_of_suspects
from skcumtest._estimators.parameters import (
    is_integer,
    require,
    require_horizon,
    require_scale,
    require_share,
)
from skcumtest._residuals import on_scale
from skcumtest._subgroups.effects import compare, per_comparison
from skcumtest._subgroups.forest import Forest, grow_forest
from skcumtest._subgroups.groups import MAX_LEVELS, Groups, partition
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.columns import Column, read_vector
from skcumtest._trial.covariates import Covariates, named_columns
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._trial.outcome import Outcome
from skcumtest._warnings import warn


class SubgroupEffects(TrialEstimator):
    """The table behind a forest plot: the effect overall, and in each subgroup.

    Each interval holds by itself, so among twenty subgroups one will miss the overall effect by
    chance. The tests say whether a difference is real, and ``shrunken`` says how much of it to
    expect in a new trial. `plot.SubgroupForestDisplay` draws the table.

    Parameters
    ----------
    subgroups : list, mapping or None, default=None
        The columns of X to divide the patients by; None is all. Each gives its levels (the 20
        largest), or thirds if it has more than six numbers. A mapping can give a column a number
        of groups or a list of cut-points instead, as in ``{"age": [65], "bmi": 4, "sex": None}``.
        For any other subgroup, add a column that says who is in it.
    confidence_level : float, default=0.95
        Of the intervals.
    control : label or None, default=None
        The arm that each other is compared with. None is the first in category or sorted order.
    effect_scale : {"auto", "difference", "odds", "rate", "hazard"}, default="auto"
        Effects are differences of means, or else odds, rate or hazard ratios. They allow for the
        design, and are not adjusted for covariates.
    horizon : float or None, default=None
        For a survival outcome: effects are differences in the mean time alive up to this time.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of columns whose values have no order.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment.

    Attributes
    ----------
    effect_ : float
        In all patients. With three or more unordered arms, this and the next two are arrays, with
        an entry for each arm against the control.
    effect_ci_ : tuple of float
        Its lower and upper confidence limits.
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
    >>> from skcumtest import SubgroupEffects
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_samples=2000, random_state=0)  # effects are 0 and 2
    >>> effects = SubgroupEffects({0: [0.5]}).fit(trial.data, trial.target, trial.treatment)
    >>> effects.summary()[["subgroup", "effect"]].round(0)
        subgroup  effect
    0  up to 0.5     ...0.0
    1   over 0.5     2.0
    """

    _forest: Forest
    _library: str

    def __init__(
        self,
        subgroups: Any = None,
        *,
        confidence_level: float = 0.95,
        control: Any = None,
        effect_scale: str = "auto",
        horizon: float | None = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
    ) -> None:
        self.subgroups = subgroups
        self.confidence_level = confidence_level
        self.control = control
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column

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
        require_scale(self.effect_scale, None)
        require_horizon(self.horizon)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = read_trial(X, y, design, self.treatment_column, self.categorical_features)
        groups = self._groups(trial.covariates)
        warn_about_numbers_as_text(trial.covariates, self.categorical_features)
        warn_of_suspects(trial)
        return self._estimate(trial, groups)

    def _estimate(self, trial: Trial, groups: dict[str, Groups]) -> Self:
        measured, scale = on_scale(trial, self.effect_scale, self.horizon)
        forest = grow_forest(
            groups,
            compare(measured, scale, self.control),
            _events(trial.outcome, scale, self.horizon),
            self.confidence_level,
        )
        for name, overall in zip(forest.comparisons, forest.effects[0], strict=True):
            if not np.isfinite(overall).all():
                warn(f"{name} has no overall estimate: an arm has too few patients or events.")
        return self._commit(
            trial.X,
            effect_=per_comparison(forest.effects[0, :, 0]),
            effect_ci_=per_comparison(forest.effects[0, :, 1:]),
            comparison_=per_comparison(np.array(forest.comparisons, object)),
            event_=measured.outcome.event,
            effect_scale_=scale,
            _forest=forest,
            _library=frame_library(trial.X),
        )

    def _groups(self, covariates: Covariates) -> dict[str, Groups]:
        asked = self.subgroups
        if asked is None:
            asked = covariates.positions.tolist()
        if not isinstance(asked, Mapping):
            mask = named_columns(asked, covariates, "subgroups", "None, a mapping")
            is_mask = all(isinstance(each, bool | np.bool_) for each in asked)
            asked = dict.fromkeys(np.flatnonzero(mask).tolist() if is_mask else asked)
        require(len(asked), "subgroups", "None, or name at least one column", self.subgroups)
        groups = {}
        for key, how in asked.items():
            index = covariates.index(key, "subgroups")
            name, column = covariates.name(index), covariates.column(index)
            if is_integer(how, 2) and how <= MAX_LEVELS:
                how = int(how)
            elif how is not None:
                how = _read_cuts(name, column, how)
            groups[name] = partition(name, column, how)
        return groups

    def summary(self) -> Any:
        """One row for each subgroup and comparison.

        Returns
        -------
        table : data frame
            polars if X was, else pandas. Its columns are ``covariate``, ``subgroup``,
            ``n_patients``, ``effect``, its limits ``lower`` and ``upper``, ``shrunken`` (the effect
            drawn towards the overall one), ``n_treated``, ``n_control``, ``events_treated``,
            ``events_control`` (NaN if the outcome has no events) and ``comparison``. Counts are
            not weighted, and of doses the lowest is the control. A subgroup with too few patients
            or events has limits that exclude nothing.
        """
        check_is_fitted(self)
        return make_frame(self._forest.table(), self._library)


def _read_cuts(name: str, column: Column, cuts: Any) -> Floats:
    """In the terms of a `Rule`'s bounds."""
    what = f"subgroups[{name!r}]"
    rule = f"None, 2 to {MAX_LEVELS} groups, or for an ordered column a list of cut-points"
    require(column.ordered and np.ndim(cuts) == 1 and len(cuts), what, rule, cuts)
    read = read_vector(cuts, what)
    if column.labels:
        values, rule = read.recoded(column.labels), f"among its labels, {list(column.labels)}"
    else:
        is_alike = not read.labels and read.kind == column.kind
        values = read.require_numbers(name, column.anchor) if is_alike else np.full(1, np.nan)
        rule = f"a list of {column.kind}s"
    require(np.isfinite(values).all(), what, rule, cuts)
    return np.unique(values)


def _events(outcome: Outcome, scale: str, horizon: float | None) -> Floats | None:
    """Each patient's, if the outcome has such things."""
    y = outcome.values
    if outcome.times is not None:
        return y * (outcome.times <= (horizon or np.inf))
    if scale == "rate" or outcome.exposure is not None:
        return y if np.all(y % 1 == 0) else None
    return 1.0 * (y == y.max()) if len(np.unique(y)) == 2 else None
