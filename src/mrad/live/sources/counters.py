"""The rule for a file's counters, applied to readings as they arrive."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.warnings import warn
from mrad.inputs.counters import counter_note, increases, is_counter
from mrad.inputs.samples import Samples, concatenated
from mrad.inputs.tables.numbers import EXACT
from mrad.live.sources.feed import Context

# A series is judged from this many readings, and so many are kept to judge its wraps and gaps. It
# is half the default warm-up, so that the wait delays no alert.
READINGS = 256


class Counters:
    """Gives the increases of a counter, and the values of any other series.

    `choice` is that of --counter. Without one, a new series that may be a counter is held back
    until it has enough readings to tell; or, if it `seems` one by its name, until they allow it.
    The verdict then stands, since its monitor learns from it.
    """

    def __init__(
        self, context: Context, choice: bool | None, seems: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._seems = seems
        self._context, self._memory, self._choice = context, context.memory, choice
        self._verdicts: dict[str, bool] = {}
        self._held: dict[str, list[Samples]] = {}
        self._recent: dict[str, Samples] = {}
        self._proven_gauges: set[str] = set()
        # A training file may call its one column something other than the source does.
        self._trained_on_counter = any(
            "{" not in name and name not in context.resumed for name in self._memory.counters or ()
        )

    def includes(self, title: str) -> bool:
        return self._verdicts.get(title, False)

    def take(self, samples: Samples) -> Iterator[Samples]:
        """The rows that are ready, as floats. `samples` are the next ones of a series, in order."""
        title = samples.title
        if title not in self._verdicts and (verdict := self._foregone(samples)) is not None:
            self._verdicts[title] = verdict
        if title in self._verdicts:
            yield self._converted(samples)
            return
        self._held.setdefault(title, []).append(samples)
        held = concatenated(self._held[title])
        further = READINGS - len(held.values)
        if (
            further <= 0
            or self._seems(held.name)
            or not is_counter(held.values[held.known], further)
        ):
            yield self._released(title)

    def finish(self) -> Iterator[Samples]:
        """The rows that are held when the source ends."""
        for title in list(self._held):
            yield self._released(title)

    def keep_only(self, titles: Collection[str]) -> None:
        """Drop the readings of other series, which have gone."""
        self._held = {title: rows for title, rows in self._held.items() if title in titles}
        self._recent = {title: rows for title, rows in self._recent.items() if title in titles}

    def _foregone(self, samples: Samples) -> bool | None:
        """The verdict, if an option, the name, the training input or the saved state gives it."""
        if self._choice is not None:
            return self._choice
        if {samples.name, samples.title} & set(self._memory.counters or ()):
            return True
        if self._trained_on_counter and self._memory.table.measures <= 1:
            return True
        return False if self._context.trained or samples.title in self._context.resumed else None

    def _released(self, title: str) -> Samples:
        parts = self._held.pop(title)
        held = concatenated(parts).in_order()
        self._verdicts[title] = is_counter(
            held.values[held.known], READINGS * self._seems(held.name)
        )
        if self._verdicts[title]:
            self._memory.counters = [*(self._memory.counters or ()), title]
            warn(counter_note(held.name))
            return self._converted(held)
        gauge = concatenated([replace(part, values=part.floats()) for part in parts])
        return self._converted(gauge.in_order())

    def _converted(self, samples: Samples) -> Samples:
        if self._verdicts[samples.title]:
            values = self._increases(samples)
        else:
            values = samples.floats()
            if self._choice is None and samples.title not in self._proven_gauges:
                self._check_gauge(samples)
        return replace(samples, values=values, known=~np.isnan(values))

    def _increases(self, samples: Samples) -> Floats:
        past = self._recent.get(samples.title)
        if past and past.times is not None and samples.times is not None:
            # The increase across a reading that comes out of order has been given already.
            samples = replace(
                samples, known=samples.known & (samples.times > past.times.max(initial=-(2**63)))
            )
        readings = self._with_recent(samples)
        rises = increases(readings.values, readings.known, readings.times)
        return rises[len(rises) - len(samples.values) :]

    def _check_gauge(self, samples: Samples) -> None:
        """A counter that stood still while it was judged passes for a gauge."""
        readings = self._with_recent(samples)
        values = readings.values[readings.known]
        if rising := len(readings.values) >= READINGS and is_counter(values):
            warn(f"{samples.title} only rises; if it is a running total, use --counter")
        if rising or not is_counter(values, READINGS):
            self._proven_gauges.add(samples.title)
            del self._recent[samples.title]

    def _with_recent(self, samples: Samples) -> Samples:
        past = self._recent.get(samples.title)
        readings = concatenated([past, samples] if past else [samples])
        # Indexing copies, where a slice would keep a long history alive.
        # Of a run of zeros one is kept, so that a long run cannot push out the last true reading.
        needed = np.append((readings.values[1:] != 0) | (readings.values[:-1] != 0), True)
        recent = readings.rows(
            np.flatnonzero(needed | (not self.includes(samples.title)))[-READINGS:]
        )
        if recent.values.max(initial=0) < EXACT:
            recent = replace(recent, values=recent.values.astype(float))
        self._recent[samples.title] = recent
        return readings
