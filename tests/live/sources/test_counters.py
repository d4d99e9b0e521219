"""A counter has the same increases in a file, in live rows and in Prometheus's replies."""

import numpy as np
import pytest

from mrad._base.warnings import collecting
from mrad.inputs.counters import NEARBY
from mrad.inputs.options import Options
from mrad.live.sources.feed import Context
from mrad.live.sources.memory import Memory
from mrad.live.sources.prometheus import PrometheusFeed
from tests.live.sources.feeding import START, from_file, lines, on_axis, stream

pytestmark = pytest.mark.filterwarnings("ignore:.*cumulative counter")

N = 420
TIMES = START + 60 * np.arange(N)
# Multiples of 2^12 are exact even in the floats that Prometheus gives for a 64-bit counter.
RISES = np.random.default_rng(0).integers(5000, 9000, N) * 2**12
NOT_KNOWN = [0, 100, 101, 102, 290, 291, 310, 311, 312, 313, 350, 351, 400]


def readings(bits):
    """They wrap at bin 270, and have absent rows, a NaN, a stray zero and a restart."""
    totals = np.cumsum(RISES.astype(object))
    totals = (totals - totals[270] + 2**12) % 2**bits
    totals[400:] = np.cumsum(RISES[400:].astype(object))
    totals[290], totals[350] = "NaN", 0
    kept = ~np.isin(np.arange(N), [100, 101, 310, 311, 312])
    return TIMES[kept], totals[kept]


def polled(times, values, block, name="octets", context=None):
    feed = PrometheusFeed(context or Context(Memory(10)), "http://unused", Options(query="q"), None)
    stretches, end = [], times[-1] // 60 + 1
    for first in range(times[0] // 60, end, block):
        stop = min(first + block, end)
        asked = (times >= (first - NEARBY) * 60) & (times < stop * 60)
        points = [[t, str(v)] for t, v in zip(times[asked], values[asked], strict=True)]
        stretches += feed.take((first, stop, {(("__name__", name),): points}))
    return stretches


@pytest.mark.parametrize("block", [1, 7, 1000])
@pytest.mark.parametrize("bits", [32, 64])
def test_wraps_restarts_and_gaps(tmp_path, bits, block):
    times, totals = readings(bits)
    expected = RISES.astype(float)
    expected[NOT_KNOWN] = np.nan
    series = from_file(tmp_path, lines(times, totals))
    np.testing.assert_array_equal(series.values, expected)
    np.testing.assert_array_equal(on_axis(stream(lines(times, totals), block), series), expected)
    np.testing.assert_array_equal(on_axis(polled(times, totals, block), series), expected)


def test_rows_keep_every_bit_of_a_large_counter(tmp_path):
    rows = lines(TIMES, [2**63 + 3 * i for i in range(N)])
    assert on_axis(stream(rows, 7), from_file(tmp_path, rows))[1:].tolist() == [3] * (N - 1)


def test_rows_without_times(tmp_path):
    rows = ["octets\n", *(f"{total}\n" for total in readings(32)[1])]
    values = np.concatenate([series.values for series in stream(rows, 7)])
    np.testing.assert_array_equal(values, from_file(tmp_path, rows).values)


def test_a_gauge_is_told_by_its_values_and_is_not_held_back():
    stretches = polled(TIMES[:20], RISES[:20], 1, name="open_files")
    assert np.concatenate([series.values for series in stretches]).tolist() == RISES[:20].tolist()


def test_a_metric_named_as_a_counter_is_one_even_while_it_stands_still():
    stretches = polled(TIMES[:20], np.full(20, 7), 1, name="errors_total")
    assert np.concatenate([series.values for series in stretches])[1:].tolist() == [0] * 19


def test_a_counter_that_stood_still_at_first_gets_a_warning():
    totals = np.cumsum(RISES * (np.arange(N) > 300))
    with collecting() as warnings:
        assert stream(lines(TIMES, totals), 10)[-1].values[-1] == totals[-1]
    assert [str(w) for w in warnings] == [
        "octets only rises; if it is a running total, use --counter"
    ]


@pytest.mark.parametrize(
    ("name", "listed", "counter"),
    [("a_total", None, True), ("a", None, False), ("a", ["a"], True), ("a", [], False)],
)
def test_a_resumed_monitor_gets_what_it_learned_from(name, listed, counter):
    context = Context(Memory(10, counters=listed), resumed=frozenset([name]))
    totals = RISES[:3].cumsum()
    (series,) = polled(TIMES[:3], totals, 3, name, context)
    assert series.values[-1] == (RISES[2] if counter else totals[2])
