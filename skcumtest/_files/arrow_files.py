"""Parquet and Feather files, and folders of Parquet files."""

import base64
from pathlib import Path
from typing import Any

import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files import formats
from skcumtest._files.table import FileTable, from_frame
from skcumtest._files.tidying import is_counter
from skcumtest._memory import require_memory

_LOST_ORDER = (
    "Parquet does not store the order of the categories of {}, so they are taken in ascending "
    "order. If that is wrong, list them in --ordered."
)


def read_arrow(path: Path) -> FileTable:
    arrow = import_extra("pyarrow", "cli")
    # Under `ulimit -v`, Arrow's threads and its own allocator may abort the process.
    arrow.set_memory_pool(arrow.system_memory_pool())
    if path.suffix.lower() in formats.FEATHER and not path.is_dir():
        table = import_extra("pyarrow.feather", "cli").read_table(path, use_threads=False)
        return _with_index(_as_frame(table), {})
    files = parquet_files(path) if path.is_dir() else [path]
    parquet = import_extra("pyarrow.parquet", "cli")
    descriptions = [*map(parquet.read_metadata, files)]
    require_memory(16 * sum(each.num_rows * each.num_columns for each in descriptions), "it", "")
    if path.is_dir():
        table = _read_folder(path, files)
    else:
        with parquet.ParquetFile(path) as file:
            table = file.read(use_threads=False)
    frame = _as_frame(table)
    warnings: dict[str, str] = {}
    for name, is_ordered in _declared_categories(descriptions[0]).items():
        is_single = [*frame.columns].count(name) == 1
        if is_single and not isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = pd.Categorical(frame[name].convert_dtypes(), ordered=is_ordered)
            warnings |= {name: _LOST_ORDER} if is_ordered else {}
    return _with_index(frame, warnings)


def parquet_files(folder: Path) -> list[Path]:
    """Writers keep their own records in names that start with a dot or an underscore."""
    files = sorted(
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(part[0] in "._" for part in file.relative_to(folder).parts)
    )
    others = [file.name for file in files if file.suffix.lower() not in (*formats.PARQUET, "")]
    if others or not files:
        found = f"it holds {others[0]!r}" if others else "it is empty"
        raise ValueError(f"a folder must hold only Parquet files, and {found}. Name one file.")
    return files


def _read_folder(folder: Path, files: list[Path]) -> Any:
    """A folder named like ``site=3`` adds that column to its files."""
    dataset = import_extra("pyarrow.dataset", "cli")
    schemas = [*map(import_extra("pyarrow.parquet", "cli").read_schema, files)]
    for file, schema in zip(files, schemas, strict=True):  # Arrow would follow the first file.
        if differing := sorted(set(schema.names) ^ set(schemas[0].names)):
            raise ValueError(
                f"only one of {files[0].name!r} and {file.name!r} has the column {differing[0]!r}. "
                "All files of a folder must have the same columns."
            )
    parts = dataset.dataset(
        list(map(str, files)), format="parquet", partitioning="hive", partition_base_dir=str(folder)
    )
    return parts.to_table(use_threads=False)


def _as_frame(table: Any) -> pd.DataFrame:
    try:
        return table.to_pandas(use_threads=False)
    except KeyError:  # Arrow 17 saves some indexes with a record that no version can follow.
        return table.to_pandas(use_threads=False, ignore_metadata=True)


def _declared_categories(description: Any) -> dict[str, bool]:
    """Whether each is ordered. Arrow restores categories of text only, but records them all."""
    arrow = import_extra("pyarrow", "cli")
    stored = (description.metadata or {}).get(b"ARROW:schema")
    if stored is None:
        return {}
    schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(stored)))
    # Only pandas's own record has the columns that became the names of folders.
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {
        each["name"]: each["metadata"]["ordered"]
        for each in columns
        if each["pandas_type"] == "categorical"
    } | {each.name: each.type.ordered for each in schema if arrow.types.is_dictionary(each.type)}


def _with_index(frame: pd.DataFrame, warnings: dict[str, str]) -> FileTable:
    """A saved index becomes a column, unless it has no name or repeats one."""
    row_counters = set()
    index = frame.index
    frame = frame.reset_index(drop=True)
    for k, name in reversed([*enumerate(index.names)]):
        if name is not None and name not in frame.columns:
            frame.insert(0, name, index.get_level_values(k))
            row_counters |= {str(name)} if is_counter(frame[name].to_numpy()) else set()
    return from_frame(frame, warnings=warnings, row_counters=frozenset(row_counters))
