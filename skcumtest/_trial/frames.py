"""Tables as the user has them: recognising, slicing and making them."""

from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from skcumtest._arrays import Integers
from skcumtest._extras import import_extra
from skcumtest._trial.columns import as_array


def is_frame(X: Any) -> bool:
    return not isinstance(X, np.ndarray) and bool(nw.dependencies.is_into_dataframe(X))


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


def name_rows(X: Any, rows: Integers) -> str:
    """Some rows of X, by their labels if it has any."""
    if not nw.dependencies.is_pandas_dataframe(X):
        return f"row(s) {', '.join(map(str, rows))} (counting from 0)"
    return f"{X.index.name or 'row'}(s) {', '.join(map(repr, X.index[rows].tolist()))}"


def make_frame(columns: dict[str, Any], library: str) -> Any:
    return import_extra(library, "pandas" if library == "pandas" else "all").DataFrame(columns)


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
