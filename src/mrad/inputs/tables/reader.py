"""From a table to the samples of each series in it."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.units import counted
from mrad._base.warnings import warn
from mrad.inputs.binning.rows import is_regular
from mrad.inputs.limits import check_series
from mrad.inputs.options import Options
from mrad.inputs.samples import Samples, Sheet
from mrad.inputs.tables import columns
from mrad.inputs.tables.formats import ROW, Table
from mrad.inputs.tables.labels import is_polled, separating
from mrad.inputs.tables.numbers import as_arrays, decimal_mark, is_rate_unit, parse_numbers
from mrad.inputs.tables.times import bounds, parse_times
from mrad.inputs.tables.zones import clock_change
from mrad.series.grid import strays

TIME, GROUP, EVENTS = "\0time", "\0group", "events"
TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|average):?\s*$", re.IGNORECASE)


def read_table(table: Table, name: str, options: Options) -> Sheet:
    table = without_blank_rows(table, name)
    by = [columns.find(table, wanted, "--by") for wanted in _listed(options.by, table)]
    clock = columns.time_columns(table, options)
    asked = [wanted for wanted in options.columns if wanted != EVENTS or EVENTS in table.names]
    measures = [columns.find(table, wanted, "--column") for wanted in asked]
    if not options.columns:
        measures = columns.measure_columns(table, [*clock, *by])
    others = [n for n in table.names if n not in (*clock, *by, *measures)]
    if not measures and not clock:
        raise UnnamedInputError(
            f"has no column of numbers to analyse among {columns.listed(table.names)}; use --column"
        )
    if not measures and (empty := columns.empty_columns(table, others)):
        raise UnnamedInputError(f"has no values in column {columns.listed(empty)}")
    notes = list(table.notes)
    frame, units = _with_numbers(table, measures, options)
    frame = _grouped(frame, by)
    zone, relative, events = None, False, False
    if clock:
        frame, zone, relative = _with_times(frame, clock, name, options)
        if found := separating(
            frame, TIME, [GROUP] * bool(by), others, [] if options.columns else measures
        ):
            by, measures = by + found, [name for name in measures if name not in found]
            others = [name for name in others if name not in found]
            frame = _sorted(_grouped(frame.sort(ROW), by))
            notes.append(
                f"It has a row for each time and {' and '.join(found)}, so each is a series."
            )
        frame, events = _settle_repeats(
            frame, measures, others, name, local=not zone and not relative
        )
        events &= not options.counter
    elif options.start is not None or options.end is not None:
        raise UnnamedInputError("has no times, so --from and --to cannot apply; use --time")
    if events and (not options.columns or EVENTS in options.columns) and EVENTS not in measures:
        frame, measures = frame.with_columns(pl.lit(1.0).alias(EVENTS)), [EVENTS, *measures]
    if events:
        notes.append("The rows are raw events, so they are counted and summed in each bin.")
    if not measures:
        raise UnnamedInputError(
            f"has no column of numbers to analyse among {columns.listed(table.names)}; use --column"
        )
    if others:
        notes.insert(0, f"Analysing {columns.listed(measures)}, and not {columns.listed(others)}.")
    samples = _split(frame, by, measures, units, events)
    if table.rates:
        samples = [replace(one, is_rate=True) for one in samples]
    return Sheet(samples, zone, relative, notes, table.format)


def _grouped(frame: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    if not by:
        return frame
    text = pl.col(by).cast(pl.String).fill_null("").str.strip_chars()
    codes = [name for name in by if frame[name].dtype.is_float()]
    frame = frame.with_columns(text).with_columns(pl.col(codes).str.strip_suffix(".0"))
    return frame.with_columns(pl.col(ROW).first().over(by).alias(GROUP))


def _listed(names: tuple[str, ...], table: Table) -> list[str]:
    return [part for name in names for part in ([name] if name in table.names else name.split(","))]


def without_blank_rows(table: Table, name: str) -> Table:
    frame = table.frame
    if not table.names:
        raise UnnamedInputError("has no rows")
    if table.is_text and any(
        frame[n].null_count() or frame[n].dtype == pl.String for n in table.names[:1]
    ):
        blank = pl.repeat(True, len(frame), eager=True)
        for column in reversed(frame.get_columns()[1:]):
            blank &= column.is_null() | _is_blank(column, len(table.names) == 1)
            if not blank.any():
                break
        kept = frame.filter(~blank) if blank.any() else frame
        if len(table.names) == 1 and len(kept) and kept[ROW][-1] - kept[ROW][0] >= len(kept):
            warn(f"{name} has blank lines, which are skipped; write NaN for a missing bin")
        frame = kept
    if len(frame) > 1 and len(table.names) > 1 and TOTAL.match(str(frame[-1, 1])):
        warn(f"{name} ends with a row of totals, which is left out")
        frame = frame[:-1]
    if frame.is_empty():
        raise UnnamedInputError("has no rows")
    return replace(table, frame=frame)


def _is_blank(column: pl.Series, lone: bool) -> pl.Series | bool:
    """In a lone column, a quoted empty cell is a missing bin."""
    if column.dtype != pl.String:
        return False
    return (column.str.strip_chars() == "") & ((column != "") | (not lone))


def _with_numbers(
    table: Table, measures: list[str], options: Options
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Also the unit of each column, if its cells or its format have one."""
    frame, parsed, units = table.frame, [], {}
    texts = [frame[name].head(2048) for name in measures if frame[name].dtype == pl.String]
    decimal = options.decimal or (decimal_mark(pl.concat(texts[:64])) if texts else None)
    for name in measures:
        if frame[name].dtype.is_temporal() or frame[name].dtype.is_nested():
            raise InputError(f"column {name} holds {frame[name].dtype}, and not numbers")
        cells = (
            frame[name]
            if frame[name].dtype.is_numeric() or frame[name].dtype == pl.Boolean
            else frame[name].cast(pl.String)
        )
        numbers = parse_numbers(cells, decimal, table.delimiter)
        if len(numbers.bad):
            at = numbers.bad[0]
            kind = f"a number in {numbers.unit}" if numbers.unit else "a number"
            raise InputError(
                f"row {frame[ROW][at]}, column {name}: {cells[at][:60]!r} is not {kind}; "
                "correct it, or leave the cell empty"
            )
        parsed.append(numbers.values.alias(name))
        units[name] = numbers.unit or table.unit
    return frame.with_columns(parsed), units


def _with_times(
    frame: pl.DataFrame, clock: list[str], name: str, options: Options
) -> tuple[pl.DataFrame, str | None, bool]:
    cells = frame[clock[0]]
    if len(clock) > 1:
        dates = cells.cast(pl.String).str.strip_chars().str.strip_suffix(" 00:00:00")
        cells = dates + " " + frame[clock[1]].cast(pl.String).str.strip_chars()
    times = parse_times(cells, options, frame.get_column(GROUP, default=None))
    if times.bad is not None:
        raise InputError(
            f"row {frame[ROW][times.bad]}, column {clock[0]}: {str(cells[times.bad])[:60]!r} is "
            "not a time; correct it, or name the column of times with --time"
        )
    frame = frame.with_columns(times.values.alias(TIME))
    if untimed := times.values.null_count():
        warn(f"{name} has {counted(untimed, 'row')} with no time, left out")
        frame = frame.drop_nulls(TIME)
    if (astray := strays(frame[TIME].to_numpy())).any():
        warn(
            f"{name} has {counted(int(astray.sum()), 'row')} dated far from the rest, left out; "
            f"the first is row {frame[ROW].filter(astray)[0]}"
        )
        frame = frame.filter(~astray)
    if options.start is not None or options.end is not None:
        start, end = bounds(options, times.zone, times.relative)
        frame = frame.filter(pl.col(TIME).is_between(start, end, closed="left"))
    if frame.is_empty() and untimed == len(cells):
        raise UnnamedInputError(f"has no times in column {clock[0]}; name another with --time")
    return _sorted(frame), times.zone, times.relative


def _sorted(frame: pl.DataFrame) -> pl.DataFrame:
    if GROUP in frame.columns:
        return frame.sort(GROUP, TIME, maintain_order=True)
    return frame if frame[TIME].is_sorted() else frame.sort(TIME, maintain_order=True)


def _gaps(frame: pl.DataFrame) -> Ints:
    """Between consecutive rows of one series."""
    gaps = np.diff(frame[TIME].to_numpy())
    return gaps[np.diff(frame[GROUP].to_numpy()) == 0] if GROUP in frame.columns else gaps


def _settle_repeats(
    frame: pl.DataFrame, measures: list[str], others: list[str], name: str, local: bool
) -> tuple[pl.DataFrame, bool]:
    """The rows without exact repeats, and whether they are raw events."""
    if not measures:
        return frame, True
    gaps = _gaps(frame)
    first = (
        frame.filter(pl.col(GROUP) == frame[GROUP][0])
        if GROUP in frame.columns and len(frame)
        else frame
    )
    change = clock_change(first[TIME].to_numpy()) if local else None
    if change:
        warn(
            f"{name} skips or repeats an hour on {change}, as local times do at a clock change; "
            "name their zone with --timezone"
        )
    if is_regular(gaps) and (gaps.all() or change):
        return frame, False
    keys = [n for n in (GROUP, TIME) if n in frame.columns]
    labels = [
        n
        for n in others
        if not frame[n].dtype.is_nested() and frame[n].n_unique() <= len(frame) / 2
    ]
    distinct = frame.filter(
        frame.select(pl.struct(*keys, *labels, *measures).is_first_distinct()).to_series()
    )
    varied = any(distinct[n].n_unique() > 1 for n in measures)
    if len(frame) <= 3 * len(distinct) and varied and is_regular(left := _gaps(distinct)):
        if dropped := len(frame) - len(distinct):
            warn(f"{name} has {counted(dropped, 'row')} that exactly repeat another; dropped")
        if left.all() or not _splitting(distinct, keys, labels, exact=True):
            if not left.all():
                warn(
                    f"{name} has {counted(int(np.sum(left == 0)), 'row')} at the time of another; "
                    "their mean is used"
                )
            return distinct, False
    if change:
        return distinct, False
    if found := _splitting(distinct, keys, labels, exact=False):
        flags = " ".join(f"--by {label}" for label in found)
        raise UnnamedInputError(
            f"holds several series, a row for each time and {' and '.join(found)}; use {flags}"
        )
    copies = distinct.group_by(keys).len()["len"]
    if len(copies) > 8 and copies.n_unique() == 1 and copies[0] > 1:
        raise UnnamedInputError(
            f"has {copies[0]} rows at each time; name the column that tells them apart with --by"
        )
    return frame, True


def _splitting(frame: pl.DataFrame, keys: list[str], labels: list[str], exact: bool) -> list[str]:
    """The label columns, if any, under which each series is sampled regularly."""
    labels = [label for label in labels if frame[label].n_unique() > 1]
    for chosen in [*([label] for label in labels), labels][: 32 if labels else 0]:
        gap = pl.col(TIME).diff().over([*keys[:-1], *chosen])
        gaps = frame.select(gap).to_series().drop_nulls().to_numpy()
        if len(gaps) and is_polled(gaps) and (gaps.all() or not exact):
            return chosen
    return []


def _split(
    frame: pl.DataFrame, by: list[str], measures: list[str], units: dict[str, str], events: bool
) -> list[Samples]:
    if frame.is_empty():
        return []
    edges, labels = np.array([0, len(frame)]), [dict[str, str]()]
    if by:
        frame = frame if TIME in frame.columns else frame.sort(GROUP, maintain_order=True)
        edges = np.concatenate(
            [[0], np.flatnonzero(np.diff(frame[GROUP].to_numpy())) + 1, [len(frame)]]
        )
        check_series((len(edges) - 1) * len(measures), 1)
        labels = frame[edges[:-1]].select(by).to_dicts()
    times = frame[TIME].to_numpy() if TIME in frame.columns else None
    samples = []
    for order, name in enumerate(measures):
        (values, known), unit = as_arrays(frame[name]), units.get(name, "")
        for own, span in zip(labels, map(slice, edges[:-1], edges[1:]), strict=True):
            stamps = None if times is None else times[span]
            samples.append(
                Samples(
                    name,
                    values[span],
                    known[span],
                    stamps,
                    own,
                    order,
                    is_rate_unit(unit),
                    events,
                    unit,
                )
            )
    return samples
