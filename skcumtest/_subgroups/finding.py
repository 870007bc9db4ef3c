"""From a trial to its best subgroup, with honest estimates of the effect on either side."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Mask
from skcumtest._effects import Comparison, normal_point
from skcumtest._effects.caveats import Caveats
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.forest import needed_columns
from skcumtest._subgroups.rules import Subgroup
from skcumtest._subgroups.search import Candidates, Search
from skcumtest._subgroups.whole_trial import Estimates, estimate_after_search, split_effects
from skcumtest._trial import Trial
from skcumtest._trial.columns import Column
from skcumtest._trial.randomisation import require_comparison
from skcumtest._trial.treatment import MIN_ARM
from skcumtest._warnings import warn


class Found(NamedTuple):
    subgroup: Subgroup
    estimates: Estimates
    held_out: Mask


@dataclass(frozen=True)
class Finder:
    """The settings of `SubgroupFinder`."""

    index: int | None  # of the covariate to search; None is all
    min_size: float
    holdout: float | None
    depth: int
    level: float
    adjust: Any
    seed: int

    def find(self, trial: Trial, comparisons: list[Comparison]) -> Found:
        """``trial`` is what `on_scale` gives, with the covariates that the search may use."""
        n = len(trial.rows)
        if self.holdout is None:
            held_out = np.zeros(n, dtype=bool)
        else:
            held_out = trial.assignment.holdout(self.holdout, self.seed, comparisons[0].control)
        for comparison in comparisons:
            _require_searchable(comparison, ~held_out, self.holdout)
        least = int(self.min_size if self.min_size >= 1 else np.ceil(self.min_size * n))
        given = comparisons[0].given
        candidates = Candidates.of(
            trial, given, self.index, least, self.depth, self.holdout is None
        )
        # On the whole trial, not even the folds of a regressor may change the rule.
        seed = 0 if self.holdout is None else self.seed
        search = Search.among(~held_out, trial, comparisons, candidates, self.adjust, seed)
        if (best := search.best()) is None:
            where = (
                "any covariate" if self.index is None else repr(trial.covariates.name(self.index))
            )
            raise ValueError(
                f"No subgroup of {where} has {least:,} patients both inside and outside. Lower "
                "min_size, or choose a covariate that varies more."
            )
        chosen, clearest = best
        subgroup = chosen.subgroup
        if self.holdout is None:
            estimates = estimate_after_search(search, chosen, self.level, self.seed)
            inside, outside, _ = estimates.effects[clearest, :, 0]
            if subgroup.opposite is not None and _strength(outside) > _strength(inside):
                return Found(subgroup.turned(), estimates.turned(), held_out)
            return Found(subgroup, estimates, held_out)

        # The held-out patients do not influence the rule, nor which side it names.
        effects = split_effects(comparisons[clearest], subgroup.sides(trial.covariates), ~held_out)
        if _strength(effects[1].estimate) > _strength(effects[0].estimate):
            subgroup = subgroup.turned()
        sides = subgroup.sides(trial.covariates)
        z = normal_point(self.level)
        tables = [
            [effect.limits(z) for effect in split_effects(each, sides, held_out)]
            for each in comparisons
        ]
        unknown = np.full(len(tables), np.nan)
        return Found(subgroup, Estimates(np.array(tables), unknown, unknown, np.nan), held_out)


@dataclass(frozen=True)
class FinderResult:
    """A rule with its effects, as a later trial or a plot needs it."""

    estimand: Estimand
    subgroup: Subgroup
    table: dict[str, Any]  # the columns of the finder's ``summary``: three rows for a comparison
    confidence_level: float
    n_columns: int  # of X
    has_names: bool  # whether they had any
    checksum: int | None  # of the patients who chose it; None in an earlier release's pickle

    @classmethod
    def of(
        cls, found: Found, estimand: Estimand, comparisons: list[Comparison], level: float
    ) -> "FinderResult":
        subgroup, estimates, held_out = found
        trial, scale = comparisons[0].trial, comparisons[0].scale
        covariates = trial.covariates
        inside, outside = subgroup.sides(covariates)
        parts = np.array([inside, outside, inside | outside])
        names = [str(subgroup), "the others", scale.contrast_noun()]
        largest = comparisons[0].largest_effect * np.array([[1], [1], [2]])
        effects = scale.shown(estimates.effects.clip(-largest, largest))
        needed = comparisons[0].numbers_needed(effects)
        if needed is not None:
            needed[:, 2] = np.nan  # Nobody is treated for a difference between two groups.

        def count(masks: Mask) -> np.ndarray:
            return np.concatenate([masks[:, each.patients].sum(axis=1) for each in comparisons])

        table = {
            "subgroup": names * len(comparisons),
            "n_patients": count(parts),
            "n_held_out": count(parts & held_out),
            **dict(zip(("effect", "lower", "upper"), effects.reshape(-1, 3).T, strict=True)),
            "comparison": [each.name for each in comparisons for _ in names],
            **needed_columns(needed),
        }
        columns = [covariates.column(covariates.index(each)) for each in subgroup.positions]
        has_names = covariates.all_names is not None
        seen = checksum(trial, columns)
        return cls(estimand, subgroup, table, level, covariates.n_columns, has_names, seen)

    @property
    def comparisons(self) -> list[str]:
        return list(self.table["comparison"][::3])

    def on_sides(self, column: str) -> np.ndarray:
        """(n_comparisons, 2): a column of the table, inside and outside."""
        return np.reshape(self.table[column], (-1, 3))[:, :2]


def _require_searchable(comparison: Comparison, searched: Mask, share: float | None) -> None:
    """Refuse a search on too few patients or events."""
    trial = comparison.part_of(comparison.trial)
    own = np.flatnonzero(searched[comparison.patients])
    treatment = trial.treatment
    sizes = np.bincount(treatment.codes[own], minlength=len(treatment.labels))
    if sizes.sum() < 2 * MIN_ARM or (sizes.min() < MIN_ARM and not treatment.continuous):
        raise ValueError(
            f"An arm is too small to split: holdout={share} leaves it {sizes.min()} "
            "patient(s) to search on. Lower holdout, or drop that arm."
        )
    part = trial.take(own)
    comparison.scale.require_events(trial)
    comparison.scale.require_events(part, " that was not held out")
    require_comparison(part.treatment, part.assignment.strata)


def _strength(estimate: float) -> float:
    """A side without a finite estimate is never the one to name."""
    return abs(estimate) if np.isfinite(estimate) else -1.0


def checksum(trial: Trial, columns: list[Column]) -> int:
    """Of the outcomes and a rule's columns, by which to know the patients again in any order."""
    outcome = trial.outcome
    times = [] if outcome.times is None else [outcome.times]
    table = np.array([outcome.observed, *times, *(each.values for each in columns)], float)
    return zlib.crc32(table[:, np.lexsort(table)].tobytes())


def warn_of_missing_values(found: Found, comparisons: list[Comparison]) -> None:
    """Say why a side has no estimate, or rests on little."""
    subgroup, estimates, held_out = found
    measured = held_out if held_out.any() else ~held_out
    sides = subgroup.sides(comparisons[0].trial.covariates)
    caveats = Caveats(comparisons)
    is_followed = True
    for comparison in comparisons:
        for name, side in zip((str(subgroup), f"not ({subgroup})"), sides, strict=True):
            effect = comparison.effect(side & measured)
            caveats.note(name, comparison, effect)
            is_followed &= effect.is_followed
    caveats.warn()
    if is_followed and np.isinf(estimates.effects[:, :2]).any():
        who = "held-out patients" if held_out.any() else "patients"
        alternative = ", or use the difference scale" if comparisons[0].scale.is_ratio else ""
        warn(
            f"The {who} on one side of {subgroup} are too few, or have too few events in an arm, "
            f"to estimate its effect. Raise min_size{alternative}."
        )
