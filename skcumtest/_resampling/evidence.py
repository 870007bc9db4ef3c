"""What the null draws have shown of each covariate, and how precisely."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling.pvalues import Tally


def is_bound(pvalues: Any, n_draws: Any) -> Any:
    """Whether no null draw was as extreme as the observed statistic."""
    return (n_draws > 0) & (pvalues * (n_draws + 1) < 1.5)


def monte_carlo_factor(pvalues: Floats, n_draws: Integers, n_errors: float) -> Floats:
    """The factor by which ``n_errors`` standard errors of its logarithm change a p-value."""
    return np.exp(n_errors * np.sqrt((1 - pvalues) / (pvalues * (n_draws + 1))))


@dataclass
class Evidence:
    """One entry for each covariate. Those with nothing to test have p = 1 and no draws."""

    pvalues: Floats
    statistic_pvalues: Floats  # (n_covariates, n_statistics)
    strengths: Floats  # to rank covariates whose p-values are equal
    contrasts: Integers
    adjusted_pvalues: Floats
    n_draws: Integers
    global_pvalue: float = 1.0
    guards: tuple[str, ...] = ()

    @classmethod
    def blank(cls, n_covariates: int, n_statistics: int) -> "Evidence":
        return cls(
            pvalues=np.ones(n_covariates),
            statistic_pvalues=np.ones((n_covariates, n_statistics)),
            strengths=np.full(n_covariates, -np.inf),
            contrasts=np.zeros(n_covariates, int),
            adjusted_pvalues=np.ones(n_covariates),
            n_draws=np.zeros(n_covariates, int),
        )

    def record(self, indices: Integers, result: Tally, n_draws: int) -> None:
        for name, values in result._asdict().items():
            getattr(self, name)[indices] = values
        self.n_draws[indices] = n_draws

    def keep_weaker(self, indices: Integers, result: Tally) -> None:
        """Keep the larger p-values and the smaller strengths of these and ``result``."""
        self.raise_to(indices, result.pvalues, result.statistic_pvalues)
        self.strengths[indices] = np.minimum(self.strengths[indices], result.strengths)

    def raise_to(self, indices: Integers, pvalues: Floats, statistic_pvalues: Floats) -> None:
        self.pvalues[indices] = np.maximum(self.pvalues[indices], pvalues)
        recorded = self.statistic_pvalues[indices]
        self.statistic_pvalues[indices] = np.maximum(recorded, statistic_pvalues)

    @property
    def log_evidence(self) -> Floats:
        """-log10 p, extrapolated on the common scale where no draw was as extreme."""
        beyond = np.where(is_bound(self.pvalues, self.n_draws), self.strengths, -np.inf)
        return np.logaddexp(np.log(1 / self.pvalues), beyond) / np.log(10)

    def limits(self, n_errors: float) -> tuple[Floats, Floats]:
        """Lower and upper limits of the p-values that endless draws would give."""
        # A strength is that of the best statistic, so Bonferroni's factor is restored.
        log_statistics = np.log(self.statistic_pvalues.shape[1])
        extrapolated = np.exp(np.minimum(log_statistics - self.strengths, np.log(self.pvalues)))
        estimates = np.where(is_bound(self.pvalues, self.n_draws), extrapolated, self.pvalues)
        factor = monte_carlo_factor(self.pvalues, self.n_draws, n_errors)
        return estimates / factor, np.minimum(estimates * factor, 1)
