"""Parquet and Feather files, and folders of Parquet files."""

import base64
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files.sources import Source
from skcumtest._files.table import FileTable, from_columns
from skcumtest._memory import require_memory
from skcumtest._trial.columns import plain_arrow

PARQUET = (".parquet", ".pq")
FEATHER = (".feather", ".arrow")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")
_LOST_ORDER = (
    "Parquet does not store the order of the categories of {}, so they are taken in ascending "
    "order. If that is wrong, list them in --ordered."
)


def read_arrow(path: Path, source: Source) -> FileTable:
    arrow = import_extra("pyarrow", "cli")
    # Under `ulimit -v`, Arrow's threads and its own allocator may abort the process.
    arrow.set_memory_pool(arrow.system_memory_pool())
    if path.suffix.lower() in FEATHER and not path.is_dir():
        with _opened(path, arrow) as file:
            stored = import_extra("pyarrow.feather", "cli").read_table(file, use_threads=False)
        declared: dict[str, bool] = {}
    else:
        stored, declared = _read_parquet(path, arrow)
    index, columns = _split_index(stored, arrow)
    saved = (stored.schema.pandas_metadata or {}).get("columns", [])
    dtypes = {each.get("field_name"): str(each["numpy_type"]) for each in saved}

    def convert(table: FileTable, name: str, column: Any) -> Any:
        series = _as_series(column, dtypes.get(name, ""), source, arrow)
        is_index = name in index and series.dtype.kind in "iu" and not series.hasnans
        if is_index and series[0] <= 1 and np.all(np.diff(series) == 1):
            table.row_counters.add(name)
        if name not in declared or series.dtype == "category":
            return series
        table.warnings.update({name: _LOST_ORDER} if declared[name] else {})
        return pd.Categorical(series.convert_dtypes(), ordered=declared[name])

    return from_columns([*index.items(), *columns], stored.num_rows, convert)


def _opened(path: Path, arrow: Any) -> Any:
    """As Arrow's own file: its threads abort the process if they free a Python one during exit.

    The name goes as bytes, since it may not be valid Unicode.
    """
    return arrow.OSFile(os.fsencode(path))


def parquet_files(folder: Path) -> list[Path]:
    """Writers keep their own records in names that start with a dot or an underscore."""
    files = sorted(
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(part[0] in "._" for part in file.relative_to(folder).parts)
    )
    others = [file.name for file in files if file.suffix.lower() not in (*PARQUET, "")]
    if others or not files:
        found = f"it holds {others[0]!r}" if others else "it is empty"
        raise ValueError(f"a folder must hold only Parquet files, and {found}. Name one file.")
    return files


def _read_parquet(path: Path, arrow: Any) -> tuple[Any, dict[str, bool]]:
    """The table and its declared categories. A folder named like ``site=3`` adds that column."""
    parquet = import_extra("pyarrow.parquet", "cli")
    files = parquet_files(path) if path.is_dir() else [path]
    parts: list[Any] = []
    for file in files:
        with _opened(file, arrow) as stream:
            # In nanoseconds, Spark's dates after 2262 would wrap round.
            reader = parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
            n_rows = reader.metadata.num_rows + sum(map(len, parts))
            require_memory(16 * n_rows * reader.metadata.num_columns, "it", "")
            part = reader.read(use_threads=False)
        folders = (name.partition("=") for name in file.relative_to(path).parts[:-1])
        keys = {unquote(key): unquote(value) for key, sign, value in folders if sign}
        added = [key for key in keys if key not in part.column_names]  # polars stores them too.
        for key in added:
            value = None if keys[key] == "__HIVE_DEFAULT_PARTITION__" else keys[key]
            part = part.append_column(key, arrow.repeat(arrow.scalar(value, "string"), len(part)))
        parts.append(part)
        if differing := sorted(set(part.column_names) ^ set(parts[0].column_names)):
            raise ValueError(
                f"only one of {files[0].name!r} and {file.name!r} has the column {differing[0]!r}. "
                "All files of a folder must have the same columns."
            )
    table = arrow.concat_tables(parts, promote_options="permissive") if parts[1:] else parts[0]
    for key in added:  # Integers become numbers, unless they are padded as codes are.
        if all(_INTEGER.fullmatch(value or "0") for value in table[key].unique().to_pylist()):
            table = table.set_column(table.column_names.index(key), key, table[key].cast("int64"))
    return table, _declared_categories(reader.metadata, arrow)


def _as_series(column: Any, saved_dtype: str, source: Source, arrow: Any) -> pd.Series:
    column.validate(full=True)
    if arrow.types.is_dictionary(column.type) and arrow.types.is_nested(column.type.value_type):
        raise ValueError("its categories are intervals or records, and not text")
    dtype = None
    if saved_dtype.startswith(("period", "interval")):
        dtype = pd.api.types.pandas_dtype(saved_dtype)
    elif column.null_count and column.type in (arrow.int64(), arrow.uint64()):
        dtype = pd.Int64Dtype() if column.type == arrow.int64() else pd.UInt64Dtype()  # exact
    series = plain_arrow(column).to_pandas(date_as_object=False, types_mapper=lambda _: dtype)
    if series.dtype == "category":
        return series.cat.rename_categories(source.decode(series.cat.categories))
    types = set(map(type, series)) if series.dtype == object else set()
    if types & {list, dict, np.ndarray}:
        raise ValueError("it holds lists or records")
    is_text = bytes in types and not arrow.types.is_fixed_size_binary(column.type)
    return pd.Series(source.decode(series), dtype=object) if is_text else series


def _declared_categories(description: Any, arrow: Any) -> dict[str, bool]:
    """Whether each is ordered. Arrow restores categories of text only, but records them all."""
    if (stored := (description.metadata or {}).get(b"ARROW:schema")) is None:
        return {}
    schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(stored)))
    # Only pandas's own record has the columns that became the names of folders.
    columns = (schema.pandas_metadata or {}).get("columns", [])
    factors = (each for each in columns if each["pandas_type"] == "categorical")
    saved = {each["name"]: each["metadata"]["ordered"] for each in factors}
    return saved | {e.name: e.type.ordered for e in schema if arrow.types.is_dictionary(e.type)}


def _split_index(table: Any, arrow: Any) -> tuple[dict[str, Any], list[tuple[str, Any]]]:
    """The named levels of any index that pandas saved, and the other columns."""
    saved = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = [*zip(table.column_names, table.columns, strict=True)]
    index = {n: each for n, each in columns if n in saved and not n.startswith("__index_level_")}
    for each in (each for each in saved if isinstance(each, dict) and each["name"] is not None):
        values = np.arange(each["start"], each["stop"], each["step"])  # Only its ends are stored.
        if len(values) == len(table) and str(each["name"]) not in table.column_names:
            index[str(each["name"])] = arrow.chunked_array([values])
    return index, [(name, column) for name, column in columns if name not in saved]
