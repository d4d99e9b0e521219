"""One attack is one incident, however its input is divided and however long it lasts."""

import json
import struct
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import mrad
from benchmarks import planted
from benchmarks.planted import seconds
from mrad.cli import main
from mrad.inputs.records import KEY_WORDS, Records
from mrad.simulation.attacks import VICTIM
from mrad.traffic.sample import Sampler

PCAP_HEADER = 24
ZEEK_HEADER = 4


def capture(path, *attacks):
    """The background has little memory, and so no lulls that would be incidents themselves."""
    words = ["simulate", "-o", str(path), "--duration=4m", "--rate=200", "--hurst=0.55"]
    with pytest.raises(SystemExit, match="0"):
        main(words + [f"--attack={attack}" for attack in attacks])
    return json.loads(Path(f"{path}.truth.json").read_text())["events"]


def pieces(path):
    """The header of a capture or a Zeek log, and its records."""
    content = path.read_bytes()
    if path.suffix == ".log":
        lines = content.splitlines(keepends=True)
        return b"".join(lines[:ZEEK_HEADER]), lines[ZEEK_HEADER:]
    starts = [PCAP_HEADER]
    while starts[-1] < len(content):
        starts.append(starts[-1] + 16 + struct.unpack_from("<I", content, starts[-1] + 8)[0])
    return content[:PCAP_HEADER], [content[start:end] for start, end in pairwise(starts)]


def told(source, **options):
    return [
        (i.series.labels, i.start, i.end, i.severity, i.diagnosis, i.attribution, len(i.events))
        for i in mrad.detect_all(source, jobs=1, **options).incidents
    ]


def around(path, truths):
    """The serious incidents within five seconds of the planted ones, earliest first."""
    start = min(seconds(truth["start"]) for truth in truths) - 5
    end = max(seconds(truth["end"]) for truth in truths) + 5
    incidents = sorted(mrad.detect_all(path).incidents, key=lambda incident: incident.start)
    near = [i for i in incidents if seconds(i.start) < end and seconds(i.end) > start]
    return [incident for incident in near if incident.severity != "minor"]


@pytest.fixture(scope="module", params=[".pcap", ".log"])
def flooded(request, tmp_path_factory):
    """The middle record of each lies inside its flood."""
    path = tmp_path_factory.mktemp("whole") / f"whole{request.param}"
    if request.param == ".log":
        planted.simulated(path, ["syn-flood:12m:6m:200%"], 0, 0.5, 5)
    else:
        capture(path, "syn-flood:100s:40s:200%")
    whole = told(path)
    assert whole[0][4].kind == "SYN flood"
    return path, whole


@pytest.mark.parametrize(
    ("files", "last"), [(2, None), (5, None), (23, None), (2, 0), (2, 1)], ids=str
)
def test_any_split_tells_the_same_as_one_file(flooded, tmp_path, files, last):
    """A further file at the end may hold only the `last` records."""
    path, whole = flooded
    header, records = pieces(path)
    cuts = np.linspace(0, len(records) - (last or 0), files + 1).astype(int).tolist()
    if last is not None:
        cuts.append(len(records))
    for number, (start, end) in enumerate(pairwise(cuts)):
        (tmp_path / f"{number:02}{path.suffix}").write_bytes(header + b"".join(records[start:end]))
    assert told(tmp_path) == whole


def test_a_last_file_outside_the_times_asked_for_changes_nothing(flooded, tmp_path):
    path, _ = flooded
    header, records = pieces(path)
    for name, part in (("a", records[:-50]), ("b", records[-50:])):
        (tmp_path / f"{name}{path.suffix}").write_bytes(header + b"".join(part))
    series = mrad.read(path)["packets"]
    until = series.time(len(series) * 9 // 10)
    split, whole = (mrad.detect_all(p, end=until).incidents[0] for p in (tmp_path, path))
    assert (split.diagnosis, split.attribution.filter) == (
        whole.diagnosis,
        whole.attribution.filter,
    )
    assert split.diagnosis.kind == "SYN flood"


def test_a_sampler_that_saw_nothing_takes_nothing_away():
    sampler = Sampler(0, 10, 1)
    sampler.add(Records(np.arange(3), np.ones(3), np.zeros((3, KEY_WORDS), np.int64)))
    sampler.join(Sampler(0, 10, 1))
    assert (sampler.of_packets, sampler.flagged) == (True, True)
    assert sampler.compact().packets.tolist() == [3]


@pytest.mark.parametrize(
    "flood", ["2m:1s:2000%", "1m:30s:50%", "1m:100s:500%", "170s:70s:300%", "1m:140s:300%"]
)
def test_a_flood_is_one_incident_with_its_true_size(tmp_path, flood):
    path = tmp_path / "a.pcap"
    (incident,) = around(path, capture(path, f"syn-flood:{flood}"))
    assert (incident.series.labels, incident.diagnosis.kind) == ({"dst": VICTIM}, "SYN flood")
    assert incident.lead.expected < 0.02 * incident.lead.observed


@pytest.mark.parametrize(("flood", "end"), [("1m:40s:300%", "100s"), ("30s:140s:300%", "170s")])
def test_an_outage_straight_after_a_flood_is_told(tmp_path, flood, end):
    path = tmp_path / "a.pcap"
    truths = capture(path, f"syn-flood:{flood}", f"outage:{end}:30s")
    first, second = around(path, truths)
    assert (first.diagnosis.kind, second.diagnosis.kind) == ("SYN flood", "outage")
    assert seconds(second.end) == pytest.approx(seconds(truths[1]["end"]), abs=1)


def test_a_second_attack_during_a_flood_is_told(tmp_path):
    attacks = ["syn-flood:10m:10m:300%", "udp-flood:14m:3m:100%"]
    truths = planted.simulated(tmp_path / "a.log", attacks, 0, 0.6, 5)
    found = around(tmp_path / "a.log", truths)
    assert [incident.diagnosis.kind for incident in found] == ["SYN flood", "UDP flood"]


def test_a_burst_of_other_traffic_during_a_flood_is_an_incident_of_its_own(cli, data):
    background = data / "captures" / "echo-connections.pcap.gz"
    cli("simulate", "-o", "a.pcap", "--into", background, "--attack", "syn-flood:::100%")
    incidents = mrad.detect_all("a.pcap").incidents
    (flood,) = [i for i in incidents if i.series.labels == {"dst": VICTIM}]
    during = [i for i in incidents if flood.start < i.start < flood.end]
    assert "127.0.0.1" in [c.value for i in during for c in i.attribution.destinations[:1]]
