"""The report's pictures and forest plots."""

import base64
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from matplotlib import ticker
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import skcumtest as sk
from skcumtest import plot
from skcumtest.plot._display import BLUE, even_ticks

N = 400
RNG = np.random.default_rng(0)
ARM = np.arange(N) % 2
X = pd.DataFrame({"marker": RNG.normal(size=N), "site": RNG.choice(["<a>", "b & c", "$d$"], N)})
Y = RNG.normal(size=N) + ARM * (X["marker"] > 0) * 2 + ARM * (X["site"] == "<a>") * 2
SVG = "{http://www.w3.org/2000/svg}"


def analyse(X, y, arm, **params):
    design = {name: params.pop(name) for name in ("strata", "weights") if name in params}
    test = sk.CombinedInteractionTest(n_permutations=199)
    return sk.TrialAnalysis(test, random_state=0, **params).fit(X, y, arm, **design)


def pictures(analysis):
    """By their alternative text."""
    found = re.findall(r'base64,([\w+/=]+)" alt="(.*?)"', analysis.report().html)
    return {name: ElementTree.fromstring(base64.b64decode(data)) for data, name in found}


def texts(picture):
    return [each.text for each in picture.iter(f"{SVG}text")]


@pytest.fixture(scope="module")
def analysis():
    return analyse(X, Y, ARM)


def test_the_page_is_the_same_under_any_matplotlib_style(analysis):
    usual = analysis.report().html
    assert usual.count("<img") == 3
    for style in "dark_background", "classic", {"font.size": 18, "text.usetex": True}:
        with matplotlib.style.context(style):
            assert analysis.report().html == usual


def test_reports_and_a_thread_that_plots_leave_each_other_alone(analysis):
    usual = analysis.report().html
    done = threading.Event()

    def restyle():
        seen = set()
        while not done.is_set():
            with matplotlib.rc_context({"font.size": 30, "svg.fonttype": "path"}):
                done.wait(0.002)
                seen.add((matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]))
        return seen

    with ThreadPoolExecutor(3) as pool:
        seen = pool.submit(restyle)
        try:
            pages = set(pool.map(lambda _: analysis.report().html, range(4)))
        finally:
            done.set()
    assert pages == {usual}
    assert seen.result() == {(30, "path")}


def test_the_effects_by_level_are_drawn_where_the_axis_says(analysis):
    picture = pictures(analysis)["The effect of treatment along site"]
    table = analysis.subgroup_summary().query("covariate == 'site'")
    assert [each for each in texts(picture) if each in set(X["site"])] == [*table["subgroup"]]
    ticks = [
        (float(each.get("x")), float(each.text))
        for each in picture.iter(f"{SVG}text")
        if re.fullmatch(r"-?[\d.]+", each.text or "")
    ]
    value_at = np.poly1d(np.polyfit(*np.transpose(ticks), 1))
    places = [float(each.get("cx")) for each in picture.iter(f"{SVG}circle")]
    assert_allclose(value_at(places), table["effect"], atol=1e-3)  # Places have two decimals.


def test_the_curve_rises_inside_its_band(analysis):
    picture = pictures(analysis)["The effect of treatment along marker"]
    band, curve = (
        np.array([point.split(",") for point in each.get("points").split()], float)
        for each in picture.iter(f"{SVG}polyline")
        if each.get("stroke") == BLUE
    )
    lower, upper = np.split(band[:, 1], 2)
    assert np.all((upper[::-1] < curve[:, 1]) & (curve[:, 1] < lower))  # Heights count downwards.
    assert curve[-1, 1] < upper[-1]


def test_dates_label_their_axis():
    days = pd.Timestamp("2020-06-01") + pd.to_timedelta((50 * X["marker"]).round(), "D")
    picture = pictures(analyse(days.to_frame("day"), Y, ARM))["The effect of treatment along day"]
    assert sum(bool(re.fullmatch(r"2020-\d\d-\d\d", each)) for each in texts(picture)) == 3


def test_a_pair_has_each_cells_effect():
    flags = pd.DataFrame(RNG.integers(2, size=(N, 2)), columns=["u", "v"])
    y = RNG.normal(size=N) + 3 * ARM * (flags["u"] != flags["v"])
    found = pictures(analyse(flags, y, ARM, pairs="all", adjust_for=None))
    means = y.groupby([flags["u"], flags["v"], ARM]).mean().unstack()
    cells = [f"{effect:.3g}" for effect in means[1] - means[0]]
    assert texts(found["The effect of treatment over u &amp; v"])[-8::2] == cells


def test_round_ticks_are_matplotlibs_by_default():
    lows = RNG.normal(size=200) * 10 ** RNG.uniform(-3, 3, 200)
    for low, high in zip(lows, lows + np.abs(lows) * RNG.uniform(0.1, 9, 200), strict=True):
        expected = ticker.MaxNLocator(4, min_n_ticks=3).tick_values(low, high)
        expected = expected[(expected >= low) & (expected <= high)]
        assert_allclose(even_ticks(low, high), expected, atol=1e-9 * (high - low))


@pytest.fixture(scope="module")
def graded():
    """A rare grade has a high risk, and so a wide interval."""
    rng = np.random.default_rng(1)
    n = 3000
    grades = rng.choice(["I", "II", "IV"], n, p=[0.8, 0.18, 0.02])
    X = pd.DataFrame({"grade": grades, "age": rng.normal(size=n)})
    arm = np.arange(n) % 2
    logits = -3 + X["grade"].map({"I": 0, "II": 1, "IV": 3.3}) + X["age"] - 0.4 * arm
    return analyse(X, rng.logistic(size=n) < logits, arm, subgroups=["grade"])


def test_an_interval_has_an_arrowhead_just_where_it_is_cut_off(graded):
    section = graded.report().html.split("<h2>")[1]
    places, values = np.array(re.findall(r'<text x="(.*?)%" y="80%">(.*?)<', section), float).T
    low, high = np.poly1d(np.polyfit(places, values / 100, 1))([0, 100])
    table = graded.subgroup_summary()
    assert np.any(table["lower"] < low)
    for row in table.itertuples():
        [line] = re.findall(rf'<td class="name">{row.subgroup}<.*?</tr>', section)
        assert ('class="arrow" y=' in line) == (row.lower < low)
        assert ('class="arrow" x="100%"' in line) == (row.upper > high)


def test_risks_that_are_not_the_counts_quotients_say_so(graded):
    assert "s adjusted risk. It need not equal" in graded.report().html.split("<h2>")[1]
    assert "; adjusted risk " in str(graded)
    plain = sk.SubgroupEffects(effect_scale="ratio").fit(X, Y > 1, ARM)
    for estimator, words in (graded, "with model-based risks in"), (plain, "with risks in"):
        caption = plot.SubgroupForestDisplay.from_estimator(estimator).ax_.texts[-1]
        assert words in " ".join(caption.get_text().split())


def test_a_ring_that_moves_away_from_the_overall_difference_is_explained(graded):
    table = graded.subgroup_summary()
    moves = (table["shrunken"] - table["effect"]) * (table["overall_effect"] - table["effect"])
    beyond = (table["shrunken"] - table["overall_effect"]) * (
        table["effect"] - table["overall_effect"]
    )
    assert np.any((moves < 0) | (beyond < 0))
    assert "odds ratio is shrunk towards the overall one" in graded.report().html
    assert "towards the overall effect" not in graded.report().html


@pytest.mark.parametrize("share", [0.5, 0.85])
def test_the_methods_mention_weights_unless_the_estimate_is_the_stratified_cox_models(share):
    rng = np.random.default_rng(0)
    strata = np.arange(N) % 2
    arm = 1 * (rng.random(N) < np.where(strata, share, 0.5))
    times = rng.exponential(size=N) / np.where(strata, 0.5, 0.9) ** arm
    y = sk.survival_outcome(np.ones(N, bool), times)
    fitted = analyse(X[["marker"]], y, arm, strata=strata, adjust_for=None, max_drivers=0)
    [cox] = PHReg(times, 1.0 * arm[:, None], strata=strata, ties="efron").fit().params
    is_plain = abs(np.log(fitted.effects_.effect_) - cox) < 1e-6
    methods = fitted.report().html.split("Methods, for a paper")[1]
    assert is_plain == (share == 0.5)
    assert ("stabilised inverse assignment probabilities" in methods) != is_plain
    assert ("Standard errors were the model" in methods) == is_plain
