"""Parquet and Feather as writers other than pandas leave them."""

import importlib
import subprocess
import sys
from unittest.mock import Mock

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from tests.cli.files import N, trial


def with_z(column, kind="parquet"):
    table = pa.table(trial()).append_column("z", column).replace_schema_metadata()
    (pq.write_table if kind == "parquet" else pyarrow.feather.write_feather)(table, f"t.{kind}")
    return f"t.{kind}"


@pytest.mark.parametrize(
    ("cells", "is_factor"),
    [([3, 10, None], False), (["a b", "c/d", None], True), (["006", "012", "101"], True)],
)
@pytest.mark.parametrize("writer", ["polars", "arrow"])
def test_a_partition_keeps_its_meaning(read, writer, cells, is_factor):
    columns = trial().to_dict("list") | {"z": cells * (N // 3)}
    if writer == "polars":
        pl.DataFrame(columns).write_parquet("t", partition_by="z")
    else:
        pq.write_to_dataset(pa.table(columns), "t", partition_cols=["z"])
    found = read("t").X.sort_values("x")["z"]
    assert [None if pd.isna(cell) else cell for cell in found] == columns["z"]
    assert (found.dtype == "category") == is_factor


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["b", "a"])], ids=str)
@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_the_text_types_of_polars(read, kind, dtype):
    frame = pl.DataFrame(trial().to_dict("list"))
    frame = frame.with_columns(z=pl.Series(["a", None, "b"] * (N // 3), dtype=dtype))
    (frame.write_parquet if kind == "parquet" else frame.write_ipc)(f"t.{kind}")
    assert read(f"t.{kind}").X["z"].dropna()[:2].tolist() == ["a", "b"]


@pytest.mark.parametrize("kind", ["parquet", "feather"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("is_dictionary", [False, True])
def test_bytes_are_text(read, kind, encoding, is_dictionary):
    column = pa.array(["Zürich".encode(encoding), b"Bern", None] * (N // 3))
    study = read(with_z(column.dictionary_encode() if is_dictionary else column, kind))
    assert study.X["z"].dropna()[:2].tolist() == ["Zürich", "Bern"]


@pytest.mark.parametrize(
    "column",
    [
        pa.array([[1, 2]] * N),
        pa.array([{"a": 1}] * N),
        pa.array([b"\x81\xff\0"] * N),
        pa.array([b"\xff"] * N).view(pa.string()),
        pa.array(range(N), pa.timestamp("s", "Nowhere/Town")),
        pa.array([2**62] * N, pa.timestamp("s")),
    ],
    ids=["list", "record", "blob", "bad text", "zone", "far"],
)
def test_an_unusable_column_matters_only_if_it_is_used(read, column):
    assert list(read(with_z(column, "feather"), "--exclude z").X) == ["x"]
    with pytest.raises(ValueError, match=r"t\.feather: column 'z' cannot be used"):
        read("t.feather")


def test_long_integers_beside_missing_values_stay_distinct(read):
    cells = [None, *range(2**60, 2**60 + N - 1)]
    assert read(with_z(pa.array(cells))).X["z"].dropna().tolist() == cells[1:]


@pytest.mark.parametrize(
    ("kind", "reader"), [("feather", "read_table"), ("parquet", "ParquetFile")]
)
def test_arrow_is_handed_no_python_file(read, monkeypatch, kind, reader):
    """One of its threads may free that while Python exits, which aborts the process."""
    getattr(trial(), f"to_{kind}")(f"t.{kind}")
    module = importlib.import_module(f"pyarrow.{kind}")
    spy = Mock(wraps=getattr(module, reader))
    monkeypatch.setattr(module, reader, spy)
    read(f"t.{kind}")
    assert isinstance(spy.call_args.args[0], importlib.import_module("pyarrow").OSFile)


def test_the_types_of_pandas_in_a_new_process(tmp_path):
    """Writing them here makes them known to Arrow, which they are not to the command."""
    table = trial(month=pd.period_range("2020-01", periods=N, freq="M"))
    table.assign(band=pd.cut(table["x"], [0, 50, 99])).to_feather(tmp_path / "t.feather")
    program = (
        "import sys, pathlib; from skcumtest._files.files import read_file;"
        "columns = read_file(pathlib.Path(sys.argv[1]), []).columns;"
        "print(str(columns['month'][1])[:10], columns['x'][0])"
    )
    arguments = [sys.executable, "-c", program, tmp_path / "t.feather"]
    assert subprocess.check_output(arguments, text=True).strip() == "2020-02-01 20"
