"""Flow logs with incidents planted in them, and how a result is scored against their truth."""

import ipaddress
from datetime import datetime

import numpy as np

from mrad.inputs.source import Source
from mrad.simulation import logs
from mrad.simulation.scenes import Noise

DIAGNOSES = {
    "scan": "port scan",
    "host-scan": "host scan",
    "syn-flood": "SYN flood",
    "udp-flood": "UDP flood",
    "amplification": "amplification",
    "carpet-bombing": "carpet bombing",
    "rose": "fragment attack",
    "connections": "many connections to one service",
    "flash-crowd": "flash crowd",
    "server-outage": "outage",
}
HOURS, RATE, MINUTES = 4, 25, 15


def plan(size, seed, minutes=60 * HOURS, kinds=DIAGNOSES):
    """One incident of each kind, in a random order, each in a slot of its own."""
    random, slot = np.random.default_rng(seed), 0.85 * minutes / len(kinds)
    starts = (
        0.1 * minutes + slot * np.arange(len(kinds)) + random.uniform(0, slot - MINUTES, len(kinds))
    )
    order = random.permutation(list(kinds))
    return [
        f"{kind}:{at:.2f}m:{MINUTES}m:{min(size, 1) if 'outage' in kind else size}"
        for kind, at in zip(order, starts, strict=True)
    ]


def simulated(path, attacks, seed, hours=HOURS, rate=RATE):
    with path.open("wb") as file:
        return logs.simulated_log(file, attacks, 3600 * hours, rate, Noise(0.8, seed))


def added_to(background, path, attacks, seed):
    with path.open("wb") as file:
        return logs.attacked_log(file, attacks, Source(background, background.name), seed)


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def is_right(labels, truth):
    """Whether a group is the source or the destination of an incident, to within one bit."""
    for field, party in (("src", "source"), ("dst", "destination")):
        if field in labels and truth.get(party, "spoofed") != "spoofed":
            named, true = (ipaddress.ip_network(text) for text in (labels[field], truth[party]))
            if named.overlaps(true) and abs(named.prefixlen - true.prefixlen) <= (
                true.prefixlen < 32
            ):
                return True
    return False


def match(incidents, truth):
    """The incident that overlaps `truth` and is led by its address, if there is one."""
    for incident in incidents:
        overlaps = seconds(incident.start) < seconds(truth["end"]) and seconds(
            truth["start"]
        ) < seconds(incident.end)
        if overlaps and is_right(incident.series.labels, truth):
            return incident
    return None
