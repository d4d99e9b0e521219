"""Delivery on a thread of its own for each sink, so that none stalls detection or another sink."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from mrad._base.errors import MradError
from mrad.live.wall_clock import WallClock

# An alert's JSON, or a notice of an incident.
Record = dict[str, Any]

# The seconds between attempts double from the first to the most.
FIRST_WAIT = 0.25
MOST_WAIT = 5.0
# Beyond this many undelivered records, the oldest are dropped and counted.
MOST_WAITING = 10_000
# A sink with nothing new has a turn after this many seconds.
IDLE = 1.0


class Undelivered(Exception):
    """The message says why. The record is tried again, unless the failure is `final`."""

    def __init__(self, cause: str, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


class Sink(ABC):
    """Delivers in order, and at least once. It takes `alerts`, or else notices of incidents.

    `name` keys it in the state and the metrics, and `shown` is how messages call it.
    """

    alerts = False
    # Its reminders show that it works again.
    recovers_unasked = False

    def __init__(self, name: str, shown: str, wall: WallClock) -> None:
        self.name = name
        self.shown = shown
        self.wall = wall
        self.failures = 0
        self.dropped = 0
        self.trouble = ""
        self._waiting = deque[Record]()
        # This many of those that wait have been flushed.
        self._ready = 0
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._closed = threading.Event()

    def start(self, waiting: list[Record]) -> None:
        """With what an earlier run had `stored`."""
        self._waiting.extend(waiting)
        self.flush()
        self.wall.start(self._run)

    def close(self) -> None:
        self._closed.set()
        self._wake.set()

    def send(self, record: Record) -> None:
        with self._lock:
            self._waiting.append(record)
            if len(self._waiting) > MOST_WAITING:
                self._waiting.popleft()
                self.dropped += 1
                self._ready = max(self._ready - 1, 0)

    def flush(self) -> None:
        """Deliver what was sent. This comes after the checkpoint that holds it."""
        with self._lock:
            self._ready = len(self._waiting)
            if self._ready:
                self._wake.set()

    def waiting(self) -> int:
        return len(self._waiting)

    def stored(self) -> list[Record]:
        with self._lock:
            return list(self._waiting)

    def farewell(self) -> float:
        """How many seconds it may need at the end, beyond those that every sink has."""
        return 0

    @abstractmethod
    def deliver(self, record: Record) -> None:
        """Raises `Undelivered`."""

    def remind(self) -> None:  # noqa: B027
        """Its turn when nothing is waiting. Raises `Undelivered`."""

    def attempt(self, record: Record | None) -> bool:
        """Whether there is no point in trying again. Whatever goes wrong is kept in `trouble`."""
        try:
            self.deliver(record) if record else self.remind()
        except Exception as error:
            # Another library's message could hold a secret.
            told = isinstance(error, Undelivered | MradError)
            final = isinstance(error, Undelivered) and error.final
            cause = str(error) if told else f"failed ({type(error).__name__})"
            self.trouble = (
                f"{self.shown} {cause}; {'one is given up' if final else 'its alerts are kept'}"
            )
            self.failures += 1
            self.dropped += final
            return final
        if record or self.recovers_unasked:
            self.trouble = ""
        return True

    def _run(self) -> None:
        wait = FIRST_WAIT
        while not self._closed.is_set():
            self._wake.clear()
            with self._lock:
                record = self._waiting[0] if self._ready else None
            if not self.attempt(record):
                self.wall.wait(self._closed, wait)
                wait = min(2 * wait, MOST_WAIT)
                continue
            wait = FIRST_WAIT
            with self._lock:
                if record and self._waiting and self._waiting[0] is record:
                    self._waiting.popleft()
                    self._ready -= 1
            if not record:
                self.wall.wait(self._wake, IDLE)
