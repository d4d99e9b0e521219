"""From the name of a live source to its feed and its items."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mrad._base.errors import InputError, ParameterError
from mrad._base.http import with_secrets
from mrad._base.units import parse_duration
from mrad._base.workers import attempt
from mrad.inputs.captures.framing import is_capture
from mrad.inputs.flows.layout import COLUMNAR, flow_layout
from mrad.inputs.options import Options
from mrad.inputs.reading import read
from mrad.inputs.source import Source
from mrad.live.settings.plan import SourcePlan
from mrad.live.sources import chunks
from mrad.live.sources.feed import Context, Feed
from mrad.live.sources.prometheus import PrometheusFeed
from mrad.live.sources.streams import FinishedFeed, StreamFeed


def open_feed(source: SourcePlan, reading: Any, context: Context) -> tuple[Feed, Iterator[Any]]:
    """`reading` holds the options of `read`, as training has left them."""
    name, replay = source.prometheus or source.replay or source.path or "", bool(source.replay)
    options, path, late = Options.of(reading), Path(name), allowance(source.late)
    if source.listen is not None:
        from mrad.live.sources.traffic.collector import Collector

        collector = Collector(context, source, options, late)
        return collector, collector.receiver.batches()
    if source.prometheus:
        polled = PrometheusFeed(context, with_secrets(name), options, late)
        return polled, polled.polls()
    bounded = options.start is not None or options.end is not None
    if bounded and (name == "-" or not replay):
        raise ParameterError("--from and --to are for --replay FILE, and not for a live source")
    if name == "-":
        return StreamFeed(context, options, late, skip=False), chunks.piped()
    streamed = not bounded and path.is_file()
    if replay and not (
        streamed and attempt(name, _is_traffic, Source(path, name), options).result()
    ):
        if context.memory.counters and options.counter is None:
            reading = reading | {"counter": True}
        return FinishedFeed(context), iter([read(name, **reading)])
    if not path.exists():
        raise InputError(f"cannot read {name}: no such file")
    slowly = source.speed is not None
    items = chunks.replayed(path, slowly) if replay else chunks.followed(path, context.wall)
    return StreamFeed(context, options, late, skip=path.is_file()), items


def allowance(late: str | float | None) -> float | None:
    """In seconds. Unlike other durations, it may be zero."""
    if late is None:
        return None
    return parse_duration(late) if str(late).strip("0.smh") else 0


def _is_traffic(source: Source, options: Options) -> bool:
    """Packets and flows are replayed through the live path, so that alerts have attribution."""
    layout = None if is_capture(head := source.head()) else flow_layout(source, head, options)
    return is_capture(head) or bool(
        layout and layout.delimiter != COLUMNAR and not layout.format.sign
    )
