import io
from unittest.mock import MagicMock

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import skcumtest as sk
from skcumtest import plot
from tests.support import N_TRIALS, assert_rate, fit, simulate, small_trial

X, Y, T = small_trial(300)


def texts(display):
    """What is drawn, once formulas would have been typeset."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        display.figure_.savefig(file, format="svg")
    return file.getvalue()


@pytest.mark.parametrize(("kind", "member", "edge"), [("bridge", 0, 1.36), ("excursion", 2, 1.745)])
def test_the_path_is_the_one_that_was_tested(kind, member, edge):
    test = fit(X, Y, T, null="order")
    display = plot.CumulativeProcessDisplay.from_estimator(test, X, Y, T, kind=kind)
    assert np.abs(display.paths[0]).max() == pytest.approx(test.test_scores_[member, 0], rel=1e-5)
    # 300 steps fall short of the limit by about 0.03 a side, and the quantile's error is 0.03.
    assert edge - 0.2 < display.band[1] < edge + 0.1


@pytest.mark.slow
def test_the_band_is_simultaneous():
    def leaves(rng):
        x, t = rng.random((40, 1)), np.arange(40) % 2
        y = 3 * x[:, 0] + rng.standard_normal(40)
        display = plot.CumulativeProcessDisplay.from_estimator(
            fit(x, y, t, random_state=rng), x, y, t, ax=MagicMock()
        )
        return np.abs(display.paths[0]).max() > display.band[1]

    assert_rate(simulate(leaves, N_TRIALS), 0.05)


def test_ticks_are_in_the_covariates_units_and_control_turns_the_path():
    age = (20 + 60 * X[:, :1]).round()
    test = fit(age, Y, T)
    display, turned = (
        plot.CumulativeProcessDisplay.from_estimator(test, age, Y, T, control=arm) for arm in (0, 1)
    )
    for position, label in display.ticks.items():
        assert np.mean(age < float(label)) < position < np.mean(age <= float(label))
    assert display.paths[0].min() < -1
    assert_allclose(turned.paths, -display.paths)


def test_effects_by_level_are_the_differences_of_means():
    frame = pd.DataFrame({"site": np.array(["a", "b", "c"])[(3 * X[:, 0]).astype(int)]})
    test = fit(frame, Y, T)
    display = plot.TreatmentEffectDisplay.from_estimator(test, frame, Y, T)
    means = pd.Series(Y).groupby([frame["site"], T]).mean().unstack()
    assert display.values.tolist() == ["a", "b", "c"]
    assert_allclose(display.effects[0, :, 0], means[1] - means[0])
    assert_allclose(display.overall, Y[T == 1].mean() - Y[T == 0].mean())
    with pytest.raises(ValueError, match="no order, and so no path"):
        plot.CumulativeProcessDisplay.from_estimator(test, frame, Y, T)


def test_a_simultaneous_band_lies_between_the_pointwise_one_and_bonferronis():
    pointwise, simultaneous = (
        plot.TreatmentEffectDisplay.from_estimator(fit(X, Y, T), X, Y, T, band=band).effects[0]
        for band in ("pointwise", "simultaneous")
    )
    ratios = np.ptp(simultaneous, axis=1) / np.ptp(pointwise, axis=1)
    assert np.all((ratios > 1.2) & (ratios < 3.3 / 1.96))


def test_a_forest_shows_the_whole_trial_and_then_the_table():
    effects = sk.SubgroupEffects([0]).fit(X, Y > 1, T)
    display, table = plot.SubgroupForestDisplay.from_estimator(effects), effects.summary()
    assert_allclose(display.effects[:, 0, 0], [effects.effect_, *table["effect"]])
    assert "{events_treated:.0f}/{n_treated} (".format(**table.iloc[0]) in texts(display)


def test_heavy_ties_are_drawn_as_groups_not_as_a_line():
    zeros = np.maximum(X[:, :1] - 0.75, 0).round(2)
    assert (
        plot.TreatmentEffectDisplay.from_estimator(fit(zeros, Y, T), zeros, Y, T).values[0] == "0"
    )


def test_unordered_arms_get_a_curve_each():
    colon = sk.datasets.load_colon()
    data = colon.data, colon.target, colon.treatment
    test = fit(*data)
    assert plot.TreatmentEffectDisplay.from_estimator(
        test, *data, covariate="age", control="Lev"
    ).comparisons == ["Obs / Lev", "Lev+5FU / Lev"]
    assert plot.CumulativeProcessDisplay.from_estimator(test, *data).comparison == test.summary()[
        "contrast"
    ][0].replace("vs", "/")


@pytest.mark.parametrize(
    "correction",
    ["holm", "bonferroni", "fdr_bh", "fdr_by", "fixed_sequence", "westfall_young", "none"],
)
def test_the_threshold_separates_the_significant_covariates(correction):
    data = small_trial(300, 60)
    selector = sk.SelectInteractingCovariates(alpha=0.2, correction=correction, random_state=0).fit(
        *data
    )
    display = plot.CovariateRankingDisplay.from_estimator(selector)
    assert np.array_equal(display.pvalues <= display.threshold, selector.summary()["selected"])
    assert display.ax_.get_yticklabels()[-1].get_text() == "the other 40"


def test_names_from_the_data_stay_text():
    name, arms = r"$\bad{ or $", np.where(T, "$1 a$", "_$2")
    frame = pd.DataFrame({name: X[:, 0]})
    test, finder = fit(frame, Y, arms), sk.SubgroupFinder(random_state=0).fit(frame, Y, arms)
    forest = plot.SubgroupForestDisplay.from_estimator([finder, finder])
    assert_allclose(forest.effects[1, 0], [finder.effect_inside_, *finder.effect_inside_ci_])
    for display in (
        plot.CumulativeProcessDisplay.from_estimator(test, frame, Y, arms),
        plot.TreatmentEffectDisplay.from_estimator(test, frame, Y, arms),
        plot.CovariateRankingDisplay.from_estimator(test),
        forest,
    ):
        assert name in texts(display)


def test_refused():
    with pytest.raises(NotFittedError):
        plot.CovariateRankingDisplay.from_estimator(sk.MaxBridgeTest())
    finders = [sk.SubgroupFinder(control=arm, random_state=0).fit(X, Y, T) for arm in (0, 1)]
    with pytest.raises(ValueError, match="must be the same"):
        plot.SubgroupForestDisplay.from_estimator(finders)


def test_a_plot_needs_the_design_that_was_tested():
    with pytest.raises(ValueError, match="fitted to 300 patients with 2 strata"):
        plot.TreatmentEffectDisplay.from_estimator(fit(X, Y, T, X[:, 1] < 0.5), X, Y, T)


def test_the_default_path_is_of_the_best_ordered_covariate_in_its_units():
    frame = pd.DataFrame(
        {"site": (3 * X[:, 0]).astype(int).astype(str), "wait": (9 * X[:, 1]).astype("m8[D]")}
    )
    display = plot.CumulativeProcessDisplay.from_estimator(fit(frame, Y, T), frame, Y, T)
    assert (display.covariate, list(display.ticks.values())[-1]) == ("wait", "8 days")


def test_displays_of_an_analysis_keep_its_control():
    arms = np.where(T, "active", "placebo")
    analysis = sk.TrialAnalysis(control="placebo", pairs="all", details=False, random_state=0)
    analysis.fit(X, Y, arms)
    for display, fitted, field in [
        (plot.CumulativeProcessDisplay, analysis, "paths"),
        (plot.TreatmentEffectDisplay, analysis, "effects"),
        (plot.PairEffectDisplay, analysis.pairs_, "effects"),
    ]:
        default, named, turned = (
            getattr(display.from_estimator(fitted, X, Y, arms, control=control), field)
            for control in (None, "placebo", "active")
        )
        assert_allclose(default, named)
        assert not np.allclose(default, turned)
