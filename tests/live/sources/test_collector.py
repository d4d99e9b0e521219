"""`mrad watch --listen`, with a simulated router on loopback."""

import socket

import numpy as np
import pytest

from mrad.live.wall_clock import WallClock
from tests import servers
from tests.exporters import EPOCH, flow_set, record, template, v9

FAST = "--bin=1s", "--late=4s", "--warm-up=100"


class Router:
    """It exports 20 flows for each second of its own clock, as fast as they are taken."""

    def __init__(self, clock, port, address="127.0.0.1"):
        self.clock = clock
        self.port = port
        self.sequence = 0
        self.rng = np.random.default_rng(0)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, 0))

    def send(self, seconds, times=1, lost=False):
        for second in seconds:
            hosts = self.rng.integers(1, 30, (self.rng.poisson(20), 2))
            flows = [record(int(self.rng.integers(500, 1500)), 2, *pair) for pair in hosts]
            flows += [record(20_000 * (times - 1), 40, 66, 99)] * (times > 1)
            sets = [template()] * (not self.sequence) + [flow_set(256, b"".join(flows))]
            datagram = v9(*sets, second=EPOCH + second, sequence=self.sequence)
            self.sequence += 1
            if not lost:
                self.socket.sendto(datagram, ("127.0.0.1", self.port))
                self.clock.sleep(0.001)


@pytest.fixture
def router(clock):
    made = Router(clock, servers.free_port())
    with made.socket:
        yield made


def test_losses_are_no_outage_and_a_flood_is_named_after_a_restart(harness, clock, router):
    options = "--listen", router.port, *FAST, "--state=state", "--column=bytes"
    service = harness(*options)
    router.send(range(200))
    router.send(range(200, 240), lost=True)
    router.send(range(240, 300))
    clock.sleep(1)
    labels = '{domain="0",exporter="127.0.0.1",protocol="NetFlow 9"}'
    assert f"mrad_datagrams_total{labels} 260" in service.metrics
    assert f"mrad_lost_datagrams_total{labels} 40" in service.metrics
    assert "mrad_expected_high{" in service.metrics
    assert service.stop().alerts == []

    service = harness(*options)
    router.send(range(300, 340))
    router.send(range(340, 360), times=10)
    clock.sleep(1)
    alert = service.alerts[0]
    assert (alert["direction"], alert["start"]) == ("up", "2026-01-05T08:05:39Z")
    assert "10.0.1.99" in alert["who"]


def test_one_silent_exporter_of_two_is_told_and_is_no_outage(harness, clock, router):
    service = harness("--listen", router.port, *FAST)
    other = Router(clock, router.port, "127.0.0.2")
    with other.socket:
        for second in range(400):
            router.send([second])
            other.send([second] * (second < 250))
    clock.sleep(1)
    down = 'mrad_exporter_up{domain="0",exporter="127.0.0.2",protocol="NetFlow 9"} 0'
    assert down in service.metrics
    assert service.stop().alerts == []
    assert "the exporter 127.0.0.2 is silent" in service.messages


def test_the_exporter_and_interface_split_series_and_strangers_are_refused(watch):
    """This one is a process, on the real clock."""
    router = Router(WallClock(), servers.free_port())
    stranger = Router(WallClock(), router.port, "127.0.0.2")
    flags = "--by=exporter", "--by=interface", "--exporter=127.0.0.1"
    service = watch("--listen", router.port, *FAST, *flags)
    service.shows("mrad_")
    with router.socket, stranger.socket:
        stranger.send(range(5))
        router.send(range(150))
    service.shows("mrad_refused_datagrams_total 5")
    service.shows("exporter=127.0.0.1")
    service.shows("interface=7")
    assert service.stop() == 0
