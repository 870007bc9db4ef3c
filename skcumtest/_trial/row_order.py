"""An order of the patients that does not depend on how the rows or columns of their file lay.

Null draws and folds are made by position. Putting the rows in this order first gives a re-sorted
file the same draws, and so the same results, for the same seed.
"""

from dataclasses import replace

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._sorting import sort_rows
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.trial import Trial

# Columns are first told apart on the smallest two or more classes that hold so many patients.
_SAMPLED = 32


def canonical_order(trial: Trial, blind: bool = False) -> Integers:
    """By stratum, then by distance from the arm's mean outcome, then by whatever else differs.

    That distance depends neither on the outcome's units nor on the names of the arms. If ``blind``,
    the outcome itself takes its place, and the arms part only patients who are otherwise alike.
    """
    outcome = trial.outcome.before_completion()
    assignment = trial.assignment
    y = outcome.values if outcome.times is None else outcome.times
    y = y / 2 - y.min() / 2
    y /= y.max() or 1
    ordering = _Ordering(assignment.strata, y if blind else _distances(y, trial.treatment.arms))
    _refine_by_covariates(ordering, trial.covariates)
    if ordering.has_ties:
        design = assignment.propensity, trial.weights, outcome.exposure, assignment.clusters
        known = [each for each in (*design, outcome.competing) if each is not None]
        last = [*known, trial.treatment.codes] if blind else [trial.treatment.codes, *known]
        visits = [] if outcome.visits is None else [*outcome.visits.values]
        ordering.refine(np.array([y, outcome.values, *last, *visits]))
    return ordering.order


def order_by_covariates(trial: Trial) -> Integers:
    """For folds that no outcome decides. Patients who are alike keep the order that they have."""
    rank_sums = np.zeros(len(trial.rows))  # They do not depend on the order of the columns.
    for _, block in trial.covariates.blocks():
        order, ascending = sort_rows(block)
        rank_sums += np.bincount(order.ravel(), _dense_ranks(ascending).ravel())
    ordering = _Ordering(trial.assignment.strata, rank_sums)
    _refine_by_covariates(ordering, trial.covariates)
    if ordering.has_ties:
        ordering.refine(np.arange(len(trial.rows), dtype=float)[None])
    return ordering.order


class _Ordering:
    """Patients in order. Those who are still tied form a class."""

    def __init__(self, groups: Integers, values: Floats) -> None:
        self.order, self._tied = _by_group(groups, values)  # tied with the patient before

    @property
    def has_ties(self) -> bool:
        return bool(self._tied.any())

    def refine(self, keys: Floats) -> None:
        """Sort each class by the rows of ``keys`` (n_keys, n_patients), the first first."""
        tied = self._tied
        is_open = tied.copy()
        is_open[:-1] |= tied[1:]
        places = slice(None) if is_open.all() else np.flatnonzero(is_open)
        patients = self.order[places]
        values = keys.take(patients, axis=1)
        classes = np.cumsum(~tied[places], dtype=int)
        if len(values) == 1:
            refined, tied[places] = _by_group(classes, values[0])
        else:
            refined = np.lexsort(np.vstack([values[::-1], classes]))
            tied[places] &= _equal_neighbours(values.take(refined, axis=1))
        self.order[places] = patients.take(refined)

    def smallest_classes(self, n_patients: int) -> tuple[Integers, Integers]:
        """The members of two or more, at least so many if there are; and a code for each one's."""
        starts = np.flatnonzero(~self._tied)
        sizes = np.diff(starts, append=len(self.order))
        by_size = np.argsort(sizes, kind="stable")
        chosen = by_size[: max(2, 1 + np.searchsorted(np.cumsum(sizes[by_size]), n_patients))]
        counts = sizes[chosen]
        offsets = np.repeat(starts[chosen] - (np.cumsum(counts) - counts), counts)
        return self.order[offsets + np.arange(len(offsets))], np.repeat(
            np.arange(len(chosen)), counts
        )


def _refine_by_covariates(ordering: _Ordering, waiting: Covariates) -> None:
    """Take the columns in an order that follows from their contents, and not from their places.

    Columns that look alike wait until the others have refined the classes. Only if nothing tells
    them apart do their names decide.
    """
    n_sampled = _SAMPLED
    while ordering.has_ties and len(waiting):
        patients, classes = ordering.smallest_classes(n_sampled)
        distinct = _distinct_columns(waiting, patients, classes)
        if not len(distinct) and len(patients) < waiting.n_patients:
            n_sampled = waiting.n_patients
            continue
        if not len(distinct):
            distinct = np.argsort([*map(waiting.name, range(len(waiting)))])
        for _, block in waiting.only(distinct).blocks(growing=True):
            ordering.refine(block)
            if not ordering.has_ties:
                return
        waiting = waiting.without(*distinct)


def _distinct_columns(covariates: Covariates, patients: Integers, classes: Integers) -> Integers:
    """Those whose ranks fall on the classes as no other column's do, the most varied first.

    Only ranks count, so rescaling a column does not move a seeded result.
    """
    if len(covariates) == 1:
        return np.zeros(1, int)
    rows = patients if covariates.rows is None else covariates.rows[patients]
    by_row = sort_rows(rows[None].astype(float))[0][0]  # which is the fastest to read
    # A sum of products of random integers, wrapping round, is a hash of the pairs (rank, class).
    of_rank, of_class = np.random.default_rng(0).integers(
        2**64, size=(2, len(rows)), dtype=np.uint64
    )
    of_patient = of_class[classes[by_row]]
    n_values = np.empty(len(covariates), int)
    hashes = np.empty(len(covariates), np.uint64)
    for indices, block in replace(covariates, rows=rows[by_row]).blocks():
        order, ascending = sort_rows(block)
        if np.all(ascending[:, 1:] > ascending[:, :-1]):  # Without ties, the places are the ranks.
            n_values[indices] = len(rows) - 1
            hashes[indices] = np.einsum("n,jn->j", of_rank, of_patient.take(order))
        else:
            ranks = _dense_ranks(ascending)
            n_values[indices] = ranks[:, -1]
            hashes[indices] = np.einsum("jn,jn->j", of_rank.take(ranks), of_patient.take(order))
    _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    distinct = first[counts == 1]
    return distinct[np.argsort(-n_values[distinct], kind="stable")]


def _dense_ranks(ascending: Floats) -> Integers:
    """From 0, along each sorted row."""
    ranks = np.zeros(ascending.shape, np.intp)
    np.cumsum(~_are_equal(ascending[:, 1:], ascending[:, :-1]), axis=1, out=ranks[:, 1:])
    return ranks


def _distances(y: Floats, arms: Integers) -> Floats:
    """Sums in ascending order round the same way for any file."""
    parts = (np.sort(y[arms == arm]) for arm in range(arms.max() + 1))
    means = np.array([np.cumsum(part)[-1] / len(part) if len(part) else 0 for part in parts])
    return np.abs(y - means[arms]).round(12)


def _by_group(groups: Integers, values: Floats) -> tuple[Integers, Mask]:
    """By group and then by value, several times as fast as `lexsort`; and who is still tied."""
    narrow = groups.astype(np.min_scalar_type(groups.max()))  # Two bytes are sorted by radix.
    [order], [ascending] = sort_rows(values[None])
    narrow = narrow.take(order)
    by_group = np.argsort(narrow, kind="stable")
    tied = _equal_neighbours(ascending.take(by_group)[None])
    tied &= _equal_neighbours(narrow.take(by_group)[None])
    return order.take(by_group).astype(np.intp), tied


def _equal_neighbours(keys: np.ndarray) -> Mask:
    """Whether each column is the same as the one before."""
    return np.append(False, np.all(_are_equal(keys[:, :-1], keys[:, 1:]), axis=0))


def _are_equal(first: np.ndarray, second: np.ndarray) -> Mask:
    """Two missing values are."""
    return (first == second) | (np.isnan(first) & np.isnan(second))
