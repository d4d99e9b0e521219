"""The detector on real traffic, beside the baseline: `python -m benchmarks.real [PART...]`."""

from dataclasses import replace
from functools import cache

import numpy as np

import mrad
from benchmarks import backgrounds, baseline, fitting, scoring
from benchmarks.parallel import each
from benchmarks.tables import at_least, at_most, main, share, table
from benchmarks.timing import best_seconds
from mrad.results.event import covered

INTERFACES = backgrounds.DATA / "backgrounds" / "interfaces_30min.parquet"
ZONE = "America/Sao_Paulo"
# The least F1 of a fit that left the family out, and the largest share of bins inside events.
FLOORS = {
    "aiops": (0.73, 0.035),
    "web": (0.81, 0.05),
    "bgp": (0.58, 0.05),
    "microsoft": (0.6, 0.15),
    "latency": (0.52, 0.15),
    "servers": (0.63, 0.1),
}


def labelled_trial(family, index, method="mrad", curves=None):
    """The event counts of one series, then its bins inside events, and all its bins."""
    _, series, labels = backgrounds.labelled(family)[index]
    with fitting.using("offline", curves):
        events = mrad.detect(series).events if method == "mrad" else baseline.events(series)
    flags = covered(events, len(series))
    return np.array([*scoring.event_counts(events, labels), flags.sum(), len(flags)])


def labelled_totals(family, method="mrad", run=each, curves=None):
    indices = range(len(backgrounds.labelled(family)))
    return sum(run(labelled_trial, [(family, index, method, curves) for index in indices]))


@table(
    "family",
    "**F1, left out of the fit**",
    "events true",
    "runs found",
    "bins in events",
    "F1, as shipped",
    "F1 of the baseline",
)
def labelled(quick):
    rows = []
    for family in backgrounds.FAMILIES[-1 if quick else 0 :]:
        unseen = labelled_totals(
            family, curves=None if quick else fitting.left_out("offline", family)
        )
        totals = unseen, labelled_totals(family), labelled_totals(family, "baseline")
        rows.append([scoring.f1(own[:4]) for own in totals])
        true, reported, hit, runs, inside, bins = unseen
        at_least(f"{family}: F1", rows[-1][0], 0 if quick else FLOORS[family][0])
        at_most(f"{family}: bins in events", inside / bins, FLOORS[family][1])
        first, *rest = (f"{score:.2f}" for score in rows[-1])
        yield (
            family,
            first,
            f"{true} of {reported}",
            f"{hit} of {runs}",
            f"{inside / bins:.1%}",
            *rest,
        )
    first, *rest = (f"{score:.2f}" for score in np.mean(rows, axis=0))
    yield "**mean**", f"**{first}**", "", "", "", *rest


@cache
def ports():
    return mrad.read(backgrounds.required(INTERFACES), timezone=ZONE)


@cache
def busy_ports():
    return [series for series in ports() if np.nanmean(series.values) > 1e6]


def port_trial(index, rising):
    """Whether a port's flood of 4 hours, or its half of a working day at zero, is found."""
    series = busy_ports()[index % len(busy_ports())]
    local = series.clock.local_instants(len(series)).astype("datetime64[ns]")
    days = local.astype("datetime64[D]")
    mornings = np.flatnonzero(np.is_busday(days) & (local - days == np.timedelta64(8, "h")))
    random, values = np.random.default_rng([index, rising]), series.values.copy()
    if rising:
        start, length = int(random.integers(len(values) - 8)), 8
        values[start : start + length] = 3 * np.nanquantile(values, 0.99)
    else:
        start, length = int(random.choice(mornings[:-1])), 12
        values[start : start + length] = 0
    events = mrad.detect(replace(series, values=values), 0.05 / 400).events
    return scoring.found(events, start, start + length, "up" if rising else "down")


def ports_found(rising, count=None, run=each):
    return run(port_trial, [(index, rising) for index in range(count or len(busy_ports()))])


def network_figures(findings):
    """The shares of small events and of late ones, and the five largest among the first ten."""
    heights = {series.title: np.nanquantile(series.values, 0.95) for series in ports()}
    small, late, volumes = [], [], []
    for incident in findings.incidents:
        onset = np.median([event.start_bin for _, event in incident.events])
        for verdict, event in incident.events:
            small.append(abs(event.observed - event.expected) < heights[verdict.title] / 10)
            late.append(abs(event.start_bin - onset) * verdict.bin_seconds > 6 * 3600)
        volumes.append(sum(abs(event.impact) for _, event in incident.events))
    return np.mean(small), np.mean(late), int(np.sum(np.argsort(volumes)[-5:] < 10))


@table("423 interfaces for two weeks", "measured")
def network(quick):
    findings = mrad.detect_all(backgrounds.required(INTERFACES), timezone=ZONE)
    small, late, first = network_figures(findings)
    events = sum(len(verdict.events) for verdict in findings.series)
    yield "events, and the incidents that they form", f"{events}, {len(findings.incidents)}"
    name = "events smaller than a tenth of their series' 95% quantile"
    yield name, f"{at_most(name, small, 0.14):.1%}"
    name = "events over 6 hours from their incident's median onset"
    yield name, f"{at_most(name, late, 0.05):.1%}"
    name = "of the five largest incidents by volume, in the first ten"
    yield name, at_least(name, first, 4)
    for rising, name in enumerate(("half a working day at zero", "4 hours at 3x the 99% quantile")):
        trials = ports_found(rising, 2 if quick else None)
        at_least(name, np.mean(trials), 0 if quick else 0.85)
        yield f"injected in each port over 1 Mb/s, and found: {name}", share(trials)


@table("time for a bin", "FFT round trips of 2^15 points, for a bin")
def speed(quick):
    noise = mrad.fgn(2**15, 0.8, 0)
    trip = best_seconds(lambda: np.fft.irfft(np.fft.rfft(noise)), 200) / len(noise)
    for family in ("aiops", "web"):
        cases = [series for _, series, _ in backgrounds.labelled(family)[: quick or None : 3]]
        seconds = best_seconds(lambda cases=cases: [mrad.detect(series) for series in cases], 2)
        seconds /= sum(map(len, cases))
        ratio = at_most(f"{family}: time for a bin", seconds / trip, np.inf if quick else 300)
        yield f"{family}, {seconds * 1e6:.1f} µs", f"{ratio:.0f}"


if __name__ == "__main__":
    main("real", labelled, network, speed)
