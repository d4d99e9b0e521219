"""A sample of a stream's recent traffic, from which its alerts are explained."""

from collections import deque
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats, Ints, sums_by
from mrad.inputs import records as key
from mrad.inputs.records import Records
from mrad.traffic.change import Interval, surroundings
from mrad.traffic.conversations import Conversations
from mrad.traffic.exact import BASELINE, LEAST_BASELINE, epoch_text
from mrad.traffic.explanation import Explanation
from mrad.traffic.sample import Sampler
from mrad.traffic.search.groups import Group
from mrad.traffic.search.scan import Finding

# A bin is searched in up to the first number of rows, and remembered in up to the second.
SEARCHED_ROWS, KEPT_ROWS = 1 << 16, 1000
# The oldest bins go beyond either limit. The rows take 70 MB.
MOST_ROWS, MOST_BINS = 400_000, 2500


class Recent:
    """Bins are `step` nanoseconds wide. Filters have times only if the stream is `dated`."""

    def __init__(self, step: int) -> None:
        self.step, self.dated = step, True
        self._bins: deque[tuple[int, Conversations]] = deque()
        self._rows = 0

    def add(self, records: Records, start: int) -> tuple[Conversations, float]:
        """The conversations of the bin from `start`, and how many small flows a row stands for."""
        sampler = Sampler(start, self.step, 1, SEARCHED_ROWS)
        sampler.add(clipped(records, start, start + self.step))
        rows, cut = Conversations.of(sampler), float(records.weights.max(initial=sampler.cuts[0]))
        self._bins.append((start, kept := rows.thinned(KEPT_ROWS)))
        self._rows += len(kept)
        while self._rows > MOST_ROWS or len(self._bins) > MOST_BINS:
            self._rows -= len(self._bins.popleft()[1])
        return rows, cut

    def sums(self, group: Group, measure: int, start: int) -> tuple[int, Floats]:
        """A group's bins from the instant `start`, as far as they are remembered; and their
        first.
        """
        bins = [(at, rows) for at, rows in self._bins if at >= start]
        if not bins:
            return start, np.zeros(0)
        first, rows = bins[0][0], Conversations.joined([rows for _, rows in bins])
        values, index = (
            np.full((bins[-1][0] - first) // self.step + 1, np.nan),
            np.array([at for at, _ in bins]),
        )
        own = rows.where(group.holds(rows.requests))
        known = (index - first) // self.step
        values[known] = sums_by(
            (own.starts - first) // self.step, own.amounts[:, measure], len(values)
        )[known]
        return first, values

    def holds(self, finding: Finding) -> bool:
        """Whether enough is remembered to explain it. Only a group's rise needs no time before
        it.
        """
        if not self._bins or finding.end <= self._bins[0][0] or finding.start > self._bins[-1][0]:
            return False
        return finding.start > self._bins[0][0] or (finding.sign > 0 and finding.group.depth > 0)

    def explain(
        self, finding: Finding, avoided: list[Interval], ended: bool = False
    ) -> Explanation:
        earliest, end = self._bins[0][0], min(finding.end, self._bins[-1][0] + self.step)
        start, normal = max(finding.start, earliest), list[Interval]()
        if start > earliest:
            reach = max(BASELINE * (end - start), LEAST_BASELINE * self.step)
            normal = surroundings(start, end, reach, (earliest, start), avoided) or [
                (earliest, start)
            ]
        first = normal[0][0] if normal else start
        rows = Conversations.joined(
            [rows for at, rows in self._bins if first - self.step < at < end]
        )
        span = (
            epoch_text(max(finding.start - self.step, 0)),
            epoch_text(end + self.step) if ended else None,
        )
        timed = span if finding.sign > 0 and self.dated else None
        return Explanation(
            rows, finding.group, finding.measure, finding.sign, start, end, normal, timed
        )


def clipped(records: Records, start: int | Ints, end: int) -> Records:
    """The part of each flow that lies from `start` up to `end`."""
    if not records.are_flows or (np.all(records.times >= start) and records.ends.max() <= end):
        return records
    first, last = np.maximum(records.times, start), np.minimum(records.ends, end)
    lengths = records.ends - records.times
    shares = np.where(lengths > 0, (last - first) / np.maximum(lengths, 1), 1)
    keys, earlier = records.keys.copy(), records.times < start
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
