"""Series and events as CSV."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import polars as pl

from mrad.clock import Clock
from mrad.detection.result import Detection
from mrad.report.escaping import spreadsheet_safe
from mrad.report.records import event_frame
from mrad.series import Series
from mrad.units import NANOSECONDS


def write_events(results: Sequence[Detection], file: BinaryIO) -> None:
    frame = event_frame(results)
    titles = pl.Series("series", [spreadsheet_safe(title) for title in frame["series"]], pl.String)
    frame.with_columns(titles).write_csv(file)


def write_series(series: Sequence[Series], file: BinaryIO) -> None:
    """`time`, then a column a series. They share a clock. A missing bin is an empty cell."""
    clock, bins = series[0].clock, len(series[0])
    columns = [_times(clock, bins) if clock else pl.Series("time", np.arange(bins))]
    for one in series:
        column = pl.Series(spreadsheet_safe(one.title), one.values, nan_to_null=True)
        if ((column == column.round()) & (column.abs() < 2**53)).all():
            column = column.cast(pl.Int64)
        columns.append(column.alias("time_") if column.name == "time" else column)
    pl.DataFrame(columns).write_csv(file)


def _times(clock: Clock, bins: int) -> pl.Series:
    if clock.relative:
        return pl.Series("time", clock.instants(bins) / NANOSECONDS)
    local = clock.local_instants(bins)
    text = pl.Series("time", local).cast(pl.Datetime("ns")).dt.to_string("%Y-%m-%dT%H:%M:%S%.f")
    if clock.timezone is None:
        return text
    minutes = pl.Series((local - clock.instants(bins)) // (60 * NANOSECONDS))
    suffixes = {
        offset: f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
        for offset in minutes.unique()
    }
    return text + minutes.replace_strict(suffixes | {0: "Z"})
