import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcumtest import SubgroupEffects, survival_outcome
from skcumtest._cli import main
from skcumtest._effects.words import in_words
from tests import documents

N, RNG = 600, np.random.default_rng(0)
TABLE = pd.DataFrame({"sex": RNG.integers(2, size=N), "baseline": RNG.normal(size=N)})
TABLE["arm"] = np.array(["a", "b"])[np.arange(N) % 2]
TABLE["y"] = 2 * TABLE["baseline"] + (TABLE["arm"] == "b") * TABLE["sex"] + RNG.normal(size=N) / 3


def overall_effects(command, table, options):
    """The page, and what its headline and its forest plots give for all patients."""
    command(table, f"--report report.html --n-permutations 199 {options}")
    page = unescape(html := Path("report.html").read_text("utf-8"))
    found = re.findall(r"<br>b - a: <strong>(.*?)</strong>", page)
    return page, found + documents.overall_effects(html)


@pytest.mark.parametrize(
    ("options", "adjust_for", "words"),
    [
        ("--covariates sex --adjust-for baseline", ["baseline"], "were adjusted for baseline"),
        ("--adjust-for all", "all", "were adjusted for a cross-fitted"),
        ("", None, "were not adjusted"),
    ],
)
def test_the_report_has_one_overall_effect_the_librarys(command, options, adjust_for, words):
    page, found = overall_effects(command, TABLE, options)
    effects = SubgroupEffects(adjust_for=adjust_for)
    effects.fit(TABLE[["sex", "baseline"]], TABLE["y"], TABLE["arm"])
    assert found == 3 * [in_words(np.array([effects.effect_, *effects.effect_ci_]))]
    assert words in page


def test_time_alive_is_kaplan_meiers_all_through_the_report(command):
    death = RNG.exponential(np.exp(TABLE["baseline"] / 2))
    dropout = RNG.exponential(2 * np.exp(TABLE["baseline"] / 2))
    table = TABLE.assign(y=np.minimum(death, dropout), died=1 * (death <= dropout))
    _, found = overall_effects(command, table, "--event died --horizon 1")
    y = survival_outcome(table["died"], table["y"])
    effects = SubgroupEffects(horizon=1).fit(table[["sex"]], y, table["arm"])
    assert found[:3] == 3 * [in_words(np.array([effects.effect_, *effects.effect_ci_]))]


def test_a_findings_size_is_adjusted_and_given(command):
    def width(options):
        command(TABLE, f"--covariates sex --adjust linear --output out.csv {options}")
        row = pd.read_csv("out.csv").iloc[0]
        return row["upper"] - row["lower"], row["difference"]

    (wide, plain), (narrow, _) = width(""), width("--adjust-for baseline")
    assert narrow < wide / 4
    X = TABLE[["sex", "baseline"]]
    expected = SubgroupEffects(["sex"], given=["baseline"]).fit(X, TABLE["y"], TABLE["arm"])
    assert width("--given baseline")[1] == pytest.approx(expected.summary()["contrast"][1])
    assert plain != pytest.approx(expected.summary()["contrast"][1])


def test_the_outcome_cannot_be_adjusted_for(command):
    error = command(TABLE, "--adjust-for y", status=2).err
    assert "--adjust-for takes baseline columns, but 'y' is the --outcome" in error


def test_durations_are_exposures_in_days(tmp_path, capsys):
    days = pd.to_timedelta(1 + np.arange(N) % 5, "D")
    TABLE.assign(y=TABLE["y"].abs().round(), stay=days).to_parquet(file := tmp_path / "t.parquet")
    options = "--outcome y --treatment arm --exposure stay --effect-scale difference"
    assert main([str(file), *options.split()]) == 0
    printed = capsys.readouterr().out
    assert "Exposure: stay, 1 to 5 days" in printed
    assert "own exposure), per day" in printed
