"""Captures built byte by byte, apart from the product's own writer."""

import ipaddress
import struct

T0 = 1_700_000_000


def tcp(sport=40000, dport=80, flags=0x02):
    return struct.pack(">HHIIBBHHH", sport, dport, 0, 0, 0x50, flags, 1, 0, 0)


def ipv4(payload, src="10.0.0.1", dst="10.0.0.2", proto=6, fragment=0):
    addresses = ipaddress.ip_address(src).packed + ipaddress.ip_address(dst).packed
    return (
        struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(payload), 1, fragment, 64, proto, 0)
        + addresses
        + payload
    )


def ipv6(payload, proto=6):
    addresses = b"".join(ipaddress.ip_address(a).packed for a in ("2001:db8::1", "2001:db8::2"))
    return struct.pack(">IHBB", 6 << 28, len(payload), proto, 64) + addresses + payload


def ethernet(payload, kind=0x0800):
    return bytes(range(2, 14)) + struct.pack(">H", kind) + payload


V4, V6 = ipv4(tcp()), ipv6(tcp())
# Each is one SYN: (link type, frame).
LINKS = {
    "Ethernet": (1, ethernet(V4)),
    "VLAN": (1, ethernet(b"\0\5\x86\xdd" + V6, 0x8100)),
    "QinQ": (1, ethernet(b"\0\5\x81\0\0\6\x08\0" + V4, 0x88A8)),
    "MPLS": (1, ethernet(b"\0\1\0\x40\0\2\1\x40" + V4, 0x8847)),
    "PPPoE": (1, ethernet(struct.pack(">BBHHH", 0x11, 0, 1, len(V4) + 2, 0x21) + V4, 0x8864)),
    "SLL": (113, struct.pack(">HHH8xH", 0, 1, 6, 0x0800) + V4),
    "SLL2": (276, struct.pack(">HHIHBB8x", 0x86DD, 0, 1, 1, 0, 6) + V6),
    "raw": (101, V6),
    "loopback": (0, struct.pack("<I", 2) + V4),
    "extension header": (101, ipv6(b"\6\0\1\4\0\0\0\0" + tcp(), 60)),
    "first fragment": (101, ipv6(b"\6\0\0\1\0\0\0\7" + tcp() + bytes(4), 44)),
}


def pcap(packets, link=1, order="<", nano=False):
    """`packets` are (seconds after T0, frame) or (seconds, frame, wire length)."""
    out = [struct.pack(f"{order}IHHqII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 65535, link)]
    for seconds, frame, *wire in packets:
        whole, part = divmod(round(seconds * 10**6), 10**6)
        header = T0 + whole, part * (1000 if nano else 1), len(frame), *(wire or [len(frame)])
        out.append(struct.pack(f"{order}IIII", *header) + frame)
    return b"".join(out)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return (
        struct.pack(f"{order}II", kind, len(body) + 12)
        + body
        + struct.pack(f"{order}I", len(body) + 12)
    )


def pcapng(packets, link=1, order="<", resolution=6, offset=0):
    ticks = 2 ** (resolution - 128) if resolution >= 128 else 10**resolution
    options = struct.pack(f"{order}HHB3xHHqI", 9, 1, resolution, 14, 8, offset, 0)
    out = [
        block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order),
        block(1, struct.pack(f"{order}HxxI", link, 0) + options, order),
    ]
    for seconds, frame in packets:
        stamp = (T0 - offset) * ticks + round(seconds * ticks)
        header = struct.pack(f"{order}5I", 0, stamp >> 32, stamp % 2**32, len(frame), len(frame))
        out.append(block(6, header + frame, order))
    return b"".join(out)
