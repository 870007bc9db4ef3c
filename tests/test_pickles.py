"""Today's format. `.ci/run` opens the pickles that earlier releases wrote."""

import io
import pickle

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


def test_a_later_format_is_refused(monkeypatch):
    case = DESIGNS["plain"]
    with monkeypatch.context() as later:
        later.setattr(_pickles, "FORMAT", _pickles.FORMAT + 1)
        stored = pickle.dumps(case.fit(case.test()))
    with pytest.raises(ValueError, match=r"saved by a later skcumtest.*Upgrade"):
        pickle.loads(stored)
