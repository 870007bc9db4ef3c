"""What a test found. It holds no patient's data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling.evidence import is_bound
from skcumtest._scales.estimand import Estimand
from skcumtest._trial.treatment import Treatment


class Method(NamedTuple):
    """How the test was run: for a report to describe it, and for a plot to repeat its draws."""

    statistics: list[str]
    null: str
    adjust: Any
    correction: str
    has_prior: bool
    n_draws: int | None  # None is in stages
    max_cuts: int | None  # None unless the draws were grouped
    seed: int
    design: str  # the trial's `design_summary`
    # With these, `read_trial` and `read_given` read the data as the test did.
    treatment_column: Any
    categorical_features: Any
    given: Any
    is_prior_learnt: bool = False  # from the outcome
    global_statistic: str = "max"
    is_fast: bool = False  # whether max_cuts="fast" grouped the draws


@dataclass(frozen=True)
class InteractionResult:
    """Arrays end with an entry for each column of X, pair or set. Untested ones are NaN or 0."""

    estimand: Estimand
    method: Method
    treatment_kind: str
    pvalues: Floats
    adjusted_pvalues: Floats
    global_pvalue: float
    scores: Floats
    strengths: Floats
    statistic_scores: Floats  # (n_statistics, ...)
    statistic_pvalues: Floats
    n_draws: Integers
    n_patients: Integers  # who have a value
    unordered: Mask
    guards: tuple[str, ...]
    ranking: Integers  # the entries that were tested, strongest evidence first
    names: list[str]  # of those, in that order
    n_tested: int  # that had something to test, and so count in the correction
    # Of three or more unordered arms, the two with the most evidence: in words, and as codes.
    contrasts: np.ndarray | None = None
    arm_pairs: Integers | None = None  # (..., 2)
    # Of a test of pairs: their columns, and those that were found to change the effect alone.
    pairs: Integers | None = None  # (n_pairs, 2)
    modifiers: Integers | None = None
    # Of a test of sets: the columns that were tested in each, and the summary's own columns.
    sets: list[Integers] | None = None
    set_details: dict[str, np.ndarray] | None = None
    trends: Floats | None = None  # None only in the pickle of an earlier release
    prior: Floats | None = None  # the hypothesis weights, of mean 1

    @property
    def subject(self) -> str:
        """What has a p-value."""
        return "pair" if self.pairs is not None else "covariate" if self.sets is None else "set"

    @property
    def sources(self) -> Any:
        """The columns of X behind each p-value: rows of an array, or for sets a list."""
        if self.sets is not None:
            return self.sets
        return np.arange(len(self.pvalues))[:, None] if self.pairs is None else self.pairs

    def by_column(self, values: Floats, best: np.ufunc, n_columns: int) -> Floats:
        """Each column of X gets the ``best`` of the values of its pairs or sets, or else NaN."""
        if self.subject == "covariate":
            return values.copy()
        spread = np.full(n_columns, np.nan)
        best.at(spread, np.concatenate(self.sources), np.repeat(values, [*map(len, self.sources)]))
        return spread

    def concerns(self, columns: Mask) -> Mask:
        """The entries that are about these columns of X: by both of a pair, or any of a set."""
        if self.sets is not None:
            return np.array([columns[members].any() for members in self.sets])
        return np.asarray(columns[self.sources].all(axis=1))

    @property
    def name_by_place(self) -> dict[int, str]:
        return dict(zip(self.ranking.tolist(), self.names, strict=True))

    def significant(self, alpha: float) -> list[int]:
        """The entries that pass the correction, strongest first."""
        return self.ranking[self.adjusted_pvalues[self.ranking] <= alpha].tolist()

    def arms_behind(self, place: int, treatment: Treatment) -> tuple[Any, ...]:
        """Of three or more unordered arms, the labels of the two behind an entry; otherwise ()."""
        if self.arm_pairs is None:
            return ()
        return tuple(treatment.labels[code] for code in self.arm_pairs[place])

    def columns(self, by_rank: dict[str, Any] | None = None, **more: np.ndarray) -> dict[str, Any]:
        """Those of a test's ``summary``, in ranked order.

        A caller's own come before the last three: ``more`` are laid out as the p-values, and those
        ``by_rank`` are in order already.
        """
        variances = self.pvalues * (1 - self.pvalues) / np.where(self.n_draws, self.n_draws, np.inf)
        columns = {
            "score": self.scores,
            "pvalue": self.pvalues,
            "mc_error": np.sqrt(variances),
            "adjusted_pvalue": self.adjusted_pvalues,
            "n_permutations": self.n_draws,
            "n_patients": self.n_patients,
            **({} if self.contrasts is None else {"contrast": self.contrasts}),
            **(self.set_details or {}),
            **more,
        }
        last = {
            "strength": self.strengths,
            "trend": np.full_like(self.pvalues, np.nan) if self.trends is None else self.trends,
            "is_bound": is_bound(self.pvalues, self.n_draws),
        }

        def ranked(table: dict[str, Any]) -> dict[str, Any]:
            return {name: values[self.ranking] for name, values in table.items()}

        return {self.subject: self.names, **ranked(columns), **(by_rank or {}), **ranked(last)}
