"""What must always hold, offline and live. Incidents are planted in real traffic."""

from dataclasses import replace

import numpy as np
import pytest

import mrad
from benchmarks import backgrounds, obvious
from benchmarks.obvious import TRAINING, Planted, alerted, detected, plant
from mrad.results.event import covered
from mrad.results.severity import SEVERITIES

pytestmark = [
    pytest.mark.filterwarnings("ignore::mrad.MradWarning"),
    pytest.mark.usefixtures("data"),
]

TRACES = [
    "Bellcore, 100 ms",
    "NASA, 10 s",
    "web services, 1 min",
    "UK backbone, 5 min",
    "ports, 30 min",
    "CESNET host, 1 h",
]
each_trace = pytest.mark.parametrize("name", TRACES)
each_way = pytest.mark.parametrize("tell", [detected, alerted], ids=["detect", "Monitor"])


def is_told(tell, planted, series=None):
    return planted.is_told(tell(series or planted.series, planted.direction))


def middle(name, kind, share=0.03):
    """An incident where a monitor watches, in a stretch with traffic."""
    clean = obvious.traces()[name][0]
    length = max(int(share * len(clean)), 8)
    options = (
        Planted(clean, kind, at, at + length) for at in range(len(clean) // 2, len(clean), 7)
    )
    return next(planted for planted in options if planted.is_plain())


@each_way
@each_trace
def test_a_plain_incident_is_told_above_minor_over_most_of_its_length(name, tell):
    """Twelve seeds give each kind at each place."""
    missed = [s for s in range(12) if not is_told(tell, plant(name, s, tell is alerted))]
    assert not missed


@each_way
def test_the_outage_of_33_hours_in_nasas_log(tell):
    planted = Planted(obvious.traces()["NASA, 10 s"][0], "outage", 25_000, 37_000)
    assert tell(planted.series, "down")[25_000:37_000].mean() > 0.99


def worst(tell, series, start, end):
    """The rank of the worst severity that is told of these bins; -1 if nothing is."""
    if tell is detected:
        told = [e for e in mrad.detect(series).events if e.start_bin < end and start < e.end_bin]
    else:
        first = int(TRAINING * len(series))
        alerts = mrad.Monitor.fit(obvious.part(series, 0, first)).update(series.values[first:end])
        told = [a for a in alerts if a.status == "firing" and first + a.raised_bin >= start]
    return max(
        (SEVERITIES.index(own.severity) for own in told if own.direction == "up"), default=-1
    )


@each_way
@each_trace
def test_a_larger_or_longer_event_is_no_less_severe(name, tell):
    clean = obvious.traces()[name][0]
    start, top = len(clean) // 2, np.nanmax(clean.values)

    def rank(size, length):
        values = clean.values.copy()
        values[start : start + length] += size * top
        return worst(tell, replace(clean, values=values), start, start + length)

    ranks = np.array([[rank(size, n) for n in (10, 30, 90)] for size in (0.7, 3, 100)])
    assert (np.diff(ranks, axis=0) >= 0).all(), ranks
    assert (np.diff(ranks, axis=1) >= 0).all(), ranks
    assert ranks[-1, -1] == SEVERITIES.index("critical")


@each_way
@each_trace
@pytest.mark.parametrize("kind", ["outage", "flood"])
def test_glitches_and_a_vast_flood_elsewhere_remove_nothing(name, kind, tell):
    planted = middle(name, kind)
    values, bins = planted.series.values.copy(), len(planted.clean)
    top = np.nanmax(planted.clean.values)
    values[[bins // 10, bins // 3, bins - 9]] = 1e4 * top
    values[int(0.4 * bins) : int(0.42 * bins)] = 1e6 * top
    assert is_told(tell, planted, replace(planted.clean, values=values))


@each_way
def test_six_floods_and_three_glitches_do_not_hide_each_other(tell):
    clean = obvious.traces()["UK backbone, 5 min"][0]
    values, starts = clean.values.copy(), range(7000, 19_000, 2000)
    for start in starts:
        values[start : start + 60] += 3 * clean.values.max()
    values[[6500, 10_000, 16_000]] = 1000 * clean.values.max()
    flags = tell(replace(clean, values=values), "up")
    assert [flags[start : start + 60].all() for start in starts] == [True] * 6


@each_way
@each_trace
def test_a_change_of_unit_changes_nothing(name, tell):
    """Whole numbers have a resolution of their own, so the series is first given a finer one."""
    series = middle(name, "flood").series
    values = series.values * np.random.default_rng(0).uniform(1, 1.001, len(series))
    own, other = (tell(replace(series, values=gain * values), "up") for gain in (1, 2.0**-20))
    assert own.any()
    np.testing.assert_array_equal(own, other)


@each_way
@pytest.mark.parametrize("kind", ["outage", "flood"])
@pytest.mark.parametrize("width", [1, 6, 30, 120])
def test_a_plain_incident_is_told_at_every_bin_width(width, kind, tell):
    series = Planted(obvious.traces()["NASA, 10 s"][0], kind, 36_000, 37_200).series
    clock = replace(series.clock, step_ns=series.clock.step_ns * width)
    wider = mrad.Series(series.values.reshape(-1, width).sum(axis=1), clock)
    flags = tell(wider, "up" if kind == "flood" else "down")
    assert flags[36_000 // width : 37_200 // width].mean() > 0.5


@each_way
@each_trace
def test_missing_data_never_excuses_a_rise(name, tell):
    planted = middle(name, "flood")
    values = planted.series.values.copy()
    values[np.random.default_rng(0).random(len(values)) < 0.3] = np.nan
    values[planted.start - len(values) // 20 : planted.start] = np.nan
    assert is_told(tell, planted, replace(planted.clean, values=values))


@each_trace
def test_a_flood_that_begins_in_the_warm_up_still_fires(name):
    clean = obvious.traces()[name][0]
    values = clean.values[:600].copy()
    values[480:] += 3 * np.nanmax(values)
    monitor = mrad.Monitor(clock=clean.clock)
    monitor.update(values)
    assert (monitor.firing.direction, monitor.firing.severity != "minor") == ("up", True)


@each_way
def test_a_negative_glitch_does_not_hide_an_outage(tell):
    planted = middle("NASA, 10 s", "outage", 0.2)
    values = planted.series.values.copy()
    values[len(values) // 5 :: 5000] = -(2.0**32)
    assert is_told(tell, planted, replace(planted.clean, values=values))


def test_a_ramp_that_is_exactly_straight_is_no_filled_gap():
    clean = obvious.traces()["UK backbone, 5 min"][0]
    values = clean.values.copy()
    values[-2000:] = np.linspace(values[-2001], 6 * values.max(), 2000)
    assert detected(replace(clean, values=values), "up")[-2000:].mean() > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_the_lulls_of_clean_counts_are_not_plain(seed):
    values = backgrounds.simulated("Poisson, mean 1", 12_000, 0.85, seed)
    assert [event for event in mrad.detect(values).events if event.score == 100] == []


@pytest.fixture(scope="module")
def nasa():
    return mrad.read(backgrounds.required(backgrounds.DATA / "backgrounds/nasa_july_10s.parquet"))[
        0
    ]


def test_the_real_stoppages_of_a_web_server_are_outages_of_their_own(nasa):
    """These three are silent for 10 to 30 minutes, and two lie among the bursts of a launch."""
    outages = [e for e in mrad.detect(nasa).events if e.kind == "outage" and e.severity != "minor"]
    assert covered(outages, len(nasa))[[109_880, 110_880, 219_780]].all()


def test_a_short_outage_at_night_resolves_though_idle_bins_are_common(nasa):
    monitor = mrad.Monitor.fit(obvious.part(nasa, 0, 60_000))
    values = nasa.values[60_000:74_000].copy()
    values[11_200:11_260] = 0
    alerts = [a for a in monitor.update(values) if abs(a.start_bin - 11_200) < 30]
    assert [a.status for a in alerts] == ["firing", "resolved"]
    assert alerts[-1].raised_bin < 11_400


@pytest.mark.parametrize("rising", [20, 120, 400])
def test_a_slow_flood_on_the_first_day_fires_though_the_record_follows_it(rising):
    values = np.random.default_rng(0).poisson(100, 1100).astype(float)
    values[600:] += 600 * np.minimum(np.arange(500) / rising, 1)
    monitor = mrad.Monitor(clock=mrad.Clock(0, 60 * 10**9))
    monitor.update(values)
    assert (monitor.firing.direction, monitor.firing.severity != "minor") == ("up", True)
