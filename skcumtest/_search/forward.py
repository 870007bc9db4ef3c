"""The search for a small set of covariates, given which no other changes the effect.

Forward selection with a backward step, on conditional tests. That use of it is ours; the study of
drivers measures its false findings.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._residuals.given import TooMuchGiven
from skcumtest._trial import Trial
from skcumtest._warnings import warn

# Each candidate to stand in for a choice costs a fit, so only the strongest are tried.
_MAX_ALTERNATIVES = 10
# To leave a choice insignificant, a candidate must have most of its evidence. None is tried whose
# -log10 p falls short of half of the choice's by this much.
_FAR_WEAKER = 3


class FittedTest(Protocol):
    """Its arrays go by column of X."""

    pvalues_: Floats
    adjusted_pvalues_: Floats
    strengths_: Floats
    n_permutations_: Integers
    _ranking: Integers
    _names: list[str]

    def _refit(self, trial: Trial, level: float, **parameters: Any) -> "FittedTest": ...


class _Result(NamedTuple):
    pvalue: float = np.nan
    adjusted_pvalue: float = np.nan
    n_draws: int = 0

    @classmethod
    def of(cls, test: FittedTest, column: int) -> "_Result":
        return cls(
            test.pvalues_[column], test.adjusted_pvalues_[column], test.n_permutations_[column]
        )


class ForwardSearch:
    """Covariates go by their column of X. ``test`` is already fitted to the trial."""

    def __init__(self, test: FittedTest, trial: Trial, alpha: float) -> None:
        self.obstacle: str | None = None  # why it could not go on, if it could not
        self._test = test
        memo = {} if trial.memo is None else trial.memo
        self._trial = replace(trial, covariates=trial.covariates.gathered(), memo=memo)
        self._alpha = alpha
        self._fits: dict[frozenset[int], FittedTest | Exception] = {frozenset(): test}
        self._on_entry: dict[int, _Result] = {}

    def choose(self, least: int, most: int | None) -> list[int]:
        """Add the best while it passes, dropping any that the later ones make redundant."""
        chosen: list[int] = []
        met = set()
        n_columns = len(self._trial.tested)
        while len(chosen) < min(n_columns, n_columns if most is None else most):
            test = self._given(chosen)
            if test is None:
                self._give_up(chosen)
                break
            passing = [j for j in test._ranking.tolist() if self._passes(test, j)]
            if not passing:
                break
            grown = [*chosen, passing[0]]
            self._on_entry[passing[0]] = _Result.of(test, passing[0])
            # Near the threshold, covariates can push each other out in a circle.
            chosen = grown if frozenset(grown) in met else self._prune(grown)
            met.add(frozenset(grown))
        return self._fill(chosen, min(least, n_columns))

    def _give_up(self, chosen: list[int]) -> None:
        is_too_much = isinstance(self._fits[frozenset(chosen)], TooMuchGiven)
        lacking = "are too few patients" if is_too_much else "is too little memory"
        self.obstacle = f"there {lacking} to test the others given these"
        warn(
            f"The forward search stopped at {len(chosen)} covariate(s): {self.obstacle}. So it "
            "says nothing about the others."
        )

    def _prune(self, chosen: list[int]) -> list[int]:
        """The newest has just passed."""
        for j in chosen[:-1]:
            others = [k for k in chosen if k != j]
            if (test := self._given(others)) is not None and not self._passes(test, j):
                chosen = others
        return chosen

    def _fill(self, chosen: list[int], least: int) -> list[int]:
        while len(chosen) < least:
            test = self._given(chosen) or self._test
            best = next(j for j in test._ranking.tolist() if j not in chosen)
            self._on_entry[best] = _Result.of(test, best)
            chosen = [*chosen, best]
        return chosen

    def steps(self, chosen: list[int]) -> dict[str, Any]:
        """Each choice is tested given the other choices; if it cannot be, as when it was chosen."""
        names = dict(zip(self._test._ranking.tolist(), self._test._names, strict=True))
        results = []
        alternatives = []
        for j in chosen:
            others = [k for k in chosen if k != j]
            test = self._given(others)
            results.append(self._on_entry[j] if test is None else _Result.of(test, j))
            rivals = [] if test is None else self._alternatives(test, j, others)
            alternatives.append([names[k] for k in rivals])
        return {
            "covariate": [names[j] for j in chosen],
            "pvalue": np.array([each.pvalue for each in results]),
            "adjusted_pvalue": np.array([each.adjusted_pvalue for each in results]),
            "alternatives": alternatives,
            "n_permutations": np.array([each.n_draws for each in results], dtype=int),
        }

    def _alternatives(self, test: FittedTest, column: int, others: list[int]) -> list[int]:
        """Those that meet a bar in its place, and given which it does not meet the same bar.

        The bar is the correction's if they pass that, and else alpha itself. ``test`` is given
        the ``others``.
        """
        alpha = self._alpha
        corrected = alpha * test.pvalues_[column] / test.adjusted_pvalues_[column]
        n_draws = max(1, test.n_permutations_[column])
        may_rival = test.pvalues_ <= alpha
        may_rival &= test.strengths_ >= test.strengths_[column] / 2 - _FAR_WEAKER
        rivals = [k for k in test._ranking.tolist() if k != column and may_rival[k]]
        return [
            k
            for k in rivals[:_MAX_ALTERNATIVES]
            if self._pvalue(column, [*others, k], n_draws)
            > (corrected if self._passes(test, k) else alpha)
        ]

    def _passes(self, test: FittedTest, column: int) -> bool:
        return bool(test.adjusted_pvalues_[column] <= self._alpha)

    def _given(self, columns: list[int]) -> FittedTest | None:
        """None if they are too much to give."""
        if (key := frozenset(columns)) not in self._fits:
            trial = self.conditioned(columns)
            self._fits[key] = _attempt(lambda: self._test._refit(trial, self._alpha))
        found = self._fits[key]
        return None if isinstance(found, Exception) else found

    def _pvalue(self, column: int, given: list[int], n_draws: int) -> float:
        """Of one covariate; or NaN."""
        trial = self.conditioned(given)
        trial = replace(trial, untested=tuple(np.flatnonzero(trial.covariates.positions != column)))
        # At level 0 it is no finding, and so draws no warning.
        found = _attempt(lambda: self._test._refit(trial, 0, n_permutations=n_draws))
        return np.nan if isinstance(found, Exception) else float(found.pvalues_[column])

    def has_room_for(self, columns: list[int]) -> bool:
        return self._given(columns) is not None

    def conditioned(self, columns: list[int]) -> Trial:
        indices = np.searchsorted(self._trial.covariates.positions, columns).tolist()
        return replace(self._trial, given=tuple(sorted([*self._trial.given, *indices])))


def _attempt(fit: Callable[[], FittedTest]) -> FittedTest | Exception:
    try:
        return fit()
    except (TooMuchGiven, MemoryError) as error:
        return error.with_traceback(None)  # Its frames would keep the arrays alive.
