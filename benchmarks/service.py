"""`mrad watch` with many one-minute series, on one core: `python -m benchmarks.service`."""

import copy
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import mrad
from benchmarks import backgrounds
from benchmarks.tables import at_most, main, table
from mrad.inputs.options import Options
from mrad.live import service as live
from mrad.live.registry import Watched
from mrad.live.settings.plan import Plan, SourcePlan
from mrad.live.sources.feed import Context
from mrad.live.sources.prometheus import PrometheusFeed
from mrad.live.sources.rows import RowFeed
from mrad.live.wall_clock import WallClock

SERIES, DAY = 50_000, 1440
# Each real series is copied to many, and then goes on with its own next values.
TRAINING, REAL = 28 * DAY, 8


class Service:
    """It has four weeks of history for each series, and their fits are evenly spread."""

    def __init__(self, count, path):
        cases = [series for _, series, _ in backgrounds.labelled("aiops")[: min(count // 50, REAL)]]
        self.clock = cases[0].clock.skip(TRAINING)
        self.values = np.array([series.values[TRAINING:] for series in cases])
        fitted = [mrad.Monitor.fit(mrad.Series(s.values[:TRAINING], cases[0].clock)) for s in cases]
        self.whole = live.Service(
            Plan(source=[SourcePlan()], max_series=count, state=str(path)), print, WallClock()
        )
        self.watch, self.count, self.bins = self.whole.watches[""], count, 0
        for index in range(count):
            monitor = copy.deepcopy(fitted[index % len(fitted)])
            monitor._schedule.due = 1 + index * 617 % monitor._settings.refit_every
            self.watch.watched[f"load{{link={index}}}"] = Watched(
                monitor, None, "load", {"link": str(index)}
            )
        context = Context(self.watch.memory, self.watch.counts, frozenset(self.watch.watched))
        self.rows = RowFeed(context, Options.of({"by": "link", "bin": "1m"}), False)
        self.server = PrometheusFeed(context, "http://localhost", Options.of({"query": "load"}), 0)

    def seconds(self, source, flooded=0.0):
        """The CPU time for the next bin of every series, from its rows or a reply's points."""
        values = np.resize(self.values[:, self.bins], self.count)
        values[: int(flooded * self.count)] *= 20
        at, self.bins = self.clock.skip(self.bins).start_ns // 10**9, self.bins + 1
        if source is self.rows:
            lines = (f"{at},{index},{value}\n" for index, value in enumerate(values))
            item = "".join(["time,link,load\n"] * (self.bins == 1) + [*lines]).encode()
        else:
            keys = ((("__name__", "load"), ("link", str(index))) for index in range(self.count))
            item = (
                at // 60,
                at // 60 + 1,
                {k: [[at, str(v)]] for k, v in zip(keys, values, strict=True)},
            )
        began = time.process_time()
        self.watch.feed = source
        for series in source.take(item):
            self.watch.update(series)
        self.watch.check_presence()
        self.whole.dispatch(self.watch)
        return time.process_time() - began


@table("case", "measured")
def many(quick):
    count = 100 if quick else SERIES
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        service = Service(count, Path(folder) / "state")
        rows = [service.seconds(service.rows) for _ in range(4)][-1]
        polled = [service.seconds(service.server) for _ in range(2)][-1]
        alerts = service.watch.counts["alerts"]
        flooded = service.seconds(service.server, 0.02)
        at_most(
            "floods that did not fire",
            0.02 * count - (service.watch.counts["alerts"] - alerts),
            0.005 * count,
        )
        assert {w.monitor.bins for w in service.watch.watched.values()} == {service.bins}
        memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / count
        began = time.perf_counter()
        service.whole.save()
        saved, size = time.perf_counter() - began, service.whole.path.stat().st_size / count / 1000
    yield "a quiet bin from Prometheus, with its share of refits", f"{polled:.1f} s"
    yield "the same from rows of a table", f"{rows:.1f} s"
    yield "a bin from Prometheus in which 2% of the series fire", f"{flooded:.1f} s"
    yield "a checkpoint", f"{saved:.1f} s"
    yield "a series in the state file", f"{at_most('KB of state', size, 100):.0f} KB"
    yield "a series in memory", f"{memory:.0f} KB"


if __name__ == "__main__":
    main("service", many)
