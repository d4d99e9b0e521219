"""The whole service: its sources, the incidents that they raise, its sinks, and its saved state."""

from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from mrad._base.atomic import remove_drafts
from mrad._base.errors import MradError
from mrad._base.warnings import warn
from mrad.incidents.alerts import SeriesAlert
from mrad.incidents.ongoing import Ongoing
from mrad.incidents.tracker import Tracker
from mrad.live.notices import notice
from mrad.live.settings.plan import Plan, Window
from mrad.live.settings.policy import Policy
from mrad.live.sinks.choice import make_sinks
from mrad.live.sinks.notify import Notifier, notifier_name
from mrad.live.sinks.output import Output
from mrad.live.sinks.sink import Record, Sink
from mrad.live.wall_clock import WallClock
from mrad.live.watch import Watch
from mrad.monitor import storage

KIND = "watch"


class Service:
    """`keepers` hear of each change to an incident. `link` is where the page shows incidents."""

    def __init__(self, plan: Plan, say: Callable[[str], None], wall: WallClock) -> None:
        self.wall = wall
        self.plan = plan
        self.say = say
        self.path = Path(plan.state) if plan.state else None
        self.mutes: list[Window] = []
        self.watches = {
            source.name: Watch(Policy(plan, source, self.mutes), say, wall)
            for source in plan.source
        }
        self.counts = Counter[str]()
        self.sinks = [Output(wall), *make_sinks(plan, wall)]
        self.keepers: list[Callable[[Watch, Ongoing], None]] = []
        self.link: str | None = None
        # What a state holds for sinks and sources that this plan lacks. It is saved again.
        self._undelivered: dict[str, list[Record]] = {}
        self._resting: dict[str, Any] = {}
        self._troubles: dict[str, str] = {}

    def resume(self) -> None:
        if not self.path:
            return
        remove_drafts(self.path)
        if not (self.path.exists() and self.path.stat().st_size):
            return
        saved = storage.read_state(self.path, KIND)
        try:
            self._undelivered, self._resting = saved["undelivered"], saved.get("sources", {})
            self.mutes += [
                Window(
                    match=match,
                    start=datetime.fromisoformat(start),
                    end=datetime.fromisoformat(end),
                )
                for match, start, end in saved.get("mutes", ())
            ]
            if "watched" in saved:
                self._resting[""] = {
                    k: v for k, v in saved.items() if k not in ("undelivered", "sources", "mutes")
                }
            if len(self.watches) == 1 == len(self._resting) and "" in (
                *self._resting,
                *self.watches,
            ):
                self._resting = dict(zip(self.watches, self._resting.values(), strict=True))
            for watch in self.watches.values():
                self.wake(watch)
            self._convert_undelivered()
        except (KeyError, TypeError) as error:
            raise storage.damaged(self.path, error) from None
        self.say(
            f"resumed {sum(len(w.watched) for w in self.watches.values()):,} series from "
            f"{self.path}"
        )

    def wake(self, watch: Watch) -> None:
        """Give a source what was saved of it."""
        if saved := self._resting.pop(watch.policy.source.name, None):
            watch.restore(saved, self.path or Path())

    def rest(self, name: str) -> None:
        """Stop watching a source, and keep what it has learned."""
        self._resting[name] = self.watches.pop(name).stored()

    def connect(self) -> None:
        for sink in self.sinks:
            sink.start(self._undelivered.pop(sink.name, []))

    def replace_sinks(self, wanted: list[Sink]) -> None:
        """One that has not changed goes on. What waits for one that has goes to its successor."""
        running = {(sink.name, getattr(sink, "url", None)): sink for sink in self.sinks[1:]}
        kept = [running.pop((sink.name, getattr(sink, "url", None)), sink) for sink in wanted]
        for sink in running.values():
            sink.close()
            self._undelivered[sink.name] = sink.stored()
        for sink in set(kept) & set(wanted):
            sink.start(self._undelivered.pop(sink.name, []))
        self.sinks = [self.sinks[0], *kept]

    def close(self) -> None:
        for sink in self.sinks:
            sink.close()
        for watch in self.watches.values():
            watch.feed.close()

    def dispatch(self, watch: Watch, finished: bool = False) -> bool:
        """Hand a source's new alerts to the sinks, in the order of time. Says if there were any."""
        told, watch.told, sent = sorted(watch.told, key=lambda one: one.raised), [], False
        for number, one in enumerate(told):
            if not number or one.raised > told[number - 1].raised:
                sent |= self._notify(watch, one.raised - one.step)
            record = one.alert.record() | {"incident": watch.tracker.add(one).id}
            for sink in self.sinks:
                if sink.alerts:
                    sink.send(record)
        return self._notify(watch, None if finished else watch.now) or sent or bool(told)

    def checkpoint(self) -> None:
        """Save, and then let the sinks deliver. A full disk must not stop detection."""
        try:
            self.save()
        except MradError as error:
            self.counts["checkpoint failures"] += 1
            warn(str(error))
        self.flush()

    def flush(self) -> None:
        for sink in self.sinks:
            sink.flush()

    def save(self) -> None:
        """The source with no name has its part at the top, where state format 1 has its only
        one.
        """
        if self.path:
            sources = self._resting | {name: watch.stored() for name, watch in self.watches.items()}
            undelivered = self._undelivered | {sink.name: sink.stored() for sink in self.sinks}
            mutes = [(w.match, w.start.isoformat(), w.end.isoformat()) for w in self.mutes]
            common = {"sources": sources, "undelivered": undelivered, "mutes": mutes}
            storage.write_state(self.path, KIND, sources.pop("", {}) | common)

    def report_troubles(self) -> None:
        for sink in self.sinks:
            if (trouble := sink.trouble) != self._troubles.get(sink.name, ""):
                self.say(f"warning: {trouble}" if trouble else f"{sink.shown} works again")
                self._troubles[sink.name] = trouble

    def _notify(self, watch: Watch, now: int | None) -> bool:
        sent = False
        for news, incident in watch.tracker.notices(now):
            ruled = watch.policy.ruled("notify", incident.series, incident.labels)
            # Whoever heard of an incident also hears of its end.
            names = map(notifier_name, self.plan.notify if ruled is None else ruled)
            incident.audience = sorted({*incident.audience, *names})
            record = notice(news, incident, self.link)
            for sink in self.sinks:
                meant = sink.name in incident.audience or not isinstance(sink, Notifier)
                if meant and not sink.alerts:
                    sink.send(record)
            sent = True
        for incident in watch.tracker.changed.values():
            for keep in self.keepers:
                keep(watch, incident)
        watch.tracker.changed.clear()
        return sent

    def _convert_undelivered(self) -> None:
        """The first release kept alerts for Alertmanager, which now takes notices."""
        waiting, tracker = self._undelivered.get("alertmanager", []), Tracker("")
        if self.watches and (old := [record for record in waiting if "event" not in record]):
            watch, notices = next(iter(self.watches.values())), list[Record]()
            ended = {(r["title"], r["start_bin"]) for r in old if r["status"] == "resolved"}
            for record in old:
                # One that is still firing has an incident already, which is yet to be told.
                if (record["title"], record["start_bin"]) in ended:
                    tracker.add(watch.as_told(SeriesAlert.of_record(record)))
                    notices += [notice(*told, self.link) for told in tracker.notices(None)]
            self._undelivered["alertmanager"] = notices
