"""What an operator expects to be told, and not to be told, on simulated traffic."""

import numpy as np
import pandas as pd
import pytest

import mrad
from benchmarks.scoring import found, overlap

DAY = 288
# A Monday.
START = "2026-01-05"
SEEDS = range(3)


def timed(values, step="5min", start=START, zone="UTC"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step, tz=zone))


def office(days, seed, swings=None):
    """Traffic that rises by day. Each day's rise is scaled by `swings`, or else low at weekends."""
    hours = np.arange(days * DAY) % DAY / 12
    swings = np.where(np.arange(days) % 7 < 5, 1, 0.2) if swings is None else swings
    level = 200 + 800 * np.repeat(swings, DAY) * np.exp(-(((hours - 13) / 4.5) ** 4))
    return level * np.exp(0.04 * mrad.fgn(days * DAY, 0.8, seed))


def events(values, **options):
    return mrad.detect(timed(values, **options), 0.01).events


def spans(reported):
    return [(event.start_bin, event.end_bin) for event in reported]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flood_each_day_is_an_event_each_day(seed):
    random = np.random.default_rng(seed)
    y = 1000 + 30 * random.standard_normal(14 * 1440)
    starts = 1440 * np.arange(14) + random.integers(10, 1400, 14)
    for start in starts:
        y[start : start + 8] *= 11
    assert spans(events(y, step="1min")) == [(start, start + 8) for start in starts]


@pytest.mark.parametrize("seed", SEEDS)
def test_thirty_spikes_in_a_month_do_not_hide_each_other(seed):
    random, y = np.random.default_rng(seed), office(30, seed)
    places = DAY * np.arange(30) + random.integers(5, DAY - 5, 30)
    y[places] += random.uniform(600, 2000, 30)
    assert [(e.kind, e.start_bin) for e in events(y)] == [("spike", at) for at in places]


def test_large_spikes_hide_no_small_ones_and_outscore_them():
    random, y = np.random.default_rng(0), 1000 + 10 * mrad.fgn(30 * DAY, 0.7, 0)
    small, large = 400 * np.arange(20) + random.integers(20, 150, 20), [1000, 4200, 7000]
    y[small] += 300
    y[large] += 8000
    severities = {event.start_bin: event.severity for event in events(y)}
    assert set(severities) == {*small, *large}
    assert "minor" not in {severities[at] for at in large}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_daily_profile_follows_a_pattern_that_changes(seed):
    y = office(40, seed, np.ones(40))
    hours = np.arange(len(y)) % DAY / 12
    y *= 1 + (np.arange(len(y)) >= 22 * DAY) * np.exp(-(((hours - 21) / 0.7) ** 2))
    assert [e for e in events(y) if abs(e.start_bin - 22 * DAY) > 2 * DAY] == []
    y[33 * DAY + 30 : 33 * DAY + 42] *= 2
    assert found(events(y), 33 * DAY + 30, 33 * DAY + 42)


def test_a_spike_is_judged_against_the_same_hour_of_other_days():
    random, y = np.random.default_rng(0), 1000 + 10 * mrad.fgn(30 * 1440, 0.7, 0)
    y[1440 * np.arange(30) + random.integers(120, 150, 30)] += 100
    y[15 * 1440 + 800] += 100
    y[20 * 1440 : 20 * 1440 + 50] += 5000
    told = mrad.detect(timed(y, "1min"), min_score=0).events
    (odd,) = (event.score for event in told if event.start_bin == 15 * 1440 + 800)
    assert odd > max((e.score for e in told if 120 <= e.start_bin % 1440 < 150), default=0)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("days", [7, 10, 14])
def test_a_weekend_is_no_event(days, seed):
    assert not events(office(days, seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cycle_scales_with_its_day(seed):
    y = office(14, seed, np.random.default_rng(seed).uniform(0.6, 1.3, 14))
    assert [event.severity for event in events(y)] in ([], ["minor"])
    y[5 * DAY + 140 : 5 * DAY + 164] *= 0.5
    (event,) = (event for event in events(y) if event.severity != "minor")
    assert found([event], 5 * DAY + 140, 5 * DAY + 164, "down")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_holiday_is_a_note_and_at_most_one_minor_event(seed):
    swings = np.where(np.arange(21) % 7 < 5, 1, 0.2)
    swings[9] = 0.2
    result = mrad.detect(timed(office(21, seed, swings)), 0.01)
    assert [event.severity for event in result.events] in ([], ["minor"])
    assert "Quiet days, taken as holidays: 2026-01-14." in result.notes


@pytest.mark.parametrize("seed", SEEDS)
def test_a_working_day_at_zero_is_no_holiday_and_expects_its_usual_traffic(seed):
    y, lost = office(14, seed), slice(9 * DAY + 96, 9 * DAY + 216)
    usual = y[lost].copy()
    y[lost] = 0
    result = mrad.detect(timed(y), 0.01)
    (event,) = result.events
    assert (event.kind, event.severity) == ("outage", "critical")
    assert event.impact == pytest.approx(-usual.sum(), rel=0.1)
    np.testing.assert_allclose(result.expected[lost], usual, rtol=0.25)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_expected_level_does_not_follow_a_long_fall(seed):
    y = 1000 + 20 * mrad.fgn(8000, 0.8, seed)
    y[3000:5000] -= 600
    result = mrad.detect(y, 0.01)
    assert spans(result.events) == [(3000, 5000)]
    np.testing.assert_allclose(result.expected[2800:5200], 1000, rtol=0.04)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_a_clock_change_in_utc_data_is_a_note(zone):
    local = timed(np.zeros(42 * DAY), start="2026-02-23", zone=zone).index
    y = 100 + 60 * ((local.hour >= 9) & (local.hour < 17)) + 3 * mrad.fgn(len(local), 0.8, 0)
    result = mrad.detect(pd.Series(y, local.tz_convert("UTC")), 0.01)
    assert not result.events
    assert any(zone in note and "--timezone" in note for note in result.notes)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flapping_link_is_a_change_of_spread(seed):
    random, y = np.random.default_rng(seed), 1000 + 20 * mrad.fgn(8000, 0.8, seed)
    y[4000:4300] += 400 * random.choice([-1, 1], 300)
    (event,) = events(y)
    assert event.kind == "spread"
    assert overlap(event, 4000, 4300) > 0.9


@pytest.mark.parametrize("dwell", [1, 4, 15])
def test_a_link_that_keeps_dropping_out_is_one_event(dwell):
    y = 1000 + 20 * mrad.fgn(8000, 0.8, dwell)
    y[4000:4300] *= np.repeat(np.arange(300 // dwell) % 2, dwell)
    (event,) = events(y)
    assert overlap(event, 4000, 4300) > 0.9


def test_a_habit_of_spikes_does_not_hide_a_giant():
    random, y = np.random.default_rng(0), 1000 + 10 * mrad.fgn(30 * DAY, 0.7, 0)
    y[random.choice(len(y), 150, replace=False)] += random.uniform(250, 350, 150)
    assert not events(y)
    y[4000] += 8000
    assert spans(events(y)) == [(4000, 4001)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_long_shift_does_not_swallow_a_lesser_sharp_one(seed):
    y = 1000 + 10 * mrad.fgn(8000, 0.7, seed)
    y[3000:4000] += 300
    y[3500:3510] += 200
    assert spans(events(y)) == [(3000, 4000), (3500, 3510)]


def downloads(seed, bins=4000):
    """Mostly nothing, and now and then a transfer with Pareto's law of index 1.2."""
    random = np.random.default_rng(seed)
    return np.round(500 * (1 + random.pareto(1.2, bins))) * (random.random(bins) < 0.08)


def test_heavy_tailed_downloads_are_no_incidents():
    counts = np.array([len(mrad.detect(downloads(seed)).events) for seed in range(100)])
    assert np.mean(counts > 0) <= 0.08
    assert counts.max() <= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flood_among_downloads_does_not_make_them_incidents(seed):
    y = downloads(seed)
    y[2000:2060] += np.random.default_rng(seed).poisson(20_000, 60)
    reported = events(y)
    assert found(reported, 2000, 2060)
    assert len(reported) <= 2


@pytest.mark.parametrize(
    ("start", "end", "told"),
    [
        (3000, 3600, ("shift", "up", 3000, 3600)),
        (2000, 5000, ("step", "up", 2000, 5000)),
        (0, 1000, ("outage", "down", 1000, 5000)),
        (300, 5000, ("outage", "down", 0, 300)),
    ],
)
def test_traffic_on_a_silent_link_is_the_event_unless_it_came_first(start, end, told):
    y = np.zeros(5000)
    y[start:end] = np.random.default_rng(0).poisson(1000, end - start)
    assert [(e.kind, e.direction, e.start_bin, e.end_bin) for e in events(y)] == [told]


def test_a_change_that_nobody_could_see_is_at_most_minor():
    random = np.random.default_rng(0)
    clean = 1000 + mrad.fgn(8000, 0.8, 0)
    smooth = (
        1000 + 3 * random.standard_normal(8000).cumsum() / 10 + 300 * np.sin(np.arange(8000) / 900)
    )
    for y in (clean, smooth):
        y[4000:4020] += 8
    assert spans(events(clean)) == [(4000, 4020)]
    assert not [e for e in events(smooth) if e.severity != "minor"]


def test_a_gap_that_was_filled_with_a_line_is_missing_again():
    y = office(14, 0)
    y[800:1100] = np.linspace(y[800], y[1099], 300)
    result = mrad.detect(timed(y), 0.01)
    assert not result.events
    assert "Gaps: 300 bins lie on straight lines, and are taken as missing." in result.notes


def test_min_severity():
    y = 1000 + 10 * mrad.fgn(8000, 0.8, 0)
    y[1000:1020] += 100
    y[3000:3020] += 500
    y[5000:5020] += 5000
    for count, least in enumerate(("critical", "major", "minor"), 1):
        told = mrad.detect(timed(y), 0.01, min_severity=least).events
        assert [event.severity for event in told] == ["minor", "major", "critical"][-count:]
    with pytest.raises(mrad.ParameterError, match="critical"):
        mrad.detect(y, min_severity="severe")


def test_the_shared_cases(data):
    if not (data.parent / "cases").is_dir():
        pytest.skip("needs the folder of cases beside the public data")

    def detected(name):
        return mrad.detect(mrad.read(data.parent / "cases" / f"{name}.csv")[0]).events

    assert not detected("sparse_bytes_clean")
    assert not detected("utc_office_hours_after_dst")
    spikes = [(e.kind, e.start[11:16]) for e in detected("two_spikes_four_bins_apart")]
    assert spikes == [("spike", "05:00"), ("spike", "05:04")]
