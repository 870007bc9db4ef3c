"""The table of covariates, read a few columns at a time."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.columns import (
    EXACT_INTEGERS,
    Column,
    as_typed,
    fits_float64,
    read_array,
    read_series,
)
from skcumtest._trial.frames import as_table, convert, is_frame, take

# Beyond so many patients a column outgrows the cache, and the ways for large trials take over.
LARGE = 50_000
_MOST_COPIED = 2**27  # values, which take 1 GiB

# In place of ``categorical_features``, from an entry point that has no such parameter.
NOT_OFFERED = object()

# The columns of X, in ascending order, that an analysis is conditional on.
Given = tuple[int, ...]


class _Gathered(NamedTuple):
    """Copies of some columns of X, which serve for as long as a view has these very rows."""

    rows: Integers
    columns: dict[int, Floats]  # by position


@dataclass(frozen=True)
class Covariates:
    """A view of some rows and columns of X. Sparse and memory-mapped input stay as they are."""

    matrix: Any  # (all rows, all columns) of numbers: an array, or a CSC matrix
    special: dict[int, Column]  # by position in X: columns that are not plain numbers
    all_names: list[str] | None
    positions: Integers  # the columns of X in view
    categorical: Mask  # for each of them
    rows: Integers | None = None
    hidden: Callable[[Floats], Mask] | None = None  # whose level is to be read as missing
    copies: _Gathered | None = None
    narrow: dict[int, np.dtype] = field(default_factory=dict)  # by position: types below float64
    declared: tuple[int, ...] | None = None  # the columns in ``categorical_features``, if offered

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def n_patients(self) -> int:
        return self.matrix.shape[0] if self.rows is None else len(self.rows)

    @property
    def n_columns(self) -> int:
        """Of X."""
        return int(self.matrix.shape[1])

    @property
    def column_names(self) -> list[str]:
        """Of X."""
        return self.all_names or [f"x{position}" for position in range(self.n_columns)]

    def name(self, index: int) -> str:
        position = self.positions[index]
        return self.all_names[position] if self.all_names else f"x{position}"

    def read(self, indices: Integers) -> Floats:
        """A new array (len(indices), n_patients), with NaN for missing and codes for levels."""
        if self._is_plain and (len(indices) == 1 or (self._is_large and np.isfortran(self.matrix))):
            block = np.empty((len(indices), self.n_patients))
            for row, position in zip(block, self.positions[indices].tolist(), strict=True):
                self._read_into(row, position)
        else:
            block = self._block(indices)
            if not fits_float64(block):
                block = np.array([read_array(column, "X").values for column in block])
            if self.rows is not None:
                block = block.take(self.rows, axis=1)
        if self.hidden is None:
            return np.ascontiguousarray(block, dtype=float)
        block = np.array(block, dtype=float, order="C")
        for k in np.flatnonzero(self.categorical[indices]):
            block[k, self.hidden(block[k])] = np.nan
        return block

    def read_as_typed(self) -> Floats:
        """Every column, as `read` gives it, but with float32 as the decimals that it stands for."""
        block = self.read(np.arange(len(self)))
        for dtype in set(self.narrow.values()):
            has_type = [
                j in self.narrow and self.narrow[j] == dtype for j in self.positions.tolist()
            ]
            narrow = block[has_type].astype(dtype)
            block[has_type] = as_typed(narrow.ravel()).reshape(narrow.shape)
        return block

    @property
    def _is_plain(self) -> bool:
        return isinstance(self.matrix, np.ndarray) and self.matrix.dtype == float

    @property
    def _is_large(self) -> bool:
        return self.n_patients > LARGE

    def _read_into(self, row: Floats, position: int) -> None:
        column = self.matrix[:, position]
        if self.copies and self.copies.rows is self.rows and position in self.copies.columns:
            row[:] = self.copies.columns[position]
        elif self.rows is None:
            row[:] = column
        elif column.flags.contiguous or 2 * len(self.rows) > len(column):
            # `take` first copies a strided column, which pays only if most of it is read.
            column.take(self.rows, out=row, mode="clip")
        else:
            row[:] = column[self.rows]

    def _block(self, indices: Integers) -> np.ndarray:
        block = self.matrix[:, self.positions[indices]].T
        return block.toarray() if sparse.issparse(block) else block

    def column(self, index: int) -> Column:
        """One column, with its labels or units."""
        column = self.special.get(self.positions[index])
        if column is None:
            stored = self._block(np.array([index]))[0]
            dtype = self.narrow.get(self.positions[index], stored.dtype)
            column = read_array(stored.astype(dtype, copy=False), "X")
        values = column.values if self.rows is None else column.values[self.rows]
        return replace(column, values=values, ordered=not self.categorical[index])

    def blocks(self, growing: bool = False) -> Iterator[tuple[Integers, Floats]]:
        """Every column, in modest blocks; ``growing`` ones suit a reader who may stop early."""
        widest = max(1, 2**18 // self.matrix.shape[0])
        start = 0
        width = 1 if growing else widest
        while start < len(self):
            indices = np.arange(start, min(start + width, len(self)))
            yield indices, self.read(indices)
            start = start + width
            width = min(2 * width, widest)

    def gathered(self) -> "Covariates":
        """For reading many times: a large trial's numbers are copied in the patients' order."""
        if self.rows is None or not (self._is_large and self._is_plain):
            return self
        is_copied = self.copies and self.copies.rows is self.rows
        if is_copied or len(self) * len(self.rows) > _MOST_COPIED:
            return self
        columns = {j: self.matrix[:, j][self.rows] for j in self.positions.tolist()}
        return replace(self, copies=_Gathered(self.rows, columns))

    def without(self, *indices: int) -> "Covariates":
        keep = np.ones(len(self), dtype=bool)
        keep[list(indices)] = False
        return self.only(keep)

    def only(self, keep: Mask | Integers | slice) -> "Covariates":
        return replace(self, positions=self.positions[keep], categorical=self.categorical[keep])

    def at(self, positions: Iterable[int]) -> "Covariates":
        """Those of these columns of X that are in view."""
        return self.only(np.isin(self.positions, list(positions)))

    def other_than(self, positions: Given) -> "Covariates":
        return self.only(~np.isin(self.positions, positions)) if positions else self

    def indices(self, positions: Iterable[int]) -> list[int]:
        """The places in this view of some columns of X."""
        return np.searchsorted(self.positions, list(positions)).tolist()

    def with_labels(
        self, name: str, codes: Integers, labels: tuple[Any, ...] | None = None
    ) -> "Covariates":
        """With one more categorical column. Without ``labels``, its levels are the codes."""
        column = np.zeros(self.matrix.shape[0])
        column[slice(None) if self.rows is None else self.rows] = codes
        if sparse.issparse(self.matrix):
            matrix = sparse.hstack([self.matrix, sparse.csc_array(column[:, None])], format="csc")
        else:
            matrix = np.column_stack([self.matrix, column])
        own = {} if labels is None else {self.n_columns: Column(column, labels, ordered=False)}
        return replace(
            self,
            matrix=matrix,
            special=self.special | own,
            all_names=[*self.column_names, name],
            positions=np.append(self.positions, self.n_columns),
            categorical=np.append(self.categorical, True),
        )

    def index(self, covariate: Any, argument: str = "covariate") -> int:
        """The place in this view of a column given by its name or index in X."""
        found = np.flatnonzero(self.positions == self.locate(covariate, argument))
        if not len(found):
            raise ValueError(f"{argument}: {covariate!r} is the treatment column. Name another.")
        return int(found[0])

    def locate(self, key: Any, argument: str) -> int:
        """The position in X of a column given by name or by index."""
        n_columns = self.n_columns
        if isinstance(key, Integral) and not isinstance(key, bool):
            if not -n_columns <= int(key) < n_columns:
                raise ValueError(
                    f"{argument} has the index {key}, but X has {n_columns} columns. Give an index "
                    "within them, or a name."
                )
            return int(key) % n_columns
        if not isinstance(key, str):
            raise ValueError(f"{argument} takes column names or indices; got {key!r}.")
        if self.all_names is None:
            if key[1:].isdecimal() and key == f"x{int(key[1:])}":  # as `name` gives them
                return self.locate(int(key[1:]), argument)
            raise ValueError(
                f"{argument} names the column {key!r}, but X has no column names. Give an index, "
                "or pass a data frame; in a pipeline, call set_output(transform='pandas')."
            )
        if key not in self.all_names:
            folded = {name.casefold(): name for name in self.all_names}
            nearest = folded[get_close_matches(key.casefold(), folded, n=1, cutoff=0)[0]]
            raise ValueError(
                f"{argument} names {key!r}, which is not in X. Did you mean {nearest!r}?"
            )
        return self.all_names.index(key)


def read_covariates(
    X: Any, categorical_features: Any = NOT_OFFERED, min_columns: int = 1
) -> Covariates:
    X = as_table(X)
    matrix, special, names = _read_table(X)
    for size, least, what in zip(
        matrix.shape, (1, min_columns), ("sample", "feature"), strict=True
    ):
        if size < least:
            raise ValueError(
                f"X has 0 {what}(s) (shape={matrix.shape}) while a minimum of 1 is required. Pass "
                "a row for each patient and a column for each covariate."
            )
    categorical = np.zeros(matrix.shape[1], dtype=bool)
    categorical[[j for j, column in special.items() if not column.ordered]] = True
    positions = np.arange(matrix.shape[1])
    covariates = Covariates(matrix, special, names, positions, categorical, narrow=_narrow_types(X))
    if categorical_features is NOT_OFFERED:
        return covariates
    is_default = isinstance(categorical_features, str) and categorical_features == "from_dtype"
    keys = None if is_default else categorical_features
    named = named_columns(keys, covariates, "categorical_features", "'from_dtype'")
    declared = tuple(np.flatnonzero(named).tolist())
    return replace(covariates, categorical=categorical | named, declared=declared)


def read_patients(X: Any, treatment_column: Any) -> Covariates:
    """The covariates of patients to predict for."""
    covariates = read_covariates(X, min_columns=0)
    if treatment_column is None:
        return covariates
    return covariates.without(covariates.locate(treatment_column, "treatment_column"))


def named_columns(keys: Any, covariates: Covariates, argument: str, default: str = "None") -> Mask:
    """The columns of X that a list of names, indices or booleans picks."""
    mask = np.zeros(covariates.n_columns, dtype=bool)
    if keys is None:
        return mask
    if isinstance(keys, str) or not np.iterable(keys):
        raise ValueError(
            f"{argument} must be {default}, or a list of names, indices or booleans; "
            f"got {keys!r}. Put a single column in a list."
        )
    keys = list(keys)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(mask):
            raise ValueError(
                f"{argument} is a mask of length {len(keys)}, but X has {len(mask)} "
                "columns. Give one boolean for each column."
            )
        return np.array(keys)
    mask[[covariates.locate(key, argument) for key in keys]] = True
    return mask


def _read_table(array: Any) -> tuple[Any, dict[int, Column], list[str] | None]:
    if is_frame(array):
        return _read_frame(array)
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported: X has no order. Pass real numbers.")
    if sparse.issparse(array):
        return sparse.csc_array(array), {}, None
    if array.dtype.kind in "biuf" and not isinstance(array, np.ma.MaskedArray):
        return array, {}, None
    columns = {j: read_array(column, f"Column {j} of X") for j, column in enumerate(array.T)}
    return (
        np.reshape([column.values for column in columns.values()], array.T.shape).T,
        columns,
        None,
    )


def _read_frame(X: Any) -> tuple[Floats, dict[int, Column], list[str]]:
    is_pandas = nw.dependencies.is_pandas_dataframe(X)
    names = [str(name) for name in (X.columns.tolist() if is_pandas else nw.from_native(X).columns)]
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"X has duplicate column names: {repeated}. Rename or drop the copies.")

    plain, numbers = _plain_numbers(X)
    exact = plain.copy()
    largest = np.maximum(np.fmax.reduce(numbers, initial=0), -np.fmin.reduce(numbers, initial=0))
    exact[plain] = largest < EXACT_INTEGERS
    if exact.all():
        return numbers, {}, names

    matrix = np.empty(X.shape, order="F")
    matrix[:, plain] = numbers
    special = {}
    frame = X if is_pandas else nw.from_native(X, eager_only=True)
    for j in np.flatnonzero(~exact).tolist():
        series = nw.from_native(X.iloc[:, j], series_only=True) if is_pandas else frame[:, j]
        special[j] = read_series(series, f"Column {names[j]!r}")
        matrix[:, j] = special[j].values
    return matrix, special, names


def _plain_numbers(X: Any) -> tuple[Mask, Floats]:
    """The numeric columns, converted together: one at a time, a genome's worth takes seconds."""
    if nw.dependencies.is_pandas_dataframe(X):
        fits = [each.kind in "biuf" and getattr(each, "itemsize", 8) <= 8 for each in X.dtypes]
        plain = np.array(fits, dtype=bool)
        return plain, (X if plain.all() else X.iloc[:, plain]).to_numpy(float, na_value=np.nan)
    types = nw.Float64, nw.Float32, nw.Int8, nw.Int16, nw.Int32, nw.Int64
    plain = np.array([each in types for each in nw.from_native(X).schema.dtypes()], dtype=bool)
    numbers = convert(take(X, np.flatnonzero(plain)), "default")
    return plain, numbers.astype(float, copy=False)


def _narrow_types(X: Any) -> dict[int, np.dtype]:
    """The columns of floats with less precision than the matrix may come to have."""
    if nw.dependencies.is_pandas_dataframe(X):
        types = X.dtypes.tolist()
    elif is_frame(X):
        is_single = (each == nw.Float32 for each in nw.from_native(X).schema.dtypes())
        return {j: np.dtype(np.float32) for j, holds in enumerate(is_single) if holds}
    else:
        types = [X.dtype] * X.shape[1] if X.dtype.itemsize < 8 else []
    sizes = (getattr(each, "itemsize", 8) if each.kind == "f" else 8 for each in types)
    return {j: np.dtype(f"f{size}") for j, size in enumerate(sizes) if size < 8}
