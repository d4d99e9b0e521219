"""A binned series: values, clock, name and labels."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import InputError
from mrad._base.quantities import format_amount
from mrad._base.units import counted, format_duration
from mrad._base.warnings import warn
from mrad.series.clock import Clock
from mrad.series.grid import fit_grid, strays

# Squares of larger values, summed over a long series, would overflow.
LARGEST_VALUE = 1e100


class Named:
    """What a series and a verdict on it share: a name, labels and a clock."""

    name: str
    labels: Mapping[str, str]
    clock: Clock | None
    unit: str

    @property
    def title(self) -> str:
        """The name with its labels, as in `packets{proto=tcp}`."""
        labels = ",".join(f"{key}={value}" for key, value in self.labels.items())
        return f"{self.name}{{{labels}}}" if labels else self.name

    @property
    def bin_seconds(self) -> float | None:
        return self.clock.bin_seconds if self.clock else None

    def time(self, index: int) -> str | float | None:
        """When a bin begins: RFC 3339, seconds on a relative clock, or None without a clock."""
        return self.clock.time(index) if self.clock else None

    def amount(self, value: float) -> str:
        """A bin's value in words, as a rate where its unit allows: "12.5 Mb/s"."""
        return format_amount(value, self.unit, self.bin_seconds)

    def duration(self, bins: float) -> str:
        """A number of bins in words: "5 min", or "300 bins" without a clock."""
        if self.clock is None:
            return counted(round(bins), "bin")
        return format_duration(bins * self.clock.bin_seconds)


@dataclass(frozen=True, eq=False)
class Series(Named):
    """Values on a regular grid. NaN is a missing bin. The values are not copied.

    `partial` lists the ranges of bins that the input covers only in part, as a capture does its
    first and last. They count in totals, and are not tested. `unit` is a rate such as "b/s", or
    what each bin holds an amount of, such as "bytes"; it is empty if it is not known.
    """

    values: Floats
    clock: Clock | None = None
    name: str = "value"
    labels: Mapping[str, str] = field(default_factory=dict)
    partial: tuple[tuple[int, int], ...] = ()
    unit: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _as_floats(self.values))

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    @cached_property
    def missing_bins(self) -> int:
        return int(np.count_nonzero(np.isnan(self.values)))

    def complete(self) -> "Series":
        """This series with its partial bins missing."""
        if not self.partial:
            return self
        values = self.values.copy()
        for start, end in self.partial:
            values[start:end] = np.nan
        return replace(self, values=values, partial=())

    def require(self, bins: int, purpose: str, *, varying: bool = False) -> None:
        """Refuse a series that is empty, infinite, shorter than `bins` or (if asked) constant."""
        if not len(self):
            raise InputError(f"{self.title} is empty")
        low, high = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
        if math.isnan(low):
            short = ", and it is too short" if len(self) < bins else ""
            raise InputError(f"every bin of {self.title} is missing{short}")
        if max(-low, high) > LARGEST_VALUE:
            at = int(np.argmax(np.abs(self.values) > LARGEST_VALUE))
            fault = "infinite" if math.isinf(self.values[at]) else f"beyond {LARGEST_VALUE:g}"
            raise InputError(f"{self.title} is {fault} at bin {at}; use NaN for a missing bin")
        if np.count_nonzero(~np.isnan(self.values[:bins])) < bins:
            known = len(self) - self.missing_bins
            if known < bins:
                raise InputError(
                    f"{self.title} is too short: it has {counted(known, 'bin')} with a value, "
                    f"and {purpose} needs at least {bins:,}"
                )
        if varying and low == high:
            raise InputError(f"{self.title} is constant ({low:g}), and {purpose} needs variation")


@dataclass(frozen=True, eq=False)
class Traffic:
    """The series of one input. Index it by position or by title."""

    series: Sequence[Series]
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def __getitem__(self, key: int | str) -> Series:
        if not isinstance(key, str):
            return self.series[key]
        for series in self.series:
            if series.title == key:
                return series
        raise KeyError(f"no series {key!r}; there are: {', '.join(self.titles)}")

    @property
    def titles(self) -> list[str]:
        return [series.title for series in self.series]


def check_alike(training: Series, series: Series) -> None:
    if training.clock and series.clock and training.clock.step_ns != series.clock.step_ns:
        raise InputError(
            f"the training trace has bins of {training.duration(1)} and the series has bins of "
            f"{series.duration(1)}; bin both alike"
        )


def as_series(data: Any) -> Series:
    """The bins to test, from an array, a list, or a pandas or Polars series."""
    return as_given(data).complete()


def as_given(data: Any) -> Series:
    if isinstance(data, Series):
        return data
    if isinstance(data, Traffic):
        if len(data) != 1:
            raise InputError(
                f"expected one series; use detect_all, or pick one of: {', '.join(data.titles)}"
            )
        return data[0]
    if isinstance(data, str | os.PathLike):
        raise InputError(f"expected a series; to open {data}, use mrad.read or mrad.detect_all")
    library = type(data).__module__.partition(".")[0]
    if library == "pandas" and data.ndim == 1 and hasattr(data, "iloc"):
        return _from_pandas(data)
    return Series(data, name=getattr(data, "name", None) or "value")


def _from_pandas(data: Any) -> Series:
    name = "value" if data.name is None else str(data.name)
    if data.dtype.kind not in "mM":
        data = data.astype(object).where(data.notna(), np.nan) if data.hasnans else data
    values = _as_floats(data.to_numpy())
    index = data.index.to_timestamp() if hasattr(data.index, "to_timestamp") else data.index
    if index.dtype.kind not in "mM" or not len(index):
        return Series(values, name=name)
    if index.hasnans:
        raise InputError(f"the time index of {name} has missing times; drop those rows")
    if index.has_duplicates:
        raise InputError(
            f"the time index of {name} repeats {index[index.duplicated()][0]}; "
            "aggregate the repeats, or pass one series at a time"
        )
    times = index.as_unit("ns").asi8
    order = np.argsort(times, kind="stable")
    if (astray := strays(times)).any():
        warn(f"{name} has rows dated far from the rest, left out: {index[astray][0]}")
        order = order[~astray[order]]
    grid = fit_grid(times[order])
    clock = Clock(grid.start_ns, grid.step_ns, _zone_name(index), index.dtype.kind == "m")
    return Series(grid.place(values[order]), clock, name)


def _zone_name(index: Any) -> str | None:
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    return index[0].strftime("%z") if index[0].utcoffset().total_seconds() else "UTC"


def _as_floats(data: Any) -> Floats:
    try:
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(np.float64), np.nan)
        array = np.asarray(data)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found values of type {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a series must hold real numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"a series has one dimension, but this has shape {array.shape}")
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
