"""From a packet's headers to its key. Nothing is read at or beyond a packet's captured `end`."""

import numpy as np

from mrad._base.arrays import Ints
from mrad._base.kernels import inlined, kernel
from mrad.inputs.captures.framing import AT, CAPTURED, LINK, Bytes
from mrad.inputs.records import (
    DPORT_SHIFT,
    DST,
    FIELDS,
    HAS_PORTS,
    IPV4,
    IS_FRAGMENT,
    IS_IP,
    IS_SYN,
    KEY_WORDS,
    SPORT_SHIFT,
    SRC,
    TCP,
    WITH_PORTS,
)

ETHERNET, SLL, SLL2, HDLC = 1, 113, 276, 104
LOOPBACK, RAW_IP, PPP = (0, 108), (12, 14, 101, 228, 229), (9, 50)
KNOWN_LINKS = (ETHERNET, SLL, SLL2, HDLC, *LOOPBACK, *RAW_IP, *PPP)
IP, IP6, PPPOE, TAGS, MPLS = 0x0800, 0x86DD, 0x8864, (0x8100, 0x88A8, 0x9100), (0x8847, 0x8848)
PPP_IP, SNAP, LONGEST_FRAME = (0x21, 0x57), 0xAAAA, 1500
# IPv6 extension headers that give their length in units of 8 bytes, and the two that do not.
EXTENSIONS, FRAGMENT, AUTHENTICATION = (0, 43, 60, 135), 44, 51
SYN, ACK = 0x02, 0x10
NOT_IP = -1


@kernel
def packet_keys(data: Bytes, table: Ints) -> Ints:
    """A row a packet; all zero for one that is not IP."""
    keys = np.zeros((table.shape[1], KEY_WORDS), np.int64)
    for row in range(len(keys)):
        end = table[AT, row] + table[CAPTURED, row]
        at = table[AT, row] + 14  # Plain Ethernet, the usual case, skips the general search.
        if table[LINK, row] != ETHERNET or at > end or _number(data, at - 2, 2) not in (IP, IP6):
            at = _network_layer(data, table[AT, row], end, table[LINK, row])
        if at == NOT_IP or at + 20 > end:
            continue
        version, flags, later = _number(data, at, 1) >> 4, IS_IP, False
        if version == 4 and _number(data, at, 1) & 15 >= 5:
            keys[row, SRC + 1] = IPV4 | _number(data, at + 12, 4)
            keys[row, DST + 1] = IPV4 | _number(data, at + 16, 4)
            protocol, fragment = _number(data, at + 9, 1), _number(data, at + 6, 2) & 0x3FFF
            flags, later = flags | IS_FRAGMENT * (fragment > 0), fragment & 0x1FFF > 0
            at += 4 * (_number(data, at, 1) & 15)
        elif version == 6 and at + 40 <= end:
            for word in range(4):
                keys[row, word] = _number(data, at + 8 + 8 * word, 8)
            protocol = _number(data, at + 6, 1)
            at += 40
            while at + 8 <= end and not later:
                if protocol == FRAGMENT:
                    flags, later, size = flags | IS_FRAGMENT, _number(data, at + 2, 2) >= 8, 8
                elif protocol == AUTHENTICATION:
                    size = 4 * _number(data, at + 1, 1) + 8
                elif protocol in EXTENSIONS:
                    size = 8 * _number(data, at + 1, 1) + 8
                else:
                    break
                protocol = _number(data, at, 1)
                at += size
        else:
            continue
        if protocol in WITH_PORTS and not later and at + 4 <= end:
            flags |= HAS_PORTS | _number(data, at, 2) << SPORT_SHIFT
            flags |= _number(data, at + 2, 2) << DPORT_SHIFT
            if protocol == TCP and at + 14 <= end:
                flags |= IS_SYN * (_number(data, at + 13, 1) & (SYN | ACK) == SYN)
        keys[row, FIELDS] = flags | protocol
    return keys


@kernel
def _network_layer(data: Bytes, at: int, end: int, link: int) -> int:
    """Where the IP header begins."""
    if link in RAW_IP:
        return at
    if link in LOOPBACK:
        return at + 4
    if at + 20 > end:
        return NOT_IP
    if link == ETHERNET:
        kind, at = _number(data, at + 12, 2), at + 14
    elif link == SLL:
        kind, at = _number(data, at + 14, 2), at + 16
    elif link == SLL2:
        kind, at = _number(data, at, 2), at + 20
    elif link == HDLC:
        kind, at = _number(data, at + 2, 2), at + 4
    elif link in PPP:
        at += 2 * (_number(data, at, 1) == 0xFF)
        return at + 2 if _number(data, at, 2) in PPP_IP else NOT_IP
    else:
        return NOT_IP
    while at + 20 <= end:
        if kind in (IP, IP6):
            return at
        if kind in TAGS:
            kind, at = _number(data, at + 2, 2), at + 4
        elif kind == PPPOE:
            return at + 8 if _number(data, at + 6, 2) in PPP_IP else NOT_IP
        elif kind in MPLS:
            bottom, at = _number(data, at + 2, 1) & 1, at + 4
            if bottom and _number(data, at, 1) >> 4:
                return at
            if bottom and at + 18 <= end:  # A pseudowire: a control word, then Ethernet.
                kind, at = _number(data, at + 16, 2), at + 18
        elif kind <= LONGEST_FRAME and _number(data, at, 2) == SNAP:
            kind, at = _number(data, at + 6, 2), at + 8
        else:
            break
    return NOT_IP


@inlined
def _number(data: Bytes, at: int, size: int) -> int:
    value = np.int64(0)
    for byte in range(size):
        value = value << 8 | np.int64(data[np.uint64(at + byte)])
    return int(value)
