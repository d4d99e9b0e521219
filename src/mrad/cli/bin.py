"""`mrad bin`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mrad.cli import options
from mrad.cli.messages import say, shown_progress, shown_warnings


@options.with_reading
def run(
    inputs: options.Inputs = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: standard output.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Write an input's binned series as CSV: the time, then a column a series."""
    import mrad
    from mrad._base.atomic import atomic_write, check_output
    from mrad.report.tables import write_series

    source = options.chosen_input(inputs, reading)
    check_output(output, inputs or ())
    with shown_warnings(), shown_progress():
        traffic = mrad.read(source, **reading)
    for note in traffic.notes:
        say(note)
    if output:
        with atomic_write(output) as file:
            write_series(traffic.series, file)
    else:
        write_series(traffic.series, sys.stdout.buffer)
