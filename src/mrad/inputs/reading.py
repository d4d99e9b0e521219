"""`mrad.read`: the binned series of a CSV file."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from mrad.arrays import Ints
from mrad.clock import Clock, find_zone
from mrad.errors import InputError
from mrad.grid import fit_grid
from mrad.series import Series, Traffic
from mrad.units import NANOSECONDS

TIME_NAMES = {"t", "time", "timestamp", "date", "datetime"}
NOT_MEASURES = {"label", "id", "index"}


def read(
    source: str | os.PathLike[str],
    *,
    column: Sequence[str] = (),
    time: str | None = None,
    timezone: str | None = None,
) -> Traffic:
    """One series for each number column of a CSV file with a header."""
    try:
        table = pl.read_csv(Path(source).read_bytes(), infer_schema=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot read {source}: {error}") from None
    if table.is_empty():
        raise InputError(f"{source} has no rows")
    for name in [*column, *([time] if time else [])]:
        if name not in table.columns:
            raise InputError(f"{source} has no column {name!r}; it has {', '.join(table.columns)}")
    time = time or next((name for name in table.columns if name.lower() in TIME_NAMES), None)
    names = column or [n for n in table.columns if n != time and n.lower() not in NOT_MEASURES]
    columns = {name: _numbers(table[name]).to_numpy() for name in names}
    if time is None:
        return Traffic([Series(values, name=name) for name, values in columns.items()])
    times, zone, relative = _times(table[time], timezone)
    times, rows = np.unique(times, return_index=True)
    grid = fit_grid(times)
    clock = Clock(grid.start_ns, grid.step_ns, zone, relative)
    return Traffic([Series(grid.place(v[rows]), clock, name) for name, v in columns.items()])


def _numbers(cells: pl.Series) -> pl.Series:
    numbers = cells.cast(pl.Float64, strict=False)
    if len(bad := (numbers.is_null() & cells.is_not_null()).arg_true()):
        raise InputError(f"row {bad[0] + 2}, column {cells.name}: {cells[bad[0]]!r} is no number")
    return numbers


def _times(cells: pl.Series, timezone: str | None) -> tuple[Ints, str | None, bool]:
    if timezone:
        find_zone(timezone)
    if not (seconds := cells.cast(pl.Float64, strict=False)).has_nulls():
        return (seconds * NANOSECONDS).round().cast(pl.Int64).to_numpy(), None, True
    try:
        times = cells.str.to_datetime(time_unit="ns", time_zone=timezone)
    except pl.exceptions.PolarsError:
        raise InputError(f"column {cells.name} does not hold ISO 8601 times") from None
    return times.cast(pl.Int64).to_numpy(), getattr(times.dtype, "time_zone", None), False
