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
        """The width of a bin in seconds, or None if there is no clock."""
        return self.clock.bin_seconds if self.clock else None

    def time(self, index: int) -> str | float | None:
        """Give the time at which a bin begins.

        Parameters
        ----------
        index : int
            The bin, counted from 0.

        Returns
        -------
        str or float or None
            The time in RFC 3339 form, or seconds on a relative clock, or None without a clock.
        """
        return self.clock.time(index) if self.clock else None

    def amount(self, value: float) -> str:
        """Put a bin's value into words, as a rate if the unit allows it.

        Parameters
        ----------
        value : float
            The value of one bin, in the series' unit.

        Returns
        -------
        str
            Text such as "12.5 Mb/s", or a bare number if the unit is not known.
        """
        return format_amount(value, self.unit, self.bin_seconds)

    def duration(self, bins: float) -> str:
        """Put a number of bins into words.

        Parameters
        ----------
        bins : float
            The length of a stretch, in bins.

        Returns
        -------
        str
            Text such as "5 min", or "300 bins" if there is no clock.
        """
        if self.clock is None:
            return counted(round(bins), "bin")
        return format_duration(bins * self.clock.bin_seconds)


@dataclass(frozen=True, eq=False)
class Series(Named):
    """Values on a regular grid of time, with their clock, name and unit.

    Parameters
    ----------
    values : array_like
        One number for each bin, with NaN for a missing bin. A contiguous array of 64-bit floats is
        not copied.
    clock : Clock, optional
        When each bin begins. Without a clock, results are given in bins only.
    name : str, default "value"
        What is measured, such as "packets".
    labels : mapping of str to str, optional
        What sets this series apart from others of the same name, such as `{"proto": "tcp"}`.
    partial : tuple of (int, int), optional
        The start and end of each range of bins that the input covers only in part, as a capture
        does its first and last bin. Those bins count in totals, and are not tested.
    unit : str, optional
        A rate such as "b/s", or what each bin holds an amount of, such as "bytes". It is empty if
        the unit is not known.

    Examples
    --------
    >>> clock = mrad.Clock(start_ns=0, step_ns=60 * 10**9, timezone="UTC")
    >>> series = mrad.Series([6e7, None, 9e7], clock, "bytes", {"link": "east"}, unit="bytes")
    >>> series.title, series.missing_bins
    ('bytes{link=east}', 1)
    >>> series.time(2), series.amount(series.values[2])
    ('1970-01-01T00:02:00Z', '12 Mb/s')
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
        """The number of bins whose value is NaN."""
        return int(np.count_nonzero(np.isnan(self.values)))

    def complete(self) -> "Series":
        """Return this series with its partial bins marked as missing."""
        if not self.partial:
            return self
        values = self.values.copy()
        for start, end in self.partial:
            values[start:end] = np.nan
        return replace(self, values=values, partial=())

    def require(self, bins: int, purpose: str, *, varying: bool = False) -> None:
        """Check that the series can be analysed.

        Parameters
        ----------
        bins : int
            The least number of bins that must have a value.
        purpose : str
            What the series is needed for, in words for the error message.
        varying : bool, default False
            Whether to refuse a constant series too.

        Raises
        ------
        InputError
            If the series is empty or too short, holds an infinite value or one beyond 1e100, or is
            constant when it must vary.
        """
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
    """The series of one input, as `read` returns them.

    You can iterate over it, take its length, and index it by position or by title.

    Attributes
    ----------
    series : sequence of Series
        The series themselves.
    notes : sequence of str
        Sentences that say what was read and what was left out.

    Examples
    --------
    >>> traffic = mrad.read({"east": [3, 5, 4], "west": [7, 6, 8]})
    >>> traffic.titles
    ['east', 'west']
    >>> traffic["west"].values.tolist()
    [7.0, 6.0, 8.0]
    """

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
        """The title of each series, in order."""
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
