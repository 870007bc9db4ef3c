"""Long files and joined files."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.files import N, trial, write

IDS = [f"01-{k:03}" for k in range(N)]
PATIENTS = trial(USUBJID=IDS, ITTFL=["Y", "Y", "Y", ""]).drop(columns="y")
TIMES = pd.concat(
    trial(USUBJID=IDS, PARAMCD=[code], CNSR=[0, 0, 1], y=first + np.arange(N))
    for code, first in [("PFS", 100), ("OS", 200)]
).drop(columns=["arm", "x"])[::-1]
LONG = TIMES.merge(PATIENTS)
JOIN = "--id USUBJID --censored CNSR --join"


@pytest.mark.parametrize(
    ("first", "second"), [("adtte.xpt", "adsl.xpt"), ("adsl.xpt", "adtte.xpt")]
)
def test_cdisc_files_are_filtered_and_joined_in_either_order(read, first, second):
    write("adsl.xpt", PATIENTS)
    write("adtte.xpt", TIMES)
    study = read(first, f"{JOIN} {second} --where PARAMCD=OS ITTFL=Y")
    patients = study.X["x"].to_numpy(int) - 20
    assert sorted(patients) == [k for k in range(N) if k % 4 != 3]
    assert study.y.tolist() == [(k % 3 != 2, 200 + k) for k in patients]
    assert study.treatment.tolist() == ["AB"[k % 2] for k in patients]
    assert list(study.X) == ["x"]
    assert list(study.checksums) == [first, second]
    assert not study.warned


@pytest.mark.parametrize(
    ("conditions", "n_rows"),
    [("ITTFL=", 30), ("ITTFL!=", 90), ("x=20,21.0", 4), ("x!=20 --where paramcd=OS", 59)],
)
def test_where(read, conditions, n_rows):
    assert len(read(write("t.csv", LONG), f"--where {conditions}").X) == n_rows


def test_where_keeps_the_lines_of_the_file(read):
    assert read(write("t.csv", trial()), "--where x=21,24").X.index.tolist() == [3, 6]


def test_repeated_patients_are_warned_of(read):
    write("t.csv", LONG.drop(columns="CNSR").assign(SUBJID=np.arange(2 * N) % 5))
    assert (
        "'USUBJID' looks like a patient's identifier, but 120 rows have only 60"
        in read("t.csv").warned
    )
    assert "identifier" not in read("t.csv", "--where PARAMCD=OS").warned


@pytest.mark.parametrize(
    ("option", "warning"),
    [("--event CNSR", "use --censored CNSR"), ("", "add --censored CNSR"), ("--event CNSR=0", "")],
)
def test_cnsr_as_an_event_or_left_out_is_warned_of(read, option, warning):
    warned = read(write("t.csv", LONG), f"--where PARAMCD=OS --covariates x {option}").warned
    assert warning in warned
    assert bool(warned) == bool(warning)


@pytest.mark.parametrize(
    ("patients", "options", "message"),
    [
        (PATIENTS, "", "'01-059' is in rows 2, 62 of t.csv, and 60 rows in all repeat"),
        (
            PATIENTS.iloc[[*range(N), 0]],
            "--where PARAMCD=OS",
            "'01-000' is in rows 2, 62 of more.csv",
        ),
        (
            PATIENTS[:-2],
            "--where PARAMCD=OS",
            "no row for 2 row.s. of t.csv, such as '01-059' in row 2",
        ),
        (PATIENTS.replace("01-001", ""), "", "'USUBJID' is missing in row 3 of more.csv"),
        (PATIENTS.rename(columns={"USUBJID": "SUBJID"}), "", "in more.csv: there is no column"),
        (PATIENTS, "--where ITTFL", "--where takes COL=VALUES"),
        (PATIENTS, "--where PARAMCD=OS PARAMCD=PFS", "no row has PARAMCD = OS and PARAMCD = PFS"),
    ],
    ids=range(7),
)
def test_bad_keys_are_refused(read, patients, options, message):
    with pytest.raises(ValueError, match=message):
        read(write("t.csv", TIMES), f"{JOIN} {write('more.csv', patients)} {options}")


def test_join_needs_id(read):
    with pytest.raises(ValueError, match="--join needs --id"):
        read("t.csv", "--join more.csv")


def test_keys_may_be_several_and_numbers_written_two_ways(read):
    table = trial(site=["a", "b"], n=np.arange(N) // 2, sex=["F", "M", "M"])
    more = table[["site", "n", "sex"]].assign(z=range(N), n=table["n"].map("{:03}".format))
    write("more.csv", more[::-1])
    study = read(write("t.sav", table[:50]), "--join more.csv --id site,n --missing 7.0")
    assert study.X["z"].fillna(7).tolist() == list(range(50))
    assert "Joined: 1 columns of more.csv, by site, n; 10 of its patients have no row" in study.said
    assert not study.warned
    write("more.csv", more.assign(sex="F"))
    assert "disagree on 'sex'" in read("t.sav", "--join more.csv --id site n").warned


def test_an_error_in_a_joined_column_gives_the_row_of_its_own_file(read):
    write("more.csv", PATIENTS.replace(22, "<5"))
    with pytest.raises(ValueError, match="'<5' in row 4"):
        read(write("t.csv", TIMES), f"{JOIN} more.csv --where PARAMCD=OS")
