"""Time-stamped values from tables and Prometheus, and how they become a series."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Flags, Floats, Ints, block_means
from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS, counted, format_duration
from mrad._base.warnings import warn
from mrad.inputs.counters import counter_note, increases, is_counter
from mrad.inputs.options import Options
from mrad.series import Named, Series
from mrad.series.clock import Clock
from mrad.series.grid import Grid, fit_grid

# Wider bins hold the mean of a measure with such a name or unit, and the sum of any other.
RATES = re.compile(
    r"/s|%|[bp]ps\b|rps|qps|per.?sec|rate|ratio|percent|pct|util|cpu|load|latency|delay|rtt|temp|"
    r"usage|avg|mean",
    re.IGNORECASE,
)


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

    def between(self, start: int, end: int) -> "Samples":
        if self.times is None:
            return self
        rows = slice(*np.searchsorted(self.times, [start, end]))
        return replace(
            self, values=self.values[rows], known=self.known[rows], times=self.times[rows]
        )


@dataclass(frozen=True)
class Sheet:
    """The samples of one input. `zone` and `relative` are as in `Clock`."""

    samples: list[Samples]
    zone: str | None = None
    relative: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Frame:
    """The time axis that an input's series share where they can: `clock` and `bins`."""

    clock: Clock | None
    bins: int


def joined(parts: Sequence[Samples]) -> Samples:
    """The parts of one series, from several files, in time order."""
    if len(parts) == 1 or parts[0].times is None:
        return parts[0]
    times = np.concatenate([part.times for part in parts if part.times is not None])
    exact = any(part.values.dtype.kind == "u" for part in parts)
    values = np.concatenate(
        [np.where(p.known, p.values, 0).astype(np.uint64 if exact else float) for p in parts]
    )
    known, order = np.concatenate([part.known for part in parts]), np.argsort(times, kind="stable")
    return replace(parts[0], values=values[order], known=known[order], times=times[order])


def to_series(samples: Samples, frame: Frame, options: Options) -> tuple[Series, list[str]]:
    """The series, and a note on each thing that was done to it. Times must be sorted."""
    notes: list[str] = []
    if samples.events and frame.clock and samples.times is not None:
        index = (samples.times - frame.clock.start_ns) // frame.clock.step_ns
        sums = np.bincount(
            index[samples.known], samples.values[samples.known].astype(float), frame.bins
        )
        edges = ((0, 1), (frame.bins - 1, frame.bins))
        return Series(sums.astype(float), frame.clock, samples.name, samples.labels, edges), notes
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
        values = _differenced(values, known, times)
        notes.append(counter_note(samples.name))
    else:
        values = (
            values.astype(float, copy=False) if known.all() else np.where(known, values, np.nan)
        )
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
    series = Series(values, clock, samples.name, samples.labels)
    if options.step and not clock:
        return replace(series, clock=Clock(0, options.step, relative=True)), notes
    if options.step and clock and options.step != clock.step_ns:
        mean = not counter and (samples.is_rate or bool(RATES.search(samples.name)))
        notes.append(f"Each bin of {samples.name} is the {'mean' if mean else 'sum'} of its rows.")
        series = _widened(series, clock, options.step, mean)
    return series, notes


def _differenced(values: NDArray[Any], known: Flags, times: Ints | None) -> Floats:
    rises = np.full(len(values), np.nan)
    if times is not None:  # Two readings at one time would divide by zero.
        known = known & np.append(True, np.diff(times) > 0)
    if len(at := np.flatnonzero(known)):
        rises[at] = increases(values[at], None if times is None else times[at])
        if times is None or len(at) < 4:
            rises[at[1:][np.diff(at) > 1]] = np.nan
    return rises


def _grid(times: Ints, clock: Clock, bins: int) -> tuple[Grid, int]:
    """The shared axis if the series lies on it, or else its own."""
    step, elapsed = clock.step_ns, times - clock.start_ns
    index = (elapsed + step // 2) // step
    gaps = np.diff(index[:4096])
    slower = len(gaps) > 16 and gaps.min() > 1
    if not slower and index[0] >= 0 and np.abs(elapsed - index * step).max() <= step / 10:
        return Grid(clock.start_ns, step, index), bins
    distinct, places = np.unique(times, return_inverse=True)
    own = fit_grid(distinct)
    return Grid(own.start_ns, own.step_ns, own.index[places]), 0


def _widened(series: Series, clock: Clock, step: int, mean: bool) -> Series:
    factor = round(step / clock.step_ns)
    if not factor or abs(step / clock.step_ns - factor) > 0.01:
        raise ParameterError(
            f"the rows of {series.title} are {series.duration(1)} apart, so --bin must be a "
            f"multiple of that, and not {format_duration(step / NANOSECONDS)}"
        )
    lead = int(clock.local_instants(1)[0]) % step // clock.step_ns
    if factor > len(series):
        raise ParameterError(
            f"--bin {format_duration(step / NANOSECONDS)} is longer than {series.title}"
        )
    values = block_means(np.append(np.full(lead, np.nan), series.values), factor)
    rows = np.full(len(values), factor)
    rows[0] -= lead
    rows[-1] -= -(lead + len(series)) % factor
    partial = () if mean else tuple((i, i + 1) for i in np.flatnonzero(rows < factor).tolist())
    if not mean:
        values *= rows
        values = np.where(
            np.abs(values - values.round()) < 1e-12 * np.abs(values), values.round(), values
        )
    return replace(
        series, values=values, clock=replace(clock.skip(-lead), step_ns=step), partial=partial
    )
