"""Rows of a table, as they arrive. A bin with no row is missing."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad._base.errors import InputError
from mrad.inputs.options import Options
from mrad.inputs.samples import Samples
from mrad.inputs.tables import columns
from mrad.inputs.tables.formats import Table, json_table, parse_rows
from mrad.inputs.tables.numbers import as_arrays, parse_numbers
from mrad.inputs.tables.reader import TIME
from mrad.inputs.tables.text import COMMENT, Dialect, joined_times, sniff
from mrad.inputs.tables.times import parse_times
from mrad.live.sources.bins import RowBins, Spacing
from mrad.live.sources.counters import Counters
from mrad.live.sources.feed import FUTURE, Context, Feed
from mrad.live.sources.leaps import is_daylight_saving
from mrad.series import LARGEST_VALUE, Series
from mrad.series.clock import Clock

# The columns and the rows' spacing are judged from this many lines.
FIRST_LINES = 4
MOST_HELD = 1 << 20


class RowFeed(Feed):
    """A row with no time is the next bin."""

    def __init__(self, context: Context, options: Options, skip: bool) -> None:
        """If `skip`, the source starts over, and the rows already taken are passed."""
        super().__init__(context)
        self._memory = context.memory.table
        self._options = options
        self._held: list[str] = []
        self._dialect: Dialect | None = None
        self._header: set[str] = set()
        self._columns: tuple[list[str], list[str], list[str]] | None = None
        self._skip = self._memory.rows if skip else 0
        self._counters = Counters(context, options.counter)
        self._bins: RowBins | None = None
        self._titles = set(context.resumed)
        self._rates: set[str] = set()

    def take(self, item: bytes) -> Iterator[Series]:
        if not item:
            self._skip = self._memory.rows = 0
            if self._bins:
                self._bins.setbacks.armed.clear()
        lines = item.decode(errors="replace").lstrip("\ufeff").splitlines()
        for line in lines:
            if names := self._new_names(line):
                yield from self._flushed()
                self._dialect = self._dialect and replace(self._dialect, names=names)
            elif line.strip() and not re.match(COMMENT, line):
                self._held.append(line)
        if len(self._held) >= (1 if self._columns else FIRST_LINES):
            yield from self._taken(last=len(self._held) > MOST_HELD)

    @property
    def may_lose_series(self) -> bool:
        return True

    def skew(self, title: str) -> tuple[int, int]:
        if not (axis := self._memory.axis) or title not in axis.shifts:
            return 0, 0
        since, skew = (bins * axis.step for bins in axis.shifts[title])
        return axis.origin + since, 0 if is_daylight_saving(skew, self._options.timezone) else skew

    def finish(self) -> Iterator[Series]:
        yield from self._flushed()
        for samples in self._counters.finish():
            yield from self._bins.closed(samples) if self._bins else [_unbinned(samples)]

    def _flushed(self) -> Iterator[Series]:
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
        table, broken = self._table()
        if not self._columns:
            by = [columns.find(table, name, "--by") for name in self._options.by]
            clock = columns.time_columns(table, self._options)
            named = [columns.find(table, name, "--column") for name in self._options.columns]
            measures = named or columns.measure_columns(table, [*clock, *by], counting=True)
            if not measures:
                raise InputError(
                    f"found no column of numbers among {columns.listed(table.names)}; use --column"
                )
            self._columns = clock, by, measures
            self._memory.measures = len(measures)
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
            frame = frame.with_columns(times.values.alias(TIME)).filter(
                pl.col(TIME) < self.context.wall.time_ns() + FUTURE
            )
            if not self._bins:
                self._bins = self._new_bins(frame, Clock(0, 1, times.zone, times.relative), last)
            if not self._bins:
                if last and not self._memory.axis:
                    raise InputError(
                        f"cannot tell the rows' spacing from column {clock[0]}; use --bin or --time"
                    )
                return
            self.counts["malformed"] += len(cells) - len(frame)
            if not by and (axis := self._memory.axis) and axis.single and not axis.next:
                _refuse_repeats(frame, [n for n in table.names if n not in (*clock, *measures)])
        else:
            passed = min(self._skip, len(frame))
            frame = frame[passed:]
            self._skip -= passed
            self._memory.rows += len(frame)
        self._held = []
        self.counts["malformed"] += broken
        self.counts["read"] += len(frame)
        numbers = (
            [self._samples(frame, name, table.delimiter) for name in measures] if len(frame) else []
        )
        for labels, rows in _groups(frame, by):
            for whole in numbers:
                samples = replace(whole.rows(rows), labels=labels)
                # One series beyond the limit gets through, so that the service can warn of it.
                if len(self._titles) <= self.context.memory.most:
                    self._titles.add(samples.title)
                if samples.title not in self._titles:
                    continue
                if self._bins:
                    yield from self._bins.take(samples, tally=whole is numbers[0])
                else:
                    yield from map(_unbinned, self._counters.take(samples))

    def _samples(self, rows: pl.DataFrame, name: str, delimiter: str) -> Samples:
        numbers = parse_numbers(rows[name], self._options.decimal or "point", delimiter)
        self.counts["malformed"] += len(numbers.bad)
        if numbers.is_rate:
            self._rates.add(name)
        values, known = as_arrays(numbers.values)
        known = known & (np.abs(values) <= LARGEST_VALUE)
        times = rows[TIME].to_numpy() if self._bins else None
        return Samples(
            name, values, known, times, {}, is_rate=name in self._rates, unit=numbers.unit
        )

    def _new_bins(self, frame: pl.DataFrame, clock: Clock, last: bool) -> RowBins | None:
        """None while the rows are too few to show their spacing, unless they are the `last`."""
        axis = self._memory.axis
        if axis and axis.single:
            return RowBins(self.context, self._options, self._counters, None)
        assert self._columns
        by = self._columns[1]
        step = axis.step if axis else self._options.step
        longest = max(frame.partition_by(by), key=len) if by and len(frame) else frame
        spacing = Spacing.of(longest[TIME].to_numpy(), clock, step)
        if not spacing or not (last or spacing.certain or (not axis and spacing.is_single(step))):
            return None
        return RowBins(self.context, self._options, self._counters, spacing)

    def _table(self) -> tuple[Table, int]:
        """The lines that are held, and how many of them are no rows."""
        if self._held[0].lstrip().startswith("{") and not self._dialect:
            objects = [line for line in self._held if _is_object(line)]
            table = json_table(f"[{','.join(objects)}]") if objects else Table.of(pl.DataFrame())
            return table, len(self._held) - len(objects)
        if not self._dialect:
            self._dialect = sniff("\n".join(self._held[:400]) + "\n")
            self._header = set(self._held[: self._dialect.skip])
            self.context.memory.header = "\n".join(self._held[: self._dialect.skip]) or None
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
        text = "\n".join(whole).encode() + b"\n" * bool(whole)
        return parse_rows(text, dialect, typed=False), len(lines) - len(whole)


def _groups(frame: pl.DataFrame, by: list[str]) -> Iterator[tuple[dict[str, str], Ints | slice]]:
    """The labels and the rows of each group, in the order of their first rows."""
    if not by:
        yield {}, slice(None)
        return
    groups = frame.select(by).with_row_index(TIME).group_by(by, maintain_order=True).agg(TIME)
    for *key, rows in groups.iter_rows():
        yield dict(zip(by, map(str, key), strict=True)), np.array(rows)


def _unbinned(samples: Samples) -> Series:
    return Series(samples.values, None, samples.name, samples.labels)


def _refuse_repeats(frame: pl.DataFrame, others: list[str]) -> None:
    """Rows of several series would pass for late rows of one."""
    times = frame[TIME].n_unique()
    for name in others:
        if frame.n_unique([TIME, name]) == len(frame) >= 1.5 * times:
            raise InputError(f"several rows share each time; use --by {name}")


def _cells(line: str, delimiter: str) -> int:
    """The delimiters outside quotation marks; -1 if one is not closed."""
    return -1 if line.count('"') % 2 else "".join(line.split('"')[::2]).count(delimiter)


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False
