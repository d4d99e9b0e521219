"""Putting the service together: its saved state, training, sources and sinks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from mrad._base.errors import StateError, missing_extra
from mrad._base.sockets import host_and_port, is_loopback
from mrad._base.units import parse_duration
from mrad.live.loop import Loop
from mrad.live.reload import open_source, reload
from mrad.live.service import Service
from mrad.live.settings.plan import Plan
from mrad.live.wall_clock import WallClock
from mrad.live.web.history import History
from mrad.live.web.page_state import PageState


def serve(plan: Plan, say: Callable[[str], None], load: Callable[[], Plan] | None = None) -> None:
    """Run until the sources end or a signal comes. On SIGHUP, `load` gives the plan again."""
    with assembled(plan, say, WallClock()) as loop:
        loop.on_hangup = partial(reload, loop, load) if load else None
        with loop.obeying_signals():
            loop.run()


@contextmanager
def assembled(plan: Plan, say: Callable[[str], None], wall: WallClock) -> Iterator[Loop]:
    """A loop that is ready to run, with its sources and sinks open."""
    parse_duration(plan.checkpoint_every)
    with ExitStack() as stack:
        # The service repeats a monitor's notices, with the name of its series.
        notices = logging.getLogger("mrad.monitor")
        notices.disabled = True
        stack.callback(setattr, notices, "disabled", False)
        stack.enter_context(_sole_use(plan.state))
        service = Service(plan, say, wall)
        loop = Loop(service)
        service.resume()
        stack.callback(service.close)
        for watch in service.watches.values():
            open_source(loop, watch)
            _say_where(watch.policy.source.listen, say)
        if plan.state or plan.web is not None:
            history = History(
                Path(f"{plan.state}.history") if plan.state else None,
                parse_duration(plan.keep),
                service.wall,
            )
            page = PageState(service, stack.enter_context(closing(history)))
        if plan.web is not None:
            service.link = stack.enter_context(_page(loop, page, plan.web, plan.web_url))
            loop.lingers = True
            say(f"the page is at {service.link}")
        service.connect()
        if plan.metrics:
            from mrad.live.metrics import serve_metrics

            serve_metrics(str(plan.metrics), service)
        yield loop
    _summarise(service)


def _page(
    loop: Loop, page: PageState, address: str | int, url: str | None
) -> AbstractContextManager[str]:
    try:
        from mrad.live.web.app import serving
    except ImportError:
        raise missing_extra("--web", "service") from None
    return serving(loop, page, address, url)


def _say_where(listen: str | int | None, say: Callable[[str], None]) -> None:
    if listen is not None:
        host, port = host_and_port(listen, "--listen")
        hint = f"; for a router to reach it, use --listen 0.0.0.0:{port}" * is_loopback(host)
        say(f"listening for NetFlow, IPFIX and sFlow on {host}, UDP port {port}{hint}")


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
