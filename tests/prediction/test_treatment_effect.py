"""The recommended model, and what both regressors say about themselves."""

import pickle
import re
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, special, stats
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

import skcumtest as sk
from skcumtest._prediction.bayesian_ridge import _SIZES, fit_ridge, noise_of

REGRESSORS = sk.TreatmentEffectRegressor, sk.ModifiedOutcomeRegressor


def simulate(effect, n=1500, p=5, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    t = np.arange(n) % 2
    return X, 2 * X[:, -1] + t * effect(X) + noise * rng.normal(size=n), t


def unexplained(model, X, effect):
    return np.mean((model.predict(X) - effect(X)) ** 2) / np.var(effect(X))


def step(X):
    return 2.0 * (X[:, 0] > 0)


@pytest.mark.parametrize(
    ("effect", "p", "n", "leader"),
    [
        (lambda X: 2.0 * (np.abs(X[:, 0]) < 0.3), 5, 1500, "a sparse basis expansion"),
        (lambda X: X[:, :20].sum(axis=1) / 5, 21, 1500, "a linear model"),
        (lambda X: X[:, 0] * X[:, 1], 12, 1500, "a smooth surface"),
        (lambda X: 4.0 * (X[:, :4] > -0.4).all(axis=1), 5, 8000, "boosted trees"),
    ],
)
@pytest.mark.slow
def test_the_member_that_suits_the_effect_leads(effect, p, n, leader):
    X, y, t = simulate(effect, n, p)
    model = sk.TreatmentEffectRegressor().fit(X, y, t)
    assert f"blends {leader}" in " ".join(model.summary().split())
    assert unexplained(model, X, effect) < 0.2


def test_a_factor_behind_many_covariates_is_predicted_better_than_by_the_plain_ridge():
    """Each covariate is a noisy proxy of the factor, so members that select a few do badly."""

    def errors(seed):
        rng = np.random.default_rng(seed)
        factors = rng.normal(size=(200, 3))
        X = np.tile(factors, 10) + rng.normal(size=(200, 30))
        t = np.arange(200) % 2
        y = (t - 0.5) * factors[:, 0] + rng.normal(size=200)
        models = sk.TreatmentEffectRegressor(), sk.ModifiedOutcomeRegressor(adjust="smooth")
        return [unexplained(each.fit(X, y, t), X, lambda _: factors[:, 0]) for each in models]

    blend, ridge = np.mean([*map(errors, range(2))], axis=0)
    assert blend < ridge


@pytest.mark.slow
def test_a_step_beside_many_weak_modifiers_is_not_lost_to_the_linear_model():
    X, y, t = simulate(lambda X: X[:, 1:].sum(axis=1) / 2 + 2 * (abs(X[:, 0]) < 0.6), n=600, p=17)
    shares = sk.TreatmentEffectRegressor().fit(X, y, t).estimator_.shares()
    assert 0.5 < shares["a linear model"] < 0.9


@pytest.mark.slow
def test_a_constant_effect_is_predicted_nearly_as_well_as_by_its_estimate():
    """The estimate's own variance is 4 / 1500, and a ridge on every column adds five times that."""
    fits = [
        (sk.TreatmentEffectRegressor().fit(*data), data[0])
        for data in (simulate(lambda X: 1, seed=seed) for seed in range(4))
    ]
    assert np.mean([model.predict(X).var() for model, X in fits]) < 4 / 1500


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_matched_pairs_do_not_halve_the_differences(regressor):
    X, y, t = simulate(lambda X: 2 * X[:, 0], p=2)
    model = regressor().fit(X, y, t, strata=np.arange(len(y)) // 2)
    assert np.polyfit(X[:, 0], model.predict(X), 1)[0] == pytest.approx(2, abs=0.4)


def test_a_propensity_keeps_prognosis_out_of_the_effect():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2500, 3))
    chance = np.where(X[:, 1] > 0, 0.9, 0.2)
    t = rng.random(len(X)) < chance
    y = 5 * (X[:, 1] > 0) + t * step(X) + rng.normal(size=len(X))
    model = sk.TreatmentEffectRegressor().fit(X, y, t, propensity=chance)
    assert unexplained(model, X, step) < 0.05


def test_a_tiny_arm_whose_patients_are_alike_does_not_hide_the_noise():
    contrast = (np.arange(800) < 8) - 0.01
    residuals = np.where(contrast > 0, 0, (-1.0) ** np.arange(800))
    noise = noise_of(residuals / contrast, contrast**2, np.empty((800, 0)), None)
    assert noise == pytest.approx(np.mean(residuals**2))


def test_weights_choose_the_population():
    X, y, t = simulate(step, noise=0.5)
    counts = np.arange(len(y)) % 4 < 2
    y = np.where(counts, y, y - 2 * t * step(X))
    model = sk.TreatmentEffectRegressor().fit(X, y, t, weights=np.where(counts, 1, 1e-3))
    assert unexplained(model, X, step) < 0.05


def test_clusters_are_not_learnt_by_heart():
    """Each has its own covariates and its own effect, which the covariates do not predict."""
    rng = np.random.default_rng(0)
    clusters = np.arange(2000) // 50
    X = rng.normal(size=(40, 3))[clusters]
    t = np.arange(2000) % 2
    y = t * rng.normal(size=40)[clusters] + rng.normal(size=2000) / 2
    told = sk.TreatmentEffectRegressor().fit(X, y, t, clusters=clusters)
    untold = sk.TreatmentEffectRegressor().fit(X, y, t)
    assert told.predict(X).var() < untold.predict(X).var() / 4


def test_rare_labels_have_main_effects_and_effects_of_their_own():
    rng = np.random.default_rng(0)
    labels = rng.integers(100, size=2900)
    t = np.arange(len(labels)) % 2
    effects = 2 * rng.normal(size=100)[labels]
    y = 5 * rng.normal(size=100)[labels] + t * effects + rng.normal(size=len(labels))
    X = pd.DataFrame({"site": pd.Categorical(labels), "age": rng.normal(size=len(labels))})
    predictions = sk.TreatmentEffectRegressor().fit(X, y, t).predict(X)
    assert np.mean((predictions - effects) ** 2) < 0.15 * effects.var()


def test_order_units_and_the_table_library_do_not_matter():
    X, y, t = simulate(step, n=400, p=3)
    X[::7, 1] = np.nan
    expected = sk.TreatmentEffectRegressor().fit(X, y, t).predict(X)
    moved = pl.DataFrame(X[::-1] * 2.0**60)
    model = sk.TreatmentEffectRegressor().fit(moved, y[::-1] * 2.0**-400, t[::-1])
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(model.predict(moved)[::-1] * 2.0**400, expected, atol=1e-6)


def test_one_of_hundreds_of_sparse_columns_is_found():
    X, y, t = simulate(step, n=300, p=320, noise=0.5)
    X = sparse.csr_array(X.clip(0))
    assert sk.TreatmentEffectRegressor().fit(X, y, t).feature_importances_.argmax() == 0


def test_scorers_and_the_test_of_targeting_know_its_control():
    X, y, t = simulate(step, n=400, p=2)
    model = sk.TreatmentEffectRegressor(control="Placebo")
    arms = np.where(t, "Drug", "Placebo")
    with config_context(enable_metadata_routing=True):
        scoring = sk.TargetingScorer()
        found = cross_validate(model, X, y, params={"treatment": arms}, scoring=scoring, cv=2)
    assert found["test_score"].mean() == pytest.approx(0.25, abs=0.1)
    assert sk.TargetingTest(model, n_folds=2, random_state=0).fit(X, y, arms).pvalue_ < 0.001


def test_each_arm_has_its_own_limits_importances_and_advice():
    X, _, _ = simulate(step, n=900, p=2)
    arms = np.array(["none", "a", "b"])[np.arange(900) % 3]
    effects = np.column_stack([step(X) - 1, 4.0 * (X[:, 1] > 0) - 2])
    y = (arms == "a") * effects[:, 0] + (arms == "b") * effects[:, 1]
    y = y + np.random.default_rng(1).normal(size=900) / 4
    model = sk.TreatmentEffectRegressor(control="none", intervals=True).fit(X, y, arms)
    new = [[-1, -1], [1, -1], [1, 1]]
    assert model.recommend(new).tolist() == ["none", "a", "b"]
    assert model.recommend(new, cost={"a": 0, "b": 1.5}).tolist() == ["none", "a", "a"]
    assert model.recommend(new, cost=[0, 2, 0]).tolist() == ["none", "none", "b"]
    assert model.recommend(new, greater_is_better=False).tolist() == ["b", "b", "none"]
    np.testing.assert_allclose(model.feature_importances_, np.eye(2), atol=0.02)
    lower, upper = model.predict_interval(X)
    assert np.mean((lower < effects) & (effects < upper)) > 0.9
    assert np.mean(lower * upper > 0) > 0.8  # They tell the sign of most effects.
    assert model.average_effect_ci_.shape == (2, 2)


def test_the_average_has_the_limits_of_the_subgroup_table():
    opt = sk.datasets.load_opt()
    data = opt.data[["Age"]], opt.target, opt.treatment
    expected = sk.SubgroupEffects().fit(*data, strata=opt.strata).effect_ci_
    model = sk.ModifiedOutcomeRegressor().fit(*data, strata=opt.strata)
    assert model.average_effect_ci_ == pytest.approx(expected)


@pytest.mark.parametrize("table", [np.asarray, pd.DataFrame, pl.DataFrame, sparse.csc_array])
def test_importances_of_a_plane_are_its_shares_of_variance(table):
    """In a pipeline the regressor gets the columns as they were passed."""
    X, y, t = simulate(lambda X: X[:, 0] + 2 * X[:, 1], n=4000, p=3, noise=0)
    plane = make_pipeline(make_column_transformer(("passthrough", [0, 1, 2])), LinearRegression())
    model = sk.ModifiedOutcomeRegressor(plane, adjust="linear").fit(table(X), y, t)
    np.testing.assert_allclose(model.feature_importances_, [0.2, 0.8, 0], atol=0.04)


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_the_summary_names_the_comparison_and_what_changes_it(regressor):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "arm": np.array(["Drug", "Placebo"])[np.arange(1200) % 2],
            "age": rng.normal(size=1200),
            "site": np.array(["north", "south", "west"])[np.arange(1200) % 3],
        }
    )
    y = 10 * (X["arm"] == "Drug") * (X["site"] == "south") + rng.normal(size=1200) / 10
    model = regressor(control="Placebo", treatment_column="arm").fit(X, y)
    assert model.feature_importances_ == pytest.approx([0, 0, 1], abs=0.01)
    summary = repr(model.summary())
    assert "\nDrug - Placebo: the average effect" in summary
    [line] = [each for each in summary.splitlines() if each.startswith("- ")]
    assert re.match(r"- site \(\d+%\)\. north: ", line)
    means = [float(each.split(": ")[1]) for each in line.split("; ")]
    assert means == pytest.approx([0, 10, 0], abs=0.3)


def test_a_model_without_covariates_says_so():
    X, y, t = simulate(step, n=100)
    model = sk.TreatmentEffectRegressor().fit(X[:, :0], y, t)
    assert "the same effect for everyone" in " ".join(model.summary().split())
    assert model.predict(X[:2, :0]) == pytest.approx([model.average_effect_] * 2)


def test_a_poor_model_gets_wider_limits_and_still_covers():
    X, y, t = simulate(lambda X: 2.0 * (np.abs(X[:, 0]) < 0.6), n=800, p=2)
    widths = []
    for model in (
        sk.TreatmentEffectRegressor(intervals=True),
        sk.ModifiedOutcomeRegressor(LinearRegression(), adjust="linear", intervals=True),
    ):
        lower, upper = model.fit(X, y, t).predict_interval(X)
        effects = 2.0 * (np.abs(X[:, 0]) < 0.6)
        assert np.mean((lower < effects) & (effects < upper)) > 0.85
        widths.append(np.mean(upper - lower))
    assert widths[1] > 2 * widths[0]


def test_limits_stay_possible_and_change_no_prediction():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    t = np.arange(200) % 2
    y = rng.random(200) < np.where(t * X[:, 0] > 0, 0.99, 0.01)
    model = sk.TreatmentEffectRegressor(intervals=True).fit(X, y, t)
    lower, upper = model.predict_interval(X)
    narrow, _ = model.predict_interval(X, confidence_level=0.5)
    assert upper.max() == 1
    assert np.all(lower < narrow)
    without = sk.TreatmentEffectRegressor().fit(X, y, t)
    np.testing.assert_array_equal(model.predict(X), without.predict(X))
    with pytest.raises(ValueError, match="needs intervals=True"):
        without.predict_interval(X)


def test_refusals():
    X, y, t = simulate(step, n=60, p=2)
    with pytest.raises(ValueError, match="4 clusters in each arm; got 3"):
        sk.TreatmentEffectRegressor(intervals=True).fit(X, y, t, clusters=np.arange(60) // 20)
    with pytest.raises(ValueError, match="intervals must be True or False"):
        sk.TreatmentEffectRegressor(intervals=0.95).fit(X, y, t)
    with pytest.raises(ValueError, match="arms, not doses"):
        sk.TreatmentEffectRegressor().fit(X, y, np.arange(60) % 3).recommend(X)
    with pytest.raises(ValueError, match="TreatmentEffectRegressor predicts differences"):
        sk.TreatmentEffectRegressor().fit(X, sk.survival_outcome(y > 0, np.exp(y)), t)


@pytest.mark.parametrize("shape", [(30, 4), (6, 20)])
@pytest.mark.parametrize("powers", [(1,), (1, 3)])
def test_the_ridge_is_the_mean_of_its_posteriors(shape, powers):
    """Each penalty's evidence is the normal density of the centred, weighted outcome."""
    rng = np.random.default_rng(0)
    terms = rng.normal(size=shape)
    weights = rng.uniform(0.5, 2, len(terms))
    y = terms[:, 0] + rng.normal(size=len(terms))
    root = np.sqrt(weights)
    Z = root[:, None] * (terms - np.average(terms, 0, weights))
    z = root * (y - np.average(y, weights=weights))
    noise = 0.7
    logs, slopes = [], []
    top = np.linalg.norm(Z, 2) ** 2
    for size, power in product(_SIZES.ravel(), powers):
        prior = size / top * np.linalg.matrix_power(Z.T @ Z / top, power - 1)
        covariance = np.eye(len(z)) + Z @ prior @ Z.T
        logs.append(stats.multivariate_normal(cov=noise * covariance).logpdf(z))
        slopes.append(prior @ Z.T @ np.linalg.solve(covariance, z))
    ridge = fit_ridge(terms, y, weights, noise, powers)
    np.testing.assert_allclose(ridge.slopes, special.softmax(logs) @ slopes, atol=1e-8)
    null = stats.norm(scale=np.sqrt(noise)).logpdf(z).sum()
    assert ridge.log_evidence == pytest.approx(special.logsumexp(logs, b=1 / len(logs)) - null)


@pytest.mark.slow
@pytest.mark.parametrize("n", [150, 1200])
def test_limits_cover_on_average_also_when_the_trial_is_too_weak_to_find_the_step(n):
    def coverage(seed):
        X, y, t = simulate(lambda X: step(X) / 2, n, seed=seed)
        lower, upper = sk.TreatmentEffectRegressor(intervals=True).fit(X, y, t).predict_interval(X)
        return np.mean((lower < step(X) / 2) & (step(X) / 2 < upper))

    assert 0.85 < np.mean([*map(coverage, range(16))]) < 0.999


@pytest.mark.parametrize(
    "model", [sk.ModifiedOutcomeRegressor(), sk.TreatmentEffectRegressor(random_state=0)]
)
@pytest.mark.filterwarnings("ignore:Covariate adjustment would raise")
def test_models_tune_on_whole_matched_sets(model):
    """The estimated effects of a set's two arms err in opposite directions.

    Folds that split the sets reward a constant, whose error is the whole variance of the effect.
    """
    sets = np.arange(800) // 10
    clusters = np.arange(800) // 5
    errors = []
    for rng in np.random.default_rng(0).spawn(4):
        X = rng.normal(size=(80, 3))[sets] + 0.3 * rng.normal(size=(800, 3))
        arms = (clusters + rng.integers(2, size=80)[sets]) % 2
        y = 2 * rng.normal(size=80)[sets] + 0.7 * arms * X[:, 0] + 0.5 * rng.normal(size=800)
        fitted = model.fit(X, y, arms, strata=sets, clusters=clusters)
        errors.append(np.var(fitted.predict(X) - 0.7 * X[:, 0]) / np.var(0.7 * X[:, 0]))
    assert np.mean(errors) < 0.5
