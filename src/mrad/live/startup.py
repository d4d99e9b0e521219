"""Putting the service together: its saved state, training, source and sinks."""

from dataclasses import dataclass

from mrad._base.units import NANOSECONDS, parse_duration
from mrad.inputs.counters import counter_note
from mrad.inputs.options import ReadOptions
from mrad.inputs.reading import read
from mrad.live import loop
from mrad.live.service import Watch
from mrad.live.sinks.alertmanager import Alertmanager
from mrad.live.sinks.webhook import Webhook
from mrad.live.sources.selection import open_feed


@dataclass(frozen=True)
class Input:
    """A source by `name`, and how to read it. `late` is how long a bin waits for late records."""

    name: str
    reading: ReadOptions
    replay: bool = False
    train: str | None = None
    late: str | None = None


@dataclass(frozen=True)
class Outputs:
    """The URLs that alerts are sent to, and the address on which metrics are served."""

    alertmanager: str | None = None
    webhook: str | None = None
    metrics: str | None = None


def serve(watch: Watch, source: Input, outputs: Outputs, checkpoint_every: str) -> None:
    """Run `watch` until the source ends or a signal comes, and then say what it saw."""
    watch.resume()
    reading = source.reading.copy()
    if source.train and not watch.watched:
        _train(watch, source.train, reading)
    if width := reading.get("bin"):
        watch.step = round(parse_duration(width) * NANOSECONDS)
    feed, items = open_feed(source.name, source.replay, reading, _allowance(source.late), watch)
    _connect(watch, outputs)
    loop.run(watch, feed, items, parse_duration(checkpoint_every), live=not source.replay)
    _summarise(watch)


def _train(watch: Watch, name: str, reading: ReadOptions) -> None:
    """The training input also settles the width of a bin, and which columns are counters."""
    whole = reading.copy()
    whole.update({"start": None, "end": None, "query": None})
    watch.training = traces = read(name, **whole)
    reading["bin"] = reading.get("bin") or traces[0].bin_seconds
    if reading.get("counter") is None:
        names = sorted({trace.name for trace in traces})
        watch.memory.counters = [name for name in names if counter_note(name) in traces.notes]


def _allowance(late: str | None) -> float | None:
    """In seconds. Unlike other durations, it may be zero."""
    if late is None:
        return None
    return parse_duration(late) if late.strip("0.smh") else 0


def _connect(watch: Watch, outputs: Outputs) -> None:
    firing = [watched.firing for watched in watch.watched.values() if watched.firing]
    firing += watch.sighted.values()
    for kind, url in ((Alertmanager, outputs.alertmanager), (Webhook, outputs.webhook)):
        if url:
            watch.sinks.append(sink := kind(url, watch.undelivered.pop(kind.name, [])))
            sink.start(firing)
    if outputs.metrics:
        from mrad.live.metrics import serve_metrics

        serve_metrics(outputs.metrics, watch)


def _summarise(watch: Watch) -> None:
    keys = "read", "late", "malformed", "alerts"
    watch.say(", ".join(f"{key}: {watch.counts[key]:,}" for key in keys))
    if cold := sum(bool(watched.monitor.warming_up) for watched in watch.watched.values()):
        watch.say(
            f"warning: {cold} series never finished warming up; use --train, or a finer --bin"
        )
    if waiting := sum(len(sink.waiting()) for sink in watch.sinks):
        saved = ", and saved for the next run" if watch.path else ""
        watch.say(f"warning: {waiting} alerts are undelivered{saved}")
