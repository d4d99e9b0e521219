"""The search over addresses in `mrad watch`."""

import json

import numpy as np
import pytest

from benchmarks import planted
from benchmarks.planted import DIAGNOSES, is_right, seconds
from mrad.live.sources import chunks
from mrad.monitor.storage import read_state
from tests.captures import T0

HEADER = "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"


def fired(run):
    alerts = map(json.loads, run.out.splitlines())
    return [alert for alert in alerts if alert["status"] == "firing"]


def flows(times, src, dst, packets=20, length=0):
    """Rows by closing time. `src` and `dst` give the address of each flow from its number."""
    counts = f"{packets},{packets * (60 if packets < 3 else 900)},1\n"
    return [
        (t + length, f"{T0 + t:.3f},{length},6,{src(i)},{1024 + i % 60000},{dst(i)},443,{counts}")
        for i, t in enumerate(times)
    ]


def log(path, *parts, span=3000):
    random = np.random.default_rng(0)
    usual = flows(
        random.uniform(0, span, 5 * span), lambda i: f"10.0.0.{i % 40}", lambda i: f"10.9.0.{i % 7}"
    )
    path.write_text(HEADER + "".join(row for _, row in sorted(sum(parts, usual))))
    return path


def test_faint_attacks_fire_and_resolve_once_each_and_survive_a_restart(cli, tmp_path):
    attacks = ["syn-flood:25m:8m:15%", "host-scan:36m:12m:15%"]
    truths = planted.simulated(tmp_path / "a", attacks, 4, 1, 8)
    lines = (tmp_path / "a").read_text().splitlines(keepends=True)
    cut = len(lines) * 3 // 4
    (tmp_path / "b").write_text("".join(lines[:cut]))
    out = "".join(cli("watch", "--replay", name, "--state", "state").out for name in "ba")
    alerts = [json.loads(line) for line in out.splitlines()]
    assert [alert["status"] for alert in alerts] == ["firing", "resolved"] * 2
    for firing, resolved, truth in zip(alerts[::2], alerts[1::2], truths, strict=True):
        assert is_right(firing["labels"], truth)
        assert firing["diagnosis"]["kind"] == DIAGNOSES[truth["kind"]]
        assert seconds(firing["start"]) == pytest.approx(seconds(truth["start"]), abs=30)
        assert seconds(resolved["end"]) == pytest.approx(seconds(truth["end"]), abs=30)
    assert cli("watch", "--replay", "a", "--no-search").out == ""


@pytest.mark.parametrize("packets", [1, 20])
@pytest.mark.parametrize("by", [[], ["--by", "dst"]])
def test_a_flood_on_a_new_destination_fires_within_three_bins(cli, tmp_path, by, packets):
    flood = flows(
        np.arange(600, 700, 0.02),
        lambda i: f"198.18.{i // 250}.{i % 250}",
        lambda _: "10.8.0.1",
        packets,
    )
    (alert,) = fired(cli("watch", "--replay", log(tmp_path / "a", flood, span=1000), *by))
    assert alert["labels"] == {"dst": "10.8.0.1"}
    assert seconds(alert["raised"]) <= T0 + 630


def test_the_least_duration_holds_for_the_search(cli, tmp_path):
    brief, lasting = (
        flows(np.arange(start, end, 0.02), lambda i: f"198.18.0.{i % 250}", lambda _, to=to: to, 1)
        for start, end, to in ((600, 700, "10.8.0.1"), (1500, 2000, "10.7.0.1"))
    )
    run = cli(
        "watch", "--replay", log(tmp_path / "a", brief, lasting, span=2200), "--min-duration", "5m"
    )
    [alert] = fired(run)
    assert (alert["labels"], run.out.count("\n")) == ({"dst": "10.7.0.1"}, 2)
    assert seconds(alert["raised"]) - seconds(alert["start"]) == 300


def test_the_cut_holds_for_the_search_and_a_larger_flood_scores_more(cli, tmp_path):
    def found(rate, *flags):
        times = np.arange(600, 700, 1 / rate)
        flood = flows(times, lambda i: f"198.18.0.{i % 250}", lambda _: "10.8.0.1", 1)
        return fired(cli("watch", "--replay", log(tmp_path / "a", flood, span=1000), *flags))

    [small], [large] = found(20), found(500)
    assert 50 <= small["score"] < large["score"] < 100
    between = (small["score"] + large["score"]) / 2
    assert [len(found(rate, "--min-score", between)) for rate in (20, 500)] == [0, 1]


def test_a_sweep_gives_its_places_back(cli, tmp_path):
    sweep = flows(np.linspace(100, 102, 250), lambda _: "10.0.0.1", lambda i: f"10.7.0.{i}")
    later = flows(np.arange(1000, 3000, 2), lambda _: "10.0.0.2", lambda _: "10.8.0.1")
    cli("watch", "--replay", log(tmp_path / "a", sweep, later), "--by", "dst", "--state", "state")
    watched = read_state(tmp_path / "state", "watch")["watched"]
    assert {f"flows{{dst=10.{end}}}" for end in ("8.0.1", "9.0.0", "9.0.6")} <= set(watched)


def test_a_second_attacker_is_named(cli, tmp_path):
    attacks = (
        flows(np.arange(start, 2400, 0.05), lambda _, a=address: a, lambda _: "10.9.0.1", 1)
        for start, address in ((1800, "203.0.113.1"), (2100, "198.51.100.2"))
    )
    alerts = fired(cli("watch", "--replay", log(tmp_path / "a", *attacks)))
    assert len({alert["incident"] for alert in alerts}) == 1
    assert [alert["attribution"]["sources"][0]["value"] for alert in alerts] == [
        "203.0.113.1",
        "198.51.100.2",
    ]


def test_a_long_flow_that_is_logged_at_its_end_is_blamed_on_its_host(cli, tmp_path, monkeypatch):
    giant = flows([1500], lambda _: "10.0.0.99", lambda _: "10.8.0.1", 6_000_000, 600)
    lines = log(tmp_path / "a", giant, span=2400).read_bytes().splitlines(keepends=True)
    monkeypatch.setattr(
        chunks, "piped", lambda: (b"".join(lines[at : at + 50]) for at in range(0, len(lines), 50))
    )
    piped, replayed = (
        fired(cli("watch", *source, "--warm-up", 100)) for source in (["-"], ["--replay", "a"])
    )
    assert {alert["series"] for alert in piped} >= {"packets", "bytes"}
    assert {alert["attribution"]["sources"][0]["value"] for alert in piped} == {"10.0.0.99"}
    assert {(a["title"], a["start"], a["raised"]) for a in piped} == {
        (a["title"], a["start"], a["raised"]) for a in replayed
    }
