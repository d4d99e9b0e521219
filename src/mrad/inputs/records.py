"""Packets and flow records in one columnar form."""

import ipaddress
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints

MEASURES = ("packets", "bytes", "flows", "syn")

# A key is five words: the source address, the destination address, and a word of small fields.
# An IPv4 address is stored as ::ffff:a.b.c.d.
SRC, DST, FIELDS, KEY_WORDS = 0, 2, 4, 5
# A collector may add three more: the address of the exporter, and the interface.
EXPORTER, INTERFACE, WIDEST_KEY = 5, 7, 8
IPV4 = 0xFFFF << 32
PROTO_MASK, PORT_MASK = 0xFF, 0xFFFF
SPORT_SHIFT, DPORT_SHIFT = 8, 24
IS_IP, HAS_PORTS, IS_FRAGMENT, IS_SYN = 1 << 40, 1 << 41, 1 << 42, 1 << 43
FIVE_TUPLE = IS_FRAGMENT - 1
# What a flow record may say besides: that both sides sent packets; that only the side which it
# calls the destination did; that it is a few bare headers; that it goes on from an earlier record.
IS_ANSWERED, IS_BACKWARD, IS_BARE, IS_CONTINUED = 1 << 44, 1 << 45, 1 << 46, 1 << 47
# A live record that came after its bin had closed.
IS_LATE = 1 << 48
# A connection that never got going has at most this many packets, of at most this many bytes each.
BARE_PACKETS, BARE_BYTES = 4, 80

ICMP, TCP, UDP = 1, 6, 17
PROTOCOLS = {
    ICMP: "icmp",
    2: "igmp",
    4: "ipip",
    TCP: "tcp",
    UDP: "udp",
    33: "dccp",
    41: "ipv6",
    47: "gre",
    50: "esp",
    51: "ah",
    58: "icmpv6",
    89: "ospf",
    103: "pim",
    112: "vrrp",
    132: "sctp",
    136: "udplite",
}
WITH_PORTS = (TCP, UDP, 33, 132, 136)


def _none() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Records:
    """Times are in nanoseconds. Packets have no `ends`, and count as one packet each.

    If a flow log is sampled, each record stands for `sampling` like it. Its `packets` and `bytes`
    are already multiplied by that. If they were thinned to save memory, each stands for `weights`.
    """

    times: Ints
    bytes: Floats
    keys: Ints
    ends: Ints = field(default_factory=_none)
    packets: Floats = field(default_factory=lambda: np.zeros(0))
    sampling: Floats = field(default_factory=lambda: np.zeros(0))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def are_flows(self) -> bool:
        return len(self.ends) > 0

    def where(self, keep: Flags) -> "Records":
        return self if keep.all() else self._taken(np.flatnonzero(keep))

    def in_order(self) -> "Records":
        """Flows by their ends, as one exporter sends them."""
        return self._taken(np.argsort(self.ends, kind="stable"))

    def _taken(self, rows: Ints) -> "Records":
        return Records(*(c.take(rows, axis=0) if len(c) else c for c in vars(self).values()))

    def part(self, start: int, stop: int) -> "Records":
        return Records(*(column[start:stop] for column in vars(self).values()))

    def within(self, start: int, end: int) -> "Records":
        """Those with any part from `start` up to `end`."""
        last = self.ends if self.are_flows else self.times
        return self.where((last >= start) & (self.times < end))


def no_flows() -> Records:
    return Records(_none(), np.zeros(0), np.zeros((0, KEY_WORDS), np.int64))


def joined(batches: Iterable[Records]) -> Records:
    batches = [batch for batch in batches if len(batch)] or [no_flows()]
    if any(len(batch.weights) for batch in batches):
        batches = [b if len(b.weights) else replace(b, weights=np.ones(len(b))) for b in batches]
    columns = zip(*(vars(batch).values() for batch in batches), strict=True)
    return Records(*(np.concatenate(parts) for parts in columns))


def reversed_keys(keys: Ints) -> Ints:
    """The keys of the opposite direction."""
    turned = keys[:, [DST, DST + 1, SRC, SRC + 1, *range(FIELDS, keys.shape[1])]]
    fields = keys[:, FIELDS]
    ports = (fields >> SPORT_SHIFT ^ fields >> DPORT_SHIFT) & PORT_MASK
    turned[:, FIELDS] ^= ports << SPORT_SHIFT | ports << DPORT_SHIFT
    return np.ascontiguousarray(turned)


def address_words(text: str) -> tuple[int, int] | None:
    if ":" not in text and "." not in text:
        return None
    try:
        packed = socket.inet_pton(socket.AF_INET6, text if ":" in text else f"::ffff:{text}")
    except (OSError, ValueError):
        return None
    high, low = np.frombuffer(packed, ">i8").tolist()
    return high, low


def address_text(high: int, low: int) -> str:
    address = ipaddress.IPv6Address(np.array([high, low], ">i8").tobytes())
    return str(address.ipv4_mapped or address)


def protocol_number(name: str) -> int:
    """Of a name that `protocol_name` gave."""
    return int(name) if name.isdigit() else {v: k for k, v in PROTOCOLS.items()}[name]


def within_prefix(words: Ints, prefix: str) -> Flags:
    """Which addresses, of two words each, lie in a prefix such as 192.0.2.0/24."""
    first, mask = _prefix_words(prefix)
    return (words[:, 0] & mask[0] == first[0]) & (words[:, 1] & mask[1] == first[1])


@lru_cache(maxsize=1024)
def _prefix_words(prefix: str) -> tuple[tuple[int, int], Ints]:
    network = ipaddress.ip_network(prefix, strict=False)
    first = address_words(str(network.network_address))
    assert first
    return first, prefix_mask(network.prefixlen + 128 - network.max_prefixlen)


def prefix_mask(length: int) -> Ints:
    return np.frombuffer((2**128 - 2 ** (128 - length)).to_bytes(16), ">i8").astype(np.int64)


def protocol_name(number: int) -> str:
    return PROTOCOLS.get(number, str(number))
