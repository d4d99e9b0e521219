"""Simulated background traffic: heavy-tailed flows, which give it long memory.

Flows arrive at random and send at a steady mean rate for a Pareto time of index 3 - 2H. The number
in progress is then Cox's M/G/infinity process, whose Hurst parameter is H.
"""

from collections.abc import Iterator

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.units import NANOSECONDS
from mrad.inputs.records import TCP, UDP
from mrad.simulation.packets import ACK, SYN, Packets, address, in_order, packets

CLIENTS, SERVERS = address("10.1.0.0"), address("198.51.100.0")
CLIENT_COUNT, SERVER_COUNT = 2000, 200
SERVICES = np.array([(TCP, 443), (TCP, 80), (UDP, 443), (UDP, 53), (TCP, 22), (TCP, 993)])
SERVICE_SHARES = (0.55, 0.12, 0.2, 0.07, 0.03, 0.03)
SHORTEST_FLOW, FLOW_RATE = 0.25, 25.0
PACKETS_A_BLOCK = 1 << 20


def background(
    start: int, seconds: float, rate: float, hurst: float, random: np.random.Generator
) -> Iterator[Packets]:
    """About `rate` packets a second from the instant `start`, in blocks in time order."""
    index = 3 - 2 * hurst
    mean = SHORTEST_FLOW * index / (index - 1)
    arrivals = rate / (FLOW_RATE * mean + 1)
    # What is left of the flows in progress at the start has a heavier tail than a new flow.
    left = random.random(random.poisson(arrivals * mean))
    with np.errstate(over="ignore"):
        left = np.where(
            left > 1 / index,
            (1 - left) * mean,
            SHORTEST_FLOW * (index * left) ** (-1 / (index - 1)),
        )
    flows, ends = _flows(len(left), random), left
    for first in np.arange(0, seconds, PACKETS_A_BLOCK / rate):
        last = min(first + PACKETS_A_BLOCK / rate, seconds)
        begins = random.uniform(first, last, random.poisson(arrivals * (last - first)))
        new = _flows(len(begins), random)
        opening = new.copy()
        opening["time"], opening["size"] = _instants(start, begins), 74
        opening["flags"] = SYN * (new["proto"] == TCP)
        flows = np.concatenate([flows, new])
        ends = np.append(ends, begins + SHORTEST_FLOW * (1 + random.pareto(index, len(begins))))
        begins = np.append(np.full(len(flows) - len(new), first), begins)
        lengths = np.minimum(ends, last) - begins
        owners = np.repeat(np.arange(len(flows)), random.poisson(FLOW_RATE * lengths))
        data = flows[owners]
        data["time"] = _instants(
            start, begins[owners] + lengths[owners] * random.random(len(owners))
        )
        yield in_order([opening, _both_ways(data, random)])
        flows, ends = flows[ends > last], ends[ends > last]


def _instants(start: int, seconds: Floats) -> Ints:
    return start + (seconds * 1e6).astype(np.int64) * (NANOSECONDS // 10**6)


def _flows(count: int, random: np.random.Generator) -> Packets:
    """A few clients and servers are far busier than the rest."""
    proto, port = random.choice(SERVICES, count, p=SERVICE_SHARES).reshape(-1, 2).T
    client, server = ((n ** random.random(count)).astype(int) for n in (CLIENT_COUNT, SERVER_COUNT))
    sport = random.integers(32768, 61000, count)
    return packets(
        np.zeros(count),
        src=CLIENTS + client,
        dst=SERVERS + server,
        sport=sport,
        dport=port,
        proto=proto,
    )


def _both_ways(data: Packets, random: np.random.Generator) -> Packets:
    """Servers send most packets, and the large ones."""
    reply = random.random(len(data)) < 0.6
    for one, other in (("src", "dst"), ("sport", "dport")):
        data[one], data[other] = (
            np.where(reply, data[other], data[one]),
            np.where(reply, data[one], data[other]),
        )
    small = random.integers(66, 400, len(data))
    data["size"], data["flags"] = (
        np.where(reply & (random.random(len(data)) < 0.8), 1514, small),
        ACK,
    )
    return data
