"""`mrad simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mrad.cli.messages import say, shown_warnings

if TYPE_CHECKING:
    from mrad.series import Series

CAPTURES, LOG = (".pcap", ".pcapng", ".cap"), ".log"
PACKET_RATE, FLOW_RATE = 300, 25
# A simulated series that attacks are added to has this mean, with an sd of a tenth of it.
BASELINE = 400


def run(
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv, .pcap or .pcapng file, or a .log of flows.",
        ),
    ] = Path("simulated.csv"),
    attack: Annotated[
        list[str] | None,
        Option(
            metavar="KIND[:START[:LENGTH[:SIZE]]]",
            help="As in scan:24m:6m:5%; repeatable. The kinds are scan, host-scan, syn-flood, "
            "udp-flood, amplification, carpet-bombing, rose, connections, flash-crowd, transfer, "
            "outage and server-outage.",
        ),
    ] = None,
    into: Annotated[
        Path | None,
        Option(metavar="FILE", help="Use your own capture, Zeek log or series as the background."),
    ] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="The series of --into.")] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="How long. Default: 1h for traffic.")
    ] = None,
    rate: Annotated[
        float | None, Option(help="Packets a second (300), or a log's flows a second (25).")
    ] = None,
    bins: Annotated[int, Option(help="The length of a series, without --duration.")] = 2**15,
    bin: Annotated[str, Option(metavar="WIDTH", help="The width of its bins.")] = "100ms",
    hurst: Annotated[float, Option(help="The background's Hurst parameter.")] = 0.8,
    shift: Annotated[float, Option(help="A level shift in a series, in sd.")] = 0,
    start: Annotated[int | None, Option(help="Its first bin. Default: 40% in.")] = None,
    length: Annotated[int | None, Option(help="Its length in bins. Default: a tenth.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same file.")] = 0,
) -> None:
    """Write simulated traffic, and the truth about it beside it as FILE.truth.json."""
    import numpy as np

    import mrad
    from mrad._base.atomic import atomic_write, check_output
    from mrad._base.units import NANOSECONDS, parse_duration
    from mrad._base.workers import attempt
    from mrad.inputs.captures.framing import is_capture
    from mrad.inputs.source import Source
    from mrad.report.tables import write_series
    from mrad.simulation import logs, scenes

    check_output(output, [into])
    attacks, suffix = attack or [], output.suffix.lower()
    truth = output.with_name(f"{output.name}.truth.json")
    with shown_warnings(), atomic_write(output) as file, atomic_write(truth) as truth_file:
        if suffix in (*CAPTURES, LOG) and shift:
            raise mrad.ParameterError("--shift is for a series; add to traffic with --attack")
        noise, seconds = scenes.Noise(hurst, seed), parse_duration(duration or "1h")
        if suffix == LOG and into:
            events = attempt(
                str(into), logs.attacked_log, file, attacks, Source(into, str(into)), seed
            ).reported()
        elif suffix == LOG:
            events = logs.simulated_log(
                file, attacks, seconds, FLOW_RATE if rate is None else rate, noise
            )
        elif suffix in CAPTURES and into:
            source = Source(into, str(into))
            if not is_capture(attempt(source.name, source.head).reported()):
                raise mrad.InputError(f"{into} is not a capture, so the output must end in .csv")
            arguments = file, suffix == ".pcapng", attacks, source, seed
            events = attempt(source.name, scenes.attacked_capture, *arguments).reported()
        elif suffix in CAPTURES:
            events = scenes.simulated_capture(
                file,
                suffix == ".pcapng",
                attacks,
                seconds,
                PACKET_RATE if rate is None else rate,
                noise,
            )
        else:
            if into:
                series = mrad.read(into, column=column)[0]
            else:
                clock = mrad.Clock(0, round(parse_duration(bin) * NANOSECONDS), relative=True)
                bins = round(parse_duration(duration) / clock.bin_seconds) if duration else bins
                values = mrad.fgn(bins, hurst, seed)
                series = mrad.Series(BASELINE * (1 + values / 10) if attacks else values, clock)
            sd = float(np.nanstd(series.values)) if into or attacks else 1
            series, events = scenes.attacked_series(series, attacks)
            write_series([_shifted(series, shift, sd, start, length, events)], file)
        origin = {"background": str(into)} if into else {"hurst": hurst}
        record = {"simulated": True, **origin, "seed": seed, "events": events}
        truth_file.write(json.dumps(record, indent=1).encode())
    say(f"wrote {output} and {truth}")


def _shifted(
    series: "Series",
    size: float,
    sd: float,
    start: int | None,
    length: int | None,
    events: list[dict[str, Any]],
) -> "Series":
    from dataclasses import replace

    from mrad.simulation.counts import Shift

    if not size:
        return series
    start = len(series) * 2 // 5 if start is None else start
    end = start + (max(len(series) // 10, 1) if length is None else length)
    events.append({"kind": "shift", "start_bin": start, "end_bin": end, "size": size})
    return replace(series, values=Shift(start, end, size * sd).added_to(series.values))
