"""Captures and flow logs alike: their records, and a first pass to learn what time they cover."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import UnnamedInputError
from mrad._base.warnings import collecting
from mrad.inputs.binning.widths import resolution
from mrad.inputs.captures.reader import capture_records
from mrad.inputs.flows.parser import Layout, blocks
from mrad.inputs.flows.reader import FlowReader
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, Records
from mrad.inputs.source import Source
from mrad.inputs.tables.times import bounds

# A flow log lacks the flows that were open at its ends. It is taken to be whole beyond this
# quantile of its packets' flow durations, but at most this share of it is given up at each end.
SETTLED, MOST_TRIMMED = 0.9, 0.1


@dataclass(frozen=True)
class Log:
    """A flow log with this `layout`, or a capture if there is none."""

    source: Source
    layout: Layout | None

    def reader(self, options: Options, keys: bool) -> FlowReader | None:
        return FlowReader(self.layout.format, options, keys) if self.layout else None

    def records(
        self, options: Options, keys: bool, reader: FlowReader | None = None
    ) -> Iterator[Records]:
        if self.layout and (reader := reader or self.reader(options, keys)):
            batches = map(reader.records, blocks(self.source, self.layout, reader.wanted))
            return (batch for batch in batches if len(batch))
        return capture_records(self.source, keys)

    def again(self, options: Options, keys: bool) -> Iterator[Records]:
        """The records, without the warnings that the survey gave."""
        batches = self.records(options, keys)
        while True:
            with collecting():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch


@dataclass(frozen=True)
class Survey:
    """Records lie from `first` to `last`, and were being logged from `opened` to `closed`.

    For flows, `latest_start` and `settling` bound the time in which the log is whole, and `lost`
    lists the spans that it says it skipped.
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


def survey(log: Log, options: Options) -> Survey:
    reader = log.reader(options, keys=False)
    count, extremes, ticks, settlings = 0, [], list[int](), []
    for batch in log.records(options, False, reader):
        ends = batch.ends if batch.are_flows else batch.times
        least, most = batch.times.min(), batch.times.max()
        closings = (ends.min(), ends.max()) if batch.are_flows else (least, most)
        extremes.append((least, closings[0], most, closings[1]))
        count += len(batch)
        if len(ticks) < 8:
            ticks.append(resolution(batch.times))
        if batch.are_flows:
            durations, weights = ends - batch.times, batch.packets + 1
            settlings.append(
                np.quantile(durations, SETTLED, weights=weights, method="inverted_cdf")
            )
    for spans in reader.quiet + reader.lost if reader else ():
        extremes.append((spans[:, 0].min(), spans[:, 0].min(), spans.max(), spans.max()))
    if not count:
        raise UnnamedInputError(f"holds no {'flow records' if reader else 'packets'}")
    first, opened = np.min(extremes, axis=0)[:2].tolist()
    latest_start, last = np.max(extremes, axis=0)[2:].tolist()
    zone, relative = (
        (reader.zone, reader.relative) if reader else (options.timezone or "UTC", False)
    )
    bounds(options, zone, relative)
    return Survey(
        log,
        count,
        first,
        last,
        opened if opened < latest_start else first,
        last,
        latest_start,
        int(np.median(settlings or [0])),
        max(min(ticks) if count > 1 else 1, reader.format.finest if reader else 1),
        zone,
        relative,
        MEASURES if not reader or reader.has_flags else MEASURES[:3],
        np.concatenate([np.zeros((0, 2), np.int64), *(reader.lost if reader else ())]),
    )
