"""`mrad watch`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mrad.cli import options
from mrad.cli.messages import say, shown_warnings

Length = str | None


@options.with_reading
def run(
    source: Annotated[
        str | None,
        Argument(metavar="SOURCE", help="A growing file, or - for a pipe.", show_default=False),
    ] = None,
    replay: Annotated[
        str | None, Option(metavar="FILE", help="Show what would have fired on a finished input.")
    ] = None,
    false_alarm_every: Annotated[
        Length, Option(metavar="LENGTH", help="For each series: like 7d (the default), or bins.")
    ] = None,
    method: Annotated[str, Option(metavar="adaptive|paper", help="The detector.")] = "adaptive",
    train: options.Train = None,
    warm_up: Annotated[
        Length, Option(metavar="LENGTH", help="Without --train. Default: 512 bins.")
    ] = None,
    accept_after: Annotated[
        Length, Option(metavar="LENGTH", help="When a change becomes the normal. Default: 1d.")
    ] = None,
    refit_every: Annotated[Length, Option(metavar="LENGTH", help="Default: 1d.")] = None,
    late: Annotated[
        Length, Option(metavar="TIME", help="How long a bin waits for late records.")
    ] = None,
    max_series: Annotated[int, Option(min=1, help="Further series are not watched.")] = 200,
    state: Annotated[
        Path | None, Option(metavar="FILE", help="Save here, and resume from it.")
    ] = None,
    checkpoint_every: Annotated[str, Option(metavar="TIME", help="How often to save.")] = "1m",
    alertmanager: Annotated[
        str | None, Option(metavar="URL", help="Also send alerts here.")
    ] = None,
    webhook: Annotated[str | None, Option(metavar="URL", help="Also post each alert here.")] = None,
    metrics: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve /metrics; on loopback by default.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Watch a live source, and print alerts as JSON lines."""
    import mrad
    from mrad._base.atomic import check_output
    from mrad._base.units import NANOSECONDS, parse_duration
    from mrad.inputs.counters import counter_note
    from mrad.live import loop
    from mrad.live.service import Watch
    from mrad.live.sinks.alertmanager import Alertmanager
    from mrad.live.sinks.webhook import Webhook
    from mrad.live.sources.selection import open_feed

    if source and replay:
        raise mrad.ParameterError("name a live source or --replay FILE, and not both")
    chosen = options.chosen_input([named] if (named := source or replay) else None, reading)
    name = chosen if isinstance(chosen, str) else chosen[0]
    check_output(state, [name, train])
    settings = {"false_alarm_every": false_alarm_every, "method": method, "warm_up": warm_up}
    settings |= {"accept_after": accept_after, "refit_every": refit_every}
    identity = {key: reading[key] for key in ("bin", "by", "column", "query")} | {"method": method}
    watch = Watch(settings, identity, max_series, say, state)
    with shown_warnings():
        watch.resume()
        if train and not watch.watched:
            watch.training = traces = mrad.read(
                train, **reading | {"start": None, "end": None, "query": None}
            )
            reading["bin"] = reading["bin"] or traces[0].bin_seconds
            if reading["counter"] is None:
                names = sorted({trace.name for trace in traces})
                watch.memory["counters"] = [n for n in names if counter_note(n) in traces.notes]
        reading["counter"] = bool(watch.memory.get("counters")) or reading["counter"]
        watch.step = reading["bin"] and round(parse_duration(reading["bin"]) * NANOSECONDS)
        allowance = None if late is None else parse_duration(late) if late.strip("0.smh") else 0
        feed, items = open_feed(name, bool(replay), reading, allowance, watch)  # type: ignore[arg-type]
        for kind, url in ((Alertmanager, alertmanager), (Webhook, webhook)):
            if url:
                watch.sinks.append(kind(url, watch.undelivered.pop(kind.name, [])))
                watch.sinks[-1].start([w.firing for w in watch.watched.values() if w.firing])
        if metrics:
            from mrad.live.metrics import serve_metrics

            serve_metrics(metrics, watch)
        loop.run(watch, feed, items, parse_duration(checkpoint_every), live=not replay)
    say(
        ", ".join(
            f"{key}: {watch.counts[key]:,}" for key in ("read", "late", "malformed", "alerts")
        )
    )
    if cold := sum(bool(watched.monitor.warming_up) for watched in watch.watched.values()):
        say(f"warning: {cold} series never finished warming up; use --train, or a finer --bin")
    if waiting := sum(len(sink.waiting()) for sink in watch.sinks):
        say(
            f"warning: {waiting} alerts are "
            f"undelivered{', and saved for the next run' if state else ''}"
        )
