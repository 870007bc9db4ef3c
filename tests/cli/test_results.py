import contextlib
import os
import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcumtest._report.pvalues import as_text

RNG = np.random.default_rng(0)
N = 200
TABLE = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["noise", "signal", "y"])
TABLE["arm"] = np.arange(N) % 2
TABLE["y"] += 2 * TABLE["arm"] * TABLE["signal"]


@pytest.fixture
def run(command):
    return lambda options="", table=TABLE, title="": command(table, options, title)


def pvalues(printed, name):
    """The covariate's plain and adjusted p-values, as shown."""
    row = re.search(rf"^ *{name} .*", printed, re.MULTILINE)[0]
    _, _, plain, _, adjusted, *_ = re.findall(r"(?:< )?\S+", row)
    return plain, adjusted


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(3 * 0.1, "< 0.3"), (1 / 3000, "< 0.000334"), (1e-6, "< 0.000001"), (1.0, "1")],
)
def test_a_bound_is_rounded_up(pvalue, text):
    assert as_text(pvalue, True) == text


@pytest.mark.parametrize(
    ("options", "plain", "adjusted", "overall"),
    [
        ("", "< 0.0001", "< 0.0002", "< 0.001"),
        ("--covariates signal", "< 0.0001", "< 0.0001", "< 0.0001"),
        ("--n-permutations 299", "< 0.00334", "< 0.00667", "< 0.00334"),
        ("--correction westfall_young", "< 0.0001", "< 0.0001", "< 0.0001"),
        ("--null order --correction fdr_bh", "< 0.0001", "< 0.0002", "< 0.0002"),
    ],
)
def test_pvalues_at_the_floor_are_shown_as_bounds(run, options, plain, adjusted, overall):
    printed = run(options).out
    assert pvalues(printed, "signal") == (plain, adjusted)
    assert f"change the effect?): {overall}\n" in printed
    assert printed[printed.index("Guards") : printed.index("Where the effect")].count("<") == 3


def test_an_adjusted_pvalue_that_another_covariate_sets_is_no_bound(run):
    printed = run("--correction fixed_sequence").out
    assert pvalues(printed, "signal") == ("< 0.0001", pvalues(printed, "noise")[0])


def test_without_a_signal_there_is_no_bound(run):
    assert "<" not in run(table=TABLE.assign(signal=np.arange(N), constant=1)).out


def test_the_report_has_bounds_and_guards_and_the_output_plain_numbers(run):
    run("--output out.csv --report report.html", TABLE[(TABLE["arm"] == 0) | (TABLE.index < 120)])
    page = unescape(Path("report.html").read_text("utf-8"))
    assert "(global p < 0.001)" in page
    assert re.search("<td>< 0.0001</td><td>[^<]*</td><td>< 0.0002</td>", page)
    assert "signs, for unbalanced arms" in page
    assert pd.read_csv("out.csv").loc[0, ["pvalue", "adjusted_pvalue"]].tolist() == [1e-4, 2e-4]


def test_it_names_the_guards(run):
    plain = TABLE.assign(y=np.arange(N) % 7)
    assert "Guards: none needed\n" in run(table=plain).out
    assert "Guards: none, with the paper's null\n" in run("--null order").out
    rare = plain.assign(noise=np.arange(N) < 10)
    assert re.search("Guards: shift, for .*; rows, for .*", run(table=rare).out)


def test_the_patients_who_carry_the_result_are_named_by_their_lines(run):
    table = TABLE.assign(site=np.where(TABLE.index < 20, "a", "b"))
    table.loc[[30, 50], "y"] = np.nan, 500
    warned = run("--where site=b", table, "A title\n\n").err
    [line] = re.findall(r"variance: row\(s\) (\d+) of trial.csv\.", warned)
    assert ",500.0," in Path("trial.csv").read_text().splitlines()[int(line) - 1]


def test_those_patients_are_named_in_the_file_that_has_the_outcome(run):
    table = TABLE.assign(id=range(N))
    table.loc[50, "y"] = 500
    table[["id", "y"]][::-1].to_csv("outcomes.csv", index=False)
    warned = run("--join outcomes.csv --id id --where id!=3,199", table.drop(columns="y")).err
    [line] = re.findall(r"variance: row\(s\) (\d+) of outcomes.csv\.", warned)
    assert Path("outcomes.csv").read_text().splitlines()[int(line) - 1] == "50,500.0"


def test_the_files_are_written_when_the_pipe_has_closed(run):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        run("--output out.csv")
    assert pd.read_csv("out.csv")["covariate"].tolist() == ["signal", "noise"]
