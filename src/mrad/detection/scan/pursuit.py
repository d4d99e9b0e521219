"""Explaining a series one window at a time, so that each anomaly is counted once."""

import math
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats
from mrad.background.precision import Whitener
from mrad.detection.scan.search import best_windows

# Each round halves the best z. The tall excursions, which have the greatest, are already out.
MOST_ROUNDS = 3
# One edge is a step that lasts to the end, unless it comes within this share of the start.
OPENING_SHARE = 1 / 8
# A window's second edge must add this much to z squared. Otherwise it runs to an end of the series.
EDGE_COST = 10.0


class Window(NamedTuple):
    """`size` added to the normal scores of some bins, and its `z`."""

    start: int
    end: int
    size: float
    z: float


def removed(values: Floats, windows: list[Window]) -> Floats:
    values = values.copy() if windows else values
    for window in windows:
        values[window.start : window.end] -= window.size
    return values


def pursue(values: Floats, sums: Floats, whitener: Whitener, floors: Floats) -> list[Window]:
    """The windows that stand out, strongest first. Each round removes some and scans again."""
    windows = list[Window]()
    for _ in range(MOST_ROUNDS):
        if windows:
            sums = whitener.sums(removed(values, windows))
        taken, before = np.zeros(len(values), bool), len(windows)
        for span in best_windows(sums, whitener, floors):
            window = _window(sums, whitener, *span)
            if not taken[window.start : window.end].any():
                windows.append(window)
                taken[window.start : window.end] = True
        if len(windows) == before:
            break
    return windows


def _window(sums: Floats, whitener: Whitener, start: int, end: int) -> Window:
    bins = whitener.bins
    starts, ends = np.array([[start, start, 0], [end, bins, end]])
    fits = whitener.scores(sums, starts, ends) ** 2
    best = np.argmax(fits + EDGE_COST * ((starts == 0) | (ends == bins)))
    start, end = int(starts[best]), int(ends[best])
    if not whitener.weights[0] and (start == 0 or end == bins):
        # With the mean unknown, a rise from some bin on is the same as a fall up to it.
        edge = min(start or end, bins - 1)
        start, end = (0, edge) if edge < OPENING_SHARE * bins else (edge, bins)
    total, energy = float(sums[end] - sums[start]), whitener.energy(start, end)
    return Window(start, end, total / energy, total / math.sqrt(energy))
