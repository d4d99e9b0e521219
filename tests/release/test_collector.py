"""A collector's state and history from release b9f6088 must always open whole, and go on."""

import json
import lzma
from dataclasses import dataclass
from datetime import datetime

import pytest

from tests.release import scenes
from tests.release.collector import FOLDER, LATER, OPEN, SAVED, SECONDS, VICTIMS, Collector

SHOWN = json.loads((FOLDER / "shown.json").read_text())
# A flood is many times the noise, so any sound detector places its edges within this many seconds.
SLACK = 10


@dataclass
class Resumed:
    """What the service showed as it started, and after the rest of the stream."""

    opened: list
    singly: list
    charts: list
    status: dict
    finished: list
    alerts: list
    messages: str


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collector")
    for packed in FOLDER.glob("*.xz"):
        (folder / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    with Collector(f"--state={folder / 'mrad.state'}") as collector:
        opened, status = collector.incidents(), collector.get("/api/status")
        paths = [f"/api/incidents/{incident['id']}" for incident in SHOWN["incidents"]]
        singly = [collector.get(path) for path in paths]
        charts = [collector.get(f"{path}/chart") for path in paths]
        collector.send(range(SAVED, SECONDS))
        finished = collector.reaches(*["resolved"] * len(VICTIMS))
        collector.until(lambda: collector.alerts()[-1]["status"] == "resolved")
        alerts, messages = collector.alerts(), collector.messages()
    return Resumed(opened, singly, charts, status, finished, alerts, messages)


def as_far_as(pinned, now):
    """`now` without the keys that have been added since."""
    if isinstance(pinned, dict) and isinstance(now, dict):
        return {key: as_far_as(pinned[key], now[key]) for key in pinned if key in now}
    if isinstance(pinned, list) and isinstance(now, list) and len(pinned) == len(now):
        return [as_far_as(*pair) for pair in zip(pinned, now, strict=True)]
    return now


def second_of(time):
    return datetime.fromisoformat(time).timestamp() - scenes.EPOCH


def test_the_history_shows_the_same_incidents(resumed):
    pinned = SHOWN["incidents"]
    assert as_far_as(pinned, resumed.opened) == pinned
    assert as_far_as(pinned, resumed.singly) == pinned
    assert all(resumed.charts)


def test_the_mute_is_kept(resumed):
    assert as_far_as(SHOWN["mutes"], resumed.status["mutes"]) == SHOWN["mutes"]


def test_ended_incidents_stay_as_the_operator_left_them(resumed):
    pinned = SHOWN["incidents"][:2]
    assert as_far_as(pinned, resumed.finished[:2]) == pinned


def test_the_open_incident_ends_under_its_id(resumed):
    pinned, ended = SHOWN["incidents"][2], resumed.finished[2]
    assert (ended["id"], ended["start"]) == (pinned["id"], pinned["start"])
    assert second_of(ended["end"]) == pytest.approx(OPEN.stop, abs=SLACK)


def test_each_open_alert_of_the_totals_and_the_search_resolves_once(resumed):
    for pinned in SHOWN["firing"]:
        own = [
            {key: alert[key] for key in ("status", "start")}
            for alert in resumed.alerts
            if (alert["title"], alert["incident"]) == (pinned["title"], pinned["incident"])
        ]
        assert own == [{"status": "resolved", "start": pinned["start"]}], pinned["title"]


def test_the_search_finds_a_later_flood_with_no_new_template_or_warm_up(resumed):
    later, victim = resumed.finished[3], f"198.51.100.{VICTIMS[LATER]}"
    assert "warming up" not in resumed.messages
    assert second_of(later["start"]) == pytest.approx(LATER.start, abs=SLACK)
    assert victim in later["who"]
    assert any(alert["labels"] for alert in resumed.alerts if alert["incident"] == later["id"])


def test_what_was_taken_as_normal_is_still_excused_and_is_now_shown(resumed):
    (judged,) = (incident for incident in SHOWN["incidents"] if incident.get("verdict"))
    excused = {(one["title"], one["direction"]) for one in resumed.status["excuses"]}
    assert excused == {(title, "up") for title in judged["titles"]}
