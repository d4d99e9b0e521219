"""`mrad map`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mrad.cli import options
from mrad.cli.messages import say, shown_warnings


def run(
    source: Annotated[str, Argument(metavar="INPUT", help="A CSV file.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")
    ] = Path("map.png"),
    aggregation: Annotated[
        str, Option(help="nowa, swa, a kernel such as triangular, or a wavelet such as db2.")
    ] = "nowa",
    alpha: Annotated[float, Option(help="The share of clean bins that is flagged.")] = 0.05,
    hurst: Annotated[float | None, Option(help="Default: estimated.")] = None,
    scales: Annotated[int | None, Option(help="Default: all that fit twice.")] = None,
    base: Annotated[float, Option(help="The ratio of one window to the last.")] = 2,
    train: options.Train = None,
    column: options.Column = None,
    time: options.Time = None,
    timezone: options.Timezone = None,
) -> None:
    """Draw the paper's outlier map: p-values by time and scale."""
    import mrad

    with shown_warnings():
        traffic = mrad.read(source, column=column or (), time=time, timezone=timezone)
        series = traffic[0]
        if len(traffic) > 1:
            say(f"drawing {series.title}; --column picks from: {', '.join(traffic.titles)}")
        training = train and mrad.read(train, column=[series.title], time=time, timezone=timezone)
        grid = mrad.outlier_map(
            series, hurst, scales, aggregation, alpha, base=base, train=training
        )
        grid.plot(output)
    say(f"wrote {output}")
