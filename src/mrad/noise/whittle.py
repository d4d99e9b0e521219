"""Whittle's estimate of the Hurst parameter."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, optimize

from mrad._base.arrays import Flags, Floats, Ints
from mrad.noise.fractional import autocovariance, spectral_density

HURST_RANGE = (0.001, 0.999)
# Frequencies within this ratio share a band. The spectrum is flat across one to a part in 10^5,
# and a fit then costs the same at any length.
BAND_RATIO = 1.005


def whittle(values: Floats) -> tuple[float, float]:
    """The H that maximises Whittle's likelihood, and its standard error."""
    known = ~np.isnan(values)
    centred = np.where(known, values - np.nanmean(values), 0)
    ordinates = (len(values) - 1) // 2
    periodogram = np.abs(fft.rfft(centred / np.abs(centred).max())[1 : ordinates + 1]) ** 2
    steps = np.arange(math.log(ordinates) / math.log(BAND_RATIO))
    starts = np.unique(BAND_RATIO**steps // 1).astype(np.int64) - 1
    counts = np.diff(starts, append=ordinates)
    power = np.add.reduceat(periodogram, starts) / counts + np.finfo(float).eps
    expected = _expected_periodogram(known, starts, counts)

    def deviance(hurst: float) -> float:
        spectrum = expected(hurst)
        scale = np.average(power / spectrum, weights=counts)
        return math.log(scale) + float(np.average(np.log(spectrum), weights=counts))

    hurst = float(optimize.minimize_scalar(deviance, bounds=HURST_RANGE, method="bounded").x)
    nudge = HURST_RANGE[0] / 2
    score = np.log(expected(hurst + nudge) / expected(hurst - nudge)) / (2 * nudge)
    information = counts @ (score - np.average(score, weights=counts)) ** 2
    return hurst, 1 / math.sqrt(information * known.mean())


def _expected_periodogram(known: Flags, starts: Ints, counts: Ints) -> Callable[[float], Floats]:
    """The periodogram's mean in each band as a function of H, up to a constant."""
    bins = len(known)
    if known.all():
        centres = (starts + (counts + 1) / 2) / bins
        return lambda hurst: spectral_density(centres, hurst)

    # Gaps move power between frequencies. Counting the pairs observed at each lag gives the
    # blurred spectrum exactly, so nothing has to be made up to fill them.
    size = fft.next_fast_len(2 * bins, real=True)
    pairs = fft.irfft(np.abs(fft.rfft(known.astype(float), size)) ** 2, size)[:bins]
    pairs[1:] *= 2

    def blurred(hurst: float) -> Floats:
        covariance = autocovariance(np.arange(bins), hurst)
        covariance -= covariance @ pairs / pairs.sum()  # The sample mean was removed.
        spectrum = fft.rfft(covariance * pairs).real[1 : counts.sum() + 1]
        return np.maximum(np.add.reduceat(spectrum, starts) / counts, np.finfo(float).eps)

    return blurred
