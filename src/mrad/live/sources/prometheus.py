"""A Prometheus query, asked again and again."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrad._base.errors import InputError, ParameterError, named
from mrad._base.units import NANOSECONDS
from mrad._base.warnings import warn
from mrad.inputs import prometheus
from mrad.inputs.counters import NEARBY, increases
from mrad.inputs.options import Options
from mrad.inputs.tables.times import bounds
from mrad.live.sources.feed import Feed
from mrad.series import LARGEST_VALUE, Series
from mrad.series.clock import Clock

STEP, LATE = 60 * NANOSECONDS, 30.0
MOST_WAIT, TIMEOUT = 5.0, 30.0
# After a longer absence than this many bins, the rest are left missing.
MOST_BINS = 1 << 17


class PrometheusFeed(Feed):
    """The first reply is history to learn from. What is missed meanwhile is fetched afterwards."""

    def __init__(
        self,
        memory: dict[str, Any],
        counts: Counter[str],
        url: str,
        options: Options,
        late: float | None,
    ) -> None:
        super().__init__(memory, counts)
        if not options.query:
            raise ParameterError("a Prometheus server needs --query")
        self._url, self._options, self._query = url, options, options.query
        self._step: int = memory.setdefault("step", options.step or STEP)
        self._late = round((LATE if late is None else late) * NANOSECONDS)
        self._zone = options.timezone or "UTC"

    def polls(self) -> Iterator[tuple[int, int, prometheus.Points] | str]:
        """Each stretch of bins with its points, or why there was no answer."""
        step, answered = self._step, "next" in self.memory
        since = (
            bounds(self._options, self._zone, False)[0]
            if self._options.start
            else time.time_ns() - prometheus.DEFAULT_RANGE
        )
        first = self.memory.get("next", since // step)
        with prometheus.Server(self._url, TIMEOUT) as server:
            while True:
                stop = (time.time_ns() - self._late) // step + 1
                if stop > (first := max(first, stop - MOST_BINS)):
                    try:
                        # Some earlier points come too, to tell a counter's wrap from its restart.
                        points = server.query_range(
                            self._query, (first - NEARBY) * step, (stop - 1) * step, step
                        )
                    except InputError as error:
                        failure = named(error, f"Prometheus at {prometheus.shown(self._url)}")
                        if not answered and not isinstance(error, prometheus.Unreachable):
                            raise failure from None
                        yield str(failure)
                    else:
                        yield first, stop, points
                        first, answered = stop, True
                time.sleep(min(step / NANOSECONDS / 2, MOST_WAIT))

    def take(self, item: tuple[int, int, prometheus.Points] | str) -> Iterator[Series]:
        was_down, self.counts["source down"] = self.counts["source down"], isinstance(item, str)
        if isinstance(item, str):
            if not was_down:
                warn(f"{item}; its bins are missing until it answers")
            return
        first, stop, points = item
        self.memory["next"], clock = stop, Clock(first * self._step, self._step, self._zone)
        for samples in prometheus.as_samples(points):
            assert samples.times is not None
            values = np.where(np.abs(samples.values) <= LARGEST_VALUE, samples.values, np.nan)
            known, counter = ~np.isnan(values), self._options.counter
            if known.any() and (
                samples.name.endswith(("_total", "_count", "Octets"))
                if counter is None
                else counter
            ):
                values[known] = increases(values[known], samples.times[known])
            index = samples.times // self._step - first
            placed, inside = np.full(stop - first, np.nan), (index >= 0) & (index < stop - first)
            placed[index[inside]] = values[inside]
            self.counts["read"] += int(inside.sum())
            yield Series(placed, clock, samples.name, samples.labels)
