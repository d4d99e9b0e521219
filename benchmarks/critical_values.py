"""Regenerate the scan's critical_values.json: `python -m benchmarks.critical_values`.

On Gaussian noise with a known spectrum, the peaks of |z| above s over windows of eight bins or
more number about exp(log_peaks) s^k exp(-s^2 / 2). Each cell is set so that this law matches the
simulated chance of any such peak, where that is from 2% to 20%. A cell's standard error is
from 0.07 to 0.2, which moves a threshold by under 0.03.
"""

import json
from pathlib import Path

import numpy as np
from scipy import fft

import mrad.detection.scan
from benchmarks.parallel import each
from mrad.background.precision import Whitener
from mrad.detection.scan.calibration import peak_shape
from mrad.detection.scan.search import best_windows
from mrad.detection.scan.shifts import SHORT_OCTAVES
from mrad.noise.fractional import spectral_density

OCTAVES = (4, 6, 8, 10, 12, 14, 16, 18)
HURSTS = (0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.4)
CHANCES = np.array([0.2, 0.1, 0.05, 0.02])


def model(bins, hurst):
    """fGn, or above H = 1 its running sum."""
    frequencies = np.arange(1, bins) / (2 * bins)
    if hurst <= 1:
        density = spectral_density(frequencies, min(hurst, 0.995))
    else:
        density = spectral_density(frequencies, hurst - 1) / np.sin(np.pi * frequencies) ** 2
    return Whitener(np.append(0, 1 / density))


def draw(whitener, random):
    """Gaussian noise with the whitener's covariance."""
    spread = np.sqrt(1 / np.where(whitener.weights > 0, whitener.weights, np.inf))
    return fft.idct(spread * random.standard_normal(whitener.bins), norm="ortho")


def maxima(octave, hurst, count, seed=0):
    bins, random = 1 << octave, np.random.default_rng([seed, octave, int(100 * hurst)])
    whitener = model(bins, hurst)
    floors = np.where(np.arange(octave + 1) < SHORT_OCTAVES, np.inf, np.sqrt(octave))
    found = []
    for _ in range(count):
        sums = whitener.sums(draw(whitener, random))
        windows = np.array(best_windows(sums, whitener, floors), int).reshape(-1, 2)
        found.append(np.abs(whitener.scores(sums, *windows.T.copy())).max(initial=0))
    return np.array(found)


def log_peaks(octave, hurst):
    scores = np.quantile(maxima(octave, hurst, min(4000, 1 << 27 - octave)), 1 - CHANCES)
    return np.mean(np.log(-np.log1p(-CHANCES)) - [peak_shape(s) for s in scores])


def main():
    cells = [(octave, hurst) for octave in OCTAVES for hurst in HURSTS]
    rows = np.reshape(each(log_peaks, cells), (len(OCTAVES), -1)).round(2).tolist()
    axes = [[round(model(1 << octave, h).smoothness, 3) for h in HURSTS] for octave in OCTAVES]
    table = {"log2_bins": OCTAVES, "smoothness": axes, "log_peaks": rows}
    path = Path(mrad.detection.scan.__file__).with_name("critical_values.json")
    path.write_text(json.dumps(table).replace("], ", "],\n ") + "\n")


if __name__ == "__main__":
    main()
