"""The page's API: what each action does, what survives a kill, and who is let in."""

import socket
import sqlite3
from contextlib import closing

import pytest

from mrad import StateError
from mrad.live.wall_clock import WallClock
from mrad.live.web.history import History
from tests.servers import receiver, wait_for


def test_an_incident_has_a_link_a_chart_and_an_acknowledgement_that_survive_a_kill(site):
    site.write(0, 1010)
    with receiver() as (url, told):
        site.start("--notify", url.replace("http", "json"))
        [incident] = site.incidents(1, status="firing")
        wait_for(lambda: told)
    assert f"{site.url}/incidents/{incident['id']}" in told[0]["message"]
    assert site.client.post(f"/api/incidents/{incident['id']}/acknowledge", json={}).is_success
    site.kill()
    site.start()
    site.write(1010, 1200)
    [ended] = site.incidents(1, status="resolved")
    assert (ended["id"], ended["acknowledged"]) == (incident["id"], True)
    assert site.client.get(f"/api/incidents/{ended['id']}/chart").json()["events"]
    assert site.incidents(0, q="north") == []
    assert site.client.get("/api/incidents/none").status_code == 404


def test_what_was_normal_ends_and_does_not_fire_again(site):
    site.write(0, 1010)
    site.start()
    site.service.alerts(2)
    [incident] = site.incidents(1)
    judged = site.client.post(f"/api/incidents/{incident['id']}/normal", json={}).json()
    assert (judged["status"], judged["verdict"]) == ("resolved", "normal")
    site.kill()
    site.write(1010, 2100)
    site.start()
    site.service.shows('mrad_bins{series="west"} 2100')
    site.service.stop()
    assert {alert["start_bin"] for alert in site.service.alerts(4)} == {1000}


@pytest.mark.parametrize(("verdict", "accepted"), [(None, True), ("never", False)])
def test_what_is_never_to_be_learned_outlasts_accept_after(site, verdict, accepted):
    site.write(0, 1004)
    site.start("--accept-after=10m", "--column=east")
    [incident] = site.incidents(1)
    if verdict:
        site.client.post(f"/api/incidents/{incident['id']}/never", json={})
        site.kill()
        site.start("--accept-after=10m", "--column=east")
    site.write(1004, 1200)
    assert site.service.alerts(2)[1]["accepted"] is accepted


def test_a_mute_survives_a_kill_and_spares_other_series(site):
    site.write(0, 990)
    site.start()
    mute = {"match": {"series": "east"}, "for": "1h", "start": "2026-01-05T16:30:00Z"}
    assert len(site.client.post("/api/mutes", json=mute).json()["mutes"]) == 1
    assert site.client.post("/api/mutes", json={"for": "soon"}).status_code == 400
    site.kill()
    site.start()
    site.write(990, 1200)
    assert [alert["series"] for alert in site.service.alerts(2)] == ["west", "west"]
    assert site.client.delete("/api/mutes/0").json()["mutes"] == []


def test_other_sites_and_hosts_change_nothing_and_a_stalled_browser_delays_nothing(site):
    site.write(0, 990)
    site.start()
    mute = {"match": {}, "for": "1h"}
    for headers in (
        {"Origin": "http://other.example"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "other.example"},
        {"Content-Type": "text/plain"},
    ):
        assert site.client.post("/api/mutes", json=mute, headers=headers).status_code == 403
    assert site.client.get("/api/status", headers={"Host": "other.example"}).status_code == 403
    with socket.create_connection(("127.0.0.1", site.port)) as stalled:
        stalled.sendall(b"GET /static/plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 8)
        site.write(990, 1010)
        assert len(site.service.alerts(2)) == 2


def test_off_loopback_it_needs_a_token(cli, tmp_path):
    (tmp_path / "rows.csv").write_text("")
    done = cli("watch", "rows.csv", "--web", "0.0.0.0:0")
    assert (done.status, "MRAD_WEB_TOKEN" in done.err) == (2, True)


def test_a_token_is_asked_for_once_it_is_set(site, monkeypatch):
    monkeypatch.setenv("MRAD_WEB_TOKEN", "correct horse")
    site.write(0, 600)
    get = site.start().client.get
    assert get("/api/status").status_code == 401
    assert get("/api/status", headers={"Authorization": "Bearer correct horse"}).is_success
    assert site.client.post("/api/login", json={"token": "wrong"}).status_code == 401
    site.client.post("/api/login", json={"token": "correct horse"})
    assert get("/api/status").is_success


def test_a_history_of_a_later_format_is_refused_and_left_alone(tmp_path):
    History(path := tmp_path / "history", 60, WallClock()).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(StateError):
        History(path, 60, WallClock())
    assert path.read_bytes() == before
