"""Whittle's estimate of the Hurst parameter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from mrad._base.arrays import Flags, Floats, Ints
from mrad.noise.fractional import autocovariance, spectral_density

HURST_RANGE = (0.001, 0.999)
# Frequencies within this ratio share a band. The spectrum is flat across one to a part in 10^5,
# and a fit then costs the same at any length.
BAND_RATIO = 1.005
# H is differentiated by this step, and moves by at most the second in one iteration.
NUDGE, LONGEST_STEP = 1e-4, 0.2
MOST_STEPS = 40


class WhittleFit(NamedTuple):
    """H, the log spectrum there, and that logarithm's derivative in H less its mean."""

    hurst: float
    logs: Floats
    slope: Floats


def fit_bands(
    power: Floats,
    counts: Floats,
    spectrum: Callable[[float], Floats],
    bounds: tuple[float, float],
    tolerance: float = NUDGE,
) -> WhittleFit:
    """Maximise Whittle's likelihood by Fisher scoring, with the scale profiled out.

    `power` is the mean of `counts` ordinates in each band, and `spectrum(H)` its expectation up
    to a constant.
    """
    hurst, shares = 0.75, counts / counts.sum()
    for attempt in range(MOST_STEPS):
        logs = np.log(spectrum(hurst))
        slope = (np.log(spectrum(hurst + NUDGE)) - logs) / NUDGE
        slope -= shares @ slope
        tilted = shares * power * np.exp(-logs)
        tilted /= tilted.sum()
        curvature = max(tilted @ (slope - tilted @ slope) ** 2, shares @ slope**2)
        step = np.clip(tilted @ slope / curvature, -LONGEST_STEP, LONGEST_STEP)
        better = float(np.clip(hurst + step, *bounds))
        if abs(better - hurst) < tolerance or attempt == MOST_STEPS - 1:
            break
        hurst = better
    return WhittleFit(hurst, logs, slope)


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
    fit = fit_bands(power, counts.astype(float), expected, HURST_RANGE, tolerance=1e-6)
    return fit.hurst, 1 / math.sqrt(counts @ fit.slope**2 * known.mean())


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
