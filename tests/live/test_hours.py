"""What the service does as minutes and hours pass."""

from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from mrad.live.sinks import alertmanager, sink
from mrad.monitor.storage import read_state
from tests.captures import T0, V4, ethernet, pcap
from tests.live.sources.test_faults import ZEEK, usual, zeek
from tests.live.test_watch import EXPECTED, HEADER, ROWS, brief
from tests.servers import receiver

MINUTE = 60
HOUR = 3600


def instant(text):
    return datetime.fromisoformat(text).timestamp()


def test_a_silent_flow_log_is_an_outage_once_no_record_can_still_come(harness, clock):
    service = harness("-", "--warm-up", 100, "--column", "flows")
    service.write([ZEEK, *map(zeek, usual(2000))])
    clock.sleep(2 * MINUTE)
    assert service.alerts == []
    clock.sleep(3 * MINUTE)
    (alert,) = service.alerts
    assert (alert["status"], alert["direction"]) == ("firing", "down")
    assert instant(alert["start"]) == pytest.approx(T0 + 2000, abs=10)


def test_a_silent_table_is_missing_and_is_no_outage(harness, clock):
    service = harness("-")
    service.write([HEADER, *ROWS[:1000]])
    clock.sleep(3 * HOUR)
    service.write(ROWS[1180:])
    assert brief(service.alerts) == EXPECTED


def test_checkpoints_come_on_time_though_the_date_is_set_back(harness, clock, tmp_path):
    def saved_bins():
        return read_state(tmp_path / "state", "watch")["watched"]["load"][0]["history"]["end"]

    service = harness("-", "--state", "state", "--checkpoint-every", "10m")
    service.write([HEADER, *ROWS[:600]])
    clock.sleep(9 * MINUTE)
    assert not (tmp_path / "state").exists()
    for bins in range(600, 660, 10):
        clock.sleep(2 * MINUTE)
        assert saved_bins() == bins
        service.write(ROWS[bins : bins + 10])
        clock.offset -= HOUR
        clock.sleep(8 * MINUTE)
        assert saved_bins() == bins


def test_a_row_from_the_future_is_judged_by_the_services_clock(harness, clock):
    clock.offset = int(ROWS[0][:10]) - 86_400
    service = harness("-")
    service.write([HEADER, *ROWS])
    assert 'mrad_bins{series="load"} 1441' in service.metrics


def test_a_failing_webhook_is_tried_less_often_and_gets_everything_after_an_hour(harness, clock):
    attempts = []

    def answer(_):
        attempts.append(clock.monotonic())
        return 503 if clock.monotonic() < HOUR else 200

    with receiver(answer) as (url, bodies):
        service = harness("-", "--webhook", url)
        service.write([HEADER, *ROWS])
        clock.sleep(HOUR - 1)
        assert 'mrad_sink_waiting{sink="webhook"} 4' in service.metrics
        waits = np.diff(attempts)
        clock.sleep(1 + sink.MOST_WAIT + 1)
    assert waits[:5] == pytest.approx([0.25, 0.5, 1, 2, 4])
    assert waits[5:] == pytest.approx(sink.MOST_WAIT)
    assert brief(bodies) == EXPECTED
    assert service.messages.count("answers 503") == 1
    assert service.messages.count("works again") == 1


def test_alertmanager_is_reminded_while_an_incident_lasts_and_briefly_after(harness, clock):
    posts = []

    def answer(alerts):
        posts.append((clock.time(), instant(alerts[0]["endsAt"])))
        return 200

    with receiver(answer) as (url, _):
        service = harness("-", "--alertmanager", url)
        service.write([HEADER, *ROWS[:1550]])
        clock.sleep(HOUR)
        ended = clock.time()
        service.write(ROWS[1550:2000])
        clock.sleep(20 * MINUTE)
    longest_gap = max(later[0] - earlier[0] for earlier, later in pairwise(posts))
    assert longest_gap <= alertmanager.RESEND + sink.IDLE + 0.01
    assert len(posts) < 1.1 * (HOUR + alertmanager.AFTERLIFE) / alertmanager.RESEND
    lifetimes = [end - sent for sent, end in posts if sent < ended]
    assert lifetimes == pytest.approx([alertmanager.LIFETIME] * len(lifetimes))
    assert all(end < sent for sent, end in posts if sent > ended + 1)
    assert posts[-1][0] - ended == pytest.approx(alertmanager.AFTERLIFE, abs=15)


def test_a_replay_keeps_to_its_speed_once_it_can_alert(harness, clock, tmp_path):
    times = np.sort(np.random.default_rng(0).uniform(0, 700, 14_000))
    (tmp_path / "a.pcap").write_bytes(pcap([(t, ethernet(V4)) for t in times]))
    harness("--replay", "a.pcap", "--warm-up", 100, "--speed", 10, "--column", "packets").finish()
    assert clock.monotonic() == pytest.approx(600 / 10, rel=0.1)
