"""A sample of a stream's recent traffic, from which its alerts are explained."""

from collections import deque
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats, Ints, sums_by
from mrad.inputs import records as key
from mrad.inputs.records import Records
from mrad.traffic.change import Interval, surroundings
from mrad.traffic.conversations import Conversations
from mrad.traffic.explanation import Explanation
from mrad.traffic.sample import Sampler
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import Group

# A bin is searched in up to the first number of rows, and remembered in up to the second.
SEARCHED_ROWS = 1 << 16
KEPT_ROWS = 1000
# The oldest bins go beyond either limit. The rows take 70 MB.
MOST_ROWS = 400_000
MOST_BINS = 2500


class Recent:
    """Bins are `step` nanoseconds wide."""

    def __init__(self, step: int) -> None:
        self.step = step
        self._flagged = False
        self._bins: deque[tuple[int, Conversations]] = deque()
        self._rows = 0

    def add(self, records: Records, start: int) -> tuple[Conversations, float]:
        """The conversations of the bin from `start`, and how many small flows a row stands for."""
        sampler = Sampler(start, self.step, 1, SEARCHED_ROWS)
        sampler.add(clipped(records, start, start + self.step))
        self._flagged |= sampler.flagged
        rows = Conversations.of(sampler)
        kept = rows.thinned(KEPT_ROWS)
        self._bins.append((start, kept))
        self._rows += len(kept)
        while self._rows > MOST_ROWS or len(self._bins) > MOST_BINS:
            self._rows -= len(self._bins.popleft()[1])
        return rows, float(records.weights.max(initial=sampler.cuts[0]))

    def sums(self, group: Group, measure: int, start: int) -> tuple[int, Floats]:
        """A group's bins from the instant `start`, as far as they are remembered; and their
        first.
        """
        bins = [(at, rows) for at, rows in self._bins if at >= start]
        if not bins:
            return start, np.zeros(0)
        first = bins[0][0]
        values = np.full((bins[-1][0] - first) // self.step + 1, np.nan)
        rows = Conversations.joined([rows for _, rows in bins])
        own = rows.where(group.holds(rows.requests))
        sums = sums_by((own.starts - first) // self.step, own.amounts[:, measure], len(values))
        known = [(at - first) // self.step for at, _ in bins]
        values[known] = sums[known]
        return first, values

    def holds(self, finding: Finding) -> bool:
        """Whether enough is remembered to explain it. Only a group's rise needs no time before
        it.
        """
        if not self._bins or finding.end <= self._bins[0][0] or finding.start > self._bins[-1][0]:
            return False
        return finding.start > self._bins[0][0] or (finding.sign > 0 and finding.group.depth > 0)

    def explain(self, finding: Finding, avoided: list[Interval]) -> Explanation:
        """Of as much of it as is remembered, beside the time before it."""
        earliest = self._bins[0][0]
        start = max(finding.start, earliest)
        end = min(finding.end, self._bins[-1][0] + self.step)
        normal = surroundings((start, end), (earliest, start), avoided, self.step)
        first = normal[0][0] if normal else start
        rows = Conversations.joined(
            [rows for at, rows in self._bins if first - self.step < at < end]
        )
        return Explanation(rows, replace(finding, start=start, end=end), normal, self._flagged)


def clipped(records: Records, start: int | Ints, end: int) -> Records:
    """The part of each flow that lies from `start` up to `end`."""
    if not records.are_flows or (np.all(records.times >= start) and records.ends.max() <= end):
        return records
    first = np.maximum(records.times, start)
    last = np.minimum(records.ends, end)
    lengths = records.ends - records.times
    shares = np.where(lengths > 0, (last - first) / np.maximum(lengths, 1), 1)
    keys = records.keys.copy()
    earlier = records.times < start
    keys[:, key.FIELDS] |= key.IS_CONTINUED * earlier
    part = replace(
        records,
        times=first,
        ends=last,
        keys=keys,
        packets=records.packets * shares,
        bytes=records.bytes * shares,
    )
    return part.where((shares > 0) | ~earlier)
