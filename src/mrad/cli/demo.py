"""`mrad demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mrad.cli.messages import say


def run(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to put the files.")
    ] = Path("mrad-demo"),
) -> None:
    """Run on simulated traffic, and draw the picture."""
    import mrad
    from mrad.simulation.counts import Shift

    shift = Shift(14_400, 18_000, 2.0)
    clock = mrad.Clock(0, 10**8, relative=True)
    series = mrad.Series(400 + 40 * shift.added_to(mrad.fgn(36_000, 0.8, 0)), clock, "packets")
    print("Simulated traffic: one hour of fGn (H = 0.8), with 2 sd added from 1440 s to 1800 s.\n")
    result = mrad.detect(series)
    print(result.summary())
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise mrad.MradError(f"cannot create {output}: {error.strerror}") from None
    result.plot(output / "map.png")
    say(f"wrote {output / 'map.png'}")
