import mpmath
import numpy as np
import pytest
from scipy import integrate

import mrad
from mrad.noise.fractional import autocovariance, spectral_density
from tests import naive


@pytest.mark.parametrize("hurst", [1e-4, 0.3, 0.5, 0.8, 0.9999])
def test_autocovariance_keeps_its_digits_at_every_lag(hurst):
    lags = [0, 1, 2, 7, 8, 9, 1000, 10**8, 10**12]
    with mpmath.workdps(60):
        power = 2 * mpmath.mpf(hurst)
        exact = [float(((k + 1) ** power + abs(k - 1) ** power) / 2 - k**power) for k in lags]
    np.testing.assert_allclose(autocovariance(lags, hurst), exact, rtol=1e-9)


@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("lag", [0, 1, 5])
def test_spectrum_transforms_to_the_autocovariance(hurst, lag):
    area, _ = integrate.quad(
        lambda f: spectral_density(f, hurst) * np.cos(2 * np.pi * f * lag), 0, 0.5
    )
    assert 2 * area == pytest.approx(autocovariance(lag, hurst)[0], abs=1e-6)


class OneHot(np.random.Generator):
    """Gives a unit vector for noise, which reveals one column of the generator's linear map."""

    def standard_normal(self, size):
        return (np.arange(size) == self.column).astype(float)


@pytest.mark.parametrize("hurst", [1e-6, 0.01, 0.5, 0.8, 0.99, 1 - 1e-6])
@pytest.mark.parametrize("n", [1, 2, 3, 7, 33])
def test_covariance_is_exact(hurst, n):
    noise, columns = OneHot(np.random.PCG64(0)), []
    for noise.column in range(4 * n + 4):
        columns.append(mrad.fgn(n, hurst, noise))
    root = np.array(columns)
    np.testing.assert_allclose(root.T @ root, naive.fgn_covariance(n, hurst), atol=1e-10)


def test_seed_decides_the_series_and_fbm_is_its_sum():
    np.testing.assert_array_equal(mrad.fbm(50, 0.7, 3), np.cumsum(mrad.fgn(50, 0.7, 3)))
    assert not np.allclose(mrad.fgn(50, 0.7, 3), mrad.fgn(50, 0.7, 4))


@pytest.mark.parametrize(
    "arguments", [(0, 0.8), (2.5, 0.8), (9, 0), (9, 1), (9, np.nan), (9, "x"), (9, 0.8, -1)]
)
def test_impossible_parameters(arguments):
    with pytest.raises(mrad.ParameterError):
        mrad.fgn(*arguments)
