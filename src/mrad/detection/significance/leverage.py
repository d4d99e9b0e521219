"""What a fitted cycle's own error costs a candidate that had no part in the fit.

A cycle fitted to T periods takes about 1/T of the noise in its band with it, so the spectrum comes
out too low there. A candidate that was left out of the fit also carries the cycle's error. As with
a deleted residual in regression, its z is too large by 1 / (1 - leverage).
"""

import numpy as np
from scipy import fft

from mrad._base.arrays import Floats
from mrad.background.cycles.seasonality import Cycle
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum

# That of two periods, the fewest that are fitted.
MOST_LEVERAGE = 0.5
# Beyond this many harmonics, an even sample of them stands for all.
MOST_LINES = 4096


class Leverage:
    """Of `cycles` that were fitted to `known` bins, for windows of the `whitener`'s series."""

    def __init__(
        self, cycles: list[Cycle], known: int, spectrum: Spectrum, whitener: Whitener
    ) -> None:
        # A week's harmonics include the day's, and each counts once.
        lines = np.unique(np.concatenate([[], *map(_harmonics, cycles)]).round(12))
        stride = (len(lines) // MOST_LINES) | 1
        self._angles, self._whitener = np.pi * lines[::stride], whitener
        variances = known * spectrum.at(lines[::stride])
        self._weights = 2 * stride / (variances * np.sin(self._angles) ** 2)

    def of(self, start: int, end: int) -> float:
        """The share of a window's whitened energy that lies at the cycles' harmonics."""
        shared = float(self._weights @ np.sin(self._angles * (end - start)) ** 2)
        return min(shared / self._whitener.energy(start, end), MOST_LEVERAGE)


def _harmonics(cycle: Cycle) -> Floats:
    """The frequencies that a cycle's profile has, in cycles a bin."""
    sizes = np.abs(fft.rfft(cycle.profile))[: int(cycle.period / 2) + 1]
    return (1 + np.flatnonzero(sizes[1:] > 1e-9 * sizes.max())) / cycle.period
