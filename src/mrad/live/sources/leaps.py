"""Times that leap. One record dated far ahead would close every bin up to it, so a leap ahead
needs a second witness, and a step back a third.
"""

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.units import DAY, NANOSECONDS
from mrad.inputs.samples import Samples, concatenated

# A row more than this many bins after the one before it has leapt.
LEAP_BINS = 16
# A clock was set back if this many records go on from there, and it is by less than a day.
LEAST_RUN, LONGEST_STEP = 3, DAY * NANOSECONDS
MOST_HELD = 1 << 16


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


def is_daylight_saving(step: int, zone: str | None) -> bool:
    """Whether a step back is the hour that repeats, which times in a known zone only seem to
    make.
    """
    return zone is not None and abs(step - 3600 * NANOSECONDS) < 120 * NANOSECONDS


class Setbacks:
    """Rows that go on in order, but from an earlier time, show that their clock was set back.

    A series is then moved ahead by as much, until its clock leaps forward again.
    """

    def __init__(self, shifts: dict[str, list[int]], longest: int) -> None:
        self._shifts, self._longest = shifts, longest
        self._late: dict[str, tuple[Ints, Samples]] = {}
        # Rows that are read again after a restart are behind too, but by no step.
        self.armed: set[str] = set()

    def shift(self, title: str) -> int:
        """In bins."""
        return self._shifts[title][1] if title in self._shifts else 0

    def settled(self, title: str) -> None:
        """A row came in time, so the late ones before it were only late."""
        self.armed.add(title)
        if self._late:
            self._late.pop(title, None)

    def forward(self, title: str, leap: int) -> None:
        """A leap ahead of as many bins undoes the step back."""
        shift = self.shift(title)
        if shift > 0 and abs(leap - shift) <= shift // 10:
            del self._shifts[title]

    def stepped(self, late: Samples, index: Ints, before: int) -> Samples | None:
        """The rows of the run, if these late ones complete one that shows a step."""
        held = self._late.pop(late.title, None)
        if held and held[0][-1] <= index[0]:
            index, late = np.append(held[0], index), concatenated([held[1], late])
        if (
            late.title not in self.armed
            or before - index[0] > self._longest
            or np.any(np.diff(index) < 0)
        ):
            return None
        if len(np.unique(index)) < LEAST_RUN:
            self._late[late.title] = index[-MOST_HELD:], late.rows(slice(-MOST_HELD, None))
            return None
        self._shifts[late.title] = [before, self.shift(late.title) + before - int(index[0])]
        return late
