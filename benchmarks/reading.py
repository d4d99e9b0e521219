"""Reading speed beside Wireshark's tools and Polars: `python -m benchmarks.reading [--quick]`."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import mrad
from benchmarks.tables import main, table
from benchmarks.timing import best_seconds, measured
from mrad.simulation.scenes import simulated_capture


def write_capture(path, packets):
    with path.open("wb") as file:
        simulated_capture(file, False, [], 3600, packets / 3600)


def run(*command):
    subprocess.run(command, capture_output=True, check=True)


def captures(folder, packets):
    path = folder / "headers.pcap"
    write_capture(path, packets)
    counts = best_seconds(lambda: mrad.read(path, bin="1s", column=["packets", "bytes", "syn"]), 3)
    capinfos = best_seconds(lambda: run("capinfos", "-c", path), 2)
    yield (
        f"packets, bytes and syn of {packets:,} packets: speed over `capinfos -c`",
        f"{capinfos / counts:.1f}",
    )
    write_capture(path, packets // 10)
    # In turns, so that a busy spell of the machine does not fall on one side alone.
    turns = [
        (
            best_seconds(lambda: mrad.read(path, bin="1s"), 1),
            measured(["tshark", "-r", path, "-q", "-z", "io,stat,1"])[0],
        )
        for _ in range(5 if packets > 10**6 else 1)
    ]
    flows, tshark = np.min(turns, axis=0)
    yield (
        f"with flows, {packets // 10:,} packets: speed over `tshark -q -z io,stat`",
        f"{tshark / flows:.0f}",
    )


@table("case", "times as fast")
def capture_ratios(quick):
    with tempfile.TemporaryDirectory() as folder:
        yield from captures(Path(folder), 50_000 if quick else 10**7)


@table("case", "CPU time", "elapsed time")
def csv(quick):
    """mrad finds the time format and gives it to Polars, so Polars alone is given it too."""
    rows, layout = 50_000 if quick else 10**7, "%Y-%m-%d %H:%M:%S"
    times = np.datetime64("2026-01-01", "ms") + 1000 * np.arange(rows)
    sizes = np.random.default_rng(0).integers(10**6, size=rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        pl.DataFrame({"time": times, "bytes": sizes}).write_csv(path, datetime_format=layout)
        # Every time is different, so Polars is faster without its cache of parsed ones.
        parsed = pl.col("time").str.to_datetime(layout, cache=False)
        readers = lambda: mrad.read(path), lambda: pl.read_csv(path).with_columns(parsed)
        ratios = [
            np.divide(*(best_seconds(reader, 3, clock) for reader in readers))
            for clock in (time.process_time, time.perf_counter)
        ]
    yield (
        f"a CSV of {rows:,} rows: time over Polars, given the time format",
        *(f"{ratio:.1f}" for ratio in ratios),
    )


if __name__ == "__main__":
    main("reading", capture_ratios, csv)
