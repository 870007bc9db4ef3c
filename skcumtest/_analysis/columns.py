"""Which columns of a trial are tested, which may be drivers, and which effects can use."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Integers
from skcumtest._estimators.parameters import is_integer
from skcumtest._trial import Trial
from skcumtest._trial.columns import read_vector
from skcumtest._trial.covariates import Covariates, named_columns
from skcumtest._trial.row_order import canonical_order
from skcumtest._trial.treatment import is_constant_within, split_factors

# Strata are candidates for drivers only with this many rows each, on average. Smaller ones are
# matched sets or blocks, which name no kind of patient, and given which nothing could be tested.
_LARGE_STRATUM = 20


class Columns(NamedTuple):
    """Three views of one trial, whose patients are in the same order."""

    tested: Trial
    candidates: Trial  # also with the large strata
    whole: Trial  # with every column of X, and all strata that have a name
    strata: list[str]  # the large ones that are not tested

    @classmethod
    def of(cls, trial: Trial, covariates: Any, strata: Any) -> "Columns":
        """``covariates`` and ``strata`` are as the user passed them."""
        indices = np.arange(len(trial.covariates))
        if covariates is not None:
            named = named_columns(covariates, trial.covariates, "covariates")
            indices = np.flatnonzero(named[trial.covariates.positions])
            if not len(np.setdiff1d(indices, trial.given)):
                raise ValueError("covariates leaves no column to test. Name one that is not given.")
            # A column that is not tested must not reorder the patients, and so move a p-value.
            trial = trial.take(canonical_order(trial.with_only(indices)))
        trial = replace(trial, covariates=trial.covariates.gathered())
        tested = trial.with_only(indices)
        whole = trial
        offered = []
        for name, codes, labels in _factors(trial, strata):
            if name not in whole.covariates.column_names:
                whole = replace(whole, covariates=whole.covariates.with_labels(name, codes, labels))
            is_large = 1 < len(labels) <= len(codes) / _LARGE_STRATUM
            if is_large and not _holds(tested.covariates, name, codes):
                offered.append(name)
        candidates = whole.with_only([*indices, *map(whole.covariates.index, offered)])
        return cls(tested, candidates, whole, offered)

    def by_name(self, keys: Any, argument: str) -> Any:
        """Indices and masks refer to X, which lacks the strata; names may be of either."""
        covariates = self.tested.covariates
        names = covariates.column_names

        def name(key: Any) -> Any:
            return names[covariates.locate(key, argument)] if is_integer(key) else key

        if isinstance(keys, Mapping):
            return {name(key): value for key, value in keys.items()}
        if isinstance(keys, str) or not np.iterable(keys):
            return keys
        if all(isinstance(key, bool | np.bool_) for key in keys):
            keys = np.flatnonzero(named_columns(keys, covariates, argument)).tolist()
        return [*map(name, keys)]


def _factors(trial: Trial, strata: Any) -> Iterator[tuple[str, Integers, tuple[Any, ...]]]:
    """Each column of the strata: its name, a code for each patient, and the codes' labels."""
    factors = [] if strata is None else split_factors(strata)
    for k, factor in enumerate(factors, 1):
        name = getattr(factor, "name", None)
        if not isinstance(name, str) or not name:
            name = "stratum" if len(factors) == 1 else f"stratum {k}"
        column = read_vector(factor, "strata").take(trial.rows)
        values, codes = np.unique(column.numbers, return_inverse=True)
        numbers = (int(each) if each.is_integer() else each for each in values.tolist())
        yield name, codes, column.labels or tuple(numbers)


def _holds(covariates: Covariates, name: str, codes: Integers) -> bool:
    """Whether one of them is that factor already, by its name or by how it parts the patients."""
    if name in map(covariates.name, range(len(covariates))):
        return True
    columns = (values for _, block in covariates.blocks() for values in block)
    return any(
        is_constant_within(codes, each) and len(np.unique(each)) == codes.max() + 1
        for each in columns
    )
