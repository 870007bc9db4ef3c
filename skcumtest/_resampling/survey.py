"""One pass over the covariates that needs no draws: their scores, and what is wrong with them."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.groups import MOST_LABELS, Grouping
from skcumtest._resampling.workers import BAR, Workers
from skcumtest._residuals import Residuals
from skcumtest._statistics import limit_laws
from skcumtest._statistics.catalogue import Statistic, evaluate
from skcumtest._statistics.screening import screen
from skcumtest._statistics.sorting import SortedCovariates, count_uncommon, sort_covariates

# Covariates are read and sorted this many values at a time.
SORT_CELLS = 2**18
# The most that rounding leaves of the score of a covariate that the given ones determine.
_ROUNDING = 1e-8


class Columns(Protocol):
    """Covariates that can be read a few at a time."""

    @property
    def categorical(self) -> Mask: ...

    def read(self, indices: Integers) -> Floats:
        """(len(indices), n_patients), with NaN for missing."""


class Family(Columns, Protocol):
    """What a test has p-values for, and where they go among its ``n_columns`` results."""

    @property
    def n_columns(self) -> int: ...

    @property
    def positions(self) -> Integers: ...

    @property
    def sources(self) -> Integers:
        """The columns of X behind each, one row for each."""

    def name(self, index: int) -> str: ...


class Survey(NamedTuple):
    """One entry for each covariate."""

    scores: Floats  # (n_covariates, n_contrasts, n_statistics), and 0 where not testable
    testable: Mask  # (n_covariates, n_contrasts)
    n_present: Integers
    n_values: Integers
    n_uncommon: Integers  # 0 if nothing is testable
    support: Integers  # (n_covariates, n_contrasts): those who differ in it, in the weaker arm
    unordered: Mask
    imbalance: Floats
    copies: Mask  # (n_covariates, n_references)
    binned: np.ndarray  # of `Binned`, or None where there are no tables

    @property
    def in_family(self) -> Mask:
        """Covariates with nothing to test cannot be false findings, so corrections skip them."""
        return np.asarray(self.testable.any(axis=1))

    @property
    def is_grouped(self) -> bool:
        """Whether every covariate that is tested has its tables."""
        tested = self.binned[self.in_family]
        return len(tested) > 0 and all(each is not None for each in tested)


def sort_for(
    statistics: tuple[Statistic, ...], values: Floats, categorical: Mask
) -> SortedCovariates:
    return sort_covariates(values, categorical, any(each.reads_values for each in statistics))


def split(indices: Integers, width: int) -> list[Integers]:
    """As few batches as ``width`` allows, of nearly equal size."""
    n_batches = -(-len(indices) // max(1, width))
    return np.array_split(indices, n_batches) if n_batches > 1 else [indices]


def survey(
    columns: Columns,
    residuals: Residuals,
    statistics: tuple[Statistic, ...],
    references: tuple[Floats, Integers],
    workers: Workers,
    grouping: Grouping | None = None,
    verbose: bool = False,
) -> Survey:
    """Score and screen every covariate; ``references`` are the last arguments of `screen`."""
    design = residuals.design
    observed, fixed = NullDraws.observed(residuals, any(each.is_baseline for each in statistics))
    contrasts = design.weights * design.contrasts
    variances = design.weights**2 * design.variances
    least = -np.inf if residuals.projection is None else _ROUNDING
    shared = statistics, observed, fixed, contrasts, variances, references, least, grouping
    batches = split(np.arange(len(columns.categorical)), SORT_CELLS // len(residuals.values))
    tasks = ((columns.read(batch), columns.categorical[batch], *shared) for batch in batches)
    parts: Iterable[Survey] = workers.map(_survey_batch, tasks, len(batches))
    if verbose and len(batches) > 1:
        from tqdm.auto import tqdm

        parts = tqdm(parts, "Sorting the covariates", len(batches), bar_format=BAR)
    return Survey(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _survey_batch(
    values: Floats,
    categorical: Mask,
    statistics: tuple[Statistic, ...],
    observed: Floats,
    fixed: Floats,
    contrasts: Floats,
    variances: Floats,
    references: tuple[Floats, Integers],
    least_score: float,
    grouping: Grouping | None,
) -> Survey:
    covariates = sort_for(statistics, values, categorical)
    scores = np.zeros((len(values), len(contrasts), len(statistics), 1, 1))
    evaluate(statistics, observed, fixed, covariates, scores, 0)
    support, imbalance, copies = screen(covariates, contrasts, variances, *references)
    n_present = covariates.n_present
    n_values = covariates.n_values
    unordered = covariates.unordered
    identifier = unordered & (n_values == n_present)
    has_variation = observed[0, -len(contrasts) :].any()
    testable = (support >= 0) & ((n_values > 1) & ~identifier)[:, None] & has_variation
    testable &= ~(scores.max(axis=(2, 3, 4)) <= least_score)
    scores = np.where(testable[:, :, None], scores[..., 0, 0], 0)
    n_uncommon = count_uncommon(covariates) * testable.any(axis=1)
    binned = np.full(len(values), None)
    if grouping is not None:
        for j in np.flatnonzero(testable.any(axis=1) & (n_values * unordered <= MOST_LABELS)):
            binned[j] = grouping.tabulate(covariates, int(j), n_uncommon[j])
    counts = n_present, n_values, n_uncommon, support
    return Survey(scores, testable, *counts, unordered, imbalance, copies, binned)


def asymptotic_pvalues(found: Survey, statistic: Statistic, indices: Integers) -> Floats:
    """p-values from the limit law, with Bonferroni's correction for the contrasts."""
    assert statistic.limit_law is not None
    best = found.scores[indices, :, 0].max(axis=1)
    arguments = best, found.n_present[indices], found.n_values[indices]
    tails = np.where(
        found.unordered[indices],
        limit_laws.chi2_levels(*arguments),
        statistic.limit_law(*arguments),
    )
    return np.clip(tails * found.testable[indices].sum(axis=1), np.finfo(float).tiny, 1)
