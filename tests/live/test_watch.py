"""`mrad watch` against real pipes, files and servers on loopback."""

import json
import time

import numpy as np
import pytest

import mrad
from mrad.monitor.storage import read_state
from mrad.simulation.attacks import SCANNER
from tests import servers
from tests.captures import V4, ethernet, pcap
from tests.live.conftest import RARE
from tests.servers import wait_for

VALUES = (1000 + 10 * mrad.fgn(3000, 0.7, 0)).round()
VALUES[1500:1600] += 200
VALUES[2500:2600] -= 200
HEADER = "time,load\n"
ROWS = [f"{1_700_000_000 + 60 * i},{v}\n" for i, v in enumerate(VALUES)]
EXPECTED = [("firing", 1500), ("resolved", 1500), ("firing", 2500), ("resolved", 2500)]


def brief(alerts):
    return [(alert["status"], alert["start_bin"]) for alert in alerts]


def test_replay_of_a_table_and_of_a_capture(cli, tmp_path):
    (tmp_path / "a.csv").write_text(HEADER + "".join(ROWS))
    run = cli("watch", "--replay", "a.csv", *RARE)
    assert brief(map(json.loads, run.out.splitlines())) == EXPECTED
    assert "can alert after 8 h 32 min" in run.err
    cli(
        "simulate",
        "-o",
        "a.pcap",
        "--duration",
        "20m",
        "--rate",
        100,
        "--attack",
        "scan:15m:1m:40%",
    )
    fired, resolved = map(
        json.loads, cli("watch", "--replay", "a.pcap", "--column", "syn").out.splitlines()
    )
    assert (fired["start"], resolved["end"]) == ("2026-03-02T10:15:00Z", "2026-03-02T10:16:00Z")
    assert fired["attribution"]["sources"][0]["value"] == SCANNER


def test_a_pipe_with_bad_and_late_rows_resumes_after_sigterm(watch):
    service = watch("-", "--state", "state")
    service.write([HEADER, *ROWS[:1550], "nonsense\n", ROWS[7]])
    for line in (
        'mrad_firing{series="load"} 1',
        "mrad_late_records_total 1",
        "mrad_malformed_records_total 1",
    ):
        service.shows(line)
    assert service.stop() == 0
    service = watch("-", "--state", "state")
    service.write([HEADER, *ROWS[1550:]])
    service.process.stdin.close()
    assert service.process.wait(60) == 0
    assert brief(service.alerts(4)) == EXPECTED


def test_flow_records_on_a_pipe(harness):
    random = np.random.default_rng(0)
    service = harness("-", "--bin", "1s", "--late", "5s", "--column", "bytes")
    lines = []
    for second in range(900):
        flows = [("10.0.0.1", int(random.normal(1000, 50)))] + [(SCANNER, 5000)] * (
            700 <= second < 720
        )
        for source, size in flows:
            time_ns = (1_700_000_000 + second) * 10**9
            record = {
                "time_flow_start_ns": time_ns,
                "time_flow_end_ns": time_ns,
                "bytes": size,
                "packets": 1,
            }
            lines.append(
                json.dumps(record | {"src_addr": source, "dst_addr": "10.0.0.2", "proto": "UDP"})
                + "\n"
            )
    for at in range(0, len(lines), 50):
        service.write(lines[at : at + 50])
    fired, _, *_ = service.alerts
    assert fired["attribution"]["sources"][0]["value"] == SCANNER


def test_silence_on_a_packet_feed_is_an_outage_while_it_lasts(harness, clock):
    service = harness("-", "--bin", "100ms", "--late", "1s", "--column", "packets")
    times = np.sort(np.random.default_rng(0).uniform(0, 70, 40_000))
    service.write(pcap([(t, ethernet(V4)) for t in times]))
    clock.sleep(5)
    alert = service.alerts[0]
    assert (alert["direction"], alert["start"], alert["observed"]) == (
        "down",
        "2023-11-14T22:14:30Z",
        0,
    )


def test_a_rotating_file_and_a_kill_in_the_middle_of_a_checkpoint(watch, harness, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(HEADER + "".join(ROWS[:1000]))
    assert 'mrad_bins{series="load"} 1000' in harness(log, "--state", "state").stop().metrics
    with log.open("a") as file:
        file.writelines(ROWS[1000:1400])
    killed = "import os; os.fsync = lambda *_: os.kill(os.getpid(), 9)"
    assert (
        watch(log, "--state", "state", "--checkpoint-every", "1ms", prelude=killed).process.wait(60)
        == -9
    )
    assert read_state(tmp_path / "state", "watch")["watched"]["load"][0]["history"]["end"] == 1000
    service = watch(log, "--state", "state")
    service.shows('mrad_bins{series="load"} 1400')
    log.rename(tmp_path / "log.1")
    log.write_text(HEADER + "".join(ROWS[1400:]))
    assert brief(service.alerts(4)) == EXPECTED
    service.stop()
    assert not list(tmp_path.glob(".*"))


def test_a_dead_webhook_gets_its_alerts_after_a_restart(harness):
    port = servers.free_port()
    options = "-", "--state", "state", "--webhook", f"http://127.0.0.1:{port}/hook"
    service = harness(*options)
    service.write([HEADER, *ROWS])
    assert 'mrad_sink_waiting{sink="webhook"} 4' in service.stop().metrics
    with servers.receiver(lambda _: 204, port) as (_, got):
        harness(*options)
    assert brief(got) == EXPECTED


def test_prometheus_and_alertmanager_each_go_down_and_come_back(watch, program, tmp_path):
    manager = servers.alertmanager(program, tmp_path)
    now = int(time.time())
    flag = tmp_path / "flood"
    times = np.arange(now - 1200, now)
    history = {'load{link="a"}': (times, VALUES[:1200]), 'load{link="b"}': (times, VALUES[:1200])}
    # The last sample lasts five minutes. The query jumps once the service's own metrics are
    # scraped.
    query = "load + on() group_left() (sum(mrad_records_total > bool -1) * 900 or vector(0))"
    files = [{"files": [f"{flag}.json"], "refresh_interval": "1s"}]
    config = json.dumps(
        {"scrape_configs": [{"job_name": "j", "scrape_interval": "1s", "file_sd_configs": files}]}
    )
    with servers.prometheus(program, tmp_path, history, config) as source, manager:
        options = (
            "--query",
            query,
            "--bin",
            "1s",
            "--late",
            "1s",
            "--from",
            "-20m",
            "--max-series",
            1,
        )
        eager = "from mrad.live.sinks import alertmanager, sink\n"
        eager += "alertmanager.RESEND = sink.MOST_WAIT = 0.5"
        service = watch(
            "--prometheus", source.url, *options, "--alertmanager", manager.url, prelude=eager
        )
        service.shows('mrad_warm_up_bins{series="value{link=a}"} 0')
        source.stop()
        service.shows("mrad_source_up 0")
        manager.stop()
        flag.with_suffix(".json").write_text(
            json.dumps([{"targets": [f"127.0.0.1:{service.port}"]}])
        )
        source.start()
        assert [(a["labels"], a["direction"]) for a in service.alerts(1)] == [({"link": "a"}, "up")]
        for _ in range(2):
            manager.start()
            (alert,) = wait_for(lambda: manager.get("/api/v2/alerts").json())
            assert alert["labels"] == {
                "incident": service.alerts(1)[0]["incident"],
                "alertname": "MradAnomaly",
                "series": "value",
                "direction": "up",
                "link": "a",
            }
            assert float(alert["annotations"]["observed"]) > 1500
            manager.stop()


def table_of(links, bins=1200):
    """Each link has a long rise at bin 800, and a brief fall at bin 1000."""
    values = 1000 + 10 * np.random.default_rng(0).standard_normal((bins, links))
    values[800:830] += 300
    values[1000:1003] -= 500
    lines = (f"{1_767_571_200 + 60 * t},l{k},{v:.1f}" for (t, k), v in np.ndenumerate(values))
    return "\n".join(["time,link,load", *lines, ""])


@pytest.mark.parametrize(
    ("flags", "raised"),
    [
        ((), [800, 1000]),
        (("--direction", "down"), [1000]),
        (("--min-duration", "10m"), [809]),
        (("--min-effect", "40%"), [1000]),
        (("--min-severity", "critical"), []),
    ],
)
def test_watch_takes_the_filters_of_detect(cli, tmp_path, flags, raised):
    (tmp_path / "rows.csv").write_text(table_of(1))
    run = cli("watch", "--replay", "rows.csv", "--false-alarm-every", "700d", *flags)
    alerts = [json.loads(line) for line in run.out.splitlines()]
    # So strict a budget may need a second bin to be sure.
    fired = [a["raised_bin"] for a in alerts if a["status"] == "firing"]
    assert len(fired) == len(raised)
    assert all(0 <= at - first <= 1 for at, first in zip(fired, raised, strict=True))


def test_a_total_budget_is_shared_and_the_fits_of_many_series_are_spread(cli, tmp_path):
    (tmp_path / "rows.csv").write_text(table_of(70, 700))
    flags = "--by", "link", "--total-false-alarm-every", "1d", "--state", "state"
    assert cli("watch", "--replay", "rows.csv", *flags).status == 0
    monitors = [m for m, *_ in read_state(tmp_path / "state", "watch")["watched"].values()]
    (budget,) = {monitor["settings"]["budget"] for monitor in monitors}
    assert 70 * 1440 <= budget <= 1.25 * 70 * 1440
    assert len({monitor["schedule"]["due"] for monitor in monitors}) == 3
