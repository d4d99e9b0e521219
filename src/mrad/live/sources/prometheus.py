"""A Prometheus query, asked again and again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.errors import InputError, ParameterError, named
from mrad._base.http import shown
from mrad._base.units import NANOSECONDS
from mrad._base.warnings import warn
from mrad.inputs import prometheus
from mrad.inputs.counters import NEARBY
from mrad.inputs.options import Options
from mrad.inputs.samples import Samples
from mrad.inputs.tables.times import bounds
from mrad.live.sources.counters import Counters
from mrad.live.sources.feed import Context, Feed
from mrad.series import LARGEST_VALUE, Series
from mrad.series.clock import Clock

STEP = 60 * NANOSECONDS
# In seconds: for late samples, between polls, and for a reply.
LATE = 30.0
MOST_WAIT = 5.0
TIMEOUT = 30.0
# After a longer absence than this many bins, the rest are left missing.
MOST_BINS = 1 << 17
# By convention these metrics are counters, even while they stand still.
SUFFIXES = ("_total", "Octets")


@dataclass
class _Progress:
    """A series' first bin that has not been `given` out, and the bin of the last point `taken`."""

    given: int
    taken: int = -1


class PrometheusFeed(Feed):
    """The first reply is history to learn from. What is missed meanwhile is fetched afterwards."""

    def __init__(self, context: Context, url: str, options: Options, late: float | None) -> None:
        super().__init__(context)
        if not options.query:
            raise ParameterError("a Prometheus server needs --query")
        self._url = url
        self._options = options
        self._query = options.query
        self._name = f"Prometheus at {shown(url)}"
        self._memory = context.memory.polling
        self._step = self._memory.step = self._memory.step or options.step or STEP
        self._counters = Counters(context, options.counter, self._seems_counter)
        self._types: dict[str, str] = {}
        if not self._memory.judged:
            named = [
                t for t in context.resumed if t.partition("{")[0].endswith((*SUFFIXES, "_count"))
            ]
            context.memory.counters = [*(context.memory.counters or ()), *named]
            self._memory.judged = True
        self._progress: dict[str, _Progress] = {}
        self._late = round((LATE if late is None else late) * NANOSECONDS)
        self._zone = options.timezone or "UTC"

    @property
    def may_lose_series(self) -> bool:
        return True

    def _seems_counter(self, name: str) -> bool:
        """By its declared type, or else by convention. Its values have the last word."""
        kind = self._types.get(name, "unknown")
        return name.endswith(SUFFIXES) if kind == "unknown" else kind == "counter"

    def polls(self) -> Iterator[tuple[int, int, prometheus.Points] | str]:
        """Each stretch of bins with its points, or why there was no answer."""
        step = self._step
        wall = self.context.wall
        answered = self._memory.next is not None
        since = (
            bounds(self._options, self._zone, False)[0]
            if self._options.start
            else wall.time_ns() - prometheus.DEFAULT_RANGE
        )
        first = since // step if self._memory.next is None else self._memory.next
        with prometheus.Server(self._url, self._options, TIMEOUT, retries=0, wall=wall) as server:
            while True:
                stop = (server.now() - self._late) // step + 1
                first = max(first, stop - MOST_BINS)
                if stop > first:
                    try:
                        # Some earlier points come too, to tell a counter's wrap from its restart.
                        points = server.query_range(
                            self._query, (first - NEARBY) * step, (stop - 1) * step, step
                        )
                    except InputError as error:
                        failure = named(error, self._name)
                        if not answered and not isinstance(error, prometheus.Unreachable):
                            raise failure from None
                        yield str(failure)
                    else:
                        names = {dict(labels).get("__name__", "") for labels in points}
                        for name in names - {"", *self._types}:
                            self._types[name] = server.type_of(name)
                        stop = max(min(stop, (server.now() - self._late) // step + 2), first)
                        yield first, stop, points
                        first = stop
                        answered = True
                wall.sleep(min(step / NANOSECONDS / 2, MOST_WAIT))

    def take(self, item: tuple[int, int, prometheus.Points] | str) -> Iterator[Series]:
        if isinstance(item, str):
            self._note_trouble(item)
            return
        first, stop, points = item
        self._note_trouble("" if points else f"{self._name} has no series for the query")
        self._memory.next = stop
        self.reached = stop * self._step
        try:
            reply = {samples.title: samples for samples in prometheus.as_samples(points)}
        except InputError as error:
            raise named(error, self._name) from None
        self._counters.keep_only(reply)
        self._progress = {title: self._progress.get(title, _Progress(first)) for title in reply}
        for title, samples in reply.items():
            assert samples.times is not None
            progress = self._progress[title]
            index = samples.times // self._step
            self.counts["read"] += int(np.sum((index >= first) & (index < stop)))
            samples = replace(samples, known=np.abs(samples.values) <= LARGEST_VALUE)
            fresh = samples.rows((index > progress.taken) & (index < stop))
            progress.taken = int(index.max(initial=progress.taken, where=index < stop))
            for ready in self._counters.take(fresh):
                yield self._placed(ready, progress.given, stop)
                progress.given = stop

    def _note_trouble(self, trouble: str) -> None:
        if trouble and not self.counts["source down"]:
            warn(f"{trouble}; its bins are missing until it answers")
        self.counts["source down"] = bool(trouble)

    def _placed(self, samples: Samples, first: int, stop: int) -> Series:
        assert samples.times is not None
        index = samples.times // self._step - first
        placed = np.full(stop - first, np.nan)
        placed[index[index >= 0]] = samples.values[index >= 0]
        clock = Clock(first * self._step, self._step, self._zone)
        unit = samples.unit_when(self._counters.includes(samples.title))
        return Series(placed, clock, samples.name, samples.labels, (), unit)
