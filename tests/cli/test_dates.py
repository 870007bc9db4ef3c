"""A date or a time keeps its meaning in every format, or is refused by name."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli import r_objects as r
from tests.cli.files import N, trial, write

DAY = pd.Timestamp("2020-10-01")
DAYS = 22_189  # from 1960, for SAS and Stata
SECONDS = 86_400 * DAYS
SPSS = 86_400 * (DAY.date() - datetime.date(1582, 10, 14)).days
NOON = pd.Timedelta("12h")
LONG = pd.Timedelta("36h")


@pytest.mark.parametrize(
    ("kind", "formats", "stored", "expected"),
    [
        ("xpt", "DATE9. date9. WORDDATE18 MONYY7 YYQ6 YYMMDDC10 NLDATE20 DEUDFDD8", DAYS, DAY),
        ("xpt", "DATETIME20 E8601DZ25 DTDATE9 NLDATM30", SECONDS + 43_200, DAY + NOON),
        ("xpt", "TIME8 MMSS8.2 HOUR5 E8601TM", 129_600, LONG),
        ("xpt", "BEST12 8.2 COMMA9 DAYGRP PERCENT8", DAYS, DAYS),
        ("sav", "DATE11 ADATE10 QYR8 MOYR8 WKYR10", SPSS + 43_200, DAY),
        ("sav", "DATETIME20 YMDHMS20", SPSS + 43_200, DAY + NOON),
        ("sav", "TIME8 DTIME10 MTIME8", 129_600, LONG),
        ("sav", "F8.2 WKDAY9 MONTH9", 3, 3),
        ("dta", "%td %d %-td %tdDD/NN/CCYY %dM_d,_CY", DAYS, DAY),
        ("dta", "%tc %tC %tcDDmonCCYY_HH:MM", 1000 * (SECONDS + 43_200), DAY + NOON),
        ("dta", "%tcHH:MM %tcHH:MM:SS.sss %tchh:MM_am", 129_600_000, LONG),
        ("dta", "%tm %tmMon_CCYY", 60 * 12 + 9, DAY),
        ("dta", "%tq", 60 * 4 + 3, DAY),
        ("dta", "%th", 60 * 2 + 1, pd.Timestamp("2020-07-01")),
        ("dta", "%tw", -52 + 2, pd.Timestamp("1959-01-15")),
        ("dta", "%ty %tg %9.0g", 2020, 2020),
    ],
)
def test_the_display_format_says_what_a_number_is(read, kind, formats, stored, expected):
    formats = {f"z{k}": each for k, each in enumerate(formats.split())}
    table = trial(**dict.fromkeys(formats, (1.0 * stored, np.nan)))
    study = read(write(f"t.{kind}", table, variable_format=formats))
    assert study.X[[*formats]].iloc[0].tolist() == [expected] * len(formats)
    assert study.X[[*formats]].iloc[1].isna().all()


def test_a_stata_date_may_be_a_float(read):
    trial(z=[DAYS]).astype({"z": "f4", "x": float}).to_stata("t.dta", write_index=False)
    Path("t.dta").write_bytes(Path("t.dta").read_bytes().replace(b"%9.0g", b"%td\0\0"))
    assert read("t.dta").X["z"].iloc[0] == DAY


def with_days(kind, days):
    """A file whose column z has these days, counted from 1970."""
    name = f"t.{kind}"
    if kind == "rds":
        return r.save(name, r.data_frame(trial(), ("z", r.vector(1.0 * days, "Date"))))
    if kind == "xlsx":
        book = openpyxl.load_workbook(write(name, trial(z=days + 25_569)))
        for cell in book.active["D"][1:]:
            cell.number_format = "yyyy-mm-dd"
        book.save(name)
    elif kind == "parquet":
        dates = pa.array(days.astype("i4"), pa.date32())
        pq.write_table(pa.table(trial()).append_column("z", dates), name)
    elif kind == "pq":  # as Spark writes them
        table = pa.table(trial()).append_column(
            "z", pa.array(days.astype("M8[D]").astype("M8[us]"))
        )
        pq.write_table(table, name, use_deprecated_int96_timestamps=True, store_schema=False)
    else:
        stored = 86_400.0 * (days + 141_428) if kind == "sav" else days + 3653.0
        shown = "%td" if kind == "dta" else "DATE11"
        write(name, trial(z=stored), variable_format={"z": shown})
    return name


KINDS = ["sav", "xpt", "dta", "rds", "parquet", "pq", "xlsx"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_last_day_of_the_calendar_keeps_its_place(read, kind):
    days = np.array(["2021-01-01", "9999-12-31"] * (N // 2), "M8[D]")
    name = with_days(kind, days.astype(int))
    np.testing.assert_array_equal(read(name).X["z"], days)
    assert read(name, "--missing z=9999-12-31").X["z"].isna().sum() == N // 2


@pytest.mark.parametrize("kind", KINDS)
def test_an_impossible_date_matters_only_if_it_is_used(read, kind):
    name = with_days(kind, np.append(18_000 + np.arange(N - 1), 9_999_999))
    assert list(read(name, "--exclude z").X) == ["x"]
    assert len(read(name, "--where x!=79").X) == N - 1
    with pytest.raises(ValueError, match=f"{name}: .olumn 'z' .* row {N + (kind == 'xlsx')}"):
        read(name)


def test_so_does_an_impossible_duration_in_a_workbook(read):
    book = openpyxl.load_workbook(write("t.xlsx", trial(z=[1.5, 5e6])))
    for cell in book.active["D"][1:]:
        cell.number_format = "[h]:mm"
    book.save("t.xlsx")
    assert list(read("t.xlsx", "--exclude z").X) == ["x"]
    with pytest.raises(ValueError, match=r"olumn 'z' .* row 3"):
        read("t.xlsx")


def test_an_impossible_date_does_not_stop_a_join(read):
    name = with_days("sav", np.append(18_000 + np.arange(N - 1), 9_999_999))
    write("more.csv", trial(z=["2020-01-01"], age=range(N))[["x", "z", "age"]])
    assert list(read(name, "--join more.csv --id x --exclude z").X) == ["age"]


def test_a_date_is_the_same_key_in_every_format(read):
    days = pd.date_range("1970-01-01", periods=N)
    write("more.csv", pd.DataFrame({"z": days, "age": range(N)})[::-1])
    study = read(with_days("xpt", np.arange(N)), "--join more.csv --id z")
    assert study.X["age"].tolist() == list(range(N))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver"])
@pytest.mark.parametrize("kind", ["parquet", "feather", "csv"])
def test_a_time_is_read_on_the_clock_of_its_zone(read, kind, zone):
    days = pd.date_range("2021-03-01", periods=N)  # Summer time begins among them.
    study = read(write(f"t.{kind}", trial(z=days.tz_localize(zone))), "--subgroups z=2021-04-01")
    assert study.X["z"].tolist() == days.tolist()
    assert np.sum(study.X["z"] < study.subgroups["z"][0]) == 31
    assert not study.warned
    study = read(f"t.{kind}", "--subgroups z=2021-04-01T00:00+02:00")
    assert study.subgroups["z"][0] == pd.Timestamp("2021-04-01")
    assert "time zone is ignored" in study.warned
