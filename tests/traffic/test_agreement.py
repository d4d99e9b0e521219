"""`detect` and `watch --replay` name the same victim and give the same diagnosis."""

import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest

import mrad
from benchmarks import planted
from benchmarks.planted import DIAGNOSES, is_right, match, seconds
from tests.captures import ethernet, ipv4, pcap, tcp

SYN = 0x02
RST = 0x04
ACK = 0x10
KINDS = DIAGNOSES | {"ack-flood": "ACK flood"}


def firing(out):
    return [alert for alert in map(json.loads, out.splitlines()) if alert["status"] == "firing"]


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A log with every kind, in which a further SYN flood has had its SYNs turned into ACKs."""
    path = tmp_path_factory.mktemp("agreement") / "conn.log"
    attacks = [
        f"{kind.replace('ack-', 'syn-')}:{20 + 9 * slot}m:4m:{0.1 if 'outage' in kind else 1}"
        for slot, kind in enumerate(KINDS)
    ]
    truths = dict(zip(KINDS, planted.simulated(path, attacks, 0, 2, 6), strict=True))
    victim = f"\t{truths['ack-flood']['destination']}\t"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text(
        "".join(
            line.replace("\tS0\tS\t", "\tOTH\tA\t") if victim in line else line for line in lines
        )
    )
    command = [sys.executable, "-m", "mrad", "watch", "--replay", path]
    out = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return truths, mrad.detect_all(path).incidents, firing(out)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_in_a_flow_log(both, kind):
    truths, incidents, alerts = both
    truth = truths[kind]
    incident = match(incidents, truth)
    start, end = seconds(truth["start"]), seconds(truth["end"])
    during = [alert for alert in alerts if start <= seconds(alert["raised"]) <= end]
    alert = next(alert for alert in during if is_right(alert["labels"], truth))
    assert alert["labels"] == incident.series.labels
    assert alert["diagnosis"]["kind"] == incident.diagnosis.kind == KINDS[kind]
    assert incident.severity != "minor" or kind == "flash-crowd"


@pytest.mark.parametrize("answered", [False, True])
def test_an_ack_flood_in_a_capture(cli, tmp_path, answered):
    random = np.random.default_rng(0)
    packets = []

    def send(time, source, target, *header):
        packets.append((time, ethernet(ipv4(tcp(*header), source, target)), 60))

    for number, time in enumerate(random.uniform(0, 240, 2400)):
        client, server, port = f"10.0.0.{number % 40}", f"10.9.0.{number % 7}", 2000 + number
        send(time, client, server, port, 80, SYN)
        send(time + 0.001, server, client, 80, port, SYN | ACK)
        packets.append((time + 0.002, ethernet(ipv4(tcp(port, 80, ACK), client, server)), 900))
    for number, time in enumerate(random.uniform(150, 180, 3000)):
        source = f"{32 + number % 60}.{number % 251}.{number % 241}.9"
        send(time, source, "10.8.0.1", 2000 + number, 80, ACK)
        if answered:
            send(time + 0.001, "10.8.0.1", source, 80, 2000 + number, RST)
    (tmp_path / "a.pcap").write_bytes(pcap(sorted(packets)))
    (incident,) = mrad.detect_all("a.pcap").incidents
    alerts = firing(cli("watch", "--replay", "a.pcap").out)
    assert [alert["labels"] for alert in alerts if alert["labels"]] == [incident.series.labels]
    assert incident.series.labels == {"dst": "10.8.0.1"}
    assert {a["diagnosis"]["kind"] for a in alerts} == {incident.diagnosis.kind} == {"ACK flood"}
    assert incident.severity != "minor"


def test_a_flood_that_has_ended_is_not_told_again_by_a_later_download(cli, data, tmp_path):
    day = data / "flows" / "m57_day.conn.log.gz"
    cli("simulate", "-o", "a.log", "--into", day, "--attack", "syn-flood:8h:10m:500%")
    lines = (tmp_path / "a.log").read_text().splitlines(keepends=True)
    until = datetime.fromisoformat("2009-11-18T17:00:00Z").timestamp()
    early = (line for line in lines if line[0] == "#" or float(line.split()[0]) < until)
    (tmp_path / "a.log").write_text("".join(early))
    run = cli("watch", "--replay", "a.log", "--bin=10s")
    alerts = map(json.loads, run.out.splitlines())
    raised = [a["raised"] for a in alerts if (a["diagnosis"] or {}).get("kind") == "SYN flood"]
    assert "2009-11-18T16:00" < min(raised) < max(raised) < "2009-11-18T16:12"
