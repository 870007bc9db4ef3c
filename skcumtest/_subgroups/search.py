"""The search for the subgroup whose effect differs most from that of the other patients."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, combinations
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._effects import Comparison
from skcumtest._messages import Message, Phrase
from skcumtest._residuals import OutcomeModel
from skcumtest._subgroups.rules import Subgroup
from skcumtest._subgroups.splits import Conditions, Corners, Sides, Splits, splits_of
from skcumtest._trial import Given, Trial
from skcumtest._trial.replication import with_replication
from skcumtest._warnings import warn

# Every candidate widens the intervals of the whole trial, and takes time in each draw.
_ENDS_WITH_HOLDOUT = 100
_ENDS_IN_WHOLE_TRIAL = 20
_MOST_PAIRS = 20_000  # Each takes a pass over the patients in every block of draws.


class Candidate(NamedTuple):
    merit: float
    subgroup: Subgroup
    cost: float


@dataclass(frozen=True)
class Candidates:
    """Iterates over the splits of each covariate, and then over those of each pair."""

    singles: list[Splits]
    pairs: list[tuple[Conditions, Conditions]]
    least: int

    @classmethod
    def of(
        cls, trial: Trial, given: Given, index: int | None, least: int, depth: int, is_whole: bool
    ) -> "Candidates":
        """On the covariate at ``index``, alone or with one other; None is any."""
        covariates = trial.covariates
        n_ends = _ENDS_IN_WHOLE_TRIAL if is_whole else _ENDS_WITH_HOLDOUT
        indices = covariates.indices(covariates.other_than(given).positions)
        if index is not None and depth == 1:
            indices = [index]
        if depth > 1 and index is None and len(indices) * (len(indices) - 1) > 2 * _MOST_PAIRS:
            raise ValueError(
                f"depth=2 can search {_MOST_PAIRS:,} pairs, and {len(indices):,} covariates make "
                "more. Name one as covariate, or pass fewer columns."
            )
        # A covariate that only names clusters or matched sets would win by their noise.
        replicated = with_replication(covariates, trial)
        indices = [
            j
            for j in indices
            if not covariates.categorical[j] or not np.isnan(replicated.read(np.array([j]))).all()
        ]
        found = {j: each for j in indices if (each := splits_of(covariates, j, least, n_ends))}
        halves = {j: each.conditions() for j, each in found.items() if depth > 1}
        halves = {j: each for j, each in halves.items() if each.rules}
        if index is None:
            return cls([*found.values()], [*combinations(halves.values(), 2)], least)
        own = halves.pop(index, None)
        singles: list[Splits] = [found[index]] if index in found else []
        return cls(singles, [(own, other) for other in halves.values() if own], least)

    @property
    def leaves_a_choice(self) -> bool:
        """Whether there is more than one split."""
        log_counts = (each for splits in self for each in splits.census()[1])
        return any(total > np.log(1.5) for total in accumulate(log_counts, np.logaddexp))

    def __iter__(self) -> Iterator[Splits]:
        yield from self.singles
        for pair in self.pairs:
            cost = 2 * np.log(4 * len(self.pairs) / len(self.singles))
            yield Corners(*pair, self.least, cost)


@dataclass(frozen=True)
class Search:
    """In arrays (n_comparisons, n_patients), which are 0 for patients who have no part in it."""

    trial: Trial
    comparisons: list[Comparison]
    candidates: Candidates
    modified: Floats
    variances: Floats  # of the modified outcomes

    @classmethod
    def among(
        cls,
        searched: Mask,
        trial: Trial,
        comparisons: list[Comparison],
        candidates: Candidates,
        adjust: Any,
        seed: int,
    ) -> "Search":
        modified, variances = np.zeros((2, len(comparisons), len(searched)))
        for c, comparison in enumerate(comparisons):
            own = np.flatnonzero(searched[comparison.patients])
            part = comparison.part_of(trial).take(own)
            patients = comparison.patients[own]
            residuals = OutcomeModel(part, comparison.scale, "sign", adjust, seed).residuals(
                comparison.given
            )
            if not residuals.values.any():
                warn(
                    Message(
                        "The outcome has no variation within arms, so the rule is arbitrary. "
                        "Check ",
                        Phrase.Y,
                        ".",
                    )
                )
            values = residuals.modified_outcomes[0]
            variances[c, patients] = residuals.variances[0]
            modified[c, patients] = values / (
                np.sqrt(values @ values / residuals.variances[0].sum()) or 1
            )
        return cls(trial, comparisons, candidates, modified, variances)

    def best_splits(self, c: int, merits: Callable[[Sides], Floats], count: int) -> list[Candidate]:
        """For comparison ``c``, the best split of each of the best covariates or pairs."""

        def bests() -> Iterator[Candidate]:
            for splits in self.candidates:
                sides = splits.sides(self.modified[c, :, None], self.variances[c])
                if np.isfinite(sides.costs).any():
                    found = np.where(np.isfinite(sides.costs), merits(sides), -np.inf)[:, 0]
                    best = int(found.argmax())
                    subgroup = splits.subgroup(best, sides, 0)
                    yield Candidate(found[best], subgroup, float(sides.costs[best, 0]))

        return heapq.nlargest(count, bests(), key=lambda each: each.merit)

    def best(self) -> tuple[Candidate, int] | None:
        """Over all comparisons, and the one in which it is found."""
        found = [
            (candidate, c)
            for c in range(len(self.comparisons))
            for candidate in self.best_splits(c, lambda sides: sides.merits, 1)
        ]
        return max(found, key=lambda each: each[0].merit, default=None)
