"""The Numenta Anomaly Benchmark's standard score (Lavin and Ahmad, 2015)."""

import json

import numpy as np
import polars as pl

import mrad
from benchmarks.backgrounds import DATA, required

FOLDER = DATA / "labelled" / "nab"
FALSE_WEIGHT = 0.11
# Standard scores on these 24 files, recomputed from the results for each file that NAB publishes.
# Each detector's threshold was optimised on NAB's whole corpus.
PEERS = {
    "ARTime": 67.3,
    "Numenta HTM": 66.5,
    "CAD OSE": 60.0,
    "KNN CAD": 54.7,
    "Random Cut Forest": 51.9,
    "Twitter ADVec": 33.9,
    "windowed Gaussian": 24.3,
}


def sigmoid(position):
    return -1.0 if position > 3 else 2 / (1 + np.exp(5 * position)) - 1


def file_score(detections, windows, rows):
    """`windows` are (first, last) rows. Nothing counts in the first 15% of a file, or 750 rows."""
    probation = min(int(0.15 * rows), 750)
    best, total = {w: -1.0 for w in windows if w[1] >= probation}, 0.0
    for at in (at for at in detections if at >= probation):
        first, last = max((w for w in windows if w[0] <= at), default=(None, None))
        if first is not None and at <= last:
            best[first, last] = max(
                best[first, last], sigmoid((at - last - 1) / (last - first + 1)) / sigmoid(-1)
            )
        else:
            total += FALSE_WEIGHT * (-1 if first is None else sigmoid((at - last) / (last - first)))
    return total + sum(best.values()), len(best)


def read_file(name):
    return pl.read_csv(
        required(FOLDER / name), try_parse_dates=True, schema_overrides={"value": pl.Float64}
    )


def windows_of(name, frame):
    times, spans = (
        frame["timestamp"].to_numpy(),
        json.loads(required(FOLDER / "windows.json").read_text())[name],
    )
    return [tuple(np.searchsorted(times, np.array(span, times.dtype)).tolist()) for span in spans]


def run_file(name, budget=None):
    """Rows are fed as they come, with no training, on a clock of their usual spacing."""
    frame = read_file(name)
    times = frame["timestamp"].dt.epoch("ns").to_numpy()
    clock = mrad.Clock(int(times[0]), int(np.median(np.diff(times))))
    alerts = mrad.Monitor(budget, clock=clock).update(frame["value"])
    return (
        [a.raised_bin for a in alerts if a.status == "firing"],
        windows_of(name, frame),
        len(frame),
    )


def names():
    return list(json.loads(required(FOLDER / "windows.json").read_text()))


def standard_score(runs):
    total, windows = np.sum([file_score(*run) for run in runs], axis=0)
    return 100 * (total + windows) / (2 * windows)
