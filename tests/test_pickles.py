"""Today's format. `.ci/run` opens the pickles that earlier releases wrote."""

import io
import pickle

import numpy as np
import pytest

import skcumtest as sk
from skcumtest import _pickles
from tests.matrix.cases import DESIGNS


def classes_named_in(stored):
    found = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("skcumtest"):
                found.add(name)
            return super().find_class(module, name)

    Reader(io.BytesIO(stored)).load()
    return found


@pytest.mark.parametrize(
    "estimator",
    [
        sk.CombinedInteractionTest(),
        sk.SelectInteractingCovariates(strategy="forward"),
        sk.SubgroupEffects({"marker": [0.5]}),
        sk.SubgroupFinder(),
        sk.TrialAnalysis(pairs="all", alpha=0.5),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_result_names_no_private_class(estimator):
    named = classes_named_in(pickle.dumps(DESIGNS["plain"].fit(estimator)))
    assert type(estimator).__name__ in named
    assert named <= set(sk.__all__)


@pytest.fixture(scope="module")
def regressors():
    """Covariates, and regressors fitted with intervals, levels and a pair."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(120, 2)), rng.integers(3, size=120)])
    t = np.arange(120) % 2
    y = 5 * t * (X[:, 0] > 0) * (X[:, 2] == 1) + rng.normal(size=120)
    select = sk.SelectInteractingCovariates(min_features=3, random_state=0)
    models = (
        sk.TreatmentEffectRegressor(intervals=True, categorical_features=[2]),
        sk.ModifiedOutcomeRegressor(adjust="smooth", select=select),
    )
    return X, [each.fit(X, y, t) for each in models]


def test_a_regressor_holds_no_key_that_skops_refuses(regressors):
    """skops writes a dict as JSON, whose keys cannot be tuples."""
    kinds = set()

    class Writer(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, dict):
                kinds.update(map(type, value))

    Writer(io.BytesIO()).dump(regressors[1])
    assert kinds == {str, int}


def test_tables_that_were_saved_as_a_dict_still_predict(regressors):
    X, (_, model) = regressors
    earlier = pickle.loads(pickle.dumps(model))
    earlier.estimator_.tables_ = dict(earlier.estimator_.tables_)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(earlier)).predict(X), model.predict(X))


def test_a_later_format_is_refused(monkeypatch):
    case = DESIGNS["plain"]
    with monkeypatch.context() as later:
        later.setattr(_pickles, "FORMAT", _pickles.FORMAT + 1)
        stored = pickle.dumps(case.fit(case.test()))
    with pytest.raises(ValueError, match=r"saved by a later skcumtest.*Upgrade"):
        pickle.loads(stored)
