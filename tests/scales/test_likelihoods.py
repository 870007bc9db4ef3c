import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumtest._scales.likelihoods import (
    Cox,
    Logistic,
    NegativeBinomial,
    Poisson,
    QuasiLogistic,
    QuasiPoisson,
)
from skcumtest._scales.newton import maximise
from skcumtest._scales.ordinal import CumulativeLogit
from tests.support import AGE, T

Y = np.array([1.0, 0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 0])
COUNT = np.array([3.0, 0, 2, 5, 1, 4, 0, 6, 2, 3, 7, 1])
TIME = np.array([5.0, 0, 3, 3, 8, 3, 9, 2, 6, 6, 1, 7])
DIED = np.array([1.0, 1, 0, 1, 1, 1, 0, 1, 1, 1, 0, 0])
SITE = np.arange(12) % 2

# fmt: off
FROM_R = {
    'residuals(glm(y ~ T + age, binomial), "response")': (Logistic(Y), [
        0.7172645, -0.4509428, 0.6300571, 0.1949334, -0.114796, -0.7469984,
        -0.4149273, 0.1475601, -0.2162658, 0.465371, 0.1021678, -0.3134236]),
    'residuals(glm(count ~ T + age, poisson), "response")': (Poisson(COUNT), [
        1.365367, -1.865123, 0.4001969, 0.2147252, 0.1979854, -0.1045537,
        -2.1381685, 0.4211096, 0.8672752, 0.825555, 0.2415203, -0.4258894]),
    "residuals(coxph(Surv(time, died) ~ T + age))": (Cox(DIED, TIME, 0 * SITE), [
        0.7492919, 0.9425774, -0.3142158, 0.1723544, 0.4049183, 0.371546,
        -1.5701532, 0.5397397, 0.4945881, -0.6286275, -0.2627787, -0.8992406]),
    "residuals(coxph(Surv(time, died) ~ T + age + strata(site)))": (Cox(DIED, TIME, SITE), [
        0.8043342, 0.8797632, 0, -0.050233, 0.2715428, 0.2042379,
        -1.3654024, 0.4070634, 0.2895255, -0.6646768, 0, -0.7761547]),
}
# fmt: on


def unpenalised(likelihood):
    terms = np.array([T, AGE] if isinstance(likelihood, Cox) else [T, AGE, np.ones(12)])
    return maximise(likelihood, terms, np.zeros(len(terms)))


@pytest.mark.parametrize("command", FROM_R)
def test_residuals_equal_r(command):
    likelihood, residuals = FROM_R[command]
    fit = unpenalised(likelihood)
    assert fit.converged
    assert_allclose(fit.state.residuals, residuals, atol=1e-6)


def test_cox_standard_errors_equal_r():
    # sqrt(diag(vcov(coxph(Surv(time, died) ~ T + age + strata(site)))))
    assert_allclose(
        np.sqrt(np.diag(unpenalised(Cox(DIED, TIME, SITE)).covariance)),
        [1.1106584, 0.0904637],
        rtol=1e-6,
    )


def test_separation_does_not_pass_for_convergence():
    assert not unpenalised(Logistic(1.0 * (AGE > 50))).converged


@pytest.mark.parametrize("kind", [QuasiLogistic, QuasiPoisson])
def test_completed_events_have_a_finite_fit_even_where_their_mean_is_negative(kind):
    y = np.array([1.4, 0, 0.2, -0.4, -0.9, 0.1])
    terms = 1.0 * np.array([np.arange(6) < 4, np.arange(6) >= 4])
    fit = maximise(kind(y), terms, np.zeros(2))
    assert fit.converged
    assert (y - fit.state.residuals)[0] == pytest.approx(0.3)
    assert -10 < fit.coefficients[1] < -6


WEIGHTS = 1 + np.arange(12) % 3 / 2


@pytest.mark.parametrize(
    "likelihood",
    [
        Logistic(Y, WEIGHTS),
        NegativeBinomial(COUNT, WEIGHTS),
        Cox(DIED, TIME, SITE, WEIGHTS),
        Cox(DIED, TIME + np.arange(12) / 100, 0 * SITE),
        CumulativeLogit(COUNT.astype(int), WEIGHTS),
    ],
)
def test_one_more_term_gets_its_row_of_the_information(likelihood):
    terms = np.array([T, AGE / 10, SITE - (AGE / 30) ** 2])
    start = maximise(likelihood, terms[:2], np.ones(2))
    # With no limit on a step it takes none, and returns the information that it began with.
    grown = maximise(likelihood, terms, np.ones(3), start, tolerance=np.inf)
    assert_allclose(grown.information, likelihood.information(start.state, terms))
