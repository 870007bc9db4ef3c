"""The test of pairs of covariates."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.parameters import require
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._search.forward import ForwardSearch
from skcumtest._statistics.catalogue import QUADRANTS, Statistic
from skcumtest._statistics.quadrants import PLACES, places
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates

_MAX_PAIRS = 50_000
_MAX_MODIFIERS = 10
_RULE = "None, a list of pairs of columns, or a list of columns"


@dataclass(frozen=True)
class Pairs:
    """Pairs in the guise of covariates, whose labels are the cells of a table."""

    covariates: Covariates
    members: Integers  # (n_pairs, 2): indices of those

    @property
    def n_columns(self) -> int:
        return len(self.members)

    @property
    def positions(self) -> Integers:
        return np.arange(self.n_columns)

    @property
    def sources(self) -> Integers:
        return self.covariates.positions[self.members]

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


class PairInteractionTest(BaseInteractionTest):
    """Test whether two covariates together change the effect, beyond what each does alone.

    Each pair makes a table of quarters or labels. Its rows and columns are taken out, and the
    score is the chi-squared of the best quadrant. Covariates that change the effect by
    themselves are first found by a forward search and taken out in full, as if `given`.

    All results run along ``pairs_``, not along the columns of X. As the test of a selector it
    keeps both columns of a pair. The test is ours; the studies of drivers and of false positives
    measure its level.

    Parameters
    ----------
    pairs : list or None, default=None
        Pairs of names or indices; or columns, of which every pair is tested. None is every pair
        of X, up to 50,000.
    {parameters}

    Attributes
    ----------
    pairs_ : ndarray of shape (n_pairs, 2)
        The columns of X in each pair.
    modifiers_ : ndarray of shape (n_modifiers,)
        The columns that were found to change the effect by themselves; at most ten.
    {attributes}

    {references}

    Examples
    --------
    >>> import numpy as np
    >>> from skcumtest import PairInteractionTest
    >>> rng = np.random.default_rng(0)
    >>> X, arm = rng.normal(size=(500, 4)), np.arange(500) % 2
    >>> y = 1.5 * arm * (X[:, 0] * X[:, 2] > 0) + rng.normal(size=500)
    >>> test = PairInteractionTest(random_state=0).fit(X, y, arm)
    >>> test.pairs_[test.adjusted_pvalues_ < 0.05]
    array([[0, 2]])
    """

    pairs_: Integers
    modifiers_: Integers
    _subject = "pair"

    def __init__(
        self,
        pairs: Any = None,
        *,
        n_permutations: int | str = "auto",
        null: str = "treatment",
        correction: str = "holm",
        adjust: Any = "auto",
        effect_scale: str = "auto",
        horizon: float | None = None,
        given: Any = None,
        global_statistic: str = "max",
        prior: Any = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        max_cuts: int | str | None = "auto",
    ) -> None:
        super().__init__(
            n_permutations=n_permutations,
            null=null,
            correction=correction,
            adjust=adjust,
            effect_scale=effect_scale,
            horizon=horizon,
            given=given,
            global_statistic=global_statistic,
            prior=prior,
            categorical_features=categorical_features,
            treatment_column=treatment_column,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            max_cuts=max_cuts,
        )
        self.pairs = pairs

    def _statistics(self) -> tuple[Statistic, ...]:
        return (QUADRANTS,)

    def _fit(self, trial: Trial, level: float, checks_data: bool = True) -> Self:
        pairs = Pairs(trial.covariates, _read_pairs(self.pairs, trial))
        settings = self.get_params(deep=False)
        for name in "pairs", "correction", "global_statistic", "prior":
            del settings[name]
        settings["n_permutations"] = 999 if len(trial.tested) < 50 else "auto"
        # A table is too coarse to hold a strong effect of one member, and on a ratio scale a
        # model that lacks such an effect is wrong in ways that look like a pair.
        alone = CombinedInteractionTest(**settings)._fit(trial, USUAL_LEVEL, checks_data)
        search = ForwardSearch(alone, trial, USUAL_LEVEL)
        modifiers = search.choose(0, _MAX_MODIFIERS)
        while not search.has_room_for(modifiers):
            modifiers.pop()
        fitted = self._test(search.conditioned(modifiers), pairs, level, checks_data=False)
        found = np.array(modifiers, dtype=int)
        return self._commit(trial.X, pairs_=pairs.sources, modifiers_=found, **fitted)

    def _sources(self) -> Integers:
        return self.pairs_


def _read_pairs(pairs: Any, trial: Trial) -> Integers:
    """(n_pairs, 2): indices of the trial's covariates."""
    covariates = trial.covariates
    if pairs is None:
        return _every_pair(np.delete(np.arange(len(covariates)), trial.given))
    require(hasattr(pairs, "__len__") and not isinstance(pairs, str), "pairs", _RULE, pairs)
    if all(np.isscalar(each) for each in pairs):
        indices = dict.fromkeys(covariates.index(each, "pairs") for each in pairs)
        return _every_pair(np.array(list(indices)))
    members = []
    for pair in pairs:
        require(np.ndim(pair) == 1 and len(pair) == 2, "pairs", _RULE, pair)
        members.append([covariates.index(each, "pairs") for each in pair])
        require(len(set(members[-1])) == 2, "Each of pairs", "two different columns", pair)
    # A pair that is listed twice would count twice in the correction.
    first = np.unique(np.sort(members), axis=0, return_index=True)[1]
    return np.array(members)[np.sort(first)]


def _every_pair(indices: Integers) -> Integers:
    if len(indices) < 2:
        raise ValueError(
            Message(
                f"There is no pair among {len(indices)} feature(s). ", Phrase.PASS_TWO_COLUMNS, "."
            )
        )
    if (n_pairs := comb(len(indices), 2)) > _MAX_PAIRS:
        raise ValueError(
            Message(
                f"{len(indices):,} covariates make {n_pairs:,} pairs, and at most {_MAX_PAIRS:,} "
                "are searched: hardly any could pass the correction. List fewer columns in ",
                Setting("pairs"),
                ".",
            )
        )
    return indices[np.column_stack(np.triu_indices(len(indices), 1))]
