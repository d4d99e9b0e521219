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
    return _rare_runs(values, values[1:] == values[:-1], 1)


def interpolated_bins(values: Floats) -> Flags:
    """Sloping straight lines far longer than the series' others, to single precision."""
    steps = np.diff(values)
    straight = np.abs(np.diff(steps)) <= 4 * np.finfo(np.float32).eps * np.abs(values[1:-1])
    sloping = np.abs(steps[1:]) > 4 * np.finfo(np.float32).eps * np.abs(values[1:-1])
    return _rare_runs(values, straight & sloping, 2)


def _rare_runs(values: Floats, alike: Flags, lag: int) -> Flags:
    starts, ends = runs(alike)
    lengths, rare = ends + lag - starts, np.zeros(len(values), bool)
    usual = np.sort(lengths)[-5] if len(lengths) >= 5 and lag == 1 else 1
    for index in np.flatnonzero(lengths >= max(STUCK_BINS, STUCK_RATIO * usual)):
        rare[starts[index] : ends[index] + lag] = True
    return rare & (np.count_nonzero(~rare & ~np.isnan(values)) >= LEAST_BINS)


def flattened(residual: Floats, stuck: Flags) -> Floats:
    """A stuck stretch has no cycle, and subtracting one would leave its negative there."""
    for start, end in zip(*runs(stuck), strict=True):
        residual[start:end] = residual[start:end].mean()
    return residual
