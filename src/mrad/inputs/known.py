"""A table of the incidents that a user knows of, placed on the clocks of an input's series."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from mrad._base.errors import InputError, ParameterError, UnnamedInputError, named
from mrad._base.units import NANOSECONDS
from mrad.inputs.options import Options
from mrad.inputs.paths import Name, find_sources
from mrad.inputs.tables import columns
from mrad.inputs.tables.formats import ROW, load_table
from mrad.inputs.tables.numbers import decimal_mark
from mrad.inputs.tables.reader import without_blank_rows
from mrad.inputs.tables.times import parse_moment, parse_times
from mrad.results.detection import Verdict
from mrad.series.clock import Clock

# A series without times counts its bins as seconds, as the extent of an event does.
BINS = Clock(0, NANOSECONDS, relative=True)


@dataclass(frozen=True)
class Known:
    """One row, as it was written. An empty `series` stands for any."""

    row: int
    start: str
    end: str
    series: str

    def concerns(self, verdict: Verdict) -> bool:
        return self.series in ("", verdict.title, verdict.name)


@dataclass(frozen=True)
class Placed:
    """A known incident from `start` to `end`, in seconds on the input's clock or else in bins."""

    known: Known
    start: float
    end: float


@dataclass(frozen=True)
class KnownTable:
    """The rows of the file `name`. They are read before the input, so that a mistake shows soon."""

    name: str
    rows: list[Known]

    @classmethod
    def read(cls, path: Name) -> "KnownTable":
        with TemporaryDirectory() as scratch:
            source, *others = find_sources([path], Path(scratch))
            if others:
                raise ParameterError(f"--known takes one file, and {path} names several")
            with _about(source.name):
                table = without_blank_rows(load_table(source, source.head()), source.name)
                wanted = ["start", "end"]
                wanted += [name for name in table.names if name.casefold() == "series"][:1]
                names = [columns.find(table, name, "--known") for name in wanted]
                if any(table.frame[name].dtype.is_nested() for name in names):
                    raise UnnamedInputError("has lists in its cells; give each incident a row")
        cells = pl.col(names).cast(pl.String).fill_null("").str.strip_chars()
        rows = table.frame.select(ROW, cells).rows()
        known = [Known(row, start, end, "".join(series)) for row, start, end, *series in rows]
        for one in known:
            if not (one.start and one.end):
                raise InputError(
                    f"{source.name}: row {one.row} lacks its {'end' if one.start else 'start'}; "
                    "for a single moment, give the same time twice"
                )
        return cls(source.name, known)

    def placed(self, verdicts: Sequence[Verdict], options: Options) -> list[Placed]:
        """Times with no zone are in that of the first series."""
        with _about(self.name):
            instants = _instants(self.rows, verdicts[0].clock, options)
            seconds = [instant / NANOSECONDS for instant in instants]
            placed = list(map(Placed, self.rows, seconds[::2], seconds[1::2]))
            for one in placed:
                _check(one, verdicts)
        return placed


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise named(error, name) from None


def _instants(rows: Sequence[Known], clock: Clock | None, options: Options) -> list[int]:
    """Each row's start and then its end. All the cells together settle how they are spelled."""
    cells = pl.Series("start or end", [cell for one in rows for cell in (one.start, one.end)])
    options = replace(options, decimal=options.decimal or decimal_mark(cells))
    if clock and not clock.relative:
        instants = _dates(cells, clock, options)
        remedy = f"write every time in one way, like {clock.time(0)}"
    elif clock:
        instants = [_seconds(cell, options) for cell in cells]
        remedy = "the input has no dates, so give seconds, like 90 or 5m"
    else:
        instants = [_seconds(cell, options) if _is_number(cell) else None for cell in cells]
        remedy = "the input has no times, so give numbers of bins, counted from 0"
    if None in instants:
        at = instants.index(None)
        raise InputError(
            f"row {rows[at // 2].row} has {cells[at]!r}, which is not a time on the input's clock; "
            + remedy
        )
    return [instant for instant in instants if instant is not None]


def _dates(cells: pl.Series, clock: Clock, options: Options) -> list[int | None]:
    times = parse_times(cells, replace(options, timezone=clock.timezone))
    if times.relative:
        return [None] * len(cells)
    if times.zone and not clock.timezone and not _is_number(cells[0]):
        raise InputError(f"the input's times have no zone, unlike {cells[0]}; use --timezone")
    return times.values.to_list()


def _seconds(cell: str, options: Options) -> int | None:
    try:
        return parse_moment(cell, options, None, relative=True)
    except (InputError, ParameterError):
        return None


def _is_number(cell: str) -> bool:
    return not cell.strip("0123456789.,-+ ") and "-" not in cell[1:]


def _check(one: Placed, verdicts: Sequence[Verdict]) -> None:
    known = one.known
    if one.end < one.start:
        raise InputError(
            f"row {known.row} ends at {known.end}, before it starts at {known.start}; swap the two"
        )
    own = list(filter(known.concerns, verdicts))
    if not own:
        titles = columns.listed([verdict.title for verdict in verdicts])
        raise InputError(
            f"row {known.row} names the series {known.series!r}, but the input has {titles}; "
            "name one of those, or leave the cell empty for any"
        )
    if not any(_reaches(verdict, one) for verdict in own):
        clock, bins = own[0].clock, own[0].bins
        span = f"{clock.time(0)} to {clock.time(bins)}" if clock else f"bin 0 to bin {bins}"
        raise InputError(
            f"row {known.row}, from {known.start} to {known.end}, is outside the input, which runs "
            f"from {span}; correct the row or remove it"
        )


def _reaches(verdict: Verdict, one: Placed) -> bool:
    clock = verdict.clock or BINS
    first, last = clock.start_ns, clock.skip(verdict.bins).start_ns
    return one.end >= first / NANOSECONDS and one.start < last / NANOSECONDS
