"""`mrad demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mrad.cli.messages import say, shown_progress, shown_warnings

LIVE_ATTACKS = [
    "host-scan:30m:6m:15%",
    "syn-flood:54m:10m:200%",
    "amplification:70m:15m:10%",
    "server-outage:92m:12m:4%",
    "carpet-bombing:110m:15m:20%",
    "scan:135m:10m:8%",
    "udp-flood:160m:12m:300%",
    "connections:190m:15m:15%",
]


def run(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to put the files.")
    ] = Path("mrad-demo"),
    live: Annotated[
        bool, Option("--live", help="Play simulated flows into the service's page instead.")
    ] = False,
    web: Annotated[
        str, Option(metavar="[HOST:]PORT", help="Where --live serves the page.")
    ] = "8080",
    speed: Annotated[
        float, Option(metavar="TIMES", min=0.001, help="How much faster than real time.")
    ] = 30,
) -> None:
    """Run on simulated traffic, and write the report."""
    import mrad
    from mrad.cli import simulate

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise mrad.MradError(f"cannot create {output}: {error.strerror}") from None
    if live:
        _play(output / "simulated.log", web, speed)
        return
    capture = output / "simulated.pcap"
    attacks = ["amplification:8m:10m:2%", "scan:24m:6m:5%", "syn-flood:42m:40s:60%"]
    simulate.run(capture, attack=[*attacks, "outage:52m:20s"])
    print(
        "Simulated traffic: one hour, with a port scan, a spoofed SYN flood, an outage, and an "
        "NTP\n"
        "amplification attack too faint to move the totals.\n"
    )
    with shown_warnings(), shown_progress():
        findings = mrad.detect_all(capture)
    print(findings.summary())
    findings.details["syn"].plot(output / "map.png")
    findings.to_html(output / "report.html", "Simulated traffic")
    say(f"wrote {output / 'map.png'}; open {output / 'report.html'} in a browser")


def _play(log: Path, web: str, speed: float) -> None:
    """The first minutes run at full speed, so that the page can alert as soon as it is opened."""
    from mrad.cli import simulate
    from mrad.live.settings.plan import Plan, SourcePlan
    from mrad.live.startup import serve

    simulate.run(log, attack=LIVE_ATTACKS, duration="4h", rate=15)
    source = SourcePlan(name="Simulated traffic", replay=str(log), speed=speed, warm_up="40m")
    say("playing simulated traffic from that file; nothing is sent on a network")
    with shown_warnings():
        serve(
            Plan(
                source=[source],
                web=web,
                networks=["10.0.0.0/8", "100.64.0.0/10", "198.51.100.0/24", "192.0.2.0/24"],
            ),
            say,
        )
