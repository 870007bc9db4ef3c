"""Codes stay codes: value labels, digits that are text, and codes for missing values."""

import numpy as np
import pandas as pd
import pytest

from tests.cli import r_objects as r
from tests.cli.files import N, labelled, trial, write

RACES = {1: "White", 2: "Black", 3: "Other", 4: "Asian", 5: "Other"}


def saved(kind, table):
    return r.save("t.rds", r.data_frame(table)) if kind == "rds" else write(f"t.{kind}", table)


@pytest.mark.parametrize("kind", ["sav", "dta", "rds"])
def test_codes_that_share_a_label_are_levels(read, kind):
    if kind == "rds":
        name = r.save("t.rds", r.data_frame(trial(), ("z", r.labelled([*RACES] * 12, RACES))))
    else:
        name = labelled(f"t.{kind}", trial(z=RACES), z=RACES)
    levels = read(name).X["z"].cat
    assert list(levels.categories) == ["White", "Black", "Other [3]", "Asian", "Other [5]"]
    assert not levels.ordered
    for typed, size in ("other", 24), ("3", 12), ("Other [5]", 12):
        assert len(read(name, f"--where 'z={typed}'").X) == size
    assert read(name, "--missing z=Other").X["z"].isna().sum() == 24


def test_a_code_without_a_label_among_labelled_ones_is_reported(read):
    labelled("t.sav", trial(z=range(1, 7)), z=RACES)
    assert "no value label in 'z'" in read("t.sav").warned
    assert not read("t.sav", "--categorical z").warned
    assert not read(labelled("t.sav", trial(z=range(1, 7)), z={1: "None", 6: "Worst"})).warned


@pytest.mark.parametrize("kind", ["csv", "xlsx", "xpt", "sav", "dta", "parquet", "feather", "rds"])
def test_zero_padded_digits_are_levels(read, kind):
    study = read(saved(kind, trial(z=["101", "006", "012"])))
    assert list(study.X["z"].cat.categories) == ["006", "012", "101"]
    assert not study.warned


def test_even_if_the_first_is_far_down_a_text_file(read):
    table = pd.concat([trial(z=["101", "", "102"])] * 10 + [trial(z=["099"])])
    assert list(read(write("t.csv", table)).X["z"].cat.categories) == ["099", "101", "102"]


@pytest.mark.parametrize("kind", ["xpt", "sav", "dta", "parquet", "rds"])
def test_so_are_digits_that_a_file_declares_to_be_text(read, kind):
    name = saved(kind, trial(y=["1", "2", "7"], z=["701", "703", "718"]))
    study = read(name)
    assert study.X["z"].dtype == "category"
    assert "stores as text are tested as unordered levels in 'z'" in study.warned
    assert study.y[:3].tolist() == [1, 2, 7]
    assert read(name, "--subgroups z=702").X["z"][:3].tolist() == [701, 703, 718]
    assert not read(name, "--categorical z").warned


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_other_digits_are_numbers(read, kind):
    study = read(write(f"t.{kind}", trial(z=["0", "10", "703"], w=["0.5", "01.5"])))
    assert study.X.iloc[1].tolist() == [21, 10, 1.5]


SCORES = trial(
    y=[1, 2, 9], x=[9, 3, 5, 7], dose_a=[9, 8], dose_b=[8, 9], z=["a", "9", "<=5", "n=a"]
)


@pytest.mark.parametrize("kind", ["csv", "sav"])
@pytest.mark.parametrize(
    ("options", "n_rows", "n_missing"),
    [
        ("--missing y=9", 40, {}),
        ("--missing X=9.0,3", 60, {"x": 30}),
        ("--missing 'dose_*=9' z=a", 60, {"dose_a": 30, "dose_b": 30, "z": 15}),
        ("--missing <=5 n=a", 60, {"z": 30}),
        ("--missing z=<=5", 60, {"z": 15}),
        ("--missing 9 --not-missing y=9 'dose_?=9.0'", 60, {"x": 15, "z": 15}),
    ],
)
def test_a_missing_code_may_belong_to_some_columns(read, kind, options, n_rows, n_missing):
    study = read(write(f"t.{kind}", SCORES), options)
    counts = study.X.isna().sum()
    assert (len(study.X), counts[counts > 0].to_dict()) == (n_rows, n_missing)
    assert "no cell" not in study.warned


def test_a_missing_code_that_fits_nothing_is_reported(read):
    write("t.csv", SCORES)
    assert (
        "no cell of the rows and columns in use is '3' in y"
        in read("t.csv", "--missing y=3").warned
    )
    for options, message in [
        ("--missing yy=9", "there is no column 'yy'. Did you mean 'y'"),
        ("--missing y=", "names no value of 'y'"),
        ("--missing y=9 --not-missing y=9", "both name 9"),
        ("--missing x=9 --clusters x", "--clusters: 'x' is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            read("t.csv", options)


def test_na_may_be_a_level_of_one_column(read):
    write("t.csv", trial(region=["EU", "NA"], answer=["Yes", "No", "NA"]))
    counts = read("t.csv", "--not-missing region=NA").X.isna().sum()
    np.testing.assert_array_equal(counts, [0, 0, N // 3])
