"""`mrad.detect` as a user sees it."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrad
from benchmarks.backgrounds import FIVE_MINUTES, day
from benchmarks.scoring import overlap

BINS = 8192
SEEDS = range(4)
STEP = np.arange(BINS)


def noise(seed, hurst=0.8, bins=BINS):
    return mrad.fgn(bins, hurst, seed)


def box(start, end, size):
    return size * ((start <= STEP) & (end > STEP))


def found(y, **options):
    """At a strict alpha, so that a chance event does not decide a test."""
    return mrad.detect(y, 0.002, **options).events


def spans(events):
    return [(e.start_bin, e.end_bin) for e in events]


SHAPES = {
    "spike up": (box(3000, 3001, 9), 3000, 3001),
    "spike down": (box(3000, 3002, -30), 3000, 3002),
    "shift up": (box(3000, 3500, 3), 3000, 3500),
    "shift down": (box(3000, 3100, -1e4), 3000, 3100),
    "step up": (box(6000, BINS, 3), 6000, BINS),
    "ramp up": (box(3000, 3600, (STEP - 3000) / 75), 3000, 3600),
    "burst up": (box(3000, BINS, 15 * np.exp(-np.abs(STEP - 3000) / 100)), 3000, 3200),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", SHAPES)
def test_one_incident_is_one_event_of_its_kind(name, seed):
    added, start, end = SHAPES[name]
    (event,) = found(noise(seed) + added)
    assert f"{event.kind} {event.direction}" == name
    assert overlap(event, start, end) > 0.6
    size = added[event.start_bin : event.end_bin].mean()
    assert event.observed - event.expected == pytest.approx(size, rel=0.35)
    assert event.start_bin_interval[0] <= event.start_bin <= event.start_bin_interval[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_outage_under_a_daily_cycle(seed):
    counts = np.random.default_rng(seed).poisson(200 * np.exp(0.5 * day(BINS) + 0.1 * noise(seed)))
    counts[5000:5100] = 0
    result = mrad.detect(mrad.Series(counts, FIVE_MINUTES), 0.002)
    assert [(e.kind, e.start_bin, e.end_bin) for e in result.events] == [("outage", 5000, 5100)]
    assert "Cycles: daily." in result.notes


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "boxes",
    [
        [(2000, 2400, 4), (2400, 2800, -4)],
        [(2000, 2400, 4), (2550, 2950, 4)],
        [(2000, 4000, 3), (3000, 3001, 10)],
        [(2000, 2500, 1e5), (6000, 6300, 2.5)],
        [(1000, 1001, 1e6), (1100, 1300, 3)],
        [(at, at + 1, 9) for at in range(500, 8000, 700)],
        [(at, at + 100, 4) for at in range(500, 8000, 1300)],
    ],
    ids=["up-down", "close", "nested", "huge", "huge spike", "spikes", "shifts"],
)
def test_several_events(boxes, seed):
    events = found(noise(seed) + sum(box(*b) for b in boxes))
    assert len(events) == len(boxes)
    assert all(overlap(e, *b[:2]) > 0.75 for e, b in zip(events, boxes, strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flood_with_noise_of_its_own_is_one_event(seed):
    own = 200 + 30 * np.random.default_rng(seed).standard_normal(BINS)
    assert spans(found(50 + 3 * noise(seed) + box(4000, 4600, own))) == [(4000, 4600)]


def test_an_attack_that_grows_is_one_event_from_its_first_bin():
    for seed in SEEDS:
        (event,) = found(noise(seed) + box(2000, 2400, 4) + box(2400, 2800, 10))
        assert (event.start_bin, event.end_bin) == pytest.approx((2000, 2800), abs=10)


def test_a_spell_of_pulses_is_one_event():
    y = noise(0)
    y[4000:4400:40] += 12
    assert [(e.kind, e.start_bin, e.end_bin) for e in found(y)] == [("pulses", 4000, 4361)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_swell_with_no_edge_on_a_smooth_background(seed):
    smooth = np.convolve(noise(seed, 0.6), np.exp(-np.arange(60) / 10), "same")
    (event,) = mrad.detect(smooth / smooth.std() + 9 * np.exp(-(((STEP - 4000) / 60) ** 2))).events
    assert event.direction == "up"
    assert overlap(event, 3920, 4080) > 0.5


@pytest.mark.parametrize("clock", [FIVE_MINUTES, None])
def test_a_nightly_backup_is_no_event_but_an_extra_one_is(clock):
    y = 100 + 3 * noise(1) + 60 * np.isin(STEP % 288, range(24, 30))
    assert not found(mrad.Series(y, clock))
    assert spans(found(mrad.Series(y + box(4180, 4186, 60), clock))) == [(4180, 4186)]


def test_cycles_follow_the_local_clock_across_a_change():
    times = pd.date_range("2026-03-10", periods=BINS, freq="5min", tz="Europe/Berlin")
    office = (times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5)
    result = mrad.detect(pd.Series(100 + 50 * office + 3 * noise(2), times), 0.002)
    assert not result.events
    assert "Cycles: daily, weekly." in result.notes


def test_missing_bins_are_no_event_and_do_not_split_one():
    y = 100 + noise(3) + box(3000, 3600, 3)
    y[np.random.default_rng(0).random(BINS) < 0.1] = y[1000:1500] = y[3200:3300] = np.nan
    (event,) = found(y)
    assert overlap(event, 3000, 3600) > 0.95


def test_filters():
    y = mrad.Series(100 + noise(0) + box(1000, 1001, 40) + box(3000, 3400, -4), FIVE_MINUTES)
    assert [e.kind for e in found(y)] == ["spike", "shift"]
    for options, kind in [
        ({"direction": "up"}, "spike"),
        ({"direction": "down"}, "shift"),
        ({"min_duration": 2}, "shift"),
        ({"min_duration": "1h"}, "shift"),
        ({"min_effect": 10}, "spike"),
        ({"min_effect": "10%"}, "spike"),
    ]:
        assert [e.kind for e in found(y, **options)] == [kind]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"direction": "left"}, "direction"),
        ({"min_duration": "5m"}, "no times"),
        ({"min_duration": -1}, "min_duration"),
        ({"min_effect": "big"}, "30%"),
        ({"min_effect": -2}, "direction"),
        ({"method": "magic"}, "adaptive"),
        ({"train": [1, 2, 3]}, "at least 48"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(mrad.MradError, match=cause):
        mrad.detect(noise(0, bins=200), **options)


def test_training_sees_what_fills_most_or_all_of_a_series():
    training = noise(10, bins=2**15)
    assert not found(noise(11, bins=500), train=training)
    (event,) = found(noise(11, bins=500) + 8, train=training)
    assert (event.start_bin, event.end_bin, event.direction) == (0, 500, "up")
    (event,) = found(noise(11) + box(0, 7000, 4), train=training)
    assert (event.direction, overlap(event, 0, 7000) > 0.99) == ("up", True)


@pytest.mark.parametrize("timed", [True, False])
def test_training_carries_a_cycle_over(timed):
    y = 100 + 30 * day(BINS) + 2 * noise(4) + box(7500, 7530, 12)
    clocks = (FIVE_MINUTES, FIVE_MINUTES.skip(7100)) if timed else (None, None)
    (event,) = found(mrad.Series(y[7100:], clocks[1]), train=mrad.Series(y[:7000], clocks[0]))
    assert overlap(event, 400, 430) > 0.9


def test_degenerate_series():
    assert not found(np.full(500, 7.0))
    assert len(found(np.append(np.full(500, 7.0), 8))) <= 1
    assert spans(found(box(100, 200, 1000.0))) == [(100, 200)]
    assert not mrad.detect(np.random.default_rng(0).random(BINS) < 0.002).events
    assert not found(STEP % 2)
    assert len(found(STEP)) <= 1


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1e12, 0), (1, 1e6), (-1, 0)])
def test_the_unit_does_not_matter(gain, offset):
    y = noise(5) + box(3000, 3500, 3)
    assert spans(found(gain * y + offset)) == spans(found(y))


def test_the_map_is_standard_normal_on_noise_and_hot_on_an_event():
    z = mrad.detect(noise(6, bins=2**15)).map.z
    np.testing.assert_allclose(np.nanstd(z[:7], axis=1), 1, atol=0.08)
    hot = mrad.detect(noise(6) + box(3000, 3256, 3)).map
    scale, at = np.unravel_index(np.nanargmax(hot.z), hot.z.shape)
    assert (hot.windows[scale], at) == (256, pytest.approx(3128, abs=16))


def test_a_bad_fit_is_said():
    rough = noise(7) + np.repeat(np.random.default_rng(0).choice([0, 0, 500], BINS // 64), 64)
    with pytest.warns(mrad.FitWarning, match="unlike"):
        assert mrad.detect(rough, train=noise(8)).warnings


@given(
    st.integers(64, 700),
    st.integers(0, 2**32 - 1),
    st.sampled_from(["normal", "walk", "counts", "sparse", "cauchy", "flat", "cycle"]),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(1, 300), st.sampled_from([np.nan, 0, 5, -1e9, 1e15])
        ),
        max_size=4,
    ),
    st.booleans(),
)
def test_any_series_gives_sound_events_or_a_clear_error(bins, seed, kind, marks, trained):
    random = np.random.default_rng(seed)
    y = {
        "normal": random.standard_normal(bins),
        "walk": random.standard_normal(bins).cumsum(),
        "counts": random.poisson(20, bins),
        "sparse": random.poisson(0.02, bins),
        "cauchy": random.standard_cauchy(bins),
        "flat": np.ones(bins),
        "cycle": np.arange(bins) % 7,
    }[kind].astype(float)
    training = y.copy() if trained else None
    for place, length, value in marks:
        y[int(place * bins) :][:length] = value
    if np.count_nonzero(~np.isnan(y)) < (2 if trained else 48):
        with pytest.raises(mrad.InputError):
            mrad.detect(y, train=training)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrad.FitWarning)
        result = mrad.detect(y, train=training)
    json.dumps(result.to_dict(), allow_nan=False)
    assert np.isfinite(result.expected).all()
    assert result.map.z.shape[1] == bins
    for event in result.events:
        assert 0 <= event.start_bin < event.end_bin <= bins
        assert 0 < event.p_value <= 0.05
        assert (event.observed > event.expected) == (event.direction == "up")


def test_a_running_total_gets_a_warning_and_a_path_gets_a_pointer():
    with pytest.warns(mrad.FitWarning, match="only rises"):
        mrad.detect(np.cumsum(100 + noise(0)))
    with pytest.raises(mrad.InputError, match=r"mrad\.read"):
        mrad.detect("traffic.csv")
