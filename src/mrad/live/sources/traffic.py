"""Packets and flow records into bins that close on the clock."""

import time
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad._base.errors import ParameterError
from mrad._base.quantities import UNITS
from mrad._base.units import NANOSECONDS
from mrad.inputs.binning.axis import Axis
from mrad.inputs.binning.tally import merged, tally_records
from mrad.inputs.captures.framing import Framer
from mrad.inputs.captures.reader import as_records
from mrad.inputs.flows.layout import Layout
from mrad.inputs.flows.parser import Parser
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
        self._parser = Parser(layout, self._reader.wanted) if layout and self._reader else None
        self._lost, self._usual = np.zeros((0, 2), np.int64), deque[float](maxlen=64)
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
        if not self._parser or not self._reader:
            if not item:
                self._framer = Framer()
            yield from (joined([as_records(frames)]) for frames in self._framer.feed(item))
            return
        reader = self._reader
        for frame, broken in self._parser.parse(item):
            batch = reader.records(frame) if len(frame) else None
            self.counts["malformed"] += len(broken) + reader.faulty
            recent = self._lost[self._lost[:, 1] > (self._memory.next or 0) * self._step]
            self._lost = np.concatenate([recent, *reader.lost])
            reader.faulty, reader.quiet, reader.lost = 0, [], []
            yield from [batch] if batch else ()

    def _incomplete(self, packets: Floats, first: int) -> Flags:
        """The bins from `first` in which the log skipped records, and that are lower than usual."""
        starts = (first + np.arange(len(packets)))[:, None] * self._step
        lost = ((self._lost[:, 0] < starts + self._step) & (self._lost[:, 1] > starts)).any(axis=1)
        self._usual.extend(packets[~lost].tolist())
        if lost.any():
            lost &= packets <= np.quantile(self._usual or packets, 0.25)
        return np.asarray(lost)

    def _closed(self, stop: int) -> Iterator[News]:
        while self._started and (first := max(self._memory.next or 0, self._whole_from)) < stop:
            last, step, reader = min(stop, first + MOST_BINS), self._step, self._reader
            zone, relative = (
                (reader.zone, reader.relative)
                if reader
                else (self._options.timezone or "UTC", False)
            )
            measures = self._options.columns or (reader.measures if reader else MEASURES)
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
            records, unknown = (
                joined(due or [no_flows()]),
                self._incomplete(counts.values[:, 0].sum(axis=0), first),
            )
            counts.values[:, :, unknown] = np.nan
            for at in (first + np.flatnonzero(~unknown)).tolist():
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
                else Series(np.zeros(axis.bins), axis.clock, name, labels, (), UNITS[name])
            )
        sizes = Counter[str]()
        for series in found.values():
            sizes[str(series.labels)] += series.values.sum()
        for series in sorted(found.values(), key=lambda series: -sizes[str(series.labels)]):
            yield series
            if watched is None or series.title in watched:
                groups[series.title] = series.name, series.labels
