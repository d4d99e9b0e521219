"""Plain incidents, planted in real traffic: `python -m benchmarks.obvious [PART...]`."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import mrad
from benchmarks import backgrounds
from benchmarks.parallel import each
from benchmarks.tables import at_most, main, table
from mrad._base.arrays import runs, spanned
from mrad.results.event import covered

KINDS = ("outage", "trickle", "flood", "ramp")
PLACES = ("early", "anywhere", "to the end")
# The least and the greatest share of a series that an incident lasts.
SHARES = (0.003, 0.2)
# A monitor trains on this share of a series, and watches the rest.
TRAINING = 0.3


def _read(name, **options):
    return mrad.read(backgrounds.required(backgrounds.DATA / "backgrounds" / name), **options)


def part(series, start, end):
    return mrad.Series(series.values[start:end], series.clock.skip(start))


@cache
def traces():
    """Real series by name, with bins from 10 ms to an hour."""
    ports = [s for s in _read("interfaces_30min.parquet") if np.nanmean(s.values) > 1e6]
    return {
        "Bellcore, 10 ms": [part(_read("bellcore_10ms.csv")[0], 0, 30_000)],
        "Bellcore, 100 ms": [_read("bellcore_100ms.csv")[0]],
        "NASA, 10 s": [part(_read("nasa_july_10s.parquet")[0], 56_000, 116_000)],
        "web services, 1 min": [series for _, series, _ in backgrounds.labelled("web")[::9]],
        "UK backbone, 5 min": [_read("uk_backbone_5min.csv")[0]],
        "ports, 30 min": ports[::8],
        "CESNET host, 1 h": list(_read("cesnet_host_1h.parquet"))[:3],
    }


@dataclass(frozen=True)
class Planted:
    """A plain incident of some `kind` in the bins from `start` up to `end` of a `clean` series."""

    clean: mrad.Series
    kind: str
    start: int
    end: int
    factor: float = 3.0

    @property
    def series(self):
        values, span = self.clean.values.copy(), slice(self.start, self.end)
        top = self.factor * np.nanmax(values)
        values[span] = {
            "outage": 0 * values[span],
            "trickle": 0.03 * values[span],
            "flood": top + values[span],
            "ramp": np.linspace(0, 2 * top, self.end - self.start) + values[span],
        }[self.kind]
        return replace(self.clean, values=values)

    @property
    def direction(self):
        return "up" if self.kind in ("flood", "ramp") else "down"

    def is_plain(self):
        """A fall must be much longer than the series has ever been as low, and lose traffic."""
        values = self.clean.values
        own = values[self.start : self.end]
        if np.isnan(own).mean() > 0.25:
            return False
        if self.direction == "up":
            return True
        level = np.nanquantile(self.series.values[self.start : self.end], 0.9)
        starts, ends = runs(values <= level)
        return (
            len(own) > 3 * (ends - starts).max(initial=1)
            and np.nanmean(own) > np.nanmean(values) / 4
        )

    def is_told(self, flags):
        """Whether most of it is among the bins that were reported above minor."""
        return bool(flags[self.start : self.end].mean() > 0.5)


def plant(name, seed, live=False):
    """The kinds and the places take turns. The length is even on a logarithmic scale."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    while True:
        clean = traces()[name][random.integers(len(traces()[name]))]
        length = max(int(len(clean) * np.exp(random.uniform(*np.log(SHARES)))), 3)
        first, last = int(live * TRAINING * len(clean)), len(clean) - length
        early = first + (last - first) // 50
        bounds = (first, early), (first, last), (last, last)
        start = int(random.integers(*bounds[seed % len(PLACES)], endpoint=True))
        planted = Planted(clean, kind, start, start + length)
        if planted.is_plain():
            return planted


def detected(series, direction):
    """The bins in events of this direction, above minor."""
    events = mrad.detect(series, min_severity="major").events
    return covered((event for event in events if event.direction == direction), len(series))


def alerted(series, direction):
    """The bins from the start of each alert that fired above minor, to its end."""
    first = int(TRAINING * len(series))
    alerts = mrad.Monitor.fit(part(series, 0, first)).update(series.values[first:])
    ends = [alert.end_bin for alert in alerts[1::2]] + [len(series)]
    pairs = zip(alerts[::2], ends, strict=False)
    told = [
        (a.start_bin, end) for a, end in pairs if a.severity != "minor" and a.direction == direction
    ]
    return spanned([first + a for a, _ in told], [first + b for _, b in told], len(series))


def trial(name, seed, live):
    planted = plant(name, seed, live)
    return planted.is_told((alerted if live else detected)(planted.series, planted.direction))


@table("background", "missed by `detect`", "missed by `Monitor`")
def planted(quick):
    seeds, misses = range(2000, 2002 if quick else 2096), []
    for name in traces():
        told = [each(trial, [(name, seed, live) for seed in seeds]) for live in (False, True)]
        misses.append(len(seeds) - np.sum(told, axis=1))
        yield name, *(f"{count} of {len(seeds)}" for count in misses[-1])
    shares = np.mean(misses, axis=0) / len(seeds)
    yield "**all**", *(f"**{at_most('missed', s, 1 if quick else 0.01):.1%}**" for s in shares)


if __name__ == "__main__":
    main("obvious", planted)
