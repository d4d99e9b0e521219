"""`mrad watch`."""

import logging
import re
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
    total_false_alarm_every: Annotated[
        Length, Option(metavar="LENGTH", help="For all series together, such as 7d.")
    ] = None,
    direction: options.Direction = "both",
    min_duration: options.MinDuration = None,
    min_effect: options.MinEffect = None,
    min_severity: options.MinSeverity = "minor",
    method: Annotated[str, Option(metavar="adaptive|paper", help="The detector.")] = "adaptive",
    train: options.Train = None,
    search: options.Search = True,
    network: options.Network = None,
    warm_up: Annotated[
        Length, Option(metavar="LENGTH", help="Without --train. Default: 512 bins.")
    ] = None,
    accept_after: Annotated[
        Length, Option(metavar="LENGTH", help="When a change becomes the normal. Default: 1d.")
    ] = None,
    refit_every: Annotated[Length, Option(metavar="LENGTH", help="Default: 1 to 3.5 days.")] = None,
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
    notify: Annotated[
        list[str] | None,
        Option(
            metavar="URL",
            help="Tell people of each incident here: chat, mail or syslog, as Apprise names "
            "them; repeatable. ${NAME} is taken from the environment.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A label for every alert; repeatable.")
    ] = None,
    test_alert: Annotated[
        bool, Option("--test-alert", help="Send a test to every sink, and exit.")
    ] = False,
    metrics: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve /metrics; on loopback by default.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Watch a live source, and print alerts as JSON lines."""
    from mrad._base.atomic import check_output
    from mrad._base.errors import ParameterError
    from mrad._base.http import is_url
    from mrad.live import startup
    from mrad.live.plan import Plan, SourcePlan

    if source and replay:
        raise ParameterError("name a live source or --replay FILE, and not both")
    if not all(re.match(r"[^=]+=", pair) for pair in label or ()):
        raise ParameterError("--label takes NAME=VALUE")
    plan = Plan(
        false_alarm_every=false_alarm_every,
        total_false_alarm_every=total_false_alarm_every,
        direction=direction,
        min_duration=min_duration,
        min_effect=min_effect,
        min_severity=min_severity,
        method=method,
        warm_up=warm_up,
        accept_after=accept_after,
        refit_every=refit_every,
        max_series=max_series,
        search=search,
        networks=network or [],
        labels=dict(pair.split("=", 1) for pair in label or ()),
        state=str(state) if state else None,
        checkpoint_every=checkpoint_every,
        alertmanager=alertmanager,
        webhook=webhook,
        notify=notify or [],
        metrics=metrics,
    )
    if test_alert:
        startup.test_alert(plan, say)
        return
    chosen = options.chosen_input([named] if (named := source or replay) else None, reading)
    name = chosen if isinstance(chosen, str) else chosen[0]
    check_output(state, [name, train])
    kind = "replay" if replay else "prometheus" if is_url(name) else "path"
    reading[kind] = name
    plan.source = [SourcePlan(train=train, late=late, **reading)]
    # The service repeats a monitor's notices, with the name of its series.
    notices = logging.getLogger("mrad.monitor")
    notices.disabled = True
    try:
        with shown_warnings():
            startup.serve(plan, say)
    finally:
        notices.disabled = False
