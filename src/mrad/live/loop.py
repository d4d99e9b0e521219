"""The watch loop. The source has a thread, so that bins close and signals land in silence."""

import queue
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mrad._base.errors import MradError
from mrad._base.warnings import warn
from mrad.live.service import Watch
from mrad.live.sources.feed import Feed

POLL = 0.1
BACKLOG = 32
# When the source ends, sinks get this many seconds more.
FAREWELL = 5.0
# A checkpoint that takes over SLOW seconds is followed by REST times as long without one.
SLOW, REST = 1.0, 4
_END = object()


def run(watch: Watch, feed: Feed, items: Iterator[Any], every: float, live: bool) -> None:
    """Until the source ends or a signal comes. State is saved `every` seconds, and after alerts."""
    arrivals: queue.Queue[Any] = queue.Queue(BACKLOG)
    threading.Thread(target=_read, args=(items, arrivals), daemon=True).start()
    saved, alerts, troubles, item = time.monotonic(), 0, dict[str, str](), None
    took = 0.0
    with _stop_on_signal() as stop:
        while item is not _END and not stop.is_set():
            began = time.monotonic()
            try:
                item = arrivals.get(timeout=POLL)
            except queue.Empty:
                # A suspended process has heard no silence, so only a plausible wait counts.
                stretches = feed.idle(min(time.monotonic() - began, 3 * POLL) * live)
            else:
                if isinstance(item, Exception):
                    _checkpoint(watch)
                    raise item
                stretches = feed.finish() if item is _END else feed.take(item)
            for news in stretches:
                watch.take(news, feed)
            since, raised = time.monotonic() - saved, watch.counts["alerts"] > alerts
            if (raised or since >= every) and since >= (REST * took if took > SLOW else 0):
                began = time.monotonic()
                _checkpoint(watch)
                saved, alerts = time.monotonic(), watch.counts["alerts"]
                took = saved - began
            elif raised:  # An alert does not wait for a slow checkpoint.
                for sink in watch.sinks:
                    sink.flush()
            for sink in watch.sinks:
                if sink.trouble and troubles.get(sink.name) != sink.trouble:
                    watch.say(f"warning: {sink.trouble}")
                troubles[sink.name] = sink.trouble
        _checkpoint(watch)
        deadline = time.monotonic() + FAREWELL
        while (
            any(sink.waiting() for sink in watch.sinks)
            and time.monotonic() < deadline
            and not stop.wait(POLL)
        ):
            pass
        watch.save()


def _checkpoint(watch: Watch) -> None:
    """A full disk must not stop detection."""
    try:
        watch.save()
    except MradError as error:
        watch.counts["checkpoint failures"] += 1
        warn(str(error))
    for sink in watch.sinks:
        sink.flush()


def _read(items: Iterator[Any], arrivals: queue.Queue[Any]) -> None:
    try:
        for item in items:
            arrivals.put(item)
        arrivals.put(_END)
    except Exception as error:
        arrivals.put(error)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    stop = threading.Event()
    # Setting an event takes its lock, which the interrupted code may hold, so a thread does it.
    before = {
        number: signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
