"""The matrix's columns: trials of every design, and the changes that must not move an answer."""

import pickle
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import clone
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skcumtest as sk

COLUMNS = ["marker", "age", "site", "noise"]


@dataclass(frozen=True)
class Case:
    X: pd.DataFrame
    y: pd.Series | pd.DataFrame  # a table has visits
    design: dict  # the treatment too
    control: str = "control"
    arm: str = "drug"
    max_cuts: object = "auto"
    is_wrapped: bool = False
    is_pickled: bool = False
    treatment_column: str | None = None
    patients: pd.DataFrame = field(default=None)  # to predict for, in an order that never changes

    @property
    def outcome(self):
        return sk.visit_outcome(self.y) if self.y.ndim == 2 else self.y

    @property
    def is_observational(self):
        return "propensity" in self.design

    @property
    def arguments(self):
        """X, y and the keywords, for whatever takes its treatment where the estimator does."""
        if self.treatment_column is None:
            return self.X, self.outcome, self.design
        design = dict(self.design)
        X = self.X.copy()
        X.insert(1, self.treatment_column, design.pop("treatment"))
        return X, self.outcome, design

    def set_up(self, estimator):
        """With those of the case's settings that it has."""
        settings = {
            "control": self.control,
            "max_cuts": self.max_cuts,
            "treatment_column": self.treatment_column,
            "random_state": 0,
        }
        own = estimator.get_params(deep=False)
        return estimator.set_params(**{key: settings[key] for key in settings.keys() & own})

    def test(self, kind=sk.CombinedInteractionTest, *arguments):
        return self.set_up(kind(*arguments, n_permutations=199))

    def fit(self, estimator):
        X, y, design = self.arguments
        estimator = self.set_up(estimator)
        if self.is_wrapped:
            with sklearn.config_context(enable_metadata_routing=True):
                estimator = make_pipeline(clone(estimator)).fit(X, y, **design)[-1]
        else:
            estimator.fit(X, y, **design)
        return self.kept(estimator)

    def kept(self, thing):
        return pickle.loads(pickle.dumps(thing)) if self.is_pickled else thing

    def model(self):
        """Of the effect, not fitted; if wrapped, in as many layers as will take it."""
        model = self.set_up(sk.ModifiedOutcomeRegressor(adjust="linear"))
        if not self.is_wrapped:
            return model
        if self.design["treatment"].nunique() == 2:  # A vote takes only one column of predictions.
            model = VotingRegressor([("first", model), ("second", clone(model))])
        return make_pipeline(model)

    def fitted_model(self):
        X, y, design = self.arguments
        model = self.model()
        if self.is_wrapped:
            everyone = np.arange(len(y))
            scoring = sk.TargetingScorer()
            model = GridSearchCV(model, {}, cv=[(everyone, everyone)], scoring=scoring)
        with sklearn.config_context(enable_metadata_routing=True):
            model.fit(X, y, **design)
        return self.kept(FrozenEstimator(model) if self.is_wrapped else model)


def _trial(n=240, strata=None, clusters=None, unit=1, arms=("control", "drug"), **more):
    """``strata`` and ``clusters`` are sizes or labels; ``unit`` rows share an arm."""
    rng = np.random.default_rng(0)
    rounds = rng.permuted(np.tile(arms, (n // unit // len(arms), 1)), axis=1)
    treatment = np.repeat(rounds, unit)
    X = pd.DataFrame(
        {
            "marker": rng.random(n).round(2),
            "age": np.where(rng.random(n) < 0.1, np.nan, rng.integers(30, 80, n)),
            "site": rng.choice(["north", "south", "west"], n),
            "noise": rng.normal(size=n).round(1),
        }
    )
    # A score, so that outcomes tie. The effect is small enough for p-values to show a change.
    gain = (treatment != "control") * (X["marker"] > 0.5) * np.sqrt(200 / n)
    y = (gain + X["noise"] + rng.normal(size=n)).round()
    design = {"treatment": treatment}
    for name, groups in ("strata", strata), ("clusters", clusters):
        if groups is not None:
            design[name] = np.arange(n) // groups if np.isscalar(groups) else groups
    if more.pop("is_weighted", False):
        design["weights"] = rng.uniform(1, 3, n).round(1)
    return Case(
        X, y, {key: pd.Series(each) for key, each in design.items()}, patients=X[:25], **more
    )


def _households(n):
    """A few hold two patients of different pairs."""
    households = np.arange(n)
    households[:10] = households[-20::2]
    return households


def with_visits(case):
    """Two earlier ones, which a few miss. Those with a high score are likelier to leave."""
    rng = np.random.default_rng(1)
    scores = case.y.to_numpy()[:, None] + rng.integers(-1, 2, (len(case.y), 3)) * [1, 1, 0]
    chances = np.column_stack([np.full(len(scores), 0.05), 0.1 + 0.15 * (scores[:, :2] > 0)])
    scores[np.logical_or.accumulate(rng.random(scores.shape) < chances, axis=1)] = np.nan
    scores[::20, 1] = np.nan
    return replace(case, y=pd.DataFrame(scores, columns=["early", "middle", "late"]))


def observational(case):
    """Those with a high marker and much noise are treated more often, some of them always."""
    rng = np.random.default_rng(1)
    log_odds = 2 * case.X["marker"] - 1 + 1.5 * case.X["noise"]
    is_treated = rng.logistic(size=len(log_odds)) < log_odds
    y = case.y + is_treated * (case.X["marker"] > 0.5)
    treatment = is_treated.map({False: "control", True: "drug"})
    return replace(
        case, y=y, design=case.design | {"treatment": treatment, "propensity": "estimate"}
    )


DESIGNS = {
    "plain": _trial(),
    "strata": _trial(strata=60),
    "matched pairs": _trial(strata=2),
    "clusters": _trial(clusters=4, unit=4),
    "matched clusters": _trial(600, strata=20, clusters=10, unit=10),
    "clusters across pairs": _trial(strata=2, clusters=_households(240)),
    "pairs within clusters": _trial(strata=2, clusters=4),
    "weights": _trial(is_weighted=True),
    "several arms": _trial(arms=("control", "drug", "high")),
    "grouped draws": _trial(600, max_cuts=20),
    "grouped matched clusters": _trial(2400, strata=4, clusters=2, unit=2, max_cuts=20),
    "visits": with_visits(_trial(strata=60)),
    "observational": observational(_trial(360, clusters=2)),
}


def _with_each(case, change):
    """Applied to every argument that has a value for each row."""
    design = {key: each if np.isscalar(each) else change(each) for key, each in case.design.items()}
    return replace(case, X=change(case.X), y=change(case.y), design=design)


def order_of_rows(case):
    rows = np.random.default_rng(1).permutation(len(case.y))
    return _with_each(case, lambda data: data.iloc[rows].reset_index(drop=True))


def order_of_columns(case):
    return replace(case, X=case.X[COLUMNS[::-1]], patients=case.patients[COLUMNS[::-1]])


def index(case):
    labels = pd.Index(np.arange(len(case.y))[::-1] // 2, name="with repeats").astype(str)
    return _with_each(case, lambda data: data.set_axis(labels))


def arm_names(case):
    """The control now sorts last."""
    names = {"control": "placebo", "drug": "active", "high": "boosted"}
    design = case.design | {"treatment": case.design["treatment"].map(names)}
    return replace(case, design=design, control="placebo", arm="active")


def float32(case):
    def narrow(data):
        if isinstance(data, pd.Series):
            return data.astype(np.float32) if data.dtype == float else data
        return data.astype(dict.fromkeys(data.select_dtypes(float), np.float32))

    return replace(_with_each(case, narrow), patients=narrow(case.patients))


def treatment_in_a_column(case):
    return replace(case, treatment_column="arm")


def wrappers(case):
    return replace(case, is_wrapped=True)


def pickling(case):
    return replace(case, is_pickled=True)


CHANGES = [
    order_of_rows,
    order_of_columns,
    index,
    arm_names,
    float32,
    treatment_in_a_column,
    wrappers,
    pickling,
]
