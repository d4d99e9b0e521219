"""The background's inverse covariance P, applied through the cosine transform.

The cosine transform mirrors the series at both ends, so no jump joins its end to its start.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrad._base.arrays import Floats, Ints, prefix_sums
from mrad._base.kernels import kernel

# An awkward length costs several times as much. So a longer series than this is continued by its
# mirror image, to a quick length and by at least one part in MARGIN, which hardly moves z.
EXACT_BINS = 4096
MARGIN = 16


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
        self._gains = weights
        if bins > EXACT_BINS and fft.next_fast_len(bins) > bins:
            size = fft.next_fast_len(bins + bins // MARGIN, real=True)
            self._gains = np.interp(np.arange(size) * (bins / size), np.arange(bins), weights)

    @property
    def smoothness(self) -> float:
        """About the H of the fGn whose windows gain evidence with length as fast as these do."""
        if self.bins < 16:
            return 1.0
        long = max(self.bins // 8, 4)
        return 1 - float(np.log(self.energies[long] / self.energies[2]) / (2 * np.log(long / 2)))

    def precision(self, values: NDArray[np.floating[Any]]) -> Floats:
        """P times `values`."""
        size = len(self._gains)
        terms = fft.dct(np.pad(values, (0, size - self.bins), "symmetric"), overwrite_x=True)
        terms *= self._gains
        result = fft.idct(terms, overwrite_x=True)[: self.bins]
        if size > self.bins:
            result += self.weights[0] * values.mean() - result.mean()
        return result

    def sums(self, values: Floats) -> Floats:
        """The prefix sums of P times `values`. A window's evidence is a difference of two."""
        return prefix_sums(self.precision(values))

    def scores(self, sums: Floats, starts: Ints, ends: Ints) -> Floats:
        """z of each window."""
        return _scores(sums, self.energies, self.weights[0], starts, ends)

    def energy(self, start: int, end: int) -> float:
        """b'Pb for the window b from `start` to `end`."""
        return window_energy(self.energies, self.weights[0], start, end)


@kernel
def _scores(sums: Floats, energies: Floats, mean_weight: float, starts: Ints, ends: Ints) -> Floats:
    scores = np.empty(len(starts))
    for i in range(len(starts)):
        scores[i] = window_score(sums, energies, mean_weight, starts[i], ends[i])
    return scores


@kernel
def window_score(sums: Floats, energies: Floats, mean_weight: float, start: int, end: int) -> float:
    if end - start == len(sums) - 1 and not mean_weight:
        return 0.0
    return (sums[end] - sums[start]) / math.sqrt(window_energy(energies, mean_weight, start, end))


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
