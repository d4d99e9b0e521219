"""A multiresolution median transform: at each scale, a few bins against the many around them.

Medians keep edges sharp and ignore whatever is much shorter than their window, so a tall event
shows at its own scale and casts no echo on the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrad._base.arrays import Floats

# Each scale is this many times the last, since a median needs three values.
RATIO = 3
# The surroundings of a cell are this many cells: 16 windows, of which an event may fill under half.
SURROUNDINGS = 49
# Cells stop growing while there are still this many, so that their peaks can be counted.
LEAST_CELLS = 64
# The square of this still fits single precision.
LARGEST = float(np.finfo(np.float32).max) ** 0.5


@dataclass(frozen=True, eq=False)
class Contrast:
    """The median of `width` bins less that of their surroundings, which is `usual`.

    There is one of `values` for each `cell` bins.
    """

    width: int
    cell: int
    values: Floats
    usual: Floats


def contrasts(values: Floats) -> Iterator[Contrast]:
    """The scales of `values`, which have no gaps. The last sets them against zero.

    They have single precision, which halves the memory that a long series needs.
    """
    cells: Floats = values.clip(-LARGEST, LARGEST).astype(np.float32)
    cell = 1
    usual = _median(cells, SURROUNDINGS)
    yield Contrast(1, 1, cells - usual, usual)
    while True:
        smooth = _median_of_three(cells)
        yield Contrast(RATIO * cell, cell, smooth - usual, usual)
        if len(cells) < RATIO * LEAST_CELLS:
            yield Contrast(RATIO * cell, cell, smooth, 0 * smooth)
            return
        cells, cell = (
            smooth[np.minimum(np.arange(1, len(cells) + 1, RATIO), len(cells) - 1)],
            cell * RATIO,
        )
        usual = _median(cells, SURROUNDINGS)


def _median(values: Floats, width: int) -> Floats:
    if len(values) <= width:
        return np.full_like(values, np.median(values))
    return ndimage.median_filter(values, width, mode="mirror")


def _median_of_three(values: Floats) -> Floats:
    """At either end the three slide inwards, so that a last spike is still a spike."""
    if len(values) < RATIO:
        return np.full_like(values, np.median(values))
    before, after = values[:-2], values[2:]
    inner = np.clip(values[1:-1], np.minimum(before, after), np.maximum(before, after))
    return np.pad(inner, 1, "edge")
