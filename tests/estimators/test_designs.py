"""Clusters, weights, exposure, ordered outcomes and a horizon, through every public class."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skcumtest import (
    CombinedInteractionTest,
    ModifiedOutcomeRegressor,
    SelectInteractingCovariates,
    SubgroupFinder,
    plot,
    survival_outcome,
)
from tests.support import BASELINES, PATH_TESTS, fit

N, RNG = 600, np.random.default_rng(0)
X, CLUSTERS = RNG.random((N, 3)), np.arange(N) // 4
STRATA, WEIGHTS, EXPOSURE = CLUSTERS % 3, RNG.uniform(1, 4, N), RNG.uniform(0.5, 2, N)
T, BY_CLUSTER = np.arange(N) % 2, CLUSTERS // 2 % 2
NOISE = X[:, 1] + RNG.normal(size=N // 4)[CLUSTERS] / 2 + RNG.normal(size=N) / 2
GAIN = 2.0 * (X[:, 0] > 0.5)
Y = NOISE + T * GAIN
DEATH, CENSORING = np.exp(Y - 1), RNG.uniform(0, 8, N)
SURVIVAL = survival_outcome(DEATH <= CENSORING, np.minimum(DEATH, CENSORING))
COUNTS = RNG.poisson(EXPOSURE * np.exp(T * GAIN / 1.5))
GRADES = pd.Series(pd.cut(Y, [-9, 0, 1, 2, 9], labels=["none", "mild", "bad", "dire"]))
# The arguments of fit, and the parameters.
DESIGNS = {
    "whole clusters": (
        {"y": NOISE + BY_CLUSTER * GAIN, "treatment": BY_CLUSTER, "clusters": CLUSTERS},
        {},
    ),
    "arms within clusters": ({"y": Y, "treatment": T, "clusters": CLUSTERS}, {}),
    "weights": ({"y": Y, "treatment": T, "weights": WEIGHTS}, {}),
    "exposure": ({"y": COUNTS, "treatment": T, "exposure": EXPOSURE}, {}),
    "ordered": ({"y": GRADES, "treatment": T}, {"effect_scale": "odds"}),
    "horizon": ({"y": SURVIVAL, "treatment": T}, {"horizon": 4}),
    "hazard": ({"y": SURVIVAL, "treatment": T, "clusters": CLUSTERS, "weights": WEIGHTS}, {}),
}
each_design = pytest.mark.parametrize(("data", "params"), DESIGNS.values(), ids=DESIGNS)


@each_design
@pytest.mark.parametrize(
    "more", [{}, {"adjust": "linear"}, {"adjust": LinearRegression()}, {"null": "sign"}]
)
def test_the_modifier_is_found(data, params, more):
    test = fit(X, **data, strata=STRATA, **params, **more, correction="westfall_young")
    assert test.adjusted_pvalues_[0] == test.global_pvalue_ == 0.005
    assert test.summary()["covariate"][0] == "x0"


@each_design
def test_every_single_test_finds_it(data, params):
    on_means = fit(X, **data, **params).effect_scale_ == "difference"
    for test in (*PATH_TESTS, *(BASELINES[1:] if on_means else ())):
        fitted = test(n_permutations=99, correction="none", random_state=0, **params)
        assert fitted.fit(X, **data).pvalues_[0] == 0.01, test


@each_design
def test_the_selector_the_finder_and_the_displays(data, params):
    data = data | {"strata": STRATA}
    test = CombinedInteractionTest(**params)
    selector = SelectInteractingCovariates(test, max_features=1, random_state=0).fit(X, **data)
    assert_array_equal(selector.get_support(), [True, False, False])

    finder = SubgroupFinder(random_state=0, **params).fit(X, **data)
    assert np.mean(finder.predict(X) == (X[:, 0] > 0.5)) > 0.9
    none = 0 if finder.effect_scale_ == "difference" else 1
    assert not finder.difference_ci_[0] < none < finder.difference_ci_[1]

    path = plot.CumulativeProcessDisplay.from_estimator(selector, X, **data)
    assert np.abs(path.paths[0]).max() > path.band[1]
    curve = plot.TreatmentEffectDisplay.from_estimator(selector, X, **data)
    labels = (
        curve.ax_.get_ylabel(),
        plot.SubgroupForestDisplay.from_estimator(finder).ax_.get_xlabel(),
    )
    assert ["mean time up to 4" in each for each in labels] == 2 * ["horizon" in params]
    effects = curve.effects[0]
    assert max(effects[[0, -1], 1]) > min(effects[[0, -1], 2])  # The ends' limits do not overlap.


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in ("ordered", "hazard")])
def test_the_design_is_routed_to_every_fold(name):
    data, params = DESIGNS[name]
    select = SelectInteractingCovariates(CombinedInteractionTest(**params), random_state=0)
    pipe = Pipeline([("select", select), ("effect", ModifiedOutcomeRegressor(**params))])
    search = GridSearchCV(pipe, {"select__alpha": [0.05]}, cv=GroupKFold(2), refit=False)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, **data, groups=CLUSTERS)

    train, held_out = next(GroupKFold(2).split(X, groups=CLUSTERS))
    seen, unseen = ({key: each[rows] for key, each in data.items()} for rows in (train, held_out))
    kept = select.fit(X[train], **seen).get_support()
    model = ModifiedOutcomeRegressor(**params).fit(X[train][:, kept], **seen)
    score = model.score(X[held_out][:, kept], **unseen)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(score)
    assert score > 0


@each_design
def test_row_order_and_the_names_of_clusters_change_nothing(data, params):
    order = RNG.permutation(N)
    moved = {key: each[order] for key, each in data.items()}
    moved["y"] = moved["y"].array if isinstance(moved["y"], pd.Series) else moved["y"]
    if "clusters" in moved:
        moved["clusters"] = [f"school {999 - each}" for each in moved["clusters"]]
    assert_array_equal(fit(X[order], **moved, **params).pvalues_, fit(X, **data, **params).pvalues_)


@pytest.mark.parametrize("y", [Y, SURVIVAL], ids=["difference", "hazard"])
def test_clusters_of_one_and_equal_weights_are_no_design(y):
    test = fit(X, y, T, clusters=np.arange(N), weights=np.full(N, 0.3))
    assert_array_equal(test.pvalues_, fit(X, y, T).pvalues_)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize(("name", "values"), [("weights", WEIGHTS), ("exposure", EXPOSURE)])
def test_units_of_weights_and_exposure(name, values, unit):
    scaled, plain = (fit(X, COUNTS, T, **{name: each}) for each in (unit * values, values))
    assert_allclose(scaled.test_scores_, plain.test_scores_, rtol=1e-6)


def test_a_row_of_weight_zero_is_left_out_and_may_lack_its_outcome():
    kept = X[:, 2] < 0.7
    test = fit(X, np.where(kept, Y, np.nan), T, weights=kept * WEIGHTS)
    assert_array_equal(
        test.pvalues_, fit(X[kept], Y[kept], T[kept], weights=WEIGHTS[kept]).pvalues_
    )
    assert set(test.summary()["n_patients"]) == {kept.sum()}


def test_the_regressor_predicts_the_weighted_effect_and_differences_of_rates():
    weights = 1 + 9 * (X[:, 0] > 0.5)
    means = [np.average(Y[arm == T], weights=weights[arm == T]) for arm in (0, 1)]
    model = ModifiedOutcomeRegressor().fit(X, Y, T, weights=weights)
    assert model.average_effect_ == pytest.approx(means[1] - means[0])
    assert_allclose(
        ModifiedOutcomeRegressor().fit(X, COUNTS, T, exposure=EXPOSURE).predict(X),
        ModifiedOutcomeRegressor().fit(X, COUNTS / EXPOSURE, T).predict(X),
    )


def test_too_few_clusters_for_the_level_is_a_warning():
    schools = np.arange(N) // 100  # 3 of 6 can be treated in 20 ways, of which half are mirrors.
    with pytest.warns(UserWarning, match=r"6 clusters are too few.* under 0\.1\."):
        test = fit(X, NOISE + schools % 2 * GAIN, schools % 2, clusters=schools, n_permutations=999)
    assert test.pvalues_[0] > 0.05


def spoilt(values, value):
    return np.append(value, values[1:])


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (Y, {"weights": spoilt(WEIGHTS, -1)}, "weights is negative in 1 rows"),
        (Y, {"weights": spoilt(WEIGHTS, np.nan)}, "weights .*missing"),
        (Y, {"weights": spoilt(WEIGHTS, np.inf)}, "weights .*infinite"),
        (Y, {"weights": 0 * WEIGHTS}, "weights is zero in every row"),
        (Y, {"weights": WEIGHTS[1:]}, "weights"),
        (Y, {"weights": WEIGHTS, "null": "order"}, "null='order' .* cannot have weights"),
        (Y, {"clusters": CLUSTERS, "null": "order"}, "null='order' .* cannot have clusters"),
        (Y, {"clusters": spoilt(CLUSTERS, np.nan)}, "clusters .*missing"),
        (Y, {"clusters": 0 * CLUSTERS}, "clusters"),
        (Y, {"clusters": T}, "clusters"),
        (Y, {"horizon": 1}, "horizon needs a survival outcome"),
        (COUNTS, {"exposure": spoilt(EXPOSURE, -1)}, "exposure is negative in 1 rows"),
        (COUNTS, {"exposure": EXPOSURE, "effect_scale": "odds"}, "cannot take an exposure"),
        (SURVIVAL, {"exposure": EXPOSURE}, "exposure is for counts"),
        (SURVIVAL, {"horizon": -1}, "horizon must be"),
        (SURVIVAL, {"horizon": 1, "effect_scale": "hazard"}, "with a horizon"),
        (SURVIVAL, {"effect_scale": "difference"}, "without a horizon"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, T, **arguments)


def test_a_display_refuses_a_design_other_than_the_fitted_one():
    test = fit(X, Y, T, clusters=CLUSTERS)
    with pytest.raises(ValueError, match="150 clusters, but the plot was given"):
        plot.TreatmentEffectDisplay.from_estimator(test, X, Y, T)
