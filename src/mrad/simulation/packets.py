"""Simulated packets as columns, and their headers as bytes."""

import ipaddress
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad.inputs.captures.framing import Frames
from mrad.inputs.captures.headers import ETHERNET, IP
from mrad.inputs.records import TCP

SYN, RST, ACK = 0x02, 0x04, 0x10
MORE_FRAGMENTS = 0x2000
PACKET = np.dtype(
    [
        ("time", "i8"),
        ("src", "u4"),
        ("dst", "u4"),
        ("sport", "u2"),
        ("dport", "u2"),
        ("proto", "u1"),
        ("flags", "u1"),
        ("size", "u2"),
        ("fragment", "u2"),
        ("id", "u2"),
    ]
)
# Only headers are kept, as by `tcpdump -s 54`.
_HEADERS = np.dtype(
    [
        ("macs", "S12"),
        ("type", ">u2"),
        ("version", ">u2"),
        ("length", ">u2"),
        ("id", ">u2"),
        ("fragment", ">u2"),
        ("ttl", "u1"),
        ("proto", "u1"),
        ("checksum", ">u2"),
        ("src", ">u4"),
        ("dst", ">u4"),
        ("sport", ">u2"),
        ("dport", ">u2"),
        ("sequence", ">u4"),
        ("acknowledged", ">u4"),
        ("flags", ">u2"),
        ("window", ">u2"),
        ("rest", "V4"),
    ]
)

Packets = NDArray[np.void]


def address(text: str) -> int:
    return int(ipaddress.IPv4Address(text))


def dotted(number: int) -> str:
    return str(ipaddress.IPv4Address(int(number)))


def packets(time: Any, **columns: Any) -> Packets:
    made = np.zeros(len(time), PACKET)
    made["time"] = time
    for name, values in columns.items():
        made[name] = values
    return made


def in_order(parts: Sequence[Packets]) -> Packets:
    joined = np.concatenate([np.zeros(0, PACKET), *parts])
    return joined[np.argsort(joined["time"], kind="stable")]


def as_frames(made: Packets) -> Frames:
    headers = np.zeros(len(made), _HEADERS)
    for name in ("id", "fragment", "proto", "src", "dst", "sport", "dport"):
        headers[name] = made[name]
    headers["macs"], headers["type"] = b"\2\0\0\0\0\1\2\0\0\0\0\2", IP
    headers["version"], headers["ttl"], headers["length"] = 0x4500, 64, made["size"] - 14
    tcp = made["proto"] == TCP
    headers["flags"], headers["window"] = (0x5000 | made["flags"].astype(int)) * tcp, 0xFFFF * tcp
    # Numbers that follow the clock acknowledge all earlier data, which Wireshark would else keep.
    clock = made["time"] // 1000 % 2**32
    headers["sequence"] = np.where(tcp, clock, (made["size"].astype(int) - 34) << 16)
    headers["acknowledged"] = clock * (tcp & (made["flags"] & ACK > 0))
    words = headers.view(">u2").reshape(len(made), _HEADERS.itemsize // 2)[:, 7:17]
    headers["checksum"] = -words.sum(axis=1, dtype=np.int64) % 0xFFFF
    size, ones = _HEADERS.itemsize, np.ones(len(made), np.int64)
    table = [made["time"], size * np.arange(len(made)), size * ones, made["size"], ETHERNET * ones]
    return Frames(headers.view(np.uint8), np.array(table, np.int64))
