"""When strong windows are so common that they are the background.

Some traffic is Gaussian in its body and yet jumps a few dozen times a month. No quantile sees
that. The sign of it is a crowd of pieces that only just pass the search's floor: real events are
few, and have no reason to gather there.
"""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats

# Windows up to each of these levels are compared with each other: up to 3 bins, 63, and longer.
CLASSES = (1, 5, math.inf)
# Pieces up to this multiple of the floor are marginal, and this many of them can still be events.
MARGINAL = 1.4
SEVERAL = 5
# A crowd says nothing of a window this many times longer than all its marginal pieces.
REACH = 8
# The mean excess over the floor, as a share of it. The bounds keep strong events from setting it.
EXCESS_RANGE = (0.08, 0.4)


@dataclass(frozen=True)
class Crowd:
    """Background pieces up to `reach` bins long: `rate` a bin, exponential over `floor`."""

    rate: float = 0.0
    floor: float = 0.0
    excess: float = 1.0
    reach: float = math.inf

    def expected(self, height: float, bins: int) -> float:
        """How many of them exceed `height` in `bins` bins."""
        return bins * self.rate * math.exp(min((self.floor - height) / self.excess, 0))


def length_class(level: int) -> int:
    return next(index for index, longest in enumerate(CLASSES) if level <= longest)


def fit_crowd(heights: Floats, floor: float, bins: int) -> Crowd:
    marginal = np.count_nonzero(heights < MARGINAL * floor)
    if marginal <= SEVERAL:
        return Crowd()
    # Under an exponential law, counts in two bands of equal width fall by exp(-width / excess).
    width = (MARGINAL - 1) * floor
    beyond = np.count_nonzero(heights < floor + 2 * width) - marginal
    fall = math.log(max(marginal / (beyond + 0.5), 1.01))
    excess = float(np.clip(width / fall, *(floor * np.array(EXCESS_RANGE))))
    return Crowd((marginal - SEVERAL) / -math.expm1(-width / excess) / bins, floor, excess)
