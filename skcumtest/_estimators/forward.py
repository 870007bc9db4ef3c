"""The search for a small set of covariates, given which no other changes the effect."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._residuals.given import TooMuchGiven
from skcumtest._trial import Trial
from skcumtest._warnings import warn

# Each candidate to stand in for a choice costs a fit, so only the strongest are tried.
_MAX_ALTERNATIVES = 10


class ForwardSearch:
    """Covariates go by their column of X. ``test`` is already fitted to the trial."""

    def __init__(self, test: BaseInteractionTest, trial: Trial, alpha: float) -> None:
        self._test, self._trial, self._alpha = test, trial, alpha
        self._fits = {frozenset[int](): test}

    def choose(self, least: int, most: int | None) -> list[int]:
        """Add the best while it passes, dropping any that the later ones make redundant."""
        chosen: list[int] = []
        met, n_columns = set(), len(self._trial.tested)
        while len(chosen) < min(n_columns, n_columns if most is None else most):
            try:
                test = self._given(chosen)
            except TooMuchGiven:
                warn(
                    f"The forward search stopped at {len(chosen)} covariate(s): there are too few "
                    "patients to test the others given these."
                )
                break
            passing = [j for j in test._ranking.tolist() if self._passes(test, j)]
            if not passing:
                break
            # Near the threshold, covariates can push each other out in a circle.
            grown = [*chosen, passing[0]]
            chosen = grown if frozenset(grown) in met else self._prune(grown)
            met.add(frozenset(grown))
        return self._fill(chosen, min(least, n_columns))

    def _prune(self, chosen: list[int]) -> list[int]:
        """The newest has just passed."""
        for j in chosen[:-1]:
            others = [k for k in chosen if k != j]
            if (test := self._try(others)) is not None and not self._passes(test, j):
                chosen = others
        return chosen

    def _fill(self, chosen: list[int], least: int) -> list[int]:
        while len(chosen) < least:
            ranking = (self._try(chosen) or self._test)._ranking.tolist()
            chosen = [*chosen, next(j for j in ranking if j not in chosen)]
        return chosen

    def steps(self, chosen: list[int]) -> dict[str, Any]:
        """Each choice is tested given the other choices."""
        names = dict(zip(self._test._ranking.tolist(), self._test._names, strict=True))
        results, alternatives = np.full((len(chosen), 3), np.nan), []
        for row, j in zip(results, chosen, strict=True):
            others, rivals = [k for k in chosen if k != j], []
            if (test := self._try(others)) is not None:
                row[:] = test.pvalues_[j], test.adjusted_pvalues_[j], test.n_permutations_[j]
                rivals = self._alternatives(j, others)
            alternatives.append([names[k] for k in rivals])
        return {
            "covariate": [names[j] for j in chosen],
            "pvalue": results[:, 0],
            "adjusted_pvalue": results[:, 1],
            "alternatives": alternatives,
            "n_permutations": np.nan_to_num(results[:, 2]).astype(int),
        }

    def _alternatives(self, column: int, others: list[int]) -> list[int]:
        """Those that meet a bar in its place, and given which it does not meet the same bar.

        The bar is the correction's if they pass that, and else alpha itself.
        """
        test, alpha = self._given(others), self._alpha
        corrected = alpha * test.pvalues_[column] / test.adjusted_pvalues_[column]
        rivals = [k for k in test._ranking.tolist() if k != column and test.pvalues_[k] <= alpha]
        return [
            k
            for k in rivals[:_MAX_ALTERNATIVES]
            if self._pvalue(column, [*others, k]) > (corrected if self._passes(test, k) else alpha)
        ]

    def _passes(self, test: BaseInteractionTest, column: int) -> bool:
        return bool(test.adjusted_pvalues_[column] <= self._alpha)

    def _given(self, columns: list[int]) -> BaseInteractionTest:
        if (key := frozenset(columns)) not in self._fits:
            trial = self.conditioned(columns)
            self._fits[key] = clone(self._test)._fit(trial, self._alpha, checks_data=False)
        return self._fits[key]

    def _try(self, columns: list[int]) -> BaseInteractionTest | None:
        try:
            return self._given(columns)
        except TooMuchGiven:
            return None

    def _pvalue(self, column: int, given: list[int]) -> float:
        """Of one covariate, with as many draws as it has beside all the others; or NaN."""
        trial, test = self.conditioned(given), clone(self._test)
        others = np.flatnonzero(trial.covariates.positions != column)
        test.set_params(n_permutations=max(1, self._given(given[:-1]).n_permutations_[column]))
        try:  # At level 0 it is no finding, and so draws no warning.
            test._fit(replace(trial, untested=tuple(others)), 0, checks_data=False)
        except TooMuchGiven:
            return np.nan
        return float(test.pvalues_[column])

    def has_room_for(self, columns: list[int]) -> bool:
        return self._try(columns) is not None

    def conditioned(self, columns: list[int]) -> Trial:
        indices = np.searchsorted(self._trial.covariates.positions, columns).tolist()
        return replace(self._trial, given=tuple(sorted([*self._trial.given, *indices])))
