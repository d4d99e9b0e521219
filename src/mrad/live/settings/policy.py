"""What a plan means for the series of one source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrad._base.arrays import Flags
from mrad._base.units import NANOSECONDS, parse_duration
from mrad.live.settings.plan import DEFAULTS, MOST_SERIES, Plan, Rule, SourcePlan, Window
from mrad.series.clock import Clock
from mrad.traffic.explanation import parse_networks


@dataclass
class Policy:
    """`mutes` are the maintenance windows that the operator has set on the page."""

    plan: Plan = field(default_factory=Plan)
    source: SourcePlan = field(default_factory=SourcePlan)
    mutes: list[Window] = field(default_factory=list)

    def __post_init__(self) -> None:
        own = self.plan.learning(self.source)
        self.settings = DEFAULTS | own.chosen()
        self.total, self.most = own.total_false_alarm_every, own.max_series or MOST_SERIES
        self.search = own.search is not False and self.settings["method"] != "paper"
        self.networks, self.labels = (
            parse_networks(self.plan.networks),
            self.plan.labels | self.source.labels,
        )

    @property
    def identity(self) -> dict[str, Any]:
        """The options that a saved state must share."""
        reading = self.source.reading
        lists = {
            name: [reading[name]] for name in ("by", "column") if isinstance(reading[name], str)
        }
        return (
            {name: reading[name] for name in ("bin", "by", "column", "query")}
            | lists
            | {"method": self.settings["method"]}
        )

    def rules(self, name: str, labels: Mapping[str, str]) -> list[Rule]:
        """Those for a series. A later one overrides an earlier."""
        return [rule for rule in self.plan.rule if rule.holds(self._seen(name, labels))]

    def settings_of(self, name: str, labels: Mapping[str, str]) -> dict[str, Any]:
        return self.settings | {
            k: v for rule in self.rules(name, labels) for k, v in rule.chosen().items()
        }

    def ruled(self, choice: str, name: str, labels: Mapping[str, str]) -> Any:
        """The `ceiling` or `notify` of a series; None if no rule gives one."""
        given = (getattr(rule, choice) for rule in reversed(self.rules(name, labels)))
        return next((value for value in given if value is not None), None)

    def muted(
        self, name: str, labels: Mapping[str, str], clock: Clock | None, bins: int
    ) -> Flags | None:
        """Which of these bins lie in a maintenance window; None if there is none for the series."""
        windows = [
            w for w in (*self.plan.maintenance, *self.mutes) if w.holds(self._seen(name, labels))
        ]
        if not windows or not clock or clock.relative:
            return None
        starts, flags = clock.instants(bins) / NANOSECONDS, np.zeros(bins, bool)
        for window in windows:
            # Times with no zone are this machine's, in a window and in a source alike.
            shift = 0 if clock.timezone else _offset(window)
            first, last = window.start.timestamp() + shift, window.end.timestamp() + shift
            since = starts + clock.bin_seconds - first
            phase = since % parse_duration(window.every) if window.every else since
            flags |= (since > 0) & (phase < last - first + clock.bin_seconds)
        return flags

    def _seen(self, name: str, labels: Mapping[str, str]) -> dict[str, str]:
        return {**self.labels, "source": self.source.name, "series": name, **labels}


def _offset(window: Window) -> float:
    offset = window.start.astimezone().utcoffset()
    return offset.total_seconds() if offset else 0
