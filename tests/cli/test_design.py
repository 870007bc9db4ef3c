"""Clusters, weights, exposure, a horizon and graded outcomes."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcumtest import CombinedInteractionTest, SubgroupEffects, survival_outcome
from skcumtest._effects.words import in_words
from tests.cli.files import N, trial, write

RNG, SIZE = np.random.default_rng(0), 240
GRADES = ["poor", "fair", "good", "best"]
TABLE = pd.DataFrame(RNG.normal(size=(SIZE, 2)).round(3), columns=["signal", "noise"]).assign(
    arm=np.arange(SIZE) % 2,
    pair=[f"p{k // 2:03}" for k in range(SIZE)],
    w=RNG.integers(1, 4, SIZE),
    days=RNG.integers(5, 15, SIZE),
    died=1 * (RNG.random(SIZE) < 0.9),
)
TABLE["y"] = 1 + RNG.poisson(np.exp(2 + 0.4 * TABLE["arm"] * np.sign(TABLE["signal"])))
GRADED = pd.cut(TABLE["y"], [0, 6, 8, 11, 99], labels=GRADES)
X = TABLE[["signal", "noise"]]
TESTED = "--covariates signal noise --n-permutations 199"


@pytest.mark.parametrize(
    ("options", "y", "settings", "design", "phrases"),
    [
        (
            "--clusters pair --weights w --exposure days",
            TABLE["y"],
            {},
            {"clusters": TABLE["pair"], "weights": TABLE["w"], "exposure": TABLE["days"]},
            ["rate ratio", "clusters are independent", "taken as known", "its exposure"],
        ),
        (
            "--event died --horizon 12",
            survival_outcome(TABLE["died"], TABLE["y"]),
            {"horizon": 12},
            {},
            ["mean time without the event up to 12", "Horizon: 12, in the units of y"],
        ),
        (
            f"--ordered y={','.join(GRADES)} --effect-scale odds",
            GRADED,
            {"effect_scale": "odds"},
            {},
            ["(proportional odds)", "wherever the outcome is cut", "independent patient"],
        ),
    ],
    ids=["design", "horizon", "grades"],
)
def test_the_results_and_the_report_are_the_librarys(
    command, options, y, settings, design, phrases
):
    table = TABLE.assign(y=GRADED) if y is GRADED else TABLE
    printed = command(table, f"{TESTED} {options} --output out.csv --report report.html")
    data = X, y, TABLE["arm"]
    test = CombinedInteractionTest(n_permutations=199, random_state=0, **settings)
    expected = test.fit(*data, **design).summary()
    pd.testing.assert_frame_equal(pd.read_csv("out.csv")[list(expected)], expected)
    overall = SubgroupEffects(**settings).fit(*data, **design)
    page = unescape(Path("report.html").read_text("utf-8"))
    assert f"<strong>{in_words(np.r_[overall.effect_, overall.effect_ci_])}</strong>" in page
    assert [phrase for phrase in phrases if phrase not in page] == []
    assert "hazard ratio" not in page.partition("baseline risk")[0]
    assert phrases[0] in printed.out
    assert not printed.err


@pytest.mark.parametrize(
    ("columns", "options", "fact"),
    [
        ({"c": np.arange(N) // 2}, "--clusters c", "c: 30, of 2 rows; the arm varies in 30"),
        ({"c": range(8)}, "--clusters c", "c: 8, of 7 to 8 rows; each was randomised whole"),
        ({"c": ["1.1", "1.10", "999"]}, "--clusters c --missing 999", "c: 3, of 20 rows"),
        ({"c": "abc", "d": "uuuvvv"}, "--clusters c,d", "Clusters: c, d: 6, of 10 rows"),
        ({"w": [1, 1, 4]}, "--weights w", "Weights: w, 1 to 4; effective sample size 40"),
        ({"y": [1, 3], "t": [2, 5]}, "--exposure t", "30 over 60 in arm A, 90 over 150 in arm B"),
        ({"t": ["12:00", "48:00"]}, "--exposure t", "Exposure: t, 0.5 to 2"),
        ({"y": ["1:00", "2:00"], "e": [1]}, "--event e --horizon 90", "Horizon: 90, in seconds"),
    ],
)
def test_it_says_what_it_understood_and_tests_no_design_column(read, columns, options, fact):
    study = read(write("t.csv", trial(**columns)), options)
    assert fact in study.said
    assert list(study.X) == ["x"]


def test_a_weight_of_zero_leaves_a_row_out_whatever_it_lacks(read):
    table = trial(w=[0, 1, 2, None, 0], y=[None, 1, 2, None, 3], s=[None, "a", "b", "a", "a"])
    study = read(write("t.csv", table), "--weights w --strata s")
    assert study.design["weights"].tolist() == [1, 2] * 12
    assert "dropped 12 rows" in study.said
    assert "left out 24 of weight 0" in study.said


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([1, None], "--weights z", "'z' is missing in 30 row.s. of t.csv: 3, 5, .* 'z!='"),
        ([1, -1], "--weights z", "'z' is negative in 30 row.s. of t.csv: 3, 5"),
        ([1, np.inf], "--weights z", "'z' is infinite"),
        ([0], "--weights z", "a weight above 0"),
        (["u", "v"], "--weights z", "needs numbers, but 'z' has u, v"),
        ([1, -1], "--exposure z", "'z' is negative in 30 row.s. of t.csv: 3, 5"),
        (["2024-01-31"], "--exposure z", "needs numbers"),
        ([1], "--exposure y", "--outcome and --exposure name the same column"),
        ([1], "--exposure x --event z", "--exposure is for counts"),
        ([1], "--horizon 3", "needs --event or --censored"),
        (["u", None], "--clusters z", "--clusters: 'z' is missing in 30 row"),
        (range(30), "--id z", "or add --clusters"),
        (range(30), "--id z --clusters x", "'0' is in rows 2, 32 .* one of the --clusters"),
    ],
)
def test_a_bad_design_is_refused(read, cells, options, message):
    with pytest.raises(ValueError, match=message):
        read(write("t.csv", trial(z=cells)), options)


def test_clusters_let_a_patient_repeat_also_in_a_join(read):
    write("t.csv", trial(id=np.arange(N) // 2))
    assert "Add --clusters id," in read("t.csv").warned
    assert not read("t.csv", "--clusters id").warned
    write("more.csv", pd.DataFrame({"id": range(30), "age": range(30, 60)}))
    study = read("t.csv", "--join more.csv --id id --clusters id")
    assert study.X["age"].tolist() == [30 + k // 2 for k in range(N)]


@pytest.mark.parametrize(
    ("cells", "order"),
    [(["TRUE", "no"], ["no", "TRUE"]), ([2, 0.5, 1e-5], ["1e-05", "0.5", "2"])],
)
def test_ordered_knows_yes_from_no_and_small_numbers(read, cells, order):
    study = read(write("t.csv", trial(z=cells)), "--ordered z")
    assert list(study.X["z"].cat.categories) == order


@pytest.mark.parametrize(
    ("columns", "options", "status", "words"),
    [
        ({}, "--event died --horizon 1234.5", 2, "--horizon 1234.5 is past the follow-up"),
        ({}, "--event died --horizon 0", 2, "--horizon must be a number above 0"),
        ({}, "--random-state -1", 2, "--random-state must be a non-negative integer; got -1"),
        ({}, "--clusters pair --null order", 2, "Use --null treatment."),
        ({}, "--effect-scale hazard", 2, "Add --event or --censored."),
        ({}, "--strata arm", 2, "randomised whole as --clusters"),
        ({"died": 0}, "--event died", 2, "The outcome has no events"),
        ({}, "--event died --adjust none", 0, "With --adjust none on the 'hazard' scale"),
        ({}, "--n-permutations 9", 0, "With --n-permutations 9, no covariate"),
        ({"y": TABLE["y"].mask(TABLE.index == 5, 500)}, "", 0, "--effect-scale odds uses only"),
        ({"a y b": 1}, "--covariates 'a y b'", 0, "in 'a y b' (constant)"),
        ({}, "--covariates arm", 0, "The covariates hold the treatment itself"),
    ],
)
def test_the_librarys_messages_name_options(command, columns, options, status, words):
    said = command(TABLE.assign(**columns), f"{TESTED} {options}", status=status).err
    assert words in said
    assert not re.search(r"\w[=_]\w|='|\bX\b", said)
