"""The recent past of a stream, in memory that does not grow beyond a limit."""

from typing import Any

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad._base.errors import InputError
from mrad._base.units import DAY, NANOSECONDS, WEEK
from mrad.series import Series
from mrad.series.clock import Clock


class History:
    """Keeps at least the last `limit` bins before bin `end`, and which were in an incident."""

    def __init__(self, limit: int, values: Floats, abnormal: Flags, end: int) -> None:
        self.limit, self.end, self._size = limit, end, len(values)
        self._values, self._abnormal = np.array(values, float), np.array(abnormal, bool)

    def __len__(self) -> int:
        return min(self._size, self.limit)

    @property
    def first(self) -> int:
        return self.end - len(self)

    @property
    def values(self) -> Floats:
        return self._values[self._size - len(self) : self._size]

    @property
    def abnormal(self) -> Flags:
        return self._abnormal[self._size - len(self) : self._size]

    def extend(self, values: Floats) -> None:
        size, count = self._size, len(values)
        if size + count > len(self._values):
            size, room = len(self), count + max(len(self) // 2, 256)
            self._values, self._abnormal = (
                np.pad(self.values, (0, room)),
                np.pad(self.abnormal, (0, room)),
            )
        if count == 1:  # A live stream comes a bin at a time, and an index is faster than a slice.
            self._values[size] = values[0]
        else:
            self._values[size : size + count] = values
        self._size, self.end = size + count, self.end + count

    def span(self, start: int, end: int) -> slice:
        """Where the bins from `start` to `end` that are still kept lie in `values`."""
        return slice(max(start - self.first, 0), max(end - self.first, 0))

    def stored(self) -> dict[str, Any]:
        """The arguments that make it again."""
        kept = {"values": self.values, "abnormal": self.abnormal}
        return {"limit": self.limit, **kept, "end": self.end}


def placed(training: Series, clock: Clock | None) -> Floats:
    """The training values as the bins before bin 0 of `clock`. Whole weeks between are skipped."""
    if not clock or not training.clock or clock.relative or training.clock.relative:
        return training.values
    if clock.step_ns != training.clock.step_ns:
        raise InputError(
            f"the training trace has bins of {training.duration(1)}, unlike the stream; bin both "
            "alike"
        )
    if (seconds := len(training) * clock.bin_seconds) < 2 * DAY:
        return training.values
    period = (WEEK if seconds >= 2 * WEEK else DAY) * NANOSECONDS
    ends = training.clock.skip(len(training)).local_instants(1)[0]
    gap = round(int(clock.local_instants(1)[0] - ends) % period / clock.step_ns)
    return np.append(training.values, np.full(gap % max(period // clock.step_ns, 1), np.nan))
