"""Counting a file's records into bins, and merging the counts of several files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, runs
from mrad._base.kernels import inlined, kernel
from mrad._base.quantities import UNITS
from mrad._base.warnings import warn
from mrad.inputs.binning.axis import Axis, Ranges
from mrad.inputs.binning.fingerprints import Numbering, Seen, flow_prints, row_prints
from mrad.inputs.limits import check_series
from mrad.inputs.logs import Survey
from mrad.inputs.options import Options
from mrad.inputs.records import FIELDS, IS_CONTINUED, IS_SYN, MEASURES, Records
from mrad.inputs.splits import group_labels, group_values
from mrad.series import Series

PACKETS, BYTES, FLOWS, SYN = range(4)
# A long flow adds to whole blocks of this many bins, so its cost does not grow with its length.
BLOCK = 256


@dataclass(frozen=True)
class Counts:
    """`values[group, measure]` from bin `first` on, for the groups in `rows`.

    A flow in a bin that another file shares is not counted, but listed in `shared` as its
    fingerprint, group and bin.
    """

    first: int
    rows: Ints
    values: Floats
    shared: Ints

    def between(self, start: int, stop: int) -> "Counts":
        """Its own bins from `start` up to `stop`, counted from `start`, in the groups that have
        any.
        """
        values = self.values[:, :, max(start, 0) : max(stop, 0)]
        own = values.any(axis=(1, 2))
        return Counts(min(max(-start, 0), stop - start), self.rows[own], values[own], self.shared)

    def part(self, index: int, parts: int) -> "Counts":
        """The groups that belong to one of several workers."""
        if parts == 1:
            return self
        own = row_prints(self.rows) % parts == index
        shared = self.shared[own[self.shared[:, 1]]]
        shared[:, 1] = (np.cumsum(own) - 1)[shared[:, 1]]
        return Counts(self.first, self.rows[own], self.values[own], shared)


class _Span(NamedTuple):
    """Bins of `step` from `origin`, in which the time from `start` up to `end` counts."""

    origin: int
    step: int
    start: int
    end: int


class _FlowColumns(NamedTuple):
    """Flow records, in a form that a kernel can take."""

    starts: Ints
    ends: Ints
    packets: Floats
    sizes: Floats
    keys: Ints
    sampling: Floats


def tally(survey: Survey, axis: Axis, options: Options) -> Counts:
    capture = not survey.log.layout
    keys = bool(axis.splits) or (capture and bool({"flows", "syn"} & set(axis.measures)))
    batches = survey.log.again(options, keys)
    return tally_records(
        batches, axis, *axis.span(survey), survey.log.source.name, survey.count * capture
    )


def tally_records(
    batches: Iterable[Records], axis: Axis, first: int, stop: int, name: str, packets: int
) -> Counts:
    """The counts of bins `first` up to `stop`. About `packets` packets are expected."""
    bins, step = max(stop - first, 0), axis.clock.step_ns
    origin = axis.clock.start_ns + first * step
    distinct = "flows" in axis.measures
    numbering, flows = Numbering(2 * len(axis.splits)), _Flows(axis, name, packets)
    values, blocks = np.zeros((1, 4, bins)), np.zeros((1, 2, bins // BLOCK + 1))
    # The file may have grown since its survey, and the kernels trust these bounds.
    start, end = max(axis.start, origin), min(axis.end, origin + bins * step)
    span = _Span(origin, step, start, end)
    for batch in batches if bins else ():
        batch = batch.within(start, end)
        groups = np.zeros(len(batch), np.int64)
        if axis.splits:
            groups = numbering(group_values(axis.splits, batch.keys))
            check_series(len(numbering.rows) * len(axis.measures), bins)
            values, blocks = (_grown(array, len(numbering.rows)) for array in (values, blocks))
        if batch.are_flows:
            columns = _FlowColumns(
                batch.times, batch.ends, batch.packets, batch.bytes, batch.keys, batch.sampling
            )
            _spread(columns, groups, span, values, blocks)
            continue
        index = _count(batch.times, batch.bytes, batch.keys, groups, span, values)
        if distinct and len(batch):
            _add_flows(index, groups, flows.fresh(batch, index + first, groups), values)
    if blocks.any():
        values[:, :2] += np.repeat(blocks, BLOCK, axis=2)[:, :, :bins]
    rows = numbering.rows if axis.splits else np.zeros((1, 0), np.int64)
    return Counts(first, rows, values[: len(rows)], np.concatenate(flows.shared))


class _Flows:
    """Tells the first packet of each 5-tuple in each bin."""

    def __init__(self, axis: Axis, name: str, packets: int) -> None:
        self.shared = [np.zeros((0, 3), np.int64)]
        self._edges, self._name = np.ravel(axis.shared), name
        self._seen, self._latest, self._evicted = Seen(packets // 2), -1, [-1, -1]

    def fresh(self, batch: Records, bins: Ints, groups: Ints) -> Flags:
        prints = flow_prints(batch.keys, bins)
        fresh = self._seen.add(prints)
        if self._seen.evictions + 2 > len(self._evicted):
            self._evicted.append(self._latest)
        if self._name and bins.min() <= self._evicted[-2]:
            warn(f"{self._name} has too many flows in one bin, or out of order, to count each once")
            self._name = ""
        self._latest = max(self._latest, int(bins.max()))
        if len(self._edges):
            shared = fresh & (np.searchsorted(self._edges, bins, "right") % 2 == 1)
            self.shared.append(np.column_stack([prints[shared], groups[shared], bins[shared]]))
            fresh &= ~shared
        return fresh


def merged(parts: Sequence[Counts], axis: Axis) -> list[tuple[tuple[int, ...], Series]]:
    """Each group's series, with a key to sort them by."""
    numbering = Numbering(2 * len(axis.splits))
    numbers = [numbering(part.rows) for part in parts]
    check_series(len(numbering.rows) * len(axis.measures), axis.bins)
    if len(parts) == 1 and parts[0].values.shape[2] == axis.bins:
        values = parts[0].values
    else:
        values = np.zeros((len(numbering.rows), 4, axis.bins))
        for own, part in zip(numbers, parts, strict=True):
            values[own, :, part.first : part.first + part.values.shape[2]] += part.values
    shared = np.concatenate([part.shared for part in parts])
    groups = np.concatenate(
        [own[part.shared[:, 1]] for own, part in zip(numbers, parts, strict=True)]
    )
    once = np.unique(shared[:, 0], return_index=True)[1]
    np.add.at(values[:, FLOWS], (groups[once], shared[once, 2]), 1)
    for start, end in (*axis.holes, *axis.lost):
        hole = values[:, :, start:end]
        np.copyto(hole, np.nan, where=~hole.any(axis=1, keepdims=True))
    return [
        (
            (*(word % 2**64 for word in row), order),
            Series(own[MEASURES.index(name)], axis.clock, name, labels, partial, UNITS[name]),
        )
        for row, own in zip(numbering.rows.tolist(), values, strict=True)
        for labels, partial in [(group_labels(axis.splits, row), _partial(own[PACKETS], axis))]
        for order, name in enumerate(axis.measures)
    ]


def _partial(packets: Floats, axis: Axis) -> Ranges:
    """Where a log skipped some records, a low bin may lack them. A high one is high regardless."""
    if not axis.lost:
        return axis.partial
    lost = np.zeros(len(packets), bool)
    for start, end in axis.lost:
        lost[start:end] = True
    usual = np.nan_to_num(packets if lost.all() else packets[~lost])
    starts, ends = runs(lost & (packets < np.quantile(usual, 0.25)))
    return (*axis.partial, *zip(starts.tolist(), ends.tolist(), strict=True))


def _grown(array: Floats, groups: int) -> Floats:
    if groups <= len(array):
        return array
    grown = np.zeros((max(groups, len(array) * 3 // 2), *array.shape[1:]))
    grown[: len(array)] = array
    return grown


@kernel
def _count(
    times: Ints, sizes: Floats, keys: Ints, groups: Ints, span: _Span, values: Floats
) -> Ints:
    origin, step = span.origin, span.step
    index, at = np.empty(len(times), np.int64), 0
    for row in range(len(times)):
        if not 0 <= times[row] - origin - at * step < step:  # Most packets need no division.
            at = (times[row] - origin) // step
        index[row] = at
        group = groups[row]
        values[group, PACKETS, at] += 1
        values[group, BYTES, at] += sizes[row]
        if len(keys):
            values[group, SYN, at] += keys[row, FIELDS] & IS_SYN > 0
    return index


@kernel
def _add_flows(index: Ints, groups: Ints, fresh: Flags, values: Floats) -> None:
    for row in range(len(index)):
        if fresh[row]:
            values[groups[row], FLOWS, index[row]] += 1


@kernel
def _spread(flows: _FlowColumns, groups: Ints, span: _Span, values: Floats, blocks: Floats) -> None:
    """Packets and bytes go evenly over a flow's time. It is a flow, and a SYN, where it starts."""
    starts, ends, packets, sizes, keys, sampling = flows
    origin, step, earliest, latest = span
    for row in range(len(starts)):
        group, length = groups[row], max(ends[row] - starts[row], 1)
        start, end = max(starts[row], earliest) - origin, min(starts[row] + length, latest) - origin
        at = start // step
        if starts[row] >= earliest:
            values[group, FLOWS, at] += keys[row, FIELDS] & IS_CONTINUED == 0
            values[group, SYN, at] += sampling[row] * (keys[row, FIELDS] & IS_SYN > 0)
        while start < end:
            if start == at * step and at % BLOCK == 0 and (end - start) // step >= BLOCK:
                _add(blocks, group, at // BLOCK, packets[row], sizes[row], step / length)
                at += BLOCK
            else:
                _add(
                    values,
                    group,
                    at,
                    packets[row],
                    sizes[row],
                    (min(end, (at + 1) * step) - start) / length,
                )
                at += 1
            start = at * step


@inlined
def _add(values: Floats, group: int, at: int, packets: float, size: float, share: float) -> None:
    values[group, PACKETS, at] += packets * share
    values[group, BYTES, at] += size * share
