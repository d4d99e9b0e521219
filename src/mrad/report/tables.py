"""Series and events as CSV."""

from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import polars as pl

from mrad._base.errors import InputError
from mrad._base.units import NANOSECONDS
from mrad.inputs.limits import check_series
from mrad.report.escapes import spreadsheet_safe
from mrad.results.findings import Findings
from mrad.series import Series
from mrad.series.clock import Clock


def write_events(findings: Findings, file: BinaryIO) -> None:
    frame = findings.to_frame()
    titles = pl.Series("series", [spreadsheet_safe(title) for title in frame["series"]], pl.String)
    frame.with_columns(titles).write_csv(file)


def write_series(series: Sequence[Series], file: BinaryIO) -> None:
    """`time`, then a column a series. A missing bin is an empty cell."""
    series = _aligned(series)
    clock, bins = series[0].clock, len(series[0])
    columns = [_times(clock, bins) if clock else pl.Series("time", np.arange(bins))]
    for one in series:
        column = pl.Series(spreadsheet_safe(one.title), one.values, nan_to_null=True)
        if ((column == column.round()) & (column.abs() < 2**53)).all():
            column = column.cast(pl.Int64)
        columns.append(column.alias("time_") if column.name == "time" else column)
    # Polars would report a closed pipe or a full disk with no number to tell them by.
    for number, part in enumerate(pl.DataFrame(columns).iter_slices()):
        file.write(part.write_csv(include_header=not number).encode())


def _aligned(series: Sequence[Series]) -> list[Series]:
    """The series on one time axis, each moved by under half a bin."""
    if len({(one.clock, len(one)) for one in series}) == 1:
        return list(series)
    clocks = [one.clock or Clock(0, 1, relative=True) for one in series]
    first = min(clocks, key=lambda clock: clock.start_ns)
    if any(abs(clock.step_ns / first.step_ns - 1) > 1e-3 for clock in clocks):
        raise InputError("the series have different bin widths; choose one with --bin")
    leads = [round((clock.start_ns - first.start_ns) / first.step_ns) for clock in clocks]
    bins = max(lead + len(one) for lead, one in zip(leads, series, strict=True))
    check_series(len(series), bins)
    return [
        replace(
            one,
            values=np.pad(one.values, (lead, bins - lead - len(one)), constant_values=np.nan),
            clock=one.clock and first,
        )
        for lead, one in zip(leads, series, strict=True)
    ]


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
