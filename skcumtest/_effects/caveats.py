"""Warnings about effects that are missing, or that rest on less than the user would think."""

import numpy as np

from skcumtest._effects.adjustment import MOST_INFLATION
from skcumtest._effects.comparison import Comparison
from skcumtest._effects.conditional import EVENTS_PER_TERM
from skcumtest._effects.effect import Effect
from skcumtest._effects.units import count_informative_units
from skcumtest._messages import Message, Setting
from skcumtest._warnings import warn

# A group is named if splitting strata has multiplied its error by more than this.
_COSTLY = 2
# A smaller group has little information whatever the strata, and its wide limits say so.
_LEAST_TO_BLAME_STRATA = 10
_MOST_NAMED = 6
# With fewer degrees of freedom, Student's limits are over twice as far out as the normal ones.
_FEW_DEGREES = 2.5


class Caveats:
    """Gathers what must be said of some groups, to say each thing once.

    The windows and cells of a plot are small by design, so wide limits there need no warning.
    """

    def __init__(self, comparisons: list[Comparison], is_for_plot: bool = False) -> None:
        self._comparisons = comparisons
        self._checks_weights = comparisons[0].trial.assignment.is_observational and not is_for_plot
        self._not_followed: dict[str, None] = {}
        self._thin: dict[str, None] = {}
        self._overfitted: dict[str, None] = {}
        self._dominated: dict[str, None] = {}
        self._adjustment = AdjustmentNotes()
        for each in comparisons:
            self._adjustment.note("the whole trial", each.overall)
            if each.overall.is_overfitted:
                self._overfitted["the whole trial"] = None

    def note(self, group: str, comparison: Comparison, effect: Effect) -> None:
        if not effect.is_followed:
            self._not_followed[group] = None
        if effect.is_overfitted:
            self._overfitted[group] = None
        if self._checks_weights and effect.freedom < _FEW_DEGREES:
            self._dominated[group] = None
        self._adjustment.note(group, effect)
        if _cost_of_splitting(comparison, effect) > _COSTLY:
            self._thin[group] = None

    def warn(self) -> None:
        people = self._comparisons[0].trial.people
        for comparison in self._comparisons:
            if n_outside := np.count_nonzero(comparison.allocation.variance == 0):
                warn(
                    f"{n_outside:,} of {len(comparison.trial.rows):,} {people} are in strata that "
                    f"lack an arm of the comparison {comparison.name}. Its effects "
                    f"{'rest on' if comparison.model else 'are averages over'} the other {people}."
                )
            if comparison.model is None and not _bears_named_columns(comparison):
                warn(
                    Message(
                        Setting("adjust_for"),
                        f" has too many terms for the patients or events of {comparison.name}, so "
                        "its effects are adjusted for one prediction from those columns, or with "
                        "very few events not at all. For a regression on them, name fewer.",
                    )
                )
        self._adjustment.warn()
        if self._overfitted:
            warn(
                Message(
                    f"The conditional model has under {EVENTS_PER_TERM} events for each "
                    f"coefficient in {_some(self._overfitted)}. That biases a ratio away from 1, "
                    "and its interval misses too often. Use fewer strata, or fewer columns in ",
                    Setting("adjust_for"),
                    ".",
                )
            )
        if self._not_followed:
            warn(
                Message(
                    f"There is no estimate for {_some(self._not_followed)}: in one arm or more, "
                    "nobody there was followed to ",
                    Setting("horizon", self._comparisons[0].scale.horizon),
                    ". Use an earlier horizon, or larger groups.",
                )
            )
        if self._dominated:
            more_even = ", or the more even weights of ", Setting("population", "overlap")
            warn(
                Message(
                    f"A few {people} carry nearly all of an arm's weight in "
                    f"{_some(self._dominated)}, so the limits there are very wide. Use larger "
                    "groups",
                    *(more_even if self._comparisons[0].population != "overlap" else ()),
                    ".",
                )
            )
        if self._thin:
            warn(
                f"Small strata leave little information on {_some(self._thin)}: {people} there "
                "are parted from those whom they were matched with, which at least doubles the "
                "error. A subgroup that keeps strata whole loses nothing."
            )


class AdjustmentNotes:
    """The groups in which adjusting cost precision, for one warning of each kind."""

    def __init__(self) -> None:
        self._fell_back: dict[str, None] = {}
        self._biased: dict[str, None] = {}

    def note(self, group: str, effect: Effect) -> None:
        if effect.fell_back:
            self._fell_back[group] = None
        if effect.removes_bias:
            self._biased[group] = None

    def warn(self) -> None:
        cost = f"the standard error by over {MOST_INFLATION - 1:.0%}"
        if self._fell_back:
            warn(
                f"Covariate adjustment would raise {cost} for {_some(self._fell_back)}. Those "
                "effects are unadjusted, or adjusted for a cross-fitted prediction in place of the "
                "named columns. The usual causes are outlying covariate values and small arms."
            )
        if self._biased:
            warn(
                f"Covariate adjustment raises {cost} for {_some(self._biased)}. It was kept, since "
                "it shifts the estimate by more than chance explains. Check whether censoring or "
                "missing outcomes depend on the covariates, which biases an unadjusted effect."
            )


def _some(groups: dict[str, None]) -> str:
    listed = "; ".join(list(groups)[:_MOST_NAMED])
    n_more = len(groups) - _MOST_NAMED
    return f"{listed}; and {n_more:,} more groups" if n_more > 0 else listed


def _cost_of_splitting(comparison: Comparison, effect: Effect) -> float:
    """Roughly the factor by which a group's error grows, since it cuts through the strata."""
    trial = comparison.trial
    doses = comparison.allocation.doses
    patients = effect.patients[~np.isnan(doses[effect.patients])]
    if not trial.assignment.is_stratified or len(patients) < _LEAST_TO_BLAME_STRATA:
        return 1.0
    if comparison.scale.compares_within_strata or comparison.model:
        # It needs both arms of a stratum in the group.
        strata = trial.assignment.strata[patients]
        differs = doses[patients] != doses[patients[np.searchsorted(strata, strata)]]
        share_used = np.isin(strata, strata[differs]).mean()
        return float(share_used**-0.5) if share_used else np.inf
    # What a small stratum's patients share cancels only if they stay together.
    overall = comparison.overall
    if trial.assignment.is_clustered or not all(
        0 < each.error < np.inf for each in (effect, overall)
    ):
        return 1.0
    gain = _error_over_independent(overall)
    return _error_over_independent(effect) / gain if gain < 1 else 1.0


def _error_over_independent(effect: Effect) -> float:
    return float(1 / np.linalg.norm(effect.influences / effect.error))


def _bears_named_columns(comparison: Comparison) -> bool:
    """Whether the whole trial can be regressed on the columns of ``adjust_for``, if any."""
    adjustment = comparison.adjustment
    target = comparison.target
    if not (adjustment.regresses_on_columns and len(adjustment.trial.covariates) and target.any()):
        return True
    parts = comparison.allocation.sides & target if comparison.has_arm_means else [target]
    n_informative = min(
        count_informative_units(np.flatnonzero(part), comparison.allocation, comparison.scale)
        for part in parts
    )
    return adjustment.named_terms(np.flatnonzero(target), n_informative) is not None
