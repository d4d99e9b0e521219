"""A simulated network: thousands of hosts of very unequal popularity, which come and go.

Each host's activity wanders with long memory of its own. Clients open connections in bursts, and
what they download has a Pareto tail. A few connections fail, more so for some clients.
"""

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad.inputs.records import TCP, UDP
from mrad.noise.fractional import fgn
from mrad.simulation.flows import Flows, answered, flows, unanswered
from mrad.simulation.packets import address

CLIENTS, OWN_SERVERS, FAR_SERVERS = (
    address("10.1.0.0"),
    address("198.51.100.0"),
    address("100.64.0.0"),
)
CLIENT_COUNT, OWN_COUNT, FAR_COUNT = 3000, 120, 2500
SERVICES = np.array(
    [(TCP, 443), (TCP, 80), (UDP, 443), (UDP, 53), (TCP, 22), (TCP, 993), (UDP, 123), (TCP, 8080)]
)
SERVICE_SHARES = (0.55, 0.14, 0.12, 0.07, 0.03, 0.03, 0.03, 0.03)
# Activity is drawn for this many steps of time, with these standard deviations of its logarithm.
STEPS, CLIENT_SWING, SERVER_SWING, COMMON_SWING = 512, 0.6, 0.25, 0.1
# The shares of clients, and of far servers outside the most popular, that are there for a while.
PASSING_CLIENTS, PASSING_SERVERS, POPULAR = 0.5, 0.3, 100
# The index of the tail of a download's size, and of the number of connections in a burst.
SIZE_TAIL, BURST_TAIL, BURST_SECONDS = 1.2, 2.2, 5.0
LONGEST_BURST, FAILING = 500, 0.02


def network(seconds: float, rate: float, hurst: float, random: np.random.Generator) -> Flows:
    """About `rate` connections a second, in no order."""
    clients = _activity(CLIENT_COUNT, CLIENT_SWING, hurst, random)
    clients *= _presence(random.random(CLIENT_COUNT) < PASSING_CLIENTS, random)
    count = OWN_COUNT + FAR_COUNT
    servers = _activity(count, SERVER_SWING, hurst, random)
    hosts = random.permutation(_server_addresses(random))
    passing = (random.random(count) < PASSING_SERVERS) & (np.arange(count) >= POPULAR)
    servers *= _presence(passing, random)
    mean_burst = np.sum(np.arange(1.0, LONGEST_BURST + 1) ** -BURST_TAIL)
    levels = clients.sum(axis=0) ** 0.5 * np.exp(COMMON_SWING * fgn(STEPS, hurst, random))
    bursts = random.poisson(rate * seconds * levels / levels.sum() / mean_burst)
    steps = np.repeat(np.arange(STEPS), bursts)
    owners = np.repeat(np.arange(len(steps)), _burst_sizes(len(steps), random))
    begins = (steps + random.random(len(steps)))[owners] * seconds / STEPS
    client, server = _drawn(clients, steps, random)[owners], _drawn(servers, steps[owners], random)
    proto, port = random.choice(SERVICES, count, p=SERVICE_SHARES)[server].T
    made = flows(
        begins + random.exponential(BURST_SECONDS, len(owners)),
        src=CLIENTS + random.choice(1 << 13, CLIENT_COUNT, replace=False)[client],
        dst=hosts[server],
        sport=random.integers(32768, 61000, len(owners)),
        dport=port,
        proto=proto,
    )
    sizes = 3000 * (1 + random.pareto(SIZE_TAIL, len(made))) * random.lognormal(0, 1, len(made))
    small = np.isin(port, (53, 123))
    made = answered(made, np.where(small, 100, np.minimum(sizes, 2e9)).astype(np.int64), random)
    failed = random.random(len(made)) < (FAILING * random.lognormal(-0.5, 1, CLIENT_COUNT))[client]
    made["refused"] = failed & (proto == TCP) & (random.random(len(made)) < 0.4)
    made[failed] = unanswered(made[failed])
    return made[made["start"] < seconds]


def _burst_sizes(count: int, random: np.random.Generator) -> Ints:
    return np.minimum(1 + random.pareto(BURST_TAIL, count), LONGEST_BURST).astype(np.int64)


def _activity(count: int, swing: float, hurst: float, random: np.random.Generator) -> Floats:
    """By host and step. Popularity follows Zipf's law."""
    wander = fgn(count * STEPS, hurst, random).reshape(count, STEPS)
    return np.exp(swing * wander) / np.arange(1, count + 1)[:, None]


def _presence(passing: Flags, random: np.random.Generator) -> Flags:
    middle, half = (
        random.uniform(0, STEPS, len(passing)),
        random.exponential(STEPS / 6, len(passing)),
    )
    return (np.abs(np.arange(STEPS) - middle[:, None]) < half[:, None]) | ~passing[:, None]


def _server_addresses(random: np.random.Generator) -> Ints:
    far = FAR_SERVERS + random.choice(1 << 22, FAR_COUNT, replace=False)
    return np.append(OWN_SERVERS + 1 + np.arange(OWN_COUNT), far)


def _drawn(activity: Floats, steps: Ints, random: np.random.Generator) -> Ints:
    """A host for each of `steps`, by its activity then."""
    ladder = (activity / activity.sum(axis=0)).T.ravel().cumsum()
    places = np.searchsorted(ladder, steps + random.random(len(steps))) - steps * len(activity)
    return np.clip(places, 0, len(activity) - 1)
