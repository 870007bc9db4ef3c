import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcumtest._cli import main

RNG = np.random.default_rng(0)
N = 600
TABLE = pd.DataFrame(RNG.normal(size=(N, 4)), columns=["a", "b", "proxy", "y"])
TABLE["arm"], TABLE["site"] = np.arange(N) % 2, np.where(np.arange(N) < 300, "north", "south")
TABLE["proxy"] += 2 * (TABLE["site"] == "north")
BY_SITE = TABLE.assign(y=TABLE["y"] + 2 * TABLE["arm"] * (TABLE["site"] == "north"))
BY_PAIR = TABLE.assign(y=TABLE["y"] + 2 * TABLE["arm"] * (TABLE["a"] * TABLE["b"] > 0))


def drivers(printed):
    return [
        line.split()[0] for line in printed.partition("Forward selection (")[2].splitlines()[2:]
    ]


def test_a_stratum_can_be_the_driver_and_the_report_follows_it(command):
    printed = command(BY_SITE, "--strata site --report report.html --output out.csv").out
    assert re.search(r"^ *proxy .* yes$", printed, re.MULTILINE)
    assert drivers(printed) == ["site"]
    page = Path("report.html").read_text("utf-8")
    assert "<h3>site</h3>" in page
    assert "<h3>proxy</h3>" not in page
    assert sorted(pd.read_csv("out.csv")["covariate"]) == ["a", "b", "proxy"]


def test_the_search_can_be_cut_short_or_skipped(command):
    both = BY_SITE.assign(y=BY_SITE["y"] + BY_SITE["arm"] * BY_SITE["a"])
    assert sorted(drivers(command(both, "").out)) == ["a", "site"]
    printed = command(both, "--max-drivers 1").out
    assert len(drivers(printed)) == 1
    assert "it stops at 1, and there may be more" in printed
    assert "Forward selection" not in command(both, "--max-drivers 0").out


@pytest.mark.parametrize("options", ["", "--strata site", "--covariates a proxy"])
def test_given(command, options):
    printed = command(BY_SITE, f"--given site {options}").out
    assert "Conditional on: site\n" in printed
    assert re.search(r"^ *proxy .* no$", printed, re.MULTILINE)
    assert "Forward selection" not in printed


@pytest.mark.parametrize(("columns", "count"), [("", 6), ("a b site", 3)])
def test_pairs(command, columns, count):
    printed = command(BY_PAIR, f"--report report.html --pairs {columns}").out
    assert re.search(rf"three-way interaction, .*: 1 of {count}\n.*\n *a & b .* yes\n", printed)
    assert 'alt="The effect of treatment over a &amp; b"' in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--given y", "'y' is the --outcome"),
        ("--given a b proxy site", "No column is left"),
        ("--pairs a", "Give --pairs two or more"),
        ("--pairs a z", "'z'"),
    ],
)
def test_errors(command, options, message):
    assert message in command(TABLE, options, status=2).err


def test_the_example_names_the_clinic_and_a_gum_measure(capsys):
    assert main(["--example", "opt", "--random-state", "0"]) == 0
    gums, clinic = sorted(drivers(capsys.readouterr().out))
    assert clinic == "Clinic"
    assert gums.startswith("BL.")


def test_matched_pairs_are_never_offered_as_drivers(command):
    rng, n = np.random.default_rng(0), 240
    table = pd.DataFrame({"x": rng.normal(size=n), "pair": np.arange(n) // 2})
    table["arm"] = np.arange(n) % 2
    table["y"] = 2 * table["arm"] * (table["x"] > 0) + rng.normal(size=n)
    printed = command(table.assign(z=rng.normal(size=n)), "--strata pair --n-permutations 199")
    ending = printed.out[printed.out.index("Forward selection") :]
    assert "strata as candidates" not in ending
    assert "pair" not in ending + printed.err


def test_a_search_that_cannot_go_on_claims_nothing_about_the_rest(command):
    rng, n = np.random.default_rng(0), 400
    site, arm = np.arange(n) // 2 % 100, np.arange(n) % 2
    table = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "arm": arm})
    gain = 3 * (table["x"] > 0) + 1.5 * rng.normal(size=100)[site]
    table = table.assign(y=arm * gain + rng.normal(size=n), site=[f"s{k}" for k in site])
    printed = command(table, "--n-permutations 999").out
    assert "it cannot go on, as there are too few patients" in printed
    assert "no other covariate is significant" not in printed
    assert " nan " not in printed


def test_weights_from_the_outcome_are_used_and_stated(command):
    table = TABLE.assign(y=TABLE["y"] + TABLE["a"] * (1 + 0.2 * TABLE["arm"]))
    options = "--adjust linear --output out.csv"
    command(table, options)
    plain = pd.read_csv("out.csv", index_col="covariate")["adjusted_pvalue"]
    printed = command(table, f"{options} --prior outcome --report report.html").out
    assert pd.read_csv("out.csv", index_col="covariate")["adjusted_pvalue"]["a"] < plain["a"] / 2
    assert "holm, weighted by main effects" in printed
    assert "harmonic mean" in Path("report.html").read_text("utf-8")
    refusal = command(table, "--prior outcome --null order", status=2).err
    assert "--prior outcome favours prognostic covariates" in refusal
