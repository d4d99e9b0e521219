"""Writing frames as pcap or pcapng."""

import struct
from typing import BinaryIO

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.errors import ParameterError
from mrad._base.kernels import kernel
from mrad._base.units import NANOSECONDS
from mrad.inputs.captures import framing
from mrad.inputs.captures.framing import AT, CAPTURED, LINK, TIME, WIRE, Bytes, Frames
from mrad.inputs.captures.headers import ETHERNET

SNAP = 262_144


class CaptureWriter:
    """A pcap holds Ethernet only, to the microsecond. A pcapng holds any link type."""

    def __init__(self, file: BinaryIO, pcapng: bool) -> None:
        self._file, self._pcapng, self._links = file, pcapng, list[int]()
        if pcapng:
            file.write(
                struct.pack("<IIIHHqI", framing.SECTION, 28, framing.BYTE_ORDER, 1, 0, -1, 28)
            )
        else:
            file.write(struct.pack("<IHHqII", 0xA1B2C3D4, 2, 4, 0, SNAP, ETHERNET))

    def write(self, frames: Frames) -> None:
        table = frames.table
        times, captured = table[TIME], table[CAPTURED]
        links, places = np.unique(table[LINK], return_inverse=True)
        if self._pcapng:
            numbers = np.array([self._interface(link) for link in links.tolist()], np.int64)[places]
            sizes = 32 + (captured + 3) // 4 * 4
            words = [np.full_like(sizes, framing.PACKET), sizes, numbers, times >> 32, times]
        elif np.any(links != ETHERNET):
            raise ParameterError(
                "this capture is not all Ethernet, so the output must end in .pcapng"
            )
        else:
            sizes, words = 16 + captured, [times // NANOSECONDS, times % NANOSECONDS // 1000]
        headers = np.column_stack([*words, captured, table[WIRE]]).astype("<u4").view(np.uint8)
        self._file.write(_laid_out(headers, sizes, frames.data, table, self._pcapng).data)

    def _interface(self, link: int) -> int:
        if link not in self._links:
            self._links.append(link)
            options = struct.pack("<HHB3xI", framing.RESOLUTION_OPTION, 1, 9, 0)
            self._file.write(
                struct.pack("<IIHxxI12sI", framing.INTERFACE, 32, link, SNAP, options, 32)
            )
        return self._links.index(link)


@kernel
def _laid_out(headers: Bytes, sizes: Ints, data: Bytes, table: Ints, trailer: bool) -> Bytes:
    out, at, width = np.zeros(sizes.sum(), np.uint8), 0, headers.shape[1]
    for row in range(len(sizes)):
        for byte in range(width):
            out[at + byte] = headers[row, byte]
        for byte in range(table[CAPTURED, row]):
            out[at + width + byte] = data[table[AT, row] + byte]
        at += sizes[row]
        for byte in range(4 if trailer else 0):
            out[at - 4 + byte] = headers[row, 4 + byte]
    return out
