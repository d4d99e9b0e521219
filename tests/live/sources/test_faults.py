"""Sources that are late, rotate, stall, vanish, or have their clock set."""

import json
import time

import numpy as np
import pandas as pd
import pytest

from mrad.live.sources import chunks
from mrad.monitor.storage import read_state
from tests import servers
from tests.captures import T0, V4, ethernet, pcap
from tests.live.sources.feeding import in_blocks
from tests.live.test_watch import EXPECTED, HEADER, RARE, ROWS, VALUES, brief

FIELDS = "ts id.orig_h id.orig_p id.resp_h id.resp_p proto duration history orig_pkts orig_ip_bytes"
ZEEK = f"#fields {FIELDS}\n".replace(" ", "\t")


def zeek(at, source="10.0.0.1", packets=9):
    port, size = 1024 + int(at * 37) % 60000, packets * (400 if packets > 1 else 60)
    return f"{T0 + at:.3f}\t{source}\t{port}\t10.0.0.2\t443\ttcp\t0\tS\t{packets}\t{size}\n"


def usual(seconds):
    return np.sort(np.random.default_rng(0).uniform(0, seconds, 3 * seconds))


@pytest.fixture
def piped(cli, monkeypatch):
    def run(items, *arguments):
        monkeypatch.setattr(chunks, "piped", lambda: iter(items))
        return [json.loads(line) for line in cli("watch", "-", *RARE, *arguments).out.splitlines()]

    return run


@pytest.mark.parametrize("lateness", [300, 900])
def test_a_flood_that_is_logged_late_fires_at_its_own_time(piped, lateness):
    # A few ordinary records are as late, from which that is learned.
    logged = [(at + lateness * (i % 50 == 0), zeek(at)) for i, at in enumerate(usual(4000))]
    logged += [(at + lateness, zeek(at, "203.0.113.9", 1)) for at in np.arange(2400, 2460, 0.1)]
    alerts = piped(
        in_blocks([ZEEK, *(line for at, line in sorted(logged) if at < 4000)], 40), "--warm-up", 100
    )
    fired = [alert for alert in alerts if alert["status"] == "firing"]
    assert "syn" in [alert["title"] for alert in fired]
    assert {(a["start"], a["attribution"]["sources"][0]["value"]) for a in fired} == {
        ("2023-11-14T22:53:20Z", "203.0.113.9")
    }
    assert len({alert["incident"] for alert in alerts}) == 1


@pytest.mark.parametrize("block", [1, 77, 5000])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_flood_in_the_hour_that_repeats(piped, zone, block):
    times = pd.date_range("2026-10-24 00:10", periods=2000, freq="1min", tz="UTC").tz_convert(
        "Europe/Berlin"
    )
    values = np.where(np.arange(2000) < 1520, VALUES[:2000], VALUES[:2000].clip(max=1025))
    lines = [HEADER, *(f"{at:%F %T},{value}\n" for at, value in zip(times, values, strict=True))]
    blocks = in_blocks(lines, block, fault=1490)
    fired, *_ = piped(blocks, *(["--timezone", zone] if zone else []))
    assert fired["start"] == "2026-10-25T02:10:00" + "+01:00" * bool(zone)


def test_a_clock_that_steps_back_hides_no_flood(piped):
    logged = sorted(
        [
            *((at, "10.0.0.1", 9) for at in usual(3000)),
            *((at, "203.0.113.9", 1) for at in np.arange(2000, 2100, 0.05)),
        ]
    )
    lines = [zeek(at - 1800 * (at > 1500), *rest) for at, *rest in logged]
    alerts = piped(in_blocks([ZEEK, *lines], 100), "--warm-up", 100)
    assert {alert["direction"] for alert in alerts} == {"up"}
    assert pd.Timestamp(alerts[0]["start"]).timestamp() == pytest.approx(T0 + 200, abs=10)


@pytest.mark.parametrize("fault", ["stall", "step"])
def test_a_stall_or_a_step_ahead_is_no_outage(harness, clock, fault):
    times = np.sort(np.random.default_rng(0).uniform(0, 90, 40_000))

    def packets(start, end, shift=0):
        return pcap([(t + shift, ethernet(V4)) for t in times[(times >= start) & (times < end)]])

    service = harness("-", "--bin", "100ms", "--column", "packets")
    service.write(packets(0, 70))
    for at in np.arange(70, 76, 0.25):
        clock.sleep(0.25)
        service.write(packets(at, at + 0.25)[24:])
    clock.sleep(5 * (fault == "stall"))
    service.write(packets(76, 90, 3600 * (fault == "step"))[24:])
    assert service.finish().alerts == []
    assert ("leapt" in service.messages) == (fault == "step")


def test_rows_written_after_a_rename_are_read(harness, clock, tmp_path):
    log = tmp_path / "log"
    log.write_text(HEADER + "".join(ROWS[:1400]))
    service = harness(log)
    assert 'mrad_bins{series="load"} 1400' in service.metrics
    with log.open("a") as writer:
        log.rename(tmp_path / "log.1")
        log.touch()
        clock.sleep(60)
        writer.writelines(ROWS[1400:2000])
    log.write_text(HEADER + "".join(ROWS[2000:]))
    clock.sleep(1)
    assert brief(service.alerts) == EXPECTED


@pytest.mark.parametrize("kind", ["rows", "flows"])
def test_a_restart_after_copytruncate(harness, tmp_path, kind):
    header, lines = (HEADER, ROWS[:1200]) if kind == "rows" else (ZEEK, list(map(zeek, usual(400))))
    for text in (header + "".join(lines[:600]), "".join(lines[600:])):
        (tmp_path / "log").write_text(text)
        assert "mrad_records_total 600.0" in harness("log", "--state", "state").stop().metrics


def test_a_series_that_vanishes_stops_firing_and_is_told(piped):
    lines = [
        f"{row[:10]},{link}{row[10:]}"
        for i, row in enumerate(ROWS[:1700])
        for link in "ab"
        if link == "a" or not 1550 <= i < 1650
    ]
    alerts = [
        a
        for a in piped(in_blocks(["time,link,load\n", *lines], 10), "--by", "link")
        if a["labels"]["link"] == "b"
    ]
    told = [
        (a["status"], a["direction"], a["diagnosis"] and a["diagnosis"]["kind"], a["end_bin"])
        for a in alerts
    ]
    assert told == [
        ("firing", "up", None, None),
        ("resolved", "up", None, 1550),
        ("firing", "down", "missing data", None),
        ("resolved", "down", "missing data", 1650),
    ]


def test_prometheus_counters_go_by_their_values_and_an_empty_query_is_down(
    harness, clock, program, tmp_path
):
    times = np.arange(-1200, 0) + int(time.time()) - 5
    totals = np.cumsum(VALUES[:1200])
    history = {"ifHCInUcastPkts": (times, totals), "session_count": (times, VALUES[:1200])}
    with servers.prometheus(program, tmp_path, history) as source:
        options = (
            "--prometheus",
            source.url,
            "--bin",
            "1s",
            "--late",
            "1s",
            "--from",
            "-20m",
            "--query",
        )
        for query, counters in (
            ('{__name__=~"if.*|session.*"}', ["ifHCInUcastPkts"]),
            ("sum(ifHCInUcastPkts)", ["value"]),
        ):
            clock.offset = time.time()
            service = harness(*options, query, "--state", counters[0])
            assert "mrad_warm_up_bins{" in service.stop().metrics
            assert read_state(tmp_path / counters[0], "watch")["feed"]["counters"] == counters
        assert "mrad_source_up 0" in harness(*options, "nothing").stop().metrics
