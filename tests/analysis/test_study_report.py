"""What a study report needs: a level, a margin, the reader's words, Word, and a figure."""

import io
import pickle
import re
import sys
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from docx.oxml.ns import qn
from numpy.testing import assert_allclose
from PIL import Image
from scipy import stats

import skcumtest as sk
from skcumtest._report import Report, word
from skcumtest.plot import SubgroupForestDisplay
from tests.documents import lines_of, tables_of, words_of

N, RNG = 400, np.random.default_rng(0)
X = pd.DataFrame({"sex": RNG.choice(["F", "M"], N), "smoker": RNG.integers(2, size=N)})
X["age"] = RNG.integers(30, 90, N)
X["site"] = np.where(np.arange(N) < 8, "tiny", RNG.choice(["north", "south"], N))
ARM = pd.Series(np.arange(N) % 2, name="arm")
Y = (X["age"] / 20 + 1.5 * ARM * X["smoker"] + RNG.normal(size=N)).rename("score")
ODD = '<w:t>$a$ & "b"\x07'
MINUS = "\N{MINUS SIGN}"
LABELS = {
    "sex": "Sex",
    ("sex", "F"): "Women",
    ("smoker", 0): "never",
    ("smoker", True): "current",
    ("site", "north"): ODD,
    ("arm", 0): "Placebo",
    ("arm", 1.0): "Drug",
    ("unused", 1): "ignored",
}
PLAN = {"site": None, "sex": None, "age": [50, 70], "smoker": None}


def analyse(y=Y, arm=ARM, **params):
    test = sk.CombinedInteractionTest(n_permutations=199)
    settings = {"subgroups": PLAN, "adjust_for": None, "max_drivers": 0, "random_state": 0}
    return sk.TrialAnalysis(test, **settings | params).fit(X, y, arm)


@pytest.fixture(scope="module")
def analysis():
    return analyse(labels=LABELS, confidence_level=0.9, margin=-0.5, greater_is_better=True)


@pytest.fixture(scope="module")
def in_word(analysis, tmp_path_factory):
    path = tmp_path_factory.mktemp("word") / "report.DOCX"
    pickle.loads(pickle.dumps(analysis)).report().save(path)
    return docx.Document(path)


def test_the_level_is_that_of_every_interval(analysis):
    welch = stats.ttest_ind(Y[ARM == 1], Y[ARM == 0], equal_var=False)
    assert_allclose(analysis.effects_.effect_ci_, welch.confidence_interval(0.9))
    usual = analyse()
    for table in "findings_", "risk_":
        ours, wider = (getattr(each, table).eval("upper - lower") for each in (analysis, usual))
        assert np.all((0.7 * wider < ours) & (ours < 0.95 * wider))
    page = words_of(analysis.report().html.partition("</style>")[2])
    assert re.findall(r"95% \w+ \w+", page) == ["95% of trials"]  # the band of a null path


def test_non_inferiority_is_shown_just_if_the_interval_excludes_the_margin():
    y = Y - 1.5 * ARM * X["smoker"]
    welch = stats.ttest_ind(y[ARM == 1], y[ARM == 0], equal_var=False).confidence_interval()
    for limit, greater_is_better in zip(welch, (True, False), strict=True):
        for factor, verdict in (1.01, "is shown"), (0.99, "is not shown"):
            settings = {"margin": factor * limit, "greater_is_better": greater_is_better}
            text = str(analyse(y, details=False, **settings))
            assert f"Non-inferiority {verdict} at the margin of {factor * limit:.6g}" in text
            shifted = y[ARM == 1] - factor * limit
            pvalue = stats.ttest_ind(shifted, y[ARM == 0], equal_var=False).pvalue / 2
            assert (
                f"{'below' if greater_is_better else 'above'} it (one-sided p = {pvalue:.3f}"
                in text
            )


TIMES = sk.survival_outcome(Y > 2, np.exp(Y))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"margin": -1}, "needs greater_is_better"),
        ({"margin": 1, "greater_is_better": True}, "harmful difference .*: below 0; got 1"),
        ({"margin": 10, "greater_is_better": False, "y": Y > 3}, "above 0 and below 1; got 10"),
        ({"margin": 0.8, "greater_is_better": True, "y": TIMES}, "hazard ratio .*: above 1; got"),
        ({"margin": "5%"}, "a finite number"),
        ({"margin": 1, "arm": np.arange(N) % 3}, "these are doses"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"conditional": "yes"}, "True or False"),
        ({"labels": {("sex", "F", 1): "Women"}}, "a name and a level"),
    ],
)
def test_refused(params, message):
    with pytest.raises(ValueError, match=message):
        analyse(**params)


def test_a_higher_risk_is_not_silently_counted_as_good():
    times = sk.survival_outcome(np.ones(N, bool), np.exp(Y))
    settings = {"effect_scale": "risk", "horizon": 20, "details": False, "max_drivers": 0}
    analysis = sk.TrialAnalysis(greater_is_better=False, random_state=0, **settings)
    with pytest.warns(sk.SkcumtestWarning, match="refers to the survival time, on every scale"):
        analysis.fit(X[["age"]], times, ARM)
    assert "and so a higher risk of it, is taken to be better" in " ".join(str(analysis).split())
    assert "a lower risk" in str(
        analysis.set_params(greater_is_better=True).fit(X[["age"]], times, ARM)
    )


def test_the_answer_for_doses_says_what_is_compared():
    times = sk.survival_outcome(np.ones(N, bool), np.random.default_rng(0).exponential(size=N))
    analysis = sk.TrialAnalysis(random_state=0).fit(X[["age"]], times, np.arange(N) % 3)
    text = " ".join(str(analysis).split())
    assert "median time (higher doses v the lowest) " in text
    assert "per unit of dose: with 95% confidence, the trial rules out" in text


def test_levels_and_arms_have_their_words_in_the_report_and_their_names_in_tables(analysis):
    assert "Drug - Placebo: " in str(analysis)
    assert "200 of 200 in Placebo" in str(analysis)
    assert "patients with smoker current" in str(analysis)
    page = words_of(analysis.report().html.split("To reproduce")[0])
    assert "arm 1" not in page
    assert page.count("Women") == 2
    table = analysis.subgroup_summary()
    assert {"F", "north", "0"} <= {*table["subgroup"]}
    assert table["comparison"][0] == "arm 1 - arm 0"


def test_several_arms_and_the_event_have_their_words():
    arms = np.array(["a", "ab", "b"])[np.arange(N) % 3]
    y = ((X["age"] > 60) * (arms == "b") + RNG.normal(size=N) / 2 > 0.5).rename("cured")
    labels = {("treatment", "a"): "b", ("treatment", "b"): "High", ("cured", True): "a cure"}
    fitted = analyse(y, arms, labels=labels)
    starts = [line.partition(":")[0] for line in str(fitted).splitlines()[1:3]]
    assert starts == ["ab - b", "High - b"]
    assert "counting a cure as the event" in str(fitted)
    assert "High vs " in fitted.report().html


def test_the_recipe_keeps_the_plans_order(analysis):
    recipe = unescape(re.search("(?s)<pre>(.*)</pre>", analysis.report().html)[1])
    assert repr(PLAN) in recipe


def all_text(element):
    parts = (each.text or " " for each in element.iter(qn("w:t"), qn("w:br"), qn("w:tab")))
    return "".join(parts)


def test_word_says_just_what_the_page_says(analysis, in_word):
    body = analysis.report().html.partition("<body>")[2]
    body = re.sub('<svg class="ticks".*?</svg>', "", body).replace("\x07", " ")  # a picture in Word
    text = all_text(in_word.element.body).replace(MINUS, "-")
    assert "".join(text.split()) == "".join(words_of(body).split())
    assert [len(table.rows) for table in in_word.tables] == [*map(len, tables_of(body))]
    assert in_word.tables[0].cell(3, 0).text == ODD.replace("\x07", " ")


def test_no_line_in_word_can_end_between_a_number_and_its_sign(in_word):
    prose = [each.text for each in in_word.paragraphs if each.style.name != "Report Code"]
    text = " ".join([*prose, *(all_text(table._element) for table in in_word.tables)])
    assert f"margin of {MINUS}0.5" in text
    assert "Drug - Placebo" in text
    assert not re.search(r"[ (]-\d", text)
    assert "margin=-0.5" in all_text(in_word.element.body)  # Code must still run.


def test_word_has_repeating_headings_numbered_captions_and_named_styles(in_word):
    for table in in_word.element.body.iter(qn("w:tbl")):
        repeats = [bool(row.xpath("w:trPr/w:tblHeader")) for row in table.iter(qn("w:tr"))]
        assert repeats[0]
        assert not any(repeats[1:])
    fields = in_word.element.body.xpath("//w:fldSimple")
    numbers = [all_text(each) for each in fields if "SEQ Table" in each.get(qn("w:instr"))]
    assert numbers == [str(k + 1) for k in range(len(in_word.tables))]
    used = in_word.element.body.xpath("//w:pStyle/@w:val | //w:rStyle/@w:val | //w:tblStyle/@w:val")
    defined = [style.style_id for style in in_word.styles]
    assert all(defined.count(style) == 1 for style in set(used))
    assert not in_word.element.body.xpath("//w:rPr/*[not(self::w:rStyle)]")  # All is in styles.


def test_words_strips_put_the_limits_where_the_page_does(analysis, in_word):
    [_, _, _, strip, *_] = tables_of(analysis.report().html)[0][4]
    limits = np.array(re.search(r'<line x1="(.*?)%" x2="(.*?)%"', strip).groups(), float)
    row = in_word.element.body.xpath("w:tbl[1]/w:tr[5]")[0]
    [image], [width] = row.xpath(".//a:blip/@r:embed"), row.xpath(".//wp:extent/@cx")
    pixels = np.array(Image.open(io.BytesIO(in_word.part.related_parts[image].blob)), int)
    middle = pixels[len(pixels) // 2]
    points = int(width) / 12700
    ends = np.flatnonzero(middle[:, 2] - middle[:, 0] > 100)[[0, -1]] * points / len(middle)
    assert_allclose(100 * (ends - 5) / (points - 10), limits, atol=1)


def test_a_failed_save_loses_nothing(analysis, tmp_path, monkeypatch):
    (path := tmp_path / "report.docx").write_text("earlier")
    report = analysis.report()
    with pytest.raises(ValueError, match="earlier skcumtest"):
        Report(report.html).save(path)
    with pytest.raises(ValueError, match=r"End the name in \.html or \.docx"):
        report.save(tmp_path / "report.pdf")
    monkeypatch.setattr(word, "as_png", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report.save(path)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r'python-docx.*pip install "skcumtest\[docx\]"'):
        report.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_the_figures_columns_line_up_within_a_pages_width(analysis):
    display = SubgroupForestDisplay.from_estimator(analysis)
    figure = display.figure_
    assert figure.get_figwidth() == pytest.approx(183 / 25.4, abs=0.02)
    figure.set_dpi(600)  # Hinting widens small text on a screen.
    renderer = figure.canvas.get_renderer()
    boxes = [each.get_window_extent(renderer) for each in display.ax_.texts]
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    rows = [cells for cells in lines_of(display).values() if " to " in cells[-1]]
    assert len(rows) == 11
    numbers = re.findall(r"\.\d+", " ".join(cell for cells in rows for cell in cells[-2:]))
    assert {len(each) for each in numbers} == {3}


def test_the_figure_draws_precision_clipped_limits_and_the_margin(analysis):
    ax = SubgroupForestDisplay.from_estimator(analysis).ax_
    table = analysis.subgroup_summary()
    squares = [line for line in ax.lines if line.get_marker() == "s"]
    assert_allclose([line.get_xdata()[0] for line in squares], table["effect"])
    products = np.array([line.get_markersize() for line in squares]) * table.eval("upper - lower")
    assert np.ptp(products[table["subgroup"] != "tiny"]) < 1e-9
    low, high = ax.get_xlim()
    arrows = [line.get_marker() for line in ax.lines]
    assert arrows.count("<") == np.sum(table["lower"] < low)
    assert arrows.count(">") == np.sum(table["upper"] > high)
    assert {"<", ">"} & {*arrows}
    [margin] = [line for line in ax.lines if line.get_gid() == "margin"]
    assert low < margin.get_xdata()[0] == -0.5


def test_every_square_shows_in_a_crowded_figure():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 6))).add_prefix("x")
    effects = sk.SubgroupEffects(dict.fromkeys(wide, 10) | {"site": None})
    effects.fit(wide.join(X), Y, ARM)
    ax = SubgroupForestDisplay.from_estimator(effects).ax_
    assert min(line.get_markersize() for line in ax.lines if line.get_marker() == "s") > 2


@pytest.mark.parametrize(("scale", "noun"), [("ratio", "Risk ratio"), ("odds", "Odds ratio")])
def test_the_figures_axis_names_the_measure_of_an_event(scale, noun):
    effects = sk.SubgroupEffects(["sex"], effect_scale=scale).fit(X, 1 * (Y > 3), ARM)
    label = SubgroupForestDisplay.from_estimator(effects).ax_.get_xlabel()
    assert label.startswith(f"{noun} for outcome = 1")


def test_the_figure_says_when_its_means_are_adjusted(analysis):
    assert SubgroupForestDisplay.from_estimator(analysis).notes_label == "arm means"
    adjusted = analyse(adjust_for=["age"])
    assert SubgroupForestDisplay.from_estimator(adjusted).notes_label == "adjusted means"
