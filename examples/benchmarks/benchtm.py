"""Finding the modifiers in the four continuous scenarios of benchtm (Sun et al.), with peers.

Needs statsmodels. EconML and hidimstat are skipped if they are absent.
"""

import contextlib
import io
import re
import time
import warnings
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _benchtm import Scenario, add_arguments, read_scenarios
from _study import Study, assign, error
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict
from statsmodels.stats.multitest import multipletests

from skcumtest import CombinedInteractionTest, SelectInteractingCovariates

N_TRIALS, SIZES, N_PERMUTATIONS = 25, (500, 2000), 3
FOREST = {"n_estimators": 100, "min_samples_leaf": 20, "max_features": 1 / 3, "random_state": 0}
FOLDS = KFold(5)  # The rows are in random order.
PENALTIES = np.logspace(-2, 4, 7)
MEASURES = (
    "Global power",
    "A modifier ranks first",
    "The modifiers lead the ranking",
    "Exactly they are selected",
    "False selections",
)


class Answer(NamedTuple):
    ranking: np.ndarray  # best first
    global_pvalue: float = np.nan
    selected: np.ndarray | None = None


def from_pvalues(importances: np.ndarray, pvalues: np.ndarray) -> Answer:
    selected, adjusted, *_ = multipletests(np.nan_to_num(pvalues, nan=1), method="holm")
    return Answer(np.argsort(-importances), adjusted.min(), selected)


def numbers(X: pd.DataFrame) -> tuple[np.ndarray, list[np.ndarray]]:
    """Standardised, with indicators for labels; and which of these each covariate has."""
    parts = [pd.get_dummies(X[[name]], drop_first=True).to_numpy(float) for name in X]
    owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return stats.zscore(np.hstack(parts)), [np.flatnonzero(owners == j) for j in range(len(parts))]


def doubly_robust(Z: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The modified outcome, adjusted by cross-fitted ridge regression."""
    centred = y - (t - 0.5) * (y[t == 1].mean() - y[t == 0].mean())
    return 4 * (t - 0.5) * (y - cross_val_predict(RidgeCV(PENALTIES), Z, centred, cv=FOLDS))


def ours(X: pd.DataFrame, y: np.ndarray, t: np.ndarray) -> Answer:
    test = CombinedInteractionTest("extended", adjust="linear", random_state=0)
    selector = SelectInteractingCovariates(test, strategy="forward").fit(X, y, t)
    names = [*selector.steps_.sort_values("pvalue", kind="stable")["covariate"]]
    if names:  # The rest are ranked given the choices, as the search's last step saw them.
        test.set_params(given=names).fit(X, y, t)
    rest = (test if names else selector.test_).summary()["covariate"]
    ranking = X.columns.get_indexer([*names, *rest])
    return Answer(ranking, selector.test_.global_pvalue_, selector.get_support())


def linear(X: pd.DataFrame, y: np.ndarray, t: np.ndarray) -> Answer:
    """F-tests beside all main effects: of all interactions at once, and of each alone."""
    Z, groups = numbers(X)
    main = np.column_stack([np.ones(len(y)), t, Z])
    without = sm.OLS(y, main).fit()
    overall, *pvalues = (
        sm.OLS(y, np.c_[main, t[:, None] * Z[:, group]]).fit().compare_f_test(without)[1]
        for group in [slice(None), *groups]
    )
    return from_pvalues(-np.array(pvalues), np.array(pvalues))._replace(global_pvalue=overall)


def permutation_importance(X: pd.DataFrame, y: np.ndarray, t: np.ndarray) -> Answer:
    """The rise in held-out squared error, with a t-test over patients."""
    (Z, groups), rng = numbers(X), np.random.default_rng(0)
    target, rises = doubly_robust(Z, y, t), np.empty((len(groups), len(y)))
    for train, held in FOLDS.split(Z):
        forest = RandomForestRegressor(**FOREST).fit(Z[train], target[train])
        shuffled = np.tile(Z[held], (1 + len(groups), N_PERMUTATIONS, 1, 1))
        for copies, group in zip(shuffled[1:], groups, strict=True):
            for copy in copies:
                copy[:, group] = rng.permutation(copy[:, group])
        predicted = forest.predict(shuffled.reshape(-1, Z.shape[1])).reshape(shuffled.shape[:-1])
        losses = np.mean((predicted - target[held]) ** 2, axis=1)
        rises[:, held] = losses[1:] - losses[0]
    pvalues = stats.ttest_1samp(rises, 0, axis=1, alternative="greater").pvalue
    return from_pvalues(rises.mean(axis=1), pvalues)


def causal_forest(X: pd.DataFrame, y: np.ndarray, t: np.ndarray) -> Answer:
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier

    Z, groups = numbers(X)
    models = {"model_y": RidgeCV(PENALTIES), "model_t": DummyClassifier(), "cv": FOLDS}
    trees = {"n_estimators": 500, "min_samples_leaf": 20, "n_jobs": 1, "random_state": 0}
    forest = CausalForestDML(**models, **trees, discrete_treatment=True)
    importances = forest.fit(y, t, X=Z).feature_importances_
    return Answer(np.argsort([-importances[group].sum() for group in groups]))


def conditional_importance(X: pd.DataFrame, y: np.ndarray, t: np.ndarray) -> Answer:
    from hidimstat import CFICV

    Z, groups = numbers(X)
    method = CFICV(
        RandomForestRegressor(**FOREST),
        FOLDS,
        n_permutations=N_PERMUTATIONS,
        features_groups={name: list(group) for name, group in zip(X, groups, strict=True)},
        feature_types=["continuous"] * len(groups),
        random_state=0,
    )
    with contextlib.redirect_stderr(io.StringIO()):  # its progress bars
        importances = method.fit_importance(Z, doubly_robust(Z, y, t))
    return from_pvalues(importances.mean(axis=1), method.pvalues_)


METHODS = {
    "ours": ours,
    "linear": linear,
    "permutation importance": permutation_importance,
    **({"EconML": causal_forest} if find_spec("econml") else {}),
    **({"hidimstat": conditional_importance} if find_spec("hidimstat") else {}),
}


def one_trial(rng: np.random.Generator, n: int, scenario: Scenario) -> np.ndarray:
    """(n_methods, n_measures + 1), with the time last."""
    (X, prognosis, effect), t = scenario.patients(rng, n), assign(rng, n)
    y = prognosis + t * effect + rng.normal(size=n)
    true, rows = X.columns.isin(re.findall(r"X\d+", scenario.pred)), []
    for method in METHODS.values():
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            ranking, pvalue, selected = method(X, y, t)
        seconds = time.process_time() - start
        ranks = true[ranking[0]], true[ranking[: true.sum()]].all()
        if selected is None:
            rows.append([np.nan, *ranks, np.nan, np.nan, seconds])
        else:
            sets = np.array_equal(selected, true), np.sum(selected & ~true)
            rows.append([pvalue <= 0.05, *ranks, *sets, seconds])
    return np.array(rows, float)


def cells(trials: np.ndarray) -> list[str]:
    """Of one method's trials. The median leaves out the time of imports."""
    means = ["" if np.isnan(mean) else f"{mean:.2f}" for mean in trials[:, :-1].mean(axis=0)]
    return [*means, f"{np.median(trials[:, -1]):.2f}"]


def main() -> None:
    study = Study(__doc__, add_arguments())
    if not (scenarios := read_scenarios(study.options)):
        return
    trials = {
        n: np.array([study.repeat(one_trial, N_TRIALS, n, each) for each in scenarios])
        for n in SIZES
    }
    study.table(
        "benchtm",
        ["Patients", "Method", *MEASURES, "Seconds"],
        (
            [f"{n:,}", name, *cells(np.vstack(trials[n][:, :, k]))]
            for n in SIZES
            for k, name in enumerate(METHODS)
        ),
        f"Means over the four scenarios, with {N_TRIALS} trials of each. The standard error of a "
        f"share is at most {error(0.5, 4 * N_TRIALS):.3f}. Times are medians, on one thread.",
    )
    study.table(
        "benchtm_scenarios",
        ["Patients", "The effect follows", *(f"Modifiers ranked top: {each}" for each in METHODS)],
        (
            [f"{n:,}", each, *block[:, :, 2].mean(axis=0)]
            for n in SIZES
            for each, block in zip(scenarios, trials[n], strict=True)
        ),
        f'"{MEASURES[2]}", by scenario. The standard error is at most {error(0.5, N_TRIALS):.2f}.',
    )


if __name__ == "__main__":
    main()
