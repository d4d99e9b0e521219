"""The exports of common monitors, as tables. Each is one entry in `EXPORTS`."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.units import counted
from mrad._base.warnings import warn
from mrad.inputs.tables.formats import Table, records_table

_UNESCAPED = r"(?:\\.|[^\\ ,=])+"
_FIELD = rf'({_UNESCAPED})=("(?:\\.|[^"\\])*"|[^ ,]+)'
_POINT = re.compile(
    rf"({_UNESCAPED})((?:,{_UNESCAPED}={_UNESCAPED})*) ((?:{_FIELD},?)+) (?P<time>-?\d+)\s*$"
)


@dataclass(frozen=True)
class Export:
    """`sign` is a pattern that the start of the text matches."""

    name: str
    sign: str
    read: Callable[[str], Table]


def find_export(head: str) -> Export | None:
    return next((e for e in EXPORTS if re.match(e.sign, head[:8192], re.DOTALL)), None)


def read_export(export: Export, text: str) -> Table:
    try:
        return replace(export.read(text), format=export.name)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ElementTree.ParseError) as error:
        raise UnnamedInputError(f"looks like {export.name}, but is damaged: {error}") from None


def _rows(names: Sequence[str], rows: Iterable[Sequence[Any]], **traits: Any) -> Table:
    """Each row is a time and then a value for each of `names`."""
    rows = list(rows)
    if odd := [row for row in rows if len(row) != len(names) + 1]:
        raise InputError(
            f"the row for {odd[0][0]} has {counted(len(odd[0]) - 1, 'value')}, and {len(names)} "
            "are named"
        )
    return replace(records_table(["time", *names], rows), **traits)


def _rrd_fetch(text: str) -> Table:
    header, *lines = filter(str.strip, text.split("\n"))
    return _rows(header.split(), (line.replace(":", " ", 1).split() for line in lines), rates=True)


def _xport(legend: list[str], start: int, step: int, rows: list[list[Any]]) -> Table:
    """With --showtime each row begins with its time."""
    timed = (
        row if len(row) > len(legend) else [start + at * step, *row] for at, row in enumerate(rows)
    )
    return _rows(legend, timed, rates=True)


def _xport_json(text: str) -> Table:
    whole = json.loads(text)
    meta = whole["meta"]
    return _xport(meta["legend"], meta["start"], meta["step"], whole["data"])


def _xport_xml(text: str) -> Table:
    root = ElementTree.fromstring(text[text.index("<xport") :])
    start, step = (int(root.findtext(f"meta/{name}", "")) for name in ("start", "step"))
    rows = [[cell.text for cell in row] for row in root.iter("row")]
    return _xport([entry.text or "" for entry in root.iter("entry")], start, step, rows)


def _mrtg(text: str) -> Table:
    """Its first line holds counters. The rest are newest first, and ever coarser."""
    rows = [line.split()[:3] for line in text.split("\n")[1:] if line.strip()]
    gaps = -np.diff([int(row[0]) for row in rows])
    step = np.median(gaps[:16])
    first = int(np.argmax(gaps == step))
    stop = first + 1 + int(np.argmax(np.append(gaps[first:], 0) != step))
    # A new log is padded with zeros for the time before it began.
    while stop > first + 1 and rows[stop - 1][1:] == ["0", "0"]:
        stop -= 1
    notes = (
        f"Its {counted(len(rows) - stop, 'older row')} are coarser averages or empty, and are "
        "left out.",
    )
    return _rows(
        ["in", "out"], rows[first:stop], rates=True, unit="B/s", notes=notes * (stop < len(rows))
    )


def _cloudwatch(text: str) -> Table:
    whole = json.loads(text)
    results = whole["MetricDataResults"]
    if whole.get("NextToken") or any(
        r.get("StatusCode", "Complete") != "Complete" for r in results
    ):
        warn("CloudWatch says that this export is not complete")
    labels = [result.get("Label") or result["Id"] for result in results]
    names = [
        label if labels.count(label) == 1 else f"{label} {r['Id']}"
        for label, r in zip(labels, results, strict=True)
    ]
    rows = (
        [time, name, value]
        for name, r in zip(names, results, strict=True)
        for time, value in zip(r["Timestamps"], r["Values"], strict=True)
    )
    return _named_values(_rows(["metric", "value"], rows), "metric", [])


def _vnstat(text: str) -> Table:
    """Of the periods that it keeps, the finest that has rows."""
    interfaces = json.loads(text)["interfaces"]
    period = next(
        (p for p in ("fiveminute", "hour", "day") if any(i["traffic"].get(p) for i in interfaces)),
        None,
    )
    if not period:
        raise UnnamedInputError("has no rows by five minutes, hour or day")

    def time(row: dict[str, Any]) -> Any:
        parts = {"hour": 0, "minute": 0} | row["date"] | row.get("time", {})
        return row.get("timestamp") or "{year}-{month:02}-{day:02} {hour:02}:{minute:02}".format(
            **parts
        )

    rows = (
        [time(row), i["name"], row["rx"], row["tx"]]
        for i in interfaces
        for row in i["traffic"].get(period, ())
    )
    return _rows(["interface", "rx", "tx"], rows, unit="bytes", labels=("interface",))


def _line_protocol(text: str) -> Table:
    rows, tags = [], dict[str, None]()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        if not (point := _POINT.match(line)):
            raise InputError(f"line {number} is not a point with a time: {line[:60]!r}")
        own = dict(re.findall(_FIELD, f"measurement={point[1]}{point[2]}"))
        tags |= dict.fromkeys(own)
        numbers = (
            (name, value)
            for name, value in re.findall(_FIELD, point[3])
            if value[0] in "-.0123456789"
        )
        rows += [(point["time"], own, name, value.rstrip("iu")) for name, value in numbers]
    cells = (
        [time, *(own.get(tag, "").replace("\\", "") for tag in tags), name, value]
        for time, own, name, value in rows
    )
    return _named_values(_rows([*tags, "\0field", "\0value"], cells), "\0field", list(tags))


def _named_values(table: Table, names: str, labels: list[str]) -> Table:
    """A table with a row for each value, as one with a column for each of its `names`."""
    frame = table.frame.select(table.names)
    wide = frame.pivot(
        names, index=["time", *labels], values=table.names[-1], aggregate_function="first"
    )
    return replace(Table.of(pl.DataFrame(wide)), labels=tuple(labels))


EXPORTS = (
    Export("the output of rrdtool fetch", r"\s*[\w -]+\n\s*\d{9,10}: ", _rrd_fetch),
    Export("the output of rrdtool xport", r'\s*\{.{0,100}"meta"\s*:.*"legend"', _xport_json),
    Export("the output of rrdtool xport", r"\s*(<\?xml[^>]*>)?\s*<xport>", _xport_xml),
    Export("an MRTG log", r"\s*(\d{9,10}) -?\d+ -?\d+\n\1( \d+){4}\n\d{9,10}( \d+){4}\n", _mrtg),
    Export("CloudWatch's metric data", r'\s*\{.*"MetricDataResults"', _cloudwatch),
    Export("vnStat's JSON", r'\s*\{\s*"vnstatversion"', _vnstat),
    Export(
        "InfluxDB's line protocol",
        rf"(#[^\n]*\n|\s)*{_UNESCAPED}(,\S+)? [^\s=]+=[^\n]+ \d{{9,19}}\s*\n",
        _line_protocol,
    ),
)
