"""Some traffic during an event, beside the same traffic at normal times."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, sums_by
from mrad.inputs import records as key
from mrad.inputs.binning.fingerprints import numbered, row_prints
from mrad.inputs.splits import Split
from mrad.traffic.conversations import Conversations

Interval = tuple[int, int]

# The values that hold this share of an excess are what it is spread over.
MOST = 0.8
# A value is named from this share of an excess.
LEAST_SHARE = 0.05
MOST_LEADERS = 4
# Normal times reach this many times an event's length each way, and at least this many bins.
BASELINE = 2
LEAST_BASELINE = 60


@dataclass(frozen=True)
class Spread:
    """An excess is spread over `count` values of a field. `top` is the largest, with its
    `share`.
    """

    count: int
    top: str
    share: float


@dataclass(frozen=True)
class Change:
    """For each of `rows` and each measure: its amount `during` the event, and its `usual` amount
    in a time as long.
    """

    rows: Conversations
    during: Floats
    usual: Floats
    start: int
    end: int

    @classmethod
    def of(cls, rows: Conversations, start: int, end: int, normal: Sequence[Interval]) -> "Change":
        usual = rows.usual(normal, end - start)
        change = cls(rows, rows.during(start, end), usual, start, end)
        return change.where((change.during + usual).sum(axis=1) > 0)

    def where(self, kept: Flags) -> "Change":
        return Change(
            self.rows.where(kept), self.during[kept], self.usual[kept], self.start, self.end
        )

    def gain(self, measure: int) -> Floats:
        return self.during[:, measure] - self.usual[:, measure]

    def sums(self, measure: int) -> tuple[float, float]:
        """During the event, and usually."""
        return float(self.during[:, measure].sum()), float(self.usual[:, measure].sum())

    def total(self, measure: int) -> float:
        return float(self.gain(measure).sum())

    def share(self, measure: int, kept: Flags) -> float:
        """The part of the change in `measure` that the `kept` rows make."""
        total = self.total(measure)
        return float(np.clip(self.gain(measure)[kept].sum() / total, 0, 1)) if total else 0.0

    def spread(self, measure: int, field: str) -> Spread:
        """Over a field of the requests. For a fall, it is the spread of what was lost."""
        split = Split(field)
        values, gains = self._by(measure, split)
        if not len(gains):
            return Spread(0, "", 0.0)
        # Ordinary values rise and fall by chance, so the whole is the net change.
        whole = min(max(abs(self.total(measure)), gains[0]), gains.sum())
        count = int(np.searchsorted(gains.cumsum(), MOST * whole)) + 1
        return Spread(count, split.text(*values[0].tolist()), float(gains[0] / whole))

    def moved(self, measure: int, field: str) -> int:
        """How many values of a field moved as the whole did."""
        return len(self._by(measure, Split(field))[1])

    def distinct(self, measure: int, field: str) -> int:
        """How many values of a field gained, but no more than the net gain."""
        return int(min(self.moved(measure, field), abs(self.total(measure))))

    def prefix(
        self, measure: int, side: str
    ) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
        """The longest prefix that holds most of the excess."""
        values, gains = self._by(measure, Split(side))
        if not len(gains):
            return None
        order = np.lexsort(values.T[::-1])
        middle = order[np.searchsorted(gains[order].cumsum(), gains.sum() / 2)]
        network = ipaddress.ip_network(key.address_text(*values[middle].tolist()))
        whole = min(gains.sum(), abs(self.total(measure)))
        while (
            network.prefixlen
            and gains[key.within_prefix(values, str(network))].sum() < MOST * whole
        ):
            network = network.supernet()
        return network

    def leaders(self, measure: int, split: Split) -> list[tuple[str, float]]:
        """The values with a large share of the change, largest first."""
        values, gains = self._by(measure, split)
        shares = gains[:MOST_LEADERS] / max(abs(self.total(measure)), gains[:MOST_LEADERS].sum(), 1)
        return [
            (split.text(*value), round(share, 3))
            for value, share in zip(values[:MOST_LEADERS].tolist(), shares.tolist(), strict=True)
            if share >= LEAST_SHARE
        ]

    def _by(self, measure: int, split: Split) -> tuple[Ints, Floats]:
        """The values that moved as the whole did, and by how much, largest first."""
        values, numbers, present = distinct_values(split, self.rows.requests)
        gains = sums_by(numbers, self.gain(measure)) * np.sign(self.total(measure)) * present
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        return values[order], gains[order]


def distinct_values(split: Split, keys: Ints) -> tuple[Ints, Ints, Flags]:
    """A field's values, each key's place among them, and which do not stand for its absence."""
    values = split.values(keys)
    numbers, firsts = numbered(row_prints(values))
    return values[firsts], numbers, (values[firsts, 0] & values[firsts, 1]) != -1


def surroundings(
    event: Interval, within: Interval, avoided: Sequence[Interval], step: int, least: int = 0
) -> list[Interval]:
    """The nearest normal time on each side of an event, earliest first.

    Bins are `step` wide, and it reaches at `least` so far. If all else is to be `avoided`, none is.
    """
    start, end = event
    free = []
    edge, limit = within
    for first, last in sorted([*avoided, event, (limit, limit)]):
        if min(first, limit) > edge:
            free.append((edge, min(first, limit)))
        edge = max(edge, last)
    if avoided and not free:
        return surroundings(event, within, [], step, least)
    normal = list[Interval]()
    left = right = max(BASELINE * (end - start), LEAST_BASELINE * step, least)
    for first, last in reversed(free):
        if last <= start and left > 0:
            normal.insert(0, (max(first, last - left), last))
            left -= last - first
    for first, last in free:
        if first >= end and right > 0:
            normal.append((first, min(last, first + right)))
            right -= last - first
    return normal
