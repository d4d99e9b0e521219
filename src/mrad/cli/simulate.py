"""`mrad simulate`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from mrad.cli.messages import say


def run(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The CSV file to write.")
    ] = Path("simulated.csv"),
    bins: Annotated[int, Option(help="The length of the series.")] = 2**15,
    bin: Annotated[str, Option(metavar="WIDTH", help="The width of a bin.")] = "100ms",
    hurst: Annotated[float, Option(help="The background's Hurst parameter.")] = 0.8,
    shift: Annotated[float, Option(help="A level shift, in sd; 0 for none.")] = 0,
    start: Annotated[int | None, Option(help="Its first bin. Default: 40% in.")] = None,
    length: Annotated[int | None, Option(help="Its length in bins. Default: a tenth.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same file.")] = 0,
) -> None:
    """Write simulated traffic, and the truth about it beside it as FILE.truth.json."""
    import mrad
    from mrad.atomic import atomic_write
    from mrad.report.tables import write_series
    from mrad.simulation.counts import Shift
    from mrad.units import NANOSECONDS, parse_duration

    clock = mrad.Clock(0, round(parse_duration(bin) * NANOSECONDS), relative=True)
    values, events = mrad.fgn(bins, hurst, seed), []
    if shift:
        start = bins * 2 // 5 if start is None else start
        end = start + (max(bins // 10, 1) if length is None else length)
        values = Shift(start, end, shift).added_to(values)
        events.append({"kind": "shift", "start_bin": start, "end_bin": end, "size": shift})
    truth = output.with_name(f"{output.name}.truth.json")
    with atomic_write(output) as file, atomic_write(truth) as truth_file:
        write_series([mrad.Series(values, clock)], file)
        record = {"simulated": True, "hurst": hurst, "seed": seed, "events": events}
        truth_file.write(json.dumps(record, indent=1).encode())
    say(f"wrote {output} and {truth}")
