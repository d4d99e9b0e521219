"""When strong windows are so common that they are the background.

Some traffic is Gaussian in its body and yet jumps a few dozen times a month. No quantile sees
that. The sign of it is many candidates that only just pass the search's floor: real events are
few, and have no reason to gather there.
"""

import math
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Floats

# Windows up to each of these octaves are compared with each other: up to 3 bins, 63, and longer.
CLASSES = (1, 5, math.inf)
# Candidates up to this multiple of the floor are marginal, and this many can still be events.
MARGINAL = 1.4
SEVERAL = 5
# The null says nothing of a window this many times longer than its marginal candidates.
REACH = 8
# The mean excess over the floor, as a share of it. The bounds keep strong events from setting it.
EXCESS_RANGE = (0.08, 0.4)


@dataclass(frozen=True)
class EmpiricalNull:
    """Background candidates up to `reach` bins long: `rate` a bin, exponential over `floor`."""

    rate: float = 0.0
    floor: float = 0.0
    excess: float = 1.0
    reach: float = math.inf

    def expected(self, height: float, bins: int) -> float:
        """How many of them exceed `height` in `bins` bins."""
        return bins * self.rate * math.exp(min((self.floor - height) / self.excess, 0))


def length_class(octave: int) -> int:
    return next(index for index, longest in enumerate(CLASSES) if octave <= longest)


def fit_null(heights: Floats, floor: float, bins: int) -> EmpiricalNull:
    marginal = np.count_nonzero(heights < MARGINAL * floor)
    if marginal <= SEVERAL:
        return EmpiricalNull()
    # Under an exponential law, counts in two bands of equal width fall by exp(-width / excess).
    width = (MARGINAL - 1) * floor
    beyond = np.count_nonzero(heights < floor + 2 * width) - marginal
    fall = math.log(max(marginal / (beyond + 0.5), 1.01))
    excess = float(np.clip(width / fall, *(floor * np.array(EXCESS_RANGE))))
    return EmpiricalNull((marginal - SEVERAL) / -math.expm1(-width / excess) / bins, floor, excess)
