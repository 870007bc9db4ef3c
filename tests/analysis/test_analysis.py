import pickle
import re
import warnings
from html import unescape

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from statsmodels.stats.multitest import multipletests

import skcumtest as sk
from skcumtest import TrialAnalysis, plot
from skcumtest.plot._display import ratio_ticks
from tests.documents import lines_of, overall_effects

N, RNG = 800, np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(30, 90, N), "frailty": RNG.normal(size=N)})
X["proxy"] = X["age"] + 15 * RNG.normal(size=N)
X["ward"] = [f"ward {k}" for k in RNG.integers(1, 24, N)]
ARM = pd.Series(np.array(["Placebo", "Drug"])[np.arange(N) % 2], name="arm")
SITE = pd.Series(np.where(np.arange(N) < N / 2, "north", "south"), name="site")
HELPED = (ARM == "Drug") & (X["age"] > 60)
NOISE = X["frailty"] + RNG.normal(size=N)
Y = (NOISE - 1.5 * HELPED).rename("score")
PLAN = {"ward": None, "age": [65], "site": None}


def analyse(X=X, y=Y, arm=ARM, design=(), **params):
    analysis = TrialAnalysis(**{"control": "Placebo", "random_state": 0} | params)
    return analysis.set_params(test__n_permutations=499).fit(X, y, arm, **dict(design))


def text_of(analysis):
    page = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", analysis.report().html)
    return " ".join(unescape(page).split())


@pytest.fixture(scope="module")
def planned():
    labels = {"age": "Age in years"}
    params = {"closed": "left", "labels": labels, "greater_is_better": False}
    return analyse(y=Y > 0, subgroups=PLAN, design={"strata": SITE}, **params)


def test_it_is_the_four_estimators_with_the_settings_that_we_recommend():
    analysis = TrialAnalysis(control="Placebo", random_state=0).fit(X, Y, ARM)
    test = sk.CombinedInteractionTest(adjust="smooth", random_state=0)
    search = sk.SelectInteractingCovariates(test, strategy="forward").fit(X, Y, ARM)
    expected = search.test_.summary()
    expected["trend"] *= -1  # The control sorts later.
    pd.testing.assert_frame_equal(analysis.summary()[expected.columns], expected)
    assert [*analysis.summary()][-4:] == ["comparison", "strength", "trend", "is_bound"]
    pd.testing.assert_frame_equal(analysis.steps_, search.steps_)
    effects = sk.SubgroupEffects(adjust_for="all", control="Placebo").fit(X, Y, ARM)
    pd.testing.assert_frame_equal(analysis.effects_.summary(), effects.summary())
    assert analysis.drivers_ == ["age"]
    age, proxy = analysis.findings_.itertuples()
    assert proxy.covariate == "proxy"
    assert np.mean(X.eval(age.larger_in) == (X["age"] > 60)) > 0.95
    assert age.lower < -1.5 < age.upper < 0
    lines = str(analysis).splitlines()
    assert len(lines) == 6
    assert lines[1].startswith("Drug - Placebo: -0.")
    assert lines[3].startswith("There is evidence that the effect changes with age (")


def test_it_clones_and_pickles_and_keeps_no_patient(planned):
    copy = pickle.loads(stored := pickle.dumps(planned))
    assert copy.report().html == planned.report().html
    assert X["frailty"].to_numpy()[:1].tobytes() not in stored
    assert clone(planned).get_params()["subgroups"] == PLAN
    assert str(clone(planned)) == repr(clone(planned))
    for use in TrialAnalysis.summary, TrialAnalysis.report:
        with pytest.raises(NotFittedError):
            use(clone(planned))


def test_a_notebook_shows_the_report_and_it_saves(planned, tmp_path):
    assert "The planned subgroups" in planned._repr_mimebundle_()["text/html"]
    assert planned._repr_html_() == planned.report()._repr_html_()
    assert "TrialAnalysis" in TrialAnalysis()._repr_html_()
    planned.report().save(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == planned.report().html
    with pytest.raises(FileNotFoundError, match="no folder"):
        planned.report().save(tmp_path / "absent" / "report.html")


def test_the_reports_recipe_reproduces_an_unseeded_analysis():
    analysis = analyse(random_state=None, covariates=["age"])
    recipe = unescape(re.search("(?s)<pre>(.*)</pre>", analysis.report().html)[1])
    again = eval(
        recipe, {name: getattr(sk, name) for name in sk.__all__}, {"X": X, "y": Y, "treatment": ARM}
    )
    assert again.report().html == analysis.report().html


def test_the_plan_is_shown_whole_and_in_order(planned):
    table = planned.subgroup_summary()
    wards = [f"ward {k}" for k in range(1, 24)]
    assert table["subgroup"].tolist() == [*wards, "under 65", "65 and over", "north", "south"]
    assert table["n_patients"][23] == np.sum(X["age"] < 65)
    tests = table.groupby("covariate").first()
    holm = multipletests(tests["interaction_pvalue"], method="holm")[1]
    assert_allclose(tests["adjusted_interaction_pvalue"], holm)
    section = text_of(planned).split("The planned subgroups")[1].split("Exploratory")[0]
    places = [section.index(f"{label} ") for label in table["subgroup"]]
    assert places == sorted(places)
    row = table.iloc[24]
    assert f"{row.mean_treated:.1%} {row.events_control:.0f}/{row.n_control} " in section
    assert f"/{row.n_control} {row.mean_control:.1%}" in section
    assert "Age in years p for interaction < 0.001; adjusted p < 0.001" in section
    assert "← Favours Drug Favours Placebo →" in section


def test_the_display_has_the_plans_means_and_pvalues(planned):
    display = plot.SubgroupForestDisplay.from_estimator(planned)
    lines = [*lines_of(display).values()]
    row = planned.subgroup_summary().iloc[-1]
    assert (
        lines[-1][1] == f"{row.events_treated:.0f}/{row.n_treated} ({100 * row.mean_treated:.1f})"
    )
    assert ["Age in years", "<0.001 (<0.001)"] in lines
    assert [each.get_text() for each in display.ax_.texts[:2]] == [
        "← Favours Drug",
        "Favours Placebo →",
    ]


def test_the_page_speaks_to_a_clinician_and_has_one_overall_effect(planned):
    page = text_of(planned)
    assert "in percentage points" in page
    assert re.search(r"patients with Age in years over \d\d", page)
    assert "number needed to treat" in str(planned)
    [headline] = re.findall(r"Placebo: (\S+ points .*?\))", str(planned))
    # In the plan, the exploration and the risk.
    assert overall_effects(planned.report().html)[:3] == 3 * [headline.replace(" points", "")]


def test_a_stratum_alone_is_found_and_named_in_words():
    y = NOISE + (ARM == "Drug") * (SITE == "north")
    analysis = analyse(X[["frailty"]], y, design={"strata": SITE})
    assert analysis.drivers_ == ["site"]
    assert "Outside that multiplicity correction, forward selection" in str(analysis)
    assert "patients with site north" in str(analysis)
    assert not analyse(X[["frailty"]], y, design={"strata": SITE}, always_search=False).drivers_


def test_a_global_pvalue_that_is_no_evidence_is_not_cited_as_such():
    analysis = analyse(y=NOISE, max_drivers=0, details=False)
    alpha = analysis.test_.pvalues_.min()
    assert analysis.test_.global_pvalue_ > alpha
    analysis.set_params(alpha=alpha, test__correction="none").fit(X, NOISE, ARM)
    assert "(smallest uncorrected p = " in str(analysis)
    assert "global" not in str(analysis)


def test_an_untested_column_moves_no_pvalue():
    coarse = pd.DataFrame({"other": X["frailty"], "old": X["age"] > 75})
    alone = analyse(coarse[["old"]], NOISE > 0, details=False)
    beside = analyse(coarse, NOISE > 0, covariates=["old"], subgroups=["other"], details=False)
    pd.testing.assert_frame_equal(beside.summary(), alone.summary())
    with pytest.raises(ValueError, match="needs details=True"):
        beside.report()


TIMES = RNG.exponential([np.exp(HELPED * 1.5 - X["frailty"]), np.full(N, 5), np.full(N, 5)])
RELAPSE = sk.survival_outcome(TIMES.argmin(0) == 0, TIMES.min(0), competing=TIMES.argmin(0) == 1)
EXPOSURE = RNG.uniform(1, 2, N)
NUMBERS = X[["age", "frailty"]]
DESIGNS = {
    "propensity": ({}, {"propensity": 0.5}, "known assignment probabilities"),
    "weights": ({}, {"weights": np.arange(N) % 7}, "counting by its weight"),
    "hazard": ({"y": RELAPSE}, {}, "so the hazard ratio is cause-specific"),
    "incidence": ({"y": RELAPSE, "effect_scale": "risk", "horizon": 1}, {}, "own Aalen-Johansen"),
    "rate": ({"y": RNG.poisson(EXPOSURE * np.exp(Y / 2))}, {"exposure": EXPOSURE}, "total count"),
    "ratio": (
        {"y": Y > 0, "effect_scale": "ratio", "adjust_for": [1]},
        {},
        "a logistic regression",
    ),
    "doses": ({"arm": (ARM == "Drug") * (2 + np.arange(N) % 3), "control": None}, {}, "the slope"),
    "arms": ({"arm": ARM.mask(np.arange(N) % 5 == 0, "Other")}, {}, "Other - Placebo"),
    "pairs": ({"pairs": "all"}, {}, "a separate family"),
    "given": ({"given": [1]}, {}, "conditionally on frailty"),
    "polars": ({"X": pl.from_pandas(NUMBERS)}, {"strata": pl.from_pandas(SITE)}, "site"),
    "sparse": ({"X": sparse.csr_array(NUMBERS)}, {"strata": SITE.to_numpy()}, "stratum"),
    "column": (
        {"X": X[["age", "frailty"]].assign(arm=ARM).iloc[:, ::-1], "arm": None}
        | {"treatment_column": "arm", "subgroups": [-1]},
        {"strata": SITE},
        "the effect of arm on score",
    ),
}


@pytest.mark.filterwarnings("ignore:.* of the outcome's variance")
@pytest.mark.parametrize(("params", "design", "words"), DESIGNS.values(), ids=DESIGNS)
def test_every_design_finds_the_driver_and_says_what_was_done(params, design, words):
    if "propensity" in design:
        analysis = TrialAnalysis(random_state=0).fit(NUMBERS, Y, ARM, **design)
    else:
        analysis = analyse(**{"X": NUMBERS} | params, design=design)
    assert analysis.drivers_[0] in ("age", "x0")
    page = text_of(analysis)
    assert words in page
    assert "The effect by baseline risk" in page
    assert not re.search(r"\b(nan|None)\b", page.split("To reproduce")[0])


def test_with_clusters_rows_are_not_called_patients():
    analysis = analyse(NUMBERS, design={"clusters": np.arange(N) // 2}, subgroups=["age"])
    assert "patient" not in text_of(analysis).lower()


def test_each_warning_is_given_once_and_reaches_the_report():
    with warnings.catch_warnings(record=True, action="always") as caught:
        analysis = analyse(NUMBERS.assign(one=1))
    [message] = (str(each.message) for each in caught)
    assert message.startswith("Nothing to test in 'one'")
    assert message in text_of(analysis)


def test_it_shows_its_steps(capsys):
    analyse(NUMBERS, details=False, verbose=1)
    assert "Forward selection" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"test": sk.PairInteractionTest()}, "test must be"),
        ({"closed": "both"}, "closed must be"),
        ({"max_drivers": -1}, "max_drivers must be"),
        ({"labels": ["a"]}, "labels must be"),
        ({"subgroups": ["agee"]}, "Did you mean 'age'"),
        ({"covariates": []}, "leaves no column"),
        ({"greater_is_better": "yes"}, "greater_is_better must be"),
        ({"control": "Sham"}, "control must be"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        TrialAnalysis(**params).fit(X, Y, ARM)


def test_a_ratios_axis_has_three_to_six_ticks():
    lows = np.exp(RNG.uniform(-6, 2, 300))
    for low, high in zip(lows, lows * np.exp(10 ** RNG.uniform(-2, 1.5, 300)), strict=True):
        ticks = ratio_ticks(low, high)
        assert 3 <= len(ticks) <= 6
        assert low <= min(ticks) <= max(ticks) <= high
        assert 1 in np.round(ticks, 9) or not low < 1 < high


def test_the_answer_has_the_plans_result_and_calls_a_harm_a_harm(planned):
    assert "differs between the planned subgroups of Age in years (" in str(planned)
    assert "A lower probability of that event is taken to be better." in str(planned)
    turned = analyse(NUMBERS, Y > 0, greater_is_better=True)
    assert "number needed to harm" in str(turned)
    assert not re.search(r"NNT \d", text_of(turned))


def test_a_continuous_dose_has_one_count_a_row():
    doses = RNG.uniform(0, 10, N)
    assert "All patients 800 " in text_of(analyse(NUMBERS, NOISE, doses, control=None))
    assert " v " not in text_of(analyse(NUMBERS, NOISE, doses, control=None))


def test_a_tiny_trial_rules_nothing_out():
    rows = np.arange(16)
    analysis = analyse(rows[:, None], rows % 4 < 2, ARM[:16].to_numpy())
    assert "too few patients or events" in str(analysis)


def test_age_bands_sort_by_their_numbers():
    bands = pd.cut(X["age"], [0, 64, 80, 99], labels=["<65", "65-80", ">80"]).astype(str)
    table = sk.SubgroupEffects().fit(bands.to_frame(), Y, ARM).summary()
    assert table["subgroup"].tolist() == ["<65", "65-80", ">80"]


def test_a_large_trial_names_a_small_responsive_group_and_does_not_pad_it_out():
    rng = np.random.default_rng(0)
    X, t = rng.random((250_000, 1)), np.arange(250_000) % 2
    y = t * (X[:, 0] > 0.97) + rng.normal(size=len(t))
    test = sk.CombinedInteractionTest(n_permutations=99)
    analysis = sk.TrialAnalysis(test, adjust_for=None, max_drivers=0, details=False, random_state=0)
    [finding] = analysis.fit(X, y, t).findings_.itertuples()
    assert finding.larger_in.startswith("x0 > 0.9")
    assert finding.effect_there == pytest.approx(1, abs=0.1)  # Four standard errors.
