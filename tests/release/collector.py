"""A collector that hears of several floods by NetFlow, and an operator who steers it.

`b9f6088/collector/` holds the first part of the stream, so the stream must not change.
"""

import socket
import struct
from contextlib import contextmanager

import numpy as np

from tests.release import scenes
from tests.release.service import Service
from tests.servers import free_port

FOLDER = scenes.RELEASES["b9f6088"] / "collector"
# The seconds of each flood, and its victim. The state is saved during OPEN.
ACKNOWLEDGED, NORMAL, OPEN, LATER = (
    range(200, 215),
    range(270, 285),
    range(340, 400),
    range(460, 480),
)
VICTIMS = {ACKNOWLEDGED: 96, NORMAL: 97, OPEN: 98, LATER: 99}
JUDGED, SAVED, SECONDS = 310, 370, 520
MUTE = {"match": {"series": "syn"}, "start": "2026-02-01T00:00:00+00:00", "for": "2h"}
FLAGS = (
    "--bin=1s",
    "--late=4s",
    "--warm-up=180",
    f"--false-alarm-every={scenes.BUDGET}",
    "--network=198.51.100.0/24",
    # An ended incident expires by this machine's clock, and the pinned ones never may.
    "--keep=36500d",
)

# Source, destination, their ports, protocol, bytes, packets, first and last uptime.
FIELDS = (8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (1, 4), (2, 4), (22, 4), (21, 4)
TEMPLATE, UPTIME = 256, 1_000_000
# So few datagrams fit in any system's buffer, and none is lost.
BURST = 10


def datagram(second):
    """NetFlow 9. Only the first has the template, so a resumed collector must have kept it."""
    random = np.random.default_rng([5, second])
    flows = [
        (*random.integers(1, 30, 2), 443, random.integers(100, 3000), random.integers(1, 6))
        for _ in range(random.binomial(40, 0.5))
    ]
    for flood, victim in VICTIMS.items():
        # Each is twice the last, so that none is excused by an earlier one.
        count = 40 << (victim - min(VICTIMS.values()))
        flows += [(victim + 100, victim, 9999, 1500, 3)] * count * (second in flood)
    now = UPTIME + 1000 * second
    records = b"".join(
        bytes([192, 0, 2, source, 198, 51, 100, target])
        + struct.pack(">HHBIIII", 40_000 + number, port, 17, size, packets, now - 500, now - 500)
        for number, (source, target, port, size, packets) in enumerate(flows)
    )
    template = struct.pack(">20H", TEMPLATE, len(FIELDS), *np.ravel(FIELDS))
    sets = [(0, template)] * (second == 0) + [(TEMPLATE, records)]
    header = struct.pack(">HHIIII", 9, len(sets), now, scenes.EPOCH + second, second, 0)
    return header + b"".join(struct.pack(">HH", name, 4 + len(body)) + body for name, body in sets)


class Collector(Service):
    def __init__(self, *flags):
        web, self._port = free_port(), free_port()
        super().__init__(web, f"--web={web}", f"--listen={self._port}", *FLAGS, *flags)

    def send(self, seconds):
        with socket.socket(type=socket.SOCK_DGRAM) as router:
            for first in range(0, len(seconds), BURST):
                burst = seconds[first : first + BURST]
                total = self._datagrams() + len(burst)
                for second in burst:
                    router.sendto(datagram(second), ("127.0.0.1", self._port))
                self.until(lambda total=total: self._datagrams() == total)

    def reaches(self, *statuses):
        """The incidents, once they have these statuses."""
        self.until(lambda: tuple(one["status"] for one in self.incidents()) == statuses, 30)
        return self.incidents()

    def searched(self, flood):
        """Whether the search has raised an alert for the flood's victim."""
        victim = f"198.51.100.{VICTIMS[flood]}"
        return any(alert["labels"].get("dst") == victim for alert in self.alerts())

    def _datagrams(self):
        [source] = self.get("/api/status")["sources"]
        return sum(exporter["datagrams"] for exporter in source["exporters"])


@contextmanager
def steered(*flags):
    """A new collector, at the moment when its state is saved."""
    with Collector(*flags) as collector:
        collector.send(range(NORMAL.stop))
        first, second = collector.reaches("resolved", "firing")
        collector.post(f"/api/incidents/{first['id']}/acknowledge")
        collector.send(range(NORMAL.stop, JUDGED))
        collector.post(f"/api/incidents/{second['id']}/normal")
        collector.send(range(JUDGED, SAVED))
        collector.reaches("resolved", "resolved", "firing")
        collector.until(lambda: collector.searched(OPEN))
        collector.post("/api/mutes", MUTE)
        yield collector
