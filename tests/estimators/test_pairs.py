import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcumtest as sk
from skcumtest import plot
from tests.support import N_TRIALS, assert_at_most, simulate

RNG = np.random.default_rng(0)
N = 800
X = pd.DataFrame(RNG.normal(size=(N, 4)), columns=list("abcd"))
T = np.arange(N) % 2
NOISE = RNG.normal(size=N)
Y = 2 * T * (X["b"] * X["d"] > 0) + NOISE


def pairs(X=X, y=Y, t=T, **params):
    return sk.PairInteractionTest(**{"n_permutations": 399, "random_state": 0} | params).fit(
        X, y, t
    )


def found(test):
    return test.summary().query("adjusted_pvalue <= 0.05")["pair"].tolist()


def test_it_finds_a_pair_whose_members_show_nothing_alone():
    test = pairs()
    assert found(test) == ["b & d"]
    assert test.pairs_[test.pvalues_.argmin()].tolist() == [1, 3]
    assert test.modifiers_.tolist() == []
    assert test.global_pvalue_ == 1 / 400


@pytest.mark.slow
def test_labels_ties_and_gaps():
    site = np.array(list("pqrst"))[np.arange(N) // 2 % 5]

    def reported(rng):
        # New patients each time: in any one table, b's sign goes with c or d a little by chance.
        b, c, d, noise = rng.normal(size=(4, N))
        table = pd.DataFrame({"a": site, "b": b.round(), "c": c, "d": d})
        table.loc[::7, "b"] = np.nan
        test = pairs(table, 3 * T * (site == "r") * np.sign(b) + noise, random_state=rng)
        assert test.summary()["n_patients"][0] == table["b"].count()
        return "a & b" in found(test), len(found(test)) > 1

    true, false = simulate(reported, N_TRIALS).T
    assert true.all()
    assert_at_most(false, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Separation")  # log odds so steep draw it now and then
@pytest.mark.parametrize("scale", ["difference", "odds"])
def test_two_correlated_modifiers_are_no_pair(scale):
    def reported(rng):
        X, t = rng.normal(size=(600, 2)) + rng.normal(size=(600, 1)), np.arange(600) % 2
        y = 3 * t * (np.tanh(X[:, 0]) + (X[:, 1] > 0.4)) - X[:, 0] + rng.logistic(size=600)
        y = y > 0 if scale == "odds" else y
        return pairs(X, y, t, effect_scale=scale, n_permutations=99, random_state=rng).pvalues_[0]

    assert_at_most(simulate(reported, N_TRIALS) <= 0.05, 0.05)


def test_the_score_of_two_binary_covariates_is_that_of_their_product():
    table = np.c_[X["b"] > 0, X["d"] > 0.5]
    modified = (T - 0.5) * (NOISE - np.array([NOISE[T == 0].mean(), NOISE[T == 1].mean()])[T])
    margins, product = np.c_[np.ones(N), table], 1.0 * table.all(axis=1)
    product -= margins @ np.linalg.lstsq(margins, product, rcond=None)[0]
    expected = (product @ modified) ** 2 / (product @ product) / modified.var(ddof=1)
    assert_allclose(pairs(table, NOISE).scores_, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ([("d", "b"), (0, 1), (1, 3)], [[3, 1], [0, 1]]),
        (["a", "b", "d", "a"], [[0, 1], [0, 3], [1, 3]]),
    ],
)
def test_listed_pairs_count_once(listed, expected):
    test = pairs(pairs=listed, correction="bonferroni")
    assert test.pairs_.tolist() == expected
    assert test.adjusted_pvalues_.min() == pytest.approx(len(expected) / 400)


def test_the_order_of_the_rows_and_the_workers_do_not_matter():
    order = np.random.default_rng(0).permutation(N)
    assert_array_equal(
        pairs(X.iloc[order], Y[order], T[order], n_jobs=2).pvalues_, pairs().pvalues_
    )


@pytest.mark.parametrize(("params", "kept"), [({}, ["b", "d"]), ({"max_features": 1}, [])])
def test_a_selector_keeps_pairs_whole(params, kept):
    selector = sk.SelectInteractingCovariates(sk.PairInteractionTest(), random_state=0, **params)
    names = selector.fit(X, Y, T).get_feature_names_out().tolist()
    assert names == kept
    assert selector.pvalues_.shape == (4,)


def test_the_picture_has_the_effect_in_each_cell():
    display = plot.PairEffectDisplay.from_estimator(pairs(), X, Y, T)
    assert display.covariates == ["b", "d"]
    corner = (X["b"] < X["b"].quantile(0.25)) & (X["d"] > X["d"].quantile(0.75))
    assert display.effects[0, 3, 0] == pytest.approx(Y[corner].groupby(T[corner]).mean().diff()[1])
    with pytest.raises(ValueError, match="one of those that were tested"):
        plot.PairEffectDisplay.from_estimator(pairs(pairs=["a", "b"]), X, Y, T, pair=("a", "c"))


@pytest.mark.parametrize(
    "display", [plot.CumulativeProcessDisplay, plot.TreatmentEffectDisplay], ids=str
)
def test_pictures_of_one_covariate_refuse_pairs(display):
    with pytest.raises(ValueError, match="PairEffectDisplay"):
        display.from_estimator(pairs(), X, Y, T)


@pytest.mark.parametrize(
    ("table", "listed", "message"),
    [
        (np.tile(X, 100), None, "79,800 pairs.*fewer columns in pairs"),
        (X[["a"]], None, "no pair among 1"),
        (X, [("a", "a")], "two different columns"),
        (X, [("a", "b", "c")], "a list of pairs"),
        (X, [("a", "e")], "'e'"),
        (X, "ab", "a list of pairs"),
    ],
)
def test_errors(table, listed, message):
    with pytest.raises(ValueError, match=message):
        pairs(table, pairs=listed)
