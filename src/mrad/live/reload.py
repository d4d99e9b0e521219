"""Opening a source, and taking a new plan without losing what was learned."""

from collections.abc import Callable
from typing import Any

from mrad._base.errors import MradError, ParameterError
from mrad._base.units import NANOSECONDS, parse_duration
from mrad.inputs.counters import counter_note
from mrad.inputs.reading import read
from mrad.live.loop import Loop
from mrad.live.settings.plan import Plan, SourcePlan
from mrad.live.settings.policy import Policy
from mrad.live.sinks.choice import make_sinks
from mrad.live.sources.selection import open_feed
from mrad.live.watch import Watch

FIXED = ("state", "web", "web_url", "metrics")
OPENED_WITH = ("path", "replay", "prometheus", "listen", "exporters", "sampling", "late")


def open_source(loop: Loop, watch: Watch) -> None:
    source, reading = watch.policy.source, watch.policy.source.reading
    if source.train and not watch.watched:
        _train(watch, source.train, reading)
    if width := reading["bin"]:
        watch.watched.step = round(parse_duration(width) * NANOSECONDS)
    watch.watched.learn_first = bool(source.prometheus)
    watch.feed, items = open_feed(source, reading, watch.context())
    loop.read(watch, items)


def reload(loop: Loop, load: Callable[[], Plan]) -> None:
    """A plan with a mistake changes nothing."""
    service = loop.service
    try:
        plan = load()
        policies = {source.name: Policy(plan, source, service.mutes) for source in plan.source}
        sinks = make_sinks(plan, service.wall)
        for name, policy in policies.items():
            if name in service.watches and policy.identity != service.watches[name].policy.identity:
                raise ParameterError(
                    f"what the source {name} measures has changed; give it a new name, and it "
                    "will learn afresh"
                )
    except MradError as error:
        service.say(f"error: {error}; the old settings stay")
        service.counts["reload failures"] += 1
        return
    for name in (name for name in FIXED if getattr(plan, name) != getattr(service.plan, name)):
        service.say(f"warning: {name} changes only with a restart")
    service.plan = plan
    service.replace_sinks(sinks)
    for name, watch in list(service.watches.items()):
        if name in policies and _opening(policies[name]) == _opening(watch.policy):
            watch.adopt(policies.pop(name))
        else:
            loop.drop(watch)
            service.rest(name)
    for name, policy in policies.items():
        service.watches[name] = watch = Watch(policy, service.say, service.wall)
        try:
            service.wake(watch)
            open_source(loop, watch)
        except MradError as error:
            service.say(f"error: the source {name} cannot start: {error}")
            service.rest(name)
    service.counts["reloads"] += 1
    service.say("reloaded the configuration")


def _opening(policy: Policy) -> list[Any]:
    source: SourcePlan = policy.source
    return [source.reading, policy.search, *(getattr(source, name) for name in OPENED_WITH)]


def _train(watch: Watch, name: str, reading: dict[str, Any]) -> None:
    """The training input also settles the width of a bin, and which columns are counters."""
    watch.watched.training = traces = read(
        name, **reading | {"start": None, "end": None, "query": None}
    )
    reading["bin"] = reading["bin"] or traces[0].bin_seconds
    if reading["counter"] is None:
        names = sorted({trace.name for trace in traces})
        watch.memory.counters = [name for name in names if counter_note(name) in traces.notes]
