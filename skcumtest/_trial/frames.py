"""Tables as the user has them: recognising, slicing and making them."""

import itertools
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers
from skcumtest._extras import import_extra
from skcumtest._trial.columns import as_array


def is_frame(X: Any) -> bool:
    return not isinstance(X, np.ndarray) and bool(nw.dependencies.is_into_dataframe(X))


def column_names(X: Any) -> list[str] | None:
    """As scikit-learn counts them: only if all are strings."""
    names = list(nw.from_native(X).columns) if is_frame(X) else []
    return names if names and all(isinstance(name, str) for name in names) else None


def as_table(X: Any) -> Any:
    """X as a data frame, a sparse matrix or a 2-D array."""
    if nw.dependencies.is_polars_lazyframe(X):
        raise TypeError("X is a lazy frame. Call .collect() on it first.")
    if is_frame(X):
        return X
    table = X if sparse.issparse(X) else as_array(X)
    if table.dtype.names and table.ndim == 1:
        return make_frame({name: table[name] for name in table.dtype.names}, "pandas")
    if table.ndim != 2:
        raise ValueError(
            f"X must be 2-D, with rows of equal length; got shape {table.shape}. Reshape your "
            "data: a single covariate is X.reshape(-1, 1), or frame[[name]]."
        )
    return table


def convert(table: Any, output: str) -> Any:
    """Turn a data frame into "pandas", "polars", or for "default", an array."""
    if not is_frame(table):
        return table
    if output == "default":
        return np.asarray(table) if table.shape[1] else np.empty(table.shape)
    if output == "pandas" and nw.dependencies.is_pandas_dataframe(table):
        return table
    frame = nw.from_native(table, eager_only=True)
    return frame.to_pandas() if output == "pandas" else frame.to_polars()


def frame_library(X: Any) -> str:
    """The library in which tables about X are returned."""
    return "polars" if nw.dependencies.is_polars_dataframe(X) else "pandas"


def columns_of(table: Any) -> dict[str, Any]:
    """Each column, with its type and any index, by its name as text. An array's are numbered."""
    if is_frame(table):
        columns = nw.from_native(table, eager_only=True).iter_columns()
        return {str(each.name): each.to_native() for each in columns}
    return {str(k): column for k, column in enumerate(as_array(table).T)}


def name_rows(X: Any, rows: Integers) -> str:
    """Some rows of X, by their labels if it has any."""
    if not nw.dependencies.is_pandas_dataframe(X):
        return f"row(s) {', '.join(map(str, rows))} (counting from 0)"
    return f"{X.index.name or 'row'}(s) {', '.join(map(repr, X.index[rows].tolist()))}"


def make_frame(columns: dict[str, Any], library: str) -> Any:
    return import_extra(library, "pandas" if library == "pandas" else "all").DataFrame(columns)


def with_column(X: Any, position: int, name: str | None, values: Floats | None = None) -> Any:
    """X with a column put in. A data frame's needs a ``name``, unless its columns are numbered.

    Without ``values`` the column is blank: NaN, or 0 if the type of X has no NaN.
    """
    is_blank = values is None
    if not is_frame(X):
        if values is None:
            has_nan = X.dtype.kind in "fO" and not sparse.issparse(X)
            values = np.full(X.shape[0], np.nan if has_nan else 0)
        if not is_blank and X.dtype.kind not in "fO":
            X = X.astype(float if X.dtype.kind in "biu" else object)
        if not sparse.issparse(X):
            return np.insert(X, position, values, axis=1)
        column = sparse.csc_array(values[:, None], dtype=X.dtype)
        return sparse.hstack([X.tocsc()[:, :position], column, X.tocsc()[:, position:]], X.format)
    values = np.full(len(X), np.nan) if values is None else values
    if nw.dependencies.is_pandas_dataframe(X):
        X = X.copy(deep=False)
        numbered = (k for k in itertools.count(-1, -1) if k not in X.columns)
        X.insert(position, next(numbered) if name is None else name, values, allow_duplicates=True)
        return X
    frame = nw.from_native(X, eager_only=True)
    names = [*frame.columns[:position], str(name), *frame.columns[position:]]
    column = nw.new_series(str(name), values, backend=nw.get_native_namespace(frame))
    return frame.with_columns(column).select(names).to_native()


def with_columns_of(X: Any, other: Any, columns: Integers) -> Any:
    """X with some columns from a table of the same shape and types."""
    if sparse.issparse(X):
        is_other = np.isin(np.arange(X.shape[1]), columns)
        return (X.multiply(~is_other) + other.multiply(is_other)).asformat(X.format)
    if not is_frame(X):
        X = X.copy()
        X[:, columns] = other[:, columns]
        return X
    if nw.dependencies.is_pandas_dataframe(X):
        X = X.copy()
        for column in columns.tolist():
            X.isetitem(column, other.iloc[:, column].array)
        return X
    series = nw.from_native(other, eager_only=True)[:, columns.tolist()].iter_columns()
    return nw.from_native(X, eager_only=True).with_columns(*series).to_native()


def take(X: Any, columns: Integers, rows: Integers | None = None) -> Any:
    """Part of X, with its types kept."""
    X = as_table(X)
    if nw.dependencies.is_pandas_dataframe(X):
        return X.iloc[slice(None) if rows is None else rows, columns]
    if is_frame(X):
        frame = nw.from_native(X, eager_only=True)
        frame = frame if rows is None else frame[rows]
        # A frame with no columns would forget its number of rows.
        return frame[:, columns.tolist()].to_native() if len(columns) else np.empty((len(frame), 0))
    table = (X.tocsr() if sparse.issparse(X) else X)[:, columns]
    return table if rows is None else table[rows]


def take_column(X: Any, position: int) -> Any:
    """One column of X as a vector, with its type kept."""
    column = take(X, np.array([position]))
    [vector] = columns_of(column.toarray() if sparse.issparse(column) else column).values()
    return vector


def take_rows(data: Any, rows: Integers) -> Any:
    """Of X or of any other argument, with its types kept."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if is_frame(data) or nw.dependencies.is_into_series(data):
        return nw.from_native(data, allow_series=True, eager_only=True)[rows].to_native()
    if sparse.issparse(data):
        return data.tocsr()[rows]
    return (as_array(data) if isinstance(data, list | tuple) else data)[rows]
