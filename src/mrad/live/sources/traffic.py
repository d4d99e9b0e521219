"""Packets and flow records into bins that close on the clock."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from mrad._base.errors import InputError, ParameterError
from mrad._base.units import NANOSECONDS
from mrad.attribution.culprits import attribute
from mrad.attribution.excess import Question, Scales
from mrad.attribution.pipeline import BASELINE, LEAST_BASELINE, epoch_text
from mrad.inputs.binning.axis import Axis
from mrad.inputs.binning.tally import merged, tally_records
from mrad.inputs.captures.framing import Framer
from mrad.inputs.captures.reader import as_records
from mrad.inputs.flows.parser import Layout, parse_block
from mrad.inputs.flows.reader import FlowReader
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records
from mrad.inputs.splits import Split
from mrad.live.sources.feed import FUTURE, Context, Feed
from mrad.live.sources.leaps import witnessed
from mrad.results.alert import Alert
from mrad.results.event import Attribution
from mrad.series import Series
from mrad.series.clock import Clock

# A bin's width and the allowance for late records, in seconds. A flow is logged when it ends, or
# after a timeout that is usually a minute.
PACKET_TIMING, FLOW_TIMING = (1, 2), (10, 120)
# For attribution, up to about this many records are kept from each of this many recent bins.
KEPT_RECORDS, KEPT_BINS = 1000, 600
MOST_BINS = 4096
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
        self._recent: deque[tuple[int, int, Records]] = deque()
        # The stream's own time: that of its latest record, plus the silence since.
        self._latest = self._last = self._silence = self._whole_from = 0
        self._started = False

    def take(self, item: bytes) -> Iterator[Series]:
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

    def idle(self, seconds: float) -> Iterator[Series]:
        self._silence += round(seconds * NANOSECONDS)
        return self._closed((self._latest + self._silence - self._late) // self._step)

    def finish(self) -> Iterator[Series]:
        """The last bin is partial, and a flow log's last stretch lacks its open flows."""
        return self._closed((self._latest - (self._late if self._layout else 0)) // self._step)

    def attribute(self, series: Series, alert: Alert, first: int) -> Attribution | None:
        start = first // self._step + alert.start_bin
        end = first // self._step + (alert.end_bin or alert.raised_bin + 1)
        earliest = start - max(BASELINE * (end - start), LEAST_BASELINE)
        kept = [
            (at, weight, records) for at, weight, records in self._recent if earliest <= at < end
        ]
        bins, weights = (np.array([entry[k] for entry in kept]) for k in (0, 1))
        inside = bins >= start
        if not inside.any() or inside.all():
            return None
        edges = np.append(bins, bins[-1] + 1) * self._step
        heights = (weights * side / side.sum() for side in (inside, ~inside))
        scales = Scales(
            [Question(series.name, series.labels, edges, *heights)], self._splits, 0, self._step
        )
        scales.add(_joined(records for _, _, records in kept))
        since = (
            epoch_text((start - 1) * self._step),
            epoch_text((end + 1) * self._step) if alert.end_bin else None,
        )
        up, dated = alert.direction == "up", bool(series.clock and series.clock.timezone)
        return attribute(scales.answers[0], 1 if up else -1, since if up and dated else None)

    def _records(self, item: bytes) -> Iterator[Records]:
        if not self._layout or not self._reader:
            if not item:
                self._framer = Framer()
            yield from (_joined([as_records(frames)]) for frames in self._framer.feed(item))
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

    def _closed(self, stop: int) -> Iterator[Series]:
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
            counts = tally_records(self._pending, axis, 0, axis.bins, "the stream", 0)
            self._remember(first, last)
            later = (batch.within(last * step, 2**63 - 1) for batch in self._pending)
            self._pending, self._memory.next = [batch for batch in later if len(batch)], last
            found = {series.title: series for _, series in merged([counts], axis)}
            # A group that was seen before and is silent now is at zero.
            groups = self._memory.groups
            for title, (name, labels) in groups.items():
                found.setdefault(title, Series(np.zeros(axis.bins), clock, name, labels))
            for title, series in found.items():
                if len(groups) < self.context.memory.most:
                    groups.setdefault(title, (series.name, series.labels))
                yield series

    def _remember(self, first: int, last: int) -> None:
        """Every k-th record of each bin, with k as its weight."""
        empty = Records(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 5), np.int64))
        records = _joined(self._pending) if self._pending else empty
        index = records.times // self._step
        order = np.argsort(index, kind="stable")
        edges = np.searchsorted(index[order], np.arange(first, last + 1))
        for at in range(last - first):
            rows = order[edges[at] : edges[at + 1]]
            weight = len(rows) // KEPT_RECORDS + 1
            sample = (
                column[rows[::weight]] if len(column) else column
                for column in vars(records).values()
            )
            self._recent.append((first + at, weight, Records(*sample)))
        while len(self._recent) > KEPT_BINS + last - first:
            self._recent.popleft()


def _joined(batches: Iterable[Records]) -> Records:
    columns = zip(*(vars(batch).values() for batch in batches), strict=True)
    return Records(*(np.concatenate(parts) for parts in columns))
