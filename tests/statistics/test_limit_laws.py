import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skcumtest._statistics import limit_laws

LAWS = [
    limit_laws.kolmogorov,
    limit_laws.kuiper,
    limit_laws.max_brownian_motion,
    limit_laws.cramer_von_mises,
]


def tail(law, *scores):
    return law(np.array(scores, dtype=float), 1, 100)


def test_kolmogorov_is_scipys():
    scores = np.geomspace(0.01, 15, 50)
    assert_allclose(tail(limit_laws.kolmogorov, *scores), stats.kstwobign.sf(scores), rtol=1e-12)


@pytest.mark.parametrize(
    ("law", "point"), list(zip(LAWS, [1.36, 1.745, 2.2414, 0.46136], strict=True))
)
def test_95_percent_points(law, point):
    # The paper's two points are rounded to about 0.002, which moves the tail by 0.0007.
    assert tail(law, point) == pytest.approx(0.05, abs=8e-4)


@pytest.mark.parametrize("law", LAWS)
def test_falls_from_one_to_zero(law):
    tails = tail(law, 0, 1e-300, *np.geomspace(1e-5, 1e4, 2000))
    assert (tails[0], tails[1], tails[-1]) == (1, 1, 0)
    assert np.diff(tails).max() < 1e-12


@pytest.mark.parametrize("law", LAWS[1:3])
def test_the_two_series_meet(law):
    below, above = tail(law, 1, np.nextafter(1, 2))
    assert below == pytest.approx(above, rel=1e-12)


def test_far_tails_are_their_leading_terms():
    assert_allclose(tail(limit_laws.kuiper, 12), 2 * (4 * 144 - 1) * np.exp(-288), rtol=1e-12)
    assert_allclose(tail(limit_laws.max_brownian_motion, 30), 4 * stats.norm.sf(30), rtol=1e-12)
    # The largest eigenvalue is 1 / pi**2; the next term of the expansion is about 0.06 / score.
    assert_allclose(
        tail(limit_laws.cramer_von_mises, 100),
        np.sqrt(2) * stats.chi2.sf(100 * np.pi**2, 1),
        rtol=1e-3,
    )


def test_cramer_von_mises_agrees_with_the_bessel_series():
    scores, k = np.geomspace(0.002, 2, 40), np.arange(30)[:, None]
    argument = (4 * k + 1) ** 2 / (16 * scores)
    terms = (
        special.binom(k - 0.5, k)
        * np.sqrt(4 * k + 1)
        * np.exp(-argument)
        * special.kv(0.25, argument)
    )
    assert_allclose(
        tail(limit_laws.cramer_von_mises, *scores),
        1 - terms.sum(axis=0) / (np.pi * np.sqrt(scores)),
        rtol=1e-8,
    )
