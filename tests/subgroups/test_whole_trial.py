import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcumtest import SubgroupEffects, SubgroupFinder
from skcumtest._subgroups import simultaneous, whole_trial
from tests.support import N_TRIALS, assert_at_most, simulate


def whole(X, y, t, **params):
    return SubgroupFinder(**{"holdout": None, "random_state": 0} | params).fit(X, y, t)


@pytest.fixture
def few_resamples(monkeypatch):
    """No limit or p-value depends on the bootstrap, whose noise averages out over the trials."""
    monkeypatch.setattr(whole_trial, "_RESAMPLES", 10)


def trial(rng, effect, n=400):
    X, t = rng.random((n, 3)), np.arange(n) % 2
    return X, t * effect(X.T) + rng.normal(size=n), t


def test_the_rule_is_the_same_for_any_seed():
    data = trial(np.random.default_rng(0), lambda x: 0.6 * (x[0] > 0.5))
    assert len({whole(*data, random_state=seed).rule_ for seed in range(4)}) == 1
    assert len({whole(*data, random_state=seed, holdout=0.5).rule_ for seed in range(4)}) > 1


def test_an_identifier_does_not_widen_what_is_ruled_out():
    X, y, t = trial(np.random.default_rng(0), lambda x: 0)
    frame = pd.DataFrame(X, columns=list("abc"))
    limits = {
        whole(each, y, t).largest_difference_
        for each in (frame, frame.assign(id=[f"p{k}" for k in range(400)]))
    }
    assert len(limits) == 1


@pytest.mark.parametrize("kind", ["numbers", "gaps", "labels"])
def test_one_covariate_draws_by_cell_what_it_would_by_patient(kind, monkeypatch):
    rng = np.random.default_rng(0)
    x, y, t = pd.Series(rng.random(600)), rng.normal(size=600), np.arange(600) % 2
    weights = np.exp(3 * x)
    x = {"numbers": x, "gaps": x.mask(x < 0.3), "labels": pd.cut(x**2, 6).astype(str)}[kind]
    rows, chances = [], []
    normal_draws = simultaneous.normal_draws

    def counted(rng, n_rows, n_draws):
        rows.append(n_rows)
        return normal_draws(rng, n_rows, n_draws)

    def kept(*arguments):
        chances.append(simultaneous.null_extremes(*arguments))
        return chances[-1]

    monkeypatch.setattr(simultaneous, "normal_draws", counted)
    monkeypatch.setattr(whole_trial, "null_extremes", kept)
    for X in {"a": x}, {"a": x, "copy": x}:  # A copy adds no split, but is drawn by patient.
        finder = SubgroupFinder(holdout=None, confidence_level=0.998, random_state=0)
        finder.fit(pd.DataFrame(X), y, t, weights=weights)
    assert rows == [6 if kind == "labels" else 100, 600]
    for by_cell, by_patient in zip(*chances, strict=True):
        assert stats.ks_2samp(by_cell.draws, by_patient.draws).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.usefixtures("few_resamples")
def test_with_no_interaction_intervals_cover_and_estimates_shrink():
    def one_trial(rng):
        X, y, t = trial(rng, lambda x: 0, 200)
        finder = whole(X, y, t, random_state=rng)
        means = pd.Series(y).groupby([finder.predict(X), t]).mean().to_numpy()
        low, high = finder.difference_ci_
        claims = not low < 0 < high, finder.crossover_pvalue_ <= 0.05
        return *claims, abs(finder.difference_), abs(means @ [1, -1, -1, 1]), finder.stability_

    misses, crosses, corrected, raw, stability = simulate(one_trial, N_TRIALS).T
    assert_at_most(misses, 0.05)
    assert_at_most(crosses, 0.05)
    assert corrected.mean() < raw.mean() / 2
    assert stability.mean() < 0.5


@pytest.mark.slow
@pytest.mark.usefixtures("few_resamples")
def test_the_whole_trial_finds_what_halves_miss():
    def one_trial(rng):
        data = trial(rng, lambda x: 0.8 * (x[0] > 0.5))
        finders = [whole(*data, holdout=each, random_state=rng) for each in (None, 0.5)]
        return *(np.prod(each.difference_ci_) > 0 for each in finders), finders[
            0
        ].largest_difference_

    found, by_halves, largest = simulate(one_trial, N_TRIALS).T
    assert found.sum() > 1.3 * by_halves.sum() > 0
    assert_at_most(largest < 0.8, 0.05)
    assert largest.mean() < 2.2


@pytest.mark.parametrize(("elsewhere", "crosses"), [(-1, True), (0, False)])
def test_a_crossover_needs_harm_as_well_as_gain(elsewhere, crosses):
    finder = whole(*trial(np.random.default_rng(0), lambda x: np.where(x[0] > 0.4, 2, elsewhere)))
    assert finder.crossover_pvalue_ < 0.01 if crosses else finder.crossover_pvalue_ > 0.2
    assert finder.stability_ > 0.9


@pytest.mark.parametrize("covariate", [None, "site"])
def test_depth_two_finds_an_and(covariate):
    rng, t = np.random.default_rng(0), np.arange(900) % 2
    X = pd.DataFrame({"noise": rng.random(900), "dose": rng.integers(5, size=900)})
    X["site"] = rng.choice(list("abc"), 900)
    inside = ((X["dose"] > 1) & (X["site"] == "b")).to_numpy()
    finder = whole(X, 3 * t * inside + rng.normal(size=900), t, depth=2, covariate=covariate)
    assert sorted(finder.covariates_) == ["dose", "site"]
    assert_array_equal(finder.predict(X), inside)
    assert_array_equal(X.eval(finder.rule_), inside)
    assert finder.difference_ci_[0] < 3 < finder.difference_ci_[1]


@pytest.mark.parametrize("holdout", [None, 0.5])
def test_each_arm_is_compared_with_the_control(holdout):
    rng = np.random.default_rng(0)
    X, arms = rng.random((900, 2)), np.array(["high", "low", "none"])[np.arange(900) % 3]
    y = (X[:, 1] > 0.5) * (2 * (arms == "high") + (arms == "low")) + rng.normal(size=900) / 10
    finder = whole(X, y, arms, control="none", holdout=holdout)
    assert finder.comparison_.tolist() == ["high - none", "low - none"]
    assert_allclose(finder.difference_, [2, 1], atol=0.1)
    assert finder.difference_ci_.shape == (2, 2)
    assert len(finder.summary()) == 6


@pytest.mark.parametrize("seed", range(4))
def test_with_one_split_there_is_no_search_to_correct_for(seed):
    X, y, t = trial(np.random.default_rng(seed), lambda x: 0.1 * x[0])
    forest = SubgroupEffects([0]).fit(X > 0.5, y, t).summary()
    finder = whole(X > 0.5, y, t, covariate=0)
    inside = int(finder.predict([[1, 0, 0]])[0])
    limits = ["effect", "lower", "upper"]
    assert_allclose(finder.summary()[limits][:2], forest.loc[[inside, 1 - inside], limits])
    contrast = forest.loc[1, ["contrast_lower", "contrast_upper"]].astype(float)
    assert_allclose(finder.difference_ci_, sorted((2 * inside - 1) * contrast))
    assert np.ptp(whole(X > 0.5, y, t).difference_ci_) > np.ptp(finder.difference_ci_)


def test_a_threshold_is_named_by_the_side_whose_reported_effect_is_stronger():
    def one_trial(rng):
        X, y, t = trial(rng, lambda x: 0.2, 200)
        finder = whole(np.round(4 * X[:, :1]), y, t)
        inside = finder.predict(np.round(4 * X[:, :1]))
        raw = y[inside & (t == 1)].mean() - y[inside & (t == 0)].mean()
        assert finder.effect_inside_ci_[0] < raw < finder.effect_inside_ci_[1]
        assert finder.difference_ == pytest.approx(finder.effect_inside_ - finder.effect_outside_)
        is_interval = finder.rule_.count("<") == 2
        return is_interval or abs(finder.effect_inside_) >= abs(finder.effect_outside_)

    assert simulate(one_trial, 40).all()


def test_a_cut_at_0_has_no_sign():
    x, t = np.r_[np.linspace(-2, -0.2, 100), np.linspace(0.2, 2, 100)], np.arange(200) % 2
    assert whole(x[:, None], 9 * t * (x > 0) + np.sin(np.arange(200)), t).rule_ == "x0 > 0"
