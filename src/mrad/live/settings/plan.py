"""What a service is asked to do, by flags or by a configuration file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mrad._base.http import shown

Length = str | int | None
Words = list[str] | str | None

# The settings of a monitor. The first six may differ from series to series.
MONITOR = (
    "false_alarm_every",
    "direction",
    "min_duration",
    "min_effect",
    "min_severity",
    "min_score",
    "method",
    "warm_up",
    "accept_after",
    "refit_every",
)
READING = (
    "column",
    "time",
    "bin",
    "by",
    "counter",
    "timezone",
    "start",
    "end",
    "dates",
    "decimal",
    "query",
    "field",
    "header",
    "ca_file",
)

MOST_SERIES = 200
DEFAULTS: dict[str, Any] = dict.fromkeys(MONITOR) | {
    "method": "adaptive",
    "direction": "both",
    "min_severity": "minor",
}


@dataclass(kw_only=True)
class Limits:
    """When a series fires. A field that is None leaves the choice to a wider scope."""

    false_alarm_every: Length = None
    direction: str | None = None
    min_duration: Length = None
    min_effect: str | float | None = None
    min_severity: str | None = None
    min_score: float | None = None

    def chosen(self) -> dict[str, Any]:
        return {name: value for name in MONITOR if (value := getattr(self, name, None)) is not None}


@dataclass(kw_only=True)
class Selection:
    """The series whose labels fit these patterns. `series` and `source` count as labels."""

    match: dict[str, str] = field(default_factory=dict)

    def holds(self, labels: Mapping[str, str]) -> bool:
        return all(
            name in labels and fnmatchcase(labels[name], pattern)
            for name, pattern in self.match.items()
        )


@dataclass(kw_only=True)
class Rule(Selection, Limits):
    """A series above its `ceiling` always fires. Its incidents go to `notify` alone, if that is
    set.
    """

    ceiling: str | float | None = None
    notify: list[str] | None = None


@dataclass(kw_only=True)
class Window(Selection):
    """A maintenance window. It comes again `every` so often, if that is given."""

    start: datetime
    end: datetime
    every: str | None = None


@dataclass(kw_only=True)
class Learning(Limits):
    """What may be set for all sources, or for one."""

    method: str | None = None
    warm_up: Length = None
    accept_after: Length = None
    refit_every: Length = None
    total_false_alarm_every: Length = None
    max_series: int | None = None
    search: bool | None = None


@dataclass(kw_only=True)
class SourcePlan(Learning):
    """One of `path`, `replay`, `prometheus` and `listen` says where its data comes from."""

    name: str = ""
    path: str | None = None
    replay: str | None = None
    prometheus: str | None = None
    listen: str | int | None = None
    exporters: list[str] = field(default_factory=list)
    sampling: int | None = None
    # How many times faster than real time a replay runs, once its series are warm.
    speed: float | None = None
    train: str | None = None
    late: str | float | None = None
    labels: dict[str, str] = field(default_factory=dict)
    column: Words = None
    time: str | None = None
    bin: str | float | None = None
    by: Words = None
    counter: bool | None = None
    timezone: str | None = None
    start: str | None = None
    end: str | None = None
    dates: str | None = None
    decimal: str | None = None
    query: str | None = None
    header: Words = None
    ca_file: str | None = None
    field: Words = None

    @property
    def described(self) -> str:
        if self.listen is not None:
            return f"flows on UDP port {str(self.listen).rpartition(':')[2]}"
        if self.prometheus:
            return f"Prometheus at {shown(self.prometheus)}"
        return (
            "standard input"
            if "-" in (self.path, self.replay)
            else Path(self.path or self.replay or "").name
        )

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in READING}


@dataclass(kw_only=True)
class Plan(Learning):
    source: list[SourcePlan] = field(default_factory=list)
    rule: list[Rule] = field(default_factory=list)
    maintenance: list[Window] = field(default_factory=list)
    networks: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    state: str | None = None
    checkpoint_every: str = "1m"
    alertmanager: str | None = None
    webhook: str | None = None
    notify: list[str] = field(default_factory=list)
    metrics: str | int | None = None
    web: str | int | None = None
    web_url: str | None = None
    keep: str = "90d"

    def with_flags(self, flags: "Plan") -> "Plan":
        """A flag that is not at its default overrides the file, or adds to its list."""
        usual = vars(Plan(**DEFAULTS, max_series=MOST_SERIES, search=True))
        for name, value in vars(flags).items():
            if value != usual[name]:
                own = getattr(self, name)
                setattr(
                    self,
                    name,
                    own + value
                    if isinstance(own, list)
                    else own | value
                    if isinstance(own, dict)
                    else value,
                )
        return self

    def learning(self, source: SourcePlan) -> Learning:
        """A source's own choices, and else those for all."""
        names = [entry.name for entry in fields(Learning)]
        own = {name: value for name in names if (value := getattr(source, name)) is not None}
        return Learning(**{name: getattr(self, name) for name in names} | own)
