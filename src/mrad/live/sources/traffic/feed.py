"""Packets and flow records into bins that close on the stream's own clock.

A record is late or not by the stream's time when it comes, so a replay gives what a pipe would.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS, format_duration
from mrad._base.warnings import warn
from mrad.inputs import records as key
from mrad.inputs.captures.framing import Framer
from mrad.inputs.captures.reader import as_records
from mrad.inputs.flows.layout import Layout
from mrad.inputs.flows.parser import Parser
from mrad.inputs.flows.reader import FlowReader
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records, joined
from mrad.inputs.splits import parse_splits
from mrad.live.sources.feed import FUTURE, Account, Context, Feed, News
from mrad.live.sources.leaps import is_daylight_saving
from mrad.live.sources.memory import TrafficMemory
from mrad.live.sources.traffic.binner import MOST_BINS, Binner
from mrad.live.sources.traffic.timekeeping import Timekeeper, ends_of
from mrad.monitor.trace import Trace
from mrad.results.alert import Alert
from mrad.series import Series

# A bin's width and the allowance for late records, in seconds. A flow is logged when it ends, or
# after a timeout that is usually a minute.
PACKET_TIMING = (1, 2)
FLOW_TIMING = (10, 120)
# The late binner first waits long enough for Zeek, which logs a half-open connection after five
# minutes. It waits longer, up to a limit, once this many records have come too late for it.
FIRST_LATENESS = 330 * NANOSECONDS
MOST_LATENESS = 3600 * NANOSECONDS
WITNESSES = 20


class RecordFeed(Feed):
    """Takes batches of `flows`, or of packets. No bin is narrower than `finest` unless asked."""

    def __init__(
        self,
        context: Context,
        options: Options,
        late: float | None,
        flows: bool,
        finest: int = 1,
        origins: bool = False,
    ) -> None:
        super().__init__(context)
        self._memory = context.memory.traffic
        self._options = options
        self._flows = flows
        width, seconds = FLOW_TIMING if flows else PACKET_TIMING
        self._step = self._memory.step = (
            self._memory.step or options.step or max(width * NANOSECONDS, finest)
        )
        allowance = round((seconds if late is None else late) * NANOSECONDS)
        splits = parse_splits(options.by, origins)
        if unknown := set(options.columns) - set(MEASURES):
            raise ParameterError(
                f"this input has no series {min(unknown)!r}; it has {', '.join(MEASURES)}"
            )
        self._binners = [Binner(context, self._memory, splits, options.columns, allowance, False)]
        if flows:
            memory = context.memory.late = context.memory.late or TrafficMemory(self._step)
            wait = max(memory.lateness, FIRST_LATENESS, 2 * allowance)
            self._binners.append(Binner(context, memory, splits, options.columns, wait, True))
        self._keeper = Timekeeper(self._memory, allowance, late is None, context.wall)
        self._tardy: list[int] = []
        self._whole_from = 0
        self.describe(options.timezone or "UTC", False, MEASURES)

    @property
    def step(self) -> int:
        return self._step

    @property
    def allowance(self) -> int:
        return self._binners[0].allowance

    @property
    def now(self) -> int:
        """By the source's clock; 0 before the first record."""
        return self._keeper.now - self._memory.skew if self._keeper.latest else 0

    @property
    def now_in_silence(self) -> int:
        """The same, counting all the silence since the last record."""
        return self._keeper.latest + self._keeper.silence - self._memory.skew

    def doubt(self, spans: Ints) -> None:
        """Records of these spans are missing for now. They replace the spans of the last call."""
        for binner in self._binners:
            binner.doubted = spans + np.array([self._memory.skew, 0])

    def trace(self, name: str, labels: Mapping[str, str], first: int, onset: int) -> Trace | None:
        binner = self._binners[0]
        return binner.groups.trace(name, labels, first, onset, binner.clock)

    def describe(self, zone: str | None, relative: bool, measures: tuple[str, ...]) -> None:
        for binner in self._binners:
            binner.clock = replace(binner.clock, timezone=zone, relative=relative)
            binner.measures = self._options.columns or measures
            binner.groups.is_skewed = bool(self.skew("")[1])

    def lose(self, spans: Ints) -> None:
        """Records of these spans of time may be missing."""
        for binner in self._binners:
            binner.lost = np.concatenate([binner.lost, spans + self._memory.skew])

    def take(self, item: Records) -> Iterator[News]:
        self.counts["read"] += len(item)
        sound = (item.times >= 0) & (ends_of(item) < self.context.wall.time_ns() + FUTURE)
        self.counts["malformed"] += int(np.sum(~sound))
        if sound.any():
            for batch in self._keeper.corrected(item.where(sound)):
                yield from self._taken(batch)

    def idle(self, seconds: float) -> Iterator[News]:
        self._keeper.wait(seconds)
        if self._keeper.now > self._keeper.latest + self.allowance:
            for batch in self._keeper.released():
                yield from self._taken(batch)
        yield from self._closed(self._keeper.now)

    def finish(self) -> Iterator[News]:
        """The last bin is partial, and a flow log's last stretch lacks its open flows."""
        for batch in self._keeper.released():
            yield from self._taken(batch)
        for binner in self._binners:
            yield from binner.close(
                (self._keeper.latest - self.allowance * self._flows) // self._step
            )

    def account(self, series: Series, alert: Alert, first: int, late: bool) -> Account:
        return self._binners[late].groups.account(series, alert, first)

    def adopt(self, context: Context) -> None:
        for binner in self._binners:
            binner.groups.adopt(context)

    def skew(self, title: str) -> tuple[int, int]:
        skew = self._memory.skew
        is_seasonal = is_daylight_saving(skew, self._options.timezone)
        return self._memory.skewed_from, 0 if is_seasonal else skew

    def _taken(self, batch: Records) -> Iterator[News]:
        ends = ends_of(batch)
        if not self._keeper.latest:
            for binner in self._binners:
                binner.begin(int(ends[0]) // self._step + 1)
            self._whole_from = (int(ends[0]) // self._step + 1) * self._step
        now, skipped = self._keeper.passing(ends)
        if skipped:
            warn(
                "the source's clock leapt "
                f"{format_duration((skipped[1] - skipped[0]) / NANOSECONDS)} ahead; that time is "
                "missing"
            )
            for binner in self._binners:
                binner.skipped = np.append(binner.skipped[-MOST_BINS:], [skipped], axis=0)
        closed = self._binners[0].closed_at(now)
        self.counts["late"] += int(
            np.sum((batch.times < closed) & (batch.times >= self._whole_from))
        )
        if self._flows and (missed := ends < closed).any():
            batch = replace(batch, keys=batch.keys.copy())
            batch.keys[:, key.FIELDS] |= key.IS_LATE * missed
            self._learn((now - ends)[missed & (ends >= self._whole_from)])
        cuts = np.flatnonzero(np.diff(now // (self._step * MOST_BINS))) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(batch)]):
            for binner in self._binners:
                binner.add(batch.part(start, stop), now[start:stop])
            yield from self._closed(int(now[stop]) if stop < len(batch) else self._keeper.now)

    def _learn(self, lateness: Ints) -> None:
        binner = self._binners[1]
        missed = lateness[(lateness > binner.allowance) & (lateness < MOST_LATENESS)]
        self._tardy += missed[:1000].tolist()
        if len(self._tardy) >= WITNESSES:
            binner.allowance = binner.memory.lateness = int(1.1 * np.quantile(self._tardy, 0.9))
            self._tardy.clear()
            warn(
                f"records come up to {format_duration(binner.allowance / NANOSECONDS)} late, and "
                "are now waited for"
            )

    def _closed(self, now: int) -> Iterator[News]:
        for binner in self._binners if self._keeper.latest else ():
            yield from binner.close((now - binner.allowance) // self._step)


class TrafficFeed(Feed):
    """The bytes of a capture, or of a flow log with this `layout`."""

    def __init__(
        self, context: Context, layout: Layout | None, options: Options, late: float | None
    ) -> None:
        super().__init__(context)
        self._framer = Framer()
        self._reader = FlowReader(layout.format, options) if layout else None
        self._parser = Parser(layout, self._reader.wanted) if layout and self._reader else None
        self.inner = self._records = RecordFeed(
            context, options, late, bool(layout), layout.format.finest if layout else 1
        )

    def take(self, item: bytes) -> Iterator[News]:
        if not self._parser or not (reader := self._reader):
            if not item:
                self._framer = Framer()
            for frames in self._framer.feed(item):
                yield from self._records.take(joined([as_records(frames)]))
            return
        for frame, broken in self._parser.parse(item):
            batch = reader.records(frame) if len(frame) else key.no_flows()
            self.counts["malformed"] += len(broken) + reader.faulty
            self._records.describe(reader.zone, reader.relative, reader.measures)
            for spans in reader.lost:
                self._records.lose(spans)
            reader.faulty = 0
            reader.quiet = []
            reader.lost = []
            yield from self._records.take(batch)
