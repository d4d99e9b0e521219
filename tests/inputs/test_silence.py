"""Nothing is guessed in silence, limits refuse at once, and units travel with a series."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mrad
from mrad._base.quantities import format_amount, series_unit
from mrad.inputs import limits, source
from tests.captures import V4, ethernet, pcap
from tests.live.sources.feeding import START, from_file, lines, on_axis, stream

VALUES = 100 + mrad.fgn(300, 0.7, 0)
VALUES[200:220] += 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,value\n" + "2026-03-11 00:00:00,\n" * 99, "no values in column value"),
        ("time,a\n" + "2026-03-11 00:00:00,1,2\n" * 99, "2 names over rows of 3"),
        ("when it was,a\n" + "day 75 at 10:00:00,1\n" * 99, "is not a time"),
        (",".join(["a"] * 100_000) + "\n" + ",".join(["1"] * 100_000) + "\n", "columns .the limit"),
    ],
    ids=["empty", "header", "time", "wide"],
)
def test_it_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(mrad.InputError, match=message):
        mrad.read(tmp_path / "a")


def test_an_endless_line_and_a_bomb(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(gzip.compress(b"7" * (limits.MAX_LINE + (3 << 20)), 1))
    with pytest.raises(mrad.InputError, match="line longer"):
        mrad.read(tmp_path / "a")
    monkeypatch.setattr(source, "MAX_EXPANDED", 1 << 22)
    (tmp_path / "a").write_bytes(gzip.compress(b"1\n" * (1 << 22), 1))
    with pytest.raises(mrad.InputError, match="decompress it first"):
        mrad.read(tmp_path / "a")


@pytest.mark.parametrize("command", ["detect", "watch"])
@pytest.mark.parametrize("producer", ["yes | tr -d '\\n'", "echo '# nothing'"])
def test_a_pipe_with_nothing_to_read_fails(command, producer):
    line = f"{producer} | {sys.executable} -m mrad {command} -"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("error:")) == (2, 1)


def test_one_undated_packet_is_left_out(tmp_path):
    (tmp_path / "a").write_bytes(pcap([(t, ethernet(V4)) for t in (*range(200), -1_600_000_000)]))
    with pytest.warns(mrad.InputWarning, match="dated far"):
        assert mrad.read(tmp_path / "a")["packets"].values.sum() == 200


def test_series_keep_their_times_alone_or_in_a_dict():
    one = pd.Series(VALUES, pd.date_range("2026-03-02", periods=300, freq="1min"), name="a")
    for data in (one, {"a": one, "b": one}, {"a": one, "b": one.shift(7, freq="s")[:250]}):
        assert mrad.detect_all(data, jobs=1).series[0].events[0].start == "2026-03-02T03:20:00"
    for data in (VALUES, VALUES.tolist(), pl.Series(VALUES), mrad.Series(VALUES)):
        assert mrad.detect_all(data, jobs=1).series[0].events[0].start_bin == 200


@pytest.mark.parametrize("zeros", [2, 300])
def test_a_counter_survives_zeros_in_a_file_and_live(tmp_path, zeros):
    totals = 5 * 10**10 + 1000 * np.arange(1000)
    totals[400 : 400 + zeros] = 0
    rows = lines(START + 60 * np.arange(1000), totals)
    whole = from_file(tmp_path, rows)
    assert set(whole.values[~np.isnan(whole.values)]) == {1000}
    assert whole.missing_bins == zeros + 2
    np.testing.assert_array_equal(on_axis(stream(rows, 7), whole), whole.values)


def test_late_polls_keep_a_counters_total(tmp_path):
    random = np.random.default_rng(0)
    times = START + 60 * np.arange(400) + random.integers(0, 20, 400)
    totals = np.interp(
        times, START + 60 * np.arange(401), np.cumsum(random.normal(60_000, 600, 401))
    ).round()
    values = from_file(tmp_path, lines(times, totals)).values
    assert np.nanstd(values) < 700
    assert np.nansum(values) == pytest.approx(totals[-1] - totals[0], abs=20_000)


@pytest.mark.parametrize(
    ("name", "written", "summed", "words"),
    [
        ("ifHCInOctets", "", True, "2 Mb/s"),
        ("ifHCInUcastPkts", "", True, "250 k packets/s"),
        ("bytes", "", False, "15 M"),
        ("in", "B/s", False, "120 Mb/s"),
        ("rx_kbps", "", False, "15 Gb/s"),
    ],
)
def test_units(name, written, summed, words):
    assert format_amount(15e6, series_unit(name, written, summed), 60) == words


def test_the_output_opens_with_what_was_read(cli, tmp_path):
    totals = np.cumsum(VALUES * 75_000).round()
    (tmp_path / "a").write_text("".join(lines(START + 60 * np.arange(300), totals)))
    out = cli("detect", "a").out
    assert out.startswith("Read a table, from 2023-11-14 22:14:00Z to 2023-11-15 03:14:00Z")
    assert "1.3 Mb/s" in out
