"""The Hurst parameter from how wavelet coefficients grow with scale.

Haar's coefficients are used because for fGn their variance is proportional to 2^(j(2H - 1)) from
the first octave on, so no fine octave has to be discarded.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mrad._base.arrays import Floats

# An octave with fewer coefficients says little, and a level shift's two edges would dominate it.
LEAST_COEFFICIENTS = 8
# The robust variance ignores coefficients beyond this many standard deviations.
CUT = 3.0
# Of a normal variable within CUT: its variance, and the asymptotic efficiency of the estimate.
_KEPT = float(special.erf(CUT / math.sqrt(2)))
_EDGE = 2 * CUT * math.exp(-(CUT**2) / 2) / math.sqrt(2 * math.pi)
_CUT_VARIANCE = 1 - _EDGE / _KEPT
_CUT_FOURTH_MOMENT = 3 - (CUT**2 + 3) * _EDGE / _KEPT
_SLOPE = _KEPT * _CUT_VARIANCE - _EDGE * (CUT**2 - _CUT_VARIANCE) / 2
_CUT_EFFICIENCY = 2 * _SLOPE**2 / (_KEPT * (_CUT_FOURTH_MOMENT - _CUT_VARIANCE**2))


@dataclass(frozen=True)
class LogscaleDiagram:
    """The log2 variance of the coefficients at each octave, and the variance of that figure."""

    octaves: Floats
    energy: Floats
    uncertainty: Floats

    def hurst(self, span: slice = slice(None)) -> tuple[float, float]:
        """H and its standard error by weighted regression over a span of octaves."""
        weights = 1 / self.uncertainty[span]
        offsets = self.octaves[span] - np.average(self.octaves[span], weights=weights)
        information = weights @ offsets**2
        slope = (weights * offsets) @ self.energy[span] / information
        return float(slope + 1) / 2, 0.5 / math.sqrt(information)


def logscale_diagram(values: Floats, *, robust: bool) -> LogscaleDiagram:
    """Octaves that are too sparse, too gappy or without variation are left out."""
    rows = []
    smooth = values - np.nanmean(values)
    smooth /= np.nanmax(np.abs(smooth))
    for octave in range(1, len(values).bit_length()):
        left, right = smooth[: len(smooth) - 1 : 2], smooth[1::2]
        detail, smooth = (left - right) / math.sqrt(2), (left + right) / math.sqrt(2)
        squares = detail[~np.isnan(detail)] ** 2
        if len(squares) < LEAST_COEFFICIENTS:
            break
        variance = _robust_variance(squares) if robust else squares.mean()
        if variance > 0:
            half = len(squares) / 2 * (_CUT_EFFICIENCY if robust else 1)
            bias = special.digamma(half) - math.log(half)  # Of the log of a chi-square's mean.
            energy = (math.log(variance) - bias) / math.log(2)
            rows.append((octave, energy, special.zeta(2, half) / math.log(2) ** 2))
    return LogscaleDiagram(*np.array(rows).reshape(-1, 3).T)


def _robust_variance(squares: Floats) -> float:
    """Start from the median, then average what lies within CUT standard deviations."""
    variance = float(np.median(squares) / special.ndtri(0.75) ** 2)
    for _ in range(4):
        variance = float(squares[squares <= CUT**2 * variance].mean()) / _CUT_VARIANCE
    return variance
