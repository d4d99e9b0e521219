"""`mrad watch`."""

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
    listen: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Collect NetFlow, IPFIX and sFlow over UDP.")
    ] = None,
    exporter: Annotated[
        list[str] | None,
        Option(metavar="PREFIX", help="Take datagrams only from here; repeatable."),
    ] = None,
    sampling: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Exporters sample one packet in N, whatever they say."),
    ] = None,
    speed: Annotated[
        float | None,
        Option(
            metavar="TIMES", min=0.001, help="Replay packets or flows at this many times real time."
        ),
    ] = None,
    config: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="Take settings from here, and again on SIGHUP."),
    ] = None,
    check: Annotated[bool, Option("--check", help="Check --config, and exit.")] = False,
    web: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Serve the page. Off loopback it needs MRAD_WEB_TOKEN."),
    ] = None,
    web_url: Annotated[
        str | None,
        Option(metavar="URL", help="The page's address in links, if a proxy stands before it."),
    ] = None,
    keep: Annotated[
        str, Option(metavar="TIME", help="How long the history keeps an incident.")
    ] = "90d",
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
    min_score: options.MinScore = None,
    method: options.Method = "adaptive",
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
    from mrad.live.settings.plan import Plan, SourcePlan

    if sum(map(bool, (source, replay, listen, reading["prometheus"]))) > 1:
        raise ParameterError(
            "name one source, and not both of two: a file, --replay, --listen or --prometheus"
        )
    if check and not config:
        raise ParameterError("--check needs --config FILE")
    if not all(re.match(r"[^=]+=", pair) for pair in label or ()):
        raise ParameterError("--label takes NAME=VALUE")
    plan = Plan(
        false_alarm_every=false_alarm_every,
        total_false_alarm_every=total_false_alarm_every,
        direction=direction,
        min_duration=min_duration,
        min_effect=min_effect,
        min_severity=min_severity,
        min_score=min_score,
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
        web=web,
        web_url=web_url,
        keep=keep,
    )
    if listen:
        reading |= {"listen": listen, "exporters": exporter or [], "sampling": sampling}
    elif source or replay or reading["prometheus"] or not (config or test_alert):
        chosen = options.chosen_input([named] if (named := source or replay) else None, reading)
        name = chosen if isinstance(chosen, str) else chosen[0]
        reading["replay" if replay else "prometheus" if is_url(name) else "path"] = name
    if any(reading.get(origin) for origin in ("listen", "replay", "prometheus", "path")):
        plan.source = [SourcePlan(train=train, late=late, speed=speed, **reading)]

    def load() -> Plan:
        if not config:
            return plan
        from mrad.live.settings.config import load_plan

        whole = load_plan(config).with_flags(plan)
        if not whole.source and not test_alert:
            raise ParameterError(
                f"{config} has no source; add one under [[source]], with listen, path or prometheus"
            )
        return whole

    whole = load()
    check_output(
        Path(whole.state) if whole.state else None,
        [n for s in whole.source for n in (s.path, s.replay, s.train)],
    )
    if check:
        say(f"{config} is sound")
    elif test_alert:
        from mrad.live import trial

        trial.test_alert(whole, say)
    else:
        with shown_warnings():
            startup.serve(whole, say, load if config else None)
