"""Tall events with no sharp edge, on a smooth background.

There a window's evidence is all in its edges, and a crossing that builds over a few bins has none.
It is plain from its level, which lies far outside the range that the series keeps to.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mrad._base.arrays import Flags, Floats, bridged, runs, thinned

# Above this H (see `smoothness`) a background is smooth.
SMOOTH = 0.95
# The share of alpha spent here, and the least score: a smooth series knows its own range poorly.
SHARE, LEAST_SCORE = 0.1, 4.5
# A crossing lasts while its score is above this share of its peak.
FOOT = 0.25


class Crossing(NamedTuple):
    """`exceedances` is how many as tall a clean series has, on average."""

    start: int
    end: int
    size: float
    exceedances: float


def find_crossings(values: Floats, usual: Flags, floor: float) -> list[Crossing]:
    """The crossings in `values`, against the spread of its `usual` bins.

    A Gaussian series crosses a level s about exp(-s^2 / 2) times as often as its median (Rice).
    """
    low, middle, high = np.quantile(thinned(np.where(usual, values, np.nan)), [0.16, 0.5, 0.84])
    # A spike does not move a median of five.
    level = (
        ndimage.median_filter(bridged(np.where(usual, values, np.nan)), 5, mode="mirror") - middle
    )
    returns = max(int(np.count_nonzero(np.diff(level > 0))), 16)
    crossings = []
    for sign, side in ((1, high - middle), (-1, middle - low)):
        scores = sign * level / max(float(side), float(high - low) / 2, 2 * math.sqrt(floor))
        free = np.ones(len(values), bool)
        tops = [
            a + int(scores[a:b].argmax()) for a, b in zip(*runs(scores > LEAST_SCORE), strict=True)
        ]
        for top in sorted(tops, key=lambda top: -float(scores[top])):
            if free[top]:
                starts, ends = runs(scores > np.minimum(FOOT * scores[top], LEAST_SCORE / 2))
                index = np.searchsorted(ends, top, "right")
                start, end = int(starts[index]), int(ends[index])
                free[start:end] = False
                exceedances = math.exp(-(float(scores[top]) ** 2) / 2) * returns / SHARE
                crossings.append(Crossing(start, end, float(level[start:end].mean()), exceedances))
    return crossings
