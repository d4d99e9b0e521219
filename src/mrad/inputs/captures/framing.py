"""Finding the packets in pcap and pcapng bytes, as they arrive.

The kernels have no bounds checks, so each length is tested before anything is read by it.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Ints
from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.kernels import inlined, kernel
from mrad.inputs.limits import MAX_INTERFACES, MAX_RECORD

Bytes = NDArray[np.uint8]

# Magic number: nanoseconds in a tick, and bytes in a record's header.
PCAP = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET = 0x0A0D0D0A, 1, 2, 3, 6
BYTE_ORDER = 0x1A2B3C4D
RESOLUTION_OPTION, OFFSET_OPTION = 9, 14
NO_TIME = -1
LAST_SECOND = 1 << 32
TIME, AT, CAPTURED, WIRE, LINK = range(5)
MORE, FULL, CONTROL, DAMAGED = range(4)
BATCH = 1 << 15


def is_capture(head: bytes) -> bool:
    magics = {int.from_bytes(head[:4], "little"), int.from_bytes(head[:4], "big")}
    return bool(magics & {SECTION, *PCAP})


@dataclass(frozen=True)
class Frames:
    """`table` has a row for each of TIME, AT, CAPTURED, WIRE and LINK. AT points into `data`."""

    data: Bytes
    table: Ints


class PcapFormat(NamedTuple):
    """Nanoseconds in a tick, bytes in a record's header, and the link type."""

    tick: int
    header: int
    link: int


class Framer:
    """Takes a capture in chunks of any size. A batch of frames is valid until the next."""

    def __init__(self) -> None:
        self._rest = bytearray()
        self._needed = self._done = self._interfaces_seen = 0
        self._big = False
        self._pcap: PcapFormat | None = None
        self._table = np.empty((5, BATCH), np.int64)
        # Link type, snap length, ticks a second, and offset in seconds.
        self._interfaces = np.empty((MAX_INTERFACES, 4), np.int64)

    @property
    def cut_off(self) -> bool:
        return bool(self._rest)

    def feed(self, chunk: bytes | memoryview) -> Iterator[Frames]:
        chunk = memoryview(chunk)
        # Only the record that straddles two chunks is copied.
        while self._rest and chunk:
            wanted = self._needed - len(self._rest)
            self._rest += chunk[:wanted]
            chunk = chunk[wanted:]
            if len(self._rest) == self._needed:
                yield from self._parse(memoryview(bytes(self._rest)))
        if chunk:
            yield from self._parse(chunk)

    def _parse(self, chunk: memoryview) -> Iterator[Frames]:
        data, at = np.frombuffer(chunk.toreadonly(), np.uint8), 0
        while True:
            if not self._done + at:
                count, status, self._needed = 0, CONTROL, 24
            elif self._pcap:
                walked = _walk_pcap(data, at, self._big, self._pcap, self._table)
                count, at, status, self._needed = walked
            else:
                interfaces = self._interfaces[: self._interfaces_seen]
                count, at, status, self._needed = _walk(
                    data, at, self._big, interfaces, self._table
                )
            if count:
                yield Frames(data, np.ascontiguousarray(self._table[:, :count]))
            if status == DAMAGED:
                raise self._damaged(at)
            if status == CONTROL and (size := self._control(chunk[at:], at)):
                at += size
            elif status != FULL:
                break
        self._done += at
        self._rest = bytearray(chunk[at:])

    def _control(self, block: memoryview, at: int) -> int:
        """Read a file header, section or interface, and give its size; 0 if it is not all here."""
        if len(block) < self._needed:
            return 0
        for order in "<>" if not self._done + at else "":
            magic, link = struct.unpack_from(f"{order}I16xI", block)
            if magic in PCAP:
                self._big, self._pcap = order == ">", PcapFormat(*PCAP[magic], link & 0xFFFF)
                return 24
        kind, _, mark = struct.unpack_from(">III", block)
        if kind == SECTION:
            if BYTE_ORDER not in (mark, struct.unpack_from("<I", block, 8)[0]):
                raise self._damaged(at)
            self._big, self._interfaces_seen = mark == BYTE_ORDER, 0
        elif not self._done + at:
            raise UnnamedInputError("is not a pcap or pcapng capture")
        order = ">" if self._big else "<"
        (self._needed,) = struct.unpack_from(f"{order}I", block, 4)
        if not (28 if kind == SECTION else 20) <= self._needed <= MAX_RECORD or self._needed % 4:
            raise self._damaged(at)
        if len(block) < self._needed:
            return 0
        if kind != SECTION:
            self._add_interface(block[: self._needed - 4], order)
        return self._needed

    def _add_interface(self, block: memoryview, order: str) -> None:
        if self._interfaces_seen == MAX_INTERFACES:
            raise UnnamedInputError(f"has more interfaces than the limit of {MAX_INTERFACES:,}")
        link, snap = struct.unpack_from(f"{order}H2xI", block, 8)
        ticks, offset, at = 10**6, 0, 16
        while at + 4 <= len(block):
            code, size = struct.unpack_from(f"{order}HH", block, at)
            value = block[at + 4 : at + 4 + size]
            if code == RESOLUTION_OPTION and len(value) == 1:
                ticks = 2 ** (value[0] - 128) if value[0] >= 128 else 10 ** value[0]
            elif code == OFFSET_OPTION and len(value) == 8:
                (offset,) = struct.unpack(f"{order}q", value)
            at += 4 + (size + 3) // 4 * 4 if code else len(block)
        if ticks >= 2**63 or abs(offset) > LAST_SECOND:
            raise UnnamedInputError("is damaged: an interface has an impossible clock")
        self._interfaces[self._interfaces_seen] = link, snap, ticks, offset
        self._interfaces_seen += 1

    def _damaged(self, at: int) -> InputError:
        return UnnamedInputError(
            f"is damaged: the record at byte {self._done + at:,} has an impossible length or "
            f"interface (the limit for a record is {MAX_RECORD >> 20} MB); try pcapfix"
        )


@inlined
def _word(data: Bytes, at: int, big: bool) -> int:
    place = np.uint64(at)  # Unsigned, so that the compiler joins the four loads.
    a, b = np.int64(data[place]), np.int64(data[place + np.uint64(1)])
    c, d = np.int64(data[place + np.uint64(2)]), np.int64(data[place + np.uint64(3)])
    return int(a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a)


@kernel
def _walk_pcap(
    data: Bytes, at: int, big: bool, form: PcapFormat, table: Ints
) -> tuple[int, int, int, int]:
    """Packets found, where it stopped, why, and the bytes that the next record needs."""
    tick, header, link = form
    for count in range(table.shape[1]):
        if at + header > len(data):
            return count, at, MORE, header
        captured, wire = _word(data, at + 8, big), _word(data, at + 12, big)
        seconds = _word(data, at, big)
        if captured > MAX_RECORD or not seconds | wire:
            return count, at, DAMAGED, 0
        if at + header + captured > len(data):
            return count, at, MORE, header + captured
        table[TIME, count] = seconds * 1_000_000_000 + _word(data, at + 4, big) * tick
        table[AT, count], table[CAPTURED, count] = at + header, captured
        table[WIRE, count], table[LINK, count] = wire, link
        at += header + captured
    return table.shape[1], at, FULL, 0


@kernel
def _walk(
    data: Bytes, at: int, big: bool, interfaces: Ints, table: Ints
) -> tuple[int, int, int, int]:
    """The same for pcapng. It stops at a section or an interface."""
    count = 0
    while count < table.shape[1]:
        if at + 12 > len(data):
            return count, at, MORE, 12
        kind, size = _word(data, at, big), _word(data, at + 4, big)
        if kind in (SECTION, INTERFACE):
            return count, at, CONTROL, 12
        if size < 12 or size % 4 or size > MAX_RECORD:
            return count, at, DAMAGED, 0
        if at + size > len(data):
            return count, at, MORE, size
        if _word(data, at + size - 4, big) != size:
            return count, at, DAMAGED, 0
        if kind in (PACKET, OLD_PACKET, SIMPLE_PACKET):
            header = 12 if kind == SIMPLE_PACKET else 28
            number = 0 if kind == SIMPLE_PACKET else _word(data, at + 8, big)
            if kind == OLD_PACKET:
                number = number >> 16 if big else number & 0xFFFF
            if size < header + 4 or number >= len(interfaces):
                return count, at, DAMAGED, 0
            wire = _word(data, at + header - 4, big)
            if kind == SIMPLE_PACKET:
                captured, time = min(wire, size - 16, interfaces[0, 1] or wire), NO_TIME
            else:
                captured = _word(data, at + 20, big)
                high, low = _word(data, at + 12, big), _word(data, at + 16, big)
                time = _nanoseconds(high, low, interfaces[number, 2], interfaces[number, 3])
            if captured > size - header - 4:
                return count, at, DAMAGED, 0
            table[TIME, count], table[AT, count] = time, at + header
            table[CAPTURED, count], table[WIRE, count] = captured, wire
            table[LINK, count] = interfaces[number, 0]
            count += 1
        at += size
    return count, at, FULL, 0


@inlined
def _nanoseconds(high: int, low: int, ticks: int, offset: int) -> int:
    stamp = np.uint64(high) << np.uint64(32) | np.uint64(low)
    whole = stamp // np.uint64(ticks)
    if whole > 2 * LAST_SECOND or not 0 <= np.int64(whole) + offset < LAST_SECOND:
        return NO_TIME
    part = np.int64(stamp - whole * np.uint64(ticks))
    part = part * 10**9 // ticks if ticks < 1 << 33 else np.int64(part / ticks * 1e9)
    return int((np.int64(whole) + offset) * 10**9 + part)
