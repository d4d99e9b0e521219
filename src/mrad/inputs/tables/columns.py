"""Which columns of a table hold times, measures and labels."""

import re
from collections.abc import Sequence

import polars as pl

from mrad._base.errors import UnnamedInputError
from mrad.inputs.options import Options
from mrad.inputs.tables.formats import Table
from mrad.inputs.tables.numbers import is_missing
from mrad.inputs.tables.text import is_value
from mrad.inputs.tables.times import EARLIEST_EPOCH

TIME_NAME = re.compile(
    r"[@_]?(t|ts|time|(time|date) ?_?stamp|date|date[ _/]?time|epoch|clock|secs?|seconds|elapsed|"
    r"when"
    r"|zeit|datum|fecha|heure|unix_?time|(frame\.)?time_(epoch|relative))([ _(\[]+\w{1,7}[)\]]?)?"
)
NOT_MEASURES = re.compile(
    r"(.*[ _.-])?(label|id|idx|index|ifindex|row|no\.?|nr|port|asn|vlan|code|version|anomaly|class)"
    r"|#|n°|unnamed: \d+|__index_level_\d+__|[sd]port|(src|dst)port|proto(col)?|status|year|month|"
    r"day|hour|minute|weekday|ns|type|tos|ttl|dscp|flags|interval|pid|(iface|if|port|as)_(in|out|src|dst)|"
    r"(item|host|flow|interface|sensor|node|device|user|session|account|event|series|[gu]?u)id"
)
SAMPLE = 512
_SOME_TIME = r"^.{0,24}(\b|T)[0-2]?\d:[0-5]\d:[0-6]\d([^:]|$)|^(19|20)\d\d-(W\d\d|[01]\d)$"


def find(table: Table, wanted: str, option: str) -> str:
    """The column that a user means, in any letter case."""
    for same in (str, lambda name: " ".join(name.split()).casefold()):
        for name in table.names:
            if same(name) == same(wanted):
                return name
    raise UnnamedInputError(f"has no column {wanted!r} for {option}; it has {listed(table.names)}")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def time_columns(table: Table, options: Options) -> list[str]:
    """No column, one, or a date and its time of day."""
    samples = {name: _sample(table.frame[name]) for name in table.names[:64]}
    samples = {n: s for n, s in samples.items() if n not in (*options.columns, *options.by)}
    kinds = {name: _time_kind(sample) for name, sample in samples.items()}
    if options.time:
        chosen = find(table, options.time, "--time")
    else:
        named = [name for name in samples if TIME_NAME.fullmatch(name.lower())]
        # "time" may also be how long something took, if a plainer clock stands beside it.
        ranked = [n for n in named if kinds[n]] + [
            n for n in samples if kinds[n] not in (None, "epoch")
        ]
        ranked += [n for n in named if len(table.names) > 1 or n.lower() != "seconds"]
        ranked += [n for n in list(samples)[:1] if kinds[n] and len(table.names) > 1]
        # A time that is present is used, whatever its name; or else refused for its form.
        ranked += [
            n
            for n in samples
            if kinds[n] and (_is_timely(n) or _ticks(table.frame[n])) and len(table.names) > 1
        ]
        ranked += [
            n for n, s in samples.items() if s.dtype == pl.String and _share(s, _SOME_TIME) > 0.5
        ]
        if not ranked:
            first = table.names[0]
            return [first] if first == "column 1" and _is_axis(table) and first in samples else []
        chosen = ranked[0]
    dates, clocks = ([name for name, kind in kinds.items() if kind == k] for k in ("date", "clock"))
    return (
        [dates[0], clocks[0]] if dates and clocks and chosen in (dates[0], clocks[0]) else [chosen]
    )


def measure_columns(table: Table, taken: Sequence[str], counting: bool = False) -> list[str]:
    """The columns of numbers, less those that name the rows or, unless `counting`, count them."""
    numeric = [name for name in table.names if name not in taken and _is_numeric(table.frame[name])]
    measures = [
        name
        for name in numeric
        if not NOT_MEASURES.fullmatch(name.lower())
        and not re.search("[a-z](Id|ID|Port)$", name)
        and name not in table.labels
        and (counting or not _counts_rows(table.frame[name]))
        and not (_is_timely(name) and _time_kind(_sample(table.frame[name])))
    ]
    return measures or (numeric if not taken and len(numeric) == 1 else [])


def empty_columns(table: Table, names: Sequence[str]) -> list[str]:
    return [name for name in names if not len(_sample(table.frame[name]))]


def _is_timely(name: str) -> bool:
    return bool(re.search("time|date|epoch|start|end|stop|stamp|clock|seen|_at$", name.lower()))


def _ticks(cells: pl.Series) -> bool:
    """Whether numbers go in even steps, as a clock's do and a counter's do not."""
    steps = cells.head(SAMPLE).cast(pl.Float64, strict=False).drop_nulls().diff().drop_nulls()
    usual = steps.quantile(0.5)
    return len(steps) > 2 and bool(usual) and (steps == usual).sum() > 0.8 * len(steps)


def _sample(cells: pl.Series) -> pl.Series:
    if cells.null_count():
        cells = cells.drop_nulls()
    cells = cells.gather_every(len(cells) // SAMPLE + 1)
    return cells.filter(~is_missing(cells)).str.strip_chars() if cells.dtype == pl.String else cells


def _share(cells: pl.Series, pattern: str) -> float:
    return len(cells.str.contains(pattern).arg_true()) / max(len(cells), 1)


def _time_kind(sample: pl.Series) -> str | None:
    if sample.dtype.is_temporal():
        return "date" if sample.dtype == pl.Date else "clock" if sample.dtype == pl.Time else "full"
    if not len(sample) or not (sample.dtype == pl.String or sample.dtype.is_numeric()):
        return None
    numbers = sample.cast(pl.Float64, strict=False).drop_nulls()
    if 2 * len(numbers) > len(sample):
        low, high = numbers.quantile(0.1) or 0, numbers.quantile(0.9) or 0
        return (
            "epoch"
            if any(
                3 * EARLIEST_EPOCH < low / k <= high / k < min(2.2e9, 1.1 * low / k)
                for k in (1, 1e3, 1e6, 1e9)
            )
            else None
        )
    if sample.dtype != pl.String:
        return None
    if _share(sample, r"^\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[aApP][mM])?$") > 0.5:
        return "clock"
    date = (
        r"(?i)^(\w+,? )?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|"
        r"[a-z]{3,9}\.? +\d\d?,? \d+|\d{8}T\d+)"
    )
    if _share(sample, r"^\d{1,3}(\.\d{3})+$") > 0.5 or _share(sample, date + r"([^.\d]|$)") <= 0.5:
        return None
    return "date" if _share(sample, date + r"( 00:00:00)?$") == 1 else "full"


def _is_numeric(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_numeric() and cells.null_count() < len(cells)
    sample = _sample(cells).head(SAMPLE // 4)
    codes = (
        _share(sample, r"^\d{1,3}(\.\d{1,3}){3}$") > 0.5 and _share(sample, r"^\d+(\.\d{3})+$") < 1
    )
    values = sum(
        is_value(cell) and not re.search(r"\d[-/:]\d|^[a-zA-Z]{3}.*\d", cell) for cell in sample
    )
    return not codes and 2 * values > len(sample)


def _counts_rows(cells: pl.Series) -> bool:
    numbers = cells.head(SAMPLE).cast(pl.Float64, strict=False).drop_nulls()
    return (
        len(numbers) > 2
        and numbers.diff().abs().drop_nulls().eq(1).all()
        and numbers.n_unique() == len(numbers)
    )


def _is_axis(table: Table) -> bool:
    """Whether an unnamed first column climbs in even steps, and is more than a row number."""
    first = table.frame["column 1"]
    steps = first.head(SAMPLE).cast(pl.Float64, strict=False).drop_nulls().diff().drop_nulls()
    if (
        len(steps) < 8
        or len(table.names) < 2
        or table.names[1] != "column 2"
        or _counts_rows(first)
    ):
        return False
    usual = steps.quantile(0.5) or 0
    return usual > 0 and ((steps / usual - 1).abs() < 0.01).sum() > 0.9 * len(steps)
