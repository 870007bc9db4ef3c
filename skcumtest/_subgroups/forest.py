"""The numbers of a forest plot: counts, effects, contrasts, and shrunken effects."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._effects import (
    Comparison,
    Effect,
    contrast,
    interaction_pvalue,
    normal_point,
    trend_pvalue,
)
from skcumtest._effects.caveats import Caveats
from skcumtest._effects.words import Measure, column_in_words, pvalue_in_words
from skcumtest._pickles import aliases_in
from skcumtest._resampling.corrections import adjust
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.follow_up import median_times
from skcumtest._subgroups.groups import UNPLACED, Groups
from skcumtest._subgroups.shrinkage import GroupEstimate, on_own_scale, shrink
from skcumtest._warnings import warn

__getattr__ = aliases_in(__name__)

NEEDED_COLUMNS = ("number_needed_to_treat", "number_needed_lower", "number_needed_upper")


class ForestRow(NamedTuple):
    """One subgroup and comparison in words, for a plot, a page or a terminal. Any may be empty."""

    covariate: str
    subgroup: str
    counts: tuple[str, ...]  # by arm, such as "12/80"
    means: tuple[str, ...]
    effect: str
    needed: str
    effect_pvalue: str  # This and the rest follow "p".
    pvalue: str  # for interaction
    adjusted_pvalue: str
    trend_pvalue: str


class ForestTable(NamedTuple):
    """Arrays start with (n_subgroups, n_comparisons). The first subgroup is the whole trial."""

    covariates: list[str]
    subgroups: list[str]
    comparisons: list[str]
    sizes: Integers  # treated, then control
    events: Floats | None  # likewise
    effects: Floats  # estimate, lower and upper limit
    shrunken: Floats
    errors: Floats
    means: Floats  # treated, then control
    contrasts: Floats  # with the covariate's first subgroup: estimate, lower and upper limit
    pvalues: Floats  # for interaction, the same in all of a covariate's subgroups
    numbers_needed: Floats | None = None  # for risk differences: estimate, lower and upper limit
    sides: list[tuple[str, str]] | None = None  # of each comparison: the treated and the control
    measure: Measure | None = None  # None in an earlier release's pickle, like ``sides``
    has_arms: bool = True  # A continuous dose has none.
    largest: float = np.inf  # the size that no effect can exceed
    effect_pvalues: Floats | None = None  # None in an earlier release's pickle, like the next
    trend_pvalues: Floats | None = None  # the same in all of a covariate's subgroups
    medians: Floats | None = None  # of survival times: by arm, each with its two limits
    person_times: Floats | None = None  # by arm
    model: str = ""  # the name of a conditional one; empty for average effects

    @property
    def limits(self) -> Floats:
        """Lower and upper. In ``effects`` unknown ones are infinite; here they are possible."""
        return self.effects[..., 1:].clip(-self.largest, self.largest)

    @property
    def adjusted_pvalues(self) -> Floats:
        """Those for interaction, by Holm's method over all its covariates and comparisons."""
        _, first, owners = np.unique(self.covariates, return_index=True, return_inverse=True)
        adjusted = self.pvalues[first]
        tested = ~np.isnan(adjusted)
        if tested.any():
            adjusted[tested] = adjust(adjusted[tested], "holm")
        return adjusted[owners]

    def rows(self, measure: Measure | None) -> list[list[ForestRow]]:
        """For each comparison, a row for each subgroup. A column has one number of decimals."""
        return [self._rows_of(c, measure) for c in range(len(self.comparisons))]

    def _rows_of(self, c: int, measure: Measure | None) -> list[ForestRow]:
        effects = self.effects[:, c]
        words = measure.column(effects) if measure else column_in_words(effects, False, False)
        means = measure.means(self.means[:, c]) if measure else [()] * len(effects)
        needed = [""] * len(effects)
        if measure and self.numbers_needed is not None:
            pairs = zip(self.numbers_needed[:, c], effects, strict=True)
            needed = [measure.needed(*pair, is_short=True) for pair in pairs]
        pvalues = self.effect_pvalues, self.pvalues, self.adjusted_pvalues, self.trend_pvalues
        tests = ([*map(pvalue_in_words, self.or_blank(each)[:, c])] for each in pvalues)
        counts = [self._counts_in_words(k, c) for k in range(len(effects))]
        columns = self.covariates, self.subgroups, counts, means, words, needed, *tests
        return [*map(ForestRow._make, zip(*columns, strict=True))]

    def _counts_in_words(self, k: int, c: int) -> tuple[str, ...]:
        def cells(by_arm: np.ndarray) -> np.ndarray:
            return by_arm[k, c] if self.has_arms else by_arm[k, c].sum(keepdims=True)

        sizes = [f"{size:,}" for size in cells(self.sizes)]
        if self.events is None:
            return tuple(sizes)
        return tuple(f"{n:,.0f}/{size}" for n, size in zip(cells(self.events), sizes, strict=True))

    @staticmethod
    def column(values: np.ndarray) -> np.ndarray:
        """An array (n_subgroups, n_comparisons), laid out as `columns` are."""
        return values[1:].T.ravel()

    def columns(self) -> dict[str, Any]:
        """One comparison after another, without the whole trial."""

        column = self.column
        events = np.full(self.sizes.shape, np.nan) if self.events is None else self.events
        needed = self.numbers_needed
        contrasts = self.contrasts.clip(-2 * self.largest, 2 * self.largest)
        return {
            "covariate": self.covariates[1:] * len(self.comparisons),
            "subgroup": self.subgroups[1:] * len(self.comparisons),
            "n_patients": column(self.sizes.sum(axis=2)),
            "effect": column(self.effects[..., 0]),
            "lower": column(self.limits[..., 0]),
            "upper": column(self.limits[..., 1]),
            "shrunken": column(self.shrunken),
            "n_treated": column(self.sizes[..., 0]),
            "n_control": column(self.sizes[..., 1]),
            "events_treated": column(events[..., 0]),
            "events_control": column(events[..., 1]),
            "comparison": [name for name in self.comparisons for _ in self.subgroups[1:]],
            "std_error": column(self.errors),
            "mean_treated": column(self.means[..., 0]),
            "mean_control": column(self.means[..., 1]),
            "contrast": column(contrasts[..., 0]),
            "contrast_lower": column(contrasts[..., 1]),
            "contrast_upper": column(contrasts[..., 2]),
            "interaction_pvalue": column(self.pvalues),
        } | needed_columns(None if needed is None else needed[1:].swapaxes(0, 1))

    def later_columns(self) -> dict[str, Any]:
        """Those that end a table, so that the released ones keep their places."""
        columns = {}
        if self.medians is not None and self.person_times is not None:
            for side, arm in enumerate(("treated", "control")):
                for k, end in enumerate(("", "_lower", "_upper")):
                    columns[f"median_{arm}{end}"] = self.medians[..., side, k]
                columns[f"person_time_{arm}"] = self.person_times[..., side]
        columns["pvalue"] = self.or_blank(self.effect_pvalues)
        columns["trend_pvalue"] = self.or_blank(self.trend_pvalues)
        return {name: self.column(values) for name, values in columns.items()}

    def or_blank(self, pvalues: Floats | None) -> Floats:
        return np.full(self.shrunken.shape, np.nan) if pvalues is None else pvalues


class SubgroupResult(NamedTuple):
    """The effects in prespecified subgroups."""

    estimand: Estimand
    forest: ForestTable
    confidence_level: float


def estimate_subgroups(
    groups: dict[str, Groups], estimand: Estimand, comparisons: list[Comparison], level: float
) -> SubgroupResult:
    forest = forest_table(groups, comparisons, level)
    for name, comparison in zip(forest.comparisons, comparisons, strict=True):
        if comparison.overall.bound is not None:
            warn(
                f"{name} is 0 or infinite overall, and has a limit on one side only: an arm has no "
                "events, or only events."
            )
        elif not comparison.overall.is_known:
            warn(f"{name} has no overall estimate: an arm has too few patients or events.")
    return SubgroupResult(estimand, forest, level)


def needed_columns(numbers: Floats | None) -> dict[str, Floats]:
    """From what `Comparison.numbers_needed` gives."""
    if numbers is None:
        return {}
    return dict(zip(NEEDED_COLUMNS, numbers.reshape(-1, 3).T, strict=True))


class _Row(NamedTuple):
    """What is kept of an `Effect`, whose influences are as many as its patients."""

    effect: Floats
    error: float
    means: tuple[float, float]
    evidence: GroupEstimate
    contrast: Floats
    effect_pvalue: float
    pvalue: float
    trend_pvalue: float


def forest_table(
    groups: dict[str, Groups], comparisons: list[Comparison], level: float
) -> ForestTable:
    """``groups`` are by covariate. Warns of those whose effects are missing or rest on little."""
    trial = comparisons[0].trial
    scale = comparisons[0].scale
    members: list[Mask] = [row for each in groups.values() for row in each.members]
    members.insert(0, np.ones(len(trial.rows), dtype=bool))
    caveats = Caveats(comparisons)
    z = normal_point(level)
    rows = [_rows(groups, each, z, caveats) for each in comparisons]
    caveats.warn()

    def gather(field: str) -> Floats:
        return np.swapaxes([[getattr(row, field) for row in each] for each in rows], 0, 1)

    # With doses, the lowest is the control.
    arms = [
        [each.patients[(each.treatment.codes > 0) == side] for side in (True, False)]
        for each in comparisons
    ]

    def by_arm(values: np.ndarray) -> np.ndarray:
        totals = [[_totals(values, arm, members) for arm in pair] for pair in arms]
        return np.moveaxis(np.array(totals), -1, 0)

    sizes = by_arm(np.ones(len(trial.rows), int))
    means = gather("means")
    owners = np.array([k for k, each in enumerate(groups.values()) for _ in each.labels], int)
    shares = np.array([row.mean() for row in members[1:]])
    shrunken = np.empty(means.shape[:2])
    for c, each in enumerate(rows):
        found = shrink([row.evidence for row in each], owners, shares)
        shrunken[:, c] = on_own_scale(found, means[:, c], sizes[:, c], scale)
    events = scale.events(trial.outcome)
    medians = person_times = None
    if trial.outcome.times is not None and not trial.treatment.continuous:
        by_pair = [[median_times(trial, arm, members, z) for arm in pair] for pair in arms]
        medians = np.moveaxis(np.array(by_pair), 2, 0)
        person_times = by_arm(trial.outcome.times)
    model = comparisons[0].model
    return ForestTable(
        covariates=["", *(name for name, each in groups.items() for _ in each.labels)],
        subgroups=[
            f"All {trial.people}",
            *(str(label) for g in groups.values() for label in g.labels),
        ],
        comparisons=[each.name for each in comparisons],
        sizes=sizes,
        events=None if events is None else by_arm(events),
        effects=scale.shown(gather("effect")),
        shrunken=scale.shown(shrunken),
        errors=gather("error"),
        means=means,
        contrasts=scale.shown(gather("contrast")),
        pvalues=gather("pvalue"),
        numbers_needed=comparisons[0].numbers_needed(gather("effect")),
        sides=[each.treatment.sides for each in comparisons],
        measure=Measure.of(comparisons[0]),
        has_arms=not trial.treatment.continuous,
        largest=comparisons[0].largest_effect,
        effect_pvalues=gather("effect_pvalue"),
        trend_pvalues=gather("trend_pvalue"),
        medians=medians,
        person_times=person_times,
        model=model.name if model else "",
    )


def _totals(values: np.ndarray, patients: Integers, members: list[Mask]) -> np.ndarray:
    """Of these patients' values, in each group."""
    patients = patients[values[patients] != 0]  # Events are often few.
    own = values[patients]
    return np.array([own @ row.take(patients) for row in members])


def _rows(
    groups: dict[str, Groups], comparison: Comparison, z: float, caveats: Caveats
) -> list[_Row]:
    def row(
        effect: Effect,
        difference: Effect | None = None,
        pvalue: float = np.nan,
        trend: float = np.nan,
    ) -> _Row:
        return _Row(
            effect=effect.limits(z),
            error=effect.error if effect.is_known else np.nan,
            means=effect.means,
            evidence=GroupEstimate.of(effect, comparison.scale, comparison.overall.estimate),
            contrast=np.full(3, np.nan) if difference is None else difference.limits(z),
            effect_pvalue=effect.pvalue,
            pvalue=pvalue,
            trend_pvalue=trend,
        )

    given = [comparison.trial.covariates.column_names[j] for j in comparison.given]
    rows = [row(comparison.overall)]
    if not comparison.overall.is_known:  # There is nothing to shrink towards.
        rows[0] = rows[0]._replace(evidence=GroupEstimate(np.nan, np.inf))
    for name, (labels, members, is_ordered) in groups.items():
        effects = [*map(comparison.effect, members)]
        for label, effect in zip(labels, effects, strict=True):
            caveats.note(f"{name!r}, {label}", comparison, effect)
        if name in given:
            rows += map(row, effects)
            continue
        tested = [*compress(effects, ~np.isin(labels, UNPLACED))]
        pvalue = interaction_pvalue(comparison, tested)
        trend = trend_pvalue(comparison, tested) if is_ordered else np.nan
        differences = [None, *(contrast(comparison, each, effects[0]) for each in effects[1:])]
        rows += [row(*pair, pvalue, trend) for pair in zip(effects, differences, strict=True)]
    return rows
