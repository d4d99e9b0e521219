"""States that a release saved must always resume and fire. No score is pinned."""

import json
import lzma
from datetime import datetime

import pytest

import mrad
from tests.release import scenes
from tests.release.scenes import ATTACK, BINS, INCIDENT, MONITOR_ATTACK, SAVED, SOURCES, STATES

ONSETS = {
    release: json.loads((folder / "onsets.json").read_text()) for release, folder in STATES.items()
}
# An attack is many times the noise, so any sound detector places its edges within this many bins.
SLACK = 10

pytestmark = pytest.mark.parametrize("release", STATES)


def copied(release, name, folder):
    [pinned] = STATES[release].glob(f"{name}.state*")
    data, path = pinned.read_bytes(), folder / f"{name}.state"
    path.write_bytes(lzma.decompress(data) if pinned.suffix == ".xz" else data)
    return path


@pytest.mark.parametrize("mood", scenes.MOODS)
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_monitor_resumes_and_fires(release, method, mood, tmp_path):
    name, values = f"monitor-{method}-{mood}", scenes.monitor_values(method, mood)[1]
    path = copied(release, name, tmp_path)
    monitor = mrad.Monitor.load(path)
    assert (monitor.bins, monitor.warming_up) == (SAVED, 0)
    assert (monitor.firing is not None) == (mood == "firing")
    assert ("scales" in monitor.parameters) == (method == "paper")

    # The old file can be saved over, and what is saved goes on in turn.
    alerts = monitor.update(values[SAVED : SAVED + 5])
    monitor.save(path)
    alerts += mrad.Monitor.load(path).update(values[SAVED + 5 :])

    if mood == "firing":
        resolved = alerts.pop(0)
        assert (resolved.status, resolved.accepted) == ("resolved", False)
        onset = {"start": resolved.start, "start_bin": resolved.start_bin}
        assert onset == ONSETS[release][name][""]
        assert resolved.end_bin >= INCIDENT.stop - SLACK
        if method == "adaptive":
            assert resolved.end_bin <= INCIDENT.stop + SLACK
    assert (alerts[0].status, alerts[0].direction) == ("firing", "up")
    assert alerts[0].raised_bin in MONITOR_ATTACK
    # Under the daily cycle, this holds only if the state has kept the cycle and its phase.
    usual = values[alerts[0].start_bin - scenes.DAY : alerts[0].raised_bin + 1 - scenes.DAY]
    assert alerts[0].expected == pytest.approx(usual.mean(), abs=30)


@pytest.mark.parametrize("mood", scenes.MOODS)
@pytest.mark.parametrize("source", SOURCES)
def test_the_service_resumes_and_fires(release, source, mood, tmp_path):
    name, titles = f"watch-{source}-{mood}", SOURCES[source].titles
    path = copied(release, name, tmp_path)
    alerts, messages = scenes.watch(source, mood, range(SAVED, BINS), "--state", path)
    assert "warming up" not in messages

    def bin_of(time):
        return (datetime.fromisoformat(time).timestamp() - scenes.EPOCH) / SOURCES[source].width

    # What was firing resolves as the same alert, whether a monitor or the search had raised it.
    for title, onset in ONSETS[release].get(name, {}).items():
        first = next(alert for alert in alerts if alert["title"] == title)
        assert first["status"] == "resolved"
        assert {key: first[key] for key in onset} == onset

    for title in titles:
        own = [alert for alert in alerts if alert["title"] == title]
        statuses = ["resolved"] * (mood == "firing") + ["firing", "resolved"]
        assert [alert["status"] for alert in own] == statuses, title
        if mood == "firing":
            assert bin_of(own[0]["end"]) == pytest.approx(INCIDENT.stop, abs=SLACK)
            assert not own[0]["accepted"]
        fired, resolved = own[-2:]
        assert fired["direction"] == "up"
        assert bin_of(fired["start"]) == pytest.approx(ATTACK.start, abs=SLACK)
        assert bin_of(resolved["end"]) == pytest.approx(ATTACK.stop, abs=SLACK)
        # Bins go on counting from the first run's, which may have dropped one partial bin.
        assert fired["start_bin"] == pytest.approx(bin_of(fired["start"]), abs=1)
