"""Captures and flow logs alike: their records, and a first pass to learn what time they cover."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import UnnamedInputError
from mrad._base.units import counted
from mrad._base.warnings import collecting, warn
from mrad.inputs.binning.widths import resolution
from mrad.inputs.captures.reader import capture_records
from mrad.inputs.flows.layout import Layout
from mrad.inputs.flows.parser import Parser
from mrad.inputs.flows.reader import FlowReader
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records
from mrad.inputs.source import Source
from mrad.inputs.tables.times import bounds
from mrad.series.grid import STRAY_SHARE, STRAY_SPANS

# A flow log lacks the flows that were open at its ends. It is taken to be whole beyond this
# quantile of its packets' flow durations, but at most this share of it is given up at each end.
SETTLED, MOST_TRIMMED = 0.9, 0.1
# Faulty records are left out up to this share of a log. More show that it is misunderstood.
MOST_FAULTY = 0.1
# Stray dates are told from this many times of each batch, if there are at least so many in all.
SAMPLED, LEAST_SAMPLED = 64, 16


@dataclass(frozen=True)
class Log:
    """A flow log with this `layout`, or a capture if there is none.

    Records that end outside the instants `sane` are left out.
    """

    source: Source
    layout: Layout | None
    sane: tuple[int, int] | None = None

    def reader(self, options: Options, keys: bool) -> FlowReader | None:
        return FlowReader(self.layout.format, options, keys) if self.layout else None

    def records(
        self, options: Options, keys: bool, reader: FlowReader | None = None
    ) -> Iterator[Records]:
        reader = reader or self.reader(options, keys)
        for batch in self._flows(reader) if reader else capture_records(self.source, keys):
            if self.sane:
                ends = batch.ends if batch.are_flows else batch.times
                batch = batch.where((ends >= self.sane[0]) & (batch.times <= self.sane[1]))
            if len(batch):
                yield batch

    def again(self, options: Options, keys: bool) -> Iterator[Records]:
        """The records, without the warnings that the survey gave."""
        batches = self.records(options, keys)
        while True:
            with collecting():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    def _flows(self, reader: FlowReader) -> Iterator[Records]:
        assert self.layout
        parser = Parser(self.layout, reader.wanted)
        for frame, broken in parser.blocks(self.source):
            if broken:
                reader.note_faults(
                    len(broken),
                    f"a line that is no {reader.format.name} record: {broken[0][:80]!r}",
                )
            if len(frame):
                yield reader.records(frame)
        reader.others += parser.foreign


@dataclass(frozen=True)
class Survey:
    """Records lie from `first` to `last`, and were being logged from `opened` to `closed`.

    For flows, `latest_start` and `settling` bound the time in which the log is whole, and `lost`
    lists the spans that it says it skipped. `others` counts its records that are no flows.
    """

    log: Log
    count: int
    first: int
    last: int
    opened: int
    closed: int
    latest_start: int
    settling: int
    resolution: int
    zone: str | None
    relative: bool
    measures: tuple[str, ...]
    lost: Ints
    others: int


def survey(log: Log, options: Options) -> Survey:
    whole, sane = _surveyed(log, options)
    if not sane or (sane[0] <= whole.opened and whole.latest_start <= sane[1]):
        return whole
    with collecting():
        rest, _ = _surveyed(replace(log, sane=sane), options)
    if not 0 < (strays := whole.count - rest.count) <= max(STRAY_SHARE * whole.count, 1):
        return whole
    warn(f"{log.source.name} has {counted(strays, 'record')} dated far from the rest, left out")
    return rest


def _surveyed(log: Log, options: Options) -> tuple[Survey, tuple[int, int] | None]:
    """Also the instants beyond which a record is dated far from the rest."""
    reader = log.reader(options, keys=False)
    sizes, extremes, ticks, settlings, sampled = [], [], list[int](), [], []
    for batch in log.records(options, False, reader):
        ends = batch.ends if batch.are_flows else batch.times
        least, most = batch.times.min(), batch.times.max()
        closings = (ends.min(), ends.max()) if batch.are_flows else (least, most)
        extremes.append((least, closings[0], most, closings[1]))
        sampled.append(ends[:: len(ends) // SAMPLED + 1].copy())
        sizes.append(len(batch))
        if len(ticks) < 8:
            ticks.append(resolution(batch.times))
        if batch.are_flows:
            # One giant flow says nothing of how long the rest take.
            weights = np.minimum(batch.packets, np.quantile(batch.packets, 0.99)) + 1
            settlings.append(
                np.quantile(ends - batch.times, SETTLED, weights=weights, method="inverted_cdf")
            )
    for spans in reader.quiet + reader.lost if reader else ():
        extremes.append((spans[:, 0].min(), spans[:, 0].min(), spans.max(), spans.max()))
    count = sum(sizes)
    if reader:
        _report_faults(log.source.name, reader, count)
    if not extremes:
        raise UnnamedInputError(f"holds no {'flow records' if reader else 'packets'}")
    first, opened = np.min(extremes, axis=0)[:2].tolist()
    latest_start, last = np.max(extremes, axis=0)[2:].tolist()
    zone, relative = (
        (reader.zone, reader.relative) if reader else (options.timezone or "UTC", False)
    )
    bounds(options, zone, relative)
    found = Survey(
        log,
        count,
        first,
        last,
        opened if opened < latest_start else first,
        last,
        latest_start,
        int(np.quantile(settlings, 0.5, weights=sizes, method="inverted_cdf")) if settlings else 0,
        max(min(ticks) if count > 1 else 1, reader.format.finest if reader else 1),
        zone,
        relative,
        reader.measures if reader and count else MEASURES,
        np.concatenate([np.zeros((0, 2), np.int64), *(reader.lost if reader else ())]),
        reader.others if reader else 0,
    )
    return found, _sane(np.sort(np.concatenate([np.zeros(0, np.int64), *sampled])))


def _sane(times: Ints) -> tuple[int, int] | None:
    if len(times) < LEAST_SAMPLED:
        return None
    few = max(int(STRAY_SHARE * len(times)), 1)
    low, high = int(times[few]), int(times[-1 - few])
    reach = STRAY_SPANS * (high - low)
    return (max(low - reach, -(2**62)), min(high + reach, 2**62)) if reach else None


def _report_faults(name: str, reader: FlowReader, count: int) -> None:
    if reader.faulty > MOST_FAULTY * (count + reader.faulty):
        raise UnnamedInputError(
            f"has {reader.fault}; {reader.faulty:,} of its {count + reader.faulty:,} records "
            "cannot be read"
        )
    if reader.faulty:
        warn(
            f"{name} has {counted(reader.faulty, 'record')} that cannot be read, left out; the "
            f"first has {reader.fault}"
        )
