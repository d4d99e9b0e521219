"""Round lengths to mark on an axis of windows."""

from collections.abc import Sequence

import numpy as np

from mrad._base.units import DAY, format_duration, format_quantity
from mrad.series import Series

ROUND_SECONDS = (
    *(step * 10.0**power for power in range(-9, 0) for step in (1, 3)),
    *(1, 3, 10, 30, 60, 180, 600, 1800, 3600, 3 * 3600, 8 * 3600),
    *(days * DAY for days in (1, 3, 7, 28, 91, 365)),
)


def window_ticks(series: Series, windows: Sequence[float], most: int) -> list[tuple[float, str]]:
    """Each mark's place, where a window is at its own index, and its text."""
    seconds, sizes = series.bin_seconds, np.log(windows)
    if not seconds:
        rows = range(0, len(windows), -(-len(windows) // most))
        return [(row, window_length(series, windows[row])) for row in rows]
    ticks = [(0.0, format_duration(windows[0] * seconds))]
    for length in ROUND_SECONDS:
        place = float(np.interp(np.log(length / seconds), sizes, range(len(windows)), -1, -1))
        if place - ticks[-1][0] >= max(len(windows) / most, 0.9):
            ticks.append((place, format_duration(length)))
    return ticks


def window_length(series: Series, bins: float) -> str:
    return series.duration(bins) if series.clock or bins < 1000 else format_quantity(bins)
