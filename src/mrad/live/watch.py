"""One source: its series go to their monitors, and come out as alerts."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import StateError
from mrad._base.quantities import parse_amount
from mrad._base.units import parse_duration
from mrad._base.warnings import warn
from mrad.detection.filters import Filters
from mrad.incidents.alerts import SeriesAlert, Told
from mrad.incidents.ongoing import Ongoing, Span
from mrad.incidents.tracker import Tracker
from mrad.incidents.wording import NO_DATA
from mrad.inputs.records import MEASURES
from mrad.live import guards
from mrad.live.excuses import Excuse, Excuses
from mrad.live.records import axis, in_source_time, series_alert, timed
from mrad.live.registry import SeriesRegistry, Watched
from mrad.live.settings.policy import Policy
from mrad.live.sources.feed import Account, Context, Feed, Late, News, Sighting
from mrad.live.sources.memory import Memory
from mrad.live.sources.streams import FinishedFeed
from mrad.live.wall_clock import WallClock
from mrad.monitor.feedback import Feedback
from mrad.monitor.settings import MOST_HISTORY
from mrad.results.alert import Alert
from mrad.results.event import Diagnosis
from mrad.results.severity import is_outage
from mrad.results.terms import Direction, Severity, Status
from mrad.series import Series

# An alert of the late records' monitors is told if late records make this share of its excess.
MOSTLY_LATE = 0.5


class Watch:
    """New alerts gather in `told`. `sighted` has those that are firing and have no monitor."""

    def __init__(self, policy: Policy, say: Callable[[str], None], wall: WallClock) -> None:
        self.wall = wall
        self.policy = policy
        self.say = say
        self.memory = Memory(policy.most)
        self.watched = SeriesRegistry(policy, self.memory, say)
        self.shadows = SeriesRegistry(policy, self.memory, say, silent=True)
        self.tracker = Tracker(self._salt)
        self.counts = Counter[str]()
        self.sighted: dict[str, SeriesAlert] = {}
        self.told: list[Told] = []
        self.excuses = Excuses()
        # When a bin last closed by this machine's clock; and the end of that bin by the stream's.
        self.last_bin = 0.0
        self.now = 0
        self._checked = 0
        self.feed: Feed = FinishedFeed(Context(self.memory))
        self.trouble = ""

    @property
    def _salt(self) -> str:
        return f"{self.policy.source.name} {self.policy.source.query} {self.policy.labels}"

    def context(self) -> Context:
        """What its feed needs. Of a total budget the search has half, and the monitors the rest."""
        policy, settings = self.policy, dict(self.policy.settings)
        if total := policy.total and str(policy.total):
            settings["false_alarm_every"] = (
                2 * int(total) if total.isdecimal() else f"{2 * parse_duration(total):f}s"
            )
        resumed, trained = frozenset(self.watched), bool(self.watched.training)
        return Context(
            self.memory,
            self.counts,
            resumed,
            trained,
            self.watched,
            policy.search,
            policy.networks,
            settings,
            lambda name, labels: policy.settings_of(name, labels)["min_duration"],
            self.wall,
        )

    def qualified(self) -> list[tuple[str, Watched]]:
        """Its series, with the name of the source before each title if it has one."""
        prefix = f"{self.policy.source.name}/".lstrip("/")
        return [(prefix + title, watched) for title, watched in list(self.watched.items())]

    def adopt(self, policy: Policy) -> None:
        """New settings, with all that was learned."""
        self.policy = self.watched.policy = self.shadows.policy = policy
        self.memory.most = policy.most
        for registry in (self.watched, self.shadows):
            registry.retune(registry.values())
        self.feed.adopt(self.context())

    def stored(self) -> dict[str, Any]:
        return {
            "identity": self.policy.identity,
            "feed": self.memory.stored(),
            "watched": self.watched.stored(),
            "shadows": self.shadows.stored(),
            "sighted": {key: alert.record() for key, alert in self.sighted.items()},
            "excuses": list(map(vars, self.excuses)),
            "incidents": [incident.record() for incident in self.tracker.incidents],
        }

    def restore(self, saved: dict[str, Any], path: Path) -> None:
        if changed := [
            name
            for name, value in self.policy.identity.items()
            if saved["identity"].get(name) != value
        ]:
            raise StateError(
                f"{path} was saved with another --{changed[0]}; use the same, or another --state"
            )
        self.memory = self.watched.memory = self.shadows.memory = Memory.restored(
            saved["feed"], self.policy.most
        )
        self.watched.restore(saved["watched"], path)
        self.shadows.restore(saved.get("shadows", {}), path)
        tolerated = {title: Feedback(w.monitor).tolerated for title, w in self.watched.items()}
        self.excuses = Excuses.restored(saved, tolerated)
        self.sighted = {
            key: SeriesAlert.of_record(record) for key, record in saved.get("sighted", {}).items()
        }
        self.tracker = Tracker(self._salt, map(Ongoing.of_record, saved.get("incidents", ())))
        for watched in self.watched.values() if "incidents" not in saved else ():
            if watched.firing:
                self.tracker.add(self.as_told(watched.firing))

    def as_told(self, alert: SeriesAlert) -> Told:
        """For an alert of the first release, which had no incidents."""
        watched = self.watched.get(alert.title)
        return timed(alert, alert.title, watched.blank() if watched else Series(np.zeros(0)))

    def take(self, news: News) -> None:
        if self.excuses and self.now:
            self.withdraw(self.excuses.lapsed(self.now))
        if isinstance(news, Sighting):
            self._sight(news)
        elif not isinstance(news, Late):
            self.update(news)
        elif news.series.title in self.watched:
            self._shadow(news.series)

    def update(self, series: Series) -> None:
        """Take the next stretch of a series. Bins since the last one are missing."""
        self.last_bin, title = self.wall.time(), series.title
        if not (watched := self.watched.get(title) or self.watched.admit(series)):
            if not self.counts["unwatched"]:
                warn(
                    f"there are over {self.policy.most} series, and {title} is not watched; raise "
                    "--max-series"
                )
            self.counts["unwatched"] += len(series)
            return
        notice, heard, watched.unit = watched.monitor.notice, watched.heard, series.unit
        for alert in self._stepped(watched, series):
            self._raise(watched, alert, self._account(watched, alert, False), title)
        if (
            self.sighted
            and watched.heard > heard
            and (gone := self.sighted.pop(f"{title} absent", None))
        ):
            back = watched.monitor.bins - len(series) + int(np.argmax(~np.isnan(series.values)))
            self._tell(
                watched.blank(),
                guards.resolved(watched.blank(), gone.alert, back, back),
                Account(),
                f"{title} absent",
                gone,
            )
        if series.labels:
            (self.watched.spare.add if watched.is_spare else self.watched.spare.discard)(title)
        if watched.monitor.notice is not notice:
            self.counts["notices"] += 1
            self.say(f"{title}: {watched.monitor.notice}")

    def check_presence(self) -> None:
        """Tell of the series that have stopped while the source went on."""
        self.now = max(self.now, self.feed.reached)
        if self.now == self._checked or not self.feed.may_lose_series:
            return
        self._checked = self.now
        for title, watched in list(self.watched.items()):
            if (clock := watched.monitor.clock) and guards.has_vanished(
                watched, bins := (self.now - clock.start_ns) // clock.step_ns
            ):
                self._vanished(title, watched, bins)

    def excuse(self, incident: str, title: str, span: Span) -> None:
        """An alert was normal. It ends, and for a while one like it will not fire."""
        self.excuses.grant(incident, title, span, self.now)
        for key, watched in self._monitors(title).items():
            for alert in Feedback(watched.monitor).excuse(span.start, span.end, span.outage):
                self._raise(watched, alert, Account(), key)
        for key, fired in list(self.sighted.items()):
            if (fired.title, fired.alert.start_bin) == (title, span.start):
                self._close(key, self.sighted.pop(key))
        self._tolerate(title)

    def withdraw(self, excuses: list[Excuse]) -> None:
        for excuse in excuses:
            self.excuses.remove(excuse)
            self._tolerate(excuse.title)

    def forbid(self, title: str, span: Span) -> None:
        """Nothing is ever to be learned from an alert."""
        if watched := self.watched.get(title):
            Feedback(watched.monitor).forbid(span.start, span.end)
        self._forbid_episodes(title, True)

    def undo(self, incident: str, title: str, span: Span) -> None:
        """Take back what was said of an alert."""
        self.withdraw([excuse for excuse in self.excuses if excuse.incident == incident])
        for watched in self._monitors(title).values():
            Feedback(watched.monitor).undo(span.start, span.end)
        self._forbid_episodes(title, False)

    def _forbid_episodes(self, title: str, forbidden: bool) -> None:
        for episode in getattr(self.memory.traffic.search, "open", ()):
            if title.endswith(Series(np.zeros(0), None, "", episode.finding.group.labels).title):
                episode.forbidden = forbidden

    def _monitors(self, title: str) -> dict[str, Watched]:
        """A series' own, and that of its late records, by the keys of their alerts."""
        both = {title: self.watched.get(title), f"{title} late": self.shadows.get(title)}
        return {key: watched for key, watched in both.items() if watched}

    def _tolerate(self, title: str) -> None:
        sizes = [self.excuses.tolerated(title, way) for way in (Direction.DOWN, Direction.UP)]
        for watched in self._monitors(title).values():
            Feedback(watched.monitor).tolerated[:] = sizes

    def _close(self, key: str, fired: SeriesAlert) -> None:
        """End an alert that has no monitor, now."""
        if watched := self.watched.get(fired.title):
            series = watched.blank()
        else:
            clock = next((watched.monitor.clock for watched in self.watched.values()), None)
            first = self.memory.traffic.first or 0
            series = Series(np.zeros(0), clock and replace(clock, start_ns=first * clock.step_ns))
        origin, step = axis(series.clock)
        end = max((self.now - origin) // step, fired.alert.start_bin + 1)
        alert = replace(guards.resolved(series, fired.alert, end, end - 1), accepted=True)
        self.told.append(timed(replace(fired, alert=alert), key, series))

    def _vanished(self, title: str, watched: Watched, bins: int) -> None:
        series, key, feedback = watched.blank(), f"{title} absent", Feedback(watched.monitor)
        if gone := self.sighted.get(key):
            if bins - watched.heard >= feedback.patience:
                alert = replace(guards.resolved(series, gone.alert, bins, bins - 1), accepted=True)
                self._tell(series, alert, Account(), key, self.sighted.pop(key))
                del self.watched[title]
            return
        if self._is_muted(series, bins - 1):
            return
        for alert in feedback.abandon():
            self._raise(watched, alert, Account(), title)
        alert = guards.absence(watched, bins)
        if self._admits(series, alert):
            evidence = f"{title} has had no value since {alert.start}, while its source went on."
            self.sighted[key] = self._tell(
                series, alert, Account(None, Diagnosis(NO_DATA, evidence)), key, None
            )

    def _stepped(self, watched: Watched, series: Series, late: bool = False) -> Iterator[Alert]:
        monitor, values, policy = watched.monitor, series.values, self.policy
        if (policy.plan.maintenance or policy.mutes) and (
            muted := policy.muted(series.name, series.labels, series.clock, len(values))
        ) is not None:
            values = np.where(muted, np.nan, values)
            watched.heard = (
                max(watched.heard, monitor.bins + len(values)) if muted[-1] else watched.heard
            )
        if series.clock and (clock := monitor.clock):
            ahead = round((series.clock.start_ns - clock.start_ns) / clock.step_ns) - monitor.bins
            for first in range(0, ahead, MOST_HISTORY):
                yield from monitor.update(np.full(min(ahead - first, MOST_HISTORY), np.nan))
            values = values[max(-ahead, 0) :]
        yield from monitor.update(float(values[0]) if len(values) == 1 else values)
        watched.note(values)
        if not late:
            origin, step = axis(watched.monitor.clock)
            self.now = max(self.now, origin + monitor.bins * step)
            if policy.plan.rule or watched.over:
                self._check_ceiling(watched, values)

    def _check_ceiling(self, watched: Watched, values: Floats) -> None:
        series, given = watched.blank(), self.policy.ruled("ceiling", watched.name, watched.labels)
        ceiling = np.inf if given is None else parse_amount(given, series.unit, series.bin_seconds)
        key = f"{series.title} ceiling"
        for over, at, value in guards.crossings(watched, values, ceiling):
            if over:
                alert = guards.firing(watched, Direction.UP, at, at, value, ceiling)
                account = self._account(watched, alert, False)
                told = Diagnosis(
                    "over its ceiling",
                    f"{series.title} passed its ceiling of {series.amount(ceiling)}.",
                )
                self.sighted[key] = self._tell(
                    series,
                    alert,
                    replace(account, diagnosis=account.diagnosis or told, ordinary=False),
                    key,
                    None,
                )
            elif fired := self.sighted.pop(key, None):
                self._tell(
                    series,
                    guards.resolved(series, fired.alert, at + 1 - guards.CALM, at),
                    Account(),
                    key,
                    fired,
                )

    def _shadow(self, series: Series) -> None:
        for title in [title for title in self.shadows if title not in self.watched]:
            del self.shadows[title]
        self.shadows.training = self.watched.training
        if watched := self.shadows.get(series.title) or self.shadows.admit(series):
            for alert in self._stepped(watched, series, late=True):
                account = self._account(watched, alert, True)
                if watched.firing or (
                    alert.status == Status.FIRING and account.late >= MOSTLY_LATE
                ):
                    self._raise(watched, alert, account, f"{series.title} late")

    def _sight(self, news: Sighting) -> None:
        series, alert, key = (
            news.series,
            news.alert,
            news.series.title + " late" * news.late + " found",
        )
        if alert.status != Status.FIRING:
            if key in self.sighted:
                self._tell(series, alert, news.account, key, self.sighted.pop(key))
            return
        own = (self.watched.get(replace(series, name=name).title) for name in MEASURES)
        learned = any(watched and not watched.monitor.warming_up for watched in own)
        small = abs(alert.observed - alert.expected) <= self.excuses.tolerated(
            series.title, alert.direction
        )
        excused = small and not is_outage(alert.observed, alert.expected)
        unneeded = learned or excused or (news.late and news.account.late < MOSTLY_LATE)
        if (
            not unneeded
            and not self._is_muted(series, alert.raised_bin)
            and self._admits(series, alert)
        ):
            self.sighted[key] = self._tell(series, alert, news.account, key, None)

    def _admits(self, series: Series, alert: Alert) -> bool:
        settings = self.policy.settings_of(series.name, series.labels)
        names = "direction", "min_effect", "min_severity", "min_score"
        limits = {name: settings[name] for name in names}
        return Filters.of(series.bin_seconds, min_duration=None, **limits).admit(alert, 1)

    def _is_muted(self, series: Series, at: int) -> bool:
        muted = self.policy.muted(
            series.name, series.labels, series.clock and series.clock.skip(at), 1
        )
        return muted is not None and bool(muted[0])

    def _account(self, watched: Watched, alert: Alert, late: bool) -> Account:
        return self.feed.account(watched.blank(), alert, axis(watched.monitor.clock)[0], late)

    def _raise(self, watched: Watched, alert: Alert, account: Account, key: str) -> None:
        if (
            alert.status == Status.FIRING
            and account.ordinary
            and self.policy.settings_of(watched.name, watched.labels)["min_severity"]
            != Severity.MINOR
        ):
            return
        if alert.status == Status.FIRING or watched.firing:
            record = self._tell(watched.blank(), alert, account, key, watched.firing)
            watched.firing = record if alert.status == Status.FIRING else None

    def _tell(
        self, series: Series, alert: Alert, account: Account, key: str, firing: SeriesAlert | None
    ) -> SeriesAlert:
        """An alert that resolves with no account of its own keeps that of its `firing` one."""
        cause = firing if firing and not account.attribution else account
        alert = in_source_time(series, alert, *self.feed.skew(series.title))
        named = series_alert(series, alert, cause, self.policy.labels, self.wall.now())
        self.counts["alerts"] += 1
        self.told.append(timed(named, key, series))
        return named
