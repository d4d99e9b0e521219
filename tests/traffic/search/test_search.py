"""The search over addresses, from a simulated file to its incidents."""

import ipaddress
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mrad
from benchmarks import planted
from benchmarks.planted import DIAGNOSES, match
from mrad.inputs import records
from mrad.traffic.conversations import BYTES, FLOWS, Conversations
from mrad.traffic.sample import Sampler
from mrad.traffic.search.population import Tail
from tests.captures import T0

NFDUMP = "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows"


@pytest.fixture(scope="module")
def attacked(tmp_path_factory):
    path = tmp_path_factory.mktemp("search") / "conn.log"
    truths = planted.simulated(path, planted.plan(0.1, 7), 7, rate=8)
    return path, truths, mrad.detect_all(path, network="10.0.0.0/8")


def test_each_kind_is_one_incident_at_its_address_with_its_diagnosis(attacked):
    _, truths, findings = attacked
    found = [match(findings.incidents, truth) for truth in truths]
    assert [i and i.diagnosis.kind for i in found] == [DIAGNOSES[t["kind"]] for t in truths]
    assert [i for i in findings.incidents if i.severity != "minor" and i not in found] == []
    for incident, truth in zip(found, truths, strict=True):
        assert planted.seconds(incident.start) == pytest.approx(
            planted.seconds(truth["start"]), abs=60
        )
    scopes = {truth["kind"]: incident.scope for incident, truth in zip(found, truths, strict=True)}
    assert scopes["host-scan"] == "inbound"
    assert scopes["scan"] == "outbound"


def test_the_cut_holds_for_the_search(attacked):
    def scores(findings):
        groups = (verdict for verdict in findings.series if verdict.method == "search")
        return sorted(event.score for verdict in groups for event in verdict.events)

    path, _, findings = attacked
    every = scores(findings)
    assert 50 <= every[0] < every[-1] < 100
    cut = (every[0] + every[-1]) / 2
    assert scores(mrad.detect_all(path, min_score=cut)) == [s for s in every if s >= cut]


def test_the_totals_come_first_and_no_search_gives_them_alone(attacked, cli):
    path, _, findings = attacked
    shown = findings.to_dict()
    assert [series["labels"] for series in shown["series"][:4]] == [{}] * 4
    assert {"dst": "192.0.2.0/24"} in [series["labels"] for series in shown["series"]]
    assert "NTP" in json.dumps([incident["diagnosis"] for incident in shown["incidents"]])
    assert len(cli("detect", path, "--no-search", "--json").json["series"]) == 4
    assert "prefix such as" in cli("detect", path, "--network", "10.0.0.0/33").err


def test_files_and_workers_do_not_change_the_output(attacked, tmp_path):
    lines = attacked[0].read_text().splitlines(keepends=True)
    for part, first in enumerate(range(4, len(lines), 50_000)):
        (tmp_path / f"{part}.log").write_text("".join(lines[:4] + lines[first : first + 50_000]))
    here = mrad.detect_all(tmp_path, jobs=1).to_dict()
    assert mrad.detect_all(tmp_path, jobs=2, scheduler="local").to_dict() == here
    assert {s["name"] + str(s["labels"]) for s in here["series"]} == {
        s.name + str(s.labels) for s in attacked[2].series
    }


def test_one_record_a_direction_without_flags_and_on_ipv6(attacked, tmp_path):
    """The same traffic as a router would export it, with every address moved to IPv6."""
    path, truths, _ = attacked

    def moved(address):
        a, b, c, d = map(int, address.split("."))
        return f"2001:db8:{a << 8 | b:x}:{c:x}::{d:x}"

    rows = [NFDUMP]
    for line in path.read_text().splitlines()[4:]:
        start, _, src, sport, dst, dport, proto, length, _, _, *counts = line.split("\t")
        ends = f"{moved(src)},{sport}", f"{moved(dst)},{dport}"
        for way, (packets, size) in ((ends, counts[:2]), (ends[::-1], counts[2:])):
            rows += [f"{start},{length},{proto},{','.join(way)},{packets},{size},1"] * (
                packets != "0"
            )
    (tmp_path / "flows.csv").write_text("\n".join(rows))
    incidents = mrad.detect_all(tmp_path / "flows.csv").incidents
    told = {i.diagnosis.kind: i.series.labels for i in incidents if i.diagnosis and i.series.labels}
    assert set(DIAGNOSES.values()) <= set(told)
    assert told["carpet bombing"] == {"dst": "2001:db8:c000:2::/120"}
    victim = next(truth["destination"] for truth in truths if truth["kind"] == "syn-flood")
    assert told["SYN flood"] == {"dst": str(ipaddress.ip_address(moved(victim)))}


def test_attacks_at_the_same_time_are_told_apart(tmp_path):
    kinds = ["syn-flood", "udp-flood", "host-scan", "amplification"]
    truths = planted.simulated(tmp_path / "a", [f"{k}:20m:5m:100%" for k in kinds], 3, 1, 8)
    serious = [i for i in mrad.detect_all(tmp_path / "a").incidents if i.severity != "minor"]
    assert [match(serious, truth).diagnosis.kind for truth in truths] == [
        DIAGNOSES[k] for k in kinds
    ]
    assert len(serious) == len(kinds)
    assert {"flows", "syn"} <= {verdict.name for i in serious for verdict, _ in i.events}


def test_three_attacks_on_one_victim_stay_three(cli):
    attacks = ["amplification:3m:5m:5%", "scan:10m:3m:10%", "syn-flood:15m:20s:60%"]
    cli("simulate", "-o", "a.pcap", "--duration", "20m", *(f"--attack={text}" for text in attacks))
    incidents = sorted(mrad.detect_all("a.pcap").incidents, key=lambda incident: incident.start)
    told = [(i.diagnosis.kind, round(i.lead.bins * i.series.bin_seconds / 60)) for i in incidents]
    assert told == [("amplification", 5), ("port scan", 3), ("SYN flood", 0)]


def test_ordinary_downloads_are_minor_and_a_giant_one_is_not(tmp_path):
    (truth,) = planted.simulated(tmp_path / "a", ["transfer:30m:10m:100"], 5, 1, 10)
    (worst,) = [i for i in mrad.detect_all(tmp_path / "a").incidents if i.severity != "minor"]
    assert worst.diagnosis.kind == "large transfer"
    assert worst.attribution.sources[0].value == truth["source"]
    assert worst.attribution.nftables is None


def test_a_real_day_is_quiet_and_attacks_planted_in_it_are_found(data, tmp_path):
    day = data / "flows" / "m57_day.conn.log.gz"
    # The minor ones are downloads, which are large for so quiet an office.
    severities = [incident.severity for incident in mrad.detect_all(day).incidents]
    assert len(severities) - severities.count("minor") <= 3
    assert len(severities) <= 8
    kinds = ["scan", "syn-flood", "amplification"]
    truths = planted.added_to(day, tmp_path / "a", planted.plan(5, 1, 1400, kinds), 1)
    incidents = mrad.detect_all(tmp_path / "a").incidents
    assert [match(incidents, t).diagnosis.kind for t in truths] == [
        DIAGNOSES[t["kind"]] for t in truths
    ]


@pytest.mark.parametrize(
    "kind", ["amplification", "carpet-bombing", "host-scan", "rose", "syn-flood"]
)
def test_filters_and_rule_in_their_own_tools(cli, program, kind):
    cli(
        "simulate",
        "-o",
        "a.pcap",
        "--duration",
        "4m",
        "--rate",
        200,
        "--attack",
        f"{kind}:2m:40s:30%",
    )
    (truth,) = json.loads(Path("a.pcap.truth.json").read_text())["events"]
    (incident,) = mrad.detect_all("a.pcap", 0.01).incidents
    assert incident.diagnosis.kind == DIAGNOSES[kind]
    found = incident.attribution
    for tool, *words in (("tshark", "-Y", found.filter), ("tcpdump", found.tcpdump)):
        done = subprocess.run(
            [program(tool), "-nr", "a.pcap", *words], capture_output=True, check=True
        )
        assert len(done.stdout.splitlines()) == pytest.approx(truth["packets"], rel=0.15)
    assert found.excess_matched > 0.85
    assert found.normal_matched < 0.001
    subprocess.run([program("nft"), "-c", "-f", "-"], input=found.nftables.encode(), check=True)


def test_a_sample_is_bounded_under_spoofing_and_keeps_its_sums():
    random, sampler = np.random.default_rng(0), Sampler(T0 * 10**9, 10**9, 10, most=20_000)
    for second in [*range(10), *[5] * 20]:
        count = 50_000 if second == 5 else 500
        keys = np.zeros((count, records.KEY_WORDS), np.int64)
        keys[:, records.FIELDS] = records.IS_IP | records.UDP
        keys[:, records.SRC + 1] = records.IPV4 | random.integers(2**32, size=count)
        times, sizes = np.full(count, (T0 + second) * 10**9), np.full(count, 60.0)
        sizes[0] = 1e9
        sampler.add(records.Records(times, sizes, keys, times, np.ones(count)))
    rows = Conversations.of(sampler)
    assert len(rows) <= 20_000
    quiet = rows.starts != (T0 + 5) * 10**9
    assert rows.amounts[quiet, FLOWS].sum() == 9 * 500
    assert rows.amounts[~quiet, FLOWS].sum() == pytest.approx(21 * 50_000, rel=0.03)
    assert rows.amounts[:, BYTES].sum() == pytest.approx(30e9 + 63e6, rel=1e-3)


@pytest.mark.parametrize(("count", "scale"), [(5, 0.08), (300, 0.08), (300, 0.4)])
def test_an_ordinary_population_passes_its_threshold_about_as_often_as_asked(count, scale):
    populations = np.random.default_rng(0).exponential(scale, (3000, count))
    passed = [Tail.beneath_outliers(seen).exceedances(seen.max()) < 0.01 for seen in populations]
    assert np.mean(passed) < 0.025
