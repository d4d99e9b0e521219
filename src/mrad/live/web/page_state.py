"""What an operator can see and do. Every method here runs on the loop's thread."""

from datetime import UTC, datetime, timedelta
from typing import Any

from mrad._base.errors import MradError, ParameterError
from mrad._base.units import NANOSECONDS, parse_duration
from mrad._base.warnings import warn
from mrad.incidents.ongoing import Judged, Ongoing
from mrad.live.excuses import Excuse
from mrad.live.service import Service
from mrad.live.settings.plan import Window
from mrad.live.watch import Watch
from mrad.live.web.history import History
from mrad.monitor.feedback import Feedback
from mrad.monitor.trace import Trace
from mrad.results.terms import Status

# A chart has this many bins at least, and an incident's at most the second number.
SHOWN = 360
MOST_SHOWN = 2000
MOST_LISTED = 500
MOST_MUTES = 200
_INNER = ("firing", "members", "culprits", "heard", "pending", "audience", "superseded", "updates")


class PageState:
    def __init__(self, service: Service, history: History) -> None:
        self._service = service
        self.history = history
        self._drawn: dict[str, object] = {}
        service.keepers.append(self.keep)
        known = {i.id for watch in service.watches.values() for i in watch.tracker.incidents}
        # A kill may have come between the history and the state, and either may be ahead.
        for record in history.find(Status.FIRING):
            if record["id"] not in known:
                history.put(record | {"status": Status.RESOLVED})
        for watch in service.watches.values():
            for incident in watch.tracker.incidents:
                if incident.status == Status.FIRING:
                    self.keep(watch, incident)

    def keep(self, watch: Watch, incident: Ongoing) -> None:
        record = {name: value for name, value in incident.record().items() if name not in _INNER}
        record["source"] = watch.policy.source.name
        record |= {"headline": incident.story.headline, "figures": incident.story.figures}
        stage = incident.status, incident.title
        drawn = self._drawn.pop(incident.id, None) == stage
        trace = None if drawn else self._trace(watch, incident)
        if incident.status == Status.FIRING:
            self._drawn[incident.id] = stage
        try:
            self.history.keep = parse_duration(self._service.plan.keep)
            self.history.put(record, trace.stored() if trace else None)
        except MradError as error:
            warn(str(error))

    def incident_trace(self, name: str) -> Trace | None:
        """Up to now, if it is firing."""
        watch, incident = self._live(name)
        live = (
            watch and incident and incident.status == Status.FIRING and self._trace(watch, incident)
        )
        return (
            live or ((saved := self.history.get(name, "trace")) and Trace.restored(saved)) or None
        )

    def series_trace(self, source: str, title: str) -> Trace:
        watch = self._service.watches[source]
        watched = watch.watched[title]
        return Feedback(watched.monitor).trace(watched.blank(), watched.monitor.bins - SHOWN)

    def overview(self) -> dict[str, Any]:
        service = self._service
        series = [
            self._series(name, title, watch)
            for name, watch in service.watches.items()
            for title in list(watch.watched)[:MOST_LISTED]
        ]
        return {
            "series": sorted(series, key=lambda one: not one["firing"]),
            "sources": [self._source(name, watch) for name, watch in service.watches.items()],
            "sinks": [
                {
                    "name": s.shown,
                    "trouble": s.trouble,
                    "waiting": s.waiting(),
                    "dropped": s.dropped,
                }
                for s in service.sinks
            ],
            "mutes": [
                {"match": w.match, "start": w.start.isoformat(), "end": w.end.isoformat()}
                for w in service.mutes
            ],
            "excuses": [self._excuse(watch, excuse) for watch, excuse in self._excuses()],
            "checkpoint_failures": service.counts["checkpoint failures"],
        }

    def acknowledge(self, name: str) -> None:
        self._amend(name, acknowledged=True)

    def judge(self, name: str, verdict: str) -> None:
        """Say that an incident was "normal", or is "never" to be learned."""
        if verdict not in tuple(Judged):
            raise ParameterError(f"a verdict is {' or '.join(Judged)}")
        watch, incident = self._recorded(name)
        if incident.verdict not in (None, verdict):
            raise ParameterError("this incident has been judged already; undo that first")
        self._amend(name, verdict=verdict)
        for title, span in incident.spans.items():
            if watch and verdict == Judged.NEVER:
                watch.forbid(title, span)
            elif watch and not incident.verdict:
                watch.excuse(name, title, span)

    def undo(self, name: str) -> None:
        """Take back the verdict on an incident."""
        watch, incident = self._recorded(name)
        self._amend(name, verdict=None)
        for title, span in incident.spans.items():
            if watch and incident.verdict:
                watch.undo(name, title, span)

    def withdraw(self, number: int) -> None:
        """End the excuse at this place in the overview's list."""
        watch, excuse = self._excuses()[number]
        watch.withdraw([excuse])

    def mute(self, match: dict[str, str], length: str, start: str | None) -> None:
        """From `start`, or else from where the sources are now."""
        mutes, now = self._service.mutes, self._now()
        try:
            begins = datetime.fromisoformat(start).astimezone(UTC) if start else now
            # A live source's bins close a little behind this machine's clock.
            lag = self._service.wall.now() - now if not start else timedelta()
            extent = timedelta(seconds=parse_duration(length)) + lag * (
                timedelta() < lag < timedelta(hours=1)
            )
            window = Window(match=match, start=begins, end=begins + extent)
        except (ValueError, OverflowError) as error:
            raise ParameterError(str(error)) from None
        mutes[:] = [old for old in mutes if old.end > now - timedelta(days=1)]
        if len(mutes) >= MOST_MUTES:
            raise ParameterError(f"there are {MOST_MUTES} windows already; remove some")
        mutes.append(window)

    def unmute(self, number: int) -> None:
        del self._service.mutes[number]

    def _now(self) -> datetime:
        """Where the sources have got to, since a replay has a time of its own."""
        reached = [w.now for w in self._service.watches.values() if w.now and _is_dated(w)]
        return (
            datetime.fromtimestamp(max(reached) / NANOSECONDS, UTC)
            if reached
            else self._service.wall.now()
        )

    def _amend(self, name: str, **changes: Any) -> None:
        self.history.put(self.history.get(name) | changes)
        if incident := self._live(name)[1]:
            vars(incident).update(changes)

    def _recorded(self, name: str) -> tuple[Watch | None, Ongoing]:
        record = self.history.get(name)
        return self._service.watches.get(record["source"]), Ongoing.of_record(record)

    def _live(self, name: str) -> tuple[Watch | None, Ongoing | None]:
        watches = self._service.watches.values()
        found = ((w, i) for w in watches for i in w.tracker.incidents if i.id == name)
        return next(found, (None, None))

    def _excuses(self) -> list[tuple[Watch, Excuse]]:
        return [(w, excuse) for w in self._service.watches.values() for excuse in w.excuses]

    @staticmethod
    def _excuse(watch: Watch, excuse: Excuse) -> dict[str, Any]:
        watched = watch.watched.get(excuse.title)
        until = None
        if excuse.until and _is_dated(watch):
            until = datetime.fromtimestamp(excuse.until // NANOSECONDS, UTC).isoformat()
        size = watched.blank().amount(excuse.size) if watched else f"{excuse.size:,.0f} a bin"
        return vars(excuse) | {"source": watch.policy.source.name, "amount": size, "until": until}

    def _trace(self, watch: Watch, incident: Ongoing) -> Trace | None:
        if not (span := incident.spans.get(incident.title)):
            return None
        length = (max(watch.now, incident.ended) - incident.began) // incident.step
        before = min(max(2 * length, SHOWN // 4), MOST_SHOWN // 2)
        if watched := watch.watched.get(incident.title):
            trace = Feedback(watched.monitor).trace(
                watched.blank(), span.start - before, MOST_SHOWN
            )
        else:
            labels = {k: v for k, v in incident.labels.items() if k not in incident.source_labels}
            found = watch.feed.trace(incident.series, labels, span.start - before, span.start)
            if not found:
                return None
            trace = found
        return trace.marking(span.start, span.end)

    @staticmethod
    def _series(source: str, title: str, watch: Watch) -> dict[str, Any]:
        watched = watch.watched[title]
        monitor, blank = watched.monitor, watched.blank()
        return {
            "source": source,
            "title": title,
            "match": {"series": watched.name, **watched.labels}
            | ({"source": source} if source else {}),
            "firing": bool(watched.firing),
            "warming_up": blank.duration(monitor.warming_up) if monitor.warming_up else None,
            "smallest_change": None
            if monitor.warming_up
            else blank.amount(monitor.smallest_change),
            "notice": monitor.notice,
        }

    @staticmethod
    def _source(name: str, watch: Watch) -> dict[str, Any]:
        return {
            "name": name,
            "what": watch.policy.source.described,
            "up": not watch.counts["source down"],
            "trouble": watch.trouble,
            "series": len(watch.watched),
            "last_bin": watch.last_bin or None,
            "exporters": watch.feed.senders(),
        } | {key: watch.counts[key] for key in ("read", "late", "malformed", "unwatched")}


def _is_dated(watch: Watch) -> bool:
    first = next(iter(watch.watched.values()), None)
    return bool(first and first.monitor.clock and first.monitor.clock.timezone)
