"""Putting the service together: its saved state, training, sources and sinks."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mrad._base.errors import MradError, ParameterError, StateError
from mrad._base.units import NANOSECONDS, parse_duration
from mrad.inputs.counters import counter_note
from mrad.inputs.reading import read
from mrad.live.incidents import Told, Tracker
from mrad.live.loop import Loop
from mrad.live.plan import Plan
from mrad.live.service import Service, make_sinks
from mrad.live.sinks.alertmanager import Alertmanager
from mrad.live.sources.selection import open_feed
from mrad.live.watch import Watch


def serve(plan: Plan, say: Callable[[str], None]) -> None:
    """Run until the sources end or a signal comes, and then say what was seen."""
    parse_duration(plan.checkpoint_every)
    with ExitStack() as stack:
        stack.enter_context(_sole_use(plan.state))
        loop = Loop(service := Service(plan, say))
        service.resume()
        for watch in service.watches.values():
            open_source(loop, watch)
        stack.callback(service.close)
        service.connect(service.sinks)
        if plan.metrics:
            from mrad.live.metrics import serve_metrics

            serve_metrics(str(plan.metrics), service)
        loop.run()
    _summarise(service)


def open_source(loop: Loop, watch: Watch) -> None:
    source, reading = watch.policy.source, watch.policy.source.reading
    if source.train and not watch.watched:
        _train(watch, source.train, reading)
    if width := reading["bin"]:
        watch.watched.step = round(parse_duration(width) * NANOSECONDS)
    watch.watched.learn_first = bool(source.prometheus)
    watch.feed, items = open_feed(source, reading, watch.context())
    loop.read(watch, items)


def test_alert(plan: Plan, say: Callable[[str], None]) -> None:
    """Send one incident that opens and ends to every sink. Raises if any does not take it."""
    if not (sinks := make_sinks(plan)):
        raise ParameterError("--test-alert needs --notify, --alertmanager or --webhook")
    now, tracker, service = (
        datetime.now(UTC).isoformat(timespec="seconds"),
        Tracker(""),
        Service(Plan(), say),
    )
    alert: dict[str, Any] = {
        "series": "test",
        "title": "test",
        "labels": plan.labels,
        "status": "firing",
        "direction": "up",
        "severity": "critical",
    }
    alert |= {
        "observed": 1.0,
        "expected": 0.0,
        "start": now,
        "raised": now,
        "sent": now,
        "end": None,
        "start_bin": 0,
        "raised_bin": 0,
        "end_bin": None,
    }
    alert |= {"accepted": False, "superseded": False, "attribution": None, "who": None}
    alert["diagnosis"] = {
        "kind": "test alert",
        "evidence": "This is a test of mrad. Nothing is wrong.",
    }
    notice = service.notice(
        "opened", tracker.add(Told(alert, "test", time.time_ns(), 0, None, NANOSECONDS))
    )
    for sink in sinks:
        sink.attempt(alert if sink.alerts else notice)
        lapses = ", where it lapses in 10 minutes" * isinstance(sink, Alertmanager)
        say(
            f"error: {sink.trouble.rpartition(';')[0]}"
            if sink.trouble
            else f"sent a test alert to {sink.shown}{lapses}"
        )
    if failed := sum(bool(sink.trouble) for sink in sinks):
        raise MradError(f"the test alert did not reach {failed} of {len(sinks)} sinks")


@contextmanager
def _sole_use(state: str | None) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    with ExitStack() as stack:
        try:
            if state:
                stack.enter_context(FileLock(f"{Path(state).resolve()}.lock", timeout=0))
        except Timeout:
            raise StateError(
                f"another mrad is using {state}; stop it, or give this one another --state"
            ) from None
        except OSError as error:
            raise StateError(f"cannot lock {state}: {error.strerror}") from None
        yield


def _train(watch: Watch, name: str, reading: dict[str, Any]) -> None:
    """The training input also settles the width of a bin, and which columns are counters."""
    watch.watched.training = traces = read(
        name, **reading | {"start": None, "end": None, "query": None}
    )
    reading["bin"] = reading["bin"] or traces[0].bin_seconds
    if reading["counter"] is None:
        names = sorted({trace.name for trace in traces})
        watch.memory.counters = [name for name in names if counter_note(name) in traces.notes]


def _summarise(service: Service) -> None:
    watches = service.watches.values()
    service.say(
        ", ".join(
            f"{key}: {sum(w.counts[key] for w in watches):,}"
            for key in ("read", "late", "malformed", "alerts")
        )
    )
    if cold := sum(
        bool(one.monitor.warming_up) for watch in watches for one in watch.watched.values()
    ):
        service.say(
            f"warning: {cold} series never finished warming up; use --train, or a finer --bin"
        )
    if waiting := sum(sink.waiting() for sink in service.sinks):
        saved = ", and saved for the next run" if service.path else ""
        service.say(f"warning: {waiting} alerts are undelivered{saved}")
