"""Choosing a bin width for packets, flows and raw events."""

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.units import NANOSECONDS
from mrad.series.grid import ROUND_WIDTHS

# More bins than this sharpen no onset that matters, and fewer leave too little to learn from.
MOST_BINS, MOST_SPLIT_BINS, LEAST_BINS = 40_000, 4_000, 256
# With fewer records in a bin, its count is mostly chance.
RECORDS_A_BIN = 20
FINEST = 1_000_000


def choose_width(span: int, records: int, resolution: int, split: bool) -> int:
    """A round width in nanoseconds that is a whole number of the clock's ticks."""
    if not span:
        return max(NANOSECONDS, resolution)
    widths = ROUND_WIDTHS[(ROUND_WIDTHS >= FINEST) & (ROUND_WIDTHS % resolution == 0)]
    if not len(widths):
        return resolution
    wanted = max(span / (MOST_SPLIT_BINS if split else MOST_BINS), RECORDS_A_BIN * span / records)
    index = min(
        np.searchsorted(widths, wanted), np.searchsorted(widths, span / LEAST_BINS, "right") - 1
    )
    return int(widths[max(index, 0)])


def resolution(times: Ints) -> int:
    """The clock's tick: the coarsest of 1 ns, 10 ns, ... 1 s and 1 min that divides the times."""
    common = int(np.gcd.reduce(times[:4096]))
    return max(
        tick for tick in (*(10**p for p in range(10)), 60 * NANOSECONDS) if not common % tick
    )
