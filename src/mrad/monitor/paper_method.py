"""The paper's SWA, one bin at a time."""

import math

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import kernel
from mrad.monitor.kernels import END, FIRED, NOW, ONSET, QUIET, RESOLVED, SCORE, SIGN

HURST, MEAN, STD, THRESHOLD = range(4)


@kernel
def slide(
    values: Floats, lengths: Ints, model: Floats, rings: Floats, state: Floats
) -> tuple[int, int]:
    """As `stepping.advance`. The rings hold prefix sums of the series and of its known bins."""
    mask, hurst = rings.shape[1] - 1, model[HURST]
    whole = lengths**hurst
    for i in range(len(values)):
        now, known = int(state[NOW]) + 1, not math.isnan(values[i])
        total = rings[0, now - 1 & mask] + ((values[i] - model[MEAN]) / model[STD] if known else 0)
        count = rings[1, now - 1 & mask] + known
        rings[0, now & mask], rings[1, now & mask], state[NOW] = total, count, now
        best, window = 0.0, 1
        for k in range(len(lengths) if known else 0):
            length = lengths[k]
            if length > now:
                break
            seen, spread = count - rings[1, now - length & mask], whole[k]
            if seen < length:
                spread = (
                    seen**hurst if hurst >= 0.5 else min(seen**0.5, spread + (length - seen) ** 0.5)
                )
            z = (total - rings[0, now - length & mask]) / spread
            if abs(z) > abs(best):
                best, window = z, length
        if known:
            state[SCORE] = abs(best) / model[THRESHOLD]
            flagged = abs(best) > model[THRESHOLD]
            if flagged and not state[SIGN]:
                state[SIGN], state[ONSET] = np.sign(best), now - window
                return i + 1, FIRED
            if state[SIGN] and not flagged:
                state[SIGN], state[END] = 0, now - 1
                return i + 1, RESOLVED
    return len(values), QUIET
