"""A sample of bounded size from any number of packets or flows.

It is a priority sample (Duffield, Lund and Thorup 2007) in each cell of time: a large flow is
always kept, and a small one by the fingerprint of its two ends, so that both directions stay
together. Most inputs fit whole.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats, Ints, sums_by
from mrad._base.kernels import kernel
from mrad.inputs import records as key
from mrad.inputs.binning.fingerprints import conversation_prints, keyed_prints, numbered
from mrad.inputs.records import Records

# About 75 MB.
MOST_ROWS = 1 << 20
# A flow of this many bytes is twice as likely to be kept as an empty one.
LARGE_FLOW = 100_000
# In a capture, so is one of this many packets, or a flood from one port could be lost among
# spoofed ones.
LONG_FLOW = 100


class Sampler:
    """Gathers records in `cells` cells of `width` nanoseconds from `origin`.

    Packets with the same key in a cell become one row, but not across any of the sorted instants
    `edges`. `cuts` is, for each cell, the number of small flows that one row stands for. The
    records are `flagged` if they are known to have TCP flags.
    """

    def __init__(
        self, origin: int, width: int, cells: int, most: int = MOST_ROWS, edges: Sequence[int] = ()
    ) -> None:
        self.origin = origin
        self.width = width
        self.cuts = np.ones(cells)
        self.of_packets = False
        self.flagged = False
        self._most = most
        self._edges = np.array(edges, np.int64)
        self._parts = [key.no_flows()]
        self._rows = 0

    def add(self, batch: Records) -> None:
        if not len(batch):
            return
        fields = batch.keys[:, key.FIELDS]
        self.flagged |= not batch.are_flows or bool((fields & key.IS_SYN).any())
        if not batch.are_flows:
            self.of_packets = True
            batch = self._summed(replace(batch, ends=batch.times, packets=np.ones(len(batch))))
        elif (backward := fields & key.IS_BACKWARD > 0).any():
            batch = replace(batch, keys=batch.keys.copy())
            batch.keys[backward] = key.reversed_keys(batch.keys[backward])
        self._keep(replace(batch, sampling=np.zeros(0)))

    def join(self, other: "Sampler") -> None:
        """Take in what another has gathered, which may be nothing."""
        self.cuts = np.maximum(self.cuts, other.cuts)
        self.of_packets |= other.of_packets
        self.flagged |= other.flagged
        self._keep(other.compact())

    def _keep(self, rows: Records) -> None:
        self._parts.append(rows)
        self._rows += len(rows)
        if self._rows > 2 * self._most:
            self.compact()

    def _sizes(self, rows: Records) -> Floats:
        sizes = 1 + rows.bytes / LARGE_FLOW
        return sizes + (rows.packets - 1) / LONG_FLOW if self.of_packets else sizes

    def cells(self, rows: Records) -> Ints:
        return np.clip((rows.times - self.origin) // self.width, 0, len(self.cuts) - 1)

    def weights(self, rows: Records) -> Floats:
        """How many flows each of the kept `rows` stands for."""
        own = self.cuts[self.cells(rows)] / self._sizes(rows)
        return np.maximum(own, rows.weights if len(rows.weights) else 1)

    def compact(self) -> Records:
        """The rows that are kept."""
        if len(self._parts) == 1:
            return self._parts[0]
        rows = key.joined(self._parts)
        rows = self._summed(rows) if self.of_packets else rows
        if len(rows) > self._most or self.cuts.max() > 1:
            rows = self.thinned(rows)
        self._parts = [rows]
        self._rows = len(rows)
        return rows

    def _summed(self, rows: Records) -> Records:
        stretches = self.cells(rows) + np.searchsorted(self._edges, rows.times, "right")
        numbers, firsts = numbered(keyed_prints(rows.keys, stretches))
        starts, ends = _extents(numbers, firsts, rows.times, rows.ends)
        sizes, packets = (sums_by(numbers, part) for part in (rows.bytes, rows.packets))
        return Records(
            starts,
            sizes,
            rows.keys[firsts],
            ends,
            packets,
            weights=rows.weights[firsts] if len(rows.weights) else rows.weights,
        )

    def thinned(self, rows: Records) -> Records:
        """The fullest cells are cut to one size, so a flood costs other times nothing."""
        cells = self.cells(rows)
        priority = self._sizes(rows) / chances(conversation_prints(rows.keys, 0 * cells)[0])
        counts = np.bincount(cells, minlength=len(self.cuts))
        ranked = np.sort(counts)
        room = (self._most - np.append(0, ranked.cumsum()[:-1])) // np.arange(len(ranked), 0, -1)
        most = max(int(room.max()), 1)
        for cell in np.flatnonzero(counts > most):
            cut = np.partition(priority[cells == cell], -most - 1)[-most - 1]
            self.cuts[cell] = max(self.cuts[cell], cut)
        return rows.where(priority > self.cuts[cells])


def thinned(rows: Records, width: int, most: int) -> Records:
    """At most about `most` of `rows`, with weights, thinned in the fullest cells of `width`."""
    origin = int(rows.times.min()) // width * width
    sampler = Sampler(origin, width, (int(rows.times.max()) - origin) // width + 1, most)
    kept = sampler.thinned(rows)
    return replace(kept, weights=sampler.weights(kept))


def chances(prints: Ints) -> Floats:
    """Fingerprints as numbers that are uniform above 0 and up to 1."""
    return ((prints >> 11 & 2**53 - 1) + 1) / 2**53


@kernel
def _extents(numbers: Ints, firsts: Ints, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    earliest, latest = starts[firsts], ends[firsts]
    for row in range(len(numbers)):
        earliest[numbers[row]] = min(earliest[numbers[row]], starts[row])
        latest[numbers[row]] = max(latest[numbers[row]], ends[row])
    return earliest, latest
