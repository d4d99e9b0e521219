"""From a window's normal score to the chance that a clean series has any window as strong."""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy import special

from mrad._base.arrays import Floats

# The scan's share of alpha. It has the most, since a faint shift needs all its power.
SCAN_SHARE = 0.7
# Peaks of a two-parameter Gaussian field above s number about s^k exp(-s^2 / 2), with k from -1
# for independent scores to 3 for Brownian ones.
PEAK_POWER = 2
# The table is for a known spectrum. A short series may hide a bend in its own, and fitting again
# without a marginal candidate makes that look stronger. Both are worth about this in log peaks.
REFIT = 0.7
# A series of more bins than this shows its bend, and the allowance falls in proportion.
HIDING_BINS = 8192


@dataclass(frozen=True)
class Calibration:
    """For `bins` known bins; a long window's peaks number exp(`log_peaks`) s^k exp(-s^2 / 2)."""

    bins: int
    log_peaks: float

    def exceedances(self, scores: Floats) -> Floats:
        """How many windows as striking a clean series has on average, over the scan's share."""
        return np.exp(self.log_peaks + peak_shape(np.maximum(scores, 2))) / SCAN_SHARE

    def critical(self, alpha: float) -> float:
        """The normal score whose p-value is `alpha`."""
        depth = self.log_peaks - math.log(-math.log1p(-alpha) * SCAN_SHARE)
        # With k = 2 the equation is x exp(-x) = exp(-depth) / 2 in x = s^2 / 2.
        return math.sqrt(-2 * special.lambertw(-math.exp(-max(depth, 1)) / 2, -1).real)


def peak_shape(scores: Floats) -> Floats:
    return PEAK_POWER * np.log(scores) - scores**2 / 2


def calibrate(bins: int, smoothness: float) -> Calibration:
    """Interpolate the table that benchmarks/critical_values.py simulates."""
    octaves, axes, log_peaks = _table()
    column = np.array([np.interp(smoothness, *row) for row in zip(axes, log_peaks, strict=True)])
    slope = (column[-1] - column[len(column) // 2]) / (octaves[-1] - octaves[len(column) // 2])
    beyond = max(math.log2(bins) - octaves[-1], 0)
    allowance = REFIT * min(HIDING_BINS / bins, 1)
    known = float(np.interp(math.log2(bins), octaves, column) + slope * beyond)
    return Calibration(bins, known + allowance)


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    table = json.loads((files(__package__) / "critical_values.json").read_text())
    return np.array(table["log2_bins"]), np.array(table["smoothness"]), np.array(table["log_peaks"])
