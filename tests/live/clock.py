"""A clock on which waiting takes no time."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from mrad.live.wall_clock import WallClock

# 2026-03-02T10:00:00Z
START = 1_772_445_600
# In real seconds. It only turns a hang into a failure.
PATIENCE = 300


class _Ended(BaseException):
    """Unwinds a thread that was still waiting when its clock closed."""


@dataclass(eq=False)
class _Waiter:
    is_ready: Callable[[], object]
    deadline: float
    turn: threading.Lock = field(default_factory=threading.Lock)

    def __post_init__(self):
        self.turn.acquire()


class FakeClock(WallClock):
    """One thread runs at a time: the test's, or one that this clock started.

    When that thread waits, the turn passes to the first one that can go on. If none can, time
    skips to the nearest deadline. So work takes no time, every run is the same, and a test can
    look into the service between two calls of `sleep` without a race.

    Adding to `offset` sets the date, as NTP might, and leaves the monotonic time alone.
    """

    def __init__(self, offset=START):
        self.offset = offset
        self._elapsed = 0.0
        self._waiters = []
        self._threads = []
        self._failures = []
        self._closed = False

    def time_ns(self):
        return round(self.offset * 10**9) + round(self._elapsed * 10**9)

    def monotonic(self):
        return self._elapsed

    def start(self, work):
        def run():
            try:
                self._await_turn(waiter)
                work()
            except _Ended:
                return
            except BaseException as error:
                self._failures.append(error)
            self._next().turn.release()

        waiter = _Waiter(lambda: True, math.inf)
        self._waiters.append(waiter)
        self._threads.append(threading.Thread(target=run, daemon=True))
        self._threads[-1].start()

    def sleep(self, seconds):
        self.until(lambda: False, seconds)

    def wait(self, event, seconds):
        return self.until(event.is_set, seconds)

    def wait_to_read(self, source, seconds):
        def is_readable():
            return source.fileno() >= 0 and WallClock.wait_to_read(self, source, 0)

        return self.until(is_readable, seconds)

    def get(self, queue, seconds):
        self.until(queue.qsize, seconds)
        return queue.get_nowait()

    def put(self, queue, item):
        self.until(lambda: not queue.full(), math.inf)
        queue.put_nowait(item)

    def until(self, is_ready, seconds):
        """Let the other threads run until `is_ready()`, which is asked at every change of turn."""
        if self._closed:
            raise _Ended
        waiter = _Waiter(is_ready, self._elapsed + seconds)
        self._waiters.append(waiter)
        self._next().turn.release()
        self._await_turn(waiter)
        return bool(is_ready())

    def close(self):
        """End the threads, and raise what any of them raised."""
        self._closed = True
        for waiter in self._waiters:
            waiter.turn.release()
        for thread in self._threads:
            thread.join(PATIENCE)
        if self._failures:
            raise self._failures[0]

    def _next(self):
        chosen = next((waiter for waiter in self._waiters if waiter.is_ready()), None)
        if not chosen:
            chosen = min(self._waiters, key=lambda waiter: waiter.deadline)
            self._elapsed = chosen.deadline
        self._waiters.remove(chosen)
        return chosen

    def _await_turn(self, waiter):
        if not waiter.turn.acquire(timeout=PATIENCE):
            raise TimeoutError("a thread waits for something other than its clock")
        if self._closed:
            raise _Ended
