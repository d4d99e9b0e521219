"""`mrad demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mrad.cli.messages import say, shown_progress, shown_warnings


def run(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to put the files.")
    ] = Path("mrad-demo"),
) -> None:
    """Run on simulated traffic, and write the report."""
    import mrad
    from mrad.cli import simulate

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise mrad.MradError(f"cannot create {output}: {error.strerror}") from None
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
