"""The parts of a series that are not noise at all: stuck stretches, and a steady climb."""

import numpy as np

from mrad._base.arrays import Flags, Floats, runs, thinned

# Noise moves one way in half the bins, and the smoothest cycle in not many more.
STEADY_SHARE = 0.9
# A run of one value is stuck if it is this long, and this many times the fifth longest.
STUCK_BINS, STUCK_RATIO = 16, 5
# The fewest bins to learn from.
LEAST_BINS = 64


def trend(values: Floats) -> Floats | float:
    """A straight line, if the series climbs or falls in nearly every bin, as a total does; else 0.

    Mirrored, such a series has a kink at each end that would pass for an event.
    """
    steps = thinned(np.diff(values[: 1 << 18]))
    if len(steps) < 32 or max(np.mean(steps > 0), np.mean(steps < 0)) < STEADY_SHARE:
        return 0.0
    return float(np.median(steps)) * (np.arange(len(values)) - len(values) / 2)


def stuck_bins(values: Floats) -> Flags:
    """Runs of one value far longer than the series' others: an outage, or a service not yet on."""
    starts, ends = runs(values[1:] == values[:-1])
    lengths, stuck = ends + 1 - starts, np.zeros(len(values), bool)
    usual = np.sort(lengths)[-5] if len(lengths) >= 5 else 1
    for index in np.flatnonzero(lengths >= max(STUCK_BINS, STUCK_RATIO * usual)):
        stuck[starts[index] : ends[index] + 1] = True
    return stuck & (np.count_nonzero(~stuck & ~np.isnan(values)) >= LEAST_BINS)


def flattened(residual: Floats, stuck: Flags) -> Floats:
    """A stuck stretch has no cycle, and subtracting one would leave its negative there."""
    for start, end in zip(*runs(stuck), strict=True):
        residual[start:end] = residual[start:end].mean()
    return residual
