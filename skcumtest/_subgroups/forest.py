"""The numbers of a forest plot: counts, effects, contrasts, and shrunken effects."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._effects import Comparison, Effect, contrast, interaction_pvalue, normal_point
from skcumtest._effects.caveats import Caveats
from skcumtest._effects.words import Measure, in_words, pvalue_in_words
from skcumtest._pickles import aliases_in
from skcumtest._resampling.corrections import adjust
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.groups import UNPLACED, Groups
from skcumtest._subgroups.shrinkage import GroupEstimate, on_own_scale, shrink
from skcumtest._warnings import warn

__getattr__ = aliases_in(__name__)

NEEDED_COLUMNS = ("number_needed_to_treat", "number_needed_lower", "number_needed_upper")


class ForestRow(NamedTuple):
    """One subgroup and comparison in words, for a plot, a page or a terminal. Any may be empty."""

    covariate: str
    subgroup: str
    counts: str  # such as "12/80 v 20/79"
    means: str
    effect: str
    needed: str
    pvalue: str  # for interaction; this and the next follow "p"
    adjusted_pvalue: str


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
        """For each comparison, a row for each subgroup."""
        counts = self._counts_in_words()
        adjusted = self.adjusted_pvalues
        needed = self.numbers_needed

        def row(k: int, c: int) -> ForestRow:
            effect = self.effects[k, c]
            is_tested = not np.isnan(self.pvalues[k, c])
            return ForestRow(
                covariate=self.covariates[k],
                subgroup=self.subgroups[k],
                counts=str(counts[k, c]),
                means=measure.means(*self.means[k, c]) if measure else "",
                effect=measure.effect(effect) if measure else in_words(effect),
                needed=measure.needed(needed[k, c], effect, is_short=True)
                if measure and needed is not None
                else "",
                pvalue=pvalue_in_words(self.pvalues[k, c]) if is_tested else "",
                adjusted_pvalue=pvalue_in_words(adjusted[k, c]) if is_tested else "",
            )

        subgroups = range(len(self.subgroups))
        return [[row(k, c) for k in subgroups] for c in range(len(self.comparisons))]

    def _counts_in_words(self) -> np.ndarray:
        def cells(by_arm: np.ndarray) -> np.ndarray:
            return (by_arm if self.has_arms else by_arm.sum(axis=2)).ravel()

        words = [f"{size:,}" for size in cells(self.sizes)]
        if self.events is not None:
            words = [f"{k:,.0f}/{n}" for k, n in zip(cells(self.events), words, strict=True)]
        if self.has_arms:
            words = [*map(" v ".join, zip(words[::2], words[1::2], strict=True))]
        return np.reshape(words, self.shrunken.shape)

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
    pvalue: float


def forest_table(
    groups: dict[str, Groups], comparisons: list[Comparison], level: float
) -> ForestTable:
    """``groups`` are by covariate. Warns of those whose effects are missing or rest on little."""
    trial = comparisons[0].trial
    scale = comparisons[0].scale
    members: list[Mask] = [row for each in groups.values() for row in each.members]
    members.insert(0, np.ones(len(trial.rows), dtype=bool))
    caveats = Caveats(comparisons)
    rows = [_rows(groups, each, normal_point(level), caveats) for each in comparisons]
    caveats.warn()

    def gather(field: str) -> Floats:
        return np.swapaxes([[getattr(row, field) for row in each] for each in rows], 0, 1)

    def by_arm(values: np.ndarray) -> np.ndarray:
        """With doses, the lowest is the control."""
        arms = [
            [each.patients[(each.treatment.codes > 0) == side] for side in (True, False)]
            for each in comparisons
        ]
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
    )


def _totals(values: np.ndarray, patients: Integers, members: list[Mask]) -> np.ndarray:
    """Of these patients' values, in each group."""
    patients = patients[values[patients] != 0]  # Events are often few.
    own = values[patients]
    return np.array([own @ row.take(patients) for row in members])


def _rows(
    groups: dict[str, Groups], comparison: Comparison, z: float, caveats: Caveats
) -> list[_Row]:
    def row(effect: Effect, difference: Effect | None = None, pvalue: float = np.nan) -> _Row:
        return _Row(
            effect=effect.limits(z),
            error=effect.error if effect.is_known else np.nan,
            means=effect.means,
            evidence=GroupEstimate.of(effect, comparison.scale, comparison.overall.estimate),
            contrast=np.full(3, np.nan) if difference is None else difference.limits(z),
            pvalue=pvalue,
        )

    given = [comparison.trial.covariates.column_names[j] for j in comparison.given]
    rows = [row(comparison.overall)]
    if not comparison.overall.is_known:  # There is nothing to shrink towards.
        rows[0] = rows[0]._replace(evidence=GroupEstimate(np.nan, np.inf))
    for name, (labels, members) in groups.items():
        effects = [*map(comparison.effect, members)]
        for label, effect in zip(labels, effects, strict=True):
            caveats.note(f"{name!r}, {label}", comparison, effect)
        if name in given:
            rows += map(row, effects)
            continue
        is_tested = ~np.isin(labels, UNPLACED)
        pvalue = interaction_pvalue(comparison, [*compress(effects, is_tested)])
        rows.append(row(effects[0], None, pvalue))
        rows += [row(each, contrast(comparison, each, effects[0]), pvalue) for each in effects[1:]]
    return rows
