"""Tables as people save them give the same series as their clean twin, or a clear error."""

import bz2
import gzip
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import zstandard

import mrad

N = 600
TIMES = pd.date_range("2026-03-10", periods=N, freq="10min")
VALUES = np.random.default_rng(0).integers(500, 3_000_000, N) / 4
EPOCH = TIMES.as_unit("s").asi8
ISO = list(TIMES.strftime("%Y-%m-%d %H:%M:%S"))


def text(times=ISO, values=VALUES, header="time,bytes", sep=","):
    return "\n".join([header, *(f"{t}{sep}{v}" for t, v in zip(times, values, strict=True))]) + "\n"


def stamps(layout):
    return text(TIMES.strftime(layout))


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def with_units(value):
    return f"{value / 1e3} kb/s" if value < 5e5 else f"{value / 1e6} Mb/s"


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return mrad.read(tmp_path / "table", **options)

    return reader


TWINS = {
    "clean": text(),
    "BOM": text().encode("utf-8-sig"),
    "UTF-16": text(sep="\t", header="time\tbytes").encode("utf-16"),
    "UTF-16 unmarked": text().encode("utf-16-be"),
    "Windows-1252": text(header="time,débit €").encode("cp1252"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "blank rows": text().replace("\n", "\n\n,\n", 5),
    "title": "Router 7, March 2026\n\n" + text(),
    "padded title": "Report;\n" + text(header="time;bytes", sep=";"),
    "sep line": "sep=;\n" + text(header="time;bytes", sep=";"),
    "comments": "# exported today\n" + text().replace("\n", "\n# note\n", 3),
    "no header": text().partition("\n")[2],
    "upper case": text(header="TIME,BYTES"),
    "decimal commas": text(values=map(german, VALUES), header="Zeit;Bytes", sep=";"),
    "thousands": text(values=(f'"{v:,.2f}"' for v in VALUES)),
    "spaced thousands": text(values=(f"{v:,.2f}".replace(",", "\xa0") for v in VALUES)),
    "units": text(values=map(with_units, VALUES)),
    "blanks between": text(header="time  bytes", sep="   "),
    "ISO with zone": stamps("%Y-%m-%dT%H:%M:%SZ"),
    "ISO with offset": text((TIMES + pd.Timedelta("5h30min")).strftime("%Y-%m-%dT%H:%M:%S+05:30")),
    "day first": stamps("%d/%m/%Y %H:%M"),
    "month first": stamps("%m/%d/%y %I:%M:%S %p"),
    "month names": stamps("%d-%b-%Y %H:%M"),
    "compact": stamps("%Y%m%d%H%M%S"),
    "spreadsheet days": text(EPOCH / 86400 + 25569),
    "date and time": text(TIMES.strftime("%Y-%m-%d,%H:%M"), header="date,time,bytes"),
    **{f"epoch 1e{power}": text(EPOCH * 10**power) for power in (0, 3, 6, 9)},
    "newest first": text(ISO[::-1], VALUES[::-1]),
    "jitter": text(EPOCH + np.random.default_rng(1).integers(-100, 100, N)),
    "extra columns": text(
        (f"{i},{t},r1,{i % 2}" for i, t in enumerate(ISO)), header=",time,host,Label,bytes"
    ),
    "gzip": gzip.compress(text().encode()),
    "zstd": zstandard.compress(text().encode()[:999]) + zstandard.compress(text().encode()[999:]),
    "bzip2": bz2.compress(text().encode()),
    "JSON Lines": "\n".join(
        json.dumps({"ts": t, "v": v}) for t, v in zip(ISO, VALUES, strict=True)
    ),
    "JSON array": json.dumps([{"ts": t, "v": v} for t, v in zip(ISO, VALUES, strict=True)]),
}


def assert_twin(traffic):
    (series,) = traffic
    np.testing.assert_allclose(series.values, VALUES, rtol=1e-12)
    assert (series.clock.start_ns, series.bin_seconds) == (EPOCH[0] * 10**9, 600)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TWINS)
def test_twins(read, form):
    assert_twin(read(TWINS[form]))


def test_binary_tables_and_frames(read, tmp_path):
    frame = pl.DataFrame({"time": TIMES.to_numpy(), "bytes": VALUES})
    frame.write_parquet(tmp_path / "a")
    frame.write_excel(tmp_path / "b.xlsx", position="B3")
    np.save(tmp_path / "c.npy", VALUES)
    assert_twin(mrad.read(tmp_path / "a"))
    assert_twin(read(gzip.compress((tmp_path / "a").read_bytes())))
    assert_twin(mrad.read(tmp_path / "b.xlsx"))
    assert_twin(mrad.read(pd.DataFrame({"bytes": VALUES}, TIMES.tz_localize("UTC"))))
    np.testing.assert_array_equal(mrad.read(tmp_path / "c.npy")[0].values, VALUES)
    np.testing.assert_array_equal(read("\n".join(map(str, VALUES)))[0].values, VALUES)
    np.testing.assert_array_equal(
        read("v\n" + "\n".join(f"{v}".replace(".", ",") for v in VALUES))[0].values, VALUES
    )


def test_a_large_file_takes_the_same_care(read):
    values = np.random.default_rng(0).integers(0, 999, 50_000).astype(object)
    values[40_000] = "-"
    series = read(text(range(50_000), values))[0]
    assert (series.missing_bins, series.values[-1]) == (1, values[-1])
    values[45_000] = "oops"
    with pytest.raises(mrad.InputError, match="row 45002, column bytes: 'oops'"):
        read(text(range(50_000), values))


def test_standard_input():
    command = [sys.executable, "-m", "mrad", "bin", "-"]
    done = subprocess.run(command, input=TWINS["gzip"], capture_output=True, check=True)
    np.testing.assert_array_equal(pl.read_csv(done.stdout)["bytes"], VALUES)


def test_missing_is_not_zero(read):
    values = VALUES.astype(object)
    values[10:14] = ["", "NaN", "null", "-"]
    keep = np.arange(N) != 20
    series = read(text(np.array(ISO)[keep], values[keep]))[0]
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [10, 11, 12, 13, 20]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,bytes\n", "no rows"),
        (text().replace(str(VALUES[7]), "lots"), "row 9, column bytes: 'lots'"),
        (text().replace(ISO[7], "soon"), "row 9, column time"),
        ("value\n#DIV/0!\n1\n2\n3\n", "row 2"),
        (text().replace(str(VALUES[7]), "1,2"), "row 9 has more cells"),
        (text(["01/02/2026 10:00", "01/02/2026 10:05"], [1, 2]), "--dates"),
        (text(ISO[:3], ["1.234", "2.345", "3.456"], "time;v", ";"), "--decimal"),
        (text(ISO[:4], ["1 kb/s", "2 kb/s", "3 kb/s", "4 ms"]), "row 5"),
        (text([*EPOCH[0] + np.arange(N // 2) / 1000, *1.8e9 + np.arange(N - N // 2)]), "--bin"),
        (bytes(range(256)) * 9, "known format"),
        (gzip.compress(b"x", mtime=0)[:10] + b"\xff" * 40, "damaged"),
        ('{"a": 1}\n{"a": ', "line 2"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_errors_name_their_cause(read, content, cause):
    with pytest.raises(mrad.InputError, match=cause):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    dated = text(["01/02/2026 10:00", "01/02/2026 10:05"], [1, 2])
    assert read(dated, dates="day-first")[0].time(0) == "2026-02-01T10:00:00"
    grouped = text(ISO[:2], ["1.234", "2.345"], "time;v", ";")
    assert read(grouped, decimal="comma")[0].values.tolist() == [1234, 2345]
    assert len(read(text(), start="2026-03-11", end="2026-03-11 01:00")[0]) == 6


def test_repeated_times(read):
    long = text(
        [f"{t},{host}" for t in ISO for host in "ab"],
        np.repeat(VALUES, 2) + [0, 1] * N,
        "time,host,v",
    )
    assert read(long).titles == ["v{host=a}", "v{host=b}"]
    assert "a row for each time and host" in read(long).notes[-1]
    np.testing.assert_array_equal(read(long, by="HOST")["v{host=b}"].values, VALUES + 1)
    with pytest.warns(mrad.InputWarning, match="100 rows that exactly repeat"):
        assert_twin(read(text(ISO + ISO[:100], [*VALUES, *VALUES[:100]])))


@pytest.mark.parametrize("digits", [0, 3])
def test_raw_events_are_counted(read, digits):
    times = np.random.default_rng(0).uniform(0, 999, 5000).round(digits)
    traffic = read(text(1.7e9 + times, 40 + np.arange(5000) % 7), bin="10s")
    np.testing.assert_array_equal(traffic["events"].values, np.bincount((times // 10).astype(int)))
    assert traffic["bytes"].values.sum() == (40 + np.arange(5000) % 7).sum()


@pytest.mark.parametrize("day", ["2026-03-27", "2026-10-23"])
@pytest.mark.parametrize("step", [1, -1])
def test_local_times_across_a_clock_change(read, day, step):
    local = pd.date_range(day, periods=N, freq="10min", tz="Europe/Berlin")
    content = text(local.strftime("%Y-%m-%d %H:%M")[::step], VALUES[::step])
    np.testing.assert_array_equal(read(content, timezone="Europe/Berlin")[0].values, VALUES)
    with pytest.warns(mrad.InputWarning, match="--timezone"):
        read(content)
    marked = read(text(map(pd.Timestamp.isoformat, local)))[0]
    assert marked.time(N - 1) == local[-1].isoformat()


@pytest.mark.parametrize(("bits", "scale"), [(32, 40), (32, 2000), (64, 40)])
def test_counters_wrap_and_restart(read, bits, scale):
    rises = [int(v) * scale for v in VALUES]
    totals = [(2**bits - 10**9 + sum(rises[: i + 1])) % 2**bits for i in range(N)]
    totals[300] = 0
    if scale < 100:
        totals[500:] = [sum(rises[501 : i + 1]) + 7 for i in range(500, N)]
    values = read(text(values=totals))[0].values
    missing = np.isnan(values)
    assert np.flatnonzero(missing).tolist() == [0, 300, 301, 500][: 4 if scale < 100 else 3]
    np.testing.assert_array_equal(values[~missing], np.array(rises)[~missing])
    assert read(text(values=totals), counter=False)[0].missing_bins == 0


def test_wider_bins_sum_counts_and_average_rates(read):
    np.testing.assert_allclose(read(text(), bin="1h")[0].values, VALUES.reshape(-1, 6).sum(axis=1))
    np.testing.assert_allclose(
        read(TWINS["units"], bin="1h")[0].values, VALUES.reshape(-1, 6).mean(axis=1)
    )
    with pytest.raises(mrad.ParameterError, match="multiple"):
        read(text(), bin="15m")


def test_files_join_in_time_or_stand_apart(tmp_path):
    for name, rows in (("a", slice(300, N)), ("b", slice(300))):
        (tmp_path / name).write_text(text(ISO[rows], VALUES[rows]))
    assert_twin(mrad.read(tmp_path))
    (tmp_path / "c").write_text(text())
    assert mrad.read(tmp_path).titles == [f"bytes{{file={name}}}" for name in "abc"]


def test_text_from_a_file_stays_text(cli, tmp_path):
    values = mrad.fgn(N, 0.7, 0) + 30 * (np.arange(N) == 300)
    (tmp_path / "a.csv").write_text(text(values=values, header="time,=cmd|[red]\x1b[2J"))
    run = cli("detect", "a.csv", "--csv", "out.csv")
    assert "=cmd|[red]\\x1b[2J" in run.out
    assert pl.read_csv("out.csv")["series"][0].startswith("'=")
    assert cli("bin", "a.csv").out.startswith("time,'=cmd")
    assert "would be overwritten" in cli("detect", "a.csv", "--csv", "a.csv").err


@pytest.mark.parametrize("stray", [1, 4_000_000_000])
def test_a_row_dated_far_from_the_rest_is_left_out(tmp_path, stray):
    times = [stray if row == 100 else 1_700_000_000 + 300 * row for row in range(500)]
    (path := tmp_path / "a.csv").write_text(
        "time,load\n" + "".join(f"{t},{t % 7}\n" for t in times)
    )
    with pytest.warns(mrad.InputWarning, match="1 row dated far from the rest"):
        (series,) = mrad.read(path)
    assert (len(series), series.missing_bins) == (500, 1)
