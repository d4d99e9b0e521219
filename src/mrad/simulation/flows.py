"""Simulated connections as columns, and as the packets that would carry them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad.inputs.records import TCP
from mrad.simulation.packets import ACK, MORE_FRAGMENTS, RST, SYN, Packets, in_order, packets

# `start` and `length` are in seconds. `sent` and `returned` count packets, and the sizes IP bytes.
# A TCP connection that was answered with nothing but a reset was `refused`.
FLOW = np.dtype(
    [
        ("start", "f8"),
        ("length", "f8"),
        ("src", "u4"),
        ("dst", "u4"),
        ("sport", "u2"),
        ("dport", "u2"),
        ("proto", "u1"),
        ("sent", "i8"),
        ("sent_size", "i8"),
        ("returned", "i8"),
        ("returned_size", "i8"),
        ("refused", "?"),
    ]
)
Flows = NDArray[np.void]
ETHERNET_HEADER = 14


def flows(start: Any, **columns: Any) -> Flows:
    made = np.zeros(len(start), FLOW)
    made["start"] = start
    for name, values in columns.items():
        made[name] = values
    return made


def answered(made: Flows, sizes: Any, random: np.random.Generator) -> Flows:
    """`made` as connections that download `sizes` bytes each, at a speed of their own."""
    tcp, count = made["proto"] == TCP, len(made)
    made["returned"] = 1 + sizes // 1400 + 3 * tcp
    made["returned_size"] = sizes + made["returned"] * np.where(tcp, 52, 28)
    made["sent"] = made["returned"] // 2 + np.where(tcp, 4, 1)
    made["sent_size"] = made["sent"] * 52 + random.integers(20, np.where(tcp, 1200, 40), count)
    made["length"] = random.exponential(np.where(tcp, 1, 0.03)) + sizes / random.lognormal(
        13, 0.8, count
    )
    return made


def unanswered(made: Flows) -> Flows:
    """`made` as attempts of one packet each."""
    made["sent"], made["sent_size"], made["length"] = 1, 60, 0
    made["returned"], made["returned_size"] = made["refused"], 40 * made["refused"]
    return made


def as_packets(made: Flows, origin: int, random: np.random.Generator) -> Packets:
    """Each flow's packets at random in its time. Ports of zero stand for later fragments."""
    parts = []
    for count, back in (("sent", False), ("returned", True)):
        own = made[np.repeat(np.arange(len(made)), made[count])]
        first = np.zeros(len(own), bool)
        first[(made[count].cumsum() - made[count])[made[count] > 0]] = True
        seconds = own["start"] + own["length"] * random.random(len(own)) * ~first + 1e-4 * back
        opening = np.where(own["refused"], RST, SYN) | ACK if back else SYN
        ends = ("dst", "src", "dport", "sport") if back else ("src", "dst", "sport", "dport")
        parts.append(
            packets(
                origin + (seconds * 1e6).astype(np.int64) * 1000,
                **dict(
                    zip(("src", "dst", "sport", "dport"), (own[end] for end in ends), strict=True)
                ),
                proto=own["proto"],
                flags=np.where(first, opening, ACK) * (own["proto"] == TCP),
                size=np.maximum(own[f"{count}_size"] // own[count], 40) + ETHERNET_HEADER,
                fragment=MORE_FRAGMENTS * (own["sport"] == 0),
            )
        )
    return in_order(parts)
