"""Options that name columns and values, and what the command says it understood."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.cli.files import N, labelled, trial, write

ANSWERS = {1: "No", 2: "Yes", 9: "Unknown"}


@pytest.mark.parametrize(
    "typed", ["-99 999", "-99.0 999.00", "999,-99", "-99,999", "-99 --missing 999"]
)
@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav"])
def test_missing_matches_numbers_as_numbers(read, typed, kind):
    table = trial(y=[-99.0, *range(5)], x=[1.0, 999.0, 2.0], z=["a", "b", "-99.0"])
    study = read(write(f"t.{kind}", table), f"--missing {typed}")
    assert "dropped 10 rows" in study.said
    assert re.search(r"Taken as missing: 999\S* in x \(20\)", study.said)
    assert study.X.isna().sum().tolist() == [20, 20]
    assert not study.warned


def test_missing_is_not_split_at_a_decimal_comma_or_inside_a_label(read):
    write("t.csv", trial(x=[0, 1.5, -99], z=["no", "no, never", "yes"]), sep=";", decimal=",")
    study = read("t.csv", "--missing -99,0 'no, never'")
    assert study.X["x"].dropna().unique().tolist() == [0, 1.5]
    assert list(study.X["z"].cat.categories) == ["no", "yes"]


def test_missing_matches_a_float32_and_a_date(read):
    table = trial(x=[1.5, 99.9], day=pd.to_datetime(["1900-01-01", "2020-01-01", "2021-01-01"]))
    table.astype({"x": "f4"}).to_stata("t.dta", write_index=False, convert_dates={"day": "td"})
    assert read("t.dta", "--missing 99.9 1900-01-01").X.isna().sum().tolist() == [30, 20]


@pytest.mark.parametrize("typed", ["9", "Unknown", "unknown"])
@pytest.mark.parametrize("name", ["t.sav", "t.dta"])
def test_missing_takes_a_code_or_its_label(read, typed, name):
    labelled(name, trial(x=[1, 2, 9], age=[30, 40, 9]), x=ANSWERS, age={9: "Unknown"})
    study = read(name, f"--missing {typed}")
    assert "x: No (20), Yes (20); 20 missing" in study.said
    assert study.X["age"].dropna().unique().tolist() == [30, 40]


@pytest.mark.parametrize("option", ["--missing", "--not-missing"])
def test_a_value_that_matches_nothing_is_reported(read, option):
    assert (
        f"{option}: no cell of the rows and columns in use is '-7'"
        in read(write("t.csv", trial()), f"{option} -7").warned
    )


@pytest.mark.parametrize("value", ["2", "2.0", "Yes", "yes"])
def test_every_option_takes_a_code_or_its_label(read, value):
    table = trial(arm=[1, 2], s=[1, 1, 2, 2, 2])
    labelled("t.sav", table, arm=ANSWERS, s=ANSWERS)
    is_yes = (table["s"] == 2).tolist()
    assert read("t.sav", f"--outcome s --positive {value}").y.tolist() == is_yes
    assert read("t.sav", f"--event s={value}").y["event"].tolist() == is_yes
    assert (~read("t.sav", f"--censored s={value}").y["event"]).tolist() == is_yes
    assert len(read("t.sav", f"--where s={value}").X) == 36
    for option in f"--control {value}", f"--arms {value} 1":
        assert "Control: Yes" in read("t.sav", option).said


def test_a_label_that_is_another_labels_code_means_the_label(read):
    labelled("t.sav", trial(y=[1, 2, 2]), y={1: "0", 2: "1"})
    assert read("t.sav", "--positive 1").y.sum() == 40


def test_numbers_in_text_match_however_they_are_written(read):
    write("t.csv", trial(arm=["1", "2.0", "1.0", "2"], y=["1.0", "2.0", "3.0"]))
    study = read("t.csv", "--arms 2 01 --positive 3")
    assert study.treatment.cat.codes[:4].tolist() == [1, 0, 1, 0]
    assert study.y.sum() == 20
    assert not study.warned


@pytest.mark.parametrize(
    "option",
    [
        "--positive 7",
        "--event s=7",
        "--censored s=0,7",
        "--arms A 7",
        "--control 7",
        "--where s=7",
        "--dose --treatment s --control 7",
        "--ordered s=0,1,7",
    ],
)
def test_a_value_that_no_row_has_is_an_error(read, option):
    with pytest.raises(ValueError, match=r"there is no value of '\w+' called '7'"):
        read(write("t.csv", trial(s=[0, 1, 1])), option)


def test_the_control_of_doses_is_the_lowest(read):
    write("t.csv", trial(arm=[10, 5, 20]))
    assert "Control: 5, the lowest dose" in read("t.csv", "--dose --control 5.0").said
    with pytest.raises(ValueError, match="lowest dose, '5', so --control cannot be '10'"):
        read("t.csv", "--dose --control 10")


@pytest.mark.parametrize(
    ("labels", "words"),
    [({1: "No", 2: "Yes"}, "Yes"), ({0: "Alive", 1: "Dead"}, "Dead"), ({0: "Yes", 1: "No"}, "Yes")],
)
def test_it_says_what_marks_an_event_and_counts_them(read, labels, words):
    code = {label: code for code, label in labels.items()}
    event, other = code.pop(words), *code.values()
    study = read(
        labelled("t.dta", trial(died=[event, event, event, other]), died=labels), "--event died"
    )
    assert f"died = {words} marks an event" in study.said
    assert "Events: 30 of 30 in arm A, 15 of 30 in arm B" in study.said


@pytest.mark.parametrize(
    ("option", "fact"),
    [
        ("--outcome s --positive Yes", "With s = Yes: 20 of 30 in arm A, 20 of 30 in arm B"),
        ("--outcome s", "Outcome: s = Yes\nWith s = Yes: 20 of 30 in arm A, 20 of 30 in arm B"),
        ("--event s=Yes", "Events: 20 of 30 in arm A, 20 of 30 in arm B"),
        ("--treatment s --arms No Yes", "s: No (20), Yes (40)"),
        ("--where s=yes", "Rows: 40 of 60"),
    ],
)
def test_spellings_of_one_value_are_merged_aloud(read, option, fact):
    study = read(write("t.csv", trial(s=["Yes", "Yes", "yes", "YES", "No", "No"])), option)
    assert fact in study.said
    assert "taken as one in 's' ('Yes' and 'yes' and 'YES')" in study.warned


@pytest.mark.parametrize(
    ("option", "fact"),
    [
        ("", "s: AA (20), Aa (20), aa (20)"),
        ("--strata s", "s: AA (20), Aa (20), aa (20)"),
        ("--where s=Aa --categorical s", "Rows: 20 of 60"),
        ("--treatment s --arms aa AA", "s: aa (20), AA (20)"),
    ],
)
def test_case_can_matter_but_never_silently(read, option, fact):
    study = read(write("t.csv", trial(s=["AA", "Aa", "aa"])), option)
    assert fact in study.said
    assert "kept apart in 's'" in study.warned


def test_a_binary_outcome_in_numbers_is_counted(read):
    assert (
        "With y = 1: 30 of 30 in arm A, 15 of 30 in arm B"
        in read(write("t.csv", trial(y=[1, 1, 1, 0]))).said
    )


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ([10, 11.5, 12, -99], "codes for a missing value, in 'x' (-99)"),
        ([30, 80, 998, 999], "in 'x' (998, 999)"),
        ([100, 5000, -99], "in 'x' (-99)"),
        ([1, 2, 9], "in 'x' (9)"),
        ([30, 85, 99], ""),
        ([-99, -60, 0, 40], ""),
        (range(10), ""),
        (["Yes", "No", "na", "?", "-", "#DIV/0!"], "a missing value, in 'x' ('-', '?', 'na')"),
        (["+", "-"], ""),
        ([f"{120 + k}/80" for k in range(12)], "unordered levels in 'x' (such as '120/80')"),
    ],
)
def test_suspect_values_are_warned_of(read, cells, warning):
    warned = read(write("t.csv", trial(x=cells))).warned
    assert warning in warned
    assert bool(warned) == bool(warning)


def test_a_placebo_that_is_not_the_control_is_pointed_out(read):
    write("t.csv", trial(arm=["Active", "Usual care"]))
    assert "add --control 'Usual care'" in read("t.csv").warned
    assert not read("t.csv", "--control 'usual care'").warned
    assert not read("t.csv", "--control Active").warned


def test_ordered_takes_a_list_or_the_numbers_in_the_labels(read):
    write("t.csv", trial(x=["mild", "none", "severe"], z=["Grade 10", "Grade 2"]))
    study = read("t.csv", "--ordered x=none,mild,severe z")
    assert study.X["x"].cat.codes[:3].tolist() == [1, 0, 2]
    assert "z: Grade 2 (30) < Grade 10 (30)" in study.said
    assert read("t.csv", "--outcome x --ordered x=none,mild,severe").y[:3].tolist() == [1, 0, 2]
    doses = read("t.csv", "--treatment x --dose --ordered x=none,mild,severe").treatment
    assert doses.dtype == study.X["x"].dtype


def test_a_labelled_scale_as_the_outcome_counts_by_its_codes(read):
    labelled("t.dta", trial(y=[0, 1, 6]), y={0: "Well", 1: "Ill", 6: "Dead"})
    study = read("t.dta", "--ordered y")
    assert study.y[:3].tolist() == [0, 1, 6]
    assert "y, scored Well = 0, Ill = 1, Dead = 6" in study.said


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--ordered x", "nothing gives the order"),
        ("--ordered x=none,mild", "also has 'severe'"),
        ("--ordered x --categorical x", "both name 'x'"),
        ("--outcome x", "--positive, or score them in order with --ordered"),
        ("--exclude 'q*'", "no column matches 'q\\*'"),
        ("--exclude age", r"could be any of \['Age', 'AGE'\]"),
        ("--strata Age", "'Age' is missing in 20 row.s. of t.csv: 4, 7"),
    ],
)
def test_what_is_unclear_is_refused(read, option, message):
    write("t.csv", trial(x=["mild", "none", "severe"], Age=[1, 2, np.nan], AGE=[3]))
    with pytest.raises(ValueError, match=message):
        read("t.csv", option)


@pytest.mark.parametrize(
    ("option", "names"),
    [
        ("--covariates 'bl_*'", ["bl_a", "bl_b[1]"]),
        ("--covariates 'BL_?,X'", ["bl_a", "x"]),
        ("--covariates '*[1]'", ["bl_b[1]"]),
        ("--covariates '*' --exclude 'bl*' --exclude x", ["a*"]),
        ("--covariates 'a*' --outcome Y --treatment ARM", ["a*"]),
    ],
)
def test_columns_are_found_by_wildcard_and_in_any_case(read, option, names):
    write("t.csv", trial(**dict.fromkeys(["bl_a", "bl_b[1]", "a*"], range(N))))
    assert list(read("t.csv", option).X) == names


@pytest.mark.parametrize(
    ("options", "is_idle"),
    [
        ("--covariates x --categorical z", True),
        ("--strata z --ordered z", True),
        ("--outcome z --positive 2 --ordered z", True),
        ("--outcome z --ordered z", False),
        ("--where z=1,2 --covariates x --categorical z", False),
    ],
)
def test_an_option_without_effect_on_its_column_is_reported(read, options, is_idle):
    study = read(write("t.csv", trial(z=[1, 2, 3])), options)
    assert ("names 'z', which is not tested" in study.warned) == is_idle


def test_the_higher_of_two_declared_grades_counts_as_1(read):
    grades = pd.Categorical(["low", "high", "low"] * (N // 3), ["low", "high"], ordered=True)
    study = read(write("t.parquet", trial().assign(y=grades)))
    assert study.outcome == "y = high"
    assert study.y.tolist() == (grades == "high").tolist()


def test_it_says_which_column_the_dropped_rows_lack(read):
    table = trial(y=[1, 2, 3, None, 5, 6], arm=["A", "B"] * 29 + [None] * 2)
    assert "12 rows for a missing outcome or treatment (10 lack y, 2 lack arm)" in (
        read(write("t.csv", table)).said
    )
