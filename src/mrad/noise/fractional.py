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
    """`n` bins of exact fGn with mean 0 and variance 1, by circulant embedding."""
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
    """Exact fBm at times 1 to `n`: the running sum of `fgn` with the same seed."""
    return np.cumsum(fgn(n, hurst, seed))
