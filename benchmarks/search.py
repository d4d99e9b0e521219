"""The search over addresses: what it finds, its false alarms, its cost, and its live delay."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import mrad
from benchmarks import planted
from benchmarks.backgrounds import DATA, required
from benchmarks.parallel import each
from benchmarks.planted import DIAGNOSES, match, plan, seconds
from benchmarks.tables import at_least, at_most, main, share, table
from benchmarks.timing import best_seconds, measured

M57 = DATA / "flows" / "m57_day.conn.log.gz"
# The fixed thresholds are tried on sums over each of these numbers of seconds.
WINDOWS = (10, 60, 300, 900)
# An operator exempts the busiest hosts. Each of these numbers of them is tried.
EXEMPT = (0, 10, 100)
FALSE_ALARMS = 0.1


def _host_sums(path):
    """Flows, packets, bytes and SYNs by window, side, host and time, as FastNetMon counts them."""
    names = next(line for line in path.open() if line.startswith("#fields")).split()[1:]
    rows = pl.read_csv(
        path, separator="\t", comment_prefix="#", has_header=False, new_columns=names
    )
    amounts = {
        "flows": pl.len(),
        "packets": pl.sum("orig_pkts"),
        "bytes": pl.sum("orig_ip_bytes"),
        "syn": (pl.col("proto") == "tcp").sum(),
        "udp": (pl.col("orig_pkts") * (pl.col("proto") == "udp")).sum(),
    }
    sums = {}
    for side in ("id.orig_h", "id.resp_h"):
        busiest = rows[side].value_counts(sort=True)[side].to_list()
        for window in WINDOWS:
            own = rows.group_by(host=side, at=pl.col("ts") // window * window).agg(**amounts)
            for exempt in EXEMPT:
                sums[window, exempt, side] = own.filter(~pl.col("host").is_in(busiest[:exempt]))
    return sums


def _peaks(sums, truth=None):
    """The greatest sum of any host, or of an incident's hosts in its time: by window and
    counter.
    """
    peaks = {key[:2]: [] for key in sums}
    for (window, exempt, _), rows in sums.items():
        if truth:
            hosts = [truth.get("source", ""), truth.get("destination", "")]
            span = seconds(truth["start"]) - window, seconds(truth["end"])
            rows = rows.filter(pl.col("host").is_in(hosts), pl.col("at").is_between(*span))
        peaks[window, exempt] += rows.drop("host", "at").max().fill_null(0).row(0)
    return np.array(list(peaks.values()), float)


def _trial(size, seed, real=False):
    """For each incident, what mrad found and the hosts' peaks; and the same for the whole log."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "conn.log")
        if real:
            kinds = [kind for kind in DIAGNOSES if kind != "server-outage"][seed % 3 :: 3]
            truths = planted.added_to(M57, path, plan(size, seed, 1400, kinds), seed)
        else:
            truths = planted.simulated(path, plan(size, seed) if size else [], seed)
        incidents, sums = mrad.detect_all(path, jobs=1).incidents, {} if real else _host_sums(path)
    outcomes = []
    for truth in truths:
        found = match(incidents, truth)
        right = bool(found and found.diagnosis and found.diagnosis.kind == DIAGNOSES[truth["kind"]])
        outcomes.append((truth["kind"], bool(found), right, _peaks(sums, truth)))
    serious = any(incident.severity != "minor" for incident in incidents)
    return outcomes, serious, any(incident.series.labels for incident in incidents), _peaks(sums)


def _fixed_thresholds(clean, attacks):
    """The share found at the best window, with every counter's threshold as low as the rate
    allows.
    """
    best = 0
    for peaks, own in zip(np.swapaxes(clean, 0, 1), np.swapaxes(attacks, 0, 1), strict=True):
        for bars in np.sort(peaks, axis=0):
            if (peaks > bars).any(axis=1).mean() <= FALSE_ALARMS:
                best = max(best, (own > bars).any(axis=1).mean())
    return best


@table("simulated logs", "mrad", "a fixed threshold for each host")
def simulated(quick):
    clean = each(_trial, [(0, 1000 + seed) for seed in range(2 if quick else 40)])
    serious, searched = ([trial[at] for trial in clean] for at in (1, 2))
    at_most("clean logs above minor", np.mean(serious), 0.5 if quick else FALSE_ALARMS)
    yield (
        "clean, with any incident above minor",
        share(serious),
        f"tuned to {FALSE_ALARMS:.0%} or less",
    )
    yield "clean, with any incident from the search", share(searched), ""
    diagnosed = []
    for size, floor in ((0.04, 0.95), (0.01, 0.8)):
        trials = each(_trial, [(size, 2000 + seed) for seed in range(2 if quick else 12)])
        kinds, found, right, peaks = zip(*(one for t in trials for one in t[0]), strict=True)
        at_least(f"found at {size:.0%}", np.mean(found), floor - 0.1 * quick)
        fixed = _fixed_thresholds(np.array([trial[3] for trial in clean]), np.array(peaks))
        missed = sorted({kind for kind, hit in zip(kinds, found, strict=True) if not hit})
        note = f" (missed some: {', '.join(missed)})" if missed else ""
        yield (
            f"incidents of {size:.0%} found, at the right address",
            share(found) + note,
            f"{fixed:.1%}",
        )
        diagnosed += [ok for hit, ok in zip(found, right, strict=True) if hit]
    at_least("right diagnoses", np.mean(diagnosed), 0.9)
    yield "right diagnosis among those found", share(diagnosed), ""


@table("the M57 day", "result")
def real(quick):
    incidents = mrad.detect_all(required(M57)).incidents
    serious = sum(incident.severity != "minor" for incident in incidents)
    yield (
        "as it is",
        f"{at_most('M57 incidents', len(incidents), 8)} incidents, "
        f"{at_most('M57 incidents above minor', serious, 3)} above minor",
    )
    for size in (5,) if quick else (0.5, 2, 5):
        trials = each(_trial, [(size, seed, True) for seed in range(3 if quick else 12)])
        _, found, right, _ = zip(*(one for trial in trials for one in trial[0]), strict=True)
        yield (
            f"planted, of about {round(88.6 * size, -1):.0f} flows",
            f"{share(found)} found, {sum(right)} of {sum(found)} diagnosed rightly",
        )


def _first_alert(path, truth):
    command = [sys.executable, "-m", "mrad", "watch", "--replay", path]
    alerts = map(
        json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    )
    raised = [seconds(a["raised"]) for a in alerts if planted.is_right(a["labels"], truth)]
    return (raised[0] - seconds(truth["start"])) / 10 if raised else np.inf


@table("cost and delay", "result")
def cost(quick):
    with tempfile.TemporaryDirectory() as folder:
        log, capture = Path(folder, "conn.log"), Path(folder, "a.pcap")
        planted.simulated(log, [] if quick else plan(0.04, 0), 0, hours=1 if quick else 4)
        measured(
            [
                sys.executable,
                "-m",
                "mrad",
                "simulate",
                "-o",
                capture,
                "--rate",
                "300" if quick else "2000",
            ]
        )
        for name, path in (("a flow log", log), ("a capture", capture)):
            searching, plain = (
                best_seconds(
                    lambda p=path, s=search: mrad.detect_all(p, search=s), 1 if quick else 3
                )
                for search in (True, False)
            )
            ratio = at_most(f"the time for {name}", searching / plain, np.inf if quick else 3)
            yield f"time for {name}, over that with `--no-search`", f"{ratio:.1f}x"
        (truth,) = planted.simulated(log, ["carpet-bombing:20m:2m:1000%"], 1, hours=0.5)
        delay = at_most("the live delay", _first_alert(log, truth), 3)
        yield "live delay, in bins, for ten times the link's flows on new addresses", f"{delay:.0f}"


if __name__ == "__main__":
    main("search", simulated, real, cost)
