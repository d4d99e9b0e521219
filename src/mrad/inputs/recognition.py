"""Telling what an input is from its content, and taking a first look at it."""

from typing import Any

import numpy as np
import polars as pl

from mrad._base.errors import InputError, UnnamedInputError
from mrad.inputs import prometheus
from mrad.inputs.captures.framing import is_capture
from mrad.inputs.flows.parser import flow_layout
from mrad.inputs.logs import Log, Survey, survey
from mrad.inputs.options import Options
from mrad.inputs.paths import partitions
from mrad.inputs.samples import Sheet
from mrad.inputs.source import Source
from mrad.inputs.tables.formats import Table, load_table
from mrad.inputs.tables.reader import read_table
from mrad.inputs.tables.text import decoded

NFCAPD, ARGUS = (b"\x0c\xa5", b"\xa5\x0c"), b"\xe5\x71\x2d\xcb"


def open_input(source: Source | str | pl.DataFrame, options: Options) -> Survey | Sheet:
    """A table or Prometheus is read whole. A capture or flow log is only surveyed."""
    if isinstance(source, str):
        return prometheus.read_server(source, options)
    if isinstance(source, pl.DataFrame):
        return read_table(Table.of(source), "the frame", options)
    if not (head := source.head()).strip():
        raise UnnamedInputError("is empty")
    if is_capture(head):
        return survey(Log(source, None), options)
    if head.startswith(NFCAPD) or ARGUS in head[4:12]:
        command = "nfdump -o csv -r" if head.startswith(NFCAPD) else "ra -n -u -c , -s +dur -r"
        raise UnnamedInputError(
            f"is a collector's own binary file; use: {command} FILE | mrad detect -"
        )
    if prometheus.is_reply(head):
        return prometheus.read_reply(decoded(source.everything()), options)
    if not options.time and (layout := flow_layout(source, head)):
        return survey(Log(source, layout), options)
    table = load_table(source, head)
    wanted = {part.casefold() for name in options.by for part in name.split(",")}
    folders = {
        k: pl.lit(v)
        for k, v in partitions(source).items()
        if k.casefold() in wanted and k not in table.names
    }
    return read_table(
        Table(table.frame.with_columns(**folders), table.delimiter, table.is_text),
        source.name,
        options,
    )


def as_frame(data: Any) -> pl.DataFrame | None:
    """A Polars frame for a Polars or pandas frame, or a mapping of names to columns."""
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if isinstance(data, pl.DataFrame):
        return data
    if type(data).__module__.startswith("pandas") and getattr(data, "ndim", 0) == 2:
        keep = data.index.dtype.kind in "mM" or any(data.index.names)
        data = data.reset_index(drop=not keep)
        return pl.DataFrame([_from_pandas(str(name), column) for name, column in data.items()])
    if isinstance(data, dict):
        try:
            return pl.DataFrame({str(name): np.asarray(column) for name, column in data.items()})
        except pl.exceptions.PolarsError as error:
            raise InputError(f"the columns do not make a table: {error}") from None
    return None


def _from_pandas(name: str, column: Any) -> pl.Series:
    """Without PyArrow, which `pl.from_pandas` needs for text and zones."""
    if zone := getattr(column.dtype, "tz", None):
        instants = pl.Series(name, column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone(
            "UTC"
        )
        return instants.dt.convert_time_zone(
            getattr(zone, "key", None) or getattr(zone, "zone", "UTC")
        )
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values = column.to_numpy()
        return pl.Series(
            name,
            values.astype(f"{values.dtype.kind}8[ns]") if values.dtype.kind in "mM" else values,
        )
    if column.dtype.kind in "iuf":
        return pl.Series(name, column.to_numpy(float, na_value=np.nan))
    codes, names = column.factorize()
    return pl.Series(name, [*map(str, names), None], pl.String)[codes % (len(names) + 1)]
