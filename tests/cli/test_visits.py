"""Long files: --visit and --at."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from tests.visits.trials import with_dropout

X, VISITS, ARMS, _ = with_dropout(np.random.default_rng(0), n=120)
WEEKS = ["Week 2", "Week 4", "Week 12"]
PATIENTS = pd.DataFrame({"id": range(120), "arm": np.where(ARMS, "b", "a"), "base": X[:, 0]})
# As ADaM has it: a row for the baseline, and none for a visit that did not take place.
LONG = (
    PATIENTS.assign(Baseline=X[:, 0], **dict(zip(WEEKS, VISITS.T, strict=True)))
    .melt(["id", "arm", "base"], var_name="visit", value_name="y")
    .dropna()
    .assign(day=lambda table: np.arange(len(table)) % 90)
    .sample(frac=1, random_state=0)
)
OPTIONS = "--id id --visit visit"


@pytest.fixture
def read_long(read):
    def read_long(table, options=""):
        table.to_csv("long.csv", index=False)
        return read("long.csv", f"{OPTIONS} {options}")

    return read_long


def wide(study):
    """In the order of the baselines."""
    return np.array(study.y["visits"].tolist())[np.argsort(study.X["base"].to_numpy())]


def test_every_patient_gets_a_row_and_every_later_visit_a_column(read_long):
    study = read_long(LONG)
    assert study.y["visits"].dtype.names == tuple(WEEKS)
    assert_allclose(wide(study), VISITS[np.argsort(X[:, 0])])
    assert list(study.X) == ["base"]
    assert study.outcome == "y at Week 12"
    assert "Not tested, since they change between visits: day" in study.said
    assert "Patients: 120; dropped 0" in study.said
    assert not study.warned


def test_a_baseline_column_with_a_stray_cell_is_not_dropped_silently(read_long):
    table = LONG.assign(age=LONG["id"] % 50).sort_values("visit")
    table.iloc[-1, -1] += 1
    assert f"first visit in row(s) {len(table) + 1}." in read_long(table).warned


def test_at_ends_the_visits(read_long):
    study = read_long(LONG, "--at 'week 4'")
    assert_allclose(wide(study), VISITS[np.argsort(X[:, 0]), :2])
    assert "Later visits, not used: Week 12" in study.said


@pytest.mark.parametrize(
    ("names", "numbers", "options"),
    [
        ([-1, 2, 10, 100], False, ""),
        (["Day -1", "Day 14", "Week 4", "End"], True, ""),
        (["start", "early", "middle", "late"], False, "--ordered visit=start,early,middle,late"),
    ],
)
def test_the_order_of_the_visits(read_long, names, numbers, options):
    places = LONG["visit"].map({name: k for k, name in enumerate(["Baseline", *WEEKS])})
    table = LONG.assign(visit=np.array(names)[places], **{"VISITN": places} if numbers else {})
    study = read_long(table, options)
    assert study.y["visits"].dtype.names == tuple(map(str, names[1:]))
    assert not study.warned


def test_an_event_and_imputed_rows(read_long):
    table = LONG.assign(
        y=np.where(LONG["y"] > 0, "well", "ill"),
        DTYPE=["LOCF", ""] * 100 + [""] * (len(LONG) - 200),
    )
    study = read_long(table, "--positive ill")
    expected = np.where(np.isnan(VISITS), np.nan, VISITS <= 0)[np.argsort(X[:, 0])]
    assert_array_equal(wide(study)[:, 1:], expected)
    assert study.outcome == "y = ill at Week 12"
    assert "Leave them out with --where DTYPE=" in study.warned


def test_the_command_is_the_library(command):
    printed = command(LONG, f"{OPTIONS} --adjust-for base --output-effects effects.csv").out
    effects = sk.SubgroupEffects(adjust_for=[0]).fit(X[:, :1], sk.visit_outcome(VISITS), ARMS)
    written = pd.read_csv("effects.csv")["effect"]
    assert_allclose(written, effects.summary()["effect"], rtol=1e-5)
    assert "Tipping point for b - a" in printed


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (pd.concat([LONG, LONG[:1]]), OPTIONS, "1 row(s) in all repeat a patient's visit"),
        (LONG.query("arm == 'a' or visit != 'Week 4'"), OPTIONS, "No patient of b had the visit"),
        (LONG.query("arm == 'a' or visit != 'Week 12'"), OPTIONS, "earlier visit in --at"),
        (LONG.replace("Week 2", "Day 14"), OPTIONS, "nothing gives the order of"),
        (LONG.assign(arm=np.roll(LONG["arm"], 1)), OPTIONS, "--treatment takes columns that are"),
        (LONG, f"{OPTIONS} --covariates base day", "but 'day' changes"),
        (LONG, f"{OPTIONS} --at 'Week 5'", "there is no value of 'visit' called 'Week 5'"),
        (LONG, f"{OPTIONS} --conditional", "cannot take missing visits"),
        (LONG, "--visit visit", "--visit needs --id"),
        (LONG, "--at 4", "--at needs --visit"),
        (LONG, "--id id", "or --visit"),
    ],
)
def test_refusals(command, table, options, words):
    assert words in command(table, options, status=2).err
