"""What a person on call relies on. The streams are simulated, unless a test takes `data`."""

import json
import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrad
from benchmarks import monitor as benchmark
from benchmarks import nab
from benchmarks.backgrounds import FIVE_MINUTES
from benchmarks.monitor import firings
from tests.detection.test_operator import office

MINUTES, DAY = mrad.Clock(FIVE_MINUTES.start_ns, 60 * 10**9, "UTC"), 1440
SEEDS = range(3)


def steady(days, seed=0):
    return 1000 + 30 * np.random.default_rng(seed).standard_normal(days * DAY)


def trained(budget="3650d", **options):
    return mrad.Monitor.fit(mrad.Series(steady(7, 99), MINUTES), budget, **options)


def serially(trial, cases):
    return [trial(*case) for case in cases]


@pytest.mark.parametrize("cold", [False, True])
@pytest.mark.parametrize(("factor", "a_day"), [(11, 1), (11, 3), (2, 1), (0, 1)])
def test_a_flood_that_keeps_coming_keeps_firing(factor, a_day, cold):
    y, gap = steady(22), DAY // a_day
    starts = np.arange(DAY, len(y), gap) + np.random.default_rng(1).integers(
        0, gap - 140, 21 * a_day
    )
    for start in starts:
        y[start : start + 8] *= factor
    raised = {
        a.raised_bin for a in firings(mrad.Monitor(clock=MINUTES) if cold else trained(None), y)
    }
    # One that falls at the hour of most recent ones fires only once it is plain.
    assert all(raised & set(range(start, start + 5)) for start in starts)
    assert len(set(starts) - raised) <= len(starts) / 20


def test_a_threshold_that_rises_is_announced_and_has_a_figure(caplog):
    monitor, y = trained(None), steady(8)
    before = monitor.smallest_change
    y[np.random.default_rng(0).random(len(y)) < 0.02] += 1000
    with caplog.at_level(logging.INFO, "mrad.monitor"):
        monitor.update(y)
    assert 100 < before < 200 < 1000 < monitor.smallest_change
    assert "threshold has risen" in monitor.notice
    assert f"value: {monitor.notice}" in caplog.messages
    assert {record.levelname for record in caplog.records} == {"INFO"}


@pytest.mark.parametrize(("share", "fires"), [(0.8, False), (1.3, True)])
def test_the_smallest_change_is_what_fires(share, fires):
    monitor = trained()
    monitor.update(np.full(200, 1000.0))
    assert bool(monitor.update(1000 + share * monitor.smallest_change)) == fires


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("first", "second", "after"),
    [
        (500, 5000, 100),
        (10_000, 100_000, 5),
        (5000, 5000, 300),
        (-300, -700, 100),
        (3000, -4000, 60),
    ],
    ids=["tenfold", "tenfold at once", "a second attack", "a fall to nothing", "an outage"],
)
def test_an_open_incident_does_not_hide_a_worse_one(first, second, after, seed):
    y = steady(1, seed)
    y[200:900] += first
    y[200 + after : 900] = np.maximum(y[200 + after : 900] + second, 0)
    alerts = trained().update(y)
    assert [alert.status for alert in alerts] == ["firing", "resolved"] * 2
    assert (alerts[2].raised_bin, alerts[2].direction) == (
        200 + after,
        "up" if second > 0 else "down",
    )
    assert alerts[1].superseded == (first * second > 0)
    assert alerts[3].end_bin == 900


def test_an_attack_that_grows_slowly_is_told_again_and_a_ragged_one_is_not():
    y, ragged = steady(1), steady(1)
    y[200:800] += np.geomspace(500, 50_000, 600)
    ragged[200:800] += np.random.default_rng(1).uniform(5000, 10_000, 600)
    assert 3 <= len(firings(trained(), y)) <= 4
    assert len(firings(trained(), ragged)) == 1


@pytest.mark.parametrize("mean", [0.1, 2, 20, 1000])
def test_counts_keep_a_strict_budget_from_a_cold_start(mean):
    streams = (np.random.default_rng(seed).poisson(mean, 3000) for seed in range(40))
    # The budget allows 0.1 alerts in all.
    assert sum(len(firings(mrad.Monitor(10**6), y)) for y in streams) <= 1


@pytest.mark.parametrize("name", ["fGn", "plus white noise", "lognormal"])
def test_the_default_budget_holds_from_a_cold_start(name):
    assert 0.25 <= np.mean([benchmark.cold_alarms(name, seed) for seed in range(20)]) <= 1.5


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("repeats", [1, 5])
def test_a_first_weekend_is_no_incident_but_an_outage_in_it_is(repeats, seed):
    y = np.repeat(office(9, seed), repeats) * np.random.default_rng(seed).normal(
        1, 0.02, 9 * 288 * repeats
    )
    clock, noon = MINUTES if repeats > 1 else FIVE_MINUTES, (6 * 288 + 144) * repeats
    y[noon : noon + 12] = 0
    alerts = firings(mrad.Monitor("70d", clock=clock), y)
    weekend = range(5 * 288 * repeats, 8 * 288 * repeats)
    assert [a.raised_bin for a in alerts if a.raised_bin in weekend] == [noon]


def test_a_nightly_job_that_starts_at_no_exact_time_is_learned():
    y = steady(14)
    for start in DAY * np.arange(14) + np.random.default_rng(0).integers(120, 130, 14):
        y[start : start + 4] += 3000
    y[10 * DAY + 700 : 10 * DAY + 704] += 3000
    alerts = firings(mrad.Monitor("70d", clock=MINUTES), y)
    assert [a.raised_bin for a in alerts if a.raised_bin > 4 * DAY] == [10 * DAY + 700]


def test_an_outage_is_never_the_new_normal():
    y, monitor = steady(12), trained()
    y[500 : 10 * DAY] = 0
    assert [(a.status, a.severity) for a in monitor.update(y[: 10 * DAY])] == [
        ("firing", "critical")
    ]
    (resolved,) = monitor.update(y[10 * DAY :])
    assert (resolved.end_bin, resolved.accepted) == (10 * DAY, False)
    assert monitor.update(2000)


@pytest.mark.parametrize(
    ("options", "raised"),
    [
        ({}, [100, 400, 800]),
        ({"direction": "down"}, [800]),
        ({"min_duration": "10m"}, [409, 809]),
        ({"min_effect": "100%"}, [100]),
        ({"min_effect": 450}, [100, 800]),
        ({"min_severity": "critical"}, [100]),
    ],
)
def test_filters(options, raised):
    y = steady(1)
    y[100:105] += 5000
    y[400:430] += 350
    y[800:830] -= 600
    alerts = trained(**options).update(y)
    assert [alert.status for alert in alerts] == ["firing", "resolved"] * len(raised)
    assert [alert.raised_bin for alert in alerts[::2]] == raised


def test_a_long_history_stays_small_and_keeps_its_week(tmp_path):
    y = np.repeat(office(42, 0), 5) * np.random.default_rng(0).normal(1, 0.02, 42 * DAY)
    whole, monitor, alerts = mrad.Monitor(clock=MINUTES).update(y), mrad.Monitor(clock=MINUTES), []
    for block in np.array_split(y, 7):
        alerts += monitor.update(block)
        monitor.save(tmp_path / "state")
        monitor = mrad.Monitor.load(tmp_path / "state")
    assert alerts == whole
    assert (tmp_path / "state").stat().st_size < 100_000
    assert 7 * DAY in [cycle.period for cycle in monitor._detector.model.seasons.cycles]


@pytest.mark.parametrize(("gain", "offset"), [(1e-40, 0), (1e50, 0), (1, 1e8), (-1, 0)])
def test_the_unit_does_not_matter(gain, offset):
    y = mrad.fgn(6000, 0.8, 0)
    y[5000:5050] += 12
    alerts = mrad.Monitor(10**7, refit_every=1000).update(gain * y + offset)
    assert [(a.start_bin, a.end_bin) for a in alerts] == [(5000, None), (5000, 5050)]


@pytest.mark.parametrize("name", benchmark.FLOORS)
def test_labelled_series_keep_their_floors(data, name):
    score, unlabelled = benchmark.labelled_figures(name, "mrad", serially, every=3)
    baseline, _ = benchmark.labelled_figures(name, "baseline", serially, every=3)
    assert score >= max(benchmark.FLOORS[name], baseline)
    assert unlabelled <= 2


def test_numentas_files(data):
    assert nab.standard_score([nab.run_file(name) for name in nab.names()]) >= benchmark.NAB_FLOOR


def test_every_alert_agrees_with_its_direction(data):
    for name in nab.names():
        for alert in mrad.Monitor(200).update(nab.read_file(name)["value"][:4000]):
            assert (alert.observed > alert.expected) == (alert.direction == "up")


@pytest.mark.parametrize("seconds", [10, 60])
def test_a_link_that_is_switched_off_each_night_is_learned_and_that_is_said(seconds):
    day = 86_400 // seconds
    y = 1000 + 30 * np.random.default_rng(0).standard_normal(12 * day)
    y[np.arange(len(y)) % day >= 0.75 * day] = y[11 * day + day // 4 :][:30] = 0
    monitor = mrad.Monitor("700d", clock=mrad.Clock(MINUTES.start_ns, seconds * 10**9, "UTC"))
    alerts = firings(monitor, y)
    assert [a.raised_bin for a in alerts if a.raised_bin > 8 * day] == [11 * day + day // 4]
    assert monitor.notice


@settings(max_examples=30)
@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from(["normal", "walk", "sparse", "cauchy", "flat", "cycle"]),
    st.lists(
        st.tuples(
            st.integers(0, 1500), st.integers(1, 700), st.sampled_from([np.nan, 0, 5, -1e9, 1e90])
        ),
        max_size=4,
    ),
    st.sampled_from([None, 1, 300, 86_400]),
)
def test_any_stream_gives_sound_alerts(seed, kind, marks, seconds):
    random = np.random.default_rng(seed)
    y = {
        "normal": random.standard_normal(1500),
        "walk": random.standard_normal(1500).cumsum(),
        "sparse": random.poisson(0.02, 1500),
        "cauchy": random.standard_cauchy(1500),
        "flat": np.ones(1500),
        "cycle": np.arange(1500) % 7,
    }[kind].astype(float)
    for start, length, value in marks:
        y[start:][:length] = value
    clock = seconds and mrad.Clock(MINUTES.start_ns, seconds * 10**9)
    alerts = mrad.Monitor(200, clock=clock, warm_up=64, accept_after=100, refit_every=400).update(y)
    assert [a.status for a in alerts] == (["firing", "resolved"] * len(alerts))[: len(alerts)]
    for alert in alerts:
        json.dumps(vars(alert), allow_nan=False)
        assert 0 <= alert.start_bin <= alert.raised_bin < 1500
        assert alert.end_bin is None or alert.end_bin > alert.start_bin
        assert (alert.observed > alert.expected) == (alert.direction == "up")


def test_a_scheduled_change_fires_if_it_outlasts_its_habit():
    y = 1000 + 30 * np.random.default_rng(0).standard_normal(6 * 8640)
    for day in range(6):
        y[day * 8640 + 3000 :][: 20 if day < 5 else 500] += 3000
    alerts = firings(mrad.Monitor("700d", clock=mrad.Clock(MINUTES.start_ns, 10**10, "UTC")), y)
    (late,) = (alert for alert in alerts if alert.raised_bin > 4 * 8640)
    assert (late.start_bin, late.raised_bin - late.start_bin <= 45) == (5 * 8640 + 3000, True)
