"""Filling missing bins with what their surroundings predict, so that they carry no evidence."""

import numpy as np
from scipy.linalg import lapack

from mrad._base.arrays import Flags, Floats, Ints, bridged, runs
from mrad.background.precision import Whitener

# The fill stops when what is left could add no more than about this to any z squared.
TOLERANCE = 0.5
# A straight line is a good start, and the first few steps remove what a window could notice.
MOST_STEPS = 6


def predicted(values: Floats, whitener: Whitener) -> Floats:
    """`values` with each missing bin at its conditional mean, where P times the series is zero.

    Conjugate gradients, preconditioned in each gap by a tridiagonal likeness of P.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    at = np.flatnonzero(missing)
    filled = bridged(values)
    factors = lapack.dpttrf(*_likeness(missing, at, whitener))[:2]
    residual = -whitener.precision(filled)[at]
    direction = lapack.dpttrs(*factors, residual)[0]
    left, probe = residual @ direction, np.zeros(len(values), np.float32)
    for _ in range(MOST_STEPS):
        if left < TOLERANCE:
            break
        probe[at] = direction
        image = whitener.precision(probe)[at]
        step = left / (direction @ image)
        filled[at] += step * direction
        residual -= step * image
        steered = lapack.dpttrs(*factors, residual)[0]
        left, before = residual @ steered, left
        direction = steered + left / before * direction
    return filled


def _likeness(missing: Flags, at: Ints, whitener: Whitener) -> tuple[Floats, Floats]:
    """A matrix that agrees with P on one bin and on a half sine across the whole gap."""
    starts, ends = runs(missing)
    lengths = np.repeat(ends - starts, ends - starts)
    bins, single = whitener.bins, whitener.energies[1]
    slowest = whitener.weights[np.clip(bins // (lengths + 1), min(8, bins - 1), bins - 1)]
    slowest = np.minimum(slowest, single)
    stiffness = (single - slowest) / 2
    joined = np.append(np.diff(at) == 1, False)
    return np.full(len(at), single), (-stiffness * joined)[: max(len(at) - 1, 1)]
