"""Fractional Gaussian noise (fGn) and its running sum, fractional Brownian motion (fBm)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from mrad._base.arrays import Floats
from mrad._base.validation import check_count, check_fraction

# From this lag on the autocovariance comes from its series, whose terms fall 64-fold or faster.
SERIES_FROM_LAG = 8
SERIES_TERMS = 9


def autocovariance(lags: ArrayLike, hurst: float) -> Floats:
    """Autocovariance of unit-variance fGn (section 3.1).

    The textbook second difference of |h|^2H loses every digit near lag 10^8; its binomial
    series loses none.
    """
    lag = np.abs(np.atleast_1d(np.asarray(lags, dtype=np.float64)))
    power = 2 * hurst
    far = np.maximum(lag, SERIES_FROM_LAG)
    inverse_square = 1 / far**2
    result = np.zeros_like(far)
    orders = np.arange(2 * SERIES_TERMS)
    for coefficient in np.cumprod((power - orders) / (orders + 1))[::-2]:
        result += coefficient
        result *= inverse_square
    result *= far**power
    near = lag[lag < SERIES_FROM_LAG]
    result[lag < SERIES_FROM_LAG] = ((near + 1) ** power + abs(near - 1) ** power) / 2 - near**power
    return result


def spectral_density(frequencies: Floats, hurst: float) -> Floats:
    """Spectrum of unit-variance fGn at frequencies in (0, 1/2] cycles a bin; 1 for white noise."""
    exponent = 2 * hurst + 1
    aliases = special.zeta(exponent, frequencies) + special.zeta(exponent, 1 - frequencies)
    constant = 4 * math.sin(math.pi * hurst) * math.gamma(exponent) / (2 * math.pi) ** exponent
    return constant * np.sin(np.pi * frequencies) ** 2 * aliases


def fgn(n: int, hurst: float = 0.8, seed: int | np.random.Generator | None = None) -> Floats:
    """Simulate fractional Gaussian noise (fGn), the paper's model of normal traffic.

    The simulation is exact, by circulant embedding. The autocovariance at lag h is `(|h + 1|^2H - 2
    |h|^2H + |h - 1|^2H) / 2` (Definition 2 in section 3.1 of the paper).

    Parameters
    ----------
    n : int
        The number of bins.
    hurst : float, default 0.8
        The Hurst parameter H, strictly between 0 and 1. A value of 0.5 gives white noise, and
        larger values give long memory.
    seed : int or numpy.random.Generator, optional
        The source of randomness. The same integer always gives the same series.

    Returns
    -------
    numpy.ndarray
        `n` values of a process with mean 0 and variance 1. Under long memory, the mean of one
        sample can lie well away from 0.

    Examples
    --------
    >>> noise = mrad.fgn(10_000, hurst=0.7, seed=0)
    >>> noise.shape, round(float(noise.std()), 1)
    ((10000,), 1.0)
    """
    n, hurst = check_count("n", n), check_fraction("hurst", hurst)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, least=0)
    half = fft.next_fast_len(n, real=True)
    # For fGn the embedding is non-negative definite at every H; only rounding goes below zero.
    eigenvalues = np.maximum(fft.dct(autocovariance(np.arange(half + 1), hurst), type=1), 0)
    noise = np.random.default_rng(seed).standard_normal(2 * half + 2).view(np.complex128)
    noise[[0, -1]] = noise[[0, -1]].real * math.sqrt(2)
    noise *= np.sqrt(eigenvalues * half)
    return fft.irfft(noise, overwrite_x=True)[:n].copy()


def fbm(n: int, hurst: float = 0.8, seed: int | np.random.Generator | None = None) -> Floats:
    """Simulate fractional Brownian motion (fBm), the running sum of `fgn`.

    The simulation is exact. The variance at time t is `t^2H` (Definition 1 in section 3.1 of the
    paper).

    Parameters
    ----------
    n : int
        The number of steps.
    hurst : float, default 0.8
        The Hurst parameter H, strictly between 0 and 1. A value of 0.5 gives Brownian motion.
    seed : int or numpy.random.Generator, optional
        The source of randomness. The same integer always gives the same path.

    Returns
    -------
    numpy.ndarray
        The path at times 1 to `n`. Its value at time 0, which is 0, is left out.

    Examples
    --------
    >>> path = mrad.fbm(1_000, hurst=0.8, seed=0)
    >>> bool((path == mrad.fgn(1_000, hurst=0.8, seed=0).cumsum()).all())
    True
    """
    return np.cumsum(fgn(n, hurst, seed))
