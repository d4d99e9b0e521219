"""NetFlow, IPFIX and sFlow: real exporters beside nfdump, and datagrams made from the RFCs."""

import json
import signal
import socket
import struct
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrad.cli import simulate
from mrad.inputs import records as key
from mrad.inputs.datagrams.decoder import Decoder
from mrad.inputs.datagrams.exporters import MOST_EXPORTERS, MOST_TEMPLATES
from tests import exporters, servers
from tests.exporters import EPOCH, batch, flow_set, ipfix, record, template, v9

KINDS = ["5", "9", "10", "sflow"]
DATA = flow_set(256, record())


@pytest.fixture(scope="module")
def sent(program, tmp_path_factory):
    capture = tmp_path_factory.mktemp("exporters") / "simulated.pcap"
    simulate.run(capture, attack=[], duration="40s")
    senders = {kind: partial(exporters.softflowd, program, capture, kind) for kind in KINDS[:3]}
    senders["sflow"] = partial(exporters.pmacctd, program, capture, rate=20)
    return {kind: exporters.collected(send) for kind, send in senders.items()}


def decoded(datagrams, decoder=None, **options):
    deliveries = (decoder or Decoder()).decode(batch(datagrams, **options))
    return key.joined([delivery.records for delivery in deliveries])


def by_nfdump(program, datagrams, collector, folder):
    port = servers.free_port()
    command = [program(collector), "-b", "127.0.0.1", "-p", str(port), "-w", folder]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        servers.wait_for(lambda: list(folder.iterdir()))
        with socket.socket(type=socket.SOCK_DGRAM) as out:
            for datagram in datagrams:
                out.sendto(datagram, ("127.0.0.1", port))
                time.sleep(0.002)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
    command = [program("nfdump"), "-R", folder, "-o", "json"]
    return json.loads(subprocess.run(command, capture_output=True, env={"TZ": "UTC"}).stdout)


@pytest.mark.parametrize("kind", KINDS)
def test_a_real_exporter_gives_the_flows_that_nfdump_finds(sent, kind, program, tmp_path):
    theirs = by_nfdump(program, sent[kind], "sfcapd" if kind == "sflow" else "nfcapd", tmp_path)
    ours = decoded(sent[kind], decoder := Decoder())
    assert len(ours) == len(theirs) > 100
    assert ours.packets.sum() == sum(flow["in_packets"] for flow in theirs)
    assert ours.bytes.sum() == sum(flow["in_bytes"] for flow in theirs)
    for name, column in (("src", key.SRC), ("dst", key.DST)):
        addresses = [key.address_text(*row) for row in ours.keys[:, column : column + 2].tolist()]
        assert addresses == [f.get(f"{name}4_addr") or f[f"{name}6_addr"] for f in theirs]
    if kind != "sflow":
        # For IPFIX, nfdump 1.7.1 has a flow's first and last times the wrong way round.
        starts = np.array([min(f["first"], f["last"]) for f in theirs], "M8[ns]").astype(np.int64)
        np.testing.assert_allclose(ours.times - starts, 0, atol=1e6)
    assert not +decoder.counts
    assert [exporter.counts["lost"] for exporter in decoder.exporters.values()] == [0]


@pytest.mark.parametrize("kind", KINDS)
def test_lost_datagrams_are_counted_and_batches_make_no_difference(sent, kind):
    kept, decoder = sent[kind][:4] + sent[kind][7:], Decoder()
    total = sum(decoded([datagram], decoder).bytes.sum() for datagram in kept)
    assert total == decoded(kept).bytes.sum()
    assert [exporter.counts["lost"] for exporter in decoder.exporters.values()] == [3]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=150)
@given(data=st.data())
def test_a_mutated_or_cut_datagram_harms_no_other_exporter(sent, kind, data):
    damaged = [bytearray(datagram) for datagram in sent[kind][:3]]
    for datagram in damaged:
        places = st.integers(0, 120) | st.integers(0, len(datagram) - 1)
        for at in data.draw(st.lists(places, max_size=6)):
            datagram[at] = data.draw(st.sampled_from([0, 1, 4, 128, 255]))
        del datagram[data.draw(st.integers(0, 2 * len(datagram))) :]
    decoder = Decoder()
    for delivery in decoder.decode(batch(damaged)):
        assert len(delivery.records) <= sum(map(len, damaged))
        assert np.all(np.isfinite(delivery.records.bytes) & (delivery.records.bytes >= 0))
    assert decoded([v9(template(), DATA)], decoder, sender="192.0.2.99").bytes.tolist() == [1000]


def test_uptime_is_turned_into_time():
    flows = decoded([v9(template(), flow_set(256, record(age=2500)))])
    assert flows.times.tolist() == [EPOCH * 10**9 - 2_500_000_000]


def test_records_before_their_template_are_counted_and_templates_survive_a_restart():
    decoder, restarted = Decoder(), Decoder()
    [delivery] = decoder.decode(batch([v9(DATA), v9(template(), DATA, sequence=1)]))
    assert (len(delivery.records), delivery.missed) == (1, 1)
    restarted.restore(json.loads(json.dumps(decoder.stored())))
    assert decoded([v9(DATA, sequence=50)], restarted).bytes.tolist() == [1000]


def test_a_template_belongs_to_its_exporter_and_can_be_replaced():
    swapped = [(3 - name if name < 3 else name, size) for name, size in exporters.FIELDS]
    datagrams = [v9(template(), DATA), v9(DATA, domain=1), v9(template(256, swapped), DATA)]
    assert decoded(datagrams).bytes.tolist() == [1000, 2]


def test_an_option_record_gives_the_sampling_rate_unless_it_is_overridden():
    scope, interval = (1, 4), (34, 4)
    option = flow_set(1, struct.pack(">7H", 300, 4, 4, *scope, *interval) + bytes(2))
    datagram = v9(template(), option, flow_set(300, struct.pack(">II", 0, 100)), DATA)
    assert decoded([datagram]).packets.tolist() == [200]
    assert decoded([datagram], Decoder(sampling=8)).bytes.tolist() == [8000]


def test_ipfix_with_ipv6_and_fields_of_a_vendor_and_of_varying_length():
    fields = struct.pack(">HH10HHHI", 256, 6, 27, 16, 28, 16, 1, 8, 82, 65535, 152, 8, 0x8001, 2, 9)
    ends = [socket.inet_pton(socket.AF_INET6, f"2001:db8::{n}") for n in (1, 2)]
    body = b"".join(ends) + struct.pack(">QB4sQH", 2**40, 4, b"eth0", EPOCH * 1000 - 5, 77)
    flows = decoded([ipfix(flow_set(2, fields), flow_set(256, body * 2))])
    assert flows.bytes.tolist() == [2**40] * 2
    assert key.address_text(*flows.keys[1, key.DST : key.DST + 2].tolist()) == "2001:db8::2"
    assert flows.times[0] == EPOCH * 10**9 - 5_000_000


def test_senders_and_templates_are_limited():
    decoder = Decoder(["192.0.2.0/24"])
    assert decoder.decode(batch([v9(template(), DATA)], "198.51.100.1")) == []
    decoder.decode(batch([v9(domain=n) for n in range(MOST_EXPORTERS + 5)]))
    decoder.decode(batch([v9(template(256 + n)) for n in range(MOST_TEMPLATES + 2)]))
    assert len(decoder.exporters) == MOST_EXPORTERS
    assert decoder.counts["refused"] == 1 + 5 + 2
