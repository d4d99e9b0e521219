"""From an alert to a person: one message an incident, and no sink's failure stops another."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from mrad.live.sinks import alertmanager, webhook
from mrad.live.wall_clock import WallClock
from tests import servers
from tests.live.test_search import flows, log
from tests.live.test_watch import EXPECTED, HEADER, RARE, ROWS, brief
from tests.servers import receiver, wait_for


def flood(start, end, source, rate=50):
    return flows(np.arange(start, end, 1 / rate), lambda _: source, lambda _: "10.9.0.1", 1)


def apprise(url):
    return url.replace("http", "json")


@pytest.fixture
def rows(tmp_path):
    (tmp_path / "rows.csv").write_text(HEADER + "".join(ROWS))
    return "watch", "--replay", "rows.csv", *RARE


def test_a_flood_is_told_when_it_opens_gains_a_culprit_and_ends(cli, tmp_path):
    path = log(tmp_path / "a", flood(1500, 2400, "203.0.113.1"), flood(2000, 2400, "198.51.100.2"))
    with receiver() as (url, messages):
        run = cli(
            "watch",
            "--replay",
            path,
            "--warm-up",
            100,
            "--notify",
            apprise(url),
            "--label",
            "site=lab",
        )
    alerts = [json.loads(line) for line in run.out.splitlines()]
    assert len({alert["title"] for alert in alerts}) >= 3
    assert len({(alert["incident"], alert["labels"]["site"]) for alert in alerts}) == 1
    assert [message["title"].split("]")[0] for message in messages] == [
        "[critical",
        "[worse, critical",
        "[ended",
    ]
    assert "SYN flood" in messages[0]["title"]
    assert all(
        words in messages[0]["message"] for words in ("/s, against", "from 203.0.113.1", "site=lab")
    )
    assert "198.51.100.2" in messages[1]["message"]


def test_secrets_come_from_the_environment_and_are_never_printed(cli, monkeypatch):
    with receiver(lambda _: 500) as (url, _):
        monkeypatch.setenv("KEY", "hunter2")
        failed = cli("watch", "--test-alert", "--notify", apprise(url) + "${KEY}/swordfish")
    assert failed.status == 2
    assert "hunter2" not in failed.err
    assert "swordfish" not in failed.err
    assert "variable LOST" in cli("watch", "--test-alert", "--notify", "json://${LOST}").err


def test_a_test_alert_reaches_chat_syslog_and_a_webhook(cli):
    with receiver() as (url, bodies), socket.socket(type=socket.SOCK_DGRAM) as syslog:
        syslog.bind(("127.0.0.1", 0))
        targets = apprise(url), f"rsyslog://127.0.0.1:{syslog.getsockname()[1]}"
        run = cli("watch", "--test-alert", "--webhook", url, *(f"--notify={t}" for t in targets))
        assert b"Nothing is wrong" in syslog.recv(4096)
    assert (run.status, len(bodies)) == (0, 2)


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
def test_a_broken_standard_output_stops_nothing(rows, tmp_path, redirection):
    with receiver() as (url, bodies):
        line = f"{sys.executable} -m mrad {' '.join(rows)} --webhook {url} {redirection}"
        done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, brief(bodies)) == (0, EXPECTED)
    assert "warning: standard output" in done.stderr


def test_a_standard_output_that_nobody_reads_stops_nothing(rows, tmp_path):
    unread, full = os.pipe2(os.O_NONBLOCK)
    os.write(full, bytes(1 << 20))
    os.set_blocking(full, True)
    with receiver() as (url, bodies):
        hurried = "from mrad import cli; from mrad.live import loop; loop.FAREWELL = 1; cli.main()"
        command = [sys.executable, "-c", hurried, *rows, "--webhook", url]
        subprocess.run(command, cwd=tmp_path, stdout=full, check=True)
    os.close(unread), os.close(full)
    assert brief(bodies) == EXPECTED


def test_a_sink_that_cannot_even_connect_is_reported(harness, monkeypatch):
    def lacking(*_):
        raise ImportError("socksio")

    monkeypatch.setattr(webhook, "open_client", lacking)
    with receiver() as (url, messages):
        service = harness("-", "--webhook", url, "--notify", apprise(url))
        service.write([HEADER, *ROWS])
        service.finish()
    assert "the webhook at http://127.0.0.1" in service.messages
    assert len(messages) == 4


def test_a_slow_webhook_gets_each_alert_once(cli, rows, monkeypatch):
    monkeypatch.setattr(webhook, "PATIENCE", 0.2)
    seen = []
    with receiver(lambda body: seen.append(body) or time.sleep(0.5) or 200) as (url, _):
        cli(*rows, "--webhook", url)
    assert brief(seen) == EXPECTED


def test_alertmanager_pages_for_a_brief_flood_and_resolves_it_though_our_clock_is_ahead(
    cli, program, tmp_path, monkeypatch
):
    monkeypatch.setattr(WallClock, "time_ns", lambda _: time.time_ns() + 20 * 10**9)
    monkeypatch.setattr(alertmanager, "MARGIN", 1)
    # With no zone its start is unknown to Alertmanager, which would otherwise not wait at all.
    rows = (f"{np.datetime64(int(row[:10]), 's')}{row[10:]}" for row in ROWS[:2000])
    (tmp_path / "rows.csv").write_text(HEADER + "".join(rows))
    with receiver() as (url, pages):
        route = "{receiver: pager, group_by: [incident], group_wait: 2s, group_interval: 1s}"
        receivers = f"[{{name: pager, webhook_configs: [{{url: '{url}'}}]}}]"
        with servers.alertmanager(program, tmp_path, route, receivers) as manager:
            cli(
                "watch",
                "--replay",
                "rows.csv",
                *RARE,
                "--alertmanager",
                manager.url,
                "--label",
                "query=rx",
            )
            wait_for(lambda: len(pages) == 2)
    assert [page["status"] for page in pages] == ["firing", "resolved"]
    assert pages[0]["commonLabels"]["query"] == "rx"


def test_a_second_service_on_one_state_is_refused(watch, cli):
    first = watch("-", "--state", "state")
    first.shows("mrad_records_total")
    second = cli("watch", "-", "--state", "state")
    assert (second.status, "another mrad is using state" in second.err) == (2, True)
