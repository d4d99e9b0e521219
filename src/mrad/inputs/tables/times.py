"""A column of cells as times: epochs, relative seconds, and dates in any common order."""

import re
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad._base.errors import InputError, ParameterError
from mrad._base.units import DAY, NANOSECONDS, parse_duration
from mrad._base.warnings import warn
from mrad.inputs.options import Moment, Options
from mrad.inputs.tables.numbers import is_missing, parse_numbers
from mrad.inputs.tables.text import MONTHS
from mrad.inputs.tables.zones import localised, zone_with_offsets
from mrad.series.grid import ROUND_WIDTHS

# 1979 in seconds. A relative clock stays under it, and each finer unit is 1000 times more.
EARLIEST_EPOCH = 3e8
# Times stay within this many nanoseconds of 1970, so that no difference overflows.
FARTHEST = 2**62 - 1
# A spreadsheet's numbers for 1970 and 2064.
SERIAL_DAYS = (25_569, 60_000)
UNITS = {"ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * NANOSECONDS, "h": 3600 * NANOSECONDS}
ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "bst": 1, "jst": 9}
ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]00:00)?")
_CLOCK = (
    r"(?<hour>\d\d?)[:.](?<minute>\d\d)(?:[:.](?<second>\d\d)(?:[.,](?<part>\d+))?)?\s*"
    r"(?:(?<half>[ap])"
    r"\.?m\.?)?\s*(?<zone>[a-z]{1,4})?\s*(?<offset>[-+]\d\d?(?::?\d\d)?)?(?: [a-z]{3,4})?"
)
_DATE = (
    r"(?<a>\d{1,4}|[a-z]{3,9})[-/., ]+(?<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?<c>\d{1,4})"
    r"\.?"
)
_NUMBER = r"^\s*[-+]?[\d,' ]*([.,]\d+)?([eE][-+]?\d+)?\s*$"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+"


@dataclass(frozen=True)
class Times:
    """Nanoseconds, null where a cell is missing or `bad`; `zone` and `relative` as in `Clock`."""

    values: pl.Series
    zone: str | None = None
    relative: bool = False
    bad: int | None = None


def parse_times(cells: pl.Series, options: Options, groups: pl.Series | None = None) -> Times:
    """`groups` tells the series of a long table apart, where an hour repeats."""
    times = _parsed(cells, options)
    if not times.relative and options.timezone:
        values = times.values if times.zone else localised(times.values, options.timezone, groups)
        return Times(values, options.timezone, False, times.bad)
    return times


def bounds(options: Options, zone: str | None, relative: bool) -> tuple[int, int]:
    """`--from` and `--to` on an input's clock."""
    start, end = (
        farthest if moment is None else parse_moment(moment, options, zone, relative)
        for moment, farthest in ((options.start, -FARTHEST), (options.end, FARTHEST))
    )
    if start >= end:
        raise ParameterError(f"--from {options.start} is not before --to {options.end}")
    return start, end


def parse_moment(moment: Moment, options: Options, zone: str | None, relative: bool) -> int:
    """One time that a user wrote, in nanoseconds on an input's clock."""
    text = moment.isoformat() if isinstance(moment, datetime) else str(moment).strip()
    if not relative and (ago := re.fullmatch(r"now|(?:now)?-(\d.*[a-z])", text)):
        now = time.time() if zone else datetime.now().replace(tzinfo=UTC).timestamp()
        return int(now - (parse_duration(ago[1]) if ago[1] else 0)) * NANOSECONDS
    if relative and re.fullmatch(r"[\d.]+[a-z]+[\d.a-z]*", text):
        return round(parse_duration(text) * NANOSECONDS) if text.strip("0.smh") else 0
    spelling = Options(timezone=zone, dates=options.dates, decimal=options.decimal)
    times = parse_times(pl.Series([text]), spelling)
    if times.values[0] is None or (
        times.relative != relative and not text.replace(".", "").isdigit()
    ):
        example = "90 or 5m" if relative else "2026-03-02T10:00 or -6h"
        raise ParameterError(
            f"{text!r} is not a time on this input's clock; write it like {example}"
        )
    if times.zone and not zone and not relative and not text.replace(".", "").isdigit():
        raise ParameterError(f"the input's times have no zone, unlike {text}; use --timezone")
    return int(times.values[0])


def _parsed(cells: pl.Series, options: Options) -> Times:
    kind = cells.dtype
    if isinstance(kind, pl.Datetime) or kind == pl.Date:
        unit: Any = getattr(kind, "time_unit", "ms")
        return _checked(cells.dt.epoch(unit), UNITS[unit], getattr(kind, "time_zone", None))
    if kind in (pl.Duration, pl.Time):
        return Times(cells.cast(pl.Duration("ns")).to_physical(), relative=True)
    if kind.is_numeric():
        return _numeric(cells)
    cells = cells.cast(pl.String)
    first = cells.head(256).drop_nulls()
    if len(first) and (iso := _ISO.fullmatch(first[0])):
        layout = f"%Y-%m-%d{iso[1]}%H:%M:%S{'%.f' if iso[2] else ''}{iso[3] or ''}"
        unit = "ns" if len(iso[2] or "") > 7 else "us"
        parsed = cells.str.to_datetime(layout, time_unit=unit, strict=False, cache=False)
        if parsed.null_count() == cells.null_count():
            return _checked(parsed.to_physical(), UNITS[unit], "UTC" if iso[3] else None)
    if 2 * first.str.contains(_NUMBER).arg_true().len() > len(first):
        numbers = parse_numbers(cells, options.decimal or "point")
        times = _numeric(numbers.values.alias(cells.name))
        return Times(times.values, times.zone, times.relative, next(iter(numbers.bad), times.bad))
    return _written(cells, options.dates)


def _checked(ticks: pl.Series, tick: int, zone: str | None, relative: bool = False) -> Times:
    beyond = (ticks.abs() > FARTHEST // tick).arg_true()
    if len(beyond):
        ticks = ticks.clone().scatter(beyond, None)
    return Times(ticks.cast(pl.Int64) * tick, zone, relative, next(iter(beyond), None))


def _numeric(cells: pl.Series) -> Times:
    cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
    sample = cells.gather_every(len(cells) // 1024 + 1).drop_nulls()
    typical = abs(float(sample.cast(pl.Float64).median() or 0))  # type: ignore[arg-type]
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", str(int(min(typical, 1e18)))):
        digits = cells.cast(pl.Int64, strict=False).cast(pl.String).str.pad_end(14, "0")
        compact = digits.str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
        if compact.null_count() == cells.null_count():
            return _checked(compact.to_physical(), 1000, None)
    if SERIAL_DAYS[0] < typical < SERIAL_DAYS[1] and _are_days(cells):
        return _checked(((cells - SERIAL_DAYS[0]) * DAY).round(), NANOSECONDS, None)
    relative = typical < EARLIEST_EPOCH
    if relative:
        named = re.search(rf"[ _(\[]({'|'.join(UNITS)})[)\]]?$", cells.name.lower())
        tick = UNITS[named[1]] if named else NANOSECONDS
    else:
        tick = NANOSECONDS // 1000 ** sum(typical >= EARLIEST_EPOCH * 1000**k for k in (1, 2, 3))
    if cells.dtype.is_float():
        # A double holds an epoch to the microsecond, and no finer.
        fine = 1 if relative and typical < 1e6 else 1000
        cells, tick = (cells.cast(pl.Float64) * (tick / fine)).round(), fine
    return _checked(cells, tick, None if relative else "UTC", relative)


def _are_days(cells: pl.Series) -> bool:
    """Whether numbers are a spreadsheet's dates: their step is round in days, not seconds."""
    steps = np.abs(np.diff(cells.head(256).drop_nulls().to_numpy()))
    step = float(np.median(steps[steps > 0])) * NANOSECONDS if steps.any() else 0
    in_days, in_seconds = (np.abs(step * k / ROUND_WIDTHS - 1).min() < 1e-3 for k in (DAY, 1))
    return bool(in_days and (not in_seconds or cells.name.lower() == "date"))


def _written(cells: pl.Series, order: str | None) -> Times:
    text = cells.str.strip_chars().str.to_lowercase().str.replace(_WEEKDAY, "")
    # The `date` command's order, and ISO 8601 without its punctuation.
    text = text.str.replace(r"^([a-z]{3} +\d\d?) (\d\d:\S+(?: [a-z]+)?) (\d{4})$", "$1 $3 $2")
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)", "$1-$2-$3 $4:$5:$6")
    parts = text.str.extract_groups(
        rf"^(?:{_DATE})?(?:(?:^|[t_:]|,?\s+(?:at |@ )?){_CLOCK})?$"
    ).struct.unnest()

    def whole(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    hour = (
        pl.when(pl.col("half").is_null())
        .then(whole("hour"))
        .otherwise(whole("hour") % 12 + 12 * (pl.col("half") == "p").cast(pl.Int64))
    )
    seconds = (3600 * hour + 60 * whole("minute")).fill_null(0) + whole("second").fill_null(0)
    part = pl.col("part").str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    sound = ((hour <= 24) & (whole("minute") < 60)).fill_null(True)
    sound &= pl.col("zone").is_null() | pl.col("zone").is_in(list(ZONES))
    clock = parts.select(
        pl.when(sound).then(seconds.cast(pl.Int64) * pl.lit(NANOSECONDS, pl.Int64) + part)
    ).to_series()
    relative, zone = parts["a"].null_count() > len(parts) / 2 + cells.null_count() / 2, None
    if relative:
        values = _unwrapped(clock.set(parts["hour"].is_null(), None))
    else:
        values = _checked(
            _days(parts, order, cells), DAY * NANOSECONDS, None
        ).values + _with_afternoons(parts, clock)
        digits = (
            pl.col("offset")
            .str.replace(":", "")
            .str.replace(r"^([-+]\d\d?)$", "${1}00")
            .cast(pl.Int64)
        )
        offset = digits.sign() * (digits.abs() // 100 * 3600 + digits.abs() % 100 * 60)
        named = pl.col("zone").replace_strict(ZONES, default=None, return_dtype=pl.Int64) * 3600
        offsets = parts.select(offset.fill_null(named)).to_series()
        if offsets.null_count() < len(offsets):
            values -= offsets * NANOSECONDS
            zone = zone_with_offsets(values, offsets)
    return Times(
        values, zone, relative, next(iter((values.is_null() & ~is_missing(cells)).arg_true()), None)
    )


def _with_afternoons(parts: pl.DataFrame, clock: pl.Series) -> pl.Series:
    """On a 12-hour clock with no AM or PM, the order of the rows shows where noon is."""
    hours = parts["hour"].cast(pl.Int64, strict=False)
    if parts["half"].null_count() < len(parts) or not hours.is_between(1, 12).all():
        return clock
    half, date = DAY * NANOSECONDS // 2, ["a", "b", "c"]
    rows = parts.select(date).with_columns(hour=hours, time=clock % half)
    if not rows.select(((pl.col("hour").diff() <= -10).over(date)).any()).item():
        return clock
    turns = -(pl.col("time").diff().fill_null(0) / half).round().cast(pl.Int64).cum_sum().over(date)
    passed = rows.select(turns).to_series()
    if not passed.is_between(0, 1).all() or (passed.diff().abs().sum() > len(rows) / 10 + 1):
        return clock
    if passed.max():
        return rows["time"] + half * passed
    warn("the times have a 12-hour clock with no AM or PM, and are taken to begin at noon")
    return rows["time"] + half


def _unwrapped(clock: pl.Series) -> pl.Series:
    """Times of day, counted on past each midnight."""
    jumps = clock.forward_fill().diff().fill_null(0) / (DAY * NANOSECONDS)
    return clock - jumps.round().cast(pl.Int64).cum_sum() * (DAY * NANOSECONDS)


def _days(parts: pl.DataFrame, order: str | None, cells: pl.Series) -> pl.Series:
    """Days since 1970. The whole column decides whether the day or the month comes first."""
    names = {name: number for number, name in enumerate(MONTHS, 1)}
    a, b, c = (pl.col(name).cast(pl.Int64, strict=False) for name in "abc")
    named_a, named_b = (
        pl.col(n).str.slice(0, 3).replace_strict(names, default=None, return_dtype=pl.Int64)
        for n in "ab"
    )
    year_first = pl.col("a").str.contains(r"^\d{4}$")

    def read(day_first: bool) -> pl.Series:
        month_leads = named_a.is_not_null() | (named_b.is_null() & ~year_first & (not day_first))
        year = (
            pl.when(year_first)
            .then(a)
            .when(c < 70)
            .then(c + 2000)
            .when(c < 100)
            .then(c + 1900)
            .otherwise(c)
        )
        month = pl.when(month_leads).then(named_a.fill_null(a)).otherwise(named_b.fill_null(b))
        day = pl.when(year_first).then(c).when(month_leads).then(b).otherwise(a)
        date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
        return parts.select(date.cast(pl.Int64)).to_series()

    if order:
        return read(order == "day-first")
    both = read(True), read(False)
    if both[0].null_count() != both[1].null_count() or both[0].equals(both[1]):
        return min(both, key=pl.Series.null_count)
    # Samples taken within the day come on consecutive days, and not on the first of each month.
    spans = [_span(days.drop_nulls().to_numpy()) for days in both]
    distinct = both[0].n_unique()
    if len(parts) >= 2 * distinct and min(spans) < 2 * distinct and max(spans) > 4 * min(spans):
        return both[int(np.argmin(spans))]
    if cells.drop_nulls().head(1).str.contains(r"^\s*\d\d?\.\d\d?\.").all():
        return both[0]  # Nobody writes the month first with points.
    raise InputError(
        f"column {cells.name} has {cells.drop_nulls()[0]!r}, and no date in it shows whether the "
        "day or the month comes first; use --dates day-first or --dates month-first"
    )


def _span(days: Ints) -> int:
    return int(np.ptp(days)) + 1
