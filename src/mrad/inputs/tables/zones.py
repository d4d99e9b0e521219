"""Local times across a clock change."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad._base.errors import UnnamedInputError
from mrad._base.units import DAY, NANOSECONDS
from mrad.series.clock import find_zone

HOUR = 3600 * NANOSECONDS
# Clocks change in these months, at or between these hours of the night.
CHANGE_MONTHS, LATEST_CHANGE = (3, 4, 9, 10, 11), 4 * HOUR


def localised(walls: pl.Series, zone: str, groups: pl.Series | None) -> pl.Series:
    """The instants of wall-clock readings. The order of the rows settles an hour that repeats."""
    if not isinstance(found := find_zone(zone), ZoneInfo):
        return walls - int((found.utcoffset(None) or timedelta()).total_seconds()) * NANOSECONDS
    clock = walls.cast(pl.Datetime("ns")).dt
    early = clock.replace_time_zone(zone, ambiguous="earliest", non_existent="null").to_physical()
    if len(skipped := (early.is_null() & walls.is_not_null()).arg_true()):
        raise UnnamedInputError(
            f"has the time {clock.to_string('%F %T')[skipped[0]]}, which clocks in {zone} skipped; "
            "if the times are UTC, use --timezone UTC"
        )
    late = clock.replace_time_zone(zone, ambiguous="latest").to_physical()
    if not len(twice := (early != late).arg_true()):
        return early
    rows = pl.DataFrame(
        {"at": twice, "wall": walls[twice], "group": 0 if groups is None else groups[twice]}
    )
    known = walls.drop_nulls()
    if known[0] > known[-1]:
        rows = rows.reverse()
    wall, night = pl.col("wall"), ["group", pl.col("wall") // (DAY * NANOSECONDS)]
    fell = (wall.cum_max() - wall > HOUR // 3).cum_max()
    second = pl.when(fell.any()).then(fell).otherwise(~wall.is_first_distinct()).over(night)
    again = rows.filter(second)["at"].sort()
    return early.scatter(again, late[again]) if len(again) else early


def zone_with_offsets(instants: pl.Series, offsets: pl.Series) -> str:
    """A zone that has these offsets, in seconds, at these instants."""
    pairs = pl.DataFrame({"at": instants, "offset": offsets}).drop_nulls().sort("at")
    offset = pl.col("offset")
    probes = pairs.filter(
        (offset.diff() != 0).fill_null(True) | (offset.diff(-1) != 0).fill_null(True)
    )
    if not len(probes) or not probes["offset"].abs().max():
        return "UTC"
    if probes["offset"].n_unique() > 1:
        moments = [
            (datetime.fromtimestamp(at // NANOSECONDS, UTC), o) for at, o in probes.head(16).rows()
        ]
        for name in sorted(
            available_timezones(), key=lambda name: (not name.startswith("Europe"), name)
        ):
            zone = ZoneInfo(name)
            if all(at.astimezone(zone).utcoffset() == timedelta(seconds=o) for at, o in moments):
                return name
        return "UTC"
    minutes = probes["offset"][0] // 60
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def clock_change(ordered: Ints) -> str | None:
    """The date on which sorted wall-clock times skip or repeat one hour of a night, if any."""
    gaps = np.diff(ordered)
    step = np.median(gaps[:4096][gaps[:4096] > 0]) if np.any(gaps[:4096] > 0) else 0
    if not 0 < step <= HOUR:
        return None
    odd = np.flatnonzero((gaps < step / 2) | (gaps > HOUR + step / 2))
    odd = odd[
        (ordered[odd] % (DAY * NANOSECONDS) < LATEST_CHANGE) & (gaps[odd] < HOUR + 1.5 * step)
    ]
    for day in np.unique(ordered[odd] // (DAY * NANOSECONDS)).tolist():
        date, own = (
            datetime.fromtimestamp(day * DAY, UTC),
            odd[ordered[odd] // (DAY * NANOSECONDS) == day],
        )
        one_hour = gaps[own].max() > HOUR or abs(len(own) * step / HOUR - 1) < 0.2
        if date.month in CHANGE_MONTHS and date.weekday() == 6 and one_hour:
            return f"{date:%Y-%m-%d}"
    return None
