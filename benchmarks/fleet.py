"""Thousands of series, and many files: `python -m benchmarks.fleet`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import mrad
from benchmarks.backgrounds import day
from benchmarks.reading import write_capture
from benchmarks.tables import main, table
from benchmarks.timing import measured

BINS = 2016
DETECT = sys.executable, "-m", "mrad", "detect"


def fleet(count, seed, shifted=0):
    """A long frame of a week at 5 minutes. Half the series have a daily cycle."""
    random = np.random.default_rng(seed)
    values = np.array(
        [100 + mrad.fgn(BINS, 0.6 + 0.3 * random.random(), random) for _ in range(count)]
    )
    values[::2] += 5 * day(BINS)
    for row, start in zip(values[:shifted], random.integers(100, 1800, shifted), strict=True):
        row[start : start + 100] += 5
    times = np.datetime64("2026-03-02", "ms") + 300_000 * np.arange(BINS)
    return pl.DataFrame(
        {
            "time": np.tile(times, count),
            "link": np.repeat(np.arange(count), BINS),
            "load": values.ravel(),
        }
    )


@table("case", "measured")
def error_rate(quick):
    count, runs = (40, 1) if quick else (500, 20)
    results = [mrad.detect_all(fleet(count, seed, 20), by="link") for seed in range(runs)]
    ranks = [
        list(dict.fromkeys(int(v.labels["link"]) for i in r.incidents for v, _ in i.events))
        for r in results
    ]
    best = [
        sorted((v for v in r.series if v.events), key=lambda v: min(e.p_value for e in v.events))
        for r in results
    ]
    yield (
        f"{count:,} series, 20 shifted: runs with no event in a clean one",
        f"{sum(max(r) < 20 for r in ranks)} of {runs}",
    )
    top = sum({int(v.labels["link"]) for v in own[:20]} == set(range(20)) for own in best)
    yield "the same: runs in which the shifted are the top 20", f"{top} of {runs}"


@table("case", "measured")
def workers(quick):
    with tempfile.TemporaryDirectory() as folder:
        count = 20 if quick else 2_000
        fleet(count, 0).write_parquet(path := Path(folder, "fleet.parquet"))
        one, two = (measured([*DETECT, path, "--by", "link", "--jobs", jobs])[0] for jobs in "12")
        yield (
            f"{count:,} series of 2,016 bins: one worker",
            f"{one:.0f} s, {1000 * one / count:.1f} ms a series",
        )
        yield "the same: speed of two workers over one", f"{one / two:.2f}"


@table("hourly captures", "peak MB")
def files(quick):
    for count in (2,) if quick else (4, 64):
        with tempfile.TemporaryDirectory() as folder:
            write_capture(first := Path(folder, "0.pcap"), 200_000)
            content = np.fromfile(first, np.uint8)
            for number in range(1, count):  # Records are 70 bytes, and begin with their second.
                content[24:].reshape(-1, 70)[:, :4].view("<u4")[:] += 3600
                content.tofile(Path(folder, f"{number}.pcap"))
            yield count, f"{measured([*DETECT, folder, '--bin', '10s'])[1]:.0f}"


if __name__ == "__main__":
    main("fleet", error_rate, workers, files)
