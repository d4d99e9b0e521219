"""Rows of a table, as they arrive. A bin with no row is missing."""

import json
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from mrad._base.arrays import Floats, Ints
from mrad._base.errors import InputError, ParameterError
from mrad._base.units import NANOSECONDS, format_duration
from mrad._base.warnings import warn
from mrad.inputs.counters import NEARBY, increases, is_counter
from mrad.inputs.options import Options
from mrad.inputs.samples import RATES
from mrad.inputs.tables import columns
from mrad.inputs.tables.formats import Table, json_table, parse_rows
from mrad.inputs.tables.numbers import parse_numbers
from mrad.inputs.tables.text import COMMENT, Dialect, joined_times, sniff
from mrad.inputs.tables.times import parse_times
from mrad.live.sources.feed import FUTURE, Feed
from mrad.live.sources.leaps import Leaps
from mrad.series import LARGEST_VALUE, Series
from mrad.series.clock import Clock
from mrad.series.grid import ROUND_WIDTHS

# The columns and the rows' spacing are judged from this many lines.
FIRST_LINES = 4
MOST_HELD = 1 << 20


class RowFeed(Feed):
    """A row with no time is the next bin. A bin of several rows closes when a later row comes."""

    def __init__(
        self, memory: dict[str, Any], counts: Counter[str], options: Options, skip: bool
    ) -> None:
        """If `skip`, the source starts again from its first row, and those already taken are
        passed.
        """
        super().__init__(memory, counts)
        self._options, self._held = options, list[str]()
        self._dialect: Dialect | None = None
        self._header: set[str] = set()
        self._columns: tuple[list[str], list[str], list[str]] | None = None
        self._skip = memory.get("rows", 0) if skip else 0
        self._open: dict[str, tuple[Series, Ints, Floats]] = {}
        self._readings: dict[str, Floats] = {}
        self._leaps = Leaps()

    def take(self, item: bytes) -> Iterator[Series]:
        if not item:
            self._skip = self.memory["rows"] = 0
        lines = item.decode(errors="replace").lstrip("\ufeff").splitlines()
        for line in lines:
            if names := self._new_names(line):
                yield from self.finish()
                self._dialect = self._dialect and replace(self._dialect, names=names)
            elif line.strip() and not re.match(COMMENT, line):
                self._held.append(line)
        if len(self._held) >= (1 if self._columns else FIRST_LINES):
            yield from self._taken(last=len(self._held) > MOST_HELD)

    def finish(self) -> Iterator[Series]:
        if self._held:
            yield from self._taken(last=True)

    def _new_names(self, line: str) -> list[str]:
        """The columns of a later header, as a rotated file has. Their order may have changed."""
        if not (self._dialect and self._columns and self._columns[2][0] in line):
            return []
        cells = line.split(None if self._dialect.delimiter == " " else self._dialect.delimiter)
        names = [cell.strip(' "') for cell in cells]
        needed = {name for part in self._columns for name in part}
        return names if needed <= set(names) and len(set(names)) == len(names) else []

    def _taken(self, last: bool) -> Iterator[Series]:
        table = self._table()
        if not self._columns:
            by = [columns.find(table, name, "--by") for name in self._options.by]
            clock = columns.time_columns(table, self._options)
            named = [columns.find(table, name, "--column") for name in self._options.columns]
            if not (
                measures := named or columns.measure_columns(table, [*clock, *by], counting=True)
            ):
                raise InputError(
                    f"found no column of numbers among {columns.listed(table.names)}; use --column"
                )
            self._columns = clock, by, measures
            self.memory["measures"] = len(measures)
        clock, by, measures = self._columns
        absent = (
            pl.lit(None, pl.String).alias(name)
            for name in (*clock, *by, *measures)
            if name not in table.names
        )
        frame = table.frame.with_columns(absent).with_columns(
            pl.col(by).fill_null("").str.strip_chars()
        )
        if clock:
            cells = frame.select(pl.concat_str(clock, separator=" ")).to_series()
            times = parse_times(cells, self._options)
            frame = frame.with_columns(times.values.alias("\0time")).filter(
                pl.col("\0time") < time.time_ns() + FUTURE
            )
            if "step" not in self.memory and not self._set_axis(
                frame["\0time"].to_numpy(), times.zone, times.relative
            ):
                if last:
                    raise InputError(
                        f"cannot tell the rows' spacing from column {clock[0]}; use --bin or --time"
                    )
                return
            self.counts["malformed"] += len(cells) - len(frame)
            if not by and self.memory["single"] and not self.memory["next"]:
                _refuse_repeats(frame, [n for n in table.names if n not in (*clock, *measures)])
        else:
            passed = min(self._skip, len(frame))
            frame, self._skip = frame[passed:], self._skip - passed
            self.memory["rows"] = self.memory.get("rows", 0) + len(frame)
        self._held = []
        self.counts["read"] += len(frame)
        for key, rows in (
            frame.partition_by(by, as_dict=True).items() if by else [((), frame)] * bool(len(frame))
        ):
            for name in measures:
                numbers = parse_numbers(
                    rows[name], self._options.decimal or "point", table.delimiter
                )
                values = numbers.values.cast(pl.Float64).to_numpy()
                self.counts["malformed"] += len(numbers.bad)
                values = np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)
                series = Series(values, None, name, dict(zip(by, map(str, key), strict=True)))
                if clock:
                    yield from self._binned(
                        series, rows["\0time"].to_numpy(), numbers.unit, name == measures[0]
                    )
                else:
                    yield self._differenced(series)

    def _table(self) -> Table:
        if self._held[0].lstrip().startswith("{") and not self._dialect:
            objects = [line for line in self._held if _is_object(line)]
            self.counts["malformed"] += len(self._held) - len(objects)
            return json_table(f"[{','.join(objects)}]") if objects else Table.of(pl.DataFrame())
        if not self._dialect:
            self._dialect = sniff("\n".join(self._held[:400]) + "\n")
            self._header = set(self._held[: self._dialect.skip])
        dialect = replace(self._dialect, skip=0)
        lines = [line for line in self._held if line not in self._header]
        if dialect.delimiter == " ":
            lines = [" ".join(joined_times(line).split()) for line in lines]
        most = len(dialect.names) - 1
        whole = [
            x
            for x in lines
            if x.count(dialect.delimiter) == most
            or ('"' in x and _cells(x, dialect.delimiter) == most)
        ]
        self.counts["malformed"] += len(lines) - len(whole)
        return parse_rows("\n".join(whole).encode() + b"\n" * bool(whole), dialect, typed=False)

    def _set_axis(self, times: Ints, zone: str | None, relative: bool) -> bool:
        gaps = np.diff(np.unique(times))
        if len(gaps) < (1 if self._options.step else 2):
            return False
        gap = int(np.median(gaps.astype(float)))
        nearest = int(ROUND_WIDTHS[np.argmin(np.abs(np.log(ROUND_WIDTHS / gap)))])
        step = self._options.step or (nearest if abs(nearest / gap - 1) < 0.15 else gap)
        if len(gaps) > 1 and gaps.min() > 1.5 * step:
            apart = format_duration(gap / NANOSECONDS)
            raise ParameterError(f"the rows are {apart} apart, so --bin cannot be less than that")
        # One row a bin needs no wait for the next, and may come a little early or late.
        single = gap > 0.7 * step
        origin = int(times.min()) if single else int(times.min()) // step * step
        self.memory.update(
            step=step, single=single, origin=origin, zone=zone, relative=relative, next={}
        )
        return True

    def _binned(self, series: Series, times: Ints, unit: str, tally: bool) -> Iterator[Series]:
        """A row is in the `tally` of late and malformed ones for one of its columns only."""
        memory, title, step = self.memory, series.title, self.memory["step"]
        index = (times - memory["origin"] + memory["single"] * (step // 2)) // step
        if title not in memory["next"] and len(memory["next"]) > memory["most"]:
            return
        before = memory["next"].get(title)
        index, values, strays = self._leaps.believed(title, index, series.values, before)
        self.counts["malformed"] += tally * strays
        if not len(index):
            return
        first = memory["next"].get(title, int(index[0]))
        # A row is late if its bin has closed, whether in this block or an earlier one.
        closed = np.maximum.accumulate(np.append(first, index[:-1] + memory["single"]))
        timely = index >= closed
        self.counts["late"] += tally * int(np.sum(~timely))
        index, values = (
            index[timely],
            self._differenced(replace(series, values=values[timely])).values,
        )
        if title in self._open:
            _, before, held = self._open.pop(title)
            index, values = np.append(before, index), np.append(held, values)
        if not len(index):
            return
        stop = int(index[-1]) + memory["single"]
        memory["next"][title], done = stop, index < stop
        if not memory["single"]:
            self._open[title] = series, index[~done], values[~done]
        bins, places = np.unique(index[done], return_inverse=True)
        known = ~np.isnan(values[done])
        counts = np.bincount(places, known)
        sums = np.where(counts, np.bincount(places, np.where(known, values[done], 0)), np.nan)
        sums /= np.maximum(counts, 1) if RATES.search(f"{series.name} {unit}") else 1
        breaks = np.flatnonzero(np.diff(bins) > 1) + 1
        for run, own in zip(np.split(bins, breaks), np.split(sums, breaks), strict=True):
            if len(run):
                start = memory["origin"] + int(run[0]) * memory["step"]
                yield replace(
                    series,
                    values=own,
                    clock=Clock(start, memory["step"], memory["zone"], memory["relative"]),
                )

    def _differenced(self, series: Series) -> Series:
        title = series.title
        if title not in self._readings and len(self._readings) > self.memory["most"]:
            return series
        past = self._readings.get(title, np.zeros(0))
        readings = np.append(past, series.values)
        known = ~np.isnan(readings)
        self._readings[title] = readings[-4 * NEARBY :]
        learned = self.memory.get("counters")
        if not self._options.counter or (
            learned and series.name not in learned and self.memory["measures"] > 1
        ):
            if (
                self._options.counter is None
                and len(past) < 4 * NEARBY <= len(readings)
                and is_counter(readings[known])
            ):
                warn(f"{title} only rises; if it is a running total, use --counter")
            return series
        rises = np.full(len(readings), np.nan)
        if known.any():
            rises[known] = increases(readings[known], None)
        rises[1:][~known[:-1]] = np.nan
        return replace(series, values=rises[len(past) :])


def _refuse_repeats(frame: pl.DataFrame, others: list[str]) -> None:
    """Rows of several series would pass for late rows of one."""
    times = frame["\0time"].n_unique()
    for name in others:
        if frame.n_unique(["\0time", name]) == len(frame) >= 1.5 * times:
            raise InputError(f"several rows share each time; use --by {name}")


def _cells(line: str, delimiter: str) -> int:
    """The delimiters outside quotation marks; -1 if one is not closed."""
    return -1 if line.count('"') % 2 else "".join(line.split('"')[::2]).count(delimiter)


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False
