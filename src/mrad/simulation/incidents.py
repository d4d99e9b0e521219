"""Each kind of incident as flows. They are only ever written to files."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad.inputs.records import TCP, UDP
from mrad.simulation.flows import Flows, answered, flows, unanswered
from mrad.simulation.packets import address, dotted

# Addresses that are set aside for documentation and for benchmarks.
OUTSIDERS, SPOOFED, SWEPT, BOMBED = map(
    address, ("203.0.113.0", "198.18.0.0", "10.2.0.0", "192.0.2.0")
)

Made = tuple[Flows, dict[str, Any]]


@dataclass(frozen=True)
class Stage:
    """An incident's flows begin at `times`. It has a `client` and a `server` of the background."""

    times: Floats
    client: int
    server: int
    port: int
    random: np.random.Generator

    def flows(self, **columns: Any) -> Flows:
        return flows(self.times, **{"sport": self.draw(1024, 65536), "proto": TCP} | columns)

    def draw(self, low: int, high: int) -> Ints:
        return self.random.integers(low, high, len(self.times))

    def outsider(self) -> int:
        return OUTSIDERS + int(self.random.integers(1, 255))

    def spoofed(self) -> Ints:
        return SPOOFED + self.draw(0, 1 << 17)


def port_scan(stage: Stage) -> Made:
    ports = stage.random.permutation(65535)[np.arange(len(stage.times)) % 65535] + 1
    made = stage.flows(
        src=stage.client, dst=stage.server, dport=ports, refused=stage.draw(0, 4) > 0
    )
    return unanswered(made), {"source": dotted(stage.client), "destination": dotted(stage.server)}


def host_scan(stage: Stage) -> Made:
    source, hosts = stage.outsider(), SWEPT + np.arange(len(stage.times)) % 65536
    made = stage.flows(src=source, dst=hosts, dport=22, refused=stage.draw(0, 8) == 0)
    return unanswered(made), {"source": dotted(source), "port": 22}


def syn_flood(stage: Stage) -> Made:
    made = stage.flows(src=stage.spoofed(), dst=stage.server, dport=stage.port)
    return unanswered(made), {"source": "spoofed", "destination": dotted(stage.server)}


def udp_flood(stage: Stage) -> Made:
    made = stage.flows(src=stage.spoofed(), dst=stage.server, dport=stage.draw(1, 65536))
    return _datagrams(made, stage.draw(1, 6), 1228), {"destination": dotted(stage.server)}


def amplification(stage: Stage) -> Made:
    reflectors = stage.random.choice(stage.spoofed()[:300], len(stage.times))
    made = stage.flows(src=reflectors, sport=123, dst=stage.server, dport=stage.draw(1024, 65536))
    return _datagrams(made, stage.draw(5, 40), 468), {
        "destination": dotted(stage.server),
        "service": "NTP",
    }


def carpet_bombing(stage: Stage) -> Made:
    made = stage.flows(
        src=stage.spoofed(), dst=BOMBED + stage.draw(0, 256), dport=stage.draw(1, 65536)
    )
    return _datagrams(made, stage.draw(1, 10), 1028), {"destination": f"{dotted(BOMBED)}/24"}


def fragments(stage: Stage) -> Made:
    made = stage.flows(src=(source := stage.outsider()), dst=stage.server, sport=0, dport=0)
    return _datagrams(made, 2, 52), {"source": dotted(source), "destination": dotted(stage.server)}


def connections(stage: Stage) -> Made:
    made = stage.flows(src=(source := stage.outsider()), dst=stage.server, dport=22)
    parties = {"source": dotted(source), "destination": dotted(stage.server), "port": 22}
    return answered(made, stage.draw(2000, 3000), stage.random), parties


def flash_crowd(stage: Stage) -> Made:
    visitors = stage.random.choice(stage.spoofed()[: len(stage.times) // 2 + 1], len(stage.times))
    made = stage.flows(src=visitors, dst=stage.server, dport=stage.port)
    sizes = stage.random.lognormal(9, 1, len(made)).astype(np.int64)
    return answered(made, sizes, stage.random), {"destination": dotted(stage.server)}


def transfer(stage: Stage) -> Made:
    """One connection, with a full packet for each of the stage's times."""
    server = stage.outsider()
    made = stage.flows(src=stage.client, dst=server, dport=443)[:1]
    made = answered(made, np.array([1400 * len(stage.times)]), stage.random)
    made["length"] = np.ptp(stage.times)
    return made, {"source": dotted(stage.client), "destination": dotted(server)}


def _datagrams(made: Flows, packets: Any, size: int) -> Flows:
    made["proto"], made["sent"], made["sent_size"] = UDP, packets, packets * size
    made["length"] = 0.02 * (made["sent"] - 1)
    return made


# By the name that --attack takes.
MAKERS: dict[str, Callable[[Stage], Made]] = {
    "scan": port_scan,
    "host-scan": host_scan,
    "syn-flood": syn_flood,
    "udp-flood": udp_flood,
    "amplification": amplification,
    "carpet-bombing": carpet_bombing,
    "rose": fragments,
    "connections": connections,
    "flash-crowd": flash_crowd,
    "transfer": transfer,
}
