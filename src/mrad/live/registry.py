"""The monitors of one source: which series have one, how it begins, and its share of the budget."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import InputError
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.incidents.alerts import SeriesAlert
from mrad.live.settings.policy import Policy
from mrad.live.sources.memory import Memory
from mrad.monitor.feedback import Feedback
from mrad.monitor.monitor import Monitor
from mrad.series import Series, Traffic
from mrad.series.clock import Clock

# This many monitors are fitted in the same bin. Each further lot lags by another share.
TOGETHER = 32
GOLDEN = 0.618
# A series that has been idle for fewer bins keeps its place.
LEAST_IDLE = 2


@dataclass
class Watched:
    """`firing` is the alert of its incident. `heard` is the bin after its last with a value.

    `active` of its bins had traffic, and `idle` have had none since. `pause` is the most bins that
    it has been without a value, and `over` says for how many more it counts as above its ceiling.
    """

    monitor: Monitor
    firing: SeriesAlert | None = None
    name: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    unit: str = ""
    heard: int = 0
    pause: int = 0
    active: int = 0
    idle: int = 0
    over: int = 0

    @property
    def is_spare(self) -> bool:
        """Whether it has been idle for longer than it was ever active."""
        return self.idle > max(self.active, LEAST_IDLE) and not self.firing

    def blank(self) -> Series:
        """Its name, labels, unit and clock."""
        return Series(np.zeros(0), self.monitor.clock, self.name, self.labels, (), self.unit)

    def note(self, values: Floats) -> None:
        """The latest bins, which its monitor has taken."""
        bins = self.monitor.bins
        if len(values) == 1 and values[0] > 0:  # The usual case, which must be quick.
            self.pause = max(self.pause, bins - 1 - self.heard)
            self.heard, self.active, self.idle = bins, self.active + 1, 0
            return
        known, busy = (
            np.flatnonzero(~np.isnan(values)) + bins - len(values),
            np.flatnonzero(np.nan_to_num(values)),
        )
        if len(known):
            gaps = np.diff(known, prepend=self.heard - 1 if self.heard else known[0]) - 1
            self.pause, self.heard = max(self.pause, int(gaps.max())), int(known[-1]) + 1
        self.active += len(busy)
        self.idle = len(values) - 1 - int(busy[-1]) if len(busy) else self.idle + len(values)


class SeriesRegistry(dict[str, Watched]):
    """By title. New monitors learn from `training`, or from their first stretch if `learn_first`.

    A `silent` registry says nothing, and its monitors look for rises only.
    """

    def __init__(
        self, policy: Policy, memory: Memory, say: Callable[[str], None], silent: bool = False
    ) -> None:
        super().__init__()
        self.policy = policy
        self.memory = memory
        self._silent = silent
        self._say = (lambda _: None) if silent else say
        self.training: Traffic | None = None
        self.learn_first = False
        self.spare = set[str]()
        self._sharing = 1
        self.step: int | None = None

    def admit(self, series: Series) -> Watched | None:
        """None if there is no room. An idle series makes room for an active one."""
        if len(self) >= self.policy.most and self.spare and np.nansum(series.values):
            self.pop(self.spare.pop(), None)
        if len(self) >= self.policy.most:
            return None
        new = self[series.title] = Watched(
            self._new_monitor(series), None, series.name, series.labels, series.unit
        )
        Feedback(new.monitor).stagger((len(self) - 1) // TOGETHER * GOLDEN % 1)
        if self.policy.total:
            self.retune(self.values() if len(self) > self._sharing else [new])
        return new

    def retune(self, among: Iterable[Watched]) -> None:
        """The number of series is rounded up, so that not each new one moves every threshold."""
        while self._sharing < len(self):
            self._sharing += max(self._sharing // 4, 1)
        sharing = self._sharing * (1 + bool(self.memory.traffic.search))
        for watched in among:
            Feedback(watched.monitor).retune(
                self._settings(watched.name, watched.labels), self.policy.total, sharing
            )

    def stored(self) -> dict[str, Any]:
        return {
            title: (
                Feedback(w.monitor).stored(),
                w.firing and w.firing.record(),
                {k: v for k, v in vars(w).items() if k not in ("monitor", "firing")},
            )
            for title, w in self.items()
        }

    def restore(self, saved: Mapping[str, Any], path: Path) -> None:
        for title, (stored, firing, *rest) in saved.items():
            monitor = Feedback.restored(stored, path)
            own = (
                rest[0]
                if rest
                else _from_title(title) | {"heard": monitor.bins, "active": monitor.bins}
            )
            self[title] = Watched(monitor, firing and SeriesAlert.of_record(firing), **own)
        self.retune(self.values())

    def _settings(self, name: str, labels: Mapping[str, str]) -> dict[str, Any]:
        settings = self.policy.settings_of(name, labels)
        return (
            settings | {"direction": "up"}
            if self._silent and settings["direction"] == "both"
            else settings
        )

    def _new_monitor(self, series: Series) -> Monitor:
        clock = series.clock or (Clock(0, self.step, relative=True) if self.step else None)
        settings = self._settings(series.name, series.labels)
        if self.training:
            titles = self.training.titles
            alone = not (self or series.labels or self.memory.table.measures > 1)
            if series.title in titles or (alone and len(titles) == 1):
                trace = self.training[series.title if series.title in titles else 0]
                if not clock and trace.clock:
                    clock = trace.clock.skip(len(trace))
                return Monitor.fit(trace, clock=clock, **settings)
            self._say(f"warning: the training input has no series {series.title}")
        if self.learn_first and (known := len(series) - series.missing_bins) >= LEAST_BINS:
            try:
                monitor = Monitor.fit(series, **settings)
            except InputError as error:
                warn(str(error))
            else:
                self._say(f"learned {series.title} from {series.duration(known)} of history")
                return monitor
        monitor = Monitor(clock=clock, **settings)
        if len(self) < TOGETHER:
            wait = replace(series, clock=clock).duration(monitor.warming_up)
            self._say(f"{series.title} is warming up, and can alert after {wait}")
        return monitor


def _from_title(title: str) -> dict[str, Any]:
    """State format 1 knows a series by its title alone."""
    name, _, rest = title.partition("{")
    pairs = (pair.partition("=") for pair in rest.removesuffix("}").split(",") if "=" in pair)
    return {"name": name, "labels": {label: value for label, _, value in pairs}}
