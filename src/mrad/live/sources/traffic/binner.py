"""Bins of packets or flows that close a fixed time after the stream has passed them."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.quantities import UNITS
from mrad.inputs.binning.axis import Axis
from mrad.inputs.binning.tally import Counts, merged, tally_records
from mrad.inputs.records import MEASURES, Records, joined, no_flows
from mrad.inputs.splits import Split
from mrad.live.sources.feed import Context, Late, News
from mrad.live.sources.memory import TrafficMemory
from mrad.live.sources.traffic.groups import Groups
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.traffic.recent import clipped
from mrad.traffic.sample import thinned

# Bins close in runs of at most this many, so an alert is explained before its past is forgotten.
MOST_BINS = 64
# Records are counted exactly in lots of this many. For the search, at most the second number wait.
LOT, MOST_WAITING = 1 << 17, 1 << 20


class Binner:
    """A bin closes `allowance` nanoseconds after its end. An empty one is zero.

    The `late` binner waits longer than the prompt one, and so sees what that one missed.
    """

    def __init__(
        self,
        context: Context,
        memory: TrafficMemory,
        splits: tuple[Split, ...],
        columns: tuple[str, ...],
        allowance: int,
        late: bool,
    ) -> None:
        assert memory.step
        self.memory, self.allowance, self._step, self._late = memory, allowance, memory.step, late
        self._context, self._splits = context, splits
        self.groups = Groups(context, memory, splits, columns, late)
        self.clock, self.measures = Clock(0, memory.step), columns or MEASURES
        # Spans in which records may have been lost; and those that never were, as a clock stepped.
        self.lost, self.doubted, self.skipped = np.zeros((3, 0, 2), np.int64)
        self._new, self._waiting = list[Records](), list[Records]()
        self._counts: list[tuple[int, Counts]] = []
        self._usual = deque[float](maxlen=MOST_BINS)

    def begin(self, first: int) -> None:
        """The stream is whole from bin `first`. What came before is unknown, and not zero."""
        self.memory.next = max(self.memory.next or 0, first)

    def closed_at(self, now: Ints) -> Ints:
        """The instant up to which bins are closed, at each of these stream times."""
        return np.maximum((now - self.allowance) // self._step, self.memory.next or 0) * self._step

    def add(self, batch: Records, now: Ints) -> None:
        """`now` is the stream's time when each record came. What lies in closed bins is left
        out.
        """
        closed = self.closed_at(now)
        timely = (batch.ends if batch.are_flows else batch.times) >= closed
        if len(batch := clipped(batch.where(timely), closed[timely], 2**62)):
            self._new.append(batch)
        if sum(map(len, self._new)) >= LOT:
            self._count(int(now[-1]) // self._step + MOST_BINS)

    def close(self, stop: int) -> Iterator[News]:
        """The bins before bin `stop`."""
        step = self._step
        while (first := self.memory.next) is not None and first < stop:
            if len(
                skipped := self.skipped[
                    (self.skipped[:, 0] <= first * step) & (self.skipped[:, 1] > first * step)
                ]
            ):
                self.memory.next = -(-int(skipped.max()) // step)
                continue
            ahead = self.skipped[self.skipped[:, 0] > first * step, 0] // step
            last = int(ahead.min(initial=min(stop, first + MOST_BINS)))
            self._count(last + MOST_BINS)
            yield from self._closed(first, last)

    def _axis(self, first: int, stop: int) -> Axis:
        start, end = first * self._step, stop * self._step
        return Axis(
            replace(self.clock, start_ns=start),
            stop - first,
            start,
            end,
            self.measures,
            self._splits,
            (),
            (),
            (),
        )

    def _count(self, stop: int) -> None:
        """Count the new records up to bin `stop`, and keep a sample of them for the search."""
        if not self._new:
            return
        first, records, edge = self.memory.next or 0, joined(self._new), stop * self._step
        ends = records.ends if records.are_flows else records.times
        stop = max(min(stop, int(ends.max()) // self._step + 1), first + 1)
        self._counts.append(
            (
                first,
                tally_records([records], self._axis(first, stop), 0, stop - first, "the stream", 0),
            )
        )
        self._new = [rest] if len(rest := clipped(records.where(ends >= edge), edge, 2**62)) else []
        self._waiting.append(clipped(records.where(records.times < edge), 0, edge))
        if sum(map(len, self._waiting)) > MOST_WAITING:
            self._waiting = [thinned(joined(self._waiting), self._step, MOST_WAITING // 4)]

    def _closed(self, first: int, last: int) -> Iterator[News]:
        axis, step = self._axis(first, last), self._step
        parts = [counts.between(first - start, last - start) for start, counts in self._counts]
        self._counts = [(start, c) for start, c in self._counts if start + c.values.shape[2] > last]
        empty = tally_records([], axis, 0, axis.bins, "", 0)
        found = {series.title: series for _, series in merged([empty, *parts], axis)}
        packets = sum(
            (
                np.pad(
                    p.values[:, 0].sum(axis=0), (p.first, axis.bins - p.first - p.values.shape[2])
                )
                for p in parts
            ),
            np.zeros(axis.bins),
        )
        unknown = self._incomplete(packets, first)
        due = joined(
            [part for batch in self._waiting if len(part := batch.within(axis.start, axis.end))]
            or [no_flows()]
        )
        self._waiting = [
            part for batch in self._waiting if len(part := batch.within(axis.end, 2**62))
        ]
        for at in np.flatnonzero(~unknown).tolist():
            start = axis.start + at * step
            yield from self.groups.add(due.within(start, start + step), axis.clock.skip(at))
        self.memory.next = last
        for series in self._all_series(found, axis):
            known = replace(series, values=np.where(unknown, np.nan, series.values))
            yield Late(known) if self._late else known

    def _incomplete(self, packets: Floats, first: int) -> Flags:
        """The bins from `first` in which records were lost, and that are no higher than usual."""
        starts = (first + np.arange(len(packets)))[:, None] * self._step
        spans = np.concatenate([self.lost, self.doubted])
        lost = ((spans[:, 0] < starts + self._step) & (spans[:, 1] > starts)).any(axis=1)
        self.lost = self.lost[self.lost[:, 1] > starts[-1]]
        self._usual.extend(packets[~lost].tolist())
        if lost.any():
            lost &= packets <= np.quantile(self._usual or packets, 0.5)
        return np.asarray(lost)

    def _all_series(self, found: dict[str, Series], axis: Axis) -> Iterator[Series]:
        """A known group that is silent is at zero. New groups come last, the busiest first."""
        groups, watched = self.memory.groups, self._context.watched
        for title, (name, labels) in list(groups.items()):
            if watched is not None and title not in watched:
                del groups[title]
            elif title in found:
                yield found.pop(title)
            else:
                yield Series(np.zeros(axis.bins), axis.clock, name, labels, (), UNITS[name])
        sizes = Counter[str]()
        for series in found.values():
            sizes[str(series.labels)] += series.values.sum()
        for series in sorted(found.values(), key=lambda series: -sizes[str(series.labels)]):
            yield series
            if watched is None or series.title in watched:
                groups[series.title] = series.name, series.labels
