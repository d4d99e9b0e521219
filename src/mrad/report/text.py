"""Results as plain text."""

from collections.abc import Sequence

from mrad.detection.events import Event
from mrad.detection.result import Detection
from mrad.report.escaping import printable
from mrad.series import Series
from mrad.units import counted, format_quantity

# More rows than this scroll the answer off a screen; JSON and CSV hold them all.
MOST_ROWS = 30


def summary(result: Detection) -> str:
    series, events = result.series, result.events
    lines = [f"{extent(series)}: {counted(len(events), 'event')} at alpha {result.alpha:g}"]
    if events:
        ranked = sorted(events, key=lambda event: (event.p_value, -event.bins))
        shown = sorted(ranked[:MOST_ROWS], key=lambda event: event.start_bin)
        lines += ["", *table([COLUMNS, *(event_cells(series, event) for event in shown)])]
        if len(shown) < len(events):
            lines.append(f"These are the {len(shown)} strongest; --json or --csv gives all.")
    lines += ["", *result.notes]
    return "\n".join(map(printable, lines))


def extent(series: Series) -> str:
    """ "packets (36,000 bins of 100 ms, 12 missing)"."""
    width = f" of {series.duration(1)}" if series.clock else ""
    missing = f", {series.missing_bins:,} missing" if series.missing_bins else ""
    return f"{series.title} ({counted(len(series), 'bin')}{width}{missing})"


COLUMNS = ("start", "give or take", "lasts", "kind", "observed", "expected", "p-value")


def event_cells(series: Series, event: Event) -> tuple[str, ...]:
    earliest, latest = event.start_bin_interval
    doubt = max(event.start_bin - earliest, latest - event.start_bin)
    return (
        when(series, event.start_bin),
        series.duration(doubt) if doubt else "-",
        series.duration(event.bins),
        f"{event.kind} {event.direction}",
        format_quantity(event.observed),
        format_quantity(event.expected),
        format_p_value(event.p_value),
    )


def when(series: Series, index: int) -> str:
    time = series.time(index)
    if time is None:
        return f"bin {index}"
    return time.replace("T", " ") if isinstance(time, str) else f"{time:.12g} s"


def format_p_value(p_value: float) -> str:
    """Far tails are extrapolated, so their digits are not shown."""
    return f"{p_value:.2g}" if p_value >= 1e-9 else "< 1e-09"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
