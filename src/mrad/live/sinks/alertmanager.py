"""Incidents in the form that Prometheus's Alertmanager takes, by the rules of its v2 API."""

import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from mrad._base.errors import ParameterError
from mrad._base.units import parse_duration
from mrad.live.sinks.sink import Record, Undelivered
from mrad.live.sinks.webhook import Poster
from mrad.live.wall_clock import WallClock

# In seconds. It forgets an alert that is not sent again, and all of them when it restarts. So a
# firing alert is sent again and again with a lifetime, and a resolved one for a while.
RESEND = 10.0
LIFETIME = 600.0
AFTERLIFE = 300.0
# An alert that resolves within `group_wait` pages nobody, so it fires for this much longer.
GROUP_WAIT = 30.0
MARGIN = 5.0


class Alertmanager(Poster):
    """Labels say which incident and series. Figures, which change, are annotations.

    `_active` holds the last notice of each incident, with its `alerts` so far, the time that it was
    first `posted`, and the time that it was `resolved`.
    """

    recovers_unasked = True

    def __init__(self, url: str, wall: WallClock) -> None:
        super().__init__("alertmanager", url, wall)
        self.url = url.rstrip("/").removesuffix("/api/v2/alerts")
        self._active: dict[str, Record] = {}
        self._hold = GROUP_WAIT + MARGIN
        self._ahead = 0.0
        self._due = 0.0

    def stored(self) -> list[Record]:
        return [*self._active.copy().values(), *super().stored()]

    def waiting(self) -> int:
        held = (
            n for n in self._active.copy().values() if n["event"] == "ended" and "resolved" not in n
        )
        return super().waiting() + sum(1 for _ in held)

    def farewell(self) -> float:
        return 0 if self.trouble else self._hold

    def deliver(self, record: Record) -> None:
        self._consult()
        known = self._active.get(record["id"], {})
        notice = {"posted": self.wall.time(), "alerts": known.get("alerts", [])} | record
        if record["event"] == "ended":
            notice["posted"] = known.get("posted", notice["posted"])
        if record["event"] != "ended" or not notice["alerts"]:
            notice["alerts"] = notice["alerts"] + [
                a for a in _label_sets(record) if a not in notice["alerts"]
            ]
        self._post([notice])
        self._active[record["id"]] = notice

    def remind(self) -> None:
        ripe = any(self._is_over(n) and "resolved" not in n for n in self._active.values())
        if self._active and (ripe or self.trouble or self.wall.monotonic() >= self._due):
            self._post(list(self._active.values()))
            self._due = self.wall.monotonic() + RESEND
        for name, notice in list(self._active.items()):
            if "resolved" in notice and abs(self.wall.time() - notice["resolved"]) > AFTERLIFE:
                del self._active[name]

    def _is_over(self, notice: Record) -> bool:
        return notice["event"] == "ended" and abs(self.wall.time() - notice["posted"]) >= self._hold

    def _consult(self) -> None:
        """Learn its longest `group_wait`, and how far our clock is ahead of its own."""
        try:
            reply = self.request(f"{self.url}/api/v2/status")
            theirs = parsedate_to_datetime(reply.headers["Date"]).timestamp()
            self._ahead = self.wall.time() - theirs
            config = reply.json()["config"]["original"]
            waits = re.findall(r"group_wait: *(\d\w+)", config)
            seconds = [parse_duration(wait) if wait.strip("0sm") else 0 for wait in waits]
            is_set = re.search(r"(?m)^route:\n(?: .*\n)*?  group_wait", config)
            self._hold = max([*seconds, 0 if is_set else GROUP_WAIT]) + MARGIN
        except (Undelivered, ValueError, LookupError, TypeError, ParameterError):
            return  # A relative that has no status still takes alerts.

    def _post(self, notices: list[Record]) -> None:
        now = self.wall.time()
        over = [notice for notice in notices if self._is_over(notice)]
        body = []
        for notice in notices:
            # An end that is even a moment ahead of its clock would leave the alert firing.
            end = notice.get("resolved", now) - 1 if notice in over else now + LIFETIME
            start = min(notice["posted"] - self._ahead - 2, _instant(notice["start"]))
            times = {"startsAt": _stamp(start), "endsAt": _stamp(max(end - self._ahead, start))}
            link = {"generatorURL": notice["url"]} if notice.get("url") else {}
            body += [
                {"labels": labels, "annotations": _annotations(notice), **times, **link}
                for labels in notice["alerts"]
            ]
        self.request(f"{self.url}/api/v2/alerts", body)
        for notice in over:
            notice.setdefault("resolved", now)


def _label_sets(notice: Record) -> list[dict[str, str]]:
    """One alert for each link. An update is a further alert, so that it pages."""
    sets = []
    for member in notice["members"]:
        own = {
            "alertname": "MradAnomaly",
            "series": member["series"],
            "direction": member["direction"],
            "incident": notice["id"],
        }
        own |= {"update": str(notice["updates"])} if notice["updates"] else {}
        sets.append(
            {_label(name, own): value for name, value in member["labels"].items() if value} | own
        )
    return sets


def _annotations(notice: Record) -> dict[str, str]:
    words = {"summary": notice["subject"], "description": notice["body"]}
    words |= {name: notice[name] for name in ("observed", "expected", "start", "severity", "who")}
    words["filter"] = notice["attribution"] and notice["attribution"]["filter"]
    return {name: str(value) for name, value in words.items() if value is not None}


def _instant(text: Any) -> float:
    start = datetime.fromisoformat(text) if isinstance(text, str) else None
    return start.timestamp() if start and start.tzinfo else float("inf")


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _label(name: str, reserved: dict[str, str]) -> str:
    name = re.sub(r"[^a-zA-Z0-9_]", "_", name)
    return f"exported_{name}" if name in reserved or not name[:1].isalpha() else name
