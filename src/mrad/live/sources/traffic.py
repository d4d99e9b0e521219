"""Packets and flow records into bins that close on the clock."""

import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from mrad._base.errors import InputError, ParameterError
from mrad._base.units import NANOSECONDS
from mrad.inputs.binning.axis import Axis
from mrad.inputs.binning.tally import merged, tally_records
from mrad.inputs.captures.framing import Framer
from mrad.inputs.captures.reader import as_records
from mrad.inputs.flows.parser import Layout, parse_block
from mrad.inputs.flows.reader import FlowReader
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records, joined, no_flows
from mrad.inputs.splits import Split
from mrad.live.sources.feed import FUTURE, Account, Context, Feed, News
from mrad.live.sources.groups import Groups
from mrad.live.sources.leaps import witnessed
from mrad.results.alert import Alert
from mrad.series import Series
from mrad.series.clock import Clock

# A bin's width and the allowance for late records, in seconds. A flow is logged when it ends, or
# after a timeout that is usually a minute.
PACKET_TIMING, FLOW_TIMING = (1, 2), (10, 120)
# Bins close in runs of at most this many, so an alert is explained before its past is forgotten.
MOST_BINS = 64
# One record alone moves the stream's time by at most this, or by the allowance if that is more.
LEAP = 10 * NANOSECONDS


class TrafficFeed(Feed):
    """A capture, or a flow log with this `layout`. An empty bin is zero."""

    def __init__(
        self, context: Context, layout: Layout | None, options: Options, late: float | None
    ) -> None:
        super().__init__(context)
        self._memory = memory = context.memory.traffic
        self._layout, self._options, self._framer = layout, options, Framer()
        self._reader = FlowReader(layout.format, options) if layout else None
        width, allowance = FLOW_TIMING if layout else PACKET_TIMING
        finest = layout.format.finest if layout else 1
        self._step = memory.step = memory.step or options.step or max(width * NANOSECONDS, finest)
        self._late = round((allowance if late is None else late) * NANOSECONDS)
        self._splits = tuple(Split.parse(part) for text in options.by for part in text.split(","))
        if unknown := set(options.columns) - set(MEASURES):
            raise ParameterError(
                f"this input has no series {min(unknown)!r}; it has {', '.join(MEASURES)}"
            )
        self._pending: list[Records] = []
        self._groups = Groups(context, self._splits, self._step, options.columns)
        # The stream's own time: that of its latest record, plus the silence since.
        self._latest = self._last = self._silence = self._whole_from = 0
        self._started = False

    def take(self, item: bytes) -> Iterator[News]:
        for batch in self._records(item):
            self.counts["read"] += len(batch)
            ends = batch.ends if batch.are_flows else batch.times
            sound = (batch.times >= 0) & (ends < time.time_ns() + FUTURE)
            self.counts["malformed"] += int(np.sum(~sound))
            if not sound.any():
                continue
            if not self._started:  # What came before the first record is unknown, and not zero.
                self._started, self._whole_from = True, int(ends[sound].min()) // self._step + 1
                self._last = int(ends[sound].min())
            if self._memory.next is None:
                self._memory.next = self._whole_from
            closed = self._memory.next * self._step
            self.counts["late"] += int(
                np.sum(
                    sound & (batch.times < closed) & (batch.times >= self._whole_from * self._step)
                )
            )
            if (timely := sound & (ends >= closed)).any():
                self._pending.append(batch.where(timely))
                now, leap = self._latest + self._silence, max(self._late, LEAP)
                latest = witnessed(ends[timely], self._last, now, leap)
                self._last = int(ends[timely][-1])
                if latest > self._latest:
                    self._latest, self._silence = latest, 0
        yield from self._closed((self._latest + self._silence - self._late) // self._step)

    def idle(self, seconds: float) -> Iterator[News]:
        self._silence += round(seconds * NANOSECONDS)
        return self._closed((self._latest + self._silence - self._late) // self._step)

    def finish(self) -> Iterator[News]:
        """The last bin is partial, and a flow log's last stretch lacks its open flows."""
        return self._closed((self._latest - (self._late if self._layout else 0)) // self._step)

    def account(self, series: Series, alert: Alert, first: int) -> Account:
        return self._groups.account(series, alert, first)

    def _records(self, item: bytes) -> Iterator[Records]:
        if not self._layout or not self._reader:
            if not item:
                self._framer = Framer()
            yield from (joined([as_records(frames)]) for frames in self._framer.feed(item))
            return
        frame, broken = parse_block(item, self._layout, self._reader.wanted)
        self.counts["malformed"] += len(broken)
        parts = [frame]
        while parts:  # One bad record does not cost the others in its block.
            part = parts.pop()
            try:
                if len(part) and len(batch := self._reader.records(part)):
                    yield batch
            except InputError:
                self.counts["malformed"] += len(part) == 1
                parts += [part[len(part) // 2 :], part[: len(part) // 2]] * (len(part) > 1)
        self._reader.quiet.clear()
        self._reader.lost.clear()

    def _closed(self, stop: int) -> Iterator[News]:
        while self._started and (first := max(self._memory.next or 0, self._whole_from)) < stop:
            last, step, reader = min(stop, first + MOST_BINS), self._step, self._reader
            zone, relative = (
                (reader.zone, reader.relative)
                if reader
                else (self._options.timezone or "UTC", False)
            )
            measures = (
                self._options.columns or MEASURES[: 3 if reader and not reader.has_flags else 4]
            )
            clock = Clock(first * step, step, zone, relative)
            axis = Axis(
                clock, last - first, first * step, last * step, measures, self._splits, (), (), ()
            )
            due = [
                part
                for batch in self._pending
                if len(part := batch.within(first * step, last * step))
            ]
            counts = tally_records(due, axis, 0, axis.bins, "the stream", 0)
            records = joined(due or [no_flows()])
            for at in range(first, last):
                yield from self._groups.add(
                    records.within(at * step, (at + 1) * step), clock.skip(at - first)
                )
            later = (batch.within(last * step, 2**63 - 1) for batch in self._pending)
            self._pending, self._memory.next = [batch for batch in later if len(batch)], last
            yield from self._all_series({s.title: s for _, s in merged([counts], axis)}, axis)

    def _all_series(self, found: dict[str, Series], axis: Axis) -> Iterator[Series]:
        """A known group that is silent is at zero. New groups come last, the busiest first."""
        groups, watched = self._memory.groups, self.context.watched
        for title, (name, labels) in list(groups.items()):
            yield (
                found.pop(title)
                if title in found
                else Series(np.zeros(axis.bins), axis.clock, name, labels)
            )
        sizes = Counter[str]()
        for series in found.values():
            sizes[str(series.labels)] += series.values.sum()
        for series in sorted(found.values(), key=lambda series: -sizes[str(series.labels)]):
            yield series
            if watched is None or series.title in watched:
                groups[series.title] = series.name, series.labels
