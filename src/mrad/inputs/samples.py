"""Time-stamped values from tables and Prometheus, and how they become a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Flags, Floats, Ints
from mrad._base.errors import ParameterError
from mrad._base.quantities import series_unit
from mrad._base.units import NANOSECONDS, counted, format_duration
from mrad._base.warnings import warn
from mrad.inputs.binning.rows import (
    RATES,
    event_sums,
    leading_slots,
    nearest_slots,
    slots_per_bin,
    widened,
)
from mrad.inputs.counters import counter_note, increases, is_counter
from mrad.inputs.options import Options
from mrad.series import Named, Series
from mrad.series.clock import Clock
from mrad.series.grid import Grid, fit_grid


@dataclass(frozen=True)
class Samples(Named):
    """One series' rows. `values` are UInt64 for a large counter, so `known` marks the real ones.

    `events` are summed into bins. `order` is the column's place among its table's measures.
    """

    name: str
    values: NDArray[Any]
    known: Flags
    times: Ints | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    order: int = 0
    is_rate: bool = False
    events: bool = False
    unit: str = ""

    def between(self, start: int, end: int) -> "Samples":
        if self.times is None:
            return self
        return self.rows(slice(*np.searchsorted(self.times, [start, end])))

    def rows(self, which: slice | Flags | Ints) -> "Samples":
        times = None if self.times is None else self.times[which]
        return replace(self, values=self.values[which], known=self.known[which], times=times)

    def in_order(self) -> "Samples":
        return self if self.times is None else self.rows(np.argsort(self.times, kind="stable"))

    def floats(self) -> Floats:
        """The values, with NaN for those that are not known."""
        if self.known.all():
            return self.values.astype(float, copy=False)
        return np.where(self.known, self.values, np.nan)

    def unit_when(self, summed: bool) -> str:
        """The unit of its bins. They are `summed` if they hold raw events, or a counter's rises."""
        return series_unit(self.name, self.unit, summed)

    def is_averaged(self, counter: bool) -> bool:
        """Whether a wider bin holds the mean of these rows, and not their sum."""
        return not counter and (self.is_rate or bool(RATES.search(self.name)))


@dataclass(frozen=True)
class Sheet:
    """The samples of one input. `zone` and `relative` are as in `Clock`."""

    samples: list[Samples]
    zone: str | None = None
    relative: bool = False
    notes: list[str] = field(default_factory=list)
    format: str = "a table"


@dataclass(frozen=True)
class Frame:
    """The time axis that an input's series share where they can: `clock` and `bins`."""

    clock: Clock | None
    bins: int


def joined(parts: Sequence[Samples]) -> Samples:
    """The parts of one series, from several files, in time order."""
    if len(parts) == 1 or parts[0].times is None:
        return parts[0]
    return concatenated(parts).in_order()


def concatenated(parts: Sequence[Samples]) -> Samples:
    """The rows of `parts`, one after another. A large counter stays exact."""
    stamps = [part.times for part in parts if part.times is not None]
    exact = any(part.values.dtype.kind == "u" for part in parts)
    values = np.concatenate(
        [np.where(p.known, p.values, 0).astype(np.uint64 if exact else float) for p in parts]
    )
    known = np.concatenate([part.known for part in parts])
    times = np.concatenate(stamps) if stamps else None
    return replace(parts[0], values=values, known=known, times=times)


def to_series(samples: Samples, frame: Frame, options: Options) -> tuple[Series, list[str]]:
    """The series, and a note on each thing that was done to it. Times must be sorted."""
    notes: list[str] = []
    if samples.events and frame.clock and samples.times is not None:
        sums = event_sums(samples.times, samples.floats(), frame.clock, frame.bins)
        edges = ((0, 1), (frame.bins - 1, frame.bins))
        return Series(
            sums, frame.clock, samples.name, samples.labels, edges, samples.unit_when(summed=True)
        ), notes
    values, times, known = samples.values, samples.times, samples.known
    if times is not None and np.any(repeats := times[1:] == times[:-1]):
        keep = np.append(True, ~repeats | (values[1:] != values[:-1]))
        values, times, known = values[keep], times[keep], known[keep]
    counter = (
        is_counter(values[known] if not known.all() else values)
        if options.counter is None
        else options.counter
    )
    if counter:
        values = increases(values, known, times)
        notes.append(counter_note(samples.name))
    else:
        values = replace(samples, values=values, known=known).floats()
    if (infinite := np.isinf(values)).any():
        warn(
            f"{samples.title} has {counted(int(infinite.sum()), 'infinite value')}, taken as "
            "missing"
        )
        values = np.where(infinite, np.nan, values)
    clock = frame.clock
    if clock and times is not None:
        grid, bins = _grid(times, clock, frame.bins)
        values, clock = (
            grid.place(values),
            replace(clock, start_ns=grid.start_ns, step_ns=grid.step_ns),
        )
        if len(values) < bins:
            values = np.append(values, np.full(bins - len(values), np.nan))
    series = Series(values, clock, samples.name, samples.labels, (), samples.unit_when(counter))
    if options.step and not clock:
        return replace(series, clock=Clock(0, options.step, relative=True)), notes
    if options.step and clock and options.step != clock.step_ns:
        mean = samples.is_averaged(counter)
        notes.append(f"Each bin of {samples.name} is the {'mean' if mean else 'sum'} of its rows.")
        series = _widened(series, clock, options.step, mean)
    return series, notes


def _grid(times: Ints, clock: Clock, bins: int) -> tuple[Grid, int]:
    """The shared axis if the series lies on it, or else its own."""
    step, elapsed = clock.step_ns, times - clock.start_ns
    index = nearest_slots(times, clock)
    gaps = np.diff(index[:4096])
    slower = len(gaps) > 16 and gaps.min() > 1
    if not slower and index[0] >= 0 and np.abs(elapsed - index * step).max() <= step / 10:
        return Grid(clock.start_ns, step, index), bins
    distinct, places = np.unique(times, return_inverse=True)
    own = fit_grid(distinct)
    return Grid(own.start_ns, own.step_ns, own.index[places]), 0


def _widened(series: Series, clock: Clock, step: int, mean: bool) -> Series:
    factor, lead = slots_per_bin(clock, step, series.title), leading_slots(clock, step)
    if factor > len(series):
        raise ParameterError(
            f"--bin {format_duration(step / NANOSECONDS)} is longer than {series.title}"
        )
    values, short = widened(series.values, factor, lead, mean)
    partial = tuple((at, at + 1) for at in short.tolist())
    return replace(
        series, values=values, clock=replace(clock.skip(-lead), step_ns=step), partial=partial
    )
