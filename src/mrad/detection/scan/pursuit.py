"""Explaining a series one window at a time, so that each anomaly is counted once."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad.background.local_scale import Spread
from mrad.background.precision import Whitener
from mrad.detection.scan.candidates import Window, removed
from mrad.detection.scan.search import best_windows, score

# Each round halves the best z, which normal scores keep under about a hundred.
MOST_ROUNDS = 8
# One edge is a step that lasts to the end, unless it comes within this share of the start.
OPENING_SHARE = 1 / 8
# An edge just short of either end of the series must add this much to z squared.
EDGE_COST = 10.0


@dataclass(frozen=True)
class View:
    """A series as the scan sees it: gaps `filled`, and the prefix `sums` of P times that."""

    filled: Floats
    whitener: Whitener

    @cached_property
    def sums(self) -> Floats:
        return prefix_sums(self.whitener.precision(self.filled))


def pursue(view: View, spread: Spread, floors: Floats) -> tuple[list[Window], View]:
    """The windows that stand out, strongest first, and what they leave.

    Each round removes the best windows and scans again.
    """
    whole, windows = view, list[Window]()
    for _ in range(MOST_ROUNDS):
        taken, before = np.zeros(len(view.filled), bool), len(windows)
        for span in best_windows(view.sums, view.whitener, spread, floors):
            window = _window(view, spread, *span)
            if not taken[window.start : window.end].any():
                windows.append(window)
                taken[window.start : window.end] = True
        if len(windows) == before:
            break
        view = View(removed(whole.filled, windows), whole.whitener)
    return windows, view


def _window(view: View, spread: Spread, start: int, end: int) -> Window:
    bins = view.whitener.bins
    near = (end - start) // 8
    wider = 0 if start <= near else start, bins if bins - end <= near else end
    if wider[1] - wider[0] < bins or view.whitener.weights[0]:
        fits = (score(view.sums, view.whitener, *span) ** 2 for span in (wider, (start, end)))
        if next(fits) + EDGE_COST > next(fits):
            start, end = wider
    if not view.whitener.weights[0] and (start == 0 or end == bins):
        # With the mean unknown, a rise from some bin on is the same as a fall up to it.
        edge = min(start or end, bins - 1)
        start, end = (0, edge) if edge < OPENING_SHARE * bins else (edge, bins)
    z = score(view.sums, view.whitener, start, end)
    size = z / math.sqrt(view.whitener.energy(start, end))
    return Window(start, end, size, z / spread.of(start, end))
