"""The test of sets of covariates, such as pathways.

One null draw serves all the members, so a set's p-value holds whatever their correlation. The test
is ours; the study of sets measures its level on real co-expression.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._diagnostics.data import list_names
from skcumtest._memory import require_memory
from skcumtest._resampling.grouped_signs import as_member, as_set
from skcumtest._resampling.grouping import make_grouping
from skcumtest._resampling.survey import Survey
from skcumtest._residuals import OutcomeModel
from skcumtest._residuals.given import has_room
from skcumtest._residuals.ridge import principal_components
from skcumtest._scales.estimand import Estimand
from skcumtest._statistics.catalogue import PAPER_FIVE
from skcumtest._statistics.ranks import are_present, of_unit_size, rank_polynomials
from skcumtest._statistics.sets import SIZES, RankedSets
from skcumtest._statistics.sorting import SortedCovariates, sort_covariates
from skcumtest._testing.covariates import (
    Observed,
    check_data,
    judge,
    observe,
    sign_of_contrast,
    survey_family,
)
from skcumtest._testing.result import InteractionResult
from skcumtest._testing.spec import InteractionSpec, Sets
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._validation import require
from skcumtest._warnings import warn

_N_LEADING = 5
# A set has a direction if its mean's trend is this large, and if members that agree on it hold this
# share of the squared trends.
_LEAST_TREND = 2
_AGREEMENT = 0.8


@dataclass(frozen=True)
class _SetFamily(RankedSets):
    names: list[str]

    @property
    def n_columns(self) -> int:
        return len(self.names)

    @property
    def positions(self) -> Integers:
        return np.arange(self.n_columns)

    def name(self, index: int) -> str:
        return self.names[index]


def run_set_test(
    trial: Trial, estimand: Estimand, spec: InteractionSpec, model: OutcomeModel
) -> InteractionResult:
    assert spec.sets is not None
    sets = spec.sets
    covariates = spec.tested_in(trial)
    cache = spec.cache_of_scores()
    if sets.n_components:
        components = cache.within("components").get(lambda: _components(trial, sets.n_components))
        model = replace(model, components=components)
        spec = replace(spec, max_cuts=None)  # A member less its components is not constant in bins.
    of_members = observe(covariates, trial, replace(spec, statistics=PAPER_FIVE[:1]), model)
    _require_ordered(covariates, of_members.found, sets)
    if spec.checks_data:
        check_data(of_members, trial, estimand, spec, model.scale)

    family, columns = _ranked(covariates, of_members.found.in_family, sets, model.components)
    residuals = of_members.residuals
    scores = family.member_scores(residuals.modified_outcomes)
    of_means = cache.get(lambda: _survey_means(family, of_members, trial, spec))
    in_view = np.searchsorted(covariates.positions, columns)
    found = _with_members(of_means, family, scores, of_members.found, in_view)
    if spec.checks_data and not found.in_family.all():
        warn(
            f"Nothing to test in the set(s) {list_names(family, ~found.in_family)}: each member is "
            "absent from X, not to be tested, or constant in an arm. They get p = 1, and do not "
            "count in the correction."
        )

    members = [columns[family.members(index)] for index in family.positions]
    spec = replace(spec, sets=sets._replace(members=members))
    result = judge(
        Observed(family, residuals, found, of_members.cuts), trial, estimand, spec, model
    )
    if sets.n_components and spec.checks_data and len(result.significant(spec.alpha)) > 1:
        warn(
            "Several sets are significant given the components. The members of a strong set help "
            "to make up those, which can carry its effect to other sets, even with the opposite "
            f"sign. Doubt all but the strongest, {result.names[0]!r}."
        )
    description = _describe(family, scores, result, residuals.design.pairs, trial, columns)
    details = {"size": np.diff(family.membership.indptr), "n_absent": sets.n_absent, **description}
    return replace(result, sets=members, set_details=details)


def _sorted_blocks(covariates: Covariates) -> Iterator[tuple[Integers, SortedCovariates]]:
    for indices, values in covariates.blocks():
        yield indices, sort_covariates(values, covariates.categorical[indices], keep_values=False)


def _components(trial: Trial, count: int) -> Floats:
    """(count, n_patients): the leading principal components of the ordered covariates' ranks."""
    blocks = (
        rank_polynomials(each, 1)[~each.unordered, 0]
        for _, each in _sorted_blocks(trial.covariates)
    )
    components = principal_components(blocks, len(trial.rows))
    if count >= len(components) or not has_room(trial, count):
        raise ValueError(
            f"components={count} is too many for {len(trial.rows):,} patients, and covariates that "
            f"have {len(components):,} in all. Ask for fewer."
        )
    return of_unit_size(components[:count])


def _require_ordered(covariates: Covariates, found: Survey, sets: Sets) -> None:
    is_member = np.isin(covariates.positions, np.concatenate(sets.members))
    if (unordered := found.unordered & is_member).any():
        raise ValueError(
            f"A set's members must have an order, and {list_names(covariates, unordered)} has "
            "three or more unordered levels. Give it a column for each level, or leave it out."
        )


def _ranked(
    covariates: Covariates, testable: Mask, sets: Sets, components: Floats | None
) -> tuple[_SetFamily, Integers]:
    """The sets of those members that can be tested; and the column of X of each such member."""
    listed = np.concatenate(sets.members)
    owners = np.repeat(np.arange(len(sets.names)), [*map(len, sets.members)])
    members = covariates.only(testable).at(listed)
    is_kept = np.isin(listed, members.positions)
    entries = owners[is_kept], np.searchsorted(members.positions, listed[is_kept])
    shape = len(sets.names), len(members)
    membership = sparse.csr_array((np.ones(len(entries[0])), entries), shape=shape)

    n = covariates.n_patients
    require_memory(17.0 * len(members) * n, f"Ranking {len(members):,} members", "Test fewer sets.")
    polynomials = np.empty((len(members), len(SIZES), n), np.float32)
    present = np.empty((len(members), n), dtype=bool)
    for indices, each in _sorted_blocks(members):
        rows = rank_polynomials(each, len(SIZES))
        if components is not None:
            flat = rows.reshape(-1, n)
            rows = of_unit_size(flat - flat @ components.T @ components / n).reshape(rows.shape)
        polynomials[indices] = rows * SIZES[:, None]
        present[indices] = are_present(each)
    family = _SetFamily(polynomials, membership, None if present.all() else present, sets.names)
    return family, members.positions


def _survey_means(
    family: _SetFamily, of_members: Observed, trial: Trial, spec: InteractionSpec
) -> Survey:
    """On the members' residuals. Their groups are too large to cache; the seed gives the same."""
    _, residuals, _, cuts = of_members
    grouping = make_grouping(residuals, trial.assignment, cuts, spec.seed) if cuts else None
    return survey_family(family, residuals, grouping, trial, replace(spec, statistics=PAPER_FIVE))


def _with_members(
    of_means: Survey, family: _SetFamily, scores: Floats, of_members: Survey, in_view: Integers
) -> Survey:
    """Add the members' sum. A set gets the guards of its rarest member."""
    membership = family.membership
    sums = membership @ np.sum(scores**2, axis=1)
    # Members that mirror each other have a constant mean, and still a sum.
    testable = membership @ of_members.testable[in_view] > 0
    support = (membership @ of_members.support[in_view].clip(0)).astype(int)
    n_uncommon = of_members.n_uncommon[in_view]
    rarest = [
        n_uncommon[each].min() if len(each) else 0 for each in map(family.members, family.positions)
    ]
    binned = of_means.binned.copy()
    if of_members.is_grouped:
        members = [*map(as_member, of_members.binned[in_view])]
        for index, mean in enumerate(of_means.binned):
            binned[index] = as_set(mean, [members[k] for k in family.members(index)])
    return of_means._replace(
        binned=binned,
        scores=np.dstack([of_means.scores, sums]) * testable[..., None],
        testable=testable,
        support=np.where(of_means.testable, np.minimum(of_means.support, support), support),
        n_uncommon=np.array(rarest),
    )


def _describe(
    family: _SetFamily,
    scores: Floats,
    result: InteractionResult,
    contrasts: tuple[tuple[int, int], ...],
    trial: Trial,
    columns: Integers,
) -> dict[str, np.ndarray]:
    """Each set's direction and leading members, in the contrast that has its most evidence."""
    assert result.trends is not None
    names = np.array(trial.covariates.column_names)[columns]
    directions = np.full(family.n_columns, "", object)
    leading = np.full(family.n_columns, "", object)
    sign = sign_of_contrast(trial, result.estimand)
    for index in np.flatnonzero(result.n_draws).tolist():
        members = family.members(index)
        arms = None if result.arm_pairs is None else tuple(result.arm_pairs[index])
        own = scores[members, :, 0 if arms is None else contrasts.index(arms)]
        trends = sign * own[:, 0]
        rising = np.sum(trends.clip(0) ** 2) / (trends @ trends + 1e-300)
        directions[index] = "mixed"
        has_trend = abs(result.trends[index]) >= _LEAST_TREND
        if has_trend and max(rising, 1 - rising) >= _AGREEMENT:
            directions[index] = "increasing" if rising > 0.5 else "decreasing"
        strongest = np.argsort(-np.sum(own**2, axis=1), kind="stable")[:_N_LEADING]
        leading[index] = ", ".join(names[members[strongest]])
    return {"direction": directions.astype(str), "leading_members": leading.astype(str)}


def read_sets(sets: Any, n_components: int, trial: Trial, spec: InteractionSpec) -> Sets:
    """From the user's ``sets``. A name that X lacks is counted; any other mistake is refused."""
    rule = "a mapping from each set's name to a list of its columns"
    require(isinstance(sets, Mapping) and len(sets), "sets", rule, sets)
    covariates = trial.covariates
    by_name = {name: position for position, name in enumerate(covariates.all_names or ())}
    is_tested = np.isin(np.arange(covariates.n_columns), spec.tested_in(trial).positions)
    members = []
    n_absent = []
    for name, keys in sets.items():
        argument = f"The set {name!r}"
        require(
            np.iterable(keys) and not isinstance(keys, str), argument, "a list of columns", keys
        )
        found, absent = set(), set()
        for key in keys:
            if not (by_name and isinstance(key, str)):
                found.add(covariates.locate(key, argument))
            elif key in by_name:
                found.add(by_name[key])
            else:
                absent.add(key)
        columns = np.array(sorted(found), dtype=int)
        members.append(columns[is_tested[columns]])
        n_absent.append(len(absent))
    return Sets([*map(str, sets)], members, np.array(n_absent), n_components)
