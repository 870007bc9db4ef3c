"""What can be said of a subgroup that was chosen and measured on the same patients.

The limits are simultaneous over the candidates, and the estimates have a bootstrap correction for
selection bias. Their combination is ours; the subgroup study measures coverage and bias.
"""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._effects import Comparison, Effect, contrast, normal_point
from skcumtest._subgroups.rules import Subgroup
from skcumtest._subgroups.search import Candidate, Search
from skcumtest._subgroups.simultaneous import Extremes, normal_draws, null_extremes
from skcumtest._subgroups.splits import Sides

_RESAMPLES = 200  # The mean gain then has a fourteenth of the error of one.
# Sums of modified outcomes shortlist so many covariates, whose effects are then estimated in full.
_SHORTLIST = 8


class Estimates(NamedTuple):
    """Differences, or logs of ratios."""

    effects: Floats  # (n_comparisons, 3, 3): inside, outside, their difference; each with limits
    largest: Floats  # (n_comparisons,)
    crossover: Floats  # (n_comparisons,)
    stability: float

    def turned(self) -> "Estimates":
        """With the two sides exchanged."""
        inside, outside, difference = self.effects.swapaxes(0, 1)
        return self._replace(effects=np.stack([outside, inside, -difference[:, [0, 2, 1]]], axis=1))


def estimate_after_search(search: Search, chosen: Candidate, level: float, seed: int) -> Estimates:
    rng = np.random.default_rng(seed)
    null = null_extremes(search, level, rng)
    kept, stability = _resample(search, chosen.subgroup, rng)
    z_side = z_difference = normal_point(level)
    if search.candidates.leaves_a_choice:
        z_side = null.effects.z(level, chosen.cost)
        z_difference = null.differences.z(level, chosen.cost)
    sides = chosen.subgroup.sides(search.trial.covariates)
    tables = []
    largest = []
    crossover = []
    for c, variances in enumerate(search.variances):
        inside, outside, difference = split_effects(search.comparisons[c], sides)
        table = np.array(
            [inside.limits(z_side), outside.limits(z_side), difference.limits(z_difference)]
        )
        largest.append(np.fmax(largest_difference(search, c, level), _furthest(difference, level)))
        table[2] = np.clip(table[2], -largest[-1], largest[-1])
        if np.isfinite(difference.estimate):  # Both sides move towards their mean.
            share = variances @ sides[0] / (variances @ (sides[0] | sides[1]))
            table[:, 0] -= (1 - kept[c]) * difference.estimate * np.array([1 - share, -share, 1])
            table[:, 0] = np.clip(*table.T)
        tables.append(table)
        crossover.append(_crossover(search, c, null.harms))
    return Estimates(np.array(tables), np.array(largest), np.array(crossover), stability)


def split_effects(
    comparison: Comparison, sides: tuple[Mask, Mask], among: Mask | bool = True
) -> tuple[Effect, Effect, Effect]:
    """Inside, outside, and their difference."""
    inside, outside = (comparison.effect(side & among) for side in sides)
    return inside, outside, contrast(comparison, inside, outside)


def _effects(search: Search, c: int, subgroup: Subgroup) -> tuple[Effect, Effect, Effect]:
    return split_effects(search.comparisons[c], subgroup.sides(search.trial.covariates))


def _furthest(difference: Effect, level: float) -> float:
    return float(np.abs(difference.limits(normal_point(level))[1:]).max())


def largest_difference(search: Search, c: int, level: float) -> float:
    """An upper limit on the size of the difference across any candidate split; NaN with none.

    It fails only if the limit of the one split with the largest true difference does. So ordinary
    limits will do, however many candidates there are.
    """

    def reach(sides: Sides) -> Floats:
        error = np.sqrt(1 / sides.variance_inside + 1 / sides.variance_outside)
        return (np.abs(sides.contrast) + normal_point(level)) * error

    shortlist = search.best_splits(c, reach, _SHORTLIST)
    differences = (_effects(search, c, each.subgroup)[2] for each in shortlist)
    return max((_furthest(each, level) for each in differences), default=np.nan)


def _crossover(search: Search, c: int, harms: Extremes) -> float:
    """The p-value against effects of one sign in every candidate subgroup.

    A false rejection needs one estimate to pass 0, in the one direction that is then wrong.
    """
    variances = search.variances[c]
    overall = search.comparisons[c].overall
    drift = np.nan_to_num(overall.estimate / (overall.error or np.inf)) / np.sqrt(variances.sum())

    def merit(inside: Floats | float, outside: Floats | float) -> Floats:
        weaker = np.maximum(np.minimum(inside, -outside), np.minimum(-inside, outside))
        return weaker * np.abs(weaker)

    def rough(sides: Sides) -> Floats:
        inside = sides.inside + drift * np.sqrt(sides.variance_inside)
        return merit(inside, sides.outside + drift * np.sqrt(sides.variance_outside)) - sides.costs

    pvalues = [1.0]
    for each in search.best_splits(c, rough, _SHORTLIST // 2):
        inside, outside, _ = _effects(search, c, each.subgroup)
        found = float(merit(inside.z, outside.z))
        pvalues.append(harms.pvalue(found - each.cost) if found > 0 else 1.0)
    return min(pvalues)


def _resample(search: Search, chosen: Subgroup, rng: np.random.Generator) -> tuple[Floats, float]:
    """Repeat the search in a multiplier bootstrap of the patients or clusters.

    Returns, for each comparison, the share of the chosen difference that is not selection bias; and
    the mean correlation between the chosen split and those of the resamples. The size of any
    difference gains from noise, chosen or not, so what the chosen split gains is not counted.
    """

    search, sizes, spreads = _in_parts(search)

    def split(subgroup: Subgroup) -> tuple[Floats, Floats]:
        """Each part's weight in its contrast, and its side, standardised to a length of 1."""
        inside, outside = subgroup.sides(search.trial.covariates)
        codes = 1.0 * inside - outside
        codes = (codes - np.average(codes, weights=sizes)) * np.sqrt(sizes)
        return _contrast_weights(search.variances, inside, outside), codes / np.linalg.norm(codes)

    def gain(weights: Floats, noise: Floats) -> Floats:
        """(n_draws, n_comparisons): how far the noise carries a contrast away from 0."""
        shifts = noise.T @ (weights * spreads).T
        return np.sign(np.sum(weights * search.modified, axis=1) + shifts) * shifts

    chosen_weights, chosen_codes = split(chosen)
    units = search.trial.assignment.units
    gains: list[Floats] = []
    agreements = []
    for block in normal_draws(rng, units.max() + 1, _RESAMPLES):
        noise = block[units]
        for winner, draws in _winners(search, spreads, noise).items():
            weights, codes = split(winner)
            gains.extend(gain(weights, noise[:, draws]) - gain(chosen_weights, noise[:, draws]))
            agreements += [min(1.0, abs(float(codes @ chosen_codes)))] * len(draws)
    observed = np.sum(chosen_weights * search.modified, axis=1)
    kept = np.clip(1 - np.mean(gains, axis=0) / (np.abs(observed) + 1e-300), 0, 1)
    return kept, float(np.mean(agreements))


def _in_parts(search: Search) -> tuple[Search, Floats, Floats]:
    """The parts that each get one random number, their sizes, and what multiplies that number.

    They are the patients. But a large trial's cells on one covariate will do as well, since no
    candidate divides them and a sum of normal numbers is normal.
    """
    trial, candidates = search.trial, search.candidates
    has_cells = len(search.modified) == len(candidates.singles) == 1 and not candidates.pairs
    if not (has_cells and trial.is_large and not trial.assignment.is_clustered):
        return search, np.ones(len(trial.rows)), search.modified
    splits = copy(candidates.singles[0])
    cells = splits.cells
    members = np.sort(np.unique(cells, return_index=True)[1])  # one patient for each
    splits.cells = cells[members]

    def totals(values: Floats) -> Floats:
        return np.bincount(cells, values[0])[None, splits.cells].astype(float)

    parts = replace(
        search,
        trial=trial.take(members),
        candidates=replace(candidates, singles=[splits]),
        modified=totals(search.modified),
        variances=totals(search.variances),
    )
    return parts, np.bincount(cells)[splits.cells] * 1.0, np.sqrt(totals(search.modified**2))


def _winners(search: Search, spreads: Floats, noise: Floats) -> dict[Subgroup, list[int]]:
    """The best subgroups, each with the columns of noise under which it is so."""
    merits = np.full(noise.shape[1], -np.inf)
    winners = {}
    for modified, spread, variances in zip(search.modified, spreads, search.variances, strict=True):
        resampled = noise * spread.astype(np.float32)[:, None]
        resampled += modified.astype(np.float32)[:, None]
        for splits in search.candidates:
            sides = splits.sides(resampled, variances)
            found = sides.merits
            for draw in np.flatnonzero(found.max(axis=0, initial=-np.inf) > merits).tolist():
                best = int(found[:, draw].argmax())
                merits[draw] = found[best, draw]
                winners[draw] = splits.subgroup(best, sides, draw)
    won = defaultdict(list)
    for draw, winner in winners.items():
        won[winner].append(draw)
    return won


def _contrast_weights(variances: Floats, inside: Mask, outside: Mask) -> Floats:
    """(n_comparisons, n_patients): what turns modified outcomes into `Sides.contrast`."""
    first, second = ((variances @ side)[:, None] for side in (inside, outside))
    spread = np.sqrt(first * second * (first + second))
    return (inside * second - outside * first) / np.where(spread > 0, spread, np.inf)
