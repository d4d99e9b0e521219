"""The past of a stream in bounded memory: recent bins as they came, and older ones as means."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Flags, Floats, Ints, block_means, quantiles, runs
from mrad._base.errors import InputError
from mrad._base.units import DAY, NANOSECONDS, WEEK
from mrad.background.fluctuation import BODY
from mrad.background.transform import Transform
from mrad.background.trend import interpolated_bins
from mrad.series import Series
from mrad.series.clock import Clock

# The adaptive method keeps this many bins, which is a week of minutes, and up to so many cells.
RECENT = 10_240
MOST_CELLS = 2_048
# The seasonal baseline is worked out for CHUNK bins at a time, and old bins leave TRIM at a time.
# The grid is fixed, so that the sizes of a caller's blocks cannot matter.
CHUNK = 512
TRIM = 2 * CHUNK
# The first bins of an incident stay in what thresholds are learned from, or they could never rise
# above a series' habits.
BRIEF = 16
# Single precision has seven digits. A series that varies in fewer than the last four is kept as
# its difference from a typical value.
NARROW = 1e-3
LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Past:
    """The `values` from bin `first` on, and the start and end of each of their `incidents`.

    `cells` has the mean of each `cell` normal bins of the whole history, from cell `first_cell`.
    """

    values: Floats
    first: int
    incidents: list[list[int]]
    cells: Floats
    cell: int
    first_cell: int

    @cached_property
    def normal(self) -> Floats:
        return _without(self.values, self.first, self.incidents, 0)

    @cached_property
    def brief(self) -> Floats:
        return _without(self.values, self.first, self.incidents, BRIEF)

    @property
    def span(self) -> int:
        """How many bins the whole history has."""
        return max(len(self.values), int(np.count_nonzero(~np.isnan(self.cells))) * self.cell)


@dataclass
class History:
    """It reaches `limit` bins back from bin `end`. Beyond the `recent` ones it has only cells.

    `kept` holds the bins from `first` on, less `origin`, and then spare room. `cells` ends there.
    """

    limit: int
    recent: int
    cell: int
    first: int
    end: int
    kept: NDArray[np.floating[Any]]
    cells: Floats
    incidents: list[list[int]]
    origin: float = 0.0

    @classmethod
    def of(cls, values: Floats, end: int, limit: int, cell: int | None) -> "History":
        """With no `cell`, every bin is kept. Bins are exact until the history is made `compact`."""
        first = (end - len(values)) // (cell or 1) * (cell or 1)
        kept = np.append(np.full(end - len(values) - first, np.nan), values)
        return cls(
            limit,
            RECENT if cell and cell > 1 else limit,
            cell or 1,
            first,
            end,
            kept,
            np.zeros(0),
            [],
        )

    def __len__(self) -> int:
        return self.end - self.first

    @property
    def _room(self) -> int:
        """The most bins that it holds between two trims."""
        return self.recent + self.cell + TRIM

    def values(self, start: int | None = None) -> Floats:
        """From bin `start` on, as far as they are kept."""
        skipped = 0 if start is None else max(start - self.first, 0)
        return self.kept[skipped : len(self)].astype(float) + self.origin

    def at(self, bins: Ints) -> Floats:
        """The value of each of these bins; NaN if it is not kept."""
        kept = (self.first <= bins) & (bins < self.end)
        return np.where(
            kept, self.kept[(bins - self.first) * kept] + np.float64(self.origin), np.nan
        )

    def normal(self, start: int) -> Floats:
        values = self.values(start)
        return _without(values, self.end - len(values), self.incidents, 0)

    def extend(self, values: Floats) -> None:
        size, count = self.end - self.first, len(values)
        if size + count > len(self.kept):
            self.kept = np.pad(self.kept[:size], (0, count + TRIM))
        if count == 1:  # A live stream comes a bin at a time, and an index is faster than a slice.
            value = values[0] - self.origin
            self.kept[size] = self._held(values)[0] if abs(value) > LARGEST else value
        else:
            self.kept[size : size + count] = self._held(values)
        self.end += count

    def _held(self, values: Floats) -> Floats:
        largest = np.finfo(self.kept.dtype).max
        return (values - self.origin).clip(-largest, largest)

    def blank(self, start: int, end: int) -> None:
        """Make these bins missing, as far as they are kept."""
        self.kept[max(start - self.first, 0) : max(min(end, self.end) - self.first, 0)] = np.nan

    def trim(self) -> None:
        """Turn the bins that are no longer recent into cells."""
        if (count := (len(self) - self.recent) // self.cell * self.cell) <= 0:
            return
        if room := (self.limit - self.recent) // self.cell * (self.cell > 1):
            old = _without(
                self.kept[:count].astype(float) + self.origin, self.first, self.incidents, 0
            )
            self.cells = np.append(self.cells, block_means(old, self.cell))[-room:].copy()
        self.first += count
        self.kept[: len(self)] = self.kept[count : count + len(self)]
        if len(self.kept) > self._room:
            self.kept = self.kept[: self._room].copy()
        self.incidents = [span for span in self.incidents if span[1] > self.first]

    def compact(self) -> None:
        """Trim it, and keep its bins in single precision."""
        self.trim()
        values = self.values()
        if len(known := values[~np.isnan(values)]):
            low, middle, high = quantiles(known, [1 - BODY, 0.5, BODY])
            if not LARGEST * NARROW**2 > max(abs(low), abs(high)) > 1 / (LARGEST * NARROW**2):
                self.kept, self.origin = values, 0.0
                return
            self.origin = float(np.float32(middle)) * (high - low < NARROW * abs(middle))
        if self.kept.dtype != np.float32:
            self.kept = np.zeros(self._room, np.float32)
        self.kept[: len(values)] = self._held(values)

    def past(self, most: int) -> Past:
        """It has at most `most` bins, from the first normal one to the last.

        A gap that something filled with a straight line is missing again.
        """
        values = self.values()
        values[interpolated_bins(values)] = np.nan
        normal = _without(values, self.first, self.incidents, 0)
        known = np.flatnonzero(~np.isnan(normal))
        start, stop = (max(known[0], known[-1] + 1 - most), known[-1] + 1) if len(known) else (0, 0)
        cells = (
            np.append(self.cells, block_means(normal, self.cell)) if self.cell > 1 else self.cells
        )
        first_cell = self.first // self.cell - len(self.cells)
        return Past(
            values[start:stop],
            self.first + int(start),
            self.incidents,
            cells,
            self.cell,
            first_cell,
        )

    def shift(self, before: int, transform: Transform, change: float) -> None:
        """Add `change`, on the scale of `transform`, to all that came `before` a bin."""
        old = self.values()[: max(before - self.first, 0)]
        moved = transform.inverse(transform.forward(old) + change)
        self.kept[: len(old)] = self._held(np.maximum(moved, transform.least))
        self.cells = transform.inverse(transform.forward(self.cells) + change)


def cell_width(limit: int, clock: Clock | None) -> int:
    """The fewest bins to a cell for a history of `limit`. If it can, a cell divides the day."""
    if limit <= RECENT:
        return 1
    least = math.ceil(limit / MOST_CELLS)
    day = DAY * NANOSECONDS / clock.step_ns if clock else least
    return next((cell for cell in range(least, 2 * least) if day % cell == 0), least)


def abnormal_spans(flags: Flags, first: int) -> list[list[int]]:
    return (first + np.column_stack(runs(flags))).tolist()


def _without(values: Floats, first: int, incidents: list[list[int]], spared: int) -> Floats:
    values = values.copy()
    for start, end in incidents:
        values[max(start + spared - first, 0) : max(end - first, 0)] = np.nan
    return values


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
