"""A fitted finder's rule as the planned subgroup of a second trial."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator

import skcumtest as sk


def trial(seed, n=600):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.uniform(20, 80, n), "site": rng.choice([*"abc"], n)})
    t = 1 * (rng.random(n) < 0.7)
    return X, t * (X["age"] > 60) + t * (X["site"] == "a") + rng.normal(size=n), t


def finder(covariate="age", **settings):
    return sk.SubgroupFinder(covariate, random_state=0, **settings).fit(*trial(0))


@pytest.mark.parametrize("settings", [{}, {"covariate": "site"}, {"covariate": None, "depth": 2}])
def test_the_contrast_is_an_ordinary_interaction(settings):
    first = finder(**settings)
    X, y, t = trial(1)
    table = sk.SubgroupEffects(first).fit(X[["site", "age"]].assign(more=1), y, t).summary()
    data = pd.DataFrame({"y": y, "t": t, "inside": 1 * first.predict(X)})
    model = smf.ols("y ~ t * inside", data).fit(cov_type="HC2")
    assert table["subgroup"].tolist() == ["the others", first.rule_]
    assert table["contrast"][1] == pytest.approx(model.params["t:inside"])
    assert np.hypot(*table["std_error"]) == pytest.approx(model.bse["t:inside"])
    limits = table.loc[1, ["contrast_lower", "contrast_upper"]].astype(float)
    assert_allclose(limits, model.conf_int().loc["t:inside"], atol=model.bse["t:inside"] / 10)


def test_patients_who_cannot_be_placed_are_rows_of_their_own():
    first = finder("site")
    X, y, t = trial(1)
    X.loc[:49, "site"] = None
    X.loc[50:79, "site"] = "d"
    with pytest.warns(UserWarning, match="30 patients have a level that the earlier trial lacked"):
        table = sk.SubgroupEffects(first).fit(X, y, t).summary()
    assert table["subgroup"][2:].tolist() == ["(new labels)", "(missing)"]
    assert table["n_patients"][2:].tolist() == [30, 50]
    placed = sk.SubgroupEffects(first).fit(X[80:], y[80:], t[80:]).summary()
    for column in "effect", "interaction_pvalue":
        assert_allclose(table[column][:2], placed[column])


def test_the_rule_survives_cloning_freezing_and_pickling():
    first, second = finder(), trial(1)
    expected = sk.SubgroupEffects(first).fit(*second).summary()
    for effects in (
        clone(sk.SubgroupEffects(first)),
        clone(sk.SubgroupEffects([FrozenEstimator(first)])),
        pickle.loads(pickle.dumps(sk.SubgroupEffects({"age": first}))),
    ):
        assert_frame_equal(effects.fit(*second).summary(), expected)


@pytest.mark.filterwarnings("ignore:Covariate adjustment would raise")  # in a small group
def test_an_analysis_plans_it_beside_other_subgroups():
    first = finder()
    X, y, t = trial(1)
    X.loc[:39, "age"] = np.nan
    analysis = sk.TrialAnalysis(subgroups={"responders": first, "site": None}, random_state=0)
    table = clone(analysis).fit(X, y, t).subgroup_summary()
    assert table["covariate"].tolist() == ["responders"] * 3 + ["site"] * 3
    assert table["subgroup"][:3].tolist() == ["the others", first.rule_, "(missing)"]
    alone = sk.SubgroupEffects(first, adjust_for="all").fit(X, y, t).summary()
    assert_allclose(table["interaction_pvalue"][:3], alone["interaction_pvalue"])
    assert "the others" in analysis.fit(X, y, t).report().html
    outside, inside = table["effect"][:2]
    pattern = (
        rf"is ({inside:.1f}|{inside:.2f}) .* where {first.rule_}, and {outside:.2f}.* the others"
    )
    assert re.search(pattern, " ".join(str(analysis).split()))


def test_what_confirms_nothing_is_warned_of():
    X, y, t = trial(0)
    with pytest.warns(UserWarning, match="These are the patients who chose the rule"):
        sk.SubgroupEffects(finder()).fit(X[["age"]][::-1], y[::-1], t[::-1])
    with pytest.warns(UserWarning, match="does not divide these patients"):
        analysis = sk.TrialAnalysis(subgroups=finder()).fit(X[["age"]] / 100, y, t)
    assert "too few subgroups, patients or events" in str(analysis)


def test_a_rule_that_cannot_be_applied_is_refused():
    X, y, t = trial(1)
    with pytest.raises(NotFittedError, match="Fit it to the earlier trial"):
        sk.SubgroupEffects(sk.SubgroupFinder()).fit(X, y, t)
    with pytest.raises(ValueError, match=r"The finder's rule.*age"):
        sk.SubgroupEffects(finder()).fit(X[["site"]], y, t)
    for ages in X["site"], pd.to_datetime(X["age"], unit="D"):
        with pytest.raises(ValueError, match="Column 'age' held numbers"):
            sk.SubgroupEffects(finder()).fit(X.assign(age=ages), y, t)
    unnamed = sk.SubgroupFinder(random_state=0).fit(X[["age"]].to_numpy(), y, t)
    with pytest.raises(ValueError, match="1 columns without names"):
        sk.SubgroupEffects(unnamed).fit(np.ones((len(y), 2)), y, t)


def test_another_control_event_or_scale_than_the_finders_draws_a_warning():
    first = finder(control=1)
    sk.SubgroupEffects(first, control=1).fit(*trial(1))
    for second in sk.SubgroupEffects(first), sk.TrialAnalysis(subgroups=first, details=False):
        with pytest.warns(UserWarning, match="found for arm 0 - arm 1 .* are arm 1 - arm 0"):
            second.fit(*trial(1))

    def with_event(seed, labels):
        X, y, t = trial(seed)
        return X, pd.Categorical(np.where(y > 0.5, "well", "ill"), labels), t

    first = sk.SubgroupFinder("age", random_state=0).fit(*with_event(0, ["ill", "well"]))
    for scale, labels in ("odds", ["ill", "well"]), ("auto", ["well", "ill"]):
        with pytest.warns(UserWarning, match="give both the same control, event, effect_scale"):
            sk.SubgroupEffects(first, effect_scale=scale).fit(*with_event(1, labels))
