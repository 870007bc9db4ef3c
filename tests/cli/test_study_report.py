from pathlib import Path
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

N, RNG = 300, np.random.default_rng(0)
TABLE = pd.DataFrame({"age": RNG.integers(30, 90, N), "sex": RNG.integers(1, 3, N)})
TABLE["country"] = RNG.choice(["DE", "FR", "JP"], N)
TABLE["arm"] = np.array(["a", "b"])[1 * (np.arange(N) % 3 > 0)]
TABLE["y"] = 1 * (RNG.logistic(size=N) < (TABLE["age"] - 60) / 15)
QUICK = "--n-permutations 99 --max-drivers 0"


def test_the_planned_analysis_goes_into_word_and_a_figure(command):
    model = "--effect-scale odds --conditional --adjust-for age --strata country"
    plan = "--subgroups country=Europe:fr+DE sex --labels 'sex:2=$Women$' arm:b=Drug"
    claim = "--confidence-level 0.9 --margin 2.5 --better lower"
    files = "--report r.docx --figure f.svg --output-effects e.csv"
    printed = command(TABLE, f"{QUICK} {model} {plan} {claim} {files}")
    assert not printed.err
    fit = smf.logit("y ~ arm + age + country", TABLE).fit(disp=False)
    expected = [*np.exp(fit.conf_int(0.1).loc["arm[T.b]"]), fit.pvalues["arm[T.b]"]]
    table = pd.read_csv("e.csv")
    found = table.loc[0, ["overall_lower", "overall_upper", "overall_pvalue"]]
    assert found.tolist() == pytest.approx(expected, rel=1e-5)
    assert table["subgroup"].tolist() == ["Europe", "JP", "1", "2"]
    assert "Non-inferiority is shown at the margin of 2.5: the 90% interval" in printed.out
    assert "Drug / a: " in printed.out
    first = docx.Document("r.docx").tables[0]
    assert [row.cells[0].text for row in first.rows][3:8:4] == ["Europe", "$Women$"]
    assert {"Europe", "$Women$", "(90% CI)"} <= {*ElementTree.parse("f.svg").getroot().itertext()}


@pytest.mark.parametrize(("name", "start"), [("f.PDF", b"%PDF"), ("f.png", b"\x89PNG")])
def test_a_figure_needs_no_plan(command, name, start):
    command(TABLE, f"{QUICK} --covariates sex --figure {name}")
    assert Path(name).read_bytes().startswith(start)
    assert b"Type3" not in Path(name).read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--figure f.jpg", "End the name in .pdf, .svg or .png"),
        ("--figure f", "a file with no extension"),
        ("--figure absent/f.pdf", "cannot write"),
        ("--report r.doc", "End the name in .html or .docx"),
        ("--margin 0.1", "--margin needs --better"),
        ("--margin -0.1 --better lower", "--margin must be a harmful"),
        ("--confidence-level 95", "--confidence-level must be"),
        ("--conditional --event y --outcome age --horizon 50", "--conditional has no regression"),
        ("--subgroups country=Europe:UK", "'UK'"),
        ("--subgroups country=Europe:FR,JP", "give each new name once"),
        ("--labels sex:3=Women", "'3'"),
        ("--labels sx:2=Women", "Did you mean 'sex'"),
    ],
)
def test_errors(command, options, message):
    assert message in command(TABLE, f"{QUICK} {options}", status=2).err
