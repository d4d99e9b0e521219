"""Requests paired with their replies, and the measures that show what volume cannot.

Every measure is an amount for each row, so that of any group is a plain sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.kernels import kernel
from mrad.inputs import records as key
from mrad.inputs.binning.fingerprints import conversation_prints, keyed_prints, numbered, row_prints
from mrad.inputs.records import BARE_BYTES, BARE_PACKETS, FIELDS, Records
from mrad.traffic.sample import LARGE_FLOW, Sampler, chances

# `peers` counts pairs of hosts, and `ports` the ports that a pair uses beyond its first, both
# within a cell. `unanswered` counts connections, and `one_way` their packets.
MEASURES = (
    "flows",
    "peers",
    "packets",
    "bytes",
    "unanswered",
    "ports",
    "one_way",
    "fragments",
    "syn",
)
FLOWS, PEERS, PACKETS, BYTES, UNANSWERED, PORTS, ONE_WAY, FRAGMENTS, SYN = range(len(MEASURES))
# These go evenly over a flow's time. The others count where it starts.
SPREAD = (PACKETS, BYTES, ONE_WAY, FRAGMENTS)


@dataclass(frozen=True)
class Conversations:
    """`keys` are as on the wire. In `requests`, a reply has the key of what it answers.

    `amounts[row, measure]` allows for sampling.
    """

    starts: Ints
    ends: Ints
    keys: Ints
    requests: Ints
    amounts: Floats

    @classmethod
    def of(cls, sampler: Sampler) -> "Conversations":
        rows = sampler.compact()
        cells = sampler.cells(rows)
        fields = rows.keys[:, FIELDS]
        reply, opens, failed = _roles(rows, cells, sampler.of_packets)
        requests = rows.keys.copy()
        requests[reply] = key.reversed_keys(requests[reply])
        peer, port = (_firsts(requests, cells, opens, mask) for mask in (0, _SERVICE))
        amounts = np.empty((len(rows), len(MEASURES)))
        amounts[:, FLOWS] = opens
        amounts[:, PEERS] = peer
        amounts[:, PORTS] = port & ~peer
        amounts[:, PACKETS] = rows.packets
        amounts[:, BYTES] = rows.bytes
        amounts[:, UNANSWERED] = opens & failed
        amounts[:, ONE_WAY] = rows.packets * (failed & ~reply)
        amounts[:, FRAGMENTS] = rows.packets * (fields & key.IS_FRAGMENT > 0)
        amounts[:, SYN] = (fields & key.IS_SYN > 0) * (
            rows.packets if sampler.of_packets else opens
        )
        amounts *= sampler.weights(rows)[:, None]
        return cls(rows.times, rows.ends, rows.keys, requests, amounts)

    @classmethod
    def joined(cls, parts: Sequence["Conversations"]) -> "Conversations":
        columns = zip(
            *(vars(part).values() for part in [p for p in parts if len(p)] or parts), strict=True
        )
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.starts)

    def where(self, rows: Flags | Ints | slice) -> "Conversations":
        return Conversations(*(column[rows] for column in vars(self).values()))

    def thinned(self, most: int) -> "Conversations":
        """A priority sample of at most `most` rows, with amounts that allow for it."""
        if len(self) <= most:
            return self
        sizes = np.maximum(self.amounts[:, FLOWS], 1) + self.amounts[:, BYTES] / LARGE_FLOW
        # These fingerprints differ from the sampler's, so the two samples are independent.
        priority = sizes / chances(row_prints(np.column_stack([self.requests, self.starts])))
        cut = np.partition(priority, -most - 1)[-most - 1]
        kept = self.where(priority > cut)
        return replace(
            kept, amounts=kept.amounts * np.maximum(cut / sizes[priority > cut], 1)[:, None]
        )

    def during(self, start: int, end: int, measure: int | None = None) -> Floats:
        """The part of `amounts`, or of one measure's, that lies from `start` up to `end`."""
        begins = (self.starts >= start) & (self.starts < end)
        inside = np.minimum(np.maximum(self.ends, self.starts + 1), end) - np.maximum(
            self.starts, start
        )
        shares = np.maximum(inside, 0) / np.maximum(self.ends - self.starts, 1)
        if measure is not None:
            return self.amounts[:, measure] * (shares if measure in SPREAD else begins)
        spread = np.isin(np.arange(len(MEASURES)), SPREAD)
        return self.amounts * np.where(spread, shares[:, None], begins[:, None])

    def usual(
        self, normal: Sequence[tuple[int, int]], length: int, measure: int | None = None
    ) -> Floats:
        """What each row adds, at the `normal` times, to a time of this `length`."""
        amounts = np.zeros_like(self.amounts if measure is None else self.amounts[:, measure])
        for span in normal:
            amounts += self.during(*span, measure)
        return amounts * length / max(sum(end - start for start, end in normal), 1)


_SERVICE = key.PORT_MASK << key.DPORT_SHIFT


def _roles(rows: Records, cells: Ints, of_packets: bool) -> tuple[Flags, Flags, Flags]:
    """Which rows are replies, which open a flow, and which belong to one that went unanswered."""
    prints, sides = conversation_prints(rows.keys, cells)
    numbers, firsts = numbered(prints)
    fields = rows.keys[:, FIELDS]
    syn = fields & key.IS_SYN > 0
    asker, seen = _askers(numbers, firsts, sides, fields)
    reply = sides != asker[numbers]
    both = seen[numbers] | (fields & key.IS_ANSWERED > 0)
    opens = ~reply & (fields & key.IS_CONTINUED == 0) & (fields & key.IS_IP > 0)
    bare = fields & key.IS_BARE > 0
    if of_packets:
        opens &= _first_of(numbers, opens)
        packets, sizes, syns = (
            np.bincount(numbers, amount * ~reply)[numbers]
            for amount in (rows.packets, rows.bytes, rows.packets * syn)
        )
        bare = (packets - syns <= BARE_PACKETS // 2) & (sizes <= BARE_BYTES * packets)
        syn = syns > 0
    # A refusal or a half-open handshake is no answer, and TCP that carries data has had one.
    tcp = (fields & key.PROTO_MASK == key.TCP) & (fields & key.IS_FRAGMENT == 0)
    failed = np.where(tcp, bare & (syn | ~both), ~both & ~_is_to_all(rows.keys))
    return reply, opens, failed & (fields & key.IS_IP > 0)


def _is_to_all(keys: Ints) -> Flags:
    """Multicasts, and what look like broadcasts on the sender's own subnet, expect no answer."""
    target = keys[:, key.DST : key.DST + 2]
    source = keys[:, key.SRC + 1]
    local = (target[:, 0] == 0) & (target[:, 1] & 255 == 255) & (target[:, 1] >> 16 == source >> 16)
    return local | key.within_prefix(target, "224.0.0.0/3") | key.within_prefix(target, "ff00::/8")


def _firsts(requests: Ints, cells: Ints, opens: Flags, mask: int) -> Flags:
    """The first flow in each cell between two hosts, and with the same fields under `mask`."""
    masked = requests.copy()
    masked[:, FIELDS] &= mask
    return _first_of(numbered(keyed_prints(masked, cells))[0], opens)


@kernel
def _first_of(numbers: Ints, among: Flags) -> Flags:
    first, taken = np.zeros(len(numbers), np.bool_), np.zeros(len(numbers), np.bool_)
    for row in range(len(numbers)):
        if among[row] and not taken[numbers[row]]:
            first[row] = taken[numbers[row]] = True
    return first


@kernel
def _askers(numbers: Ints, firsts: Ints, sides: Flags, fields: Ints) -> tuple[Flags, Flags]:
    """The side that began each conversation, and whether both have rows.

    It is the side that alone spoke, or alone sent a SYN, or has the higher port, or came first.
    """
    spoke, opened = np.zeros((len(firsts), 2), np.bool_), np.zeros((len(firsts), 2), np.bool_)
    for row in range(len(numbers)):
        spoke[numbers[row], int(sides[row])] = True
        opened[numbers[row], int(sides[row])] |= fields[row] & key.IS_SYN > 0
    asker, both = sides[firsts], spoke[:, 0] & spoke[:, 1]
    for number in np.flatnonzero(both):
        own = fields[firsts[number]]
        if opened[number, 0] != opened[number, 1]:
            asker[number] = opened[number, 1]
        elif own >> key.SPORT_SHIFT & key.PORT_MASK < own >> key.DPORT_SHIFT & key.PORT_MASK:
            asker[number] = not asker[number]
    return asker, both
