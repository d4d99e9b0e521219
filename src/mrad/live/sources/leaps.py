"""One record dated far ahead would close every bin up to it, so a leap needs a second witness."""

import numpy as np

from mrad._base.arrays import Ints
from mrad.inputs.samples import Samples, concatenated

# A row more than this many bins after the one before it has leapt.
LEAP_BINS = 16


class Leaps:
    """Drops a row that leaps ahead of both its neighbours in its series."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Ints, Samples]] = {}

    def holds(self, title: str) -> bool:
        return title in self._held

    def believed(self, samples: Samples, index: Ints, before: int | None) -> tuple[Samples, int]:
        """The rows to take now, and how many were dropped. A last row that leaps is held back.

        `index` has each row's bin, and `before` is the bin that the series had reached.
        """
        if held := self._held.pop(samples.title, None):
            index, samples = np.append(held[0], index), concatenated([held[1], samples])
        leapt = np.diff(index, prepend=index[0] if before is None else before) > LEAP_BINS
        stray = np.append(np.diff(index) < -LEAP_BINS, False)
        stray[int(before is None) :] &= leapt[int(before is None) :]
        if leapt[-1]:
            self._held[samples.title] = index[-1:], samples.rows(slice(-1, None))
        kept = ~stray
        kept[-1] = not leapt[-1]
        return samples.rows(kept), int(stray.sum())


def witnessed(ends: Ints, last: int, now: int, leap: int) -> int:
    """The latest of `ends` within `leap` of `now`, or of a time that two records in a row reach.

    `last` is the end of the record before these.
    """
    agreed = max(now, int(np.minimum(ends, np.append(last, ends[:-1])).max()))
    return int(ends.max(initial=0, where=ends <= agreed + leap))
