"""The watch loop. Each source has a thread, so that bins close and signals land in silence."""

import queue
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from mrad._base.errors import MradError
from mrad._base.units import NANOSECONDS, parse_duration
from mrad.live.service import Service
from mrad.live.sinks.sink import MOST_WAITING
from mrad.live.watch import Watch

POLL = 0.1
BACKLOG = 32
# When the source ends, sinks get this many seconds more.
FAREWELL = 5.0
# A checkpoint that takes over SLOW seconds is followed by REST times as long without one.
SLOW = 1.0
REST = 4
# A replay at a set speed skips most of a gap in its input.
LONGEST_PAUSE = 5.0
_END = object()


def _paced(watch: Watch, items: Iterator[Any]) -> Iterator[Any]:
    """A replay at its source's `speed`, from when its monitors can alert."""
    speed = watch.policy.source.speed
    if not speed:
        yield from items
        return
    for item in items:
        yield item
        first = next(iter(watch.watched.copy().values()), None)
        if first and not first.monitor.warming_up:
            break
    began = watch.wall.monotonic()
    origin = watch.now
    for item in items:
        yield item
        due = began + (watch.now - origin) / NANOSECONDS / speed
        watch.wall.sleep(min(max(due - watch.wall.monotonic(), 0), LONGEST_PAUSE))


class Loop:
    """All that changes a service runs here, on one thread. Others `ask` for it."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.stop = threading.Event()
        self._wall = service.wall
        self.on_hangup: Callable[[], None] | None = None
        self._arrivals: queue.Queue[tuple[Watch, Any]] = queue.Queue(BACKLOG)
        self._errands = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()
        self._reading: set[Watch] = set()
        # Whether to go on after the sources have ended, for the sake of the page.
        self.lingers = False
        self._saved = self._wall.monotonic()
        self._took = 0.0
        self._unsaved = False

    def read(self, watch: Watch, items: Iterator[Any]) -> None:
        self._reading.add(watch)
        self._wall.start(partial(self._read, watch, items))

    def drop(self, watch: Watch) -> None:
        self._reading.discard(watch)
        watch.feed.close()

    def ask(self, errand: Callable[[], Any], changes: bool = False) -> Future[Any]:
        """Have `errand` run between two bins. If it `changes` the state, that is saved first."""

        def saving() -> Any:
            result = errand()
            for watch in self.service.watches.values():
                self.service.dispatch(watch)
            self.service.checkpoint()
            return result

        future = Future[Any]()
        self._errands.put((saving if changes else errand, future))
        return future

    def run(self) -> None:
        """Until the sources end or `stop` is set."""
        try:
            while (self._reading or self.lingers) and not self.stop.is_set():
                self._turn()
        finally:
            self._drain()
            self.service.checkpoint()
        self._farewell()

    def _turn(self) -> None:
        began = self._wall.monotonic()
        try:
            busy, item = self._wall.get(self._arrivals, POLL if self._errands.empty() else 0)
        except queue.Empty:
            busy, item = None, None
        # A busy or suspended process has heard no silence, so only a plausible wait counts.
        waited = min(self._wall.monotonic() - began, 3 * POLL)
        for watch in list(self._reading):
            if watch is busy:
                self._take(watch, item)
            elif not watch.policy.source.replay:
                for news in watch.feed.idle(waited):
                    watch.take(news)
            watch.check_presence()
            self._unsaved |= self.service.dispatch(watch, watch not in self._reading)
        self._keep_up()
        if not self._errands.empty():
            errand, future = self._errands.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(errand())
                except (MradError, LookupError) as error:
                    future.set_exception(error)

    def _take(self, watch: Watch, item: Any) -> None:
        if isinstance(item, MradError) and len(self._reading) > 1:
            watch.counts["source down"] = 1
            watch.trouble = str(item)
            self.service.say(f"error: the source {watch.policy.source.name} has stopped: {item}")
            self._reading.remove(watch)
            return
        if isinstance(item, Exception):
            raise item
        try:
            for news in watch.feed.finish() if item is _END else watch.feed.take(item):
                watch.take(news)
        except MradError as error:
            self._take(watch, error)
        if item is _END:
            self._reading.discard(watch)
            if self.lingers and not self._reading:
                self.service.say("the source has ended; the page stays up until mrad is stopped")

    def _keep_up(self) -> None:
        """Alerts are saved before they are delivered, unless saving is slow."""
        service = self.service
        since = self._wall.monotonic() - self._saved
        service.sinks[0].flush()
        due = self._unsaved or since >= parse_duration(service.plan.checkpoint_every)
        if due and since >= (REST * self._took if self._took > SLOW else 0):
            self._drain(POLL)
            began = self._wall.monotonic()
            service.checkpoint()
            self._saved = self._wall.monotonic()
            self._unsaved = False
            self._took = self._saved - began
        elif self._unsaved:
            service.flush()
        # A replay can wait for whoever reads its output.
        while (
            service.sinks[0].waiting() > MOST_WAITING // 4
            and len(service.sinks) == 1
            and not self._wall.wait(self.stop, POLL)
        ):
            pass
        service.report_troubles()

    def _drain(self, seconds: float = 1.0) -> None:
        """Let standard output catch up, so that the state need not hold what it has had."""
        output = self.service.sinks[0]
        deadline = self._wall.monotonic() + seconds
        output.flush()
        while output.waiting() and self._wall.monotonic() < deadline:
            self._wall.sleep(0.002)

    def _farewell(self) -> None:
        service = self.service
        deadline = self._wall.monotonic() + FAREWELL
        while not self.stop.is_set() and any(
            sink.waiting()
            and (self._wall.monotonic() < deadline + sink.farewell() or len(service.sinks) == 1)
            for sink in service.sinks
        ):
            self._wall.wait(self.stop, POLL / 10)
        service.report_troubles()
        service.save()

    def _read(self, watch: Watch, items: Iterator[Any]) -> None:
        try:
            for item in _paced(watch, items):
                if watch not in self._reading:
                    return
                self._wall.put(self._arrivals, (watch, item))
            self._wall.put(self._arrivals, (watch, _END))
        except Exception as error:
            self._wall.put(self._arrivals, (watch, error))

    @contextmanager
    def obeying_signals(self) -> Iterator[None]:
        """SIGTERM and SIGINT stop the loop, and SIGHUP calls `on_hangup`."""
        # Setting an event takes its lock, which the interrupted code may hold, so a thread does it.
        actions: dict[int, Callable[[], object]] = dict.fromkeys(
            (signal.SIGTERM, signal.SIGINT), self.stop.set
        )
        if (reload := self.on_hangup) and hasattr(signal, "SIGHUP"):
            actions[signal.SIGHUP] = lambda: self.ask(reload, changes=True)
        before = {
            number: signal.signal(number, lambda n, _: threading.Thread(target=actions[n]).start())
            for number in actions
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
