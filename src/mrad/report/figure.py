"""The series over its outlier map, as a Matplotlib figure."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy import special

from mrad._base.arrays import Floats, Ints
from mrad._base.atomic import atomic_write
from mrad._base.errors import ParameterError
from mrad._base.units import DAY, NANOSECONDS
from mrad.report.escapes import printable
from mrad.report.ticks import window_ticks
from mrad.results.event import Event
from mrad.results.scale_map import ScaleMap
from mrad.series import Series
from mrad.series.clock import find_zone

FORMATS = (".png", ".svg", ".pdf")
SIZE, DPI = (11, 6.2), 120
# Each column is over two pixels wide, so no resampling can drop one.
COLUMNS = 480
# Red to blue through yellow is ordered for colour-blind readers too.
COLOURS = "RdYlBu_r"
# The hottest colour is p = 1e-12, which no clean series of any practical length reaches.
HOTTEST = 12
MOST_SCALE_LABELS = 12
INK, EVENT = "#27496d", "#d7301f"


def draw(
    scores: ScaleMap,
    events: Sequence[Event] = (),
    expected: Floats | None = None,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Each column shows the range of its bins above and their smallest p-value below."""
    suffix = Path(path).suffix.lower() if path is not None else None
    if suffix is not None and suffix not in FORMATS:
        raise ParameterError(f"cannot save a figure as {path}; end it in {', '.join(FORMATS)}")
    series = scores.series
    edges = column_edges(0, len(series))
    figure = _Figure(figsize=SIZE, dpi=DPI, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    draw_series(top, series, edges, expected)
    spans = positions(series, np.array([(e.start_bin, e.end_bin) for e in events]).reshape(-1, 2))
    top.broken_barh(
        [(start, end - start) for start, end in spans],
        (0, 1),
        transform=top.get_xaxis_transform(),
        color=EVENT,
        alpha=0.25,
        zorder=0,
    )
    top.set_title(printable(scores.caption()), loc="left", fontsize=10, parse_math=False)
    draw_map(bottom, scores, edges, scores.peaks(edges))
    label_time(bottom, series)
    if path is not None and suffix:
        with atomic_write(path) as file:
            figure.savefig(file, format=suffix[1:])
    return figure


def column_edges(start: int, end: int, columns: int = COLUMNS) -> Ints:
    return np.unique(np.linspace(start, end, columns + 1).astype(np.int64))


def surprise(scores: Floats) -> Floats:
    """-log10 of the two-sided p-value."""
    return -(special.log_ndtr(-np.abs(scores)) + math.log(2)) / math.log(10)


def positions(series: Series, bins: Ints) -> Floats:
    """Where bins begin on the time axis: bin numbers, seconds, or Matplotlib's days."""
    if series.clock is None:
        return bins.astype(float)
    seconds = series.clock.start_ns / NANOSECONDS + bins * series.clock.bin_seconds
    return seconds if series.clock.relative else seconds / DAY


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure made outside pyplot only if it draws itself."""
        from io import BytesIO

        self.savefig(buffer := BytesIO(), format="png")
        return buffer.getvalue()


def draw_series(axes: Axes, series: Series, edges: Ints, expected: Floats | None) -> None:
    def steps(values: Floats) -> tuple[Floats, Floats]:
        return np.repeat(positions(series, edges), 2)[1:-1], np.repeat(values, 2)

    def means(values: Floats) -> Floats:
        known = np.add.reduceat(~np.isnan(values), edges[:-1], dtype=float)
        return np.add.reduceat(np.nan_to_num(values), edges[:-1]) / np.where(known, known, np.nan)

    low, high = (pick.reduceat(series.values, edges[:-1]) for pick in (np.fmin, np.fmax))
    axes.fill_between(*steps(low), steps(high)[1], color="#9db7d1", linewidth=0.4, label="range")
    axes.plot(*steps(means(series.values)), color=INK, linewidth=0.8, label="mean")
    if expected is not None:
        axes.plot(*steps(means(expected)), color="#e69f00", linewidth=1, label="expected")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize=8)
    axes.set_ylabel(printable(series.title), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def draw_map(axes: Axes, scores: ScaleMap, edges: Ints, peaks: Floats) -> None:
    mesh = axes.pcolormesh(
        positions(scores.series, edges),
        np.arange(scores.scales + 1) - 0.5,
        surprise(peaks),
        cmap=colormaps[COLOURS].with_extremes(bad="#eeeeee"),
        norm=PowerNorm(0.7, 0, HOTTEST),
        rasterized=True,
    )
    ticks = dict(window_ticks(scores.series, scores.windows, MOST_SCALE_LABELS))
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylabel("window")
    # A frame would hide the first and last columns.
    axes.spines[:].set_visible(False)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.01, aspect=25, extend="max")
    bar.set_ticks(
        [0, 1, 2, 4, 6, 9, 12], labels=["1", "0.1", "0.01", "1e-4", "1e-6", "1e-9", "1e-12"]
    )
    bar.set_label(
        "p-value" if len(edges) > len(scores.series) else "smallest p-value in the column"
    )


def label_time(axes: Axes, series: Series) -> None:
    clock = series.clock
    axes.set_xlim(*positions(series, np.array([0, len(series)])))
    if clock is None or clock.relative:
        axes.set_xlabel("seconds" if clock else "bin")
        return
    zone = find_zone(clock.timezone or "UTC")
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set_xlabel(f"time ({clock.timezone})" if clock.timezone else "time")
