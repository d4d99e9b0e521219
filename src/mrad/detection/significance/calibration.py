"""From a window's normal score to the chance that a clean series has any window as strong."""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats


class Shares(NamedTuple):
    """The shares of alpha. The scan has the most, since a faint shift needs all its power."""

    scan: float = 0.55
    level: float = 0.3
    plateau: float = 0.05
    surplus: float = 0.05
    spread: float = 0.05


SHARES = Shares()
# Peaks of a two-parameter Gaussian field above s number about s^k exp(-s^2 / 2), with k from -1
# for independent scores to 3 for Brownian ones.
PEAK_POWER = 2
# The table is for a known spectrum. Fitting again without a marginal candidate makes it look a
# little stronger, which is worth about this much in log peaks.
REFIT = 0.2


@dataclass(frozen=True)
class Calibration:
    """For `bins` known bins; a long window's peaks number exp(`log_peaks`) s^k exp(-s^2 / 2)."""

    bins: int
    log_peaks: float

    def exceedances(self, score: float) -> float:
        """How many windows as striking a clean series has on average, over the scan's share."""
        return math.exp(self.log_peaks + peak_shape(max(abs(score), 2))) / SHARES.scan

    def critical(self, alpha: float) -> float:
        """The normal score whose p-value is `alpha`."""
        score, depth = 5.0, self.log_peaks - math.log(-math.log1p(-alpha) * SHARES.scan)
        for _ in range(12):
            score = math.sqrt(max(2 * (depth + PEAK_POWER * math.log(score)), 4))
        return score


def peak_shape(score: float) -> float:
    return PEAK_POWER * math.log(score) - score**2 / 2


def calibrate(bins: int, smoothness: float) -> Calibration:
    """Interpolate the table that benchmarks/critical_values.py simulates."""
    octaves, axes, log_peaks = _table()
    column = np.array([np.interp(smoothness, *row) for row in zip(axes, log_peaks, strict=True)])
    slope = (column[-1] - column[-4]) / (octaves[-1] - octaves[-4])
    beyond = max(math.log2(bins) - octaves[-1], 0)
    return Calibration(
        bins, float(np.interp(math.log2(bins), octaves, column) + slope * beyond + REFIT)
    )


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    table = json.loads((files(__package__) / "critical_values.json").read_text())
    return np.array(table["log2_bins"]), np.array(table["smoothness"]), np.array(table["log_peaks"])
