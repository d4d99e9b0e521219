"""When the bins of timed rows close. What they then hold is worked out as for a file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS, format_duration
from mrad._base.warnings import warn
from mrad.inputs.binning.rows import (
    LEAST_GAPS,
    event_sums,
    is_regular,
    is_whole_slots,
    leading_slots,
    nearest_slots,
    slots_per_bin,
    widened,
)
from mrad.inputs.options import Options
from mrad.inputs.samples import Samples, concatenated
from mrad.live.sources.counters import Counters
from mrad.live.sources.feed import Context
from mrad.live.sources.leaps import LEAP_BINS, LEAST_RUN, LONGEST_STEP, Leaps, Setbacks
from mrad.live.sources.memory import RowAxis
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.series.grid import Grid, fit_grid

# Rows that are further apart than this share of a bin have one each.
SINGLE = 0.7
# Gaps that differ by at most this share are a poller's. Otherwise it takes this many to tell.
EVEN, ENOUGH_GAPS = 0.1, 64
# A longer silence between raw events, in bins, is missing and not zero. This bounds the memory.
MOST_EMPTY = 1 << 20


@dataclass(frozen=True)
class Spacing:
    """What a stream's first rows show: the `slots` that they keep to, unless they are `events`.

    `first` is the earliest time. Until the spacing is `certain`, raw events may pass for a poller.
    """

    slots: Clock
    first: int
    events: bool
    certain: bool

    @classmethod
    def of(cls, times: Ints, clock: Clock, step: int | None) -> "Spacing | None":
        """From the `times` of one series, on a `clock` of any step. None if they are too few."""
        distinct, enough = np.unique(times), 2 if step else 3
        if len(distinct) < enough:
            return None
        gaps = np.diff(distinct)
        typical = int(np.quantile(gaps, 0.5, method="lower"))
        if step and len(gaps) > 1 and gaps.min() > 1.5 * step:
            apart = format_duration(typical / NANOSECONDS)
            raise ParameterError(f"the rows are {apart} apart, so --bin cannot be less than that")
        # A row dated far from the rest says nothing of their spacing.
        reach = float(LEAP_BINS * len(gaps) * typical)
        near = np.sort(times[np.abs(times - distinct[len(gaps) // 2]) <= reach])
        if len(distinct := np.unique(near)) < enough:
            return None
        gaps, grid = np.diff(near), fit_grid(distinct)
        even = len(gaps) >= LEAST_GAPS and np.ptp(gaps) <= EVEN * typical
        slots = replace(clock, start_ns=grid.start_ns, step_ns=grid.step_ns)
        if not is_regular(np.diff(distinct)):
            slots = replace(slots, step_ns=typical)
        return cls(
            slots, int(near[0]), not is_regular(gaps), bool(even or len(gaps) >= ENOUGH_GAPS)
        )

    def is_single(self, step: int | None) -> bool:
        return not step or self.slots.step_ns > SINGLE * step


class RowBins:
    """A bin closes with the row in its last slot, or else when a row for a later bin comes."""

    def __init__(
        self, context: Context, options: Options, counters: Counters, spacing: Spacing | None
    ) -> None:
        """`spacing` may be None only if the saved axis has a single row in each bin."""
        self._counts, self._counters, self._leaps = context.counts, counters, Leaps()
        self._open: dict[str, Samples] = {}
        memory = context.memory.table
        cumulative = options.counter or (options.counter is None and context.memory.counters)
        self._events = bool(spacing and spacing.events and not cumulative)
        self._counting = not self._events
        if spacing and memory.axis and not is_whole_slots(spacing.slots, memory.axis.step):
            # A saved axis stands, even if its bins hold uneven numbers of rows.
            self._events = True
        if not memory.axis:
            assert spacing
            memory.axis = _new_axis(spacing, options.step, self._events)
        self._axis = axis = memory.axis
        self.setbacks = Setbacks(axis.shifts, LONGEST_STEP // axis.step)
        self._events &= not axis.single
        self._counting |= axis.single
        self._slots, self._factor, self._first = axis.clock, 1, 0
        if spacing and not axis.single:
            if not self._events:
                self._factor = slots_per_bin(spacing.slots, axis.step, "the source")
                # Slot 0 is the first of bin 0, though the rows may lag the bins' edges.
                width = axis.step // self._factor
                lag = (spacing.slots.start_ns - axis.origin + width // 10) % width - width // 10
                self._slots = replace(axis.clock, start_ns=axis.origin + lag, step_ns=width)
            self._first = int(self._slots_of(np.array([spacing.first]))[0])

    def take(self, samples: Samples, tally: bool) -> Iterator[Series]:
        """A row is in the `tally` of late and malformed ones for one of its columns only."""
        before = self._axis.next.get(samples.title)
        if before is not None and self._is_next(moved := self._moved(samples), before):
            self._axis.next[samples.title], samples = before + 1, moved
            self.setbacks.settled(samples.title)
            for ready in self._counters.take(samples):
                if len(ready.values) == 1:
                    yield Series(
                        ready.values,
                        self._axis.clock.skip(before),
                        ready.name,
                        ready.labels,
                        (),
                        self._unit(ready),
                    )
                else:
                    yield from self.closed(ready)
            return
        index = self._slots_of(samples.times) // self._factor
        jumps = (
            np.flatnonzero(
                (np.diff(index) < -LEAST_RUN)
                | (np.diff(index) > LEAST_RUN)
                & bool(self._axis.shifts or np.any(np.diff(index) < -LEAST_RUN))
            )
            + 1
        )
        for start, stop in pairwise([0, *jumps.tolist(), len(index)]):
            yield from self._take_run(samples.rows(slice(start, stop)), tally)

    def _moved(self, samples: Samples) -> Samples:
        if not self._axis.shifts or samples.times is None:
            return samples
        return replace(
            samples, times=samples.times + self.setbacks.shift(samples.title) * self._axis.step
        )

    def _take_run(self, samples: Samples, tally: bool) -> Iterator[Series]:
        """Rows with no jump in time between them."""
        title, before = samples.title, self._axis.next.get(samples.title)
        index = self._slots_of(self._moved(samples).times) // self._factor
        if (
            before is not None
            and index[0] < before - 1
            and (run := self.setbacks.stepped(samples, index, before))
        ):
            self._counts["late"] -= tally * (len(run.values) - len(index))
            warn(
                f"the clock of the source went back, at {self._axis.clock.time(before)}; its bins "
                "go on"
            )
            samples = run
        elif before is not None:
            self.setbacks.forward(title, int(index[0]) - before)
        samples = self._moved(samples)
        index = self._slots_of(samples.times) // self._factor
        samples, strays = self._leaps.believed(samples, index, before)
        self._counts["malformed"] += tally * strays
        if not len(slots := self._slots_of(samples.times)):
            return
        index = slots // self._factor
        # A row is late if its bin has closed, whether in this block or an earlier one.
        first = index[0] if before is None else before
        closed = np.maximum.accumulate(np.append(first, self._first_open(slots)))
        timely = index >= closed[:-1]
        self._counts["late"] += tally * int(np.sum(~timely))
        if timely.any():
            self.setbacks.settled(title)
            self._axis.next[samples.title] = int(closed[-1])
            samples = samples.rows(timely).in_order()
            for ready in self._counters.take(samples) if self._counting else [samples]:
                yield from self.closed(ready)

    def _unit(self, samples: Samples) -> str:
        return samples.unit_when(self._events or self._counters.includes(samples.title))

    def _is_next(self, samples: Samples, index: int) -> bool:
        """Whether this is just the one row of bin `index`: the usual case, which must be quick."""
        if len(samples.values) > 1 or not self._axis.single or self._leaps.holds(samples.title):
            return False
        return bool(self._slots_of(samples.times)[0] == index)

    def closed(self, samples: Samples) -> Iterator[Series]:
        """The bins that these rows complete. A counter's have been differenced."""
        title, stop = samples.title, self._axis.next[samples.title]
        if held := self._open.pop(title, None):
            samples = concatenated([held, replace(samples, values=samples.floats())]).in_order()
        index = self._slots_of(samples.times) // self._factor
        if (done := int(np.searchsorted(index, stop))) < len(index):
            self._open[title] = replace(samples, values=samples.floats()).rows(slice(done, None))
        reach = MOST_EMPTY if self._events else 1
        breaks = np.flatnonzero(np.diff(index[:done]) > reach) + 1
        for start, end in pairwise([0, *breaks.tolist(), done] if done else []):
            first, last = int(index[start]), int(index[end - 1]) + 1
            if self._events and end == done and stop - last < reach:
                last = stop
            values = self._values(samples.rows(slice(start, end)), first, last - first)
            yield Series(
                values,
                self._axis.clock.skip(first),
                samples.name,
                samples.labels,
                (),
                self._unit(samples),
            )

    def _values(self, samples: Samples, first: int, bins: int) -> Floats:
        """Of `bins` bins from `first`. A sum in the bin where the stream began lacks its start."""
        assert samples.times is not None
        mean = samples.is_averaged(self._counters.includes(samples.title))
        if self._events and mean:
            # A file sums these, but saved monitors have learned their means.
            index = np.append(self._slots_of(samples.times) - first, bins - 1)
            return Grid(0, self._axis.step, index).place(np.append(samples.floats(), np.nan))
        if self._events:
            values = event_sums(samples.times, samples.floats(), self._slots.skip(first), bins)
            partial = True
        else:
            index = self._slots_of(samples.times) - first * self._factor
            values = Grid(0, self._slots.step_ns, index).place(samples.floats())
            if self._factor == 1:
                return values
            values = np.append(values, np.full(bins * self._factor - len(values), np.nan))
            values, _ = widened(values, self._factor, 0, mean)
            partial = not mean and self._first % self._factor > 0
        if partial and first == self._first // self._factor:
            values[0] = np.nan
        return values

    def _slots_of(self, times: Ints | None) -> Ints:
        """For raw events, a slot is a whole bin."""
        assert times is not None
        if self._events:
            return (times - self._axis.origin) // self._axis.step
        return nearest_slots(times, self._slots)

    def _first_open(self, slots: Ints) -> Ints:
        """The first bin that is still open after a row in each of `slots`."""
        return slots if self._events else (slots + 1) // self._factor


def _new_axis(spacing: Spacing, step: int | None, events: bool) -> RowAxis:
    slots, single = spacing.slots, spacing.is_single(step)
    step = step or slots.step_ns
    if single:
        origin = slots.start_ns
    elif events:
        origin = spacing.first // step * step
    else:
        origin = slots.skip(-leading_slots(slots, step)).start_ns
    return RowAxis(step, single, origin, slots.timezone, slots.relative, {})
