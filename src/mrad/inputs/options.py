"""The options that every reader takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TypedDict

from mrad._base.units import NANOSECONDS, parse_duration
from mrad._base.validation import check_choice
from mrad.series.clock import find_zone

Moment = str | float | datetime


class ReadOptions(TypedDict, total=False):
    column: str | Sequence[str] | None
    time: str | None
    bin: str | float | timedelta | None
    by: str | Sequence[str] | None
    counter: bool | None
    timezone: str | None
    start: Moment | None
    end: Moment | None
    dates: str | None
    decimal: str | None
    query: str | None
    field: str | Sequence[str] | None
    header: str | Sequence[str] | None
    ca_file: str | None


@dataclass(frozen=True)
class Options:
    """`ReadOptions`, checked. `step` is the width of a bin in nanoseconds."""

    columns: tuple[str, ...] = ()
    time: str | None = None
    step: int | None = None
    by: tuple[str, ...] = ()
    counter: bool | None = None
    timezone: str | None = None
    start: Moment | None = None
    end: Moment | None = None
    dates: str | None = None
    decimal: str | None = None
    query: str | None = None
    fields: tuple[str, ...] = ()
    headers: tuple[str, ...] = field(default=(), repr=False)
    ca_file: str | None = None

    @classmethod
    def of(cls, given: ReadOptions) -> "Options":
        if unknown := set(given) - set(ReadOptions.__annotations__):
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        if zone := given.get("timezone"):
            find_zone(zone)
        if dates := given.get("dates"):
            check_choice("dates", dates, ("day-first", "month-first"))
        if decimal := given.get("decimal"):
            check_choice("decimal", decimal, ("point", "comma"))
        width = given.get("bin")
        return cls(
            _names(given.get("column")),
            given.get("time"),
            None if width is None else round(parse_duration(width) * NANOSECONDS),
            _names(given.get("by")),
            given.get("counter"),
            zone,
            given.get("start"),
            given.get("end"),
            dates,
            decimal,
            given.get("query"),
            _names(given.get("field")),
            _names(given.get("header")),
            given.get("ca_file"),
        )


def _names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names or ()))
