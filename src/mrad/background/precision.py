"""The background's inverse covariance P, applied through the cosine transform.

The cosine transform mirrors the series at both ends, so no jump joins its end to its start.
"""

import numpy as np
from scipy import fft

from mrad._base.arrays import Floats, prefix_sums
from mrad._base.kernels import kernel


class Whitener:
    """P for a series of `len(weights)` bins; `weights` are its eigenvalues, slowest first."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.bins = bins = len(weights)
        terms = np.zeros(bins)
        terms[:-1] = weights[1:] / np.sin(np.arange(1, bins) * (np.pi / (2 * bins)))
        # b'Pb for a window of each length on the mirrored circle, leaving out the mean's weight.
        self.energies = prefix_sums(fft.dst(terms, type=3, overwrite_x=True))
        self.energies /= 2 * bins

    @property
    def smoothness(self) -> float:
        """About the H of the fGn whose windows gain evidence with length as fast as these do."""
        if self.bins < 16:
            return 1.0
        long = max(self.bins // 8, 4)
        return 1 - float(np.log(self.energies[long] / self.energies[2]) / (2 * np.log(long / 2)))

    def precision(self, values: Floats) -> Floats:
        """P times `values`."""
        coefficients = fft.dct(values, norm="ortho")
        coefficients *= self.weights
        return fft.idct(coefficients, norm="ortho", overwrite_x=True)

    def energy(self, start: int, end: int) -> float:
        """b'Pb for the window b from `start` to `end`."""
        return window_energy(self.energies, self.weights[0], start, end)


@kernel
def window_energy(energies: Floats, mean_weight: float, start: int, end: int) -> float:
    """b'Pb: the window's own energy, its covariance with its mirror image, and the mean's part."""
    bins = len(energies) - 1
    near = energies[min(2 * start, 2 * (bins - start))]
    far = energies[min(2 * end, 2 * (bins - end))]
    across = energies[min(start + end, 2 * bins - start - end)]
    return (
        energies[end - start] + (near + far) / 2 - across + mean_weight * (end - start) ** 2 / bins
    )
