"""Simulated attacks, from the file to the culprit and a filter that tshark accepts."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrad
from mrad.inputs import records
from mrad.simulation.attacks import FRAGMENTER, SCANNER, VICTIM
from mrad.traffic.change import Change
from mrad.traffic.conversations import PACKETS, Conversations
from mrad.traffic.culprits import attribute
from mrad.traffic.sample import Sampler
from tests.captures import T0, ethernet, ipv4, pcap, tcp


def truth(name):
    return json.loads(Path(f"{name}.truth.json").read_text())["events"]


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_scan_is_found_with_the_scanner_first(cli, seed):
    cli("simulate", "-o", "a.pcap", "--attack", "scan:20m:6m:5%", "--seed", seed)
    worst = mrad.detect_all("a.pcap").incidents[0]
    assert (worst.start[11:16], worst.end[11:16]) in [
        (a, b) for a in ("10:19", "10:20") for b in ("10:25", "10:26")
    ]
    assert worst.attribution.sources[0].value == SCANNER
    assert worst.attribution.sources[0].share > 0.85


@pytest.mark.parametrize(
    ("attack", "source"),
    [("scan:::30%", SCANNER), ("syn-flood", None), ("rose:::200%", FRAGMENTER)],
)
def test_the_filter_selects_the_attack(cli, program, attack, source):
    cli("simulate", "-o", "a.pcapng", "--duration", "3m", "--rate", 200, "--attack", attack)
    (incident,) = mrad.detect_all("a.pcapng", 0.01).incidents
    found = incident.attribution
    shown = cli("detect", "a.pcapng", "--json", "--alpha", 0.01).json
    assert found.filter in [
        e["attribution"]["filter"] for s in shown["series"] for e in s["events"]
    ]
    assert found.too_many_sources == (source is None)
    assert [culprit.value for culprit in found.sources][:1] == [source][: bool(source)]
    command = [
        program("tshark"),
        "-r",
        "a.pcapng",
        "-Y",
        found.filter,
        "-T",
        "fields",
        "-e",
        "ip.dst",
    ]
    selected = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert set(selected) == {VICTIM}
    assert len(selected) == pytest.approx(truth("a.pcapng")[0]["packets"], rel=0.03)


def test_an_outage_is_one_incident_and_attacks_add_to_a_real_capture(cli, data):
    cli("simulate", "-o", "a.pcap", "--duration", "10m", "--attack", "outage:4m:30s")
    (incident,) = mrad.detect_all("a.pcap", 0.01).incidents
    assert (incident.lead.kind, incident.start) == ("outage", truth("a.pcap")[0]["start"])
    assert len(incident.events) == 4
    cli(
        "simulate",
        "-o",
        "b.pcapng",
        "--into",
        data / "captures" / "example.pcap",
        "--attack",
        "scan:::50%",
    )
    assert mrad.read("b.pcapng")["packets"].values.sum() == 4631 + truth("b.pcapng")[0]["packets"]
    assert {"src": SCANNER} in [i.series.labels for i in mrad.detect_all("b.pcapng").incidents]


def test_the_culprit_is_not_the_top_talker_and_a_thin_attack_shows_by_prefix(tmp_path):
    random = np.random.default_rng(0)
    busy = [
        (t, ethernet(ipv4(tcp(flags=16), "10.0.0.1", "10.9.0.1")))
        for t in random.uniform(0, 600, 60_000)
    ]
    thin = [
        (t, ethernet(ipv4(tcp(flags=16), "10.0.0.7", f"10.8.0.{i % 250}")))
        for i, t in enumerate(random.uniform(300, 360, 2000))
    ]
    (tmp_path / "a").write_bytes(pcap(sorted(busy + thin)))
    found = mrad.detect_all(tmp_path / "a", column="packets").incidents[0].attribution
    assert ([c.value for c in found.sources], found.destinations[0].value) == (
        ["10.0.0.7"],
        "10.8.0.0/24",
    )
    assert mrad.detect_all(tmp_path / "a", by="dst/24").incidents[0].series.labels == {
        "dst": "10.8.0.0/24"
    }


def test_a_flow_log_names_a_scanner_that_bytes_cannot_show(tmp_path):
    random = np.random.default_rng(0)
    row = "{:.3f},{:.2f},6,{},40000,10.9.0.1,{},{},{},1"
    rows = [
        row.format(
            T0 + t,
            random.exponential(2),
            f"10.0.0.{i % 40}",
            443,
            30,
            int(random.lognormal(10, 1.5)),
        )
        for i, t in enumerate(random.uniform(0, 3600, 40_000))
    ]
    rows += [
        row.format(T0 + t, 0, SCANNER, port, 1, 44)
        for port, t in enumerate(random.uniform(1000, 1300, 1500))
    ]
    header = "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows"
    (tmp_path / "a").write_text("\n".join([header, *rows]))
    (incident,) = mrad.detect_all(tmp_path / "a", 0.01).incidents
    assert [verdict.name for verdict, _ in incident.events if not verdict.labels] == ["flows"]
    assert incident.attribution.sources[0].value == SCANNER


def test_memory_is_bounded_and_a_heavy_source_survives_among_millions():
    random = np.random.default_rng(0)
    sampler = Sampler(0, 1, 60, most=50_000)
    for cell in range(60):
        keys = np.zeros((1 << 15, records.KEY_WORDS), np.int64)
        keys[:, records.FIELDS] = records.IS_IP
        keys[:, records.SRC + 1] = records.IPV4 | random.integers(2**32, size=len(keys))
        keys[::5, records.SRC + 1] = records.IPV4 | 0x01020304
        sampler.add(records.Records(np.full(len(keys), cell), np.full(len(keys), 60.0), keys))
    rows = Conversations.of(sampler)
    assert len(rows) <= 50_000
    found, _ = attribute(Change.of(rows, 0, 60, []), PACKETS, 1)
    assert found.sources == (mrad.Culprit("1.2.3.4", pytest.approx(0.2, abs=0.005)),)
    assert found.too_many_sources


def test_a_brief_burst_within_a_long_flow_is_blamed_on_that_flow_alone(tmp_path):
    """The burst lasts one bin, where a cell of the sample has eight."""
    random = np.random.default_rng(0)
    frames = [ethernet(ipv4(tcp(flags=16), f"10.0.0.{host}", "10.9.0.1")) for host in range(10)]
    packets = [(t, frames[i % 10]) for i, t in enumerate(random.uniform(0, 3000, 60_000))]
    packets += [(t, frames[7]) for t in random.uniform(1003, 1004, 200)]
    (tmp_path / "a").write_bytes(pcap(sorted(packets)))
    found = mrad.detect_all(tmp_path / "a", column="packets", bin="1s", search=False).incidents[0]
    assert found.attribution.sources == (mrad.Culprit("10.0.0.7", pytest.approx(1, abs=0.06)),)


def test_a_filter_for_whole_connections_is_not_limited_to_their_syns(data):
    findings = mrad.detect_all(data / "flows" / "zeek_conn.log")
    filters = [
        event.attribution.filter
        for verdict in findings.series
        for event in verdict.events
        if verdict.name in ("packets", "bytes")
    ]
    assert filters
    assert not any("tcp.flags" in text for text in filters)
