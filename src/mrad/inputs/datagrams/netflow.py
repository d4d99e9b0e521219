"""The data records of NetFlow and IPFIX as flows."""

from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import frugal_kernel, inlined
from mrad.inputs import records as key
from mrad.inputs.captures.framing import Bytes
from mrad.inputs.datagrams import templates as t
from mrad.inputs.datagrams.framing import (
    DATAGRAM,
    END,
    EXPORTED,
    IPFIX,
    SAMPLING,
    START,
    UPTIME,
    VERSION,
    number,
)

# The columns of a plan: its rows of `fields`, its least record, and what options have said.
FIRST, STOP, LEAST, RATE, BOOTED = range(5)
NTP_1970, MILLISECOND = 2_208_988_800, 10**6
# A flow is believed if it ended within this many milliseconds before its export, or a little after.
OLDEST, AHEAD = 86_400_000 * 40, 60_000
SYN, ACK = 0x02, 0x10


class Decoded(NamedTuple):
    """Columns for flows. `samplers` is -1 where a record names none, or gives its own rate."""

    starts: Ints
    ends: Ints
    packets: Floats
    sizes: Floats
    keys: Ints
    rates: Floats
    samplers: Ints
    interfaces: Ints
    sets: Ints
    # The values of the record in hand.
    scratch: Ints

    @classmethod
    def blank(cls, rows: int) -> "Decoded":
        ints, floats = np.empty((5, rows), np.int64), np.empty((3, rows))
        keys = np.empty((rows, key.KEY_WORDS), np.int64)
        return cls(
            ints[0],
            ints[1],
            floats[0],
            floats[1],
            keys,
            floats[2],
            ints[2],
            ints[3],
            ints[4],
            np.empty(t.PLACES, np.int64),
        )


@frugal_kernel
def decode(data: Bytes, headers: Ints, sets: Ints, plans: Ints, fields: Ints, out: Decoded) -> int:
    """`plans` has a row for each set, and `out` room for all their records. Gives their number."""
    values, row = out.scratch, 0
    for index in range(len(sets)):
        at, end, plan, header = (
            sets[index, START],
            sets[index, END],
            plans[index],
            headers[sets[index, DATAGRAM]],
        )
        values[:] = -1
        while end - at >= plan[LEAST] and row < len(out.starts):
            at = _read(data, at, end, fields, plan, values)
            if at > end:
                break
            _times(values, header, plan[BOOTED], out, row)
            _counts(values, max(header[SAMPLING], plan[RATE], 1), out, row)
            out.sets[row], row = index, row + 1
    return row


@inlined
def _read(data: Bytes, at: int, end: int, fields: Ints, plan: Ints, values: Ints) -> int:
    """Gives the place after the record, which is beyond `end` if it is cut off."""
    for field in range(plan[FIRST], plan[STOP]):
        place, length = fields[field, 0], fields[field, 1]
        if length == t.VARIABLE and at < end:
            length, at = number(data, at, 1), at + 1
            if length == 255 and at + 2 <= end:
                length, at = number(data, at, 2), at + 2
        if at + length > end:
            return end + 1
        if place in (t.SRC6, t.DST6):
            values[place], values[place + 1] = number(data, at, 8), number(data, at + 8, 8)
        elif place and length == 4:
            values[place] = number(data, at, 4)
        elif place:
            values[place] = number(data, at, length)
        at += length
    return at


@inlined
def _times(values: Ints, header: Ints, booted: int, out: Decoded, row: int) -> None:
    exported = header[EXPORTED]
    booted = values[t.BOOTED] if values[t.BOOTED] > 0 else booted
    uptime = exported - booted if header[VERSION] == IPFIX else header[UPTIME]
    start, end = _instant(values, 0, exported, uptime), _instant(values, 1, exported, uptime)
    start, end = start if start > 0 else end, end if end > 0 else start
    unanchored = header[VERSION] == IPFIX and not booted and values[t.UP_END] >= 0
    if unanchored or not exported - OLDEST < end <= exported + AHEAD:
        start, end = exported - (end - start), exported
    out.starts[row] = min(max(start, end - OLDEST), end) * MILLISECOND
    out.ends[row] = end * MILLISECOND


@inlined
def _instant(values: Ints, side: int, exported: int, uptime: int) -> int:
    """The start or the end, in milliseconds since 1970; 0 if the record has none."""
    if values[t.START_MS + side] > 0:
        return int(values[t.START_MS + side])
    if values[t.START_S + side] > 0:
        return int(values[t.START_S + side] & 0xFFFFFFFF) * 1000
    stamp = values[t.START_NTP + side]
    if stamp != -1 and stamp:
        return int((stamp >> 32) - NTP_1970 & 0xFFFFFFFF) * 1000 + int(
            (stamp & 0xFFFFFFFF) * 1000 >> 32
        )
    if values[t.START_AGO + side] >= 0:
        return exported - int(values[t.START_AGO + side]) // 1000
    if values[t.UP_START + side] >= 0:  # The uptime wraps at 32 bits.
        return exported - (int(uptime - values[t.UP_START + side] + 2**31 & 0xFFFFFFFF) - 2**31)
    return 0


@inlined
def _counts(values: Ints, rate: int, out: Decoded, row: int) -> None:
    packets = float(max(values[t.PACKETS] if values[t.PACKETS] >= 0 else values[t.POST_PACKETS], 0))
    size = float(max(values[t.BYTES] if values[t.BYTES] >= 0 else values[t.POST_BYTES], 0))
    back, back_size = float(max(values[t.BACK_PACKETS], 0)), float(max(values[t.BACK_BYTES], 0))
    out.packets[row], out.sizes[row] = packets + back, size + back_size
    out.rates[row] = values[t.RATE] if values[t.RATE] > 0 else rate
    out.samplers[row] = -1 if values[t.RATE] > 0 else values[t.SAMPLER]
    out.interfaces[row] = values[t.INTERFACE]
    for side in range(2):
        short, long = values[t.SRC4 + side], t.SRC6 + 2 * side
        is_short = short > 0 or (short == 0 and values[long] & values[long + 1] == -1)
        out.keys[row, 2 * side] = 0 if is_short else values[long]
        out.keys[row, 2 * side + 1] = (
            key.IPV4 | short & 0xFFFFFFFF if is_short else values[long + 1]
        )
    protocol, flags = values[t.PROTO] & key.PROTO_MASK, max(values[t.FLAGS], 0)
    sport, dport, bits = values[t.SPORT] & key.PORT_MASK, values[t.DPORT] & key.PORT_MASK, key.IS_IP
    if protocol in key.WITH_PORTS and values[t.DPORT] >= 0:
        bits |= key.HAS_PORTS | sport << key.SPORT_SHIFT | dport << key.DPORT_SHIFT
        bits |= key.IS_FRAGMENT * (sport == dport == 0)
    # As in a flow log, a request and its reply both have a SYN, and one of them counts.
    reply = flags & ACK and not back and (sport < dport or flags & ~1 == SYN | ACK)
    if protocol == key.TCP and flags & SYN and not reply:
        bits |= key.IS_SYN
    if back:
        bits |= key.IS_ANSWERED if packets else key.IS_BACKWARD
    if packets <= key.BARE_PACKETS and size + back_size <= key.BARE_BYTES * (packets + back):
        bits |= key.IS_BARE
    out.keys[row, key.FIELDS] = bits | protocol
