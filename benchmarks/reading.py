"""Reading speed beside Wireshark's tools and Polars: `python -m benchmarks.reading [--quick]`."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import mrad
from benchmarks.tables import main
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
        "at least 1",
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
        "at least 100",
    )


def table(folder, rows):
    path = folder / "table.csv"
    times = np.datetime64("2026-01-01", "ms") + 1000 * np.arange(rows)
    frame = pl.DataFrame(
        {"time": times, "bytes": np.random.default_rng(0).integers(10**6, size=rows)}
    )
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
    ours = best_seconds(lambda: mrad.read(path), 3)
    theirs = best_seconds(lambda: pl.read_csv(path, try_parse_dates=True), 3)
    yield (
        f"a CSV of {rows:,} rows: time over Polars' read and date parse",
        f"{ours / theirs:.1f}",
        "at most 2",
    )


def rows(quick):
    with tempfile.TemporaryDirectory() as folder:
        for part, size in ((captures, 10**7), (table, 10**7)):
            yield from part(Path(folder), size // 200 if quick else size)


if __name__ == "__main__":
    main("reading", rows)
