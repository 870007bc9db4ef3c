"""What a test found. It holds no patient's data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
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


@dataclass(frozen=True)
class InteractionResult:
    """Arrays end with an entry for each column of X, or each pair. Untested ones are NaN or 0."""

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

    @property
    def subject(self) -> str:
        """What has a p-value."""
        return "covariate" if self.pairs is None else "pair"

    @property
    def sources(self) -> Integers:
        """The columns of X behind each p-value, one row for each."""
        return np.arange(len(self.pvalues))[:, None] if self.pairs is None else self.pairs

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

    def columns(self, **more: np.ndarray) -> dict[str, Any]:
        """Those of a test's ``summary``, in ranked order. ``more`` are laid out as the p-values."""
        variances = self.pvalues * (1 - self.pvalues) / np.where(self.n_draws, self.n_draws, np.inf)
        columns = {
            "score": self.scores,
            "pvalue": self.pvalues,
            "mc_error": np.sqrt(variances),
            "adjusted_pvalue": self.adjusted_pvalues,
            "n_permutations": self.n_draws,
            "n_patients": self.n_patients,
            **({} if self.contrasts is None else {"contrast": self.contrasts}),
            **more,
        }
        ranked = {name: values[self.ranking] for name, values in columns.items()}
        return {self.subject: self.names, **ranked}
