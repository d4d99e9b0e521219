"""The headers of a batch of datagrams, and the sets of records in them (RFC 3954 and RFC 7011)."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.kernels import inlined, kernel
from mrad.inputs.captures.framing import Bytes

V5, V9, IPFIX, SFLOW = 5, 9, 10, 50
# The columns of a header. Its version is 0 if the datagram is damaged. Times are in milliseconds.
VERSION, DOMAIN, SEQUENCE, EXPORTED, UPTIME, SAMPLING, AGENT = range(7)
HEADER_WORDS = AGENT + 2
# The columns of a set. A datagram of version 5 is one set, whose number no template can have.
DATAGRAM, SET, START, END = range(4)
V5_SET, V5_RECORD = 1 << 16, 48


@dataclass(frozen=True)
class Datagrams:
    """Datagram i is `data[edges[i]:edges[i + 1]]`, from the address `senders[i]` of two words."""

    data: Bytes
    edges: Ints
    senders: Ints
    arrived: int

    def __len__(self) -> int:
        return len(self.senders)


@inlined
def number(data: Bytes, at: int, size: int) -> int:
    value = np.int64(0)
    for byte in range(size):
        value = value << 8 | np.int64(data[np.uint64(at + byte)])
    return int(value)


@kernel
def frame(data: Bytes, edges: Ints) -> tuple[Ints, Ints]:
    """A header for each datagram, and the sets of the sound ones. sFlow's samples are one set."""
    headers = np.zeros((len(edges) - 1, HEADER_WORDS), np.int64)
    sets, count = np.empty((len(data) // 4 + 1, 4), np.int64), 0
    for row in range(len(headers)):
        at, end, before = (
            _header(data, edges[row], edges[row + 1], headers[row]),
            edges[row + 1],
            count,
        )
        version = headers[row, VERSION]
        if version in (V5, SFLOW):
            sets[count] = row, V5_SET if version == V5 else 0, at, end
            count += 1
        while version in (V9, IPFIX) and at + 4 <= end:
            size = number(data, at + 2, 2)
            if size < 4 or at + size > end:
                # Some exporters pad a datagram with zeros.
                if number(data, at, 4):
                    headers[row, VERSION], count = 0, before
                break
            sets[count] = row, number(data, at, 2), at + 4, at + size
            count, at = count + 1, at + size
    return headers, sets[:count]


@kernel
def _header(data: Bytes, at: int, end: int, header: Ints) -> int:
    """Fill in `header`, and give the place of what follows it."""
    size = end - at
    version = number(data, at, 2) if size >= 16 else -1
    if version == V5 and size == 24 + V5_RECORD * number(data, at + 2, 2):
        header[UPTIME], header[SEQUENCE] = number(data, at + 4, 4), number(data, at + 16, 4)
        header[EXPORTED] = 1000 * number(data, at + 8, 4) + number(data, at + 12, 4) // 10**6
        header[DOMAIN], header[SAMPLING] = (
            number(data, at + 20, 2),
            number(data, at + 22, 2) & 0x3FFF,
        )
        header[VERSION] = V5
        return at + 24
    if version == V9 and size >= 20:
        header[UPTIME], header[EXPORTED] = number(data, at + 4, 4), 1000 * number(data, at + 8, 4)
        header[SEQUENCE], header[DOMAIN] = number(data, at + 12, 4), number(data, at + 16, 4)
        header[VERSION] = V9
        return at + 20
    if version == IPFIX and size == number(data, at + 2, 2):
        header[EXPORTED], header[SEQUENCE] = 1000 * number(data, at + 4, 4), number(data, at + 8, 4)
        header[VERSION], header[DOMAIN] = IPFIX, number(data, at + 12, 4)
        return at + 16
    if version == 0 and number(data, at, 4) == 5 and 1 <= number(data, at + 4, 4) <= 2:
        address = 4 if number(data, at + 4, 4) == 1 else 16
        if size >= 24 + address:
            header[AGENT] = number(data, at + 8, 8) if address == 16 else 0
            header[AGENT + 1] = (
                number(data, at + 16, 8)
                if address == 16
                else 0xFFFF << 32 | number(data, at + 8, 4)
            )
            at += 8 + address
            header[VERSION], header[DOMAIN], header[SEQUENCE] = (
                SFLOW,
                number(data, at, 4),
                number(data, at + 4, 4),
            )
            return at + 16
    return end
