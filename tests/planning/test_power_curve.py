"""`power_curve`: the trials that it simulates, its table, and what it refuses."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

import skcumtest as sk
from skcumtest import plot
from skcumtest._planning.clustering import intracluster_correlation
from skcumtest._planning.simulation import Simulation
from skcumtest._planning.sizes import size_needed
from tests.support import N_TRIALS, assert_at_most, assert_rate, binomial_bounds

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2000, 3))
NUMBERS = X[:, 1] + RNG.normal(size=2000)
EVENTS = 1 * (RNG.random(2000) < 0.2 + 0.3 * expit(X[:, 1]))
TIMES = RNG.exponential(size=2000) * np.exp(X[:, 1] / 4)
SURVIVAL = sk.survival_outcome(TIMES < 2, TIMES.clip(max=2))
AT_ONCE = sk.survival_outcome(TIMES < 2, TIMES.clip(max=2) * (TIMES > 0.1))
QUICK = sk.MaxBridgeTest(n_permutations=199)


def step(X):
    return 1.0 * (np.asarray(X)[:, 0] > 0)


def plan(y=NUMBERS, effect=step, n_patients=100, X=X, **options):
    options = {"test": QUICK, "n_trials": 4, "random_state": 0} | options
    return sk.power_curve(X, y, effect, n_patients, **options)


@pytest.fixture
def one_trial(monkeypatch):
    """A large trial of those that a plan would test: X, y and the design."""

    def draw(*arguments, n=40_000, **options):
        seen = []
        run = Simulation.run
        monkeypatch.setattr(Simulation, "run", lambda *each: seen.append(each[0]) or run(*each))
        plan(*arguments, n_trials=1, **options)
        return seen[0].draw(n, np.random.default_rng(0))

    return draw


@pytest.mark.parametrize(
    ("y", "scale", "horizon", "inside", "outside"),
    [
        (NUMBERS, "difference", None, 0.5, -0.2),
        (np.exp(NUMBERS / 2), "ratio", None, 1.5, 0.9),
        (EVENTS, "difference", None, 0.2, -0.1),
        (EVENTS, "ratio", None, 1.5, 0.7),
        (EVENTS, "odds", None, 2, 0.7),
        (SURVIVAL, "hazard", None, 0.7, 1.2),
        (SURVIVAL, "risk", 1, -0.2, 0.1),
        (SURVIVAL, "auto", 1, 0.1, -0.05),
        (AT_ONCE, "risk", 1, -0.2, 0.1),
        (AT_ONCE, "auto", 1, 0.1, -0.05),
    ],
)
def test_a_simulated_trial_has_the_supposed_effect(one_trial, y, scale, horizon, inside, outside):
    settings = {"effect_scale": scale, "horizon": horizon}
    test = sk.MaxBridgeTest(n_permutations=19, correction="none", **settings)
    drawn, y, design = one_trial(y, lambda X: np.where(step(X), inside, outside), test=test)
    effects = sk.SubgroupEffects({0: [0]}, confidence_level=0.9999, **settings)
    table = effects.fit(drawn, y, design.treatment).summary()
    assert (table["lower"] < [outside, inside]).all()
    assert (table["upper"] > [outside, inside]).all()


def test_it_keeps_the_pilots_prognosis_noise_and_follow_up(one_trial):
    drawn, y, _ = one_trial(NUMBERS, 0)
    assert_allclose([y.std(), np.cov(drawn[:, 1], y)[0, 1]], [NUMBERS.std(), 1], atol=0.05)
    _, y, _ = one_trial(SURVIVAL, 1)
    assert y["event"].mean() == pytest.approx(SURVIVAL["event"].mean(), abs=0.01)
    assert y["time"].max() == 2


def test_the_allocation_holds_in_each_stratum(one_trial):
    *_, design = one_trial(strata=np.arange(2000) % 5, allocation=0.75, n=1000)
    surplus = np.bincount(design.strata, design.treatment - 0.75)
    assert len(surplus) == 5
    assert np.abs(surplus).max() <= 1


@pytest.mark.parametrize("is_whole", [True, False])
@pytest.mark.parametrize("y", [NUMBERS - X[:, 1], 1 * (X[:, 1] + 0.5 < NUMBERS)])
def test_clusters_have_the_correlation_asked_for(one_trial, y, is_whole):
    options = {"clusters": np.arange(2000) // 10, "icc": 0.2, "cluster_randomized": is_whole}
    _, y, design = one_trial(y, 0, **options)
    assert intracluster_correlation(y, design.clusters) == pytest.approx(0.2, abs=0.025)
    treated = np.bincount(design.clusters, design.treatment)
    assert set(treated) == ({0, 10} if is_whole else {5})


def test_the_pilots_own_correlation_is_the_default():
    clusters = np.arange(2000) // 5
    y = NUMBERS + np.random.default_rng(1).normal(size=400)[clusters]
    assert plan(y, clusters=clusters)["icc"][0] == pytest.approx(0.5, abs=0.08)


def test_power_agrees_with_the_textbook_for_a_binary_covariate():
    group = np.arange(2000)[:, None] % 2
    y = stats.zscore(NUMBERS - X[:, 1])
    test = sk.MaxBridgeTest(n_permutations=399)
    table = plan(y, 0.5 * group[:, 0], 300, X=group, test=test, n_trials=500)
    low, high = binomial_bounds(500, stats.norm.cdf(0.5 * np.sqrt(300 / 16) - 1.96))
    assert low <= 500 * table["power"][0] <= high


@pytest.mark.slow
@pytest.mark.parametrize(("y", "effect"), [(NUMBERS, 2), (EVENTS, 0.3), (SURVIVAL, 0.5)])
def test_a_constant_effect_gives_the_level_from_a_small_pilot(y, effect):
    test = sk.MaxBridgeTest(adjust="smooth", n_permutations=179)
    table = plan(y[:80], effect, 2000, X=X[:80], test=test, n_trials=N_TRIALS)
    assert table["modifiers"][0] == ""
    assert_at_most(np.arange(N_TRIALS) < N_TRIALS * table["power"][0], 0.05)


@pytest.mark.slow
def test_a_first_look_seldom_changes_the_decision(monkeypatch):
    decisions = []

    def finds(self, test, trial, look=Simulation._finds):
        decisions.append([look(self, test, trial), self._best_pvalue(test, trial) <= 0.05])
        return decisions[-1][0]

    monkeypatch.setattr(Simulation, "_finds", finds)
    wide = np.hstack([X, np.random.default_rng(1).normal(size=(2000, 7))])
    plan(NUMBERS, step, 300, X=wide, test=sk.MaxBridgeTest(), n_trials=600)
    first, full = np.transpose(decisions)
    assert 0.3 < full.mean() < 0.7
    assert np.mean(first != full) < 0.01


@pytest.mark.slow
def test_a_given_modifier_leaves_only_false_findings():
    test = sk.MaxBridgeTest(n_permutations=199, given=[0])
    table = plan(NUMBERS, lambda X: X[:, 0], 200, test=test, n_trials=N_TRIALS)
    assert_rate(np.arange(N_TRIALS) < N_TRIALS * table["power"][0], 0.05)


def test_the_table():
    frame = pl.DataFrame(X, schema=["age", "weight", "dose"])
    table = plan(NUMBERS, step, [900, 30, 450], X=frame, n_trials=30)
    assert table["n_patients"].to_list() == [30, 450, 900]
    assert table["modifiers"][0] == "age"
    limits = proportion_confint(30 * table["power"].to_numpy(), 30, method="wilson")
    assert_allclose(table["lower", "upper"].to_numpy().T, limits, atol=1e-12)
    assert 30 < table["n_needed_lower"][0] < table["n_needed"][0] < table["n_needed_upper"][0] < 900


def test_the_size_needed_is_exact_for_a_normal_test():
    sizes = np.array([100, 400, 1600])
    power = stats.norm.cdf(0.1 * np.sqrt(sizes) - 1.96)
    assert size_needed(sizes, power, 0.8, 1000) == 785  # (1.96 + 0.8416)² / 0.1²
    assert np.isnan([size_needed(sizes, power, target, 1000) for target in (0.1, 0.99)]).all()


def test_sizes_far_apart_give_only_limits():
    group = np.arange(2000)[:, None] % 2
    with pytest.warns(UserWarning, match="Add sizes in between"):
        table = plan(NUMBERS - X[:, 1], 0.5 * group[:, 0], [100, 5000], group, n_trials=20)
    assert np.isnan(table["n_needed"][0])
    assert table["n_needed_lower"][0] < 502 < table["n_needed_upper"][0]


def test_the_table_names_the_scale_and_the_event():
    table = plan(np.where(EVENTS, "event", "no event"), 0.1)
    assert table.loc[0, ["effect_scale", "event"]].tolist() == ["difference", "no event"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effect": lambda X: X[:, 0] > 10}, "every row the same value"),
        ({"y": EVENTS, "effect": 0.4}, "look like ratios"),
        ({"test": sk.MaxBridgeTest(n_permutations=49)}, "n_permutations=59 or more"),
    ],
)
def test_a_likely_slip_is_warned_of(arguments, message):
    with pytest.warns(UserWarning, match=message):
        plan(**arguments)


def test_workers_row_order_and_other_sizes_do_not_matter(capsys):
    expected = plan(n_patients=200, n_trials=30)["power"]
    assert 0 < expected[0] < 1
    assert_array_equal(plan(n_patients=200, n_trials=30, n_jobs=2)["power"], expected)
    assert_array_equal(plan(NUMBERS[::-1], step, 200, X[::-1], n_trials=30)["power"], expected)
    assert plan(n_patients=[50, 200], n_trials=30, verbose=1)["power"][1] == expected[0]
    assert "60/60" in capsys.readouterr().err


def test_the_columns_behind_the_effect_are_found():
    frame = pd.DataFrame({"age": X[:, 0], "site": np.resize([*"abc"], 2000), "bmi": X[:, 2]})

    def effect(X):
        return 1.0 * (X["site"] == "a") * (X["bmi"] > 0)

    for supposed in effect, effect(frame):
        assert plan(effect=supposed, X=frame)["modifiers"][0] == "site, bmi"
    assert plan(effect=effect, X=frame, modifiers=["bmi"])["modifiers"][0] == "bmi"
    mapped = frame["site"].astype("category").map({"a": 0, "b": 0.5, "c": 1})
    assert plan(effect=mapped, X=frame)["modifiers"][0] == "site"


def test_an_effect_without_room_moves_the_baseline_and_says_so():
    with pytest.warns(UserWarning, match="their untreated outcome was moved"):
        plan(EVENTS, -0.6)


def test_a_trial_too_small_to_test_finds_nothing():
    with pytest.warns(UserWarning, match="refused 4 of 4 trials of 4 patients"):
        table = plan(n_patients=[4, 100], allocation=0.75)
    assert table["power"][0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_patients": [100, 2.5]}, "n_patients must be an integer"),
        ({"n_patients": []}, "n_patients must be an integer"),
        ({"allocation": 2}, "allocation must be"),
        ({"n_trials": 0}, "n_trials must be"),
        ({"test": sk.SubgroupFinder()}, "test must be None or a skcumtest test"),
        ({"effect": np.ones(5)}, "effect"),
        ({"effect": "large"}, "effect must be a number"),
        ({"effect": np.full(2000, np.nan)}, "effect"),
        ({"effect": np.arange(2000) % 2}, "no columns of X were found"),
        ({"effect": lambda X: RNG.random(2000)}, "other values each time"),
        ({"y": SURVIVAL, "effect": -0.3}, "If that is its log"),
        ({"y": EVENTS, "effect": 2}, "For a ratio, give the test another effect_scale"),
        ({"y": np.ones(2000)}, "shows no noise"),
        ({"X": X[:10], "y": NUMBERS[:10]}, "says too little"),
        ({"y": NUMBERS[:50]}, "X has 2,000, y has 50. Pass"),
        ({"test": sk.PairInteractionTest()}, "depends on only one"),
        ({"icc": 0.1}, "icc needs clusters"),
        ({"clusters": np.arange(2000) % 3}, "clusters"),
        ({"y": SURVIVAL, "effect": 0, "test": sk.MaxBridgeTest(horizon=5)}, "horizon"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(**arguments)


def test_the_display_draws_the_table():
    options = {"test": QUICK, "n_trials": 20, "random_state": 0}
    display = plot.PowerCurveDisplay.from_pilot(X, NUMBERS, step, [30, 450, 900], **options)
    table, ax = display.table, display.ax_
    assert_array_equal(ax.lines[0].get_xydata().astype(float), table[["n_patients", "power"]])
    assert ax.get_ylabel() == "Power to detect x0"
    assert f"about {table['n_needed'][0]:.0f} patients" in ax.get_legend().texts[0].get_text()


def test_it_runs_where_the_user_requires_shared_memory():
    expected = plan(NUMBERS, step, 100, n_trials=30)
    with joblib.parallel_config(require="sharedmem"):
        assert plan(NUMBERS, step, 100, n_trials=30, n_jobs=2).equals(expected)


def test_given_may_be_an_array():
    tests = (sk.MaxBridgeTest(n_permutations=99, given=each) for each in ([1, 2], np.array([1, 2])))
    listed, as_array = (plan(NUMBERS, step, 100, test=test, n_trials=5) for test in tests)
    assert as_array.equals(listed)
