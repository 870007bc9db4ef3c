"""The search for a small set of covariates, given which no other changes the effect.

Forward selection with a backward step, on conditional tests. That use of it is ours; the study of
drivers measures its false findings.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skcumtest._residuals import OutcomeModel
from skcumtest._residuals.given import TooMuchGiven
from skcumtest._scales.estimand import Estimand
from skcumtest._testing.covariates import outcome_model, run_covariate_test
from skcumtest._testing.result import InteractionResult
from skcumtest._testing.spec import InteractionSpec
from skcumtest._trial import Trial
from skcumtest._warnings import warn

# Each candidate to stand in for a choice costs a fit, so only the strongest are tried.
_MAX_ALTERNATIVES = 10
# To leave a choice insignificant, a candidate must have most of its evidence. None is tried whose
# -log10 p falls short of half of the choice's by this much.
_FAR_WEAKER = 3


class _Result(NamedTuple):
    pvalue: float = np.nan
    adjusted_pvalue: float = np.nan
    n_draws: int = 0

    @classmethod
    def of(cls, test: InteractionResult, column: int) -> "_Result":
        return cls(test.pvalues[column], test.adjusted_pvalues[column], test.n_draws[column])


class ForwardSearch:
    """Covariates go by their column of X. ``first`` is the test's result with none chosen."""

    def __init__(
        self,
        trial: Trial,
        estimand: Estimand,
        spec: InteractionSpec,
        first: InteractionResult | None = None,
    ) -> None:
        self.obstacle: str | None = None  # why it could not go on, if it could not
        self._trial = replace(trial, covariates=trial.covariates.gathered())
        self._estimand = estimand
        self._spec = spec.for_refit()
        self._alpha = spec.alpha
        self.first = first or run_covariate_test(self._trial, estimand, self._spec, self.model)
        self._fits: dict[frozenset[int], InteractionResult | Exception] = {frozenset(): self.first}
        self._on_entry: dict[int, _Result] = {}

    @cached_property
    def model(self) -> OutcomeModel:
        return outcome_model(self._trial, self._estimand, self._spec)

    def choose(self, least: int, most: int | None) -> list[int]:
        """Add the best while it is significant, dropping any that the later ones make redundant."""
        chosen: list[int] = []
        met = set()
        n_columns = len(self._spec.tested_in(self._trial))
        while len(chosen) < min(n_columns, n_columns if most is None else most):
            test = self._given(chosen)
            if test is None:
                self._give_up(chosen)
                break
            passing = test.significant(self._alpha)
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
            f"Forward selection stopped at {len(chosen)} covariate(s): {self.obstacle}. So it "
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
            test = self._given(chosen) or self.first
            best = next(j for j in test.ranking.tolist() if j not in chosen)
            self._on_entry[best] = _Result.of(test, best)
            chosen = [*chosen, best]
        return chosen

    def steps(self, chosen: list[int]) -> dict[str, Any]:
        """Each choice is tested given the other choices; if it cannot be, as when it was chosen."""
        names = self.first.name_by_place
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

    def _alternatives(self, test: InteractionResult, column: int, others: list[int]) -> list[int]:
        """Those significant in its place, and given which it is not, at the same threshold.

        The threshold is the corrected one if they meet that, and else alpha itself. ``test`` is
        given the ``others``.
        """
        alpha = self._alpha
        corrected = alpha * test.pvalues[column] / test.adjusted_pvalues[column]
        n_draws = max(1, int(test.n_draws[column]))
        may_rival = test.pvalues <= alpha
        may_rival &= test.strengths >= test.strengths[column] / 2 - _FAR_WEAKER
        rivals = [k for k in test.ranking.tolist() if k != column and may_rival[k]]
        return [
            k
            for k in rivals[:_MAX_ALTERNATIVES]
            if self._pvalue(column, [*others, k], n_draws)
            > (corrected if self._passes(test, k) else alpha)
        ]

    def _passes(self, test: InteractionResult, column: int) -> bool:
        return bool(test.adjusted_pvalues[column] <= self._alpha)

    def _given(self, columns: list[int]) -> InteractionResult | None:
        """None if conditioning on them is infeasible."""
        if (key := frozenset(columns)) not in self._fits:
            self._fits[key] = self._attempt(columns)
        found = self._fits[key]
        return None if isinstance(found, Exception) else found

    def _pvalue(self, column: int, given: list[int], n_draws: int) -> float:
        """Of one covariate; or NaN. At level 0 it is no finding, and so draws no warning."""
        found = self._attempt(given, tested=(column,), alpha=0, n_draws=n_draws)
        return np.nan if isinstance(found, Exception) else float(found.pvalues[column])

    def has_room_for(self, columns: list[int]) -> bool:
        return self._given(columns) is not None

    def _attempt(self, given: list[int], **changes: Any) -> InteractionResult | Exception:
        spec = replace(self._spec, given=self._spec.also_given(given), **changes)
        try:
            return run_covariate_test(self._trial, self._estimand, spec, self.model)
        except (TooMuchGiven, MemoryError) as error:
            return error.with_traceback(None)  # Its frames would keep the arrays alive.
