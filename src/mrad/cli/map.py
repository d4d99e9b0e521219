"""`mrad map`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mrad.cli import options
from mrad.cli.messages import say, shown_progress, shown_warnings


@options.with_reading
def run(
    inputs: options.Inputs = None,
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .png, .svg or .pdf picture, or a .gif or .mp4 movie.",
        ),
    ] = Path("map.png"),
    aggregation: Annotated[
        str,
        Option(
            metavar="NAME", help="nowa, swa, a kernel such as triangular, or a wavelet such as db2."
        ),
    ] = "nowa",
    alpha: Annotated[float, Option(help="The share of clean bins that is flagged.")] = 0.05,
    hurst: Annotated[float | None, Option(help="Default: estimated.")] = None,
    scales: Annotated[int | None, Option(help="Default: all that fit twice.")] = None,
    base: Annotated[float, Option(help="The ratio of one window to the last.")] = 2,
    train: options.Train = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Draw the paper's outlier map: p-values by time and scale."""
    import mrad
    from mrad.report import figure, movie

    if output.suffix.lower() not in (formats := figure.FORMATS + movie.FORMATS):
        raise mrad.ParameterError(f"cannot write {output}; end it in {', '.join(formats)}")
    source = options.chosen_input(inputs, reading)
    with shown_warnings(), shown_progress():
        traffic = mrad.read(source, **reading)
        series, training = traffic[0], None
        for note in traffic.notes:
            say(note)
        if len(traffic) > 1:
            say(f"drawing {series.title}; --column picks from: {', '.join(traffic.titles[:12])}")
        if train:
            reading |= {"bin": series.bin_seconds, "start": None, "end": None}
            traces = mrad.read(train, **reading)
            training = traces[series.title] if series.title in traces.titles else traces
        grid = mrad.outlier_map(
            series, hurst, scales, aggregation, alpha, base=base, train=training
        )
        if output.suffix.lower() in movie.FORMATS:
            movie.write_movie(grid, output)
        else:
            grid.plot(output)
    say(f"wrote {output}")
