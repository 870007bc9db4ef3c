"""Covariates as input for other people's regressors."""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skcumtest._arrays import Floats, Integers
from skcumtest._memory import require_memory
from skcumtest._trial.columns import Kind, fits_float64
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.frames import make_frame, take
from skcumtest._warnings import warn

# Unseen levels draw a warning in a column that had so few, if over this share of the rows have one.
_FEW_LABELS = 20
_USUAL_NEW = 0.1
# The parameters by which scikit-learn, LightGBM, XGBoost and CatBoost refer to columns.
_PER_COLUMN = re.compile("monoton|categorical_feature|cat_features|interaction_c|feature_types")


class Encoder:
    """Learns from one table how to present it, and later ones, to a regressor.

    A regressor that holds a pipeline, or is frozen, gets the columns as passed. One with settings
    for particular columns gets one column for each, with codes for levels and NaN for missing
    values. Any other gets an indicator for each level, and mean imputation with a missingness
    indicator; every covariate keeps its place, and the further indicators come last.
    """

    # Defaults for pickles that lack them.
    as_codes = False
    places: Integers | slice = slice(None)
    names: list[str] | None = None
    kinds: dict[int, Kind] | None = None  # of the columns of dates and durations
    owners: Integers | None = None  # of each column, unless each covariate has just one

    def __init__(self, regressor: Any, covariates: Covariates, with_names: bool = False) -> None:
        """``with_names`` gives a data frame even to a regressor that may not take one."""
        settings = regressor.get_params()
        parts = [each for each in (regressor, *settings.values()) if hasattr(each, "fit")]
        self.as_codes = any(
            _PER_COLUMN.search(name) and isinstance(value, list | tuple | dict | np.ndarray)
            for name, value in settings.items()
        )
        is_sparse = sparse.issparse(covariates.matrix) and not covariates.categorical.any()
        self.as_passed = any(
            isinstance(part, Pipeline | ColumnTransformer | FrozenEstimator) for part in parts
        ) or (is_sparse and np.isfinite(covariates.matrix.data).all())
        if self.as_passed:
            return
        self.labels = {}
        self.anchors = {}
        self.kinds = {}
        for j in _needing_care(covariates):
            column = covariates.column(j)
            present = column.numbers[~np.isnan(column.values)]
            if column.kind != "number":
                self.kinds[j] = column.kind
            if column.labels is not None or not column.ordered:
                self.labels[j] = column.labels or tuple(np.unique(present).tolist())
            else:
                self.anchors[j] = column.anchor
        self.unordered = covariates.categorical
        numbers = np.ma.masked_invalid(self._numbers(covariates), copy=False)
        self.means = numbers.mean(axis=1).filled(0)
        self.extremes = numbers.min(axis=1).filled(0), numbers.max(axis=1).filled(0)
        self.has_gaps = np.isnan(numbers.data).any(axis=1)
        # A level seen once, such as a patient's identifier, can teach a regressor nothing.
        self.levels = {
            j: np.flatnonzero(np.bincount(numbers[j].compressed().astype(int)) > 1)
            for j in np.flatnonzero(self.unordered).tolist()
        }
        names = self._arrange([*map(covariates.name, range(len(covariates)))])
        # Other regressors may index X as an array, or refuse some characters in names.
        is_safe = with_names or all(type(part).__module__.startswith("sklearn.") for part in parts)
        is_asked = any(
            _PER_COLUMN.search(name) and _has_names(value) for name, value in settings.items()
        )
        if covariates.all_names and (is_safe or is_asked) and len(set(names)) == len(names) > 0:
            self.library = "pandas" if find_spec("pandas") else "polars"
            self.names = names if find_spec(self.library) else None

    def _arrange(self, names: list[str]) -> list[str]:
        """Put each covariate's first column in its place, and return the names of all."""
        if self.as_codes:
            return names
        columns = [(j, names[j]) for j in np.flatnonzero(~self.unordered).tolist()]
        for j, levels in self.levels.items():
            columns += [(j, f"{names[j]}={self.labels[j][level]}") for level in levels]
        columns += [(j, f"{names[j]} is missing") for j in np.flatnonzero(self.has_gaps).tolist()]
        firsts = np.unique([j for j, _ in columns], return_index=True)[1]
        self.places = np.append(firsts, np.delete(np.arange(len(columns)), firsts))
        self.owners = np.array([columns[k][0] for k in self.places], int)
        return [columns[k][1] for k in self.places]

    def columns_for(self, covariate: int) -> Integers:
        """Its places in what `encode` returns."""
        if self.owners is None:
            return np.array([covariate])
        return np.flatnonzero(self.owners == covariate)

    def _numbers(self, covariates: Covariates) -> Floats:
        """(n_covariates, n_patients), with levels coded as in the first table, or else NaN."""
        numbers = covariates.read_as_typed()
        for j in {*self.labels, *self.anchors, *_needing_care(covariates)}:
            column = covariates.column(j)
            name = covariates.name(j)
            if self.kinds is not None:
                column.require_kind(name, self.kinds.get(j, "number"))
            if j in self.labels:
                numbers[j] = column.recoded(self.labels[j])
            else:
                numbers[j] = column.require_numbers(name, self.anchors.get(j, 0))
        return numbers

    def warn_of_new_labels(self, covariates: Covariates) -> None:
        """A few are usual among new patients, and so are many if levels were many already."""
        for j, labels in {} if self.as_passed else self.labels.items():
            if len(labels) > _FEW_LABELS:
                continue
            column = covariates.column(j)
            is_new = np.isnan(column.recoded(labels)) & ~np.isnan(column.values)
            if is_new.mean() > _USUAL_NEW:
                warn(
                    f"{is_new.sum():,} of {len(is_new):,} rows have a level of "
                    f"{covariates.name(j)!r} that fit did not see, and are predicted as if it were "
                    f"missing. If it is only coded differently, recode it as {list(labels)}."
                )

    def encode(self, X: Any, covariates: Covariates, to_fit: bool = False) -> Any:
        """The rows and columns of X that ``covariates`` has in view."""
        if self.as_passed:
            return take(X, covariates.positions, covariates.rows)
        numbers = self._numbers(covariates)
        means, lowest, highest = (each[:, None] for each in (self.means, *self.extremes))
        np.copyto(numbers, lowest, where=numbers == -np.inf)
        np.copyto(numbers, highest, where=numbers == np.inf)
        if to_fit and self.as_codes:  # A booster cannot bin a column that has no value.
            numbers[np.isnan(numbers).all(axis=1)] = 0
        filled = numbers
        if not self.as_codes:
            is_missing = np.isnan(numbers)
            indicators = [numbers[j] == levels[:, None] for j, levels in self.levels.items()]
            np.copyto(numbers, means, where=is_missing)
            if indicators or self.has_gaps.any():
                parts = [numbers[~self.unordered], *indicators, is_missing[self.has_gaps]]
                filled = np.vstack(parts)[self.places]
        if self.names:
            return make_frame(dict(zip(self.names, filled, strict=True)), self.library)
        return filled.T if filled.size else np.zeros((covariates.n_patients, 1))


def dense(X: Any) -> Floats:
    """What `Encoder.encode` returns, for a model of ours that cannot use a sparse matrix."""
    if sparse.issparse(X):
        request = f"A model of {X.shape[1]:,} sparse columns"
        require_memory(48.0 * X.shape[0] * X.shape[1], request, "Select columns first.")
        X = X.toarray()
    return np.asarray(X, float)


def for_columns(regressor: Any, covariates: Covariates, kept: Integers) -> Any:
    """A clone whose settings for particular columns follow them, when only some are kept."""
    regressor, settings = clone(regressor), regressor.get_params()
    has_pipeline = any(isinstance(each, Pipeline) for each in (regressor, *settings.values()))
    if len(kept) == len(covariates) or has_pipeline:
        return regressor
    moved = {int(old): new for new, old in enumerate(kept)}
    gone = {
        key for j in range(len(covariates)) if j not in moved for key in (j, covariates.name(j))
    }

    def follow(keys: Any) -> Any:
        if isinstance(keys, dict):
            return {moved.get(key, key): value for key, value in keys.items() if key not in gone}
        if not all(map(np.isscalar, keys)):  # groups of columns that may interact
            return [group for each in keys if (group := follow(each))]
        return [moved.get(key, key) for key in keys if key not in gone]

    for name, value in settings.items():
        if _PER_COLUMN.search(name) and isinstance(value, list | tuple | dict | np.ndarray):
            is_mask = all(isinstance(each, bool | np.bool_) for each in value)
            lists_all = not isinstance(value, dict) and (
                is_mask or re.search("monoton|types", name)
            )
            if not lists_all:
                regressor.set_params(**{name: follow(value)})
            elif len(value) == len(covariates):
                regressor.set_params(**{name: [value[j] for j in kept]})
    return regressor


def _has_names(setting: Any) -> bool:
    is_listed = isinstance(setting, list | tuple | dict | np.ndarray)
    return is_listed and any(isinstance(each, str) or _has_names(each) for each in setting)


def _needing_care(covariates: Covariates) -> list[int]:
    """The columns whose values are codes, or may be counted from an origin of their own."""
    special = np.isin(covariates.positions, list(covariates.special))
    inexact = not fits_float64(covariates.matrix)
    return np.flatnonzero(special | covariates.categorical | inexact).tolist()
