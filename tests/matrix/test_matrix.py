"""Every entry point, on every design, gives the same answer whatever else changes, or refuses."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcumtest as sk
from skcumtest import plot
from tests.matrix.cases import CHANGES, DESIGNS
from tests.matrix.entry_points import ENTRY_POINTS, OTHERS
from tests.support import BASELINES

pytestmark = pytest.mark.filterwarnings("ignore::skcumtest.SkcumtestWarning")

# By entry point and design, the words in which it is refused. Every other cell must answer.
REFUSED = {
    # A simulated trial randomises whole clusters, so each must lie in one stratum.
    (name, design): "some lie in several strata"
    for name in ("power_curve", "PowerCurveDisplay")
    for design in ("clusters across pairs", "pairs within clusters")
} | {(name, "visits"): "Dropout is not simulated" for name in ("power_curve", "PowerCurveDisplay")}
REFUSED |= {(each.__name__, "observational"): "cannot take the baseline" for each in BASELINES}
SLOW = dict.fromkeys(["grouped matched clusters", "visits", "observational"], pytest.mark.slow)


def test_no_public_name_is_left_out():
    assert {*sk.__all__, *plot.__all__} == ENTRY_POINTS.keys() | OTHERS.keys()


def assert_same(first, second, what):
    for old, new in zip(first, second, strict=True):
        # float32 keeps seven digits of each value.
        assert_allclose(np.asarray(new, float), np.asarray(old, float), 1e-4, 1e-5, err_msg=what)


@pytest.mark.parametrize("design", [pytest.param(d, marks=SLOW.get(d, ())) for d in DESIGNS])
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_cell(name, design):
    """All the changes are made at once. If the answer moves, each is then tried alone."""
    answer, case = ENTRY_POINTS[name], DESIGNS[design]
    changed = reduce(lambda so_far, change: change(so_far), CHANGES, case)
    if words := REFUSED.get((name, design)):
        for each in case, changed:
            with pytest.raises(ValueError, match=words):
                answer(each)
        return
    expected = answer(case)
    assert any(np.isfinite(np.asarray(part, float)).any() for part in expected)
    try:
        assert_same(expected, answer(changed), "all changes together")
    except Exception:
        for change in CHANGES:
            assert_same(expected, answer(change(case)), change.__name__)
        raise
