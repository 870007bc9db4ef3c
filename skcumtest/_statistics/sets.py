"""Sets of covariates as the draws read them, and the sum of their members' evidence.

A member's evidence is the squared z of a line in its ranks, plus a quarter of that of a parabola.
Those are the weights of the first two components of the path's squared area, and they cost a
fraction of a path.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._statistics.compiler import compiled, inlined
from skcumtest._statistics.five import path_scale
from skcumtest._statistics.lanes import Lanes, empty_lanes, load, store, zeros
from skcumtest._statistics.sorting import SortedCovariates, sort_covariates

# Of the line and the parabola, in `RankedSets.polynomials`.
SIZES = np.array([1, 1 / 2])
# Members that the kernel scores together, to fill the processor's registers.
_AT_ONCE = 4


class SortedSets(NamedTuple):
    """A batch of sets. Each member is here once, however many of them hold it."""

    means: SortedCovariates
    polynomials: Floats  # (n_members, 2, n_patients), padded to a multiple of `_AT_ONCE` members
    starts: Integers  # where each member's sets begin in ``owners``
    owners: Integers

    @property
    def unordered(self) -> Mask:
        return self.means.unordered


@dataclass(frozen=True)
class RankedSets:
    """Read as a covariate, a set is the mean of its members' standardised ranks."""

    polynomials: Floats  # (n_members, 2, n_patients), in float32
    membership: sparse.csr_array  # (n_sets, n_members): ones
    present: Mask | None  # (n_members, n_patients); None if no value is missing

    @property
    def categorical(self) -> Mask:
        return np.zeros(self.membership.shape[0], dtype=bool)

    def members(self, index: int) -> Integers:
        start, stop = self.membership.indptr[index : index + 2]
        return np.asarray(self.membership.indices[start:stop])

    def read(self, indices: Integers) -> Floats:
        """A patient who lacks every member lacks the set."""
        totals = np.empty((len(indices), self.polynomials.shape[2]))
        for row, members in zip(totals, map(self.members, indices), strict=True):
            # Summed more precisely than they are stored, so that their order breaks no tie.
            row[:] = self.polynomials[members, 0].sum(axis=0, dtype=float).astype(np.float32)
            if self.present is not None:
                row[~self.present[members].any(axis=0)] = np.nan
        return totals

    def sorted(self, indices: Integers) -> SortedSets:
        means = sort_covariates(self.read(indices), self.categorical[indices], keep_values=False)
        membership = self.membership[indices]
        used = np.unique(membership.indices)
        by_member = membership[:, used].tocsc()
        padding = 0, -len(used) % _AT_ONCE
        return SortedSets(
            means,
            self.polynomials[np.pad(used, padding)],
            np.pad(by_member.indptr, padding, "edge").astype(np.int64),
            by_member.indices.astype(np.int64),
        )

    def member_scores(self, modified: Floats) -> Floats:
        """(n_members, 2, n_contrasts): what the kernel squares and sums, for the observed trial."""
        scales = np.sqrt(modified.shape[1]) * modified.std(axis=1, ddof=1)
        standardised = modified.T / np.where(scales > 0, scales, np.inf)
        scores = np.empty((len(self.polynomials), 2, len(modified)))
        for own, polynomials in zip(scores, self.polynomials, strict=True):
            own[:] = polynomials @ standardised
        return scores


@inlined
def _added(totals: Any, value: Lanes, polynomials: Floats, member: int, i: int) -> Any:
    at = np.uint64(member)
    return totals[0] + value * polynomials[at, 0, i], totals[1] + value * polynomials[at, 1, i]


@compiled
def _sum_members(
    blocks: Floats,
    polynomials: Floats,
    starts: Integers,
    owners: Integers,
    out: Floats,
    first_block: int,
    scales: Floats,
    evidence: Floats,
) -> None:
    """Add to the last statistic of ``out``. The last two arguments are scratch."""
    n = blocks.shape[2]
    n_contrasts = out.shape[1]
    last = out.shape[2] - 1
    zero = zeros(blocks)
    for k in range(len(scales)):
        block = blocks[k // n_contrasts, k % n_contrasts - n_contrasts]
        total = squares = zero
        for i in range(np.uint64(n)):
            value = load(block, i)
            total += value
            squares += value * value
        store(scales, k, path_scale(total, squares, n))
    for first in range(0, len(polynomials), _AT_ONCE):
        for k in range(len(scales)):
            block = blocks[k // n_contrasts, k % n_contrasts - n_contrasts]
            a = b = c = d = (zero, zero)
            for i in range(np.uint64(n)):
                value = load(block, i)
                a = _added(a, value, polynomials, first, i)
                b = _added(b, value, polynomials, first + 1, i)
                c = _added(c, value, polynomials, first + 2, i)
                d = _added(d, value, polynomials, first + 3, i)
            store(evidence, 0, a[0] * a[0] + a[1] * a[1])
            store(evidence, 1, b[0] * b[0] + b[1] * b[1])
            store(evidence, 2, c[0] * c[0] + c[1] * c[1])
            store(evidence, 3, d[0] * d[0] + d[1] * d[1])
            scale = load(scales, k)
            for member in range(_AT_ONCE):
                own = load(evidence, member) * scale * scale
                for entry in range(starts[first + member], starts[first + member + 1]):
                    place = owners[entry], k % n_contrasts, last, first_block + k // n_contrasts
                    store(out, place, load(out, place) + own)


def sum_members(blocks: Floats, sets: SortedSets, out: Floats, first_block: int) -> None:
    """As `path_statistics`, for the last statistic of ``out``, which must be 0 beforehand."""
    scratch = empty_lanes(len(blocks) * out.shape[1]), empty_lanes(_AT_ONCE)
    _sum_members(blocks, sets.polynomials, sets.starts, sets.owners, out, first_block, *scratch)
