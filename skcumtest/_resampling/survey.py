"""One pass over the covariates that needs no draws: their scores and diagnostics."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.grouped_signs import observed_scores, observed_trends
from skcumtest._resampling.groups import Grouping
from skcumtest._resampling.workers import BAR, Workers
from skcumtest._residuals import Residuals
from skcumtest._statistics import limit_laws
from skcumtest._statistics.catalogue import Statistic, evaluate
from skcumtest._statistics.ranks import Centring, linear_trends
from skcumtest._statistics.screening import find_copies, screen, screen_bins
from skcumtest._statistics.sorting import (
    SortedCovariates,
    count_uncommon,
    sort_covariates,
    sort_values,
)

# Covariates are read and sorted this many values at a time.
SORT_CELLS = 2**18
# The most that rounding leaves of the score of a covariate that the given ones determine.
_ROUNDING = 1e-8

References = tuple[Floats, Integers]  # the last arguments of `screen`


class Readable(Protocol):
    """Covariates that can be read a few at a time."""

    @property
    def categorical(self) -> Mask: ...

    def read(self, indices: Integers) -> Floats:
        """(len(indices), n_patients), with NaN for missing."""


class Family(Readable, Protocol):
    """What a test has p-values for, and where they go among its ``n_columns`` results."""

    @property
    def n_columns(self) -> int: ...

    @property
    def positions(self) -> Integers: ...

    def name(self, index: int) -> str: ...


class Survey(NamedTuple):
    """One entry for each covariate."""

    scores: Floats  # (n_covariates, n_contrasts, n_statistics), and 0 where not testable
    testable: Mask  # (n_covariates, n_contrasts)
    n_present: Integers
    n_values: Integers
    n_uncommon: Integers  # 0 if nothing is testable
    support: Integers  # (n_covariates, n_contrasts): as `screen` defines it
    unordered: Mask
    imbalance: Floats
    copies: Mask  # (n_covariates, n_references)
    binned: np.ndarray  # of `Binned`, or None where there are no tables
    trends: Floats  # (n_covariates, n_contrasts), and NaN for unordered levels

    @property
    def in_family(self) -> Mask:
        """Covariates with nothing to test cannot be false findings, so corrections skip them."""
        return np.asarray(self.testable.any(axis=1))

    @property
    def is_grouped(self) -> bool:
        """Whether the covariates that are tested have tables."""
        return any(each is not None for each in self.binned[self.in_family])


def sort_for(
    statistics: tuple[Statistic, ...], values: Floats, categorical: Mask
) -> SortedCovariates:
    return sort_covariates(values, categorical, any(each.reads_values for each in statistics))


def split(indices: Integers, width: int) -> list[Integers]:
    """As few batches as ``width`` allows, of nearly equal size."""
    n_batches = -(-len(indices) // max(1, width))
    return np.array_split(indices, n_batches) if n_batches > 1 else [indices]


def survey(
    columns: Readable,
    residuals: Residuals,
    statistics: tuple[Statistic, ...],
    references: References,
    workers: Workers,
    grouping: Grouping | None = None,
    verbose: bool = False,
    units: Integers | None = None,
) -> Survey:
    """Score and screen every covariate. Trends need the independent ``units``, or a grouping."""
    examine: Callable[[Floats, Mask], Survey]
    if grouping is None:
        examine = _EveryCut.of(residuals, statistics, references, units)
    else:
        examine = _OnBins.of(residuals, statistics, references, grouping)
    batches = split(np.arange(len(columns.categorical)), SORT_CELLS // len(residuals.values))
    tasks = ((columns.read(batch), columns.categorical[batch]) for batch in batches)
    parts: Iterable[Survey] = workers.map(examine, tasks, len(batches))
    if verbose and len(batches) > 1:
        from tqdm.auto import tqdm

        parts = tqdm(parts, "Sorting the covariates", len(batches), bar_format=BAR)
    return _joined(parts)


def _joined(parts: Iterable[Survey]) -> Survey:
    return Survey(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _may_be_tested(covariates: SortedCovariates) -> Mask:
    is_identifier = covariates.unordered & (covariates.n_values == covariates.n_present)
    return (covariates.n_values > 1) & ~is_identifier


def _least_score(residuals: Residuals) -> float:
    return -np.inf if residuals.given_projection is None else _ROUNDING


@dataclass(frozen=True)
class _Observed:
    """The exact scores of the observed trial."""

    statistics: tuple[Statistic, ...]
    observed: Floats
    fixed: Floats
    n_contrasts: int

    @classmethod
    def of(cls, residuals: Residuals, statistics: tuple[Statistic, ...]) -> "_Observed":
        arrays = NullDraws.observed(residuals, any(each.is_baseline for each in statistics))
        return cls(statistics, *arrays, len(residuals.design.contrasts))

    def __call__(self, covariates: SortedCovariates) -> Floats:
        scores = np.zeros((len(covariates.order), self.n_contrasts, len(self.statistics), 1, 1))
        evaluate(self.statistics, self.observed, self.fixed, covariates, scores, 0)
        return scores[..., 0, 0]


@dataclass(frozen=True)
class _EveryCut:
    """A task that surveys a batch of covariates by walking through the patients in their order."""

    scorer: _Observed
    contrasts: Floats
    variances: Floats
    references: References
    least_score: float
    has_variation: bool
    modified: Floats
    units: Integers | None
    centring: Centring | None

    @classmethod
    def of(
        cls,
        residuals: Residuals,
        statistics: tuple[Statistic, ...],
        references: References,
        units: Integers | None,
    ) -> "_EveryCut":
        design = residuals.design
        centring = None
        if design.has_centred_clusters:
            shares = design.weights * design.contrasts / design.weights.sum()
            centring = Centring(shares, residuals.values)
        return cls(
            scorer=_Observed.of(residuals, statistics),
            contrasts=design.weights * design.contrasts,
            variances=design.weights**2 * design.variances,
            references=references,
            least_score=_least_score(residuals),
            has_variation=bool(residuals.modified_outcomes.any()),
            modified=residuals.modified_outcomes,
            units=units,
            centring=centring,
        )

    def __call__(self, values: Floats, categorical: Mask) -> Survey:
        covariates = sort_for(self.scorer.statistics, values, categorical)
        scores = self.scorer(covariates)
        support, imbalance, copies = screen(
            covariates, self.contrasts, self.variances, *self.references
        )
        testable = (support >= 0) & _may_be_tested(covariates)[:, None]
        testable &= ~(scores.max(axis=2) <= self.least_score) & self.has_variation
        trends = np.full(testable.shape, np.nan)
        has_trend = testable & ~covariates.unordered[:, None]
        if self.units is not None and has_trend.any():
            found = linear_trends(covariates, self.modified, self.units, self.centring)
            trends[has_trend] = found[has_trend]
        return Survey(
            scores=np.where(testable[:, :, None], scores, 0),
            testable=testable,
            n_present=covariates.n_present,
            n_values=covariates.n_values,
            n_uncommon=count_uncommon(covariates) * testable.any(axis=1),
            support=support,
            unordered=covariates.unordered,
            imbalance=imbalance,
            copies=copies,
            binned=np.full(len(values), None),
            trends=trends,
        )


@dataclass(frozen=True)
class _OnBins:
    """Likewise for a large trial, from totals by bin. Only a lone statistic is scored exactly."""

    grouping: Grouping
    statistics: tuple[Statistic, ...]
    scorer: _Observed | None
    largest_contrasts: Floats
    references: References
    extremes: Integers  # as `find_copies` takes them
    least_score: float

    @classmethod
    def of(
        cls,
        residuals: Residuals,
        statistics: tuple[Statistic, ...],
        references: References,
        grouping: Grouping,
    ) -> "_OnBins":
        columns, n_levels = references
        extremes = [*columns.argmin(axis=1), *columns.argmax(axis=1)]
        for column, count in zip(columns, n_levels, strict=True):
            extremes += [np.argmax(column == code) for code in range(1, count - 1)]
        return cls(
            grouping=grouping,
            statistics=statistics,
            scorer=_Observed.of(residuals, statistics) if len(statistics) == 1 else None,
            largest_contrasts=np.abs(grouping.weights * grouping.contrasts).max(axis=1),
            references=references,
            extremes=np.array(extremes),
            least_score=_least_score(residuals),
        )

    def __call__(self, values: Floats, categorical: Mask) -> Survey:
        return _joined(map(self._examine, values[:, None], categorical[:, None]))

    def _examine(self, values: Floats, categorical: Mask) -> Survey:
        """Of one covariate."""
        covariate = sort_values(values, categorical)
        x = values[0]
        n_contrasts = len(self.largest_contrasts)
        scores: Floats = np.zeros((1, n_contrasts, len(self.statistics)))
        testable = np.full(n_contrasts, _may_be_tested(covariate)[0])
        support = np.zeros(n_contrasts, int)
        imbalance = 0.0
        binned = np.full(1, None)
        trends = np.full(n_contrasts, np.nan)
        if testable.any():
            binned[0] = own = self.grouping.tabulate(x, covariate)
            support, imbalance = screen_bins(
                own.sizes, len(x), own.is_unordered, own.moments, self.largest_contrasts
            )
            testable = (support >= 0) & (own.table.largest > self.least_score)
            if not own.is_unordered:
                trends[testable] = observed_trends(own)[testable]
            if self.scorer is None:
                scores[0] = observed_scores(self.statistics, own)
            else:
                scores = self.scorer(sort_for(self.statistics, values, categorical))
        return Survey(
            scores=np.where(testable[:, None], scores, 0),
            testable=testable[None],
            n_present=covariate.n_present,
            n_values=covariate.n_values,
            n_uncommon=np.zeros(1, int),  # The tables have their guards already.
            support=support[None],
            unordered=covariate.unordered,
            imbalance=np.array([imbalance]),
            copies=find_copies(x, *self.references, self.extremes)[None],
            binned=binned,
            trends=trends[None],
        )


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
