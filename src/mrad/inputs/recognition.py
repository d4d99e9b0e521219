"""Telling what an input is from its content, and taking a first look at it."""

import re
import sys
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.workers import attempt
from mrad.inputs import prometheus
from mrad.inputs.captures.framing import is_capture
from mrad.inputs.exports.monitors import Export, find_export, read_export
from mrad.inputs.exports.refusals import check_readable
from mrad.inputs.flows.layout import flow_layout, frame_layout
from mrad.inputs.logs import Log, Survey, survey
from mrad.inputs.options import Options
from mrad.inputs.paths import partitions
from mrad.inputs.samples import Sheet
from mrad.inputs.source import Source
from mrad.inputs.tables.columns import listed
from mrad.inputs.tables.formats import ROW, Table, load_table
from mrad.inputs.tables.reader import read_table
from mrad.inputs.tables.text import decoded
from mrad.series import Series, Traffic, as_given


def open_input(source: Source | str | pl.DataFrame, options: Options) -> Survey | Sheet:
    """A table or Prometheus is read whole. A capture or flow log is only surveyed."""
    if isinstance(source, str):
        return prometheus.read_server(source, options)
    if isinstance(source, pl.DataFrame):
        return _table_or_flows(Table.of(source), Source(Path(), "the frame"), options)
    if not (head := source.head()).strip():
        raise UnnamedInputError("is empty")
    if is_capture(head):
        return survey(Log(source, None), options)
    check_readable(head)
    if prometheus.is_reply(head):
        return prometheus.read_reply(decoded(source.everything()), options)
    if not options.time and (layout := flow_layout(source, head, options)):
        return survey(Log(source, layout), options)
    if export := _export(head):
        return read_table(read_export(export, decoded(source.everything())), source.name, options)
    table = load_table(source, head)
    wanted = {part.casefold() for name in options.by for part in name.split(",")}
    folders = {
        k: pl.lit(v)
        for k, v in partitions(source).items()
        if k.casefold() in wanted and k not in table.names
    }
    return _table_or_flows(
        replace(table, frame=table.frame.with_columns(**folders)), source, options
    )


def _export(head: bytes) -> Export | None:
    try:
        return find_export(decoded(head, False))
    except InputError:
        return None


def _table_or_flows(table: Table, source: Source, options: Options) -> Survey | Sheet:
    """Flows may also come in a workbook, a frame or nested JSON, which cannot be streamed."""
    if not options.time and (layout := frame_layout(table.frame.drop(ROW), options)):
        return survey(Log(source, layout), options)
    return read_table(table, source.name, options)


def without_side_logs(sources: list[Source], options: Options) -> tuple[list[Source], list[str]]:
    """Zeek and Suricata write logs of other things in the folder of their flows. Also a note."""
    found = [source for source in sources if source.found]
    if len(found) < 2 or options.time or not any(map(_has_siblings, found)):
        return sources, []
    layouts = {
        source: attempt("", lambda s: flow_layout(s, s.head(), options), source) for source in found
    }
    flows = {s for s, seen in layouts.items() if seen.value and seen.value.has_counts}
    left = [s for s in found if flows and s not in flows and not attempt("", s.head).error]
    note = f"Left out, as they are not logs of flows: {listed([Path(s.name).name for s in left])}."
    return [source for source in sources if source not in left], [note] * bool(left)


def _has_siblings(source: Source) -> bool:
    head = attempt("", source.head).value or b""
    return bool(re.search(rb"id[._]orig_h|\"event_type\".{0,200}\"src_ip\"", head[:8192]))


def as_traffic(data: Any, options: Options) -> Any:
    """One series, or a mapping of series that have times of their own, as `Traffic` or a frame."""
    if isinstance(data, dict):
        named = (
            data
            if any(isinstance(one, Series) or _is_pandas(one) for one in data.values())
            else None
        )
    elif isinstance(data, Series | pl.Series) or _is_pandas(data):
        named = {str(data.name or "value"): data}
    elif isinstance(data, np.ndarray | list) and len(data) and isinstance(data[0], Real):
        return {"value": data}
    else:
        return data
    if not named:
        return data
    plain = not any(isinstance(one, Series) for one in named.values())
    if (
        plain
        and all(map(_is_pandas, named.values()))
        and (options != Options() or len(named) == 1 or _share_index(named))
    ):
        return sys.modules["pandas"].DataFrame(named)
    if isinstance(data, pl.Series):
        return named
    return Traffic([replace(as_given(one), name=str(name)) for name, one in named.items()])


def _is_pandas(data: Any) -> bool:
    return type(data).__module__.startswith("pandas") and getattr(data, "ndim", 0) == 1


def _share_index(named: dict[Any, Any]) -> bool:
    """Whether series share one index, as the columns of a frame do."""
    first = next(iter(named.values())).index
    return all(one.index.equals(first) for one in named.values())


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
