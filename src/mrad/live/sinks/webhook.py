"""Delivering alerts over HTTP, each sink on a thread of its own, so that none stalls detection."""

import threading
import time
from collections import deque
from typing import Any

import httpx

from mrad._base.errors import ParameterError
from mrad._base.http import is_local, is_url, shown

Record = dict[str, Any]

TIMEOUT, FIRST_WAIT, MOST_WAIT = 10.0, 0.25, 5.0
# Beyond this many undelivered alerts, the oldest are dropped and counted.
MOST_WAITING = 10_000
# A sink with nothing to deliver sends its reminder, if it has one, after this many seconds.
RESEND = 10.0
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
