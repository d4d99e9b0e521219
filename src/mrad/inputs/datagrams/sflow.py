"""The sampled packets of sFlow 5."""

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.kernels import kernel
from mrad.inputs.captures.framing import AT, CAPTURED, LINK, TIME, WIRE, Bytes
from mrad.inputs.captures.headers import ETHERNET, RAW_IP
from mrad.inputs.datagrams.framing import END, START, number

FLOW_SAMPLE, EXPANDED_SAMPLE, RAW_HEADER = 1, 3, 1
# Rows of a table of frames, after a capture's own. Its TIME holds the number of the set.
RATE, INTERFACE = 5, 6
SMALLEST_SAMPLE = 64


@kernel
def sampled_frames(data: Bytes, sets: Ints) -> tuple[Ints, int]:
    """A table of frames, and the number of datagrams that are cut off. Counters are passed over."""
    table = np.zeros(
        (INTERFACE + 1, (sets[:, END] - sets[:, START]).sum() // SMALLEST_SAMPLE + 1), np.int64
    )
    count = damaged = 0
    for index in range(len(sets)):
        at, end = sets[index, START], sets[index, END]
        while at + 8 <= end:
            kind, stop = number(data, at, 4), at + 8 + number(data, at + 4, 4)
            if stop > end:
                break
            if (
                kind in (FLOW_SAMPLE, EXPANDED_SAMPLE)
                and count < table.shape[1]
                and _sample(data, at + 8, stop, kind == EXPANDED_SAMPLE, table[:, count])
            ):
                table[TIME, count], count = index, count + 1
            at = stop
        damaged += at != end
    return table[:, :count].copy(), damaged


@kernel
def _sample(data: Bytes, at: int, end: int, expanded: bool, column: Ints) -> bool:
    """Whether it holds a packet's header."""
    if at + (44 if expanded else 32) > end:
        return False
    column[RATE] = max(number(data, at + (12 if expanded else 8), 4), 1)
    column[INTERFACE] = (
        number(data, at + 28, 4) if expanded else number(data, at + 20, 4) & 0x3FFFFFFF
    )
    at += 44 if expanded else 32
    while at + 8 <= end:
        kind, stop = number(data, at, 4), at + 8 + number(data, at + 4, 4)
        if stop > end:
            return False
        if kind == RAW_HEADER and at + 24 <= stop:
            medium = number(data, at + 8, 4)
            column[LINK] = ETHERNET if medium == 1 else RAW_IP[0] if medium in (11, 12) else -1
            # As in an interface's counters, the length includes the frame's checksum.
            column[WIRE] = number(data, at + 12, 4)
            column[AT], column[CAPTURED] = at + 24, min(number(data, at + 20, 4), stop - at - 24)
            return True
        at = stop
    return False
