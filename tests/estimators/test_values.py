"""Scores and p-values against worked values, full enumeration, and R."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import skcumtest as sk
from tests.support import (
    AGE,
    BASELINES,
    PATH_TESTS,
    STAGE,
    T,
    Y,
    binomial_bounds,
    bridge_of,
    fit,
    least_squares_residuals,
)

pytestmark = pytest.mark.usefixtures("unguarded")

# age, stage, age with two gaps; assignments of 924 as extreme as age; OPT's BL.PD.avg and BMI.
# In R, with Y the modified outcome, strucchange::gefp(Y ~ 1, fit = lm, order.by = age)$process *
# sqrt(11/12) gives the same MaxB, MaxBE, AreaB and SAreaB for age.
WORKED = {
    sk.MaxBridgeTest: ([0.915258, 1.091054, 1.034115], 72, [2.630197, 0.831584]),
    sk.NormalizedMaxBridgeTest: ([2.051570, 2.213062, 2.393041], 144, [5.422951, 2.378732]),
    sk.MaxExcursionTest: ([0.962695, 1.091054, 1.053627], 302, [2.820646, 1.365940]),
    sk.NormalizedMaxExcursionTest: ([2.223248, 2.213062, 2.256624], 240, [7.482832, 2.733419]),
    sk.AreaBridgeTest: ([6.557486, 8.454972, 5.473580], 26, [1136.037029, 215.475411]),
    sk.SquaredAreaBridgeTest: ([4.807318, 7.749199, 4.203809], 30, [2252.276929, 104.647190]),
}
GAPS = np.where(np.isin(np.arange(12), [1, 6]), np.nan, AGE)
N_DRAWS = 199_999
FIVE = list(PATH_TESTS.values())[:5]


def assert_agrees(pvalue, exact):
    low, high = binomial_bounds(N_DRAWS, exact)
    assert low <= round(pvalue * (N_DRAWS + 1)) - 1 <= high, f"{pvalue}, not {exact}"


def enumerate_p(observed, everything):
    return np.mean(everything >= observed - 1e-9)


@pytest.mark.parametrize("test", WORKED)
def test_worked_values(test):
    scores, n_extreme, opt_scores = WORKED[test]
    fitted = test(n_permutations=N_DRAWS, random_state=0).fit(np.c_[AGE, STAGE, GAPS], Y, T)
    assert_allclose(fitted.scores_, scores, atol=1e-6)
    assert_agrees(fitted.pvalues_[0], n_extreme / 924)
    opt = sk.datasets.load_opt()
    assert_allclose(
        test().fit(opt.data[["BL.PD.avg", "BMI"]], opt.target, opt.treatment).scores_,
        opt_scores,
        atol=1e-6,
    )


def test_combined_pvalue_agrees_with_enumeration():
    assert_agrees(fit(AGE[:, None], Y, T, n_permutations=N_DRAWS).pvalues_[0], 78 / 924)


def test_baselines_equal_r():
    # summary(lm(I(y * (T - mean(T))) ~ age)) and summary(lm(y ~ T * age))
    motion, slope, interaction = (
        test(null="asymptotic").fit(AGE[:, None], Y, T) for test in BASELINES
    )
    assert_allclose(
        [motion.scores_, slope.scores_, interaction.scores_],
        [[1.136682], [2.759481], [1.720849]],
        atol=1e-6,
    )
    assert_allclose([slope.pvalues_, interaction.pvalues_], [[0.020148], [0.123586]], atol=1e-6)


def test_linear_test_of_doses_with_gaps_equals_statsmodels():
    dose, rows = np.arange(12.0) % 3, ~np.isnan(GAPS)
    model = sm.OLS(Y[rows], np.c_[np.ones(12), dose, GAPS, dose * GAPS][rows]).fit()
    test = sk.LinearInteractionTest(null="asymptotic").fit(1e12 + GAPS[:, None], Y, dose)
    assert_allclose([test.scores_[0], test.pvalues_[0]], [abs(model.tvalues[3]), model.pvalues[3]])


def modified_outcome(y, arms, strata):
    return least_squares_residuals(y, arms, strata) * least_squares_residuals(1.0 * arms, strata)


def assignments(arms, strata):
    """Every distinct assignment within strata, which must be in ascending order."""
    within = (set(permutations(arms[strata == stratum])) for stratum in np.unique(strata))
    return [np.concatenate(parts) for parts in product(*within)]


@pytest.mark.parametrize(
    ("arms", "strata"),
    [
        (T, np.repeat([0, 1, 2], [4, 7, 1])),
        (np.array([0, 1, 5] * 4), np.repeat([0, 1, 2], [3, 4, 5])),
    ],
    ids=["two arms", "doses"],
)
@pytest.mark.parametrize("x", [AGE, STAGE, GAPS], ids=["clean", "ties", "gaps"])
def test_treatment_null_with_strata_agrees_with_enumeration(arms, strata, x):
    residuals = least_squares_residuals(Y, arms, strata)
    draws = np.array(
        [modified_outcome(residuals, each, strata) for each in assignments(arms, strata)]
    )
    test = fit(x[:, None], Y, arms, strata, n_permutations=N_DRAWS)
    for k, statistic in enumerate(FIVE):
        observed = statistic(bridge_of(modified_outcome(Y, arms, strata), x))
        assert_allclose(test.test_scores_[k], observed)
        assert_agrees(
            test.test_pvalues_[k, 0], enumerate_p(observed, statistic(bridge_of(draws, x)))
        )


@pytest.mark.parametrize("null", ["sign", "order"])
def test_other_nulls_agree_with_enumeration(null):
    y, arms, x = Y[:8], T[:8], GAPS[:8]
    observed = modified_outcome(y, arms, np.zeros(8))
    draws = (
        observed * list(product([-1, 1], repeat=8))
        if null == "sign"
        else np.array(list(permutations(observed)))
    )
    test = fit(x[:, None], y, arms, null=null, n_permutations=N_DRAWS)
    for k, statistic in enumerate(FIVE):
        exact = enumerate_p(statistic(bridge_of(observed, x)), statistic(bridge_of(draws, x)))
        assert_agrees(test.test_pvalues_[k, 0], exact)


def test_baseline_draws_agree_with_enumeration():
    def scores(y, arms):
        product = y * (arms - 0.5)
        motion = np.abs(np.cumsum(product[np.argsort(AGE)])).max() / product.std()
        interaction = sm.OLS(y, np.c_[np.ones(12), arms, AGE, arms * AGE]).fit().tvalues[3]
        return motion, abs(np.corrcoef(AGE, product)[0, 1]), abs(interaction)

    means = np.array([Y[T == 0].mean(), Y[T == 1].mean()])
    everything = [
        np.isin(np.arange(12), treated).astype(int) for treated in combinations(range(12), 6)
    ]
    draws = np.array([scores(Y - means[T] + means[arms], arms) for arms in everything])
    test = fit(AGE[:, None], Y, T, tests=[each() for each in BASELINES], n_permutations=N_DRAWS)
    for k, observed in enumerate(scores(Y, T)):
        assert_agrees(test.test_pvalues_[k, 0], enumerate_p(observed, draws[:, k]))


@pytest.mark.parametrize("test", [*PATH_TESTS, *BASELINES])
def test_every_test_scores_unordered_levels_alike(test):
    modified = modified_outcome(Y, T, np.zeros(12))
    scaled = modified / np.sqrt(12 * modified.var(ddof=1))
    expected = sum(
        scaled[level == STAGE].sum() ** 2 / np.mean(level == STAGE) for level in range(1, 5)
    )
    params = {"categorical_features": [0], "random_state": 0}
    fitted = test(**params).fit(STAGE[:, None], Y, T)
    assert_allclose(fitted.scores_, expected)
    assert fitted.pvalues_ == sk.MaxBridgeTest(**params).fit(STAGE[:, None], Y, T).pvalues_
    if test._statistic.limit_law:
        assert_allclose(
            test(null="asymptotic", **params).fit(STAGE[:, None], Y, T).pvalues_,
            stats.chi2.sf(expected, 3),
        )


def test_a_user_statistic_gets_the_same_paths_as_the_kernel():
    def normalized(paths, positions):
        return 1e-9 * np.max(np.abs(paths) / np.sqrt(positions * (1 - positions)), axis=1)

    members = [sk.CumulativeProcessTest(normalized), sk.NormalizedMaxBridgeTest()]
    test = fit(np.c_[AGE, STAGE, GAPS], Y, T, tests=members, n_permutations=999)
    assert_allclose(1e9 * test.test_scores_[0], test.test_scores_[1])
    assert_allclose(*test.test_pvalues_)


def test_an_asymptotic_pvalue_is_never_zero():
    x = np.arange(20_000.0)
    test = sk.MaxBridgeTest(null="asymptotic").fit(x[:, None], (x % 2) * (x > 10_000), x % 2)
    assert 0 < test.pvalues_[0] < 1e-300
