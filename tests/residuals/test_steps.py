"""The running sums of the search for steps, against one regression for each cut."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumtest._residuals.steps import StepSearch, robust_chi2


@pytest.mark.parametrize("intercept", [False, True])
def test_each_cut_gets_the_score_test_of_its_residualised_step(intercept):
    rng = np.random.default_rng(0)
    x = np.append(np.sort(rng.integers(12, size=50)), [np.nan] * 5)
    variances = rng.uniform(0.5, 2, len(x))
    root = np.sqrt(variances)
    columns = np.column_stack([np.ones(len(x)), rng.normal(size=(len(x), 2))])
    basis = np.linalg.qr(root[:, None] * columns).Q.T / root
    y = rng.normal(size=len(x))
    residuals = y - variances * (basis @ y @ basis)

    search = StepSearch(x, variances, intercept=intercept)
    coefficients = [search.adjust_for(function) for function in basis[int(intercept) :]]

    expected = np.full(len(x), -1.0)
    for value in np.unique(x[:50])[:-1]:
        step = 1.0 * (x <= value)
        cut = np.count_nonzero(step) - 1
        slopes = basis @ (variances * step)
        assert_allclose(coefficients[-1][cut], slopes[-1])
        step -= slopes @ basis
        expected[cut] = (step @ y) ** 2 / (step**2 @ variances + 0.5)
    assert_allclose(search.chi2(residuals, 0.5), expected)
    explained = np.cumsum(y - residuals)
    assert_allclose(search.chi2(y, 0.5, explained), expected)


def test_one_extreme_patient_cannot_carry_a_step():
    step = np.repeat([[0.5, -0.5]], 50, axis=1)
    assert robust_chi2(step, step) == pytest.approx(100)
    assert robust_chi2(step, step + 1e6 * (np.arange(100) == 0)) == pytest.approx(1, abs=1e-3)
