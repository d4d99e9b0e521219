"""One record dated far ahead would close every bin up to it, so a leap needs a second witness."""

import numpy as np

from mrad._base.arrays import Floats, Ints

# A row more than this many bins after the one before it has leapt.
LEAP_BINS = 16


class Leaps:
    """Drops a row that leaps ahead of both its neighbours in its series."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Ints, Floats]] = {}

    def believed(
        self, title: str, index: Ints, values: Floats, before: int | None
    ) -> tuple[Ints, Floats, int]:
        """The rows to take now, and how many were dropped. A last row that leaps is held back."""
        if held := self._held.pop(title, None):
            index, values = np.append(held[0], index), np.append(held[1], values)
        leapt = np.diff(index, prepend=index[0] if before is None else before) > LEAP_BINS
        stray = np.append(np.diff(index) < -LEAP_BINS, False)
        stray[int(before is None) :] &= leapt[int(before is None) :]
        if leapt[-1]:
            self._held[title] = index[-1:], values[-1:]
        kept = ~stray
        kept[-1] = not leapt[-1]
        return index[kept], values[kept], int(stray.sum())


def witnessed(ends: Ints, last: int, now: int, leap: int) -> int:
    """The latest of `ends` within `leap` of `now`, or of a time that two records in a row reach.

    `last` is the end of the record before these.
    """
    agreed = max(now, int(np.minimum(ends, np.append(last, ends[:-1])).max()))
    return int(ends.max(initial=0, where=ends <= agreed + leap))
