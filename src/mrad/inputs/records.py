"""Packets and flow records in one columnar form."""

import ipaddress
import socket
from dataclasses import dataclass, field, fields

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints

MEASURES = ("packets", "bytes", "flows", "syn")

# A key is five words: the source address, the destination address, and a word of small fields.
# An IPv4 address is stored as ::ffff:a.b.c.d.
SRC, DST, FIELDS, KEY_WORDS = 0, 2, 4, 5
IPV4 = 0xFFFF << 32
PROTO_MASK, PORT_MASK = 0xFF, 0xFFFF
SPORT_SHIFT, DPORT_SHIFT = 8, 24
IS_IP, HAS_PORTS, IS_FRAGMENT, IS_SYN = 1 << 40, 1 << 41, 1 << 42, 1 << 43
FIVE_TUPLE = IS_FRAGMENT - 1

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
    """Times are in nanoseconds. Packets have no `ends`, and count as one packet each."""

    times: Ints
    bytes: Floats
    keys: Ints
    ends: Ints = field(default_factory=_none)
    packets: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def are_flows(self) -> bool:
        return len(self.ends) > 0

    def where(self, keep: Flags) -> "Records":
        if keep.all():
            return self
        columns = (getattr(self, column.name) for column in fields(self))
        return Records(*(column[keep] if len(column) else column for column in columns))

    def within(self, start: int, end: int) -> "Records":
        """Those with any part from `start` up to `end`."""
        last = self.ends if self.are_flows else self.times
        return self.where((last >= start) & (self.times < end))


def address_words(text: str) -> tuple[int, int] | None:
    try:
        packed = socket.inet_pton(socket.AF_INET6, text if ":" in text else f"::ffff:{text}")
    except (OSError, ValueError):
        return None
    high, low = np.frombuffer(packed, ">i8").tolist()
    return high, low


def address_text(high: int, low: int) -> str:
    address = ipaddress.IPv6Address(np.array([high, low], ">i8").tobytes())
    return str(address.ipv4_mapped or address)


def protocol_name(number: int) -> str:
    return PROTOCOLS.get(number, str(number))
