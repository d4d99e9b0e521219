import numpy as np
import pytest
from scipy import integrate, stats

import mrad
from tests import naive

REFERENCE = {
    0.5: (2.178, 2.484, 2.719, 2.854),
    0.7: (2.148, 2.433, 2.663, 2.798),
    0.8: (2.124, 2.385, 2.607, 2.739),
    0.9: (2.086, 2.301, 2.495, 2.619),
    0.95: (2.054, 2.222, 2.383, 2.490),
}


@pytest.mark.parametrize("hurst", REFERENCE)
def test_reference_table(hurst):
    found = [mrad.threshold(0.05, scales, hurst) for scales in (2, 5, 10, 15)]
    np.testing.assert_allclose(found, REFERENCE[hurst], atol=0.002)


def test_closed_forms():
    assert mrad.threshold(0.05, 15, method="asymptotic") == pytest.approx(2.928, abs=5e-4)
    assert mrad.threshold(0.05, method="single") == pytest.approx(1.959964)
    assert mrad.threshold(0.05, 1, 0.8) == pytest.approx(1.959964)
    assert mrad.threshold(1e-17, 15, method="asymptotic") == pytest.approx(
        stats.norm.isf(1e-17 / 30)
    )


@pytest.mark.parametrize("alpha", [0.5, 1e-3, 1e-8])
def test_far_tail_against_quadrature(alpha):
    """At H = 0.5 the scales are a Markov chain, so the exact answer is a repeated integral."""
    bound, rho = mrad.threshold(alpha, 15, 0.5), 0.5**0.5
    nodes, weights = np.polynomial.legendre.leggauss(200)
    z, weights = nodes * bound, weights * bound
    inside, left = stats.norm.pdf(z) * weights, 2 * stats.norm.sf(bound)
    step = stats.norm(rho * z[:, None], rho)
    for _ in range(14):
        left += inside @ (step.sf(bound) + step.cdf(-bound))[:, 0]
        inside = inside @ step.pdf(z) * weights
    assert left == pytest.approx(alpha, rel=0.005)


def test_far_tail_with_strong_correlation():
    """Three scales at H = 0.95, by conditioning on the first two."""
    alpha, hurst = 1e-8, 0.95
    bound = mrad.threshold(alpha, 3, hurst)
    boxes = np.array([np.arange(4) < length for length in (1, 2, 4)]) / [
        [1],
        [2**hurst],
        [4**hurst],
    ]
    r = boxes @ naive.fgn_covariance(4, hurst) @ boxes.T
    slopes = np.linalg.solve(r[:2, :2], r[:2, 2])
    spread = np.sqrt(1 - slopes @ r[:2, 2])
    z = np.linspace(-bound, bound, 801)
    pairs = np.stack(np.meshgrid(z, z), axis=-1)
    density = stats.multivariate_normal(cov=r[:2, :2]).pdf(pairs)
    third = integrate.simpson(density * stats.norm.sf(bound, pairs @ slopes, spread), x=z)
    second = stats.norm.pdf(z) * stats.norm.sf(bound, r[0, 1] * z, np.sqrt(1 - r[0, 1] ** 2))
    total = 2 * (stats.norm.sf(bound) + integrate.simpson(second + third, x=z))
    assert total == pytest.approx(alpha, rel=0.005)


@pytest.mark.parametrize("alpha", [0.999, 0.05, 1e-8])
def test_proposition_1_and_the_trends_of_section_4(alpha):
    table = np.array(
        [[mrad.threshold(alpha, m, hurst) for m in (2, 5, 15)] for hurst in (0.6, 0.8, 0.999)]
    )
    assert table.min() >= mrad.threshold(alpha, method="single")
    assert (np.diff(table, axis=0) < 0).all()
    assert (np.diff(table, axis=1) > 0).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1}, "alpha"),
        ({"scales": 0}, "scales"),
        ({"scales": 500}, "too many"),
        ({"hurst": 1.2}, "hurst"),
        ({"hurst": None}, "hurst"),
        ({"method": "best"}, "improved"),
        ({"aggregation": "median"}, "nowa"),
        ({"aggregation": "db2", "base": 3}, "base must be 2"),
        ({"aggregation": lambda age: -age}, "non-negative"),
        ({"base": 1}, "base"),
    ],
)
def test_impossible_parameters(arguments, cause):
    with pytest.raises(mrad.ParameterError, match=cause):
        mrad.threshold(**{"hurst": 0.8} | arguments)
