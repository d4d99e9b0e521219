"""Delivering alerts over HTTP, each sink on a thread of its own, so that none stalls detection."""

import re
import threading
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx

from mrad._base.errors import ParameterError
from mrad._base.units import format_quantity
from mrad.inputs.prometheus import is_local, is_url, shown

Record = dict[str, Any]

TIMEOUT, FIRST_WAIT, MOST_WAIT = 10.0, 0.25, 5.0
# Beyond this many undelivered alerts, the oldest are dropped and counted.
MOST_WAITING = 10_000
# Alertmanager forgets an alert that is not sent again, and loses them all when it restarts.
RESEND, LIFETIME = 10.0, timedelta(minutes=10)
# The receiver will never take this alert, so it must not block those behind it.
REFUSED = (400, 413, 415, 422)


class Webhook:
    """Posts each alert's JSON, in order, at least once."""

    name = "webhook"

    def __init__(self, url: str, waiting: list[Record]) -> None:
        if not is_url(url):
            raise ParameterError(f"--{self.name} needs a URL that begins with http:// or https://")
        self.url, self.failures, self.dropped, self.trouble = url, 0, 0, ""
        self._waiting, self._lock, self._wake = deque(waiting), threading.Lock(), threading.Event()

    def start(self, firing: list[Record]) -> None:
        threading.Thread(target=self._deliver, daemon=True).start()

    def send(self, record: Record) -> None:
        with self._lock:
            self._waiting.append(record)
            if len(self._waiting) > MOST_WAITING:
                self._waiting.popleft()
                self.dropped += 1

    def flush(self) -> None:
        """Deliver what was sent. This comes after the checkpoint that holds it."""
        self._wake.set()

    def waiting(self) -> list[Record]:
        with self._lock:
            return list(self._waiting)

    def _body(self, record: Record) -> Any:
        return record

    def _delivered(self, record: Record) -> None:
        """A webhook keeps nothing."""

    def _reminder(self) -> Any:
        return None

    def _deliver(self) -> None:
        wait = FIRST_WAIT
        with httpx.Client(timeout=TIMEOUT, trust_env=not is_local(self.url)) as client:
            while True:
                with self._lock:
                    record = self._waiting[0] if self._waiting else None
                body = self._body(record) if record else self._reminder()
                if body and not self._posted(client, body):
                    time.sleep(wait)
                    wait = min(2 * wait, MOST_WAIT)
                    continue
                wait = FIRST_WAIT
                if not record:
                    self._wake.wait(RESEND)
                    self._wake.clear()
                    continue
                self._delivered(record)
                with self._lock:
                    if self._waiting and self._waiting[0] is record:
                        self._waiting.popleft()

    def _posted(self, client: httpx.Client, body: Any) -> bool:
        """Whether there is no point in trying again."""
        try:
            status = client.post(self.url, json=body).status_code
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            status, cause = 0, f"cannot be reached ({type(error).__name__}); its alerts are kept"
        else:
            cause = (
                f"answers {status}; "
                f"{'an alert is dropped' if status in REFUSED else 'its alerts are kept'}"
            )
        done = 200 <= status < 300
        self.trouble = "" if done else f"the {self.name} at {shown(self.url)} {cause}"
        self.failures, self.dropped = self.failures + (not done), self.dropped + (status in REFUSED)
        return done or status in REFUSED


class Alertmanager(Webhook):
    """The v2 API. Labels say which series and direction; figures, which change, are annotations."""

    name = "alertmanager"

    def start(self, firing: list[Record]) -> None:
        self.url = self.url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._firing = {record["title"]: record for record in firing}
        super().start(firing)

    def _delivered(self, record: Record) -> None:
        self._firing.pop(record["title"], None)
        if record["status"] == "firing":
            self._firing[record["title"]] = record

    def _reminder(self) -> Any:
        return [alert for record in self._firing.values() for alert in self._body(record)]

    def _body(self, record: Record) -> Any:
        now = datetime.now(UTC)
        own = {
            "alertname": "MradAnomaly",
            "series": record["series"],
            "direction": record["direction"],
        }
        labels = {
            _label(name, own): value for name, value in record["labels"].items() if value
        } | own
        observed, expected = (format_quantity(record[name]) for name in ("observed", "expected"))
        annotations = {
            "summary": f"{record['title']} is at {observed} a bin, against {expected} expected"
        }
        annotations |= {
            name: str(record[name])
            for name in ("observed", "expected", "start", "who")
            if record.get(name) is not None
        }
        if record["attribution"]:
            annotations["filter"] = record["attribution"]["filter"]
        start = (
            datetime.fromisoformat(record["start"]) if isinstance(record["start"], str) else None
        )
        start = min(
            start if start and start.tzinfo else datetime.fromisoformat(record["sent"]), now
        )
        end = now + LIFETIME if record["status"] == "firing" else now
        return [
            {
                "labels": labels,
                "annotations": annotations,
                "startsAt": start.isoformat(),
                "endsAt": end.isoformat(),
            }
        ]


def _label(name: str, reserved: dict[str, str]) -> str:
    name = re.sub(r"[^a-zA-Z0-9_]", "_", name)
    return f"exported_{name}" if name in reserved or not name[:1].isalpha() else name
