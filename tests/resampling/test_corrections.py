import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from skcumtest._resampling import corrections


@pytest.mark.parametrize("name", ["holm", "bonferroni", "fdr_bh", "fdr_by"])
@settings(max_examples=20)  # statsmodels collects garbage in every call.
@given(st.lists(st.floats(1e-9, 1) | st.sampled_from([0.001, 0.02]), min_size=1, max_size=30))
def test_equals_statsmodels(name, pvalues):
    assert_allclose(
        corrections.adjust(np.array(pvalues), name), multipletests(pvalues, method=name)[1]
    )


def test_fixed_sequence_stops_at_the_first_failure():
    assert corrections.adjust(np.array([0.01, 0.002, 0.3, 0.001]), "fixed_sequence").tolist() == [
        0.01,
        0.01,
        0.3,
        0.3,
    ]


def test_step_down_equals_a_plain_loop():
    members = np.random.default_rng(0).integers(20, size=(9, 50)).astype(float)
    members = members[np.argsort(members[:, 0])]
    raw = [np.mean(members[: j + 1].max(axis=0) >= members[j, 0]) for j in range(9)]
    assert_allclose(
        corrections.step_down(np.split(members, [2, 3])), [max(raw[j:]) for j in range(9)]
    )
