"""What `visit_outcome` takes, what survives indexing, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

import skcumtest as sk
from tests.support import as_trial, fit, overall
from tests.visits.trials import completed_values, with_dropout

X, VISITS, ARMS, LAST = with_dropout(np.random.default_rng(0))
EVENTS = np.where(np.isnan(VISITS), np.nan, VISITS > 0.5)
TABLE = pd.DataFrame(VISITS, columns=["week 2", "week 4", "week 8"])


def labelled(values, labels):
    return pd.DataFrame(values).apply(lambda each: each.map(dict(enumerate(labels))))


@pytest.mark.parametrize(
    "visits",
    [
        TABLE,
        TABLE.astype("Float64"),
        pl.from_pandas(TABLE),
        np.ma.masked_invalid(VISITS),
        np.where(np.isnan(VISITS), None, VISITS).tolist(),
    ],
    ids=["pandas", "nullable", "polars", "masked", "lists"],
)
def test_every_kind_of_table_is_read_alike(visits):
    assert_array_equal(completed_values(X, visits, ARMS), completed_values(X, VISITS, ARMS))


def test_labels_count_as_their_codes():
    expected = overall(sk.visit_outcome(EVENTS), ARMS, X).effect_
    text = labelled(EVENTS, ["no", "yes"])
    effects = overall(sk.visit_outcome(text), ARMS, X)
    assert (effects.effect_, effects.event_) == (expected, "yes")
    effects = overall(sk.visit_outcome(text.astype(pd.CategoricalDtype(["yes", "no"]))), ARMS, X)
    assert (effects.effect_, effects.event_) == (pytest.approx(-expected), "no")
    grades = VISITS.round().clip(0, 2)
    order = pd.CategoricalDtype(["low", "middle", "high"], ordered=True)
    graded = labelled(grades, order.categories).astype(order)
    assert_array_equal(completed_values(X, graded, ARMS), completed_values(X, grades, ARMS))


def test_a_model_keeps_its_event_among_patients_who_list_the_labels_the_other_way():
    text = labelled(EVENTS, ["no", "yes"])
    model = sk.ModifiedOutcomeRegressor().fit(X, sk.visit_outcome(text), ARMS)
    scores = [
        sk.PolicyScorer()(model, X, sk.visit_outcome(each), treatment=ARMS)
        for each in (text, text.astype(pd.CategoricalDtype(["yes", "no"])))
    ]
    assert scores[0] > 0.1
    assert scores[1] == pytest.approx(scores[0])


def test_rows_can_be_taken_with_everything_that_was_passed():
    rows = np.arange(200)[:50:-1]
    y = pickle.loads(pickle.dumps(sk.visit_outcome(TABLE, {1: 3.0})))[rows]
    trial = as_trial(pd.DataFrame(X).iloc[rows], y, ARMS[rows])
    expected = completed_values(X[rows], VISITS[rows], ARMS[rows], {True: 3})
    assert_array_equal(trial.outcome.values[np.argsort(trial.rows)], expected)
    assert trial.outcome.visits.names == tuple(TABLE)


def test_a_table_in_another_order_is_refused():
    with pytest.raises(ValueError, match="index of visits does not match that of X"):
        fit(pd.DataFrame(X)[::-1], sk.visit_outcome(TABLE), ARMS)


@pytest.mark.parametrize(
    ("visits", "shift", "words"),
    [
        (np.zeros((4, 0)), None, "no columns"),
        (np.zeros((4, 2, 2)), None, "shape of visits"),
        (TABLE.set_axis(["a", "b", "a"], axis=1), None, "names of the visits"),
        ([[1, np.inf]], None, "'2' is infinite in 1 rows"),
        ([["a", "b"], ["c", None]], None, "3 unordered text level"),
        (np.zeros((2, 2), "M8[D]"), None, "holds dates"),
        (VISITS, 2, "shift must be None or a mapping"),
        (VISITS, {1: np.nan}, "shift must be None or a mapping"),
    ],
)
def test_bad_visits_are_refused(visits, shift, words):
    with pytest.raises(ValueError, match=words):
        sk.visit_outcome(visits, shift)


def without(visit, arm):
    return TABLE.assign(**{visit: TABLE[visit].mask(np.isin(ARMS, arm))})


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (sk.visit_outcome(without("week 8", 1)), {}, "0 patient.s. of arm 1 had the last visit"),
        (sk.visit_outcome(without("week 4", 0)), {}, "No patient of arm 0 had the visit 'week 4'"),
        (sk.visit_outcome(without("week 8", [0, 1])), {}, "no value at the last visit"),
        (sk.visit_outcome(VISITS, {"drug": 1}), {}, r"arm 'drug', but the arms are \[0, 1\]"),
        (sk.visit_outcome(VISITS), {"exposure": np.ones(200)}, "exposure cannot go with"),
        (sk.visit_outcome(VISITS), {"effect_scale": "odds"}, "cannot take this outcome with miss"),
        (sk.visit_outcome(EVENTS), {"effect_scale": "rate"}, "cannot take this outcome with miss"),
        (sk.visit_outcome(EVENTS), {"adjust": LogisticRegression()}, "must be a regressor"),
        (sk.visit_outcome(VISITS), {"treatment": X[:, 1]}, "continuous dose has no arms"),
        (VISITS, {}, "visit_outcome"),
    ],
)
def test_what_cannot_be_analysed_is_refused(y, options, words):
    with pytest.raises(ValueError, match=words):
        fit(X, y, **{"treatment": ARMS} | options)


def test_a_ranking_needs_the_covariates():
    with pytest.raises(ValueError, match="Pass X too"):
        sk.targeting_curve(sk.visit_outcome(VISITS), ARMS, X[:, 0])


@pytest.mark.parametrize(
    ("values", "scale"),
    [(LAST, "difference"), (LAST, "odds"), (1 + (LAST > 0), "ratio"), (LAST > 0, "odds")],
)
def test_without_losses_it_is_the_last_visit(values, scale):
    y = sk.visit_outcome(np.column_stack([VISITS[:, 0], values]))
    tests = [fit(X, each, ARMS, effect_scale=scale).pvalues_ for each in (y, values)]
    assert_array_equal(*tests)
    assert_allclose(*(overall(each, ARMS, effect_scale=scale).effect_ci_ for each in (y, values)))


def test_warnings():
    def effects(X, visits):
        sk.SubgroupEffects([1]).fit(X, sk.visit_outcome(visits), ARMS)

    with pytest.warns(sk.SkcumtestWarning, match="X holds one of the visits, in 'x2'"):
        effects(np.column_stack([X, X[:, 1] ** 3]), np.column_stack([X[:, 1] ** 3, VISITS]))
    with pytest.warns(sk.SkcumtestWarning, match="Few patients had the last visit, '1': 40 of 100"):
        effects(X, np.where((ARMS == 1) & (np.arange(200) >= 80), np.nan, LAST))
    rounded = np.column_stack([X[:, 0].round(), X[:, 1]])
    for table, group in (X, X[:, 0] > 1), (X, X[:, 0] < -1), (rounded, rounded[:, 0] == 1):
        with pytest.warns(sk.SkcumtestWarning, match="values of 'x0' mark patients none of whom"):
            effects(table, np.where((ARMS == 1) & group, np.nan, LAST))
    with pytest.warns(sk.SkcumtestWarning, match="Only . of the patients in arm 0 had the rarer"):
        effects(X, np.where(np.isnan(VISITS), np.nan, VISITS > 2.5))
    selector = sk.SelectInteractingCovariates(min_features=1, max_features=1, random_state=0)
    with pytest.warns(sk.SkcumtestWarning, match="from the selected columns alone"):
        selector.fit_transform(X, sk.visit_outcome(VISITS), ARMS)
