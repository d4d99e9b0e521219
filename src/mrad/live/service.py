"""A monitor for each series of a source, with their alerts and their saved state."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from time import time
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.atomic import remove_drafts
from mrad._base.errors import InputError, StateError
from mrad._base.units import parse_duration
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.detection.filters import Filters
from mrad.inputs.records import MEASURES
from mrad.live.sinks.webhook import Record, Webhook
from mrad.live.sources.feed import Account, Context, Feed, News
from mrad.live.sources.memory import Memory
from mrad.monitor import storage
from mrad.monitor.monitor import Monitor
from mrad.monitor.settings import MOST_HISTORY, Length
from mrad.report.records import plain
from mrad.report.text import who
from mrad.results.alert import Alert
from mrad.series import Series, Traffic
from mrad.series.clock import Clock

KIND = "watch"
# This many monitors are fitted in the same bin. Each further lot lags by another share.
TOGETHER, GOLDEN = 32, 0.618
# A series that has been idle for fewer bins keeps its place.
LEAST_IDLE = 2


@dataclass
class Watched:
    monitor: Monitor
    firing: Record | None = None
    # How many of its bins had traffic, and how many have had none since the last of those.
    active: int = 0
    idle: int = 0

    @property
    def is_spare(self) -> bool:
        """Whether it has been idle for longer than it was ever active."""
        return self.idle > max(self.active, LEAST_IDLE) and not self.firing


@dataclass
class Watch:
    """`settings` are for new monitors. `identity` holds the options that saved state must share."""

    settings: dict[str, Any]
    identity: dict[str, Any]
    most: int
    say: Callable[[str], None]
    path: Path | None = None
    training: Traffic | None = None
    learn_first: bool = False
    step: int | None = None
    watched: dict[str, Watched] = field(default_factory=dict)
    memory: Memory = field(init=False)
    counts: Counter[str] = field(default_factory=Counter)
    sinks: list[Webhook] = field(default_factory=list)
    undelivered: dict[str, list[Record]] = field(default_factory=dict)
    last_bin: float = 0.0
    # The budget of all series together, and the number of series that it is now divided among.
    total: Length | None = None
    search: bool = True
    networks: tuple[str, ...] = ()
    # The alerts of the search that are firing, by title.
    sighted: dict[str, Record] = field(default_factory=dict)
    _sharing: int = 1
    _spare: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.memory = Memory(self.most)

    def resume(self) -> None:
        if self.path:
            remove_drafts(self.path)
        if self.path and self.path.exists() and self.path.stat().st_size:
            saved = storage.read_state(self.path, KIND)
            try:
                identity, self.memory, self.undelivered = (
                    saved["identity"],
                    Memory.restored(saved["feed"], self.most),
                    saved["undelivered"],
                )
                for title, (monitor, firing) in saved["watched"].items():
                    self.watched[title] = Watched(Monitor._restored(monitor, self.path), firing)
                    self.watched[title].active = self.watched[title].monitor.bins
                self.sighted = saved.get("sighted", {})
            except (KeyError, TypeError) as error:
                raise storage.damaged(self.path, error) from None
            if changed := [
                name for name, value in self.identity.items() if identity.get(name) != value
            ]:
                raise StateError(
                    f"{self.path} was saved with another --{changed[0]}; use the same, or another "
                    "--state"
                )
            self._share_budget(self.watched.values())
            self.say(f"resumed {len(self.watched):,} series from {self.path}")

    def save(self) -> None:
        if self.path:
            state = {
                "identity": self.identity,
                "feed": self.memory.stored(),
                "undelivered": self.undelivered
                | {sink.name: sink.waiting() for sink in self.sinks},
                "sighted": self.sighted,
                "watched": {
                    title: (w.monitor._stored(), w.firing) for title, w in self.watched.items()
                },
            }
            storage.write_state(self.path, KIND, state)

    def context(self) -> Context:
        """What its feed needs. Of a total budget the search has half, and the monitors the rest."""
        settings, search = dict(self.settings), self.search and self.settings["method"] != "paper"
        if self.total:
            total = str(self.total)
            settings["false_alarm_every"] = (
                2 * int(total) if total.isdecimal() else f"{2 * parse_duration(total):f}s"
            )
        resumed, trained = frozenset(self.watched), bool(self.training)
        return Context(
            self.memory,
            self.counts,
            resumed,
            trained,
            self.watched,
            search,
            self.networks,
            settings,
        )

    def take(self, news: News, feed: Feed) -> None:
        if isinstance(news, Series):
            self.update(news, feed)
            return
        series, alert = news.series, news.alert
        if alert.status == "firing":
            limits = {
                name: self.settings[name] for name in ("direction", "min_effect", "min_severity")
            }
            learned = (
                w for m in MEASURES if (w := self.watched.get(replace(series, name=m).title))
            )
            if any(not w.monitor.warming_up for w in learned) or not Filters.of(
                series.bin_seconds, min_duration=None, **limits
            ).admit(alert, 1):
                return
            self.sighted[series.title] = self._told(series, alert, news.account, None)
        elif series.title in self.sighted:
            self._told(series, alert, news.account, self.sighted.pop(series.title))

    def update(self, series: Series, feed: Feed) -> None:
        """Take the next stretch of a series. Bins since the last one are missing."""
        self.last_bin, values, title = time(), series.values, series.title
        if title not in self.watched:
            if len(self.watched) >= self.most and self._spare and np.nansum(values):
                self._drop(self._spare.pop())
            if len(self.watched) >= self.most:
                if not self.counts["unwatched"]:
                    warn(
                        f"there are over {self.most} series, and {series.title} is not watched; "
                        "raise --max-series"
                    )
                self.counts["unwatched"] += len(series)
                return
            self.watched[series.title] = new = Watched(self._new_monitor(series))
            new.monitor._schedule.stagger((len(self.watched) - 1) // TOGETHER * GOLDEN % 1, 0)
            if self.total:
                self._share_budget(
                    self.watched.values() if len(self.watched) > self._sharing else [new]
                )
        watched = self.watched[title]
        monitor, alerts, notice = watched.monitor, [], watched.monitor.notice
        if series.clock and monitor.clock:
            ahead = (
                round((series.clock.start_ns - monitor.clock.start_ns) / monitor.clock.step_ns)
                - monitor.bins
            )
            for first in range(0, ahead, MOST_HISTORY):
                alerts += monitor.update(np.full(min(ahead - first, MOST_HISTORY), np.nan))
            values = values[max(-ahead, 0) :]
        for alert in alerts + monitor.update(float(values[0]) if len(values) == 1 else values):
            self._raise(watched, series, alert, feed)
        if series.labels:
            self._note_activity(title, values)
        if monitor.notice is not notice:
            self.counts["notices"] += 1
            self.say(f"{series.title}: {monitor.notice}")

    def _note_activity(self, title: str, values: Floats) -> None:
        watched = self.watched[title]
        if len(values) == 1 and values[0] > 0:
            watched.active, watched.idle = watched.active + 1, 0
        else:
            busy = np.flatnonzero(np.nan_to_num(values))
            watched.active += len(busy)
            watched.idle = (
                len(values) - 1 - int(busy[-1]) if len(busy) else watched.idle + len(values)
            )
        (self._spare.add if watched.is_spare else self._spare.discard)(title)

    def _drop(self, title: str) -> None:
        del self.watched[title]
        self.memory.traffic.groups.pop(title, None)

    def _share_budget(self, among: Iterable[Watched]) -> None:
        """The number of series is rounded up, so that not each new one moves every threshold."""
        while self._sharing < len(self.watched):
            self._sharing += max(self._sharing // 4, 1)
        for watched in among:
            watched.monitor._retune(
                self.settings, self.total, self._sharing * (1 + bool(self.memory.traffic.search))
            )

    def _new_monitor(self, series: Series) -> Monitor:
        clock = series.clock or (Clock(0, self.step, relative=True) if self.step else None)
        if self.training:
            titles = self.training.titles
            alone = not (self.watched or series.labels or self.memory.table.measures > 1)
            if series.title in titles or (alone and len(titles) == 1):
                trace = self.training[series.title if series.title in titles else 0]
                if not clock and trace.clock:
                    clock = trace.clock.skip(len(trace))
                return Monitor.fit(trace, clock=clock, **self.settings)
            warn(f"the training input has no series {series.title}")
        if self.learn_first and len(series) - series.missing_bins >= LEAST_BINS:
            try:
                monitor = Monitor.fit(series, **self.settings)
            except InputError as error:
                warn(str(error))
            else:
                self.say(
                    f"learned {series.title} from "
                    f"{series.duration(len(series) - series.missing_bins)} of history"
                )
                return monitor
        monitor = Monitor(clock=clock, **self.settings)
        wait = replace(series, clock=clock).duration(monitor.warming_up)
        if len(self.watched) < TOGETHER:
            self.say(f"{series.title} is warming up, and can alert after {wait}")
        return monitor

    def _raise(self, watched: Watched, series: Series, alert: Alert, feed: Feed) -> None:
        clock = watched.monitor.clock
        account = feed.account(series, alert, clock.start_ns if clock else 0)
        record = self._told(series, alert, account, watched.firing)
        watched.firing = record if alert.status == "firing" else None

    def _told(
        self, series: Series, alert: Alert, account: Account, firing: Record | None
    ) -> Record:
        record: Record = {
            "series": series.name,
            "labels": dict(series.labels),
            "title": series.title,
        }
        record |= vars(alert) | plain(account) | {"sent": datetime.now(UTC).isoformat()}
        if record.pop("ordinary"):
            record["severity"] = "minor"
        record["who"] = account.attribution and who(account.attribution)
        if firing and not account.attribution:
            record |= {
                name: firing.get(name) for name in ("attribution", "who", "diagnosis", "scope")
            }
        self.counts["alerts"] += 1
        print(json.dumps(record, allow_nan=False), flush=True)
        for sink in self.sinks:
            sink.send(record)
        return record
