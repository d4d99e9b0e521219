"""Simulated streams that were cut in two by a saved state, and the command that watches them.

The files in `states/` hold the first part of each stream, so the streams must not change. They are
made with NumPy and the standard library alone, and no change to mrad can move them.
"""

import json
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# The folder of what each release wrote.
RELEASES = {"47f71de": Path(__file__).parent, "b9f6088": Path(__file__).with_name("b9f6088")}
STATES = {release: folder / "states" for release, folder in RELEASES.items()}
MRAD = sys.executable, "-m", "mrad"
MOODS = "quiet", "firing"
# Midnight on 5 January 2026, UTC.
EPOCH = 1_767_571_200
# A budget so wide that any alert is due to an attack.
BUDGET = 10**7

# Bins of a watched stream. A "firing" state is saved during INCIDENT, and a "quiet" one has none.
# ATTACK comes sooner after the restart than a new warm-up could end.
WARM_UP, SAVED, BINS = 256, 400, 640
INCIDENT, ATTACK = range(370, 430), range(530, 560)

# A `Monitor` has the same stream after this much training, and waits longer for its attack, since
# the paper's longest window has to clear first.
TRAINING, DAY = 600, 96
MONITOR_BINS, MONITOR_ATTACK = 1100, range(1000, 1030)


def attacked(mood, bins=BINS, attack=ATTACK):
    """Whether each bin is under attack."""
    return np.isin(np.arange(bins), [*attack, *(INCIDENT if mood == "firing" else ())])


def noise(bins, seed):
    """Mildly correlated, with a standard deviation of 1."""
    white = np.random.default_rng(seed).standard_normal(bins + 2)
    return np.convolve(white, [0.9, 0.4, 0.173], "valid")


def monitor_values(method, mood):
    """The training and the stream. The daily cycle is far taller than the attacks on it."""
    bins = TRAINING + MONITOR_BINS
    values = 1000 + 5 * noise(bins, 1)
    if method == "adaptive":
        values += 200 * np.sin(2 * np.pi * np.arange(bins) / DAY)
    values[TRAINING:] += 70 * attacked(mood, MONITOR_BINS, MONITOR_ATTACK)
    return values[:TRAINING], values[TRAINING:]


def rows(mood, bins):
    """A gauge, `load`, and a running total, `octets`. The training has negative bins."""
    extra = np.append(np.zeros(WARM_UP), 300 * attacked(mood))
    load, rises = (np.round(1000 + 20 * noise(len(extra), seed) + extra) for seed in (2, 3))
    octets = 10**9 + np.cumsum(rises)
    lines = [f"{EPOCH + 60 * i},{load[WARM_UP + i]:.0f},{octets[WARM_UP + i]:.0f}" for i in bins]
    return "\n".join(["time,load,octets", *lines, ""]).encode()


def connections(mood, bins, width):
    """The time, source host, source port and size of each. An attack comes from host 66.

    The usual count is bounded, so that no rare bin can pass for an attack.
    """
    under_attack = attacked(mood)
    for i in bins:
        random = np.random.default_rng([4, i])
        hosts = [*random.integers(1, 30, random.integers(35, 46)), *[66] * (200 * under_attack[i])]
        times = EPOCH + width * (i + np.sort(random.uniform(0.001, 0.999, len(hosts))))
        ports, sizes = random.integers([[1024], [400]], [[65536], [600]], (2, len(hosts)))
        yield from zip(times, random.permutation(hosts), ports, sizes, strict=True)


def packets(mood, bins):
    """A pcap of raw IP, with the headers of one SYN for each connection."""
    parts = [struct.pack("<IHHqII", 0xA1B2C3D4, 2, 4, 0, 65535, 101)]
    for time, host, port, size in connections(mood, bins, 1):
        parts += [
            struct.pack("<IIII", int(time), int(time % 1 * 10**6), 40, size),
            struct.pack(">BBHHHBBH", 0x45, 0, size, 1, 0, 64, 6, 0),
            bytes([192, 0, 2, host, 198, 51, 100, 1]),
            struct.pack(">HHIIBBHHH", port, 80, 0, 0, 0x50, 0x02, 1, 0, 0),
        ]
    return b"".join(parts)


def flows(mood, bins):
    """Zeek's conn.log as JSON."""
    same = {"id.resp_h": "198.51.100.1", "id.resp_p": 80, "proto": "tcp", "history": "S"}
    same |= {"duration": 0.001, "orig_pkts": 3, "resp_pkts": 0, "resp_ip_bytes": 0}
    records = (
        {"ts": round(time, 6), "id.orig_h": f"192.0.2.{host}", "id.orig_p": int(port)}
        | {"orig_ip_bytes": int(size)}
        | same
        for time, host, port, size in connections(mood, bins, 10)
    )
    return "".join(f"{json.dumps(record)}\n" for record in records).encode()


@dataclass(frozen=True)
class Source:
    """`stream(mood, bins)` gives the bytes of those bins, which are `width` seconds each."""

    stream: Callable
    width: int
    titles: tuple[str, ...]
    flags: tuple[str, ...] = ()


MEASURES = "packets", "bytes", "flows", "syn"
SOURCES = {
    # This one learned from --train that `octets` is a counter, and only its state remembers that.
    "rows": Source(rows, 60, ("load", "octets")),
    "counter": Source(rows, 60, ("octets",), ("--column", "octets", "--counter")),
    "packets": Source(packets, 1, MEASURES),
    "flows": Source(flows, 10, MEASURES),
}
WATCH = *MRAD, "watch", "-", f"--false-alarm-every={BUDGET}", f"--warm-up={WARM_UP}"


def watch(name, mood, bins, *flags):
    """Run `mrad watch` over these bins of a source, and give its alerts and its messages."""
    source = SOURCES[name]
    # A file is never silent, as a pipe on a busy machine can be.
    with tempfile.TemporaryFile() as stream:
        stream.write(source.stream(mood, bins))
        stream.seek(0)
        command = [*WATCH, *source.flags, *flags]
        done = subprocess.run(command, stdin=stream, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr
