"""The test of pairs of covariates, beyond what each does alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._residuals import OutcomeModel
from skcumtest._scales.estimand import Estimand
from skcumtest._statistics.catalogue import PAPER_FIVE
from skcumtest._statistics.quadrants import PLACES, places
from skcumtest._testing.covariates import judge, observe, run_covariate_test
from skcumtest._testing.forward import ForwardSearch
from skcumtest._testing.result import InteractionResult
from skcumtest._testing.spec import InteractionSpec
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._validation import require

_MAX_PAIRS = 50_000
_MAX_MODIFIERS = 10
_FEW_COVARIATES = 50  # One of so few can pass the correction within the first stage of draws.
_RULE = "None, a list of pairs of columns, or a list of columns"


@dataclass(frozen=True)
class Pairs:
    """Pairs in the guise of covariates, whose levels are the cells of a table."""

    covariates: Covariates
    members: Integers  # (n_pairs, 2): indices of those

    @property
    def n_columns(self) -> int:
        return len(self.members)

    @property
    def positions(self) -> Integers:
        return np.arange(self.n_columns)

    @property
    def categorical(self) -> Mask:
        return np.ones(self.n_columns, dtype=bool)

    def name(self, index: int) -> str:
        return " & ".join(map(self.covariates.name, self.members[index]))

    def read(self, indices: Integers) -> Floats:
        table, rows = self._places
        return table[rows[indices, 0]].astype(float) * PLACES + table[rows[indices, 1]]

    @cached_property
    def _places(self) -> tuple[Floats, Integers]:
        used, rows = np.unique(self.members, return_inverse=True)
        table = np.empty((len(used), self.covariates.n_patients), np.float32)
        for row, index in zip(table, used[:, None], strict=True):
            row[:] = places(self.covariates.read(index)[0], self.covariates.categorical[index[0]])
        return table, rows.reshape(-1, 2)


def run_pair_test(
    trial: Trial, estimand: Estimand, spec: InteractionSpec, model: OutcomeModel
) -> InteractionResult:
    """Conditional on the covariates that change the effect by themselves.

    A table is too coarse to hold a strong effect of one member, and on a ratio scale a model that
    lacks such an effect is wrong in ways that look like a pair.
    """
    assert spec.pairs is not None
    alone = replace(
        spec,
        statistics=PAPER_FIVE,
        is_combined=True,
        pairs=None,
        correction="holm",
        global_statistic="max",
        prior=None,
        alpha=USUAL_LEVEL,
        n_draws=999 if len(spec.tested_in(trial)) < _FEW_COVARIATES else None,
    )
    first = run_covariate_test(trial, estimand, alone, model)
    search = ForwardSearch(trial, estimand, alone, first)
    modifiers = search.choose(0, _MAX_MODIFIERS)
    while not search.has_room_for(modifiers):
        modifiers.pop()
    family = Pairs(trial.covariates, np.searchsorted(trial.covariates.positions, spec.pairs))
    conditional = spec.for_refit(given=spec.also_given(modifiers))
    observed = observe(family, trial, conditional, search.model)
    result = judge(observed, trial, estimand, conditional, search.model)
    return replace(result, pairs=spec.pairs, modifiers=np.array(modifiers, dtype=int))


def read_pairs(pairs: Any, trial: Trial, spec: InteractionSpec) -> Integers:
    """(n_pairs, 2): columns of X, from the user's ``pairs``."""
    if pairs is None:
        return _every_pair(spec.tested_in(trial).positions)
    listed = _listed_pairs(pairs, trial.covariates)
    if spec.tested is not None and not np.isin(listed, [*spec.tested, *spec.given]).all():
        raise ValueError("pairs names a column that covariates leaves out. Add it to covariates.")
    return listed


def _listed_pairs(pairs: Any, covariates: Covariates) -> Integers:
    require(hasattr(pairs, "__len__") and not isinstance(pairs, str), "pairs", _RULE, pairs)
    if all(np.isscalar(each) for each in pairs):
        indices = dict.fromkeys(covariates.index(each, "pairs") for each in pairs)
        return _every_pair(covariates.positions[list(indices)])
    members = []
    for pair in pairs:
        require(np.ndim(pair) == 1 and len(pair) == 2, "pairs", _RULE, pair)
        members.append([covariates.index(each, "pairs") for each in pair])
        require(len(set(members[-1])) == 2, "Each of pairs", "two different columns", pair)
    # A pair that is listed twice would count twice in the correction.
    first = np.unique(np.sort(members), axis=0, return_index=True)[1]
    return covariates.positions[np.array(members)[np.sort(first)]]


def _every_pair(columns: Integers) -> Integers:
    if len(columns) < 2:
        raise ValueError(
            Message(
                f"There is no pair among {len(columns)} feature(s). ", Phrase.PASS_TWO_COLUMNS, "."
            )
        )
    if (n_pairs := comb(len(columns), 2)) > _MAX_PAIRS:
        raise ValueError(
            Message(
                f"{len(columns):,} covariates make {n_pairs:,} pairs, and at most {_MAX_PAIRS:,} "
                "are searched: hardly any could pass the correction. List fewer columns in ",
                Setting("pairs"),
                ".",
            )
        )
    return columns[np.column_stack(np.triu_indices(len(columns), 1))]
