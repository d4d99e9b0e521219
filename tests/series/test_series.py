import numpy as np
import pandas as pd
import polars as pl
import pytest

import mrad
from mrad.series import as_series
from mrad.series.grid import fit_grid


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 3],
        np.ma.masked_equal([1, 2, 3], 2),
        pd.Series([1, None, 3], dtype="Int64"),
        pl.Series([1, None, 3]),
    ],
)
def test_every_container_keeps_its_missing_bins(data):
    np.testing.assert_array_equal(as_series(data).values, [1, np.nan, 3])


def test_a_time_index_is_sorted_and_its_gaps_are_missing():
    index = pd.date_range("2026-03-29", periods=5, freq="h", tz="Europe/London")
    series = as_series(pd.Series(range(5), index, name="bits").iloc[[4, 0, 1, 3]])
    np.testing.assert_array_equal(series.values, [0, 1, np.nan, 3, 4])
    assert (series.name, series.bin_seconds) == ("bits", 3600)
    assert [series.time(0), series.time(1)] == ["2026-03-29T00:00:00Z", "2026-03-29T02:00:00+01:00"]


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_local_time_agrees_with_pandas_across_clock_changes(zone):
    index = pd.date_range("2026-01-01", "2027-01-01", freq="10min", tz=zone, unit="ns")
    clock = as_series(pd.Series(1, index)).clock
    np.testing.assert_array_equal(clock.local_instants(len(index)), index.tz_localize(None).asi8)


@pytest.mark.parametrize("drifts", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_polling_jitter_makes_no_false_gap_or_doubled_bin(drifts, seed):
    random = np.random.default_rng(seed)
    jitter = random.uniform(-0.2, 0.2, 2000)
    seconds = 1.7e9 + 60 * (np.cumsum(1.03 + jitter) if drifts else np.arange(2000) + jitter)
    kept = np.delete(np.arange(2000), [100, 700])
    grid = fit_grid((seconds[kept] * 1e9).astype(np.int64))
    np.testing.assert_array_equal(grid.index, kept)
    assert grid.step_ns / 1e9 == pytest.approx(61.8 if drifts else 60, abs=0.6 * drifts)


def test_an_absurd_grid_is_refused():
    with pytest.raises(mrad.InputError, match="--bin"):
        fit_grid(np.array([0, 1, 2, 10**15]))


def test_the_callers_array_stays_writable():
    values = np.arange(3.0)
    assert not as_series(values).values.flags.writeable
    assert values.flags.writeable
