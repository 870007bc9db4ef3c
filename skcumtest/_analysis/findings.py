"""The size of what the tests found: where the effect is larger, or what the trial rules out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.labels import Labels
from skcumtest._analysis.views import Effects
from skcumtest._arrays import Floats
from skcumtest._effects import Comparison
from skcumtest._residuals import on_scale
from skcumtest._subgroups.finding import Finder, Found
from skcumtest._subgroups.search import Candidates, Search
from skcumtest._subgroups.whole_trial import largest_difference
from skcumtest._testing import InteractionResult
from skcumtest._trial import Trial
from skcumtest._trial.covariates import LARGE
from skcumtest._trial.treatment import MIN_ARM
from skcumtest._warnings import gathered

# The least share of the patients on either side of a split. A large trial needs no more of them
# than the largest other does, or a small responsive group would be padded out with other patients.
_USUAL_SIZE = 0.1


class Finding(NamedTuple):
    """One covariate's best split, in the two arms where its evidence is strongest."""

    arms: tuple[Any, ...]  # of several, the control and the other arm
    comparison: str = ""
    where: str = ""  # the side with the effect further from the null; empty if there is no split
    where_in_words: str = ""
    sizes: tuple[int, int] = (0, 0)
    effects: Floats | None = None  # (3, 3): there, elsewhere, and the difference; with limits
    numbers_needed: Floats | None = None  # (2, 3): there and elsewhere
    is_clear: bool = False  # whether the difference's interval excludes the null
    stability: float = np.nan
    crossover_pvalue: float = 1.0

    @property
    def is_estimable(self) -> bool:
        if self.effects is None or not np.isfinite(self.effects).all():
            return False
        return bool(self.effects[:, :2].any(axis=1).all())  # A ratio of 0 is its own lower limit.


def measure_finding(
    effects: Effects, test: InteractionResult, name: str, labels: Labels, seed: int
) -> Finding:
    """The limits have a Bonferroni correction for the tested covariates and the pairs of arms."""
    trial = effects.trial
    index = trial.covariates.index(name)
    position = int(trial.covariates.positions[index])
    arms = effects.arms_behind(test, position)
    n_choices = test.n_tested
    if arms:
        n_arms = len(trial.treatment.labels)
        n_choices *= n_arms * (n_arms - 1) // 2
    [comparison] = effects.comparisons(arms)
    searched = trial.with_columns([position, *effects.given])
    usual_size = _USUAL_SIZE * min(1, LARGE / len(trial.rows))
    finder = Finder(
        index=searched.covariates.index(name),
        min_size=usual_size,
        holdout=None,
        depth=1,
        level=1 - (1 - effects.level) / n_choices,
        adjust="auto",
        seed=seed,
    )
    for min_size in usual_size, 2 * MIN_ARM:  # A rare level can be a finding too.
        try:
            with gathered(muted=True):  # The tests have warned of the data.
                finder = replace(finder, min_size=min_size)
                found = finder.find(_residualised(searched, effects), [comparison])
        except ValueError:
            continue
        return _describe(found, comparison, labels, n_choices)._replace(arms=arms)
    return Finding(arms)


def _residualised(searched: Trial, effects: Effects) -> Trial:
    """On the effect's scale; for a difference, residualised on the adjustment covariates."""
    trial = on_scale(searched, effects.scale)
    return trial if effects.scale.is_ratio else effects.adjustment.taken_out_of(trial)


def _describe(found: Found, comparison: Comparison, labels: Labels, n_choices: int) -> Finding:
    subgroup, estimates, _ = found
    sides = subgroup.sides(comparison.trial.covariates)
    there, elsewhere = (int(side[comparison.patients].sum()) for side in sides)
    # A ratio without an estimate is 0 or infinite.
    unknown = np.inf if comparison.scale.is_ratio else -1
    inside, outside = np.nan_to_num(np.abs(estimates.effects[0, :2, 0]), nan=unknown)
    if outside > inside:
        subgroup = subgroup.turned()
        estimates = estimates.turned()
        there, elsewhere = elsewhere, there
    [rule] = subgroup.rules
    where = str(rule)
    label = labels.column(rule.name)
    words = rule.in_words(label)
    if outside > inside and subgroup.opposite is None:  # the two ends beside an interval
        where = f"not ({where})"
        words = f"{label} up to {rule.show(rule.low, False)} or over {rule.show(rule.high, False)}"
    if rule.name in labels.levels:
        covariates = comparison.trial.covariates
        column = covariates.column(covariates.index(rule.name))
        values = column.values[sides[int(outside > inside)]]
        words = labels.among(rule.name, column, values) or words
    _, lower, upper = estimates.effects[0, 2]
    return Finding(
        arms=(),
        comparison=comparison.name,
        where=where,
        where_in_words=words,
        sizes=(there, elsewhere),
        effects=comparison.scale.shown(estimates.effects[0]),
        numbers_needed=comparison.numbers_needed(estimates.effects[0, :2]),
        is_clear=bool(lower > 0 or upper < 0),
        stability=estimates.stability,
        crossover_pvalue=min(1, n_choices * estimates.crossover[0]),
    )


def as_columns(names: list[str], findings: Mapping[str, Finding]) -> dict[str, Any]:
    """A row for each name, which is blank if it has no finding with a size."""
    found = [findings.get(name, Finding(())) for name in names]
    blank = np.full((3, 3), np.nan)
    effects = np.reshape([blank if f.effects is None else f.effects for f in found], (-1, 3, 3))
    return {
        "larger_in": [each.where or None for each in found],
        "effect_there": effects[:, 0, 0],
        "effect_elsewhere": effects[:, 1, 0],
        "difference": effects[:, 2, 0],
        "lower": effects[:, 2, 1],
        "upper": effects[:, 2, 2],
        "comparison": [each.comparison or None for each in found],
    }


def ruled_out(effects: Effects, tested: Trial, adjust: Any) -> dict[str, float]:
    """By comparison, an upper limit on the difference between groups of a quarter or more."""
    comparisons = effects.comparisons()
    everyone = np.ones(len(tested.rows), dtype=bool)
    with gathered(muted=True):
        trial = on_scale(tested, effects.scale)
        least = max(1, len(everyone) // 4)
        candidates = Candidates.of(trial, effects.given, None, least, depth=1, is_whole=True)
        search = Search.among(everyone, trial, comparisons, candidates, adjust, 0)
    limits = np.array(
        [largest_difference(search, c, effects.level) for c in range(len(comparisons))]
    )
    return dict(zip([each.name for each in comparisons], effects.scale.shown(limits), strict=True))
