"""What a file stores is what is tested."""

import datetime
import gzip
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from skcumtest import _memory
from skcumtest._files import arrow_files, text_files, workbooks
from tests.cli.files import N, labelled, trial, write

HOURS = np.arange(1, N + 1)
GRADES = ["none", "mild", "severe"]


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "feather", "sav", "dta", "xpt"])
@pytest.mark.parametrize("option", ["", "--decimal ,"])
def test_a_typed_number_is_never_parsed(read, kind, option):
    study = read(write(f"t.{kind}", trial(x=[1.125, 2.0, 2.625], note=["3,5", "4,5"])), option)
    assert study.X["x"][:3].tolist() == [1.125, 2, 2.625]
    assert study.X["note"][:2].tolist() == [3.5, 4.5]


def test_doubtful_text_in_a_typed_file_is_warned_of(read):
    study = read(write("t.xlsx", trial(x=["2,892", "7"])))
    assert study.X["x"].iloc[0] == 2892
    assert "'2,892' could have a decimal mark" in study.warned
    assert read("t.xlsx", "--decimal ,").X["x"].iloc[0] == 2.892


def test_only_the_text_of_a_mixed_column_is_parsed(read):
    assert read(write("t.xlsx", trial(x=[1.125, "3,5", "NA"]))).X["x"].dropna()[:2].tolist() == [
        1.125,
        3.5,
    ]
    table = trial(x=[Decimal("1.125"), Decimal("2.250")], note=["3,5"])
    assert read(write("t.parquet", table)).X["x"][:2].tolist() == [1.125, 2.25]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.125", "2.250"], {"3,5": [1125, 2250], "3.5": [1.125, 2.25]}),
        (["1,125", "2,250"], {"3,5": [1.125, 2.25], "3.5": [1125, 2250]}),
    ],
)
def test_a_text_files_other_numbers_settle_its_decimal_mark(read, cells, numbers):
    for other, expected in numbers.items():
        assert (
            read(write("t.csv", trial(y=range(N), x=cells, z=[other]), sep=";")).X["x"][:2].tolist()
            == expected
        )
    with pytest.raises(ValueError, match="could have a decimal mark"):
        read(write("t.csv", trial(x=cells, z=["3,5"]), sep=";"))


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_long_integers_stay_distinct_beside_gaps(read, name):
    table = trial().assign(x=pd.array([None, *range(2**60, 2**60 + N - 1)], "Int64"))
    assert read(write(name, table)).X["x"].dropna().tolist() == table["x"].dropna().tolist()


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm"])
def test_durations_in_a_workbook_pass_24_hours(read, form):
    book = openpyxl.Workbook()
    book.active.append(["y", "arm", "x"])
    for hour in HOURS.tolist():
        book.active.append([hour % 7, hour % 2, hour / 24])
        book.active.cell(hour + 1, 3).number_format = form
    book.save("t.xlsx")
    assert read("t.xlsx").X["x"].dt.round("s").tolist() == list(pd.to_timedelta(HOURS, "h"))


@pytest.mark.parametrize(
    ("name", "form", "ticks"),
    [("t.sav", "TIME8", 3600), ("t.xpt", "TIME8.", 3600), ("t.dta", "%tcHH:MM:SS", 3_600_000)],
)
def test_durations_in_a_statistical_file_pass_24_hours(read, name, form, ticks):
    write(name, trial(x=1.0 * ticks * HOURS), variable_format={"x": form})
    # An older pyreadstat does not know SAS's format, and gives the seconds as numbers.
    assert list(pd.to_timedelta(read(name).X["x"], "s")) == list(pd.to_timedelta(HOURS, "h"))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("t.parquet", pd.to_timedelta(HOURS, "h")),
        ("t.parquet", [datetime.time(3, k, 0, 500) for k in range(N)]),
        ("t.parquet", pd.date_range("2020-01-01", periods=N, freq="h", tz="Europe/Paris")),
        ("t.parquet", pd.period_range("2020-01", periods=N, freq="M")),
        ("t.sav", pd.date_range("2020-01-01", periods=N).date),
        ("t.xlsx", [*pd.date_range("2020-01-01", periods=N - 1, freq="12h"), "2021-01-01"]),
        ("t.csv", pd.to_timedelta(HOURS, "h")),
        ("t.csv", [f"{hour}:30" for hour in 3 * HOURS]),
        ("t.csv", [f"{minute}:30{'.5' * (minute % 2)}" for minute in 3 * HOURS]),
        ("t.csv", [f"{2017 + k // 12}-{k % 12 + 1:02}" for k in range(N)]),
        ("t.csv", [f"{k % 12 + 1}/{2017 + k // 12}" for k in range(N)]),
    ],
)
@pytest.mark.parametrize("option", ["", "--missing 999"])
def test_times_and_dates_are_ordered(read, name, cells, option):
    column = read(write(name, trial(x=cells)), option).X["x"]
    assert column.dtype.kind in "mM"
    assert column.rank().tolist() == HOURS.tolist()


def test_a_declared_label_is_never_missing(read):
    regions = {1: "EU", 2: "NA", 3: "null"}
    declared = trial().assign(x=pd.Categorical.from_codes(np.arange(N) % 3, regions.values()))
    rdata.write_rds("t.rds", declared.astype({"arm": "category"}))
    coded = [labelled(name, trial(x=[1, 2, 3]), x=regions) for name in ("t.sav", "t.dta")]
    for name in *coded, write("t.parquet", declared), "t.rds":
        study = read(name)
        assert study.X["x"].tolist() == declared["x"].tolist()
        assert not study.warned


def test_na_among_text_labels_is_reported_and_can_be_kept(read):
    write("t.csv", trial(region=["EU", "NA", "APAC"], x=[1, 2, "NA"], z=["1,000.5", "NA"]))
    study = read("t.csv")
    assert study.X["region"].isna().sum() == 20
    assert "'NA' stands among the levels of 'region', and" in study.warned
    study = read("t.csv", "--not-missing NA")
    assert study.X.isna().sum().to_dict() == {"x": 20, "region": 0, "z": 30}
    assert not study.warned


def test_a_declared_order_is_kept(read):
    ordered = trial().assign(x=pd.Categorical.from_codes(np.arange(N) % 3, GRADES, ordered=True))
    coded, labels = trial(x=[1, 2, 5]), {"x": dict(zip([1, 2, 5], GRADES, strict=True))}
    write("t.sav", coded, variable_value_labels=labels, variable_measure={"x": "ordinal"})
    studies = [
        read(name) for name in ("t.sav", write("t.parquet", ordered), write("t.feather", ordered))
    ]
    # rdata writes every factor as unordered, so its class is renamed in the bytes.
    rdata.write_rds("t.rds", ordered.assign(arm=np.arange(N) % 2.0), compression=None)
    Path("t.rds").write_bytes(Path("t.rds").read_bytes().replace(b"\6factor", b"\7ordered"))
    for study in *studies, read("t.rds"), read(labelled("t.dta", coded, **labels), "--ordered x"):
        assert "x: none (20) < mild (20) < severe (20)" in study.said
        assert study.X["x"].dtype == ordered["x"].dtype
    assert not read("t.dta").X["x"].cat.ordered


def test_a_scale_with_only_its_ends_labelled_stays_numbers(read):
    labelled("t.sav", trial(x=[1, 2, 3]), x={1: "none", 3: "worst"})
    assert read("t.sav").X["x"][:3].tolist() == [1, 2, 3]


def test_codes_that_are_named_as_labels_keep_their_spelling(read):
    study = read(write("t.csv", trial(x=["1.1", "1.10", "01"])), "--categorical X")
    assert study.X["x"][:3].tolist() == ["1.1", "1.10", "01"]


def test_long_integers_far_down_stay_distinct(read):
    cells = [1] * 300 + [2**53, 2**53 + 1, ""]
    Path("t.csv").write_text(
        "y,arm,x\n" + "".join(f"{k},{k % 2},{x}\n" for k, x in enumerate(cells))
    )
    assert read("t.csv").X["x"].dropna().tolist() == cells[:-1]


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx"])
def test_a_file_too_large_for_the_memory_is_refused_before_it_is_read(read, monkeypatch, name):
    def require_memory(n_bytes, request, remedy):  # as if the file were a million times larger
        _memory.require_memory(1e6 * n_bytes, request, remedy)

    monkeypatch.setattr(_memory, "memory_limit", lambda: 2**28)
    for module in arrow_files, text_files, workbooks:
        monkeypatch.setattr(module, "require_memory", require_memory)
    with pytest.raises(ValueError, match=f"{name} cannot be read: it needs about .* Save fewer"):
        read(write(name, trial()))


def test_text_far_down_a_column_of_numbers_is_found(read):
    Path("t.csv").write_text("y,arm,x\n" + "1,a,01\n2,b,3\n" * 150_000 + "1,a,<5\n")
    with pytest.raises(ValueError, match="'<5' in row 300002"):
        read("t.csv")


def test_the_index_is_the_line_in_the_file(read):
    Path("t.csv").write_text('Title\n\nx,arm,y\n"p\nq",a,1\n\nr,b,2\nr,a,\n , ,\nr,b,3\nA note\n')
    study = read("t.csv", "--strata x --covariates x")
    for part in study.X, study.y, study.treatment, study.design["strata"]:
        assert part.index.tolist() == [5, 7, 10]
    trial().to_excel("t.xlsx", startrow=3, index=False)
    assert read("t.xlsx").X.index[0] == 5


def test_a_statistical_file_may_be_compressed_and_not_unicode(read):
    content = Path(write("t.xpt", trial(x=["Z_rich", "Bern"]))).read_bytes()
    Path("t.xpt.gz").write_bytes(gzip.compress(content.replace(b"Z_rich", b"Z\xfcrich")))
    study = read("t.xpt.gz")
    assert study.X["x"].iloc[0] == "Zürich"
    assert "Windows-1252" in study.warned
    assert read("t.xpt.gz", "--encoding cp1251").X["x"].iloc[0] == "Z\u044crich"


@pytest.mark.parametrize(
    ("name", "option"),
    [("t.por", "--encoding latin1"), ("t.xlsx", "--encoding latin1"), ("t.csv", "--sheet one")],
)
def test_an_option_that_does_not_apply_to_the_format_is_reported(read, name, option):
    study = read(write(name, trial()), option)
    assert len(study.X) == N
    assert f"{option.split()[0]} is not used" in study.warned


@pytest.mark.parametrize(
    ("name", "content"),
    [("t.json", b'[{"y": 1, "arm": 2}]'), ("t.h5", b"\x89HDF\r\n\x1a\n\0\0\x08")],
)
def test_another_format_is_called_unsupported(read, name, content):
    Path(name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name} cannot be read: .*its format is not supported"):
        read(name)
