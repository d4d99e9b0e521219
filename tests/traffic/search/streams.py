"""Bins of flow records, for the group table and the live search to be fed with directly."""

import numpy as np

from mrad.inputs import records as key
from mrad.inputs.records import Records

STEP = 10 * 10**9
# The usual clients are the 40 addresses from CLIENT, and their servers the 8 from SERVER.
CLIENT = "10.0.0.1"
SERVER = "10.9.0.1"
VICTIM = "10.8.0.1"
ANSWERED = key.IS_SYN | key.IS_ANSWERED
HALF_OPEN = key.IS_SYN | key.IS_BARE


def flows(at, random, count, source, target, flags=ANSWERED, sources=1, targets=1):
    """TCP connections in the bin `at`, from and to runs of addresses that begin at those given."""
    keys = np.zeros((count, key.KEY_WORDS), np.int64)
    keys[:, key.SRC + 1] = key.address_words(source)[1] + random.integers(sources, size=count)
    keys[:, key.DST + 1] = key.address_words(target)[1] + random.integers(targets, size=count)
    ports = random.integers(1024, 65536, count) << key.SPORT_SHIFT | 443 << key.DPORT_SHIFT
    keys[:, key.FIELDS] = key.IS_IP | key.HAS_PORTS | key.TCP | flags | ports
    times = at * STEP + random.integers(STEP, size=count)
    packets, size = (1.0, 60.0) if flags & key.IS_BARE else (20.0, 10_000.0)
    return Records(times, np.full(count, size), keys, times, np.full(count, packets))


def usual(at, random, servers=8):
    return flows(at, random, random.poisson(10 * servers), CLIENT, SERVER, ANSWERED, 40, servers)


def spoofed(at, random, count, target=VICTIM, flags=HALF_OPEN):
    return flows(at, random, count, "32.0.0.0", target, flags, sources=1 << 30)
