"""A stream has the same bins as the file of its rows."""

import numpy as np
import pytest

import mrad
from mrad.live.sources.feed import Context
from mrad.live.sources.memory import Memory
from tests.live.sources.feeding import START, from_file, lines, on_axis, stream

pytestmark = pytest.mark.filterwarnings("ignore:.*cumulative counter")

N = 296
RANDOM = np.random.default_rng(0)
TIMES = START + 60 * np.arange(N)
VALUES = RANDOM.integers(500, 1500, N)
KEPT = ~np.isin(np.arange(N), [50, 77, 78, *range(120, 160)])
JITTER = np.append(np.zeros(12, int), RANDOM.integers(-3, 4, N - 12))
EVENTS = np.sort(RANDOM.uniform(0, 6000, N)).round(3) + START
EVENTS[200:] += 1500

CASES = {
    "a row a bin": (lines(TIMES[KEPT], VALUES[KEPT]), {}),
    "jitter": (lines(TIMES + JITTER, VALUES), {}),
    "an odd spacing": (lines(START + 55 * np.arange(N), VALUES), {}),
    "sums with absent rows": (lines(TIMES[KEPT], VALUES[KEPT]), {"bin": "5m"}),
    "sums with jitter": (lines(TIMES + JITTER, VALUES), {"bin": "5m"}),
    "rows off the minute": (lines(TIMES + 40, VALUES), {"bin": "5m"}),
    "a rate by name": (lines(TIMES[KEPT], VALUES[KEPT], "cpu"), {"bin": "5m"}),
    "a rate by unit": (lines(TIMES, [f"{v} ms" for v in VALUES]), {"bin": "5m"}),
    "a counter named as a rate": (lines(TIMES, VALUES.cumsum(), "cpu"), {"bin": "5m"}),
    "local hours": (lines(TIMES, VALUES), {"bin": "1h", "timezone": "Asia/Kolkata"}),
    "raw events": (lines(EVENTS, VALUES), {"bin": "5m"}),
}


@pytest.mark.parametrize("block", [1, 13, 1000])
@pytest.mark.parametrize("case", CASES)
def test_a_stream_and_its_file_give_the_same_bins(tmp_path, case, block):
    rows, options = CASES[case]
    series = from_file(tmp_path, rows, **options)
    assert len(series) - series.missing_bins >= 4
    np.testing.assert_array_equal(on_axis(stream(rows, block, **options), series), series.values)


@pytest.mark.parametrize(("name", "options"), [("cpu", {}), ("octets", {"counter": True})])
def test_a_saved_axis_stands_though_its_bins_are_no_whole_number_of_rows(name, options):
    axis = {"step": 90 * 10**9, "single": False, "origin": START * 10**9, "next": {name: 0}}
    saved = {"source": "rows", "zone": "UTC", "relative": False, **axis}
    context = Context(Memory.restored(saved, 10), resumed=frozenset([name]))
    values = 7 * np.arange(N) if options else np.full(N, 7)
    (series,) = stream(lines(TIMES, values, name), 1000, context, bin="90s", **options)
    assert series.values[1:5].tolist() == ([7, 14, 7, 14] if options else [7] * 4)


def test_a_bin_must_be_a_whole_number_of_rows():
    with pytest.raises(mrad.ParameterError, match="must be a multiple"):
        stream(lines(TIMES, VALUES), 50, bin="150s")


@pytest.mark.parametrize("stray", [1000, START + 40 * 86_400])
def test_a_stray_date_among_the_first_rows_does_not_set_the_spacing(stray):
    times = START + np.arange(N)
    times[1] = stray
    assert {series.clock.bin_seconds for series in stream(lines(times, VALUES), 1)} == {1}


def test_wide_bins_go_on_after_a_restart(tmp_path):
    (header, *rows), options = CASES["rows off the minute"]
    before = Context(Memory(10))
    stretches = stream([header, *rows[:101]], 13, before, **options)
    after = Context(Memory.restored(before.memory.stored(), 10), resumed=frozenset(["octets"]))
    stretches += stream([header, *rows[101:]], 13, after, **options)
    series = from_file(tmp_path, [header, *rows], **options)
    np.testing.assert_array_equal(on_axis(stretches, series), series.values)
