"""What --attack asks for, and its packets. They are only ever written to files.

The scan, the SYN flood and the rose attack are those of the paper's section 5.3.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS, parse_duration
from mrad.inputs.records import TCP, UDP
from mrad.simulation.flows import as_packets
from mrad.simulation.incidents import MAKERS, Stage
from mrad.simulation.packets import MORE_FRAGMENTS, SYN, Packets, address, in_order, packets

# Addresses that are set aside for documentation and for benchmarks.
SCANNER, FRAGMENTER, VICTIM, SPOOFED = (
    "203.0.113.66",
    "203.0.113.99",
    "198.51.100.250",
    "198.18.0.0",
)
# Each kind's usual size, as a share of the background's packets or flows.
SIZES = dict.fromkeys([*MAKERS, "server-outage"], 0.05)
SIZES |= {"syn-flood": 0.3, "rose": 0.15, "transfer": 10.0, "outage": 1.0}
OUTAGES, OF_THE_PAPER = ("outage", "server-outage"), ("scan", "syn-flood", "rose")
ALIASES = {"port-scan": "scan", "portscan": "scan", "synflood": "syn-flood", "flood": "syn-flood"}
# The rose attack sends a packet's first few bytes and its last, 64 KB on, and never the middle.
LAST_OFFSET = 65_472 // 8
MOST_PACKETS = 200_000_000
PARTIES: dict[str, dict[str, Any]] = {
    "scan": {"source": SCANNER, "destination": VICTIM},
    "syn-flood": {"source": "spoofed", "destination": VICTIM, "port": 80},
    "rose": {"source": FRAGMENTER, "destination": VICTIM},
}


@dataclass(frozen=True)
class Attack:
    """From `start` to `end` seconds in, adding `size` times the mean traffic, or removing that
    share.
    """

    kind: str
    start: float
    end: float
    size: float

    def times(self, rate: float, random: np.random.Generator) -> Floats:
        """When each thing that it adds begins, in a background of `rate` of them a second."""
        count = round(self.size * rate * (self.end - self.start))
        if count > MOST_PACKETS:
            raise ParameterError(
                f"the {self.kind} would have {count:,} packets; the limit is {MOST_PACKETS:,}"
            )
        return np.sort(random.uniform(self.start, self.end, max(count, 1)))

    def packets(
        self, origin: int, rate: float, random: np.random.Generator
    ) -> tuple[Packets, dict[str, Any]]:
        """What it adds to `rate` packets a second that begin at `origin`, and who takes part."""
        if self.kind == "server-outage":
            raise ParameterError("a server-outage is for a flow log, whose name ends in .log")
        if self.kind == "outage":
            return in_order([]), {}
        if self.kind in OF_THE_PAPER:
            seconds = self.times(rate / (1 + (self.kind == "rose")), random)
            return self._of_the_paper(origin, seconds, random), PARTIES[self.kind]
        stage = Stage(self.times(rate, random), address(SCANNER), address(VICTIM), 80, random)
        made, parties = MAKERS[self.kind](stage)
        # A capture's size is in packets, so only as many flows are kept as make that up.
        share = len(stage.times) / (made["sent"] + made["returned"]).sum()
        kept = made if len(made) == 1 else made[random.random(len(made)) < share]
        return as_packets(kept, origin, random), parties

    def _of_the_paper(self, origin: int, seconds: Floats, random: np.random.Generator) -> Packets:
        times, steps = origin + (seconds * 1e6).astype(np.int64) * 1000, np.arange(len(seconds))
        common = {
            "dst": address(VICTIM),
            "size": 60,
            "sport": random.integers(1024, 65536, len(times)),
        }
        if self.kind == "scan":
            ports = random.permutation(65535)[steps % 65535] + 1
            return packets(times, src=address(SCANNER), dport=ports, proto=TCP, flags=SYN, **common)
        if self.kind == "syn-flood":
            sources = address(SPOOFED) + random.integers(1 << 17, size=len(times))
            return packets(times, src=sources, dport=80, proto=TCP, flags=SYN, **common)
        common |= {"src": address(FRAGMENTER), "proto": UDP, "id": steps % 65536, "size": 66}
        first = packets(
            times, dport=random.integers(1, 65536, len(times)), fragment=MORE_FRAGMENTS, **common
        )
        return in_order(
            [first, packets(times + NANOSECONDS // 10**4, fragment=LAST_OFFSET, **common)]
        )


def parse_attacks(texts: list[str], seconds: float) -> list[Attack]:
    """Each is KIND[:START[:LENGTH[:SIZE]]], as in scan:24m:6m:5%. Those with no start are spread
    out.
    """
    attacks = []
    for number, text in enumerate(texts):
        name, start, length, size, *extra = [*text.split(":"), "", "", ""]
        kind = ALIASES.get(name, name)
        if kind not in SIZES or any(extra):
            raise ParameterError(
                f"cannot simulate {text!r}; write KIND[:START[:LENGTH[:SIZE]]], with a kind among "
                f"{', '.join(SIZES)}"
            )
        lasts = (
            parse_duration(length)
            if length
            else seconds / (50 if kind == "outage" else max(10, 2.5 * len(texts)))
        )
        begins = seconds * (number + 0.8) / (len(texts) + 1)
        if start:
            begins = parse_duration(start) if start.strip("0.smh") else 0
        try:
            share = (
                float(size.removesuffix("%")) / (100 if "%" in size else 1) if size else SIZES[kind]
            )
        except ValueError:
            share = -1
        if not 0 < share <= (1 if kind in OUTAGES else 1e6):
            raise ParameterError(f"the size in {text!r} must be a positive share, such as 5%")
        if begins + lasts > seconds * 1.001:
            raise ParameterError(f"{text!r} does not fit in the {seconds:g} s of traffic")
        attacks.append(Attack(kind, begins, min(begins + lasts, seconds), share))
    return attacks
